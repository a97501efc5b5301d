"""Yields in the future under P, without measurement error, in annualised decimals."""

from typing import cast

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from atsmjax.models.contract import Loadings, Measure, Model, Moments, Months, Params, States
from atsmjax.models.contract.capabilities import LowerBound, RealCurve, require
from atsmjax.models.defaults.expectations import AffineExpectations, expectations_of


def expected(
    model: Model, params: Params, x: States, maturities: Months, periods: int
) -> Float[Array, "dates periods maturities"]:
    return expectations_of(model, params).expected(x, maturities, periods + 1)[:, 1:]


def _paths(
    model: Model,
    params: Params,
    key: Array,
    points: States,
    weights: Array,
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
    points: States,
    weights: Array,
    maturities: Months,
    periods: int,
    draws: int,
) -> Float[Array, "draws periods maturities"]:
    """Each path starts from one of the `points` for today's state, drawn by its weight."""
    paths = _paths(model, params, key, points, weights, periods, draws)[1]
    return model.yields(params, paths, maturities)


def real_scenarios(
    model: Model,
    params: Params,
    key: Array,
    points: States,
    weights: Array,
    maturities: Months,
    periods: int,
    draws: int,
) -> tuple[Float[Array, "periods maturities"], Float[Array, "draws periods maturities"]]:
    """The mean of indexed bonds' yields, and those along the very paths of `scenarios`."""
    loadings = require(model, RealCurve).real_loadings(params, maturities)
    mu, phi, _, _ = cast(AffineExpectations, expectations_of(model, params)).moments()
    means = jax.lax.scan(lambda x, _: (mu + phi @ x,) * 2, weights @ points, length=periods)[1]
    paths = _paths(model, params, key, points, weights, periods, draws)[1]
    return loadings.at(means), loadings.at(paths)


def lifted_off(
    model: Model,
    params: Params,
    key: Array,
    points: States,
    weights: Array,
    periods: int,
    sustained: int,
    draws: int,
    measure: Measure,
) -> Float[Array, " horizons"]:
    """By each horizon from 0, the chance that `sustained` periods above the bound have begun."""
    firsts, later = _paths(model, params, key, points, weights, periods + sustained, draws, measure)
    states = jnp.concatenate([firsts[:, None], later[:, :-1]], axis=1)
    above = require(model, LowerBound).above_bound(params, states)
    counts = jnp.pad(jnp.cumsum(above, axis=1), ((0, 0), (1, 0)))
    begins = counts[:, sustained:] - counts[:, :-sustained] == sustained
    return (jnp.cumsum(begins, axis=1) > 0).sum(0) / draws


def linear(model: Model, params: Params, maturities: Months) -> tuple[Loadings, Moments] | None:
    """The loadings and the P moments, if yields are linear in the state."""
    expected = expectations_of(model, params)
    return (
        (expected.loadings(maturities), expected.moments())
        if isinstance(expected, AffineExpectations)
        else None
    )
