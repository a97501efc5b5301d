"""A model's paths from one date, with the deterministic shift that makes them match today's curve.

With P the curve to match and P̂ the model's own, the short rate is shifted so that the discount
factor to t gains P(t) / P̂(t). A bond that is bought at t for τ then gains that ratio at t + τ over
that at t. This rules out arbitrage, and is what Q paths and paths with deflators have.

Far ahead it mostly undoes the model's extrapolation under Q, which is no forecast. So other
real-world paths keep today's gap between P and P̂ at each maturity, and follow the fit's forecasts.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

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


def _discounted(law: Compound, payoffs: Loadings, periods: int) -> Loadings:
    """Log prices 0 to `periods` periods before they are paid, from payoffs by curve and kind."""
    (curves, kinds, _), extra = payoffs.slope.shape, len(law.mu) - law.phi.shape[1]
    paid = (np.tri(curves, extra) * np.r_[-1.0, np.ones(extra - 1)]).repeat(kinds, 0)

    def step(now: Loadings, _: None) -> tuple[Loadings, Loadings]:
        level, slope = law.cumulant(jnp.hstack([jnp.concatenate(now.slope), paid]).T)
        return Loadings(
            now.intercept + level.reshape(curves, kinds), slope.T.reshape(now.slope.shape)
        ), now

    return lax.scan(step, payoffs, length=periods + 1)[1]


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

    def _own(self, periods: np.ndarray, months: Months) -> tuple[Bonds, np.ndarray]:
        """With the model's log price today of cash, and of each bond, at each of these periods."""
        per_year, process = self.model.periods_per_year, self._pricing
        lives = np.append(0, months) * per_year / 12
        length = (int((periods[-1] + lives.max()) / per_year / _DECADE) + 1) * _DECADE * per_year
        if not (
            as_capability(self.model, DiscountedTransform) and isinstance(process, CompoundProcess)
        ):
            arguments = self.model, self.params, process, self.state
            logs, chances = jax.device_get(compiled(_starts, "periods")(*arguments, length))
            prices = _between(logsumexp(logs, 0, chances[:, None]), periods[:, None] + lives)
            return Bonds(None, (self.model, self.params), months), prices[:, None]

        def discounted(payoffs: Any) -> Any:
            return jax.device_get(compiled(_discounted, "periods")(process.law, payoffs, length))

        zeros = np.zeros((len(self.curves), len(lives), len(self.state)))
        by_life = discounted(Loadings(zeros[..., 0], zeros))  # type: ignore[arg-type]
        held = jax.tree.map(lambda part: _between(part[:, :, 0], lives).swapaxes(0, 1), by_life)
        intercept, slope = discounted(held)
        with np.errstate(all="ignore"):
            prices = intercept[periods] + slope[periods] @ self.state
        return Bonds(jax.tree.map(lambda part: part[:, 1:], held), None), prices

    def shifted(self, periods: np.ndarray, months: Months) -> tuple[Bonds, Dates]:
        """For these ascending periods, taking the model's bond prices as exact."""

        def matched(periods: np.ndarray) -> np.ndarray:
            years = periods[:, None] / self.model.periods_per_year + np.append(0, months) / 12
            return np.stack([curve(years) for curve in self.curves], 1)

        compared = periods if self.arbitrage_free else np.arange(2)
        bonds, own = self._own(compared, months)
        gaps = matched(compared) - own
        if self.arbitrage_free:
            sums, later = gaps[..., 0].copy(), gaps[..., 1:] - gaps[..., :1]
            sums[:, 1:] -= sums[:, :1]
        else:
            sums = periods[:, None] * gaps[1, :, 0] * np.eye(1, len(self.curves))
            later = gaps[:1, :, 1:].repeat(len(periods), 0)
        return bonds, Dates(np.diff(periods, prepend=0), sums, later, matched(periods))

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
