"""States, yields, expected short rates and volatility by date, in annualised decimals."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.models.contract import Measure, Model
from atsmjax.models.params import Params

_by_maturity = partial(jax.jit, static_argnames="maturities")


@jax.jit
def states(model: Model, params: Params, y: Any) -> Array:
    return model.states(params, y)


@_by_maturity
def yields(model: Model, params: Params, x: Any, maturities: tuple[float, ...]) -> Array:
    return model.yields(params, x, maturities)


@_by_maturity
def volatility(model: Model, params: Params, x: Any, maturities: tuple[float, ...]) -> Array:
    return jnp.sqrt(model.yield_variance(params, x, maturities))


@partial(jax.jit, static_argnames=("maturities", "measure"))
def average_short_rate(
    model: Model, params: Params, x: Any, maturities: tuple[float, ...], measure: Measure = "P"
) -> Array:
    """The expected short rate, averaged over the life of each bond."""
    periods = np.array(maturities) * model.periods_per_year / 12
    longest = int(np.ceil(periods.max() - 1e-9))
    weights = np.clip(periods - np.arange(longest)[:, None], 0, 1) / periods
    return model.expected_short_rates(params, x, longest, measure) @ weights
