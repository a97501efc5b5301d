"""An affine diffusion in standard form, its exact conditional moments, and its simulation.

The state is M volatility factors x, then G others g. Time is in years.

    d(x, g) = (a + b (x, g)) dt + shocks,
    var(dx_k) = x_k dt,        cov(dg) = (Ω_0 + Σ_k x_k Ω_k) dt.

No other shocks are correlated, and g does not enter the drift of x. Every admissible affine
diffusion with up to three factors, or with one volatility factor, is a linear map of such a one.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from atsmjax.models.contract import Loadings, Moments
from atsmjax.models.parts.dynamics.compound import Compound
from atsmjax.numerics import exponential, loops
from atsmjax.numerics.regression import LOG_2PI
from atsmjax.numerics.small_linalg import whitener

DAYS_PER_YEAR = 365.25
MOST_DAYS = 2**13 - 1  # between two dates
_STEPS_PER_YEAR = 250  # of a simulation, at least


class Diffusion(NamedTuple):
    a: Float[Array, " N"]
    b: Float[Array, "N N"]
    omega: Float[Array, "1+M G G"]

    @property
    def n_vol(self) -> int:
        return len(self.omega) - 1

    def covariances(self) -> Float[Array, "1+M N N"]:
        """The instantaneous covariance is the first, plus x_k times each of the others."""
        m, n = self.n_vol, len(self.a)
        own = np.zeros((1 + m, n, n))
        own[1 + np.arange(m), np.arange(m), np.arange(m)] = 1
        return jnp.pad(self.omega, ((0, 0), (m, 0), (m, 0))) + own


class Interval(NamedTuple):
    """The time between dates: a number of years or, if that is None, whole days for each date."""

    even: float | None
    days: Any = None

    @property
    def years(self) -> Any:
        return self.days / DAYS_PER_YEAR if self.even is None else self.even


def _generator(process: Diffusion) -> Array:
    """The rate of change of (1, mean, covariance), which is linear in them."""
    n, m = len(process.a), process.n_vol
    rows, columns = np.tril_indices(n)
    expand = np.zeros((n, n, len(rows)))
    expand[rows, columns, np.arange(len(rows))] = expand[columns, rows, np.arange(len(rows))] = 1
    spread = jnp.einsum("ik,kjc->ijc", process.b, expand)
    source = jnp.pad(process.covariances()[:, rows, columns].T, ((0, 0), (0, n - m)))
    drift = jnp.pad(jnp.column_stack([process.a, process.b]), ((1, 0), (0, len(rows))))
    return jnp.vstack(
        [drift, jnp.hstack([source, (spread + spread.swapaxes(0, 1))[rows, columns]])]
    )


def transition(process: Diffusion, interval: Interval) -> tuple[Array, Array]:
    """The mean (N, 1 + N, ·) and covariance (N, N, 1 + M, ·), as coefficients on (1, state).

    The last axis has one entry for an even interval, and otherwise one for each date.
    """
    n, generator = len(process.a), _generator(process)
    start = jnp.eye(len(generator), 1 + n)[..., None]
    if interval.even is not None:
        flow = start + exponential.expm1(generator * interval.even)[:, : 1 + n, None]
    else:  # by the binary digits of each number of days

        def step(carry: tuple[Array, Array], place: Any) -> tuple[Array, Array]:
            (flow, change), digit = carry, (days >> place) & 1
            return flow + digit * jnp.tensordot(change, flow, 1), exponential.doubled(change)

        days = jnp.asarray(interval.days, int)
        first = start * jnp.ones(len(days)), exponential.expm1(generator / DAYS_PER_YEAR)
        flow = loops.fold(step, first, np.arange(MOST_DAYS.bit_length()))[0]
    high, low = np.maximum.outer(*[np.arange(n)] * 2), np.minimum.outer(*[np.arange(n)] * 2)
    return flow[1 : 1 + n], flow[1 + n + high * (high + 1) // 2 + low, : 1 + process.n_vol]


def at(coefficients: Array, states: Float[Array, "N dates"]) -> Array:
    """An affine function of the state, by date, from coefficients as `transition` gives them."""
    size = coefficients.shape[-2] - 1
    return coefficients[..., 0, :] + (coefficients[..., 1:, :] * states[:size]).sum(-2)


@partial(jax.jit, static_argnames="years")
def moments(process: Diffusion, years: float) -> Moments:
    mean, cov = (part[..., 0] for part in transition(process, Interval(years)))
    unused = ((0, len(process.a) - process.n_vol), (0, 0), (0, 0))
    slope = jnp.pad(jnp.moveaxis(cov[..., 1:], -1, 0), unused)
    return Moments(mean[:, 0], mean[:, 1:], cov[..., 0], slope)


def _roots(covariances: Float[Array, "terms n n"]) -> Array:
    """Symmetric in units of the standard deviations, so that no sign or order is arbitrary."""
    sizes = jnp.sqrt(jnp.abs(jnp.diagonal(covariances, 0, 1, 2)) + 1e-100)[..., None]
    variances, axes = jnp.linalg.eigh(covariances / sizes / sizes.mT)
    return sizes * (axes * jnp.sqrt(jnp.maximum(variances, 0.0))[:, None]) @ axes.mT


def discretised(process: Diffusion, delta0: Array, delta: Array, years: float) -> Compound:
    """The state after a step, and the integral of the short rate over it.

    Means are exact. So is the whole law of a Gaussian model, and that of a lone volatility factor.
    The others are normal given that factor's shock, with what remains of their exact covariance.
    """
    m, n = process.n_vol, len(delta)
    b = jnp.pad(jnp.vstack([process.b, delta]), ((0, 0), (0, 1)))
    omega = jnp.pad(process.omega, ((0, 0), (0, 1), (0, 1)))
    mu, phi, cov, slopes = moments(Diffusion(jnp.append(process.a, delta0), b, omega), years)
    own = np.arange(m)
    scale = slopes[own, own, own] / (2 * phi[own, own])
    impact = jnp.vstack([jnp.diag(scale), (slopes[own, m:, own] / (2 * phi[own, own, None])).T])
    nu, feedback = mu[:m] / scale, phi[:m, :m] * scale / scale[:, None]
    variances = jnp.vstack([nu, 2 * feedback.T])  # of the gamma shocks, on 1 and each factor
    total = jnp.concatenate([cov[None], slopes[:m] * scale[:, None, None]])[:, m:, m:]
    roots = _roots(total - (impact[m:] * variances[:, None]) @ impact[m:].T)
    units = Loadings(jnp.zeros(m), jnp.eye(m, n) / scale[:, None])
    return Compound(mu, phi[:, :n], jnp.eye(n + 1)[:, m:], roots, impact, nu, feedback, units)


def average_state(process: Diffusion, years: np.ndarray) -> Float[Array, "horizons N 1+N"]:
    """The expected state, averaged from now to each horizon, as coefficients on (1, state)."""
    size = len(process.a) + 1
    drift = jnp.pad(jnp.column_stack([process.a, process.b]), ((1, 0), (0, 0)))
    # The top right block of the exponential of [[A, I], [0, 0]] is the mean of exp(sA) on (0, 1).
    block = years[:, None, None] * jnp.pad(drift, (0, size)) + np.eye(2 * size, k=size)
    return exponential.expm1(block)[:, 1:size, size:]


def gaussian_logpdf(
    diffs: Float[Array, "n dates"], cov: Float[Array, "n n #dates"], given: int = 0
) -> Array:
    """The log-density of each column, conditional on its first `given` entries."""
    inverse = whitener(cov)[0][given:]
    log_det = jnp.log(jnp.diagonal(inverse, given).prod(-1))
    return log_det - 0.5 * ((inverse * diffs).sum(1) ** 2 + LOG_2PI).sum(0)


def simulate(
    process: Diffusion, key: Array, first: Array, periods: int, interval: Interval
) -> Float[Array, "periods N"]:
    """A path in which no volatility factor is ever negative, provided each a_k ≥ ¼.

    It is the splitting of Ninomiya and Victoir (2008), of weak order two. The drift, less ¼ for
    each x_k, is followed exactly for half a step on either side of the exact solution of
    dx = ¼ dt + √x dW, which is (√x + W / 2)².
    """
    years = interval.even or 1 / DAYS_PER_YEAR
    n, m, steps = len(process.a), process.n_vol, math.ceil(years * _STEPS_PER_YEAR)
    drift = jnp.column_stack([process.a - (np.arange(n) < m) / 4, process.b])
    half = exponential.expm1(jnp.pad(drift, ((1, 0), (0, 0))) * years / steps / 2)[1:]

    variances, axes = (
        jnp.linalg.eigh(process.omega) if n > m else (jnp.zeros((1 + m, 0)), process.omega)
    )
    roots = axes * jnp.sqrt(jnp.maximum(variances, 0.0))[:, None]

    def flow(state: Array) -> Array:
        return state + half[:, 0] + half[:, 1:] @ state

    def step(state: Array, shocks: Array) -> tuple[Array, None]:
        state = flow(state)
        old = jnp.maximum(state[:m], 0.0)
        new = (jnp.sqrt(old) + shocks[:m] / 2) ** 2
        sizes = jnp.sqrt(jnp.concatenate([jnp.ones(1), (old + new) / 2]))
        others = (roots * (sizes[:, None] * shocks[m:].reshape(1 + m, -1))[:, None]).sum((0, 2))
        return flow(jnp.concatenate([new, state[m:] + others])), None

    def period(state: Array, key: Array) -> tuple[Array, Array]:
        shocks = jax.random.normal(key, (steps, m + (1 + m) * (n - m))) * math.sqrt(years / steps)
        state = loops.scan(step, state, shocks, unroll=loops.HEAVY)[0]
        return state, state

    def day_by_day(state: Array, gap: tuple[Array, Array]) -> tuple[Array, Array]:
        key, days = gap
        state = lax.fori_loop(0, days, lambda i, x: period(x, jax.random.fold_in(key, i))[0], state)
        return state, state

    first, keys = jnp.asarray(first, float), jax.random.split(key, periods)
    if interval.even is None:
        return lax.scan(day_by_day, first, (keys, jnp.asarray(interval.days, int)))[1]
    return lax.scan(period, first, keys)[1]
