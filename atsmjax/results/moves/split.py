"""A move in yields, split into expectations, the premium and what is left, with a band.

The band has four parts. An error in the parameters acts on both dates, and is carried through every
window, so it cancels or builds up as it should. A latent state may have moved unseen. A suite's
members disagree. And what the models do not explain could belong to either side.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from atsmjax.analysis import curves
from atsmjax.data.panel import YieldPanel, take
from atsmjax.data.steps import Days
from atsmjax.models.contract import Model, Months, Params
from atsmjax.models.defaults.expectations import expectations_of
from atsmjax.numerics.compiling import compiled
from atsmjax.results.core import Core
from atsmjax.results.tables import delta_method, rates

Table = Float[np.ndarray, "dates maturities"]
Rows = Int[np.ndarray, " windows"]

PARTS = ("yield", "expectations", "premium", "unexplained")


class View(NamedTuple):
    """One model's account of some dates, in annualised decimals."""

    fit: Core  # whose history has them
    errors: Callable[[], np.ndarray]  # of its parameters
    weight: Float[np.ndarray, " dates"]
    fitted: Table
    expected: Table


class Account(NamedTuple):
    """A fit's or a suite's. `views` gives its models' on some rows of the panel."""

    panel: YieldPanel
    views: Callable[[np.ndarray], list[View]]

    @classmethod
    def of(cls, fit: Core) -> Self:
        """It covers every date that the fit has been given, and not only those of its tables."""
        panel = fit.history.dates

        def views(rows: np.ndarray) -> list[View]:
            own = fit.on(panel.days[rows])
            tables = rates.fitted(own), rates.expected_short_rate(own, None)
            fitted, expected = (table.to_numpy() / 100 for table in tables)
            errors = partial(delta_method.errors_alone, fit.original)
            return [View(own, errors, np.ones(len(rows)), fitted, expected)]

        return cls(panel, views)


def _shocks(model: Model, params: Params, x: Array, months: Months) -> tuple[Array, Array]:
    slopes = jax.jacfwd(lambda x: curves.average_short_rate(model, params, x[None], months)[0])(x)
    return expectations_of(model, params).state_covariance(x), slopes


def _unseen_in_a_period(fit: Core, months: Months) -> Float[np.ndarray, " maturities"]:
    """The variance of one period's move in expectations that the revealed states do not show."""
    program = compiled(_shocks, "months")
    cov, slopes = jax.device_get(program(fit.model, fit.params, fit.states.mean(0), months))
    seen = fit.filtering.revealed & (np.diag(cov) > 0)
    cov = cov - cov[:, seen] @ np.linalg.lstsq(cov[seen][:, seen], cov[seen])[0]
    return np.maximum(np.einsum("ms,st,mt->m", slopes, cov, slopes), 0)


def _own_variances(
    view: View, days: Days, months: Months, starts: Rows, ends: Rows
) -> tuple[Table, Table]:
    """Of the move in expectations over each window, and of their running sum."""
    fit, each, running = view.fit.on(days), 0.0, 0.0
    for effect in delta_method.parameter_effects(fit, view.errors(), months):
        moves = np.nan_to_num(effect[ends] - effect[starts])
        each, running = each + moves**2, running + moves.cumsum(0) ** 2
    latent = np.zeros((len(ends), len(months)))
    if (unknown := np.nan_to_num(delta_method.state_variance(fit, months))).any():
        periods = (days[ends] - days[starts]) / fit.history.pace.period
        added, before, after = (
            np.outer(periods, _unseen_in_a_period(fit, months)),
            unknown[starts],
            unknown[ends],
        )
        # The state's own move and the filter's, or else two errors that have nothing in common.
        latent = np.minimum(added + np.maximum(before + added - after, 0), before + after)
        latent *= (ends > starts)[:, None]
    return each + latent, running + latent.cumsum(0)


class Split(NamedTuple):
    """By window and maturity, in basis points. Its first axis is that of `PARTS`."""

    parts: Float[np.ndarray, "4 windows maturities"]
    stderr: Float[np.ndarray, "windows maturities"] | None = None  # of expectations or premium

    def columns(self, level: float) -> dict[str, np.ndarray]:
        columns = dict(zip(PARTS, self.parts, strict=True))
        if self.stderr is not None:
            half = delta_method.half_width(self.stderr**2, level) / 100
            for part in PARTS[1:3]:
                columns[f"{part}_lower"], columns[f"{part}_upper"] = (
                    columns[part] - half,
                    columns[part] + half,
                )
        return columns


def split(account: Account, starts: Rows, ends: Rows, bands: bool = True) -> tuple[Split, Split]:
    """Over each window between two rows of the panel, and over all the windows up to each."""
    rows, places = np.unique(np.append(starts, ends), return_inverse=True)
    (starts, ends), panel = np.split(places, 2), take(account.panel, rows)
    views = account.views(rows)
    weights = np.array([view.weight for view in views])[..., None]
    fitted, expected = (
        (weights * np.where(weights > 0, tables, 0)).sum(0)
        for tables in ([view.fitted for view in views], [view.expected for view in views])
    )
    observed = np.where(np.isnan(panel.yields), fitted, panel.yields)
    levels = np.array([observed, expected, fitted - expected, observed - fitted])
    each = levels[:, ends] - levels[:, starts]
    both = each, each.cumsum(1)
    if not bands:
        return Split(1e4 * both[0]), Split(1e4 * both[1])
    variances = [parts[3] ** 2 for parts in both]
    for view in views:
        own = _own_variances(view, panel.days, panel.maturities, starts, ends)
        gaps = np.nan_to_num(view.expected[ends] - view.expected[starts] - each[1])
        for total, variance, gap in zip(variances, own, (gaps, gaps.cumsum(0)), strict=True):
            total += view.weight[ends, None] * (variance + gap**2)
    one, running = (Split(1e4 * x, 1e4 * np.sqrt(v)) for x, v in zip(both, variances, strict=True))
    return one, running
