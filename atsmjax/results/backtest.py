"""Out-of-sample forecasts, scored against a random walk."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from atsmjax.results.text import Summarised, Summary, formatted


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
        from atsmjax.analysis.hypotheses import diebold_mariano

        rows = {}
        for horizon in self.errors.index.unique("horizon"):
            tables = self.errors.loc[horizon], self.random_walk_errors.loc[horizon]
            for maturity in self.errors:
                losses = np.array([table[maturity] for table in tables]) ** 2
                losses = losses[:, np.isfinite(losses).all(0)]
                n = losses.shape[1]
                ours, theirs = np.sqrt(losses.mean(1)) if n else (np.nan, np.nan)
                test = diebold_mariano(losses[0] - losses[1], int(horizon))
                rows[horizon, maturity] = (n, ours, theirs, ours / (theirs or np.nan), *test)
        index = pd.MultiIndex.from_tuples(list(rows), names=["horizon", "maturity"])
        columns = ["n", "rmse", "random_walk", "ratio", "statistic", "p_value"]
        return pd.DataFrame(list(rows.values()), index, columns)

    def summary(self) -> Summary:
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
