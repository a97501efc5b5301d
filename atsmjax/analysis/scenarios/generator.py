"""A model's paths from one date, with the deterministic shift that makes them match today's curve.

With P the curve to match and P̂ the model's own, the short rate is shifted so that the discount
factor to t gains P(t) / P̂(t). A bond that is bought at t for τ then gains that ratio at t + τ over
that at t. This rules out arbitrage, and is what Q paths and paths with deflators have.

Far ahead it mostly undoes the model's extrapolation under Q, which is no forecast. So other
real-world paths keep today's gap between P and P̂ at each maturity, and follow the fit's forecasts.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import logsumexp

from atsmjax.analysis.options.valuation import model_discounts
from atsmjax.analysis.paths import process_of
from atsmjax.analysis.scenarios import blocks
from atsmjax.analysis.scenarios.blocks import Means
from atsmjax.analysis.scenarios.programs import Bonds, Dates, Source, Values
from atsmjax.models.contract import Loadings, Measure, Model, Months, Params, State
from atsmjax.models.contract.capabilities import (
    DiscountedTransform,
    Process,
    Stepwise,
    as_capability,
)
from atsmjax.models.parts.dynamics.compound import Compound, CompoundProcess
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.placement import Place

LogDiscount = Callable[[np.ndarray], np.ndarray]  # from years

PILOT = 2**16  # paths that find the shift, where a model's bond prices are approximate
_PILOT_SEED = 2**63  # no user's seed is so large
_TESTED = (0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80, 90, 100)
_DECADE = 10  # tables of bond prices are made for whole ones, so that few programs are compiled


def _bond_loadings(law: Compound, periods: int) -> Loadings:
    """By life from 0, and by curve."""
    size, states = law.phi.shape
    paid = np.tri(size - states) * np.r_[-1.0, np.ones(size - states - 1)]

    def step(now: Loadings, _: None) -> tuple[Loadings, Loadings]:
        level, slope = law.cumulant(jnp.hstack([now.slope, paid]).T)
        return Loadings(now.intercept + level, slope.T), now

    first = Loadings(jnp.zeros(len(paid)), jnp.zeros((len(paid), states)))
    return lax.scan(step, first, length=periods + 1)[1]


def _starts(
    model: Model, params: Params, process: Process, state: State, periods: int
) -> tuple[Array, Array]:
    points, chances = process.starts(state)
    years = tuple((np.arange(periods + 1) / model.periods_per_year).tolist())
    return model_discounts(model, params, points, years), chances


def _between(table: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Its rows at these numbers, interpolated linearly."""
    low = np.floor(periods + 1e-9).astype(int)
    share = np.maximum(periods - low, 0).reshape(*periods.shape, *[1] * (table.ndim - 1))
    with np.errstate(all="ignore"):
        return np.where(share > 1e-9, table[low] * (1 - share) + table[low + 1] * share, table[low])


class _Own(NamedTuple):
    """The model's bonds, by life in periods."""

    today: np.ndarray  # log prices, by curve
    loadings: Loadings | None


