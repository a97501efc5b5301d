"""Efficient importance sampling (Richard and Zhang, 2007) for the chains of `moving_grid`.

Each x_t is drawn from its own normal law times exp(a_t x + b_t x²), confined to x > 0. If χ_t is
the integral of that product, a path's weight is

    Π_t g_t(x_(t−1)) χ_t(x_(t−1)) / exp(a_(t−1) x_(t−1) + b_(t−1) x_(t−1)²),

so a and b come from regressing log g_t χ_t on x and x², backwards in time. The regressions are
weighted sums over the filter's nodes under the smoothed law. That is where the usual iterations on
simulated paths lead, and it takes one pass. Draws invert fixed uniforms, so the estimate is a
smooth function of the chain's parameters, and automatic differentiation gives its exact gradient.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp, ndtri
from jaxtyping import Float

from atsmjax.filters.moving_grid import Chain, GridLaw, Normal
from atsmjax.numerics import loops

_SHARP = 200.0  # of the soft limit that keeps b_t below zero


class Sampled(NamedTuple):
    paths: Float[Array, "dates draws"]
    log_weights: Float[Array, " draws"]

    @property
    def loglik(self) -> Array:
        return logsumexp(self.log_weights) - np.log(len(self.log_weights))


@jax.custom_jvp
def _quantile(probability: Array) -> Array:
    return ndtri(probability)


@_quantile.defjvp
def _quantile_jvp(primals: tuple[Array], dots: tuple[Array]) -> tuple[Array, Array]:
    z = _quantile(*primals)
    return z, dots[0] * np.sqrt(2 * np.pi) * jnp.exp(z * z / 2)


def _tilts(chain: Chain, filtered: GridLaw) -> Float[Array, "dates 2"]:
    def regress(later: Array, inputs: tuple) -> tuple[Array, Array]:
        (log_g, laws), x, weights = inputs
        size, tilted = laws.tilted(*later)
        target = log_g + size + jnp.log(tilted.above_zero())
        p = jax.nn.softmax(jnp.log(weights) + target)
        mean = p @ x
        spread = jnp.sqrt(p @ (x - mean) ** 2)
        z, target = (x - mean) / spread, target - p @ target
        skew = p @ z**3
        bend = z * z - skew * z - 1  # orthogonal to 1 and z
        curve = -jax.nn.softplus(-_SHARP * (p @ (bend * target)) / (p @ bend**2)) / _SHARP
        linear, quadratic = (p @ (z * target) - curve * skew) / spread, curve / spread**2
        tilt = jnp.array([linear - 2 * mean * quadratic, quadratic])
        return tilt, tilt

    nodes, weights = filtered.nodes[:-1], filtered.weights[:-1]
    inputs = jax.vmap(chain.step)(chain.data, nodes), nodes, weights
    tilts = loops.scan(regress, jnp.zeros(2), inputs, reverse=True, unroll=loops.HEAVY)[1]
    return jnp.pad(tilts, ((0, 1), (0, 0)))


def sample(chain: Chain, filtered: GridLaw, draws: int, seed: int = 0) -> Sampled:
    """Paths and their weights, whose mean estimates the likelihood without bias."""
    tilts = _tilts(chain, filtered)
    uniforms = np.random.default_rng(seed).random((len(tilts), draws))

    def draw(law: Normal, tilt: Array, uniform: Any) -> tuple[Array, Array]:
        size, law = law.tilted(*tilt)
        mass = law.above_zero()
        x = law.mean - jnp.sqrt(law.variance) * _quantile(uniform * mass)
        return jnp.maximum(x, 0.0), size + jnp.log(mass) - (tilt[0] + tilt[1] * x) * x

    def advance(state: tuple[Array, Array], inputs: tuple) -> tuple[tuple[Array, Array], Array]:
        log_g, law = chain.step(inputs[0], state[0])
        x, gain = draw(law, *inputs[1:])
        return (x, state[1] + log_g + gain), x

    first, gain = draw(chain.first, tilts[0], uniforms[0])
    start = first, gain - jnp.log(chain.first.above_zero())
    inputs = chain.data, tilts[1:], uniforms[1:]
    step = jax.checkpoint(advance, prevent_cse=False)
    (_, log_weights), later = loops.scan(step, start, inputs, unroll=loops.HEAVY)
    return Sampled(jnp.vstack([first, later]), log_weights)


class Diagnosis(NamedTuple):
    error: float  # the standard error of the log-likelihood, if the weights have a variance
    tail: float  # the index ξ of their upper tail. From ½ up they have none
    tail_error: float  # its standard error when ξ = ½


def diagnose(log_weights: np.ndarray) -> Diagnosis:
    """Host: the test of Koopman, Shephard and Creal (2009), by a generalised Pareto fit."""
    weights = np.sort(np.exp(log_weights - log_weights.max()))
    count = int(min(len(weights) / 5, 3 * np.sqrt(len(weights))))
    excess = weights[-count:] - weights[-count - 1] + 1e-300
    # Given θ = ξ / scale, the likelihood is highest at ξ = mean log(1 + θ · excess).
    thetas = (np.logspace(-3, 12, 1000) - 1) / excess[-1]
    thetas = thetas[thetas != 0]
    tails = np.log1p(np.outer(thetas, excess)).mean(1)
    best = np.argmax(np.where(tails > -1, np.log(thetas / tails) - tails, -np.inf))
    error = weights.std() / weights.mean() / np.sqrt(len(weights))
    return Diagnosis(float(error), float(tails[best]), 1.5 / count**0.5)
