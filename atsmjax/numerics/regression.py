"""Multivariate least squares and the Gaussian density of its residuals."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.numerics import small_linalg

LOG_2PI = float(np.log(2 * np.pi))


class Regression(NamedTuple):
    """outcomes = coef @ regressors + N(0, cov)."""

    coef: Float[Array, "outcomes regressors"]
    cov: Float[Array, "outcomes outcomes"]


def least_squares(regressors: Any, outcomes: Any) -> Regression:
    """By QR, with dates in rows. The covariance is the maximum-likelihood one."""
    k = regressors.shape[1]
    root = small_linalg.upper_root(jnp.hstack([regressors, outcomes]))
    coef = small_linalg.solve_triangular(root[:k, :k], root[:k, k:], lower=False).T
    return Regression(coef, root[k:, k:].T @ root[k:, k:] / len(outcomes))


def whiten(factor: Any, columns: Any) -> Array:
    """factor⁻¹ @ columns, for a lower-triangular factor much smaller than `columns`."""
    return jnp.matmul(small_linalg.solve_triangular(factor, jnp.eye(len(factor))), columns)


def normal_logpdf(columns: Float[Array, "n dates"], factor: Any) -> Float[Array, " dates"]:
    """The log-density of each column under N(0, factor factor')."""
    log_det = jnp.log(jnp.abs(jnp.diag(factor))).sum()
    return -0.5 * (whiten(factor, columns) ** 2 + LOG_2PI).sum(0) - log_det
