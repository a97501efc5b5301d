"""Least-squares Nelson–Siegel and Svensson curves, one a date. Decays are per month.

With x = decay × maturity, the loadings are 1, g = (1 − e⁻ˣ) / x and g − e⁻ˣ, and Svensson adds the
last again with a second decay. Given the decays the coefficients are a regression, so only the
decays are searched for: on a grid, then by Levenberg–Marquardt from the best point of each part
of it, since the sum of squares has several minima.

Two limits keep the coefficients from cancelling each other at ever larger sizes. Each hump must
peak among the maturities observed that day, and one decay must be `SEPARATION` times the other.
"""

import itertools
from collections.abc import Callable
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from atsmjax.errors import ModelError
from atsmjax.numerics.module import Floats
from atsmjax.numerics.small_linalg import definite_inverse as inverse

PEAK = 1.7932821329  # the x at which the curvature loading is largest
SEPARATION = 1.5
_RIDGE = 1e-8  # on all but the level, so that a date with too few yields still has an answer
_GRID, _PARTS, _STEPS, _DATES_AT_ONCE = 6, 3, 30, 16  # points in a part, and parts along an axis


def checked_decay(decay: object) -> float:
    if isinstance(decay, bool) or not isinstance(decay, Real) or not 0 < float(decay) <= 5:
        raise ModelError(
            f"decay is a positive rate per month, such as Diebold and Li's 0.0609, not {decay!r}."
        )
    return float(decay)


def loadings(
    decays: Floats, months: Floats | tuple[float, ...]
) -> Float[Array, "terms maturities"]:
    """For one decay, or for Svensson's two."""
    x = jnp.atleast_1d(decays)[:, None] * jnp.asarray(months)
    slope = -jnp.expm1(-x) / x
    return jnp.concatenate([jnp.ones_like(x[:1]), slope[:1], slope - jnp.exp(-x)])


def decay_range(shortest: Any, longest: Any) -> tuple[Any, Any]:
    """The decays whose humps peak between two maturities, widened if those are close."""
    quarter = longest / 4
    return PEAK / longest, PEAK / (shortest + (quarter < shortest) * (quarter - shortest))


def regress(decays: Floats, months: Floats, y: Array) -> tuple[Array, Array, Array]:
    """One date's coefficients, residuals and leverages. The last two are 0 where `y` is NaN."""
    seen = ~jnp.isnan(y)
    design, y = loadings(decays, months) * seen, jnp.where(seen, y, 0.0)
    ridge = np.diag([1e-6] + [1.0] * (len(design) - 1))
    ridge = ridge * jnp.where(seen.sum() < len(design), _RIDGE, _RIDGE / 1e4)
    spread = (inverse((design * design[:, None]).sum(-1) + ridge)[0][..., None] * design).sum(1)
    coefficients = (spread * y).sum(1)
    spare = seen.sum() > len(design)  # else the fit is exact, and the rest is rounding
    errors = jnp.where(spare, y - (coefficients[:, None] * design).sum(0), 0.0)
    return coefficients, errors, jnp.where(spare, (spread * design).sum(0), seen)


def _minimise(residuals: Callable[[Array], Array], size: int) -> tuple[Array, Array]:
    """The point of the unit box with the least sum of squares, and that sum."""

    def step(state: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], None]:
        trial, *kept, damping = state
        slopes, errors = jax.jacfwd(lambda u: (residuals(u),) * 2, has_aux=True)(trial)
        curvature = (slopes[:, None] * slopes[..., None]).sum(0)
        new = trial, (errors**2).sum(), (slopes * errors[:, None]).sum(0), curvature
        better = new[1] < kept[1]
        u, value, gradient, curvature = (
            jnp.where(better, a, b) for a, b in zip(new, kept, strict=True)
        )
        damping = jnp.where(better, damping / 5, 8 * damping + 1e-3)
        loose = ~(((u <= 0) & (gradient > 0)) | ((u >= 1) & (gradient < 0)))
        ridge = jnp.diag(damping * jnp.diag(curvature) + 1e-12 * jnp.trace(curvature) + 1e-30)
        move = inverse(curvature * loose * loose[:, None] + ridge)[0] @ (gradient * loose)
        return (jnp.clip(u - move, 0, 1), u, value, gradient, curvature, damping), None

    def from_part(points: Floats) -> tuple[Array, ...]:
        start = points[jnp.argmin(jax.vmap(lambda u: (residuals(u) ** 2).sum())(points))]
        first: Any = start, start, jnp.inf, jnp.zeros(size), jnp.eye(size), 1e-2
        return lax.scan(step, first, length=_STEPS)[0][1:3]

    axis = np.linspace(0, 1, _PARTS * _GRID).reshape(_PARTS, _GRID)
    parts = [list(itertools.product(*rows)) for rows in itertools.product(axis, repeat=size)]
    ends, values = jax.vmap(from_part)(np.array(parts))
    return ends[jnp.argmin(values)], values.min()


def common_decay(months: Floats, y: Floats) -> Array:
    """The one Nelson–Siegel decay that fits every date best."""
    low, high = decay_range(jnp.min(months), jnp.max(months))

    def residuals(u: Array) -> Array:
        return jax.vmap(lambda row: regress(low * (high / low) ** u, months, row)[1])(y).ravel()

    return low * (high / low) ** _minimise(residuals, 1)[0][0]


def _date_decays(months: Floats, y: Array, count: int) -> Array:
    seen = ~jnp.isnan(y)
    low, high = decay_range(jnp.where(seen, months, jnp.inf).min(), (seen * months).max())

    def decays(u: Array, swapped: Array) -> Array:
        if count == 1:
            return low * (high / low) ** u
        slow = low * (high / SEPARATION / low) ** u[0]
        pair = jnp.array([SEPARATION * slow * (high / SEPARATION / slow) ** u[1], slow])
        return jnp.where(swapped, pair[::-1], pair)

    def in_order(swapped: Array) -> tuple[Array, Array]:
        u, value = _minimise(lambda u: regress(decays(u, swapped), months, y)[1], count)
        return decays(u, swapped), value

    by_order, values = jax.vmap(in_order)(jnp.arange(count) > 0)
    return by_order[jnp.argmin(values)]


def own_decays(months: Floats, y: Floats, count: int) -> Float[Array, "dates count"]:
    """Each date's best decay or, with a `count` of 2, Svensson's pair."""
    whole = jnp.pad(y, ((0, -len(y) % _DATES_AT_ONCE), (0, 0)), mode="edge")  # one program, not two
    decays = lax.map(lambda row: _date_decays(months, row, count), whole, batch_size=_DATES_AT_ONCE)
    return decays[: len(y)]


def coefficients(decays: Floats, months: Floats, y: Floats) -> Float[Array, "dates terms"]:
    """Given one row of decays for each date."""
    return jax.vmap(lambda own, row: regress(own, months, row)[0])(decays, y)
