"""Tables by date of at-the-money volatilities, of their errors and of their risk premium."""

from collections.abc import Callable, Iterable
from itertools import product
from typing import TypeAlias

import numpy as np
import pandas as pd

from atsmjax.analysis.options import by_date
from atsmjax.data.maturities import Maturities, maturity_label, parse_maturities
from atsmjax.errors import ModelError, notice
from atsmjax.models.contract.capabilities import (
    UnspannedVolatility,
    as_capability,
    unsupported,
)
from atsmjax.models.defaults.swaptions import Quotes
from atsmjax.models.parts.observed.volatilities import Volatilities
from atsmjax.numerics import padding
from atsmjax.numerics.compiling import compiled
from atsmjax.results.core import Core
from atsmjax.results.markets import prices
from atsmjax.results.tables import delta_method, estimates
from atsmjax.results.tables.rates import Bands

Table: TypeAlias = pd.DataFrame | pd.Series

_NUDGE, _MATTERS = 1e-8, 0.01  # a relative change in a parameter, and the premium's elasticity


def _quotes(fit: Core, expiry: Maturities | None, tenor: Maturities | None) -> Quotes:
    if expiry is not None and tenor is not None:
        return tuple(product(parse_maturities(expiry), parse_maturities(tenor)))
    if expiry is None and tenor is None and (own := Volatilities.of(fit.model.measurement).quotes):
        return own
    raise ModelError(
        'Give the expiry of the option and the tenor of its swap, as in ("1y", "10y").'
    )


def _is_one(given: Maturities | None) -> bool:
    return "," not in given if isinstance(given, str) else not isinstance(given, Iterable | None)


def _table(fit: Core, values: np.ndarray, quotes: Quotes, *given: Maturities | None) -> Table:
    """In basis points. It is a series if one expiry and one tenor were given."""
    labels = [tuple(map(maturity_label, quote)) for quote in quotes]
    columns = pd.MultiIndex.from_tuples(labels, names=["expiry", "tenor"])
    table = pd.DataFrame(1e4 * values, index=fit.panel.dates, columns=columns)
    return table.iloc[:, 0] if given and all(map(_is_one, given)) else table


def _by_date(fit: Core, compute: Callable, quotes: Quotes) -> np.ndarray:
    program = compiled(compute, "maturities", hot=len(quotes) > 10)
    values = padding.by_date(lambda x: program(fit.model, fit.params, x, quotes), fit.states)
    if (broken := ~np.isfinite(values).any(0)).any():
        raise prices.explodes(
            fit, "the swaption of {:g} by {:g} months".format(*quotes[broken.argmax()])
        )
    return values


def implied(
    fit: Core, expiry: Maturities | None, tenor: Maturities | None, paths: int, seed: int
) -> Table:
    quotes, pricer = _quotes(fit, expiry, tenor), prices.pricer_of(fit, True, paths, seed)
    if pricer.simulates:
        batches = np.asarray(by_date.simulated(pricer, fit.states, quotes))
        values, error = batches.mean(1), batches.std(1).max() / np.sqrt(batches.shape[1] - 1)
        notice(
            f"These volatilities are simulated, with a standard error of up to {1e4 * error:.2g} "
            "bp. It falls with the square root of `paths`."
        )
    else:
        values, error = _by_date(fit, by_date.implied, quotes), 0.0
    prices.warn_if_wild(fit, values, 3)
    table = _table(fit, values, quotes, expiry, tenor)
    table.attrs["error"] = 1e4 * float(error)
    return table


def errors(fit: Core) -> pd.DataFrame:
    """Quoted less fitted."""
    if not (block := Volatilities.of(fit.model.measurement)).quotes:
        raise ModelError("This fit observes no options. Fit with `volatilities`.")
    misses = block.read(fit.panel) - _by_date(fit, by_date.implied, block.quotes)
    return _table(fit, misses, block.quotes)


def _require_premium(fit: Core) -> None:
    model, reason = fit.model, ""
    if not getattr(model, "n_vol", None):
        reason = "It has no volatility factor."
    elif (unspanned := as_capability(model, UnspannedVolatility)) and unspanned.unpriced:
        reason = "Yields do not show how its volatility is priced. Fit with `volatilities`."
    if reason:
        raise unsupported(model.name, "volatility risk premium", reason)


def premium(fit: Core, expiry: Maturities | None, tenor: Maturities | None) -> Table:
    _require_premium(fit)
    quotes = _quotes(fit, expiry, tenor)
    return _table(fit, _by_date(fit, by_date.risk_premium, quotes), quotes, expiry, tenor)


def _remark_on_bounds(fit: Core, quotes: Quotes) -> None:
    program, flat = compiled(by_date.risk_premium, "maturities"), fit.params.flat()

    def last(step: np.ndarray) -> np.ndarray:
        moved = fit.params.unflat(flat * (1 + step) + step * (flat == 0))
        return padding.by_date(lambda x: program(fit.model, moved, x, quotes), fit.states)[-1]

    labels, centre = np.array(fit.params.labels()), last(0 * flat)
    least = _NUDGE * _MATTERS * np.abs(centre)
    held = [
        label
        for label in estimates.noted(fit, "at bound")
        if (np.abs(last(_NUDGE * (labels == label)) - centre) > least).any()
    ]
    if held:
        notice(
            f"The premium depends on {', '.join(held)}, which the band holds at a bound. So the "
            "band is too narrow."
        )


def premium_bands(
    fit: Core, expiry: Maturities | None, tenor: Maturities | None, level: float
) -> Bands:
    centre, quotes = premium(fit, expiry, tenor), _quotes(fit, expiry, tenor)
    _remark_on_bounds(fit, quotes)
    errors = delta_method.errors_alone(fit)
    variance = delta_method.variance(fit, errors, quotes, compute=by_date.risk_premium)  # type: ignore[arg-type]
    half = _table(fit, delta_method.half_width(variance, level) / 100, quotes, expiry, tenor)
    return Bands(centre - half, centre + half)
