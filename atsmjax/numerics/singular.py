"""Singular values of the matrices in many lanes at once."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from atsmjax.numerics import kernels
from atsmjax.numerics.small_linalg import namespace, traced

_BATCHED = 32  # columns. Beyond, cuSOLVER takes the matrices of a batch one after another
_SWEEPS = 12


def _by_rotations(matrix: Array) -> tuple[Array, Array]:
    """Hestenes's method: turn pairs of columns until all are orthogonal, half of them at a time."""
    rows, n = matrix.shape
    half = -(-n // 2)
    # The first column stays, and the others go round it, so that a sweep meets every pair.
    ring = np.r_[1:half, 2 * half - 1 : half - 1 : -1]
    order = np.arange(2 * half)
    order[ring] = np.roll(ring, 1)

    def turn(_: Array, columns: Array) -> Array:
        a, b = columns[:half], columns[half:]
        aa, bb, ab = ((u * v)[:, :rows].sum(1, keepdims=True) for u, v in ((a, a), (b, b), (a, b)))
        size = jnp.abs(bb - aa) + jnp.hypot(bb - aa, 2 * ab)
        tangent = jnp.where(bb < aa, -2.0, 2.0) * ab / jnp.where(size == 0, 1.0, size)
        cosine = lax.rsqrt(1 + tangent**2)
        return jnp.vstack([cosine * (a - tangent * b), cosine * (b + tangent * a)])[order]

    first = jnp.pad(jnp.hstack([matrix.T, jnp.eye(n)]), ((0, 2 * half - n), (0, 0)))
    columns = lax.fori_loop(0, _SWEEPS * len(ring), turn, first)[:n]
    return jnp.linalg.norm(columns[:, :rows], axis=1), columns[:, rows:]


def right_singular(matrix: Any) -> tuple[Any, Any]:
    """A singular value for each column, in any order, and the right singular vectors in rows."""
    xp, n = namespace(matrix), matrix.shape[1]
    root = xp.linalg.qr(matrix, mode="r")
    if traced(matrix) and kernels.lanes() and n > _BATCHED:
        return _by_rotations(root)
    _, values, vectors = xp.linalg.svd(root)
    return xp.pad(values, (0, n - len(values))), vectors
