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
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

# The least standard deviation, in nodes. The transitions on either side narrow it further.
_RESOLVED = 1.1
_NEWTON_STEPS = 3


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


def widened(log_density: Float[Array, "dates n"]) -> Float[Array, "dates n"]:
    """On those nodes: a density with the same peak and integral, that is wide enough to be summed.

    A narrower one would pull the state to the nearest node, and put ripples in the likelihood. Its
    log is smooth, so the polynomial through the nodes shows its peak and its curvature there. It is
    raised to the power that gives it the least width, which is 1 once the grid is fine enough.
    """
    angles = np.arccos(np.polynomial.legendre.leggauss(n := log_density.shape[1])[0])
    orders, spacing = np.arange(n), np.pi / n  # the nodes are evenly spaced in those angles
    series = log_density @ np.linalg.inv(np.cos(orders[:, None] * angles))

    def newton(angle: Array, series: Array) -> Array:
        slope = -(series * orders * jnp.sin(orders * angle[:, None])).sum(1)
        bend = (series * orders**2 * jnp.cos(orders * angle[:, None])).sum(1)
        return angle + jnp.clip(slope / jnp.maximum(bend, 0.1 / spacing**2), -spacing, spacing)

    angle = jnp.asarray(angles)[log_density.argmax(1)]
    for _ in range(_NEWTON_STEPS - 1):
        angle = newton(angle, lax.stop_gradient(series))
    terms = series * jnp.cos(orders * newton(angle, series)[:, None])
    peak, bend = terms.sum(1), jnp.maximum(terms @ orders**2, 0.0)
    log_power = -jnp.log1p(((_RESOLVED * spacing) ** 2 * bend) ** 8) / 8
    return (peak + log_power / 2)[:, None] + jnp.exp(log_power)[:, None] * (
        log_density - peak[:, None]
    )
