"""Yields, expected short rates and volatility by date, in annualised decimals."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.models.contract import Measure, Model
from atsmjax.models.params import Params


def yields(model: Model, params: Params, x: Any, maturities: tuple[float, ...]) -> Array:
    return model.yields(params, x, maturities)


def volatility(model: Model, params: Params, x: Any, maturities: tuple[float, ...]) -> Array:
    return jnp.sqrt(model.yield_variance(params, x, maturities))


def average_short_rate(
    model: Model, params: Params, x: Any, maturities: tuple[float, ...], measure: Measure = "P"
) -> Array:
    """The expected short rate, averaged over the life of each bond."""
    periods = np.array(maturities) * model.periods_per_year / 12
    longest = int(np.ceil(periods.max() - 1e-9))
    weights = np.clip(periods - np.arange(longest)[:, None], 0, 1) / periods
    return model.expected_short_rates(params, x, longest, measure) @ weights
