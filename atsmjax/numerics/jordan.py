"""Real Jordan forms of matrices that a single output observes, on the host.

Such a matrix has one Jordan block for each distinct root, so its roots alone fix its form.
"""

from typing import Any

import numpy as np

from atsmjax.numerics.module import Floats


def sort_roots(roots: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
    """Descending by real part, conjugates adjacent; roots within `tolerance` become their mean."""
    roots = np.asarray(roots, complex)
    roots = roots[np.lexsort((-roots.imag, -np.abs(roots.imag), -roots.real))]
    group = np.concatenate([[0], np.cumsum(np.abs(np.diff(roots)) > tolerance)])[: len(roots)]
    return np.array([roots[group == k].mean() for k in group], complex)


def real_jordan(roots: np.ndarray) -> np.ndarray:
    """The real Jordan matrix of sorted roots. A pair a ± bi gives the block [[a, b], [−b, a]]."""
    matrix = np.diag(roots.real)
    for i in range(len(roots) - 1):
        if roots[i].imag > 0:
            matrix[i, i + 1], matrix[i + 1, i] = roots[i].imag, -roots[i].imag
        elif roots[i] == roots[i + 1]:
            matrix[i, i + 1] = 1.0
    return matrix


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
    return np.array(rows)


def describe_roots(roots: np.ndarray) -> str:
    """The roots in descending order, with a conjugate pair as a ± bi."""
    upper = [root for root in sort_roots(roots) if root.imag >= 0]
    return ", ".join(f"{r.real:.4f}" + (f"±{r.imag:.4f}i" if r.imag else "") for r in upper)


def largest_root(phi: Floats) -> np.ndarray:
    """Host: the largest modulus of an eigenvalue, of each matrix on the last two axes."""
    return np.abs(np.linalg.eigvals(phi)).max(-1, initial=0)
