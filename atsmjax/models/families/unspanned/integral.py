"""Integrating the volatility out on a grid: the likelihood, and the law of h given the yields.

Each factor's grid runs from zero to far into the tail of its stationary law, and moves smoothly
with the parameters. The rows of the transition matrix are scaled to sum to one. Even a grid that
is too coarse is then a true Markov chain, whose errors an optimiser cannot turn into likelihood.

A grid with more nodes also reaches further, so comparing two grids tests both the range and the
spacing.
"""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from atsmjax.filters import quadrature
from atsmjax.filters.gamma_chains import on_grid
from atsmjax.filters.grid import GridChain
from atsmjax.models.families.unspanned.density import Shocks, coefficients
from atsmjax.models.parts.params import DiscreteParams

_MOST_POINTS = 24  # along each axis of a reported law of two factors


def _chains(params: DiscreteParams, nodes: int) -> list[GridChain]:
    chains = []
    for nu, phi in zip(params.nu, jnp.diag(params.phi_h), strict=True):
        reach = 2.2 * nodes**0.5  # at ν = 1, the stationary law has e^−reach beyond the grid
        chain = on_grid(nu, phi, nodes, (nu**0.5 + reach**0.5 - 1) ** 2 / (1 - phi))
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


def loglik_terms(params: DiscreteParams, shocks: Shocks, nodes: int) -> Float[Array, " dates"]:
    """The log-density of each shock given the earlier ones, less its `constant`."""
    chains = _chains(params, nodes)
    return quadrature.loglik_terms(chains, _log_observation(shocks, chains))


def distribution(
    params: DiscreteParams, shocks: Shocks, nodes: int, smoothed: bool
) -> tuple[Float[Array, "dates points H"], Float[Array, "dates points"]]:
    """Values of w and their probabilities, given the yields up to each date or all of them.

    The w of a date shows first in the next date's yields, so its law given the yields so far is
    the filter's prediction. With two factors, blocks of neighbouring nodes merge at their mean.
    """
    chains = _chains(params, nodes)
    log_observation = _log_observation(shocks, chains)
    padded = jnp.concatenate([log_observation, jnp.zeros_like(log_observation[:1])])
    smooth = quadrature.smooth(chains, padded)
    weights, first = smooth.smoothed, jnp.ones(())
    if not smoothed:
        weights = smooth.filtered[:-1]
        for chain in chains:
            weights = jnp.tensordot(weights, chain.transition, axes=(1, 0))
            first = first[..., None] * chain.initial
        weights = jnp.concatenate([first[None], weights])
    points, dates = _points(chains), len(weights)
    if len(chains) == 1:
        return jnp.broadcast_to(points, (dates, *points.shape)), weights

    width = -(-nodes // _MOST_POINTS)
    blocks = jnp.arange(nodes)[:, None] // width == jnp.arange(-(-nodes // width))

    def merged(values: Array) -> Array:
        return jnp.einsum("tij,ia,jb->tab", values, blocks, blocks).reshape(dates, -1)

    weights += 1e-200  # so that a block with no probability still has a mean
    totals = merged(weights)
    return jnp.stack([merged(weights * points[..., i]) / totals for i in range(2)], -1), totals
