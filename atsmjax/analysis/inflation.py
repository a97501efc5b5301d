"""The parts of nominal and real yields, by date, in annualised decimals.

nominal yield = expected real short rate + real term premium
                + expected inflation + inflation risk premium,
indexed yield = expected real short rate + real term premium + liquidity premium,
breakeven     = expected inflation + inflation risk premium − liquidity premium.
"""

from dataclasses import dataclass
from typing import TypeVar

import jax
import numpy as np
from jax import Array

from atsmjax.data.maturities import snap
from atsmjax.models.contract import Model, Months, Params, States
from atsmjax.models.contract.capabilities import RealCurve, require

# Those that mean nothing before indexed bonds have traded, if liquidity moves them.
TRADED = ("indexed_yield", "liquidity_premium", "breakeven")

F = TypeVar("F", Array, np.ndarray)


def parts(model: Model, params: Params, x: States, maturities: Months) -> dict[str, Array]:
    rates = require(model, RealCurve).real_rates(params, x, maturities)
    nominal = model.yields(params, x, maturities)
    return {
        "indexed_yield": rates.indexed,
        "breakeven": nominal - rates.indexed,
        "expected_inflation": rates.inflation,
        "inflation_risk_premium": nominal - rates.real - rates.inflation,
        "liquidity_premium": rates.indexed - rates.real,
        "expected_real_rate": rates.short,
        "real premium by expectations": rates.real - rates.short,
        "real premium by risk-neutral": rates.real - rates.neutral,
    }


def forward_ends(starts: Months, tenor: float) -> Months:
    return tuple(snap(start + tenor) for start in starts)


def forward(near: F, far: F, starts: Months, tenor: float) -> F:
    """From a rate at the start of each loan and at its end."""
    ends = np.array(forward_ends(starts, tenor))
    return (far * ends - near * np.array(starts)) / (ends - starts)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Part:
    """One of them, as a function like those of `curves`. With a `tenor` it is a forward rate."""

    name: str
    tenor: float | None = None

    def __call__(self, model: Model, params: Params, x: States, maturities: Months) -> Array:
        if self.tenor is None:
            return parts(model, params, x, maturities)[self.name]
        both = parts(model, params, x, maturities + forward_ends(maturities, self.tenor))[self.name]
        count = len(maturities)
        return forward(both[..., :count], both[..., count:], maturities, self.tenor)
