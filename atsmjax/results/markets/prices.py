"""The table of prices, volatilities and sensitivities."""

import warnings
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from atsmjax.analysis.options import bachelier, valuation
from atsmjax.analysis.options.valuation import Pricer, by_instrument
from atsmjax.data.instruments.flows import CashFlows, Instruments
from atsmjax.data.maturities import Maturities, abbreviated, parse_maturities
from atsmjax.errors import ModelError, ReliabilityWarning, notice
from atsmjax.models.contract.capabilities import (
    PricingMeasure,
    UnspannedVolatility,
    as_capability,
    require,
)
from atsmjax.numerics.compiling import compiled
from atsmjax.results import arguments
from atsmjax.results.core import Core
from atsmjax.results.markets.today import Today

KEY_RATES = "1y,2y,5y,10y,30y"
_BP = 1e-4
_WILD = 3  # times the largest volatility that any yield has had for a year, or 100 bp


class Priced(NamedTuple):
    """Per unit of notional."""

    discounts: np.ndarray  # by payment
    values: np.ndarray
    chances: np.ndarray
    prices: np.ndarray  # by instrument
    errors: np.ndarray
    volatility: np.ndarray


def require_pricing(fit: Core) -> None:
    require(fit.model, PricingMeasure)
    if (unspanned := as_capability(fit.model, UnspannedVolatility)) and unspanned.unpriced:
        notice(
            f"Yields do not show how the volatility of {fit.model.name} is priced, so it is taken "
            "to carry no premium. Fit with `volatilities` to estimate one."
        )


def pricer_of(fit: Core, options: bool, paths: int = valuation.PATHS, seed: int = 0) -> Pricer:
    """Bonds alone need only the curve."""
    if options:
        require_pricing(fit)
    paths = arguments.count("paths", paths, 1000, 50)
    return Pricer(fit.model, fit.params, paths=paths, seed=arguments.whole_number("seed", seed, 0))


def explodes(fit: Core, what: object) -> ModelError:
    return ModelError(
        f"The bond prices of {fit.model.name} explode within the life of {what}, so it has no "
        "price. Use shorter options, or a fit whose Q roots are below 1."
    )


def warn_if_wild(fit: Core, volatility: np.ndarray, stacklevel: int) -> None:
    """`volatility` is in decimals a year."""
    changes = pd.DataFrame(np.diff(fit.sample.yields, axis=0) ** 2)
    per_year = fit.model.periods_per_year
    seen = np.sqrt(per_year * changes.rolling(max(per_year, 4), min_periods=1).mean().max().max())
    if (largest := np.fmax.reduce(volatility, None, initial=0.0)) > _WILD * max(seen, 0.01):
        warnings.warn(
            f"Do not trust these prices: a normal volatility is {largest / _BP:,.0f} bp, and no "
            f"yield has had over {seen / _BP:.0f} for a year. The Q dynamics are explosive beyond "
            "the maturities fitted. Fit longer yields, or another model.",
            ReliabilityWarning,
            stacklevel=stacklevel + 1,
        )


def priced(fit: Core, today: Today, flows: CashFlows, names: pd.Index, pricer: Pricer) -> Priced:
    today.remark_on_reach(flows.years.max())
    discounts = np.exp(today.log_discount(flows.years))
    values = valuation.amounts(flows, discounts) * discounts
    chances = pricer.chances(flows, fit.states[today.row], values)
    batches = by_instrument(flows, values * chances)
    if (broken := ~np.isfinite(batches).all(0)).any():
        raise explodes(fit, f"the instrument {names[broken][0]!r}")
    prices, errors = batches.mean(0), batches.std(0) / np.sqrt(max(len(batches) - 1, 1))
    prices = np.where(np.bincount(flows.instrument, flows.expiry) > 0, prices.clip(0), prices)
    volatility = bachelier.volatilities(flows, values, discounts, prices)
    warn_if_wild(fit, volatility, 4)
    return Priced(discounts, values, chances.mean(0), prices, errors, volatility)


def table(
    fit: Core, today: Today, instruments: Instruments, key_rates: Maturities, pricer: Pricer
) -> pd.DataFrame:
    flows, notional, keys = (
        instruments.flows,
        instruments.notional,
        sorted(parse_maturities(key_rates)),
    )
    own = priced(fit, today, flows, instruments.names, pricer)
    shifts = np.column_stack([np.interp(12 * flows.years, keys, one) for one in np.eye(len(keys))])
    by_key, vega = jax.device_get(
        compiled(bachelier.sensitivities)(
            flows, own.values, own.discounts, own.chances, shifts, own.volatility
        )
    )
    optional = np.bincount(flows.instrument, flows.expiry) > 0
    forward = np.where(optional, valuation.forward_strikes(flows, own.discounts), np.nan)
    columns = {
        "type": instruments.kinds,
        "price": notional * own.prices,
        "clean_price": notional * (own.prices - instruments.accrued),
        "price_error": np.abs(notional) * own.errors,
        "strike": 100 * np.where(np.isnan(flows.strike) | ~optional, forward, flows.strike),
        "forward": 100 * forward,
        "normal_vol": own.volatility / _BP,
        "dv01": -_BP * notional * by_key.sum(1),
        "vega": _BP * notional * np.nan_to_num(vega),
    }
    durations = -by_key.T / np.where(own.prices > bachelier.LEAST_TIME_VALUE, own.prices, np.nan)
    columns |= {
        f"duration_{abbreviated(key)}": row + 0.0 for key, row in zip(keys, durations, strict=True)
    }
    return pd.DataFrame(columns, index=instruments.names)
