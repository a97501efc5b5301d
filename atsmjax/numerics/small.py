"""Linear algebra on many tiny matrices at once, by elementwise arithmetic.

The matrix axes come first and the batch axes last. One LAPACK call for each 3 × 3 matrix costs
far more than the arithmetic, so the loops over rows and columns are unrolled at trace time.
"""

from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.numerics.module import Floats


def whitener(cov: Float[Array, "n n *batch"]) -> tuple[Float[Array, "n n *batch"], Array]:
    """The inverse of the lower Cholesky factor of each matrix, and each log-determinant."""
    n = cov.shape[0]
    low: dict[tuple[int, int], Array] = {}
    inverse: dict[tuple[int, int], Array] = {}
    log_det = jnp.zeros(cov.shape[2:])
    for i in range(n):
        for j in range(i):
            dot = sum(low[i, k] * low[j, k] for k in range(j))
            low[i, j] = (cov[i, j] - dot) * inverse[j, j]
        pivot = cov[i, i] - sum(low[i, k] ** 2 for k in range(i))
        log_det += jnp.log(pivot)
        inverse[i, i] = 1 / jnp.sqrt(pivot)
        for j in range(i):
            inverse[i, j] = -inverse[i, i] * sum(low[i, k] * inverse[k, j] for k in range(j, i))
    zero = jnp.zeros(cov.shape[2:])
    entries = [inverse.get((i, j), zero) for i in range(n) for j in range(n)]
    return jnp.stack(entries).reshape(cov.shape), log_det


def inverse(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The matrix inverse, with no LAPACK call for sizes 0 and 1."""
    return 1 / matrix if matrix.shape[0] <= 1 else jnp.linalg.inv(matrix)


@jax.custom_jvp
def inverse_and_log_det(matrix: Float[Array, "n n"]) -> tuple[Float[Array, "n n"], Array]:
    """The inverse and log |det| from one factorisation, which their derivatives reuse."""
    factors = jax.scipy.linalg.lu_factor(matrix)
    log_det = jnp.log(jnp.abs(jnp.diag(factors[0]))).sum()
    return jax.scipy.linalg.lu_solve(factors, jnp.eye(len(matrix))), log_det


@inverse_and_log_det.defjvp
def _inverse_and_log_det_jvp(primals: tuple[Array], dots: tuple[Array]) -> tuple[tuple, tuple]:
    inverted, log_det = inverse_and_log_det(*primals)
    change = inverted @ dots[0]
    return (inverted, log_det), (-change @ inverted, jnp.trace(change))


def positive_columns(factor: Floats) -> Any:
    """The same covariances, from Cholesky factors with no negative diagonal entry.

    The matrix axes are the last here.
    """
    signs = 1.0 - 2.0 * (factor.diagonal(0, -2, -1) < 0)
    return factor * signs[..., None, :] + 0.0


def traced(*arrays: object) -> bool:
    return any(isinstance(array, jax.core.Tracer) for array in arrays)


def namespace(*arrays: Floats) -> ModuleType:
    """NumPy if all of these are on the host, so that a result stays there; else `jax.numpy`."""
    return jnp if any(isinstance(array, Array) for array in arrays) else np
