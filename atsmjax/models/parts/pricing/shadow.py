"""Rates as options on a Gaussian shadow rate. Everything is in annualised decimals.

The shadow rate h periods ahead is normal, with mean a_h + b_h' x and standard deviation σ_h. With
g(z) = z Φ(z) + φ(z), the short rate then expected is

    bound + σ_h g((a_h + b_h' x − bound) / σ_h).

Under Q that is Ichiue and Ueno's (2013) forward rate. Wu and Xia (2016) first lower a_h by the
Gaussian model's convexity term, which makes the formula exact when the bound is far away.
"""

import itertools
from math import factorial, prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from atsmjax.models.contract.model import Measure

_TINY = 1e-12  # stands in for a standard deviation of zero


class Path(NamedTuple):
    """The law of the shadow rate at each horizon from 0, given the factors."""

    intercept: Float[Array, " horizons"]
    slope: Float[Array, "factors horizons"]
    variance: Float[Array, " horizons"]

    def gaps(self, x: Any, bound: Any) -> Float[Array, "*dates horizons"]:
        return self.intercept + x @ self.slope - jnp.asarray(bound)[..., None]

    def earlier(self, mu: Array, phi: Array, cov: Array) -> "Path":
        """The same rates, given the factors one period before."""
        added = (self.slope * (cov @ self.slope)).sum(0)
        return Path(self.intercept + mu @ self.slope, phi.T @ self.slope, self.variance + added)


def path(params: Any, horizons: int, per_year: int, measure: Measure, convex: bool = False) -> Path:
    def before(terms: Array) -> Array:
        return jnp.cumsum(terms, axis=0) - terms

    drift = params.drift(measure)
    b = lax.scan(
        lambda b, _: ((drift.phi_g * b[:, None]).sum(0), b), params.delta_g, length=horizons
    )[1]
    shocks = b @ params.sigma0_g
    mean = params.delta0 + before(b @ drift.mu_g)
    if convex:
        mean -= 0.5 * (before(shocks) ** 2).sum(1)
    return Path(per_year * mean, per_year * b.T, per_year**2 * before((shocks**2).sum(1)))


def averaging(maturities: tuple[float, ...], per_year: int) -> Float[np.ndarray, "yields horizons"]:
    """The weight of each one-period forward rate in each yield."""
    periods = np.array(maturities)[:, None] * per_year / 12
    return np.clip(periods - np.arange(np.ceil(periods.max() - 1e-9)), 0, 1) / periods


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
    _, chance, bend = found = above(gap, size)
    z = gap / size
    along = by_gap - z * by_size
    return found, (
        chance * by_gap + bend * size * by_size,
        bend * along,
        -bend / size * (z * along + by_size),
    )


def rates(law: Path, x: Any, bound: Any) -> Float[Array, "*dates horizons"]:
    """The mean of the larger of the shadow rate and the bound."""
    size = jnp.sqrt(law.variance + _TINY**2)
    return jnp.asarray(bound)[..., None] + above(law.gaps(x, bound), size)[0]


def variance(law: Path, shocks: Array, weights: np.ndarray, x: Any, bound: Any) -> Array:
    """Of the `weights` on next period's `rates`, by four Hermite terms in the shocks.

    `law` is given today's factors, and `shocks` holds each horizon's exposures to standard normal
    shocks. The series is slow only at the short rate's kink, whose own variance is known exactly.
    """
    gap, size = law.gaps(x, bound), jnp.sqrt(law.variance)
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
