"""Tables of the real curve and of the parts of a breakeven."""

import warnings

import numpy as np
import pandas as pd

from atsmjax.analysis import inflation
from atsmjax.analysis.inflation import Part
from atsmjax.data.frames import by_maturity
from atsmjax.data.maturities import Maturities, locate, parse_maturities, parse_maturity
from atsmjax.data.panel import YieldPanel, variables_of, with_series
from atsmjax.data.real import real_maturities
from atsmjax.data.variables import RealYield
from atsmjax.errors import ModelError, ReliabilityWarning
from atsmjax.models.contract import Months, choose, reporting_of
from atsmjax.models.contract.capabilities import RealCurve, require
from atsmjax.numerics import padding
from atsmjax.numerics.compiling import compiled
from atsmjax.results.core import Core

Tenor = str | float | None

_WIDEST = 0.25  # a part that is larger than this and than every yield is no extrapolation to use
# What the command writes, by the name of the file.
WRITTEN = {
    "breakeven": "breakeven",
    "expected_inflation": "expected_inflation",
    "inflation_risk_premium": "inflation_risk_premium",
    "liquidity_premium": "liquidity_premium",
    "expected_real_rate": "expected_real_rate",
    "real_term_premium": "real premium",
    "real_fitted": "indexed_yield",
}


def is_real(curve: str) -> bool:
    return choose("curve", curve, ("nominal", "real")) == "real"


def usual_months(fit: Core) -> Months:
    """The fitted nominal maturities, but for any that are too short for the data to say much."""
    shortest = require(fit.model, RealCurve).shortest_real
    return tuple(months for months in fit.maturities if months >= shortest) or (shortest,)


def months_of(fit: Core, name: str, maturities: Maturities | None) -> Months:
    usual = usual_months(fit)
    if maturities is not None:
        return parse_maturities(maturities)
    return (name == "indexed_yield" and real_maturities(fit.sample)) or usual


def part(fit: Core, name: str, tenor: Tenor = None, definition: str | None = None) -> Part:
    if name == "real premium":
        kinds = "expectations", "risk-neutral"
        name += f" by {choose('definition', definition or reporting_of(fit.model).premium, kinds)}"
    return Part(name, None if tenor is None else parse_maturity(tenor))


def observed(panel: YieldPanel) -> np.ndarray:
    """The real yields of a panel."""
    variables = variables_of(panel, RealYield)
    return with_series(panel, variables).series if variables else panel.yields[:, :0]


def parts(fit: Core, months: Months) -> dict[str, np.ndarray]:
    """Each set of maturities is a program to compile, so the usual ones stand in for subsets."""
    usual = tuple(sorted({*usual_months(fit), *real_maturities(fit.sample)}))
    computed = usual if set(months) <= set(usual) else months
    program = compiled(inflation.parts, "maturities")
    by_name = padding.by_date(lambda x: program(fit.model, fit.params, x, computed), fit.states)
    return {name: values[:, locate(months, computed)] for name, values in by_name.items()}


def untraded(fit: Core, name: str, days: np.ndarray) -> np.ndarray:
    """The dates before the first real yield, for a part that rests on the liquidity then."""
    traded = fit.sample.days[np.isfinite(observed(fit.sample)).any(1)]
    applies = name in inflation.TRADED and "liquidity" in fit.model.state_names
    return days < traded[0] if applies and len(traded) else np.zeros(len(days), bool)


def table(
    fit: Core,
    name: str,
    maturities: Maturities | None = None,
    tenor: Tenor = None,
    definition: str | None = None,
) -> pd.DataFrame:
    months, wanted = months_of(fit, name, maturities), part(fit, name, tenor, definition)
    values = parts(fit, months)[wanted.name]
    if wanted.tenor is not None:
        far = parts(fit, inflation.forward_ends(months, wanted.tenor))[wanted.name]
        values = inflation.forward(values, far, months, wanted.tenor)
    _judge(fit, months, wanted.tenor or 0, values)
    values[untraded(fit, name, fit.panel.days)] = np.nan
    return by_maturity(100 * values, fit.panel.dates, months)


def forward(
    fit: Core, name: str, maturities: Maturities | None, tenor: Tenor, definition: str | None = None
) -> pd.DataFrame:
    """With no `tenor`, for one period."""
    length = 12 / fit.model.periods_per_year if tenor is None else tenor
    return table(fit, name, maturities, length, definition)


def _judge(fit: Core, months: Months, tenor: float, values: np.ndarray) -> None:
    """The checks cover the usual maturities, so others are judged when they are asked for."""
    usual, starts = (*usual_months(fit), *real_maturities(fit.sample)), np.array(months)
    if not np.isfinite(values).any(0).all():
        raise ModelError(
            "The model's bond prices explode at these maturities. Ask for shorter ones."
        )
    short = require(fit.model, RealCurve).shortest_real
    wild = np.abs(values).max(0) > min(_WIDEST, fit.plausible.highest + fit.plausible.margin)
    if (starts < short).any():
        reason = f"nothing but the real yields, of {short:g} months and more, informs it"
    elif (wild := wild & (starts + tenor > max(usual))).any():
        reason = f"it reaches {np.abs(values[:, wild]).max():.1%} in size"
    else:
        return
    warnings.warn(
        f"Do not trust this table outside {min(usual):g} to {max(usual):g} months, where it is an "
        f"extrapolation: {reason}.",
        ReliabilityWarning,
        stacklevel=4,
    )


def pricing_errors(fit: Core) -> pd.DataFrame:
    require(fit.model, RealCurve)
    if not (months := real_maturities(fit.sample)):
        raise ModelError("This fit has no real yields, so no errors in them. Fit with `real`.")
    errors = observed(fit.panel) - parts(fit, months)["indexed_yield"]
    return by_maturity(1e4 * errors, fit.panel.dates, months)
