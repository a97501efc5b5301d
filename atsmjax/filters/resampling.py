"""From weighted particles to equally weighted ones.

Every scheme inverts the cumulative weights C_0 ≤ C_1 ≤ … at some points of (0, 1). Systematic
resampling takes the evenly spaced points (j + U) / N, j = 0..N−1, and these need no search:
⌈N·C_i − U⌉ of them lie below C_i. Put a mark at each such count, and the running total of the
marks at j is the number of C_i that point j has passed, which is its particle.
"""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from atsmjax.numerics import kernels


def normalise(
    log_weights: Float[Array, " n"],
) -> tuple[Float[Array, ""], Float[Array, " n"], Float[Array, ""]]:
    """The log of the total weight, the weights scaled to sum to one, and the effective size.

    With no weight at all, or a NaN among them, these are −inf, equal weights and 0.
    """
    top = lax.stop_gradient(log_weights.max())
    weights = jnp.exp(log_weights - top)
    total = weights.sum()
    alive = total > 0
    weights = jnp.where(alive, weights / total, 1 / len(weights))
    return (
        jnp.where(alive, top + jnp.log(total), -jnp.inf),
        weights,
        jnp.where(alive, 1 / (weights @ weights), 0.0),
    )


def _passed(cumulative: Array, offset: Array, n: int) -> Array:
    """For each point (j + offset) / n, how many of `cumulative` are at or below it."""
    below = jnp.ceil(n * cumulative - offset).astype(jnp.int32)
    return jnp.cumsum(jnp.zeros(n, jnp.int32).at[below].add(1, mode="drop"), dtype=jnp.int32)


def systematic(weights: Float[Array, " n"], offset: Float[Array, ""]) -> Int[Array, " n"]:
    """Indices in which particle i appears n·W_i times, rounded up or down. `offset` is uniform."""
    return _passed(jnp.cumsum(weights)[:-1], offset, len(weights))


def multinomial(weights: Float[Array, " n"], uniforms: Float[Array, "*m"]) -> Int[Array, "*m"]:
    """An independent index for each uniform."""
    ends, method = jnp.cumsum(weights)[:-1], "scan_unrolled" if kernels.lanes() else "scan"
    return jnp.searchsorted(ends, uniforms, side="right", method=method).astype(jnp.int32)


def continuous(
    states: Float[Array, " n"], weights: Float[Array, " n"], offset: Float[Array, ""]
) -> Float[Array, " n"]:
    """Systematic draws from the line through the middles of the distribution function's steps.

    `states` must be sorted. Half the weight of the first and of the last stays as an atom.
    """
    n = len(states)
    knots = jnp.cumsum(weights) - weights / 2
    passed = _passed(lax.stop_gradient(knots), offset, n)
    left, right = jnp.maximum(passed - 1, 0), jnp.minimum(passed, n - 1)
    gap = knots[right] - knots[left]
    share = ((jnp.arange(n) + offset) / n - knots[left]) / jnp.where(gap > 0, gap, 1.0)
    return states[left] + share * (states[right] - states[left])
