"""Real Jordan forms of matrices that a single output observes.

Such a matrix has one Jordan block for each distinct root, so its roots alone fix its form.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from atsmjax.numerics.module import Floats
from atsmjax.numerics.small import namespace, traced


def eigenvalues(matrix: Floats) -> Any:
    """Under tracing they have derivatives up to the third, unless two of them coincide."""
    if not traced(matrix):
        return np.linalg.eigvals(matrix)
    n, roots = len(matrix), jnp.linalg.eigvals(lax.stop_gradient(matrix))
    centre, power, polynomial = jnp.trace(matrix) / n, jnp.eye(n), [jnp.ones(())]
    for k in range(1, n + 1):  # the characteristic polynomial, by Faddeev and LeVerrier's recursion
        power = (matrix - centre * np.eye(n)) @ power
        polynomial.append(-jnp.trace(power) / k)
        power += polynomial[-1] * np.eye(n)
    terms, moved = jnp.stack(polynomial), roots
    for _ in range(2):  # Newton's steps, which carry the derivatives and leave the values
        miss, slope = (
            jnp.polyval(p, moved - centre, unroll=n) for p in (terms, jnp.polyder(terms))
        )
        moved -= (miss - lax.stop_gradient(miss)) / jnp.where(slope == 0, 1.0, slope)
    return moved


def sort_roots(roots: Floats, tolerance: float = 0.0) -> Any:
    """Descending by real part, conjugates adjacent; roots within `tolerance` become their mean."""
    xp = jnp if traced(roots) else np
    found = xp.asarray(roots, complex)
    found = found[xp.lexsort((-found.imag, -xp.abs(found.imag), -found.real))]
    group = xp.cumsum(xp.abs(xp.diff(found, prepend=found[:1])) > tolerance)
    together = group[:, None] == group
    return (together * found).sum(1) / together.sum(1)


def real_jordan(roots: Floats) -> Any:
    """The real Jordan matrix of sorted roots. A pair a ± bi gives the block [[a, b], [−b, a]]."""
    xp, n = namespace(roots), len(roots)
    turn = xp.where(roots.imag > 0, roots.imag, 0.0)[:-1]
    above = xp.where(turn > 0, turn, roots[:-1] == roots[1:])
    return xp.diag(roots.real) + (xp.diag(above, 1) - xp.diag(turn, -1))[:n, :n]


def jordan_pattern(matrix: np.ndarray) -> np.ndarray:
    """Number the free entries of a real Jordan matrix: tied entries share a number, up to sign."""
    pattern = np.zeros(matrix.shape, int)
    for i in range(len(matrix)):
        joined = i > 0 and matrix[i - 1, i] != 0
        pattern[i, i] = pattern[i - 1, i - 1] if joined else pattern.max() + 1
        if joined and matrix[i, i - 1] != 0:
            pattern[i - 1, i] = pattern.max() + 1
            pattern[i, i - 1] = -pattern[i - 1, i]
    return pattern


def observability(step: Any, output: Any) -> np.ndarray:
    """The matrix with rows output', output' step, output' step², and so on."""
    rows = [output]
    for _ in range(len(output) - 1):
        rows.append(rows[-1] @ step)
    return namespace(step, output).array(rows)


def describe_roots(roots: np.ndarray) -> str:
    """The roots in descending order, with a conjugate pair as a ± bi."""
    upper = [root for root in sort_roots(roots) if root.imag >= 0]
    return ", ".join(f"{r.real:.4f}" + (f"±{r.imag:.4f}i" if r.imag else "") for r in upper)


def largest_root(phi: Floats) -> np.ndarray:
    """Host: the largest modulus of an eigenvalue, of each matrix on the last two axes."""
    return np.abs(np.linalg.eigvals(phi)).max(-1, initial=0)
