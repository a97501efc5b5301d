"""What a fit implies over time: forecasts, and responses to shocks."""

import warnings
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from atsmjax.analysis import forecasts, responses
from atsmjax.data.frames import by_maturity
from atsmjax.data.frequency import following_days
from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import as_dates
from atsmjax.data.window import DateLike, within
from atsmjax.errors import ModelError, ReliabilityWarning
from atsmjax.models.contract import Measure
from atsmjax.numerics.compiling import compiled
from atsmjax.results import arguments, real_curve
from atsmjax.results.arguments import Horizon
from atsmjax.results.core import Core
from atsmjax.results.tables import rates, scenarios
from atsmjax.results.tables.forecast import Forecast, doubt_of
from atsmjax.results.tables.rates import in_percent


def _key(seed: int) -> jax.Array:
    return jax.random.key(arguments.whole_number("seed", seed, 0))


def simulated(
    fit: Core, months: tuple[float, ...], periods: int, draws: int, seed: int
) -> tuple[pd.DataFrame, np.ndarray]:
    """The yields expected after the last date, and (draws, dates, maturities) paths, in percent."""
    points, weights = (part[-1] for part in fit.distribution(smoothed=False))
    means = compiled(forecasts.expected, "maturities", "periods")(
        fit.model, fit.params, points, months, periods
    )
    paths = compiled(forecasts.scenarios, "maturities", "periods", "draws")(
        fit.model, fit.params, _key(seed), points, weights, months, periods, draws
    )
    dates = as_dates(following_days(fit.panel.days[-1], fit.sample.frequency, periods))
    mean = by_maturity(np.tensordot(weights, in_percent(means, months), 1), dates, months)
    return mean, in_percent(paths, months)


def forecast(
    fit: Core,
    horizon: Horizon = 12,
    maturities: Maturities | None = None,
    level: float = 0.9,
    draws: int = 10000,
    seed: int = 0,
    given: Any = None,
    curve: str = "nominal",
) -> Forecast:
    model, months = fit.model, fit.months(maturities)
    if real := real_curve.is_real(curve):
        months = real_curve.months_of(fit, "indexed_yield", maturities)
        if given is not None:
            raise ModelError("`given` is for forecasts of the nominal curve. Leave one out.")
    periods = arguments.periods("horizon", horizon, model)
    draws = arguments.draws(draws, periods * (len(months) + len(model.state_names)))
    arguments.tails(level)
    past = real_curve.table(fit, "indexed_yield", months) if real else rates.fitted(fit, months)
    dates = as_dates(days := following_days(fit.panel.days[-1], fit.sample.frequency, periods))
    if given is not None:
        seed = arguments.whole_number("seed", seed, 0)
        found = scenarios.simulated(fit, given, months, days, draws, seed)
        mean = by_maturity(in_percent(found.mean, months), dates, months)
        drawn = in_percent(found.paths, months)
        if doubt := doubt_of(found.p_value):
            warnings.warn(doubt, ReliabilityWarning, stacklevel=3)
        return Forecast(mean, float(level), drawn, past, _given=found.words, p_value=found.p_value)
    if real:
        points, weights = (part[-1] for part in fit.distribution(smoothed=False))
        simulate = compiled(forecasts.real_scenarios, "maturities", "periods", "draws")
        simulation = simulate(
            model, fit.params, _key(seed), points, weights, months, periods, draws
        )
        centre, drawn = (in_percent(part, months) for part in simulation)
        mean = by_maturity(centre, dates, months)
        return Forecast(mean, float(level), drawn, past, _real=True)
    mean, drawn = simulated(fit, months, periods, draws, seed)
    return Forecast(mean, float(level), drawn, past)


def lift_off(
    fit: Core,
    horizon: Horizon,
    date: DateLike | None,
    sustained: Horizon,
    measure: Measure,
    draws: int,
    seed: int,
) -> pd.DataFrame:
    model, days = fit.model, fit.panel.days
    periods = arguments.periods("horizon", horizon, model)
    spell = arguments.periods("sustained", sustained, model)
    draws = arguments.draws(draws, (periods + spell) * len(model.state_names))
    row = -1 if date is None else np.arange(len(days))[within(days, date, date)][-1]
    points, weights = (part[row] for part in fit.distribution(smoothed=False))
    simulate = compiled(forecasts.lifted_off, "periods", "sustained", "draws", "measure")
    chances = np.asarray(
        simulate(model, fit.params, _key(seed), points, weights, periods, spell, draws, measure)
    )
    later = following_days(days[row], fit.sample.frequency, periods)
    columns = {
        "date": as_dates(np.r_[days[row], later]),
        "probability": np.diff(chances, prepend=0),
        "cumulative": chances,
    }
    return pd.DataFrame(columns).rename_axis("horizon")


def _responses(
    fit: Core,
    horizon: Horizon,
    months: tuple[float, ...],
    order: Sequence[str],
    date: DateLike | None,
) -> tuple[list[str], np.ndarray]:
    names, order = fit.model.state_names, [order] if isinstance(order, str) else list(order)
    if unknown := [name for name in order if name not in names]:
        raise ModelError(f"There is no factor {unknown[0]!r}. Choose from {', '.join(names)}.")
    x = fit.states
    state = x.mean(0) if date is None else x[within(fit.panel.days, date, date)][-1]
    ranked = [names.index(name) for name in dict.fromkeys([*order, *names])]
    periods = arguments.periods("horizon", horizon, fit.model)
    effects = responses.impulse_responses(fit.model, fit.params, state, ranked, months, periods)
    return [names[i] for i in effects], in_percent(list(effects.values()), months)


def impulse_responses(
    fit: Core,
    horizon: Horizon,
    maturities: Maturities | None,
    order: Sequence[str],
    date: DateLike | None,
) -> pd.DataFrame:
    months = fit.months(maturities)
    return _by_shock(*_responses(fit, horizon, months, order, date), 0, months)


def variance_decomposition(
    fit: Core,
    horizon: Horizon,
    maturities: Maturities | None,
    order: Sequence[str],
    date: DateLike | None,
) -> pd.DataFrame:
    months = fit.months(maturities)
    names, effects = _responses(fit, horizon, months, order, date)
    return _by_shock(names, responses.variance_shares(effects), 1, months)


def _by_shock(
    names: list[str], values: np.ndarray, first: int, months: tuple[float, ...]
) -> pd.DataFrame:
    horizons = range(first, first + values.shape[1])
    index = pd.MultiIndex(
        [names, horizons], np.indices(values.shape[:2]).reshape(2, -1), names=["shock", "horizon"]
    )
    return by_maturity(values.reshape(-1, len(months)), index, months)
