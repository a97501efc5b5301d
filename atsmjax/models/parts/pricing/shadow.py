"""Rates as options on a Gaussian shadow rate. Everything is in annualised decimals.

The shadow rate h periods ahead is normal, with mean a_h + b_h' x and standard deviation σ_h. With
g(z) = z Φ(z) + φ(z), the short rate then expected is

    bound + σ_h g((a_h + b_h' x − bound) / σ_h).

Under Q that is Ichiue and Ueno's (2013) forward rate. Wu and Xia (2016) first lower a_h by the
Gaussian model's convexity term, which makes the formula exact when the bound is far away.
"""

import itertools
from collections.abc import Callable
from functools import partial
from math import factorial, prod
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from atsmjax.filters import extended
from atsmjax.models.contract import Loadings, Measure, Model, Moments, Months, State, States
from atsmjax.models.contract.periods import averaging
from atsmjax.models.defaults.expectations import Expectations
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.models.parts.pricing import gaussian
from atsmjax.numerics import loops
from atsmjax.numerics.module import Floats

_TINY = 1e-12  # stands in for a standard deviation of zero
_STATES_AT_ONCE = 512  # each has a row of horizons, so many at once would fill the memory
_KNOTS = 16
_ROUNDED = 0.25  # the width of the short rate's kink in the filter, in one-period shocks


class ShadowParams(DiscreteParams):
    """Those of the Gaussian shadow rate, and the bound, all in decimals per period."""

    bound: Float[Array, ""]  # 0 if it is given by date


class Path(NamedTuple):
    """The law of the shadow rate at each horizon from 0, given the factors."""

    intercept: Float[Array, " horizons"]
    slope: Float[Array, "factors horizons"]
    variance: Float[Array, " horizons"]

    def excess(self, x: Floats, bound: Floats) -> Float[Array, "*dates horizons"]:
        return self.intercept + x @ self.slope - jnp.asarray(bound)[..., None]

    def earlier(self, mu: Array, phi: Array, cov: Array) -> "Path":
        """The same rates, given the factors one period before."""
        added = (self.slope * (cov @ self.slope)).sum(0)
        return Path(self.intercept + mu @ self.slope, phi.T @ self.slope, self.variance + added)


def path(
    params: DiscreteParams, horizons: int, per_year: int, measure: Measure, convex: bool = False
) -> Path:
    drift = params.drift(measure)
    sums = gaussian.slopes(params.delta_g, drift.phi_g, horizons)
    law = Var(drift.mu_g, drift.phi_g, params.sigma0_g)
    mean = gaussian.intercept_steps(sums[:-1], law) if convex else sums[:-1] @ law.mu
    b = jnp.diff(sums, axis=0)
    added = ((b @ law.impact) ** 2).sum(1)
    variance = jnp.cumsum(added) - added
    return Path(per_year * (params.delta0 + mean), per_year * b.T, per_year**2 * variance)


def _density(z: Array) -> Array:
    return jnp.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


@jax.custom_jvp
def above(gap: Array, size: Array) -> tuple[Array, Array, Array]:
    """For s ~ N(gap, size²): the mean of max(s, 0), and its first two derivatives in `gap`."""
    z = gap / size
    chance, density = 0.5 + 0.5 * lax.erf(z / np.sqrt(2)), _density(z)
    return gap * chance + size * density, chance, density / size


@above.defjvp
def _above_jvp(primals: tuple, dots: tuple) -> tuple[tuple, tuple]:
    (gap, size), (by_gap, by_size) = primals, dots
    _, chance, bend = values = above(gap, size)
    z = gap / size
    along = by_gap - z * by_size
    return values, (
        chance * by_gap + bend * size * by_size,
        bend * along,
        -bend / size * (z * along + by_size),
    )


def rates(law: Path, x: Floats, bound: Floats) -> Float[Array, "*dates horizons"]:
    """The mean of the larger of the shadow rate and the bound."""
    size = jnp.sqrt(law.variance + _TINY**2)
    return jnp.asarray(bound)[..., None] + above(law.excess(x, bound), size)[0]