@dataclass(frozen=True, eq=False)
class Generator:
    model: Model
    params: Params
    state: State
    curves: tuple[LogDiscount, ...]  # to match
    measure: Measure
    deflators: bool
    seed: int
    antithetic: bool
    place: Place

    @property
    def arbitrage_free(self) -> bool:
        return self.measure == "Q" or self.deflators

    def _process(self, measure: Measure) -> Process:
        return jax.device_get(compiled(process_of, "measure")(self.model, self.params, measure))

    @cached_property
    def _pricing(self) -> Process:
        return self._process("Q")

    @cached_property
    def source(self) -> Source:
        own = self._pricing if self.measure == "Q" else self._process("P")
        settings = np.array(self.seed, np.uint64), np.array(self.antithetic)
        return Source(own, self._pricing if self.deflators else None, self.state, *settings)

    def _own(self, years: float) -> _Own:
        periods = (math.floor(years / _DECADE) + 1) * _DECADE * self.model.periods_per_year
        if as_capability(self.model, DiscountedTransform) and isinstance(
            self._pricing, CompoundProcess
        ):
            table = compiled(_bond_loadings, "periods")(self._pricing.law, periods)
            loadings = Loadings(*jax.device_get(table))
            with np.errstate(all="ignore"):
                return _Own(np.asarray(loadings.intercept + loadings.slope @ self.state), loadings)
        arguments = self.model, self.params, self._pricing, self.state
        logs, chances = jax.device_get(compiled(_starts, "periods")(*arguments, periods))
        return _Own(logsumexp(logs, 0, chances[:, None])[:, None], None)

    def shifted(self, periods: np.ndarray, months: Months) -> tuple[Bonds, Dates]:
        """For these ascending periods, taking the model's bond prices as exact."""
        per_year = self.model.periods_per_year
        lives = np.append(0, months) * per_year / 12
        ends = periods[:, None] + lives if self.arbitrage_free else np.append(1, lives[1:])[None]
        own = self._own(ends.max() / per_year)

        def matched(periods: np.ndarray) -> np.ndarray:
            return np.stack([curve(periods / per_year) for curve in self.curves], 1)

        gaps = matched(ends) - _between(own.today, ends).swapaxes(1, 2)
        if self.arbitrage_free:
            sums, bonds = gaps[..., 0].copy(), gaps[..., 1:] - gaps[..., :1]
            sums[:, 1:] -= sums[:, :1]
        else:
            sums = periods[:, None] * gaps[..., 0] * np.eye(1, len(self.curves))
            bonds = gaps[..., 1:].repeat(len(periods), 0)
        dates = Dates(np.diff(periods, prepend=0), sums, bonds, matched(periods[:, None] + lives))
        if own.loadings is None:
            return Bonds(None, (self.model, self.params), months), dates
        loadings = jax.tree.map(lambda part: _between(part, lives[1:]).swapaxes(0, 1), own.loadings)
        return Bonds(loadings, None), dates

    def tested(self, horizon: int) -> np.ndarray:
        """The usual periods for a test, up to the first that is at least this one."""
        usual = np.unique(np.ceil(np.array(_TESTED) * self.model.periods_per_year)).astype(int)
        return usual[: usual.searchsorted(horizon) + 1]

    @cached_property
    def _pilots(self) -> dict[tuple, Means]:
        return {}

    def _pilot(self, periods: np.ndarray, months: Months) -> Means | None:
        """How far Q paths are from the curve, where the model's bond prices are approximate."""
        if (
            not (self.arbitrage_free and isinstance(self.model, Stepwise))
            or self.model.exact_prices
        ):
            return None
        knots = self.tested(periods[-1])
        if (key := (knots[-1], months)) not in self._pilots:
            pilot = replace(self, measure="Q", deflators=False, seed=_PILOT_SEED, antithetic=True)
            arguments = pilot.source, *pilot.shifted(knots, months)
            self._pilots[key] = blocks.means(self.place, *arguments, PILOT)
        mean, error = self._pilots[key]
        rows = np.interp(periods, np.append(0, knots), np.arange(1 + len(knots)))
        with np.errstate(all="ignore"):
            logs = (np.concatenate([0 * mean[:1], part]) for part in (np.log(mean), error / mean))
            return Means(*(_between(np.concatenate([one, one[-1:]]), rows) for one in logs))

    def _corrected(self, periods: np.ndarray, months: Months) -> tuple[Bonds, Dates]:
        bonds, dates = self.shifted(periods, months)
        if (pilot := self._pilot(periods, months)) is None:
            return bonds, dates
        own, later = pilot.mean[..., 0], pilot.mean[..., 1:] - pilot.mean[..., :1]
        return bonds, dates._replace(sums=dates.sums - own, bonds=dates.bonds - later)

    def values(self, periods: np.ndarray, months: Months, paths: int) -> Iterator[Values]:
        return blocks.values(self.place, self.source, *self._corrected(periods, months), paths)

    def means(self, periods: np.ndarray, months: Months, paths: int) -> tuple[np.ndarray, Means]:
        """With today's log prices. The error includes that of any simulated shift."""
        bonds, dates = self._corrected(periods, months)
        mean, error = blocks.means(self.place, self.source, bonds, dates, paths)
        if (pilot := self._pilot(periods, months)) is not None:
            error = np.hypot(error, mean * pilot.error)
        return dates.today, Means(mean, error)
