"""Yields in the future under P, without measurement error, in annualised decimals."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from atsmjax.models.contract import Model
from atsmjax.models.params import Params


def expected(
    model: Model, params: Params, x: Any, maturities: tuple[float, ...], periods: int
) -> Float[Array, "dates periods maturities"]:
    return model.expected_yields(params, x, maturities, periods)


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
    start_key, path_key = jax.random.split(key)
    firsts = points[jax.random.choice(start_key, len(points), (draws,), p=weights)]
    paths = jax.vmap(lambda key, first: model.simulate_states(params, key, first, periods))(
        jax.random.split(path_key, draws), firsts
    )
    return model.yields(params, paths, maturities)


def simulated_sample(
    model: Model, params: Params, key: Array, first: Any, dates: int
) -> Float[Array, "dates series"]:
    """A sample as it would be observed, with measurement error, from the state `first`."""
    state_key, error_key = jax.random.split(key)
    later = model.simulate_states(params, state_key, first, dates - 1)
    return model.simulate_yields(params, error_key, jnp.concatenate([first[None], later]))


def panels(
    model: Model, params: Params, key: Array, first: Any, dates: int, draws: int
) -> Float[Array, "draws dates maturities"]:
    """The yields of many simulated samples."""
    samples = jax.vmap(lambda key: simulated_sample(model, params, key, first, dates))
    return samples(jax.random.split(key, draws))[..., : len(model.maturities or ())]
