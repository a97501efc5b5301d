"""Homogeneous polynomials, held as their values at fixed points of the unit sphere.

There are just enough points to determine a polynomial of the highest degree. A product is then
elementwise, and a derivative is one constant matrix, whatever the number of variables.
"""

from functools import cache
from itertools import combinations_with_replacement
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array


@cache
def _powers(n: int, degree: int) -> np.ndarray:
    chosen = combinations_with_replacement(range(n), degree)
    return np.array([np.bincount(np.array(c, int), minlength=n) for c in chosen])


def _monomials(points: np.ndarray, powers: np.ndarray) -> np.ndarray:
    return (points.T[:, None] ** np.maximum(powers, 0)).prod(-1)


@cache
def _points(n: int, top: int) -> np.ndarray:
    """Chosen one at a time, each as independent as possible of those before."""
    candidates = np.random.default_rng(0).standard_normal((n, 2000))
    candidates /= np.linalg.norm(candidates, axis=0)
    rest, chosen = np.linalg.qr(_monomials(candidates, _powers(n, top)))[0], []
    for _ in range(rest.shape[1]):
        chosen.append(np.argmax((rest**2).sum(1)))
        row = rest[chosen[-1]]
        rest = rest - np.outer(rest @ row, row) / (row @ row)
    return candidates[:, chosen]


class Homogeneous:
    """Polynomials in `n` variables of degree up to `top`, as arrays (points, batch)."""

    def __init__(self, n: int, top: int) -> None:
        self.n, self.top, self.points = n, top, _points(n, top)

    def _fit(self, degree: int) -> np.ndarray:
        return np.linalg.pinv(_monomials(self.points, _powers(self.n, degree)))

    def _slopes(self, degree: int) -> np.ndarray:
        """(variables, points, monomials)."""
        powers = _powers(self.n, degree)
        return np.array(
            [
                powers @ one * _monomials(self.points, powers - one)
                for one in np.eye(self.n, dtype=int)
            ]
        )

    def coefficients(self, values: Any, degree: int) -> Array:
        return jnp.matmul(self._fit(degree), values)

    def gradient(self, coefficients: Any, degree: int) -> Array:
        """(variables, points, batch)."""
        return jnp.tensordot(self._slopes(degree), coefficients, 1)

    def divergence(self, field: Any, degree: int) -> Array:
        """Of a field (variables, points, batch) whose components have this degree."""
        fitted = jnp.matmul(self._fit(degree), field)
        return jnp.einsum("vpm,vmb->pb", self._slopes(degree), fitted)

    def monomials(self, x: Any) -> list[Array]:
        """By degree, each monomial at the columns of `x`, in the order of `coefficients`."""
        by_degree = [jnp.ones_like(x[:1])]
        for degree in range(self.top):
            # Those in the variables from i on are the last ones of their degree.
            counts = [len(_powers(self.n - i, degree)) for i in range(self.n)]
            by_degree.append(
                jnp.vstack([x[i] * by_degree[-1][-count:] for i, count in enumerate(counts)])
            )
        return by_degree
