"""How well a fit does on the dates of its panel, which after an update are a hold-out sample.

The tests are those of Collin-Dufresne, Goldstein and Jones (2004), sections 4.5 to 4.8.
"""

from typing import Any

import numpy as np
import pandas as pd

from atsmjax.analysis import forecasts, states
from atsmjax.data.frames import by_maturity
from atsmjax.data.maturities import locate, maturity_label
from atsmjax.data.panel import YieldPanel, as_dates, changes, followed_by, take
from atsmjax.data.read import read_yields
from atsmjax.errors import DataError
from atsmjax.models.parts.observed.noisy import Noisy
from atsmjax.numerics.compiling import compiled
from atsmjax.results.core import Core
from atsmjax.results.tables import rates

_ROUNDING = 1e-6  # basis points: the errors of a yield that is priced exactly
_FEWEST = 12  # periods with which to score forecasts of volatility


def loglik_by_date(fit: Core) -> pd.Series:
    """Of the panel's dates that are steps. One that follows interpolated yields has none."""
    model, parts = fit.filtering.model, []
    for route in fit.filtering.routes:
        days, terms = route.steps.days[1:], np.zeros(0)
        if len(days):
            terms = states.loglik_terms(model, fit.params, route.y)
        own, gaps = np.isin(days, route.stretch.dates.days[route.rows]), fit.history.gaps
        own &= ~np.isin(days, gaps)
        if not isinstance(model.measurement, Noisy):
            own &= ~np.isin(route.steps.days[:-1], gaps)
        parts.append(pd.Series(terms[own], as_dates(days[own]), name="loglik"))
    return pd.concat(parts)


def pricing_errors(fit: Core) -> pd.DataFrame:
    """With the rounding removed, so that nothing is tested on it."""
    errors = rates.pricing_errors(fit)
    return errors.mask(errors.abs() < _ROUNDING, 0.0)


def _correlation(a: np.ndarray, b: np.ndarray) -> float:
    a, b = (x[np.isfinite(a + b)] for x in (a, b))
    varies = len(a) > 2 and all(np.ptp(x) > 1e-9 * np.abs(x).max() for x in (a, b))
    return float(np.corrcoef(a, b)[0, 1]) if varies else np.nan


def pricing_bias(fit: Core) -> pd.DataFrame:
    from atsmjax.analysis.hypotheses import zero_mean

    errors = pricing_errors(fit)
    tests = [(*zero_mean(e), _correlation(e[1:], e[:-1])) for e in errors.to_numpy().T]
    statistic, p, memory = zip(*tests, strict=True)
    rows = [errors.mean(), statistic, p, np.sqrt((errors**2).mean()), memory]
    names = pd.Index(["mean", "statistic", "p_value", "rmse", "autocorrelation"])
    return by_maturity(rows, names, fit.maturities)


def _changes(panel: YieldPanel) -> np.ndarray:
    """In basis points."""
    return 1e4 * changes(panel)


def _realised(daily: YieldPanel, days: np.ndarray) -> np.ndarray:
    """The sum of squared daily changes between each two `days`, scaled up for any missing."""
    squares = pd.DataFrame(_changes(daily) ** 2).groupby(np.searchsorted(days, daily.days[1:]) - 1)
    counts = squares.count()
    usual = counts.loc[0 : len(days) - 2].max(axis=1).median()
    whole = squares.sum().where(counts >= 0.8 * usual, squares.mean() * usual)
    return whole.where(counts >= usual / 2).reindex(range(len(days) - 1)).to_numpy()


def volatility_scores(fit: Core, daily: Any) -> pd.DataFrame:
    from atsmjax.analysis import garch
    from atsmjax.analysis.hypotheses import zero_mean

    panel, months = fit.panel, fit.maturities
    if panel.frequency != fit.sample.frequency:
        raise DataError(
            f"The model forecasts {fit.sample.frequency} changes. Update it with "
            f"{fit.sample.frequency} dates, and pass the denser ones as `daily`."
        )
    outcomes, ours = _changes(panel) ** 2, (100 * rates.volatility(fit).to_numpy()[:-1]) ** 2
    if daily is None:
        expected = compiled(forecasts.expected, "maturities", "periods")
        ahead = np.asarray(expected(fit.model, fit.params, fit.states, months, 1))[:, 0]
        ours += (1e4 * ahead - 100 * rates.fitted(fit).to_numpy())[:-1] ** 2
    else:
        daily = read_yields(daily, frequency="daily")
        shared = tuple(m for m in months if m in daily.maturities)
        outcomes[:] = np.nan
        if shared:
            outcomes[:, locate(shared, months)] = _realised(daily.select(shared), panel.days)

    earlier = take(steps := fit.history.steps, steps.days < panel.days[0])
    sample, moves = _changes(fit.sample), _changes(followed_by(earlier, panel))
    rows = {}
    for i in np.flatnonzero(np.isfinite(outcomes).sum(0) >= _FEWEST):
        came, own = outcomes[:, i], ours[:, i]
        rivals = {
            "model": own,
            "garch": garch.forecasts(sample[:, i], moves[:, i])[-len(came) :],
            "constant": np.full(len(came), np.nanmean(sample[:, i] ** 2)),
        }
        for name, said in rivals.items():
            errors = came - said
            rows[maturity_label(months[i]), name] = (
                np.isfinite(errors).sum(),
                np.nanmean(errors),
                zero_mean(errors)[1],
                np.sqrt(np.nanmean(errors**2)),
                *(_correlation(np.sqrt(said), np.sqrt(other)) for other in (came, own)),
                *zero_mean((came - own) ** 2 - errors**2),
            )
    if not rows:
        raise DataError(
            f"Scoring volatility needs {_FEWEST} periods in which a fitted maturity's change is "
            "known. Use more dates, or daily yields at those maturities and for those dates."
        )
    columns = ["n", "bias", "bias_p_value", "rmse", "correlation", "with_model"]
    index = pd.MultiIndex.from_tuples(list(rows), names=["maturity", "forecast"])
    return pd.DataFrame(list(rows.values()), index, [*columns, "statistic", "p_value"])
