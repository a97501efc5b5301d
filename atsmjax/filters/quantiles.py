"""Quantiles of weighted particles or grid nodes, for bands around a latent state."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float


def weighted_quantile(
    values: Float[Array, "*#batch n"], weights: Float[Array, "*#batch n"], levels: ArrayLike
) -> Float[Array, "*batch levels"]:
    """Quantiles along the last axis, at a vector of `levels` in [0, 1].

    Each value sits at the middle of its step in the distribution function, with straight lines
    between, so a band moves smoothly across a grid. The values may come in any order, the weights
    need not sum to one, and the leading axes broadcast.
    """

    def one(values: Array, weights: Array) -> Array:
        order = jnp.argsort(values)
        shares = weights[order] / weights.sum()
        return jnp.interp(jnp.atleast_1d(levels), jnp.cumsum(shares) - shares / 2, values[order])

    return jnp.vectorize(one, signature="(n),(n)->(k)")(values, weights)
