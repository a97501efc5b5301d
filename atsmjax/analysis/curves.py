"""Yields, expected short rates and volatility by date, in annualised decimals."""

from collections import OrderedDict
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.filters.quantiles import weighted_quantile
from atsmjax.models.contract.model import Measure, Model
from atsmjax.models.contract.params import Params


def yields(model: Model, params: Params, x: Any, maturities: tuple[float, ...]) -> Array:
    return model.yields(params, x, maturities)


def volatility(model: Model, params: Params, x: Any, maturities: tuple[float, ...]) -> Array:
    return jnp.sqrt(model.yield_variance(params, x, maturities))


def volatility_quantiles(
    model: Model,
    params: Params,
    points: Any,
    weights: Any,
    levels: Any,
    maturities: tuple[float, ...],
) -> Array:
    """(levels, dates, maturities), over the distribution of each date's state."""
    sizes = volatility(model, params, points, maturities).swapaxes(1, 2)
    return jnp.moveaxis(weighted_quantile(sizes, weights[:, None], levels), -1, 0)


def sensitivities(model: Model, params: Params, x: Any, maturities: tuple[float, ...]) -> Array:
    """(states, maturities): the derivative of each yield at the one state `x`."""
    return jax.jacfwd(lambda x: model.yields(params, x, maturities))(x).T


def excess_returns(
    model: Model, params: Params, x: Any, maturities: tuple[float, ...], periods: int
) -> Array:
    """The expected log return over `periods`, less the yield of a bond that then matures."""
    held, months = periods * 12 / model.periods_per_year, np.array(maturities)
    now = model.yields(params, x, (held, *maturities))
    later = model.expected_yields(params, x, tuple((months - held).tolist()), periods)[:, -1]
    return (now[:, 1:] * months - later * (months - held)) / held - now[:, :1]


def average_short_rate(
    model: Model, params: Params, x: Any, maturities: tuple[float, ...], measure: Measure = "P"
) -> Array:
    return model.average_short_rates(params, x, maturities, measure)


def over_expectations(model: Model, params: Params, x: Any, maturities: tuple[float, ...]) -> Array:
    return model.yields(params, x, maturities) - average_short_rate(model, params, x, maturities)


def over_risk_neutral(model: Model, params: Params, x: Any, maturities: tuple[float, ...]) -> Array:
    return model.yields(params, x, maturities) - model.risk_neutral_yields(params, x, maturities)


PREMIA = {"expectations": over_expectations, "risk-neutral": over_risk_neutral}


def indicators(model: Model, params: Params, points: Any, weights: Any, levels: Any) -> Any:
    """By name, the (1 + levels, dates) mean and quantiles, over each date's state."""
    found = OrderedDict(model.indicators(params, points))  # compiling would sort a plain dict
    return jax.tree.map(
        lambda v: jnp.vstack([(weights * v).sum(1), weighted_quantile(v, weights, levels).T]), found
    )
