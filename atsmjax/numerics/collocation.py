"""Polynomials on [0, 1], held as their values at Gauss–Legendre nodes."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre


@cache
def gauss(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights."""
    points, weights = legendre.leggauss(n)
    return (points + 1) / 2, weights / 2


@cache
def coefficients(n: int) -> np.ndarray:
    """The matrix that takes values at the nodes to Legendre coefficients."""
    return np.linalg.inv(legendre.legvander(2 * gauss(n)[0] - 1, n - 1))


def averages(n: int, ends: np.ndarray, power: int = 0) -> np.ndarray:
    """The matrix that takes values at the nodes to ∫ uᵖ f(u · end) du over [0, 1], for each end."""
    nodes, weights = gauss(n + power)
    basis = legendre.legvander(2 * np.outer(ends, nodes) - 1, n - 1)
    return np.einsum("q,eqk->ek", weights * nodes**power, basis) @ coefficients(n)
