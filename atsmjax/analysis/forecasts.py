"""Yields in the future under P, without measurement error, in annualised decimals."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from atsmjax.models.contract.model import Measure, Model
from atsmjax.models.contract.params import Params


def expected(
    model: Model, params: Params, x: Any, maturities: tuple[float, ...], periods: int
) -> Float[Array, "dates periods maturities"]:
    return model.expected_yields(params, x, maturities, periods)


def _paths(
    model: Model,
    params: Params,
    key: Array,
    points: Any,
    weights: Any,
    periods: int,
    draws: int,
    measure: Measure = "P",
) -> tuple[Array, Array]:
    """Draws of today's state from the `points`, by their weights, and the path after each."""
    start_key, path_key = jax.random.split(key)
    firsts = points[jax.random.choice(start_key, len(points), (draws,), p=weights)]
    paths = jax.vmap(lambda key, x: model.simulate_states(params, key, x, periods, measure))
    return firsts, paths(jax.random.split(path_key, draws), firsts)


def scenarios(
    model: Model,
    params: Params,
    key: Array,
    points: Any,
    weights: Any,
    maturities: tuple[float, ...],
    periods: int,
    draws: int,
) -> Float[Array, "draws periods maturities"]:
    """Each path starts from one of the `points` for today's state, drawn by its weight."""
    paths = _paths(model, params, key, points, weights, periods, draws)[1]
    return model.yields(params, paths, maturities)


def lifted_off(
    model: Model,
    params: Params,
    key: Array,
    points: Any,
    weights: Any,
    periods: int,
    sustained: int,
    draws: int,
    measure: Measure,
) -> Float[Array, " horizons"]:
    """By each horizon from 0, the chance that `sustained` periods above the bound have begun."""
    firsts, later = _paths(model, params, key, points, weights, periods + sustained, draws, measure)
    above = model.above_bound(params, jnp.concatenate([firsts[:, None], later[:, :-1]], axis=1))
    counts = jnp.pad(jnp.cumsum(above, axis=1), ((0, 0), (1, 0)))
    begins = counts[:, sustained:] - counts[:, :-sustained] == sustained
    return (jnp.cumsum(begins, axis=1) > 0).sum(0) / draws


def panels(
    model: Model, params: Params, key: Array, first: Any, dates: int, draws: int
) -> Float[Array, "draws dates maturities"]:
    """The yields of many simulated samples."""
    samples = jax.vmap(lambda key: model.simulate_like(params, key, first, jnp.zeros((dates, 1))))
    return samples(jax.random.split(key, draws))[..., : len(model.maturities or ())]
