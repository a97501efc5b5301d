"""The exponential of small matrices, as a fixed sequence of products that compiles quickly."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.numerics import loops

_ORDER, _SQUARINGS = 7, 10


def doubled(change: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    """exp(2A) − I, from exp(A) − I."""
    return 2 * change + change @ change


def expm1(matrix: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    """exp(A) − I, to rounding for eigenvalues up to 40 in size, and stable for those above −3000.

    Squaring the difference from I, and not the exponential, keeps small entries accurate.
    """
    small, identity = matrix / 2**_SQUARINGS, jnp.eye(matrix.shape[-1])
    change = small / _ORDER
    for k in range(_ORDER - 1, 0, -1):
        change = small @ (identity + change) / k
    return loops.fold(lambda change, _: doubled(change), change, np.arange(_SQUARINGS))
