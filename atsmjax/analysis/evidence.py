"""What a fit implies, beside what the data alone would suggest. Rates are annualised decimals."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.analysis import curves
from atsmjax.data.coverage import filled
from atsmjax.models.contract import Model, Params, reporting_of
from atsmjax.models.contract.capabilities import RiskNeutral, require
from atsmjax.models.contract.periods import averaging
from atsmjax.models.defaults.expectations import expectations_of
from atsmjax.numerics import padding
from atsmjax.numerics.compiling import compiled

_SHORTEST_HORIZON = 24  # months; the report forecasts this far, whatever the maturities
_LEAST_MARGIN = 0.05  # by which an expected rate may leave the range of the yields
_PREMIA = 0.08, 0.15  # the least limit on a premium's size, and the most up to ten years
TEN_YEARS = 120  # months
_INVISIBLE = 1e-9  # a factor with this share of the largest effect on yields does not price them


class Implied(NamedTuple):
    """Tables by date, at the fitted maturities but for `yields`."""

    yields: Any  # at the maturities asked for
    expected: Any  # the average expected short rate
    premium: Any
    volatility: Any
    spread: Any  # by horizon: the standard deviation, across dates, of the expected short rate
    slopes: Any  # (states, maturities): of the yields, on average

    @property
    def n_factors(self) -> int:
        """How many factors price the yields."""
        sizes = np.linalg.norm(slopes := np.nan_to_num(self.slopes, posinf=0, neginf=0), axis=1)
        used = sizes > _INVISIBLE * sizes.max()
        return max(np.linalg.matrix_rank(slopes[used] / sizes[used, None]), 1) if used.any() else 1


def _implied(
    model: Model, params: Params, x: Array, dates: Array, maturities: tuple[float, ...]
) -> Implied:
    """Only the first `dates` rows of `x` are real."""
    real = jnp.arange(len(x))[:, None] < dates
    fitted = model.measurement.months
    periods = len(averaging((*fitted, _SHORTEST_HORIZON), model.periods_per_year))
    path = expectations_of(model, params).short_rates(x, periods)
    expected = expectations_of(model, params).average_rates(x, fitted)
    own, slopes = jax.linearize(lambda x: model.yields(params, x, fitted), x)
    # A bond whose price explodes spoils all those priced with it, so longer ones go apart.
    near = tuple(m for m in maturities if m not in fitted and m <= max(fitted[-1], TEN_YEARS))
    far = tuple(m for m in maturities if m not in fitted + near)
    others = [model.yields(params, x, months) for months in (near, far) if months]
    neutral = expected
    if reporting_of(model).premium == "risk-neutral":
        neutral = require(model, RiskNeutral).risk_neutral_yields(params, x, fitted)
    return Implied(
        jnp.hstack([own, *others])[:, np.argsort(fitted + near + far)],
        expected,
        own - neutral,
        curves.volatility(model, params, x, fitted),
        path.std(0, where=real),
        jax.vmap(lambda unit: slopes(0 * x + unit).mean(0, where=real))(np.eye(x.shape[1])),
    )


def implied(model: Model, params: Params, x: np.ndarray, maturities: tuple[float, ...]) -> Implied:
    """`maturities` include those fitted."""
    program = compiled(_implied, "maturities", hot=curves.slow(model))
    arrays = jax.device_get(program(model, params, x[padding.rows(len(x))], len(x), maturities))
    return Implied(*(table[: len(x)] for table in arrays[:4]), *arrays[4:])


def root_mean_square(values: np.ndarray) -> np.ndarray:
    """Of each column, over the cells that are not NaN; 0 if there are none."""
    with np.errstate(over="ignore"):
        return np.sqrt(np.nansum(values**2, 0) / np.maximum((~np.isnan(values)).sum(0), 1))


def component_errors(y: np.ndarray, maturities: tuple[float, ...], count: int) -> np.ndarray:
    """What the first `count` principal components leave of each yield; NaN where it is missing."""
    centred = (whole := filled(y, maturities)) - whole.mean(0)
    axes = np.linalg.eigh(centred.T @ centred)[1][:, -count:]
    errors = centred - centred @ axes @ axes.T
    known = np.column_stack([np.ones(len(y)), centred @ axes])
    for column in np.flatnonzero(np.isnan(y).any(0)):
        seen = ~np.isnan(y[:, column])
        errors[:, column] = y[:, column] - known @ np.linalg.lstsq(known[seen], y[seen, column])[0]
    return errors


def surprises(x: np.ndarray, yields: np.ndarray) -> np.ndarray:
    """What a regression on the state leaves of the next period's yields."""
    known = np.column_stack([np.ones(len(x) - 1), x[:-1] / np.maximum(x.std(0), 1e-300)])
    return yields[1:] - known @ np.linalg.lstsq(known, yields[1:], rcond=1e-8)[0]


class Plausible(NamedTuple):
    """The range of the yields, and how far from it a model's results can be believed."""

    lowest: float
    highest: float

    @classmethod
    def of(cls, *tables: np.ndarray) -> "Plausible":
        values = np.concatenate([table.ravel() for table in tables])
        return cls(float(np.nanmin(values)), float(np.nanmax(values)))

    @property
    def margin(self) -> float:
        return max(_LEAST_MARGIN, (self.highest - self.lowest) / 2)

    def premium(self, maturities: tuple[float, ...]) -> np.ndarray:
        """The largest size of a premium at each."""
        most = np.where(np.array(maturities) > TEN_YEARS, np.inf, _PREMIA[1])
        return np.clip(self.highest - self.lowest, _PREMIA[0], most)

    def beyond(self, rates: np.ndarray) -> np.ndarray:
        """How far each rate lies outside the range."""
        return np.maximum(np.maximum(rates - self.highest, self.lowest - rates), 0.0)
