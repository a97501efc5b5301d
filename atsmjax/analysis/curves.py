"""Yields, expected short rates and volatility by date, in annualised decimals."""

from collections import OrderedDict
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.filters.quantiles import weighted_quantile
from atsmjax.models.contract import Measure, Model, Months, Params, States, plan
from atsmjax.models.contract.capabilities import Indicators, RiskNeutral, require
from atsmjax.models.defaults.expectations import ExactMoments, OwnExpectations, expectations_of


def simulated(model: Model) -> bool:
    """Whether the model leaves its expectations to simulation."""
    return not isinstance(model, OwnExpectations | ExactMoments)


def slow(model: Model) -> bool:
    """Whether its expectations take long enough to be worth optimised code."""
    return plan(model).expensive or simulated(model)


def yields(model: Model, params: Params, x: States, maturities: Months) -> Array:
    return model.yields(params, x, maturities)


def volatility(model: Model, params: Params, x: States, maturities: Months) -> Array:
    return jnp.sqrt(expectations_of(model, params).variance(x, maturities))


def volatility_quantiles(
    model: Model,
    params: Params,
    points: States,
    weights: Array,
    levels: Array,
    maturities: Months,
) -> Array:
    """(levels, dates, maturities), over the distribution of each date's state."""
    sizes = volatility(model, params, points, maturities).swapaxes(1, 2)
    return jnp.moveaxis(weighted_quantile(sizes, weights[:, None], levels), -1, 0)


def sensitivities(model: Model, params: Params, x: States, maturities: Months) -> Array:
    """(states, maturities): the derivative of each yield at the one state `x`."""
    return jax.jacfwd(lambda x: model.yields(params, x, maturities))(x).T


def excess_returns(
    model: Model, params: Params, x: States, maturities: Months, periods: int
) -> Array:
    """The expected log return over `periods`, less the yield of a bond that then matures."""
    held, months = periods * 12 / model.periods_per_year, np.array(maturities)
    now = model.yields(params, x, (held, *maturities))
    later = expectations_of(model, params).expected(
        x, tuple((months - held).tolist()), periods + 1
    )[:, -1]
    return (now[:, 1:] * months - later * (months - held)) / held - now[:, :1]


def average_short_rate(
    model: Model, params: Params, x: States, maturities: Months, measure: Measure = "P"
) -> Array:
    return expectations_of(model, params).average_rates(x, maturities, measure)


def over_expectations(model: Model, params: Params, x: States, maturities: Months) -> Array:
    return model.yields(params, x, maturities) - average_short_rate(model, params, x, maturities)


def over_risk_neutral(model: Model, params: Params, x: States, maturities: Months) -> Array:
    neutral = require(model, RiskNeutral).risk_neutral_yields(params, x, maturities)
    return model.yields(params, x, maturities) - neutral


PREMIA = {"expectations": over_expectations, "risk-neutral": over_risk_neutral}


def indicators(model: Model, params: Params, points: States, weights: Array, levels: Array) -> Any:
    """By name, the (1 + levels, dates) mean and quantiles, over each date's state."""
    # Compiling would sort a plain dict.
    series = OrderedDict(require(model, Indicators).indicators(params, points))
    return jax.tree.map(
        lambda v: jnp.vstack([(weights * v).sum(1), weighted_quantile(v, weights, levels).T]),
        series,
    )
