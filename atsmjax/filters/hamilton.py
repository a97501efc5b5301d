"""Hamilton's filter and its smoother, for a hidden chain of a few regimes.

Both the probability of moving from regime i to regime j and the density of the observation may
depend on the date and on the pair. With their product W_t and the filtered probabilities f,

    c_t = f_(t−1)' W_t 1,        f_t = W_t' f_(t−1) / c_t.

The derivative of Σ log c_t in the log-density of a pair is the smoothed probability of that pair,
so reverse-mode differentiation is the smoother.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from atsmjax.numerics import loops, recursion
from atsmjax.numerics.small_linalg import product

_FLOOR = 1e-150  # every move has this probability, so no outlier can make c_t vanish


class Chain(NamedTuple):
    """Row t is the move from date t to date t + 1."""

    initial: Float[Array, " K"]
    transition: Float[Array, "#moves K K"]
    log_density: Float[Array, "moves #K K"]


class _Update(NamedTuple):
    """f ↦ W' f, scaled to sum to one. So the scale of W is free, and is kept from underflowing."""

    weight: Array

    def __call__(self, before: Array) -> Array:
        joint = (before[:, None] * self.weight).sum(0)
        return joint / joint.sum(0)

    def then(self, later: Self) -> "_Update":
        both = product(self.weight, later.weight)
        return _Update(both / lax.stop_gradient(both.sum((0, 1))))


def run_filter(chain: Chain) -> tuple[Float[Array, " moves"], Float[Array, "dates K"]]:
    """log c_t, and the probability of each regime given the observations so far."""
    top = lax.stop_gradient(chain.log_density.max((1, 2)))
    weights = (chain.transition + _FLOOR) * jnp.exp(chain.log_density - top[:, None, None])
    weights += _FLOOR * (chain.log_density.shape[1] > 1)

    before = recursion.states(_Update(weights), chain.initial)
    joint = (before[:, :, None] * weights).sum(1)
    total = joint.sum(1, keepdims=True)
    return top + jnp.log(total[:, 0]), jnp.vstack([chain.initial, joint / total])


def smoothed_pairs(chain: Chain) -> Float[Array, "moves K K"]:
    """The probability of each move, given every observation."""
    size = len(chain.initial)
    every = jnp.broadcast_to(chain.log_density, (len(chain.log_density), size, size))
    pairs = jax.grad(lambda log: run_filter(chain._replace(log_density=log))[0].sum())(every)
    return jnp.maximum(pairs, 0.0)


def smooth(chain: Chain) -> Float[Array, "dates K"]:
    """The probability of each regime, given every observation."""
    pairs = smoothed_pairs(chain)
    return jnp.vstack([pairs[0].sum(1), pairs.sum(1)])


def sample_paths(key: Array, chain: Chain, count: int) -> Int[Array, "paths dates"]:
    """Whole paths of the regime given every observation, drawn backwards."""
    pairs = smoothed_pairs(chain)
    keys = jax.random.split(key, len(pairs) + 1)

    def step(later: Array, inputs: Any) -> tuple[Array, Array]:
        return jax.random.categorical(inputs[0], jnp.log(inputs[1].T[later])), later

    last = jax.random.categorical(keys[-1], jnp.log(pairs[-1].sum(0)), shape=(count,))
    first, rest = loops.scan(step, last, (keys[:-1], pairs), reverse=True)
    return jnp.vstack([first, rest]).T
