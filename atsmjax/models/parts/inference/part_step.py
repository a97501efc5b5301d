"""A Gaussian filter's step over a fraction f of its period, as from a month's end to a day after.

The state moves by f times its drift, with f times its variance. A pricing error lasts longer than a
day, so that of the date is 1 − f times that of the step before, plus a shock that keeps its
variance. A survey is news, and has a fresh error. At f = 1 all this is the filter's own step.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol, cast, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from atsmjax.filters import extended, kalman
from atsmjax.models.contract import Model, Moments, Observations, P
from atsmjax.models.defaults.expectations import AffineExpectations, expectations_of
from atsmjax.models.defaults.inferred import Points
from atsmjax.models.parts.inference.quasi import Volatility
from atsmjax.models.parts.inference.state_space import beside
from atsmjax.models.parts.observed.measurement import Observed


class Observing(NamedTuple):
    """What a filter sees on a date. Its last rows are the `noisy_values` of the blocks."""

    measure: extended.Measure
    rows: Callable[[Observations], Float[Array, "dates rows"]]
    noise: Float[Array, " rows"]  # variances
    passes: int = 1
    focus: Array | None = None  # the combination of the latent states whose quantiles matter
    revealed: int = 0  # the first states, which are seen without error


@runtime_checkable
class Gaussian(Protocol):
    def observing(self, model: Model[P], params: P) -> Observing: ...


def gaussian_filter(model: Model) -> Gaussian | None:
    inference = getattr(model, "inference", None)
    return inference if isinstance(inference, Gaussian) else None


def _is_news(model: Model[P], params: P, count: int) -> np.ndarray:
    """For each of the `count` rows. A block's first variables are its columns."""
    measurement, news = cast(Observed, model.measurement), list[bool]()
    sizes = measurement.block_variances(params)
    for block in measurement.noisy_blocks:
        news += [variable.is_news for variable in block.variables[: len(sizes[block.name])]]
    return np.pad(np.array(news, bool), (count - len(news), 0))


def _moments(model: Model[P], params: P) -> Moments:
    return cast(AffineExpectations, expectations_of(model, params)).moments()


def _absorb(law: tuple[Array, Array], row: tuple) -> tuple[tuple[Array, Array], None]:
    """Condition a normal law on one row, which has no error at all if its variance is zero."""
    (mean, cov), (value, slope, variance, seen) = law, row
    spread = cov @ slope
    gain = jnp.where(seen, spread / (slope @ spread + variance), 0.0)
    kept = jnp.eye(len(mean)) - jnp.outer(gain, slope)
    cov = kept @ cov @ kept.T + variance * jnp.outer(gain, gain)
    return (mean + gain * (value - slope @ mean), cov), None


def advance(
    model: Model[P],
    params: P,
    before: kalman.Gaussians,
    earlier: Observations,
    now: Observations,
    fraction: Float[Array, " dates"],
) -> kalman.Gaussians:
    """The state on each date of `now`, from its law `before` at the `earlier` step of that row.

    That law has the mean of every state, and the covariance of those that the filter carries.
    """
    observing = cast(Gaussian, gaussian_filter(model)).observing(model, params)
    mu, phi, constant, _ = moments = _moments(model, params)
    volatility = Volatility.of(model, params, moments)
    n, news = len(mu), _is_news(model, params, len(observing.noise))

    def one(law: kalman.Gaussians, old: Array, new: Array, bounds: tuple, f: Array) -> tuple:
        shocks = constant if volatility is None else volatility.covariance(law.mean)
        # The joint law of the state at the step and on the date.
        both = jnp.vstack([jnp.eye(n), (1 - f) * jnp.eye(n) + f * phi])
        mean = (both @ law.mean[:n]).at[n:].add(f * mu)
        cov = (both @ jnp.pad(law.cov, (observing.revealed, 0)) @ both.T).at[n:, n:].add(f * shocks)
        lasting = jnp.where(news | jnp.isnan(old), 0.0, 1 - f)
        fitted, old_slopes = observing.measure(mean[:n], bounds[0])
        left = lasting * (jnp.nan_to_num(old) - fitted + mean[:n] @ old_slopes)
        point = mean
        for _ in range(observing.passes):
            fitted, slopes = observing.measure(point[n:], bounds[1])
            values = jnp.nan_to_num(new) - fitted + point[n:] @ slopes - left
            slopes = jnp.vstack([-lasting * old_slopes, slopes]).T
            rows = values, slopes, (1 - lasting**2) * observing.noise, ~jnp.isnan(new)
            point, spread = lax.scan(_absorb, (mean, cov), rows)[0]
        if volatility is None:
            return point[n:], spread[n:, n:]
        return volatility.admissible(point[n:], spread[n:, n:]), spread[n:, n:]

    bounds = earlier.inputs.get("bound"), now.inputs.get("bound")
    rows = observing.rows(earlier), observing.rows(now)
    return kalman.Gaussians(*jax.vmap(one)(before, *rows, bounds, fraction))


def points(model: Model[P], params: P, law: kalman.Gaussians, now: Observations) -> Points:
    """As the filter itself gives for its own steps."""
    observing = cast(Gaussian, gaussian_filter(model)).observing(model, params)
    n = observing.revealed
    latent = kalman.Gaussians(law.mean[:, n:], law.cov[:, n:, n:])
    focus = observing.focus
    values, weights = latent.points() if focus is None else latent.points_along(focus)
    if (volatility := Volatility.of(model, params, _moments(model, params))) is not None:
        values, weights = latent.points_along(volatility.units.slope[0])
        values = volatility.admissible(values, law.cov[:, None])
    given = (one[:, None, None] for one in now.inputs.values())  # a bound by date is the last state
    return beside(law.mean[:, None, :n], values, *given), weights