def variance(law: Path, shocks: Array, weights: np.ndarray, x: Floats, bound: Floats) -> Array:
    """Of the `weights` on next period's `rates`, by four Hermite terms in the shocks.

    `law` is given today's factors, and `shocks` holds each horizon's exposures to standard normal
    shocks. The series is slow only at the short rate's kink, whose own variance is known exactly.
    """
    gap, size = law.excess(x, bound), jnp.sqrt(law.variance)
    (mean, chance, bend), z = above(gap, size), gap / size
    derivatives = chance, bend, -bend * z / size, bend * (z * z - 1) / size**2
    total = kink = jnp.zeros(())
    for order, derivative in enumerate(derivatives, 1):
        chosen = list(itertools.combinations_with_replacement(range(len(shocks)), order))
        norms = [prod(factorial(one.count(i)) for i in set(one)) ** -0.5 for one in chosen]
        exposures = shocks[np.array(chosen)].prod(1) * np.array(norms)[:, None]
        total += (jnp.tensordot(derivative, weights[:, None] * exposures, (-1, -1)) ** 2).sum(-1)
        kink += (derivative[..., :1] * size[0] ** order) ** 2 / factorial(order)
    gap, mean, chance = gap[..., :1], mean[..., :1], chance[..., :1]
    exact = size[0] ** 2 * chance + mean * (gap - mean)
    sharp = (shocks[:, 0] ** 2).sum() > (1 - 1e-9) * size[0] ** 2  # no later shock smooths it
    return jnp.maximum(total + sharp * weights[:, 0] ** 2 * (exact - kink), 0.0)


def horizon_weights(mixing: np.ndarray, maturities: Months, per_year: int) -> np.ndarray:
    """These portfolios of yields, as weights on the one-period forward rates."""
    weights = mixing @ averaging(maturities, per_year).T
    return np.where(np.abs(weights) > 1e-9, weights, 0.0)


def _thinned(weights: np.ndarray) -> np.ndarray:
    """Weights on a few columns that give the same sums of a smooth function, by a cubic spline."""
    from scipy.interpolate import CubicSpline

    if len(used := np.flatnonzero(weights.any(0))) <= _KNOTS:
        return weights
    knots = np.unique(np.geomspace(used[0] + 2, used[-1] + 2, _KNOTS).round().astype(int) - 2)
    on_knots = np.zeros(weights.shape)
    on_knots[:, knots] = weights[:, used] @ CubicSpline(knots, np.eye(len(knots)))(used)
    return on_knots


