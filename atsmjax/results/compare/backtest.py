"""Out-of-sample forecasts, scored against a random walk."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from atsmjax.results.render.text import Summarised, Summary, formatted


def scored(first: pd.Series, second: pd.Series, test: Callable[[np.ndarray], tuple]) -> tuple:
    """For two series of errors: their number, each RMSE, the ratio, and a test of equal loss."""
    losses = np.array([first, second]) ** 2
    losses = losses[:, np.isfinite(losses).all(0)]
    ours, theirs = np.sqrt(losses.mean(1)) if losses.size else (np.nan, np.nan)
    return losses.shape[1], ours, theirs, ours / (theirs or np.nan), *test(losses[0] - losses[1])


def score_columns(names: tuple[str, str]) -> list[str]:
    return ["n", *names, "ratio", "statistic", "p_value"]


def contest(first: pd.DataFrame, second: pd.DataFrame, names: tuple[str, str]) -> pd.DataFrame:
    """Two tables of forecast errors with the same horizons and origins, scored by maturity."""
    from atsmjax.analysis.hypotheses import diebold_mariano

    rows = {
        (h, m): scored(first.loc[h][m], second.loc[h][m], partial(diebold_mariano, horizon=int(h)))
        for h in first.index.unique("horizon")
        for m in first
    }
    index = pd.MultiIndex.from_tuples(list(rows), names=["horizon", "maturity"])
    return pd.DataFrame(list(rows.values()), index, score_columns(names))


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Summarised):
    """Tables by horizon and origin, with a column a maturity. The origin is the last date known.

    Attributes:
        forecasts: the expected yields, in annualised percent.
        errors: the yields that followed less the forecasts, in basis points.
        random_walk_errors: the yields that followed less those at the origin, in basis points.
        refits: by its last date, each estimation's `loglik`, `converged` and `reliable`.
    """

    forecasts: pd.DataFrame
    errors: pd.DataFrame
    random_walk_errors: pd.DataFrame
    refits: pd.DataFrame
    _name: str

    @cached_property
    def scores(self) -> pd.DataFrame:
        """By horizon and maturity: `n` forecasts, their `rmse`, the `random_walk`'s, the `ratio`,
        and the Diebold–Mariano `statistic` and `p_value`. It is negative where the model wins.
        """
        return contest(self.errors, self.random_walk_errors, ("rmse", "random_walk"))

    def summary(self) -> Summary:
        """The scores against the random walk, and any refit that fails a check."""
        origins = self.errors.index.get_level_values("origin")
        facts = {
            "Origins": f"{origins.min():%Y-%m-%d} to {origins.max():%Y-%m-%d}",
            "Estimations": f"{len(self.refits)}, each on every date up to an origin",
            "Unit": "root mean square errors in basis points, by maturity in months",
        }
        text = formatted(
            self.scores, rmse=".1f", random_walk=".1f", ratio=".3f", statistic=".2f", p_value=".3f"
        )
        tables = {f"Horizon {h}": text.loc[h] for h in text.index.unique("horizon")}
        remarks = [
            "A ratio below 1, or a negative Diebold-Mariano statistic, favours the model over the "
            "random walk. The p-values are two-sided."
        ]
        if failed := int((self.refits["converged"] & ~self.refits["reliable"]).sum()):
            remarks.append(f"{failed} of the estimations converged, but failed another check.")
        if failed := int((~self.refits["converged"]).sum()):
            remarks.append(f"{failed} estimations did not converge. Their forecasts are included.")
        return Summary(f"Backtest of {self._name}", facts, tables, tuple(remarks))
