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

_EDGE = 0.8  # the share of the range beyond which a node counts as near the upper edge


class GridChain(NamedTuple):
    """Increasing nodes, the probability of starting at each, and of moving from row to column."""

    nodes: Float[Array, " n"]
    initial: Float[Array, " n"]
    transition: Float[Array, "n n"]


class Resolution(NamedTuple):
    """Two signs of a poor grid.

    `row_error` is |Σ_j K_ij − 1|, averaged over where the state is and summed over dates, so it
    is on the scale of the log-likelihood. `edge_mass` is the largest probability, at any date, of
    the top fifth of the range. If `edge_mass` is not small, widen the range; otherwise, if
    `row_error` is not small, add nodes. Neither sees an observation density that is narrower than
    the spacing of the nodes: for that, compare the likelihood on two grids.
    """

    row_error: Float[Array, ""]
    edge_mass: Float[Array, ""]


def positive_nodes(n_nodes: int, upper: ArrayLike) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """Nodes and weights for an integral over (0, upper). `upper` may be traced."""
    points, weights = np.polynomial.legendre.leggauss(n_nodes)
    root = (points + 1) / 2
    return jnp.asarray(upper) * root**2, jnp.asarray(upper) * (root * weights)


def resolution(chain: GridChain, probabilities: Float[Array, "dates n"]) -> Resolution:
    """Judge a grid where the state is, given the smoothed probabilities of its nodes.

    On a product grid, sum the probabilities over the other chain's axis first.
    """
    leak = jnp.abs(chain.transition.sum(axis=1) - 1)
    near_edge = chain.nodes > _EDGE * chain.nodes[-1]
    return Resolution((probabilities @ leak).sum(), (probabilities @ near_edge).max())