class ShadowExpectations(Expectations[ShadowParams]):
    """A bound that is given by date is the last state, and is expected to stay where it is."""

    def __init__(self, model: Model, params: ShadowParams, convex: bool) -> None:
        super().__init__(model, params)
        self.convex = convex

    def moments(self) -> Moments:
        return Var(self.params.mu_g, self.params.phi_g, self.params.sigma0_g).moments()

    def split(self, states: States) -> tuple[Floats, Floats]:
        """The Gaussian factors, and the annualised bound."""
        if states.shape[-1] > len(self.params.mu_g):
            return states[..., :-1], states[..., -1]
        return states, self.per_year * self.params.bound

    def _each(self, states: States, compute: Callable[[Floats, Floats], Array]) -> Array:
        """`compute(factors, bound)` at every state."""
        rows = jnp.reshape(states, (-1, states.shape[-1]))
        size = min(len(rows), _STATES_AT_ONCE)
        padded = jnp.pad(rows, ((0, -len(rows) % size), (0, 0))).reshape(-1, size, rows.shape[1])
        values = lax.map(lambda block: compute(*self.split(block)), padded)
        return jnp.concatenate(values)[: len(rows)].reshape(*states.shape[:-1], *values.shape[2:])

    def _curve(self, maturities: Months) -> tuple[np.ndarray, Path]:
        weights = averaging(maturities, self.per_year).T
        return weights, path(self.params, weights.shape[1], self.per_year, "Q", self.convex)

    def yields(self, states: States, maturities: Months) -> Array:
        weights, law = self._curve(maturities)
        return self._each(states, lambda *state: rates(law, *state) @ weights.T)

    def short_rates(self, states: States, periods: int, measure: Measure = "P") -> Array:
        return rates(path(self.params, periods, self.per_year, measure), *self.split(states))

    def expected(
        self, states: States, maturities: Months, periods: int, measure: Measure = "P"
    ) -> Array:
        """Exact: a forward rate's mean is the same option on a wider normal law."""
        (weights, law), drift = self._curve(maturities), self.params.drift(measure)

        def step(law: Path, _: None) -> tuple[Path, Array]:
            earlier = law.earlier(drift.mu_g, drift.phi_g, self.moments().cov)
            return earlier, rates(law, *self.split(states)) @ weights.T

        return jnp.moveaxis(lax.scan(step, law, length=periods)[1], 0, -2)

    def responses(self, state: State, shocks: Array, maturities: Months, periods: int) -> Array:
        """The bound puts a kink in the response, so each is that of a typical shock.

        Slopes are averaged over next period's state. They are then scaled up, so that the squared
        responses to all the shocks add up to the variance of the news that those bring.
        """
        (weights, law), (x, bound) = self._curve(maturities), self.split(state)

        def step(law: Path, _: None) -> tuple[Path, Array]:
            exposures, law = shocks[:, : len(x)] @ law.slope, law.earlier(*self.moments()[:3])
            chance = above(law.excess(x, bound), jnp.sqrt(law.variance))[1]
            slopes = (chance * exposures) @ weights.T
            news = variance(law, exposures, weights, x, bound)
            return law, slopes * jnp.sqrt(news / jnp.maximum((slopes**2).sum(0), 1e-300))

        return lax.scan(step, law, length=periods + 1)[1].swapaxes(0, 1)

    def variance(self, states: States, maturities: Months) -> Array:
        weights, law = self._curve(maturities)
        shocks, law = self.params.sigma0_g.T @ law.slope, law.earlier(*self.moments()[:3])
        return self._each(states, partial(variance, law, shocks, weights))

    def state_covariance(self, state: State) -> Array:
        return jnp.pad(self.moments().cov, (0, len(state) - len(self.params.mu_g)))

    def _forecast(self, maturities: Months, weights: np.ndarray) -> tuple[Path, np.ndarray]:
        """Forward rates at later dates, given today's factors, and the surveys' weights on them.

        A ten-year yield over ten years has thousands. Their means are smooth in both the date and
        the forward's horizon, so a few stand for the rest.
        """
        (curves, law), moments = self._curve(maturities), self.moments()[:3]
        laws = loops.scan(lambda law, _: (law.earlier(*moments), law), law, length=weights.shape[1])
        joint = sum(
            _thinned(weights[..., i])[..., None] * _thinned(curve[None])
            for i, curve in enumerate(curves)
        )
        dates, horizons = np.nonzero(np.any(joint, 0))
        later = jax.tree.map(lambda part: part[dates, ..., horizons].T, laws[1])
        return later, np.asarray(joint)[:, dates, horizons]

    def linearisation(
        self, mixing: np.ndarray, surveys: tuple[Months, np.ndarray] | None
    ) -> tuple[Loadings, extended.Measure]:
        """For a filter: the loadings with no bound, and the values and slopes at a state.

        They are of these portfolios of the yields, then of the surveys, which are given as
        maturities and weights on their expected yields.
        """
        p, per_year, months = self.params, self.per_year, self.model.measurement.months
        weights, law = horizon_weights(mixing, months, per_year), self._curve(months)[1]
        # At a sharp kink the filter's gain would jump, and the likelihood with it.
        least = _ROUNDED**2 * law.variance[1]
        if surveys is not None:
            later, expected = self._forecast(*surveys)
            law = jax.tree.map(lambda *both: jnp.concatenate(both, -1), law, later)
            weights = np.pad(weights, [(0, size) for size in expected.shape])
            weights[-len(expected) :, -expected.shape[1] :] = expected
        used = weights.any(0)
        sizes, weights = jnp.sqrt(jnp.maximum(law.variance[used], least)), weights[:, used]
        intercept, slope = law.intercept[used], law.slope[:, used]

        def measure(x: Array, dated: Array | None) -> tuple[Array, Array]:
            bound = per_year * p.bound if dated is None else dated
            mean, chance, _ = above(intercept + (slope * x[:, None]).sum(0) - bound, sizes)
            both = jnp.concatenate([mean[None], chance * slope]) @ weights.T
            return bound + both[0], both[1:]

        return Loadings(intercept, slope.T).mixed(weights), measure
