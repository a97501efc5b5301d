"""The score-driven model of volatilities and correlations of Creal, Koopman and Lucas (2011).

Shocks are Student's t with covariance Σ(f), where f holds the log-variances and the angles that
give the correlations. Each date moves f along the score ∇ of its density, scaled by the score's
variance I:

    f ← f̄ + b (f − f̄) + a I⁻¹ ∇.

Each log-variance has its own a and b, and the angles share a pair. With k series, ν degrees of
freedom, and D_i = Σ^−½ (∂Σ / ∂f_i) Σ^−½,

    ∇_i  = ½ (w u' D_i u − tr D_i),        u = Σ^−½ ε,        w = (ν + k) / (ν − 2 + u'u),
    I_ij = ½ g tr(D_i D_j) + ¼ (g − 1) tr D_i tr D_j,         g = (ν + k) / (ν + k + 2).

A date with a missing shock has no density, and brings no news.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln
from jaxtyping import Float
from scipy import optimize

from atsmjax.numerics import small_linalg
from atsmjax.numerics.compiling import compiled

_STARTS = (0.05, 0.97), (0.15, 0.9)  # a and b
_MOST_PERSISTENT, _DEGREES = 0.9999, (2.5, 200.0)
_WALL = 1e3  # the mean loss where the filter breaks down


class Law(NamedTuple):
    centre: Float[Array, " f"]
    news: Float[Array, " f"]  # a
    memory: Float[Array, " f"]  # b
    degrees: Float[Array, ""]


def factor(f: Array, k: int) -> Float[Array, "k k"]:
    """The Cholesky factor of Σ. Each row of that of the correlations is a point on a sphere."""
    angles = jnp.zeros((k, k)).at[np.tril_indices(k, -1)].set(f[k:])
    sines = jnp.pad(jnp.sin(angles), ((0, 0), (1, 0)), constant_values=1.0)[:, :-1]
    return jnp.exp(f[:k, None] / 2) * jnp.cos(angles) * jnp.cumprod(sines, 1)


def step(f: Array, shock: Array, degrees: Array) -> tuple[Array, Array]:
    """The shock's log-density, and the scaled score."""
    k, root = len(shock), factor(f, len(shock))
    white = small_linalg.solve_triangular(root, jnp.eye(k))
    half = jnp.einsum("ab,bci->iac", white, jax.jacfwd(factor)(f, k))
    slopes, u = half + half.mT, white @ shock
    traces, g = jnp.trace(slopes, axis1=1, axis2=2), (degrees + k) / (degrees + k + 2)
    score = ((degrees + k) / (degrees - 2 + u @ u) * (slopes @ u @ u) - traces) / 2
    overlap = jnp.einsum("iab,jab->ij", slopes, slopes)
    information = g / 2 * overlap + (g - 1) / 4 * jnp.outer(traces, traces)
    density = (
        gammaln((degrees + k) / 2)
        - gammaln(degrees / 2)
        - k / 2 * jnp.log(np.pi * (degrees - 2))
        - jnp.log(abs(jnp.diag(root))).sum()
        - (degrees + k) / 2 * jnp.log1p(u @ u / (degrees - 2))
    )
    return density, small_linalg.solve(information, score, definite=True)


def run_filter(law: Law, shocks: Float[Array, "dates k"]) -> tuple[Array, Array]:
    """Each shock's log-density, and f before the first and after each."""

    def advance(f: Array, shock: Array) -> tuple[Array, tuple[Array, Array]]:
        seen = ~jnp.isnan(shock).any()
        density, scaled = step(f, jnp.nan_to_num(shock), law.degrees)
        f = law.centre + law.memory * (f - law.centre) + seen * law.news * scaled
        return f, (seen * density, f)

    terms, path = lax.scan(advance, law.centre, shocks)[1]
    return terms, jnp.vstack([law.centre, path])


def _law(values: Array, k: int) -> Law:
    """From f̄, each log a, each log(1 − b), and 1 / ν."""
    size = k * (k + 1) // 2
    news, decay = jnp.exp(values[size:-1].reshape(2, -1)[:, np.minimum(np.arange(size), k)])
    return Law(values[:size], news, 1 - decay, 1 / values[-1])


def _loss(values: Array, shocks: Array) -> tuple[Array, Array]:
    def loss(values: Array) -> Array:
        return -run_filter(_law(values, shocks.shape[1]), shocks)[0].mean()

    return jax.value_and_grad(loss)(values)


def _angles(correlations: np.ndarray) -> np.ndarray:
    root = np.linalg.cholesky(correlations)
    rest = np.sqrt(np.cumsum(root[:, ::-1] ** 2, 1))[:, ::-1]
    below = np.tril_indices(len(root), -1)
    return np.arccos(root[below] / rest[below])


def estimate(shocks: Float[np.ndarray, "dates k"]) -> Law:
    """By maximum likelihood, for shocks whose variances are about 1."""
    k, program = shocks.shape[1], compiled(_loss, hot=True)
    complete = shocks[~np.isnan(shocks).any(1)]
    centre = np.r_[np.zeros(k), _angles(np.atleast_2d(np.corrcoef(complete.T)))]
    bounds = [
        *[(-10.0, 10.0)] * k,
        *[(1e-3, np.pi - 1e-3)] * (len(centre) - k),
        *[(-12.0, 0.0)] * (k + 1),
        *[(np.log(1 - _MOST_PERSISTENT), 0.0)] * (k + 1),
        (1 / _DEGREES[1], 1 / _DEGREES[0]),
    ]

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = jax.device_get(program(values, shocks))
        usable = np.isfinite(value) and np.isfinite(gradient).all()
        return (float(value), gradient) if usable else (_WALL, 0 * values)

    def climb(news: float, memory: float) -> optimize.OptimizeResult:
        start = np.r_[centre, np.log([*[news] * k, news / 5, *[1 - memory] * (k + 1)]), 1 / 8]
        options = {"ftol": 1e-10, "maxiter": 500}
        return optimize.minimize(
            loss, start, jac=True, method="SLSQP", bounds=bounds, options=options
        )

    return _law(min((climb(*start) for start in _STARTS), key=lambda end: end.fun).x, k)


def forecasts(shocks: Float[np.ndarray, "dates k"]) -> Float[np.ndarray, "dates+1 k"]:
    """The variances of each of `shocks` given those before, and of the next."""
    size = np.nanvar(shocks, 0)
    standard = shocks / np.sqrt(size)
    path = compiled(run_filter)(estimate(standard), standard)[1]
    return size * np.exp(np.asarray(path)[:, : len(size)])
