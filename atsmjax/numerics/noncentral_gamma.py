"""The noncentral gamma law: w ~ Gamma(shape + Poisson(rate), 1)."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from atsmjax.numerics.bessel import log_ive


def logpdf(w: ArrayLike, shape: ArrayLike, rate: ArrayLike) -> Array:
    """The log-density at w > 0, for rate > 0.

    Summing out the Poisson count gives e^(−w − rate) (w / rate)^(v/2) I_v(2√(w · rate)) with
    v = shape − 1. The exponentials are merged with the Bessel function's, so nothing overflows.
    """
    order = jnp.asarray(shape) - 1
    root_w, root_rate = jnp.sqrt(w), jnp.sqrt(rate)
    return (
        order * jnp.log(root_w / root_rate)
        - (root_w - root_rate) ** 2
        + log_ive(order, 2 * root_w * root_rate)
    )
