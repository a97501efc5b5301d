"""A model restated for yields alone, as in Aït-Sahalia and Kimmel (2010), equations 35 and 36."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from atsmjax.analysis import forecasts
from atsmjax.data.frames import by_maturity
from atsmjax.data.maturities import Maturities, list_maturities
from atsmjax.errors import ModelError
from atsmjax.models.contract.capabilities import unsupported
from atsmjax.models.defaults.expectations import AffineExpectations, expectations_of
from atsmjax.numerics.compiling import compiled
from atsmjax.results.core import Core
from atsmjax.results.tables.evaluation import pricing_errors

_SINGULAR = 1e9  # a condition number


class Autoregression(NamedTuple):
    """Given this period's yields y, in percent, the next have mean `intercept + slopes @ y`.

    Their covariance is `covariance` plus, for each maturity m, y[m] * `covariance_slopes.loc[m]`.
    """

    intercept: pd.Series
    slopes: pd.DataFrame
    covariance: pd.DataFrame
    covariance_slopes: pd.DataFrame


def _usual_maturities(fit: Core, size: int) -> tuple[float, ...]:
    """Those priced exactly, or else some spread over those fitted."""
    months = np.array(fit.maturities)
    exact = months[(pricing_errors(fit.original) == 0).all().to_numpy()]
    spread = months[np.linspace(len(months) - 1, 0, size).round().astype(int)[::-1]]
    return tuple((exact if len(exact) == size else spread).tolist())


def build(fit: Core, maturities: Maturities | None) -> Autoregression:
    model, size = fit.model, len(fit.model.state_names)
    linear = compiled(forecasts.linear, "maturities")
    if (
        not isinstance(expectations_of(model, fit.params), AffineExpectations)
        or fit.original.implied.n_factors < size
    ):
        reason = "That needs yields that are linear in the factors, and reveal them all."
        raise unsupported(model.name, "autoregressive form", reason)
    months = _usual_maturities(fit, size) if maturities is None else fit.months(maturities)
    if len(months) != size:
        raise ModelError(f"{model.name} has {size} factors, so name {size} maturities.")
    pieces = jax.device_get(linear(model, fit.params, months))
    (a, b), (mu, phi, cov, cov_slope) = pieces
    a, b = 100 * a, 100 * b
    if not np.linalg.cond(b / np.linalg.norm(b, axis=0)) < _SINGULAR:
        raise ModelError(
            f"The yields at {list_maturities(months)} months do not reveal the factors. Choose "
            "maturities that are further apart."
        )
    inverse = np.linalg.inv(b)
    slopes, by_yield = b @ phi @ inverse, np.tensordot(inverse.T, b @ cov_slope @ b.T, 1)
    labels = by_maturity([a], pd.Index([0]), months).columns
    pairs = pd.MultiIndex.from_product([labels, labels], names=["on", "maturity"])
    return Autoregression(
        by_maturity([a + b @ mu - slopes @ a], pd.Index(["intercept"]), months).iloc[0],
        by_maturity(slopes, labels, months),
        by_maturity(b @ cov @ b.T - np.tensordot(a, by_yield, 1), labels, months),
        by_maturity(by_yield.reshape(-1, size), pairs, months),
    )
