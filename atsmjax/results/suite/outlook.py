"""What a suite expects: pooled forecasts, and tables that each member gives by date."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial

import numpy as np
import pandas as pd

from atsmjax.data.frames import by_maturity
from atsmjax.data.maturities import Maturities, parse_maturities
from atsmjax.errors import quietly
from atsmjax.models.contract import Months
from atsmjax.models.contract.capabilities import LowerBound, as_capability
from atsmjax.results import arguments
from atsmjax.results.arguments import Horizon
from atsmjax.results.core import Core
from atsmjax.results.suite.members import Member, side_by_side
from atsmjax.results.suite.pool import Pool
from atsmjax.results.tables import delta_method, dynamics, rates
from atsmjax.results.tables.forecast import Forecast

_PAST = 5 * 366  # days before a forecast that its figure can show


def months_of(pool: Pool, maturities: Maturities | None) -> Months:
    return pool.recipe.maturities if maturities is None else parse_maturities(maturities)


def pooled(pool: Pool, table: Callable[[Core], pd.DataFrame], first: int = 0) -> pd.DataFrame:
    """The weighted average of the members' tables from the row `first`. Only one gives notices."""
    days, total = pool.panel.days[first:], 0.0
    for rank, (one, shares) in enumerate(zip(pool.members.values(), pool.shares, strict=True)):
        if (counted := shares[first:] > 0).any():
            with quietly() if rank else nullcontext():
                own = table(one.fit.on(days[counted]))
            values = np.zeros((len(days), own.shape[1]))
            values[counted] = own
            total = total + shares[first:, None] * values
    return by_maturity(total, pool.panel.dates[first:], own.columns)


def _counts(weights: np.ndarray, draws: int) -> np.ndarray:
    """Whole numbers in these proportions."""
    return np.diff(np.round(draws * np.append(0, np.cumsum(weights)))).astype(int)


def _scenarios(
    one: Member, day: int, periods: int, months: Months, draws: int, rng: np.random.Generator
) -> tuple[pd.DataFrame, np.ndarray]:
    """A member's mean, and its paths. Each is moved by its own draw of the parameters' errors."""
    fit = one.fit.on(np.array([day]))
    mean, paths = dynamics.simulated(fit, months, periods, max(draws, 1), int(rng.integers(2**31)))
    effects = list(delta_method.forecast_effects(fit, one.errors, months, periods))
    shifts = 100 * np.tensordot(rng.standard_normal((len(paths), len(effects))), effects, 1)
    floor = paths.min((0, 1)) if as_capability(fit.model, LowerBound) else -np.inf
    return mean, np.maximum(paths + shifts, floor)[:draws]


def forecast(
    pool: Pool,
    horizon: Horizon,
    maturities: Maturities | None,
    level: float,
    draws: int,
    seed: int,
    past: int = _PAST,
) -> Forecast:
    months, periods = (
        months_of(pool, maturities),
        arguments.periods("horizon", horizon, pool.sample),
    )
    draws = arguments.draws(draws, periods * len(months))
    arguments.tails(level)
    rng, days = np.random.default_rng(arguments.whole_number("seed", seed, 0)), pool.panel.days
    weights = np.array(list(pool.weights().values()))
    counts, streams = _counts(weights, draws).tolist(), rng.spawn(len(weights))
    tasks = (
        partial(_scenarios, one, days[-1], periods, months, count, stream)
        for one, count, stream in zip(pool.current.values(), counts, streams, strict=True)
    )
    means, paths = zip(*side_by_side(tasks), strict=True)
    mean = by_maturity(np.tensordot(weights, means, 1), means[0].index, months)
    first = int(np.searchsorted(days, days[-1] - past))
    before = pooled(pool, lambda fit: rates.fitted(fit, months), first)
    mixed, covers = rng.permutation(np.concatenate(paths)), "the models and their parameters"
    return Forecast(mean, float(level), mixed, before, False, _covers=covers)


def today(forecast: Forecast) -> float:
    """The fitted yield from which a forecast of one maturity starts."""
    return float(forecast._past.iloc[-1, 0])  # noqa: SLF001
