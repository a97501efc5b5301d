"""Filtering a positive scalar state whose next value is normal given today's and the new data.

    p(y_t, x_t | x_(t−1)) = g_t(x_(t−1)) · N(x_t; m_t(x_(t−1)), s_t²(x_(t−1))),        x_t > 0.

The normal's mass below zero is lost. If the last state's law is held at nodes, the next one's is a
mixture of normals, and new nodes are laid over the range of that mixture, evenly in √x. So the grid
follows the state, and serves whether the data pin it down or say almost nothing about it.

Normals much narrower than the spaces between them would make the mixture a comb, and the likelihood
jagged, and an optimiser climbs the teeth. So those are widened, and the means are drawn together
to keep the mixture's variance (as in Liu and West, 2001). More nodes make that vanish.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erfc
from jaxtyping import Float

from atsmjax.numerics import loops

_REACH = 5.5  # of the grid, in standard deviations on either side
_NARROWEST = 0.6  # the least standard deviation of a normal, in spaces between neighbouring means
_TINY = 1e-280


class Normal(NamedTuple):
    mean: Any
    variance: Any

    def above_zero(self) -> Array:
        return erfc(-self.mean * lax.rsqrt(2 * self.variance)) / 2 + _TINY

    def tilted(self, linear: Any, quadratic: Any) -> tuple[Array, "Normal"]:
        """The density times exp(linear · x + quadratic · x²): its log-integral, and its law."""
        shrink, slope = 1 / (1 - 2 * quadratic * self.variance), linear + 2 * quadratic * self.mean
        variance = shrink * self.variance
        size = (linear + quadratic * self.mean) * self.mean + (
            slope**2 * variance + jnp.log(shrink)
        ) / 2
        return size, Normal(self.mean + slope * variance, variance)


class Chain(NamedTuple):
    """`step(row of data, x_(t−1))` gives log g_t and the law of x_t, for an array of states."""

    first: Normal  # of x_0, before it is confined to x_0 > 0
    data: Any  # arrays with one row for each later date
    step: Callable[[Any, Array], tuple[Array, Normal]]


class GridLaw(NamedTuple):
    terms: Float[Array, " dates-1"]  # log p(y_t | y_0..t−1)
    nodes: Float[Array, "dates nodes"]
    weights: Float[Array, "dates nodes"]


def _kernel(nodes: Array, laws: Normal) -> Array:
    """Up to a constant, the density of each law (columns) at each node (rows)."""
    scale = lax.rsqrt(laws.variance)
    return scale * jnp.exp(-0.5 * ((nodes[:, None] - laws.mean) * scale) ** 2)


def _laid_over(shares: Array, laws: Normal, n_nodes: int) -> tuple[Array, Array]:
    mean = shares @ laws.mean
    variance = shares @ (laws.variance + (laws.mean - mean) ** 2)
    centre = (mean**2 + variance) ** 0.25
    reach = _REACH * jnp.sqrt(variance) / (2 * centre)
    low = jax.nn.softplus(20 * (centre / reach - 1)) * reach / 20
    roots = low + (centre + reach - low) * (np.arange(n_nodes) + 0.5) / n_nodes
    weights = roots * (_kernel(roots**2, laws) @ shares) + _TINY**0.5
    return roots**2, weights / weights.sum()


def _widened(shares: Array, laws: Normal) -> Normal:
    least = (_NARROWEST * jnp.asarray(jnp.gradient(laws.mean))) ** 2
    variance = laws.variance * jnp.sqrt(jnp.sqrt(1 + (least / laws.variance) ** 4))
    diffs = laws.mean - shares @ laws.mean
    added = shares @ (variance - laws.variance) / (shares @ diffs**2 + _TINY**0.25)
    return Normal(laws.mean + diffs * (lax.rsqrt(1 + added + added**2) - 1), variance)


def _moved(chain: Chain, row: Any, nodes: Array, weights: Array) -> tuple[Array, Array, Normal]:
    """The log of the mean of g, the nodes' probabilities given g, and the law after each."""
    log_g, laws = chain.step(row, nodes)
    top = lax.stop_gradient(log_g.max())
    joint = weights * jnp.exp(log_g - top)
    shares = joint / joint.sum()
    return top + jnp.log(joint.sum()), shares, _widened(shares, laws)


def run_filter(chain: Chain, n_nodes: int) -> GridLaw:
    def advance(state: tuple[Array, Array], row: Any) -> tuple[tuple[Array, Array], tuple]:
        term, shares, laws = _moved(chain, row, *state)
        new = _laid_over(shares, laws, n_nodes)
        return new, (term + jnp.log(shares @ laws.above_zero()), *new)

    first = _laid_over(jnp.ones(1), jax.tree.map(jnp.atleast_1d, chain.first), n_nodes)
    step = jax.checkpoint(advance, prevent_cse=False)
    terms, *later = loops.scan(step, first, chain.data, unroll=loops.HEAVY)[1]
    return GridLaw(terms, *(jnp.vstack(pair) for pair in zip(first, later, strict=True)))


def _backward(chain: Chain, filtered: GridLaw) -> Float[Array, "dates-1 later earlier"]:
    """The probability of each node, given the next date's node and the data up to then."""

    def one(row: Any, nodes: Array, weights: Array, later: Array) -> Array:
        _, shares, laws = _moved(chain, row, nodes, weights)
        joint = _kernel(later, laws) * shares + _TINY
        return joint / joint.sum(1, keepdims=True)

    _, nodes, weights = filtered
    return jax.vmap(one)(chain.data, nodes[:-1], weights[:-1], nodes[1:])


def smooth(chain: Chain, filtered: GridLaw) -> Float[Array, "dates nodes"]:
    """The probabilities of the filter's nodes, given all the data."""
    last, kernels = filtered.weights[-1], _backward(chain, filtered)
    _, earlier = loops.scan(lambda later, one: (later @ one,) * 2, last, kernels, reverse=True)
    return jnp.vstack([earlier, last])


def sample_paths(
    key: Array, chain: Chain, filtered: GridLaw, draws: int
) -> Float[Array, "draws dates"]:
    """Whole paths through the nodes, given all the data."""

    def pick(later: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        chosen = jax.random.categorical(inputs[0], jnp.log(inputs[1][later]))
        return chosen, chosen

    keys = jax.random.split(key, len(filtered.nodes))
    last = jax.random.categorical(keys[-1], jnp.log(filtered.weights[-1]), shape=(draws,))
    earlier = loops.scan(pick, last, (keys[:-1], _backward(chain, filtered)), reverse=True)[1]
    return jnp.take_along_axis(filtered.nodes, jnp.vstack([earlier, last]), 1).T
