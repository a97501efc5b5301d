"""A Markov chain on the half line, reduced to a finite one by quadrature.

With nodes x_j and weights q_j, an integral over the next state becomes a sum, and the transition
density becomes the matrix K_ij = p(x_j | x_i) q_j. The rows are not rescaled: how far they are
from summing to one shows whether the grid resolves the transition.

The nodes are Gauss–Legendre in √x. A state whose variance is proportional to its level moves by
steps of constant size in √x, and the change of variable softens a power of x at the origin.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float


class GridChain(NamedTuple):
    """Increasing nodes, the probability of starting at each, and of moving from row to column."""

    nodes: Float[Array, " n"]
    initial: Float[Array, " n"]
    transition: Float[Array, "n n"]


def positive_nodes(n_nodes: int, upper: ArrayLike) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """Nodes and weights for an integral over (0, upper). `upper` may be traced."""
    points, weights = np.polynomial.legendre.leggauss(n_nodes)
    root = (points + 1) / 2
    return jnp.asarray(upper) * root**2, jnp.asarray(upper) * (root * weights)
