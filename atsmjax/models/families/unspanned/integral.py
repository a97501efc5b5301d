"""Integrating the volatility out on a grid: the likelihood, and the law of h given the yields.

Each factor's grid runs from zero to far into the tail of its stationary law, and moves smoothly
with the parameters. The rows of the transition matrix are scaled to sum to one. Even a grid that
is too coarse is then a true Markov chain, whose errors an optimiser cannot turn into likelihood.

A grid with more nodes also reaches further, so comparing two grids tests both the range and the
spacing.

Quotes of options are widened to what the grid resolves, and an optimiser could turn that error into
likelihood, by raising φ to spread the nodes. So with them the range stops growing as φ nears 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from atsmjax.filters import quadrature
from atsmjax.filters.gamma_chains import on_grid
from atsmjax.filters.grid import GridChain, widened
from atsmjax.models.families.unspanned.density import Shocks, coefficients
from atsmjax.models.parts.params import DiscreteParams

_MOST_POINTS = 24  # along each axis of a reported law of two factors
_TINY = 1e-280


class Blocks(NamedTuple):
    terms: Callable[[Float[Array, " H"]], Float[Array, " dates"]]  # their log-density, from w
    # If they may show w more precisely than the grid does: the least 1 − φ that sets its range.
    least_decay: float


def _chains(params: DiscreteParams, nodes: int, blocks: Blocks | None) -> list[GridChain]:
    chains = []
    for nu, phi in zip(params.nu, jnp.diag(params.phi_h), strict=True):
        reach = 2.2 * nodes**0.5  # at ν = 1, the stationary law has e^−reach beyond the grid
        decay = 1 - phi
        if blocks is not None and blocks.least_decay:
            decay = (decay**4 + blocks.least_decay**4) ** 0.25
        chain = on_grid(nu, phi, nodes, (nu**0.5 + reach**0.5 - 1) ** 2 / decay)
        chains.append(
            chain._replace(
                initial=chain.initial / chain.initial.sum(),
                transition=chain.transition / chain.transition.sum(1, keepdims=True),
            )
        )
    return chains


def _points(chains: list[GridChain]) -> Float[Array, "*nodes H"]:
    return jnp.stack(jnp.meshgrid(*(chain.nodes for chain in chains), indexing="ij"), -1)


def _log_observation(shocks: Shocks, chains: list[GridChain]) -> Float[Array, "dates *nodes"]:
    return jnp.tensordot(
        shocks.features, jnp.stack(coefficients(shocks.overlap, _points(chains))), 1
    )


def _with_blocks(
    shocks: Shocks, chains: list[GridChain], blocks: Blocks | None
) -> tuple[Array, Array]:
    """The log-density of all that a date's w is seen through, and of the blocks alone.

    The last date has no shock after it.
    """
    later = _log_observation(shocks, chains)
    later, points = jnp.concatenate([later, jnp.zeros_like(later[:1])]), _points(chains)
    if blocks is None:
        return later, jnp.zeros_like(later)
    own = jax.vmap(blocks.terms, out_axes=1)(points.reshape(-1, len(chains))).reshape(later.shape)
    own = widened(own) if blocks.least_decay and len(chains) == 1 else own
    return later + own, own


def _predicted(chains: list[GridChain], filtered: Array) -> Float[Array, "dates *nodes"]:
    weights, first = filtered[:-1], jnp.ones(())
    for chain in chains:
        weights = jnp.tensordot(weights, chain.transition, axes=(1, 0))
        first = first[..., None] * chain.initial
    return jnp.concatenate([first[None], weights])


def _given(predicted: Array, log_density: Array) -> tuple[Float[Array, " dates"], Array]:
    """The log-density of some observations by date, and the probabilities given them."""
    joint, axes = jnp.log(predicted + _TINY) + log_density, tuple(range(1, predicted.ndim))
    total = jax.nn.logsumexp(joint, axes, keepdims=True)
    return total.ravel(), jnp.exp(joint - total)


def loglik_terms(
    params: DiscreteParams, shocks: Shocks, nodes: int, blocks: Blocks | None = None
) -> Float[Array, " dates"]:
    """The log-density of each shock given the earlier ones, less its `constant`.

    A date's blocks come after its shock, so they move from the filter's term to the one before.
    """
    chains = _chains(params, nodes, blocks)
    if blocks is None:
        return quadrature.loglik_terms(chains, _log_observation(shocks, chains))
    both, own = _with_blocks(shocks, chains, blocks)
    terms, filtered = quadrature.run_filter(chains, both)
    return terms[:-1] + jnp.diff(_given(_predicted(chains, filtered), own)[0])


def distribution(
    params: DiscreteParams, shocks: Shocks, nodes: int, blocks: Blocks | None, smoothed: bool
) -> tuple[Float[Array, "dates points H"], Float[Array, "dates points"]]:
    """Values of w and their probabilities, given the yields up to each date or all of them.

    The w of a date shows first in the next date's yields, so its law given the yields so far is
    the filter's prediction. With two factors, groups of neighbouring nodes merge at their mean.
    """
    chains = _chains(params, nodes, blocks)
    both, own = _with_blocks(shocks, chains, blocks)
    smooth = quadrature.smooth(chains, both)
    weights = smooth.smoothed if smoothed else _predicted(chains, smooth.filtered)
    if blocks is not None and not smoothed:
        weights = _given(weights, own)[1]
    points, dates = _points(chains), len(weights)
    if len(chains) == 1:
        return jnp.broadcast_to(points, (dates, *points.shape)), weights

    width = -(-nodes // _MOST_POINTS)
    groups = jnp.arange(nodes)[:, None] // width == jnp.arange(-(-nodes // width))

    def merged(values: Array) -> Array:
        return jnp.einsum("tij,ia,jb->tab", values, groups, groups).reshape(dates, -1)

    weights += 1e-200  # so that a block with no probability still has a mean
    totals = merged(weights)
    return jnp.stack([merged(weights * points[..., i]) / totals for i in range(2)], -1), totals
