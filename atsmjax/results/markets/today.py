"""The day on which things are priced: its state, and the curve that they are to match."""

from typing import Any, NamedTuple, Self

import numpy as np

from atsmjax.analysis.options.valuation import model_discounts
from atsmjax.analysis.scenarios.generator import LogDiscount
from atsmjax.data.discount import extended, read_curve
from atsmjax.data.maturities import abbreviated, list_maturities, locate
from atsmjax.data.real import real_maturities
from atsmjax.data.window import DateLike, iso, within
from atsmjax.errors import DataError, ModelError, notice
from atsmjax.models.contract.capabilities import RealCurve, require
from atsmjax.numerics.compiling import compiled
from atsmjax.results import real_curve
from atsmjax.results.core import Core

_FAR = 0.01  # a given curve's distance from the day's yields, at which it is remarked on
_REAL_KNOTS = (1.0, 3.0, 6.0, 12.0, 24.0, 36.0, 60.0, 84.0, 120.0)


def row_of(fit: Core, date: DateLike | None) -> int:
    """The last date within a day, a month or a year."""
    days = fit.panel.days
    try:
        return len(days) - 1 if date is None else int(np.flatnonzero(within(days, date, date))[-1])
    except DataError as error:
        if "No dates" not in str(error):
            raise
        raise DataError(
            f"The fit has no yields on {date}: its {fit.panel.frequency} dates run from "
            f"{iso(days[0])} to {iso(days[-1])}. Give one of those, or its month; or `update` it."
        ) from None


def _observed(fit: Core, row: int) -> tuple[np.ndarray, np.ndarray]:
    """Years and yields. The model stands in for any fitted maturity that is missing."""
    months, yields = np.array(fit.observed.maturities), np.array(fit.observed.yields[row])
    if (missing := np.isnan(yields) & np.isin(months, fit.maturities)).any():
        yields[missing] = fit.implied.yields[row, missing]
        notice(
            f"On {iso(fit.panel.days[row])} the yields at {list_maturities(months[missing])} "
            "months are missing, so the curve takes the model's."
        )
    return months[~np.isnan(yields)] / 12, yields[~np.isnan(yields)]


def _by_model(fit: Core, row: int) -> LogDiscount:
    def log_discount(years: np.ndarray) -> np.ndarray:
        distinct, places = np.unique(np.round(years, 9), return_inverse=True)
        arguments = fit.model, fit.params, fit.states[row], tuple(distinct.tolist())
        logs = np.asarray(compiled(model_discounts, "years")(*arguments))
        if not np.isfinite(logs).all():
            raise ModelError(
                f"The model's bond prices explode within {distinct[-1]:g} years. Leave out `curve`."
            )
        return logs[places].reshape(np.shape(years))

    return log_discount


class Today(NamedTuple):
    row: int
    day: int
    log_discount: LogDiscount
    reach: float  # in years: beyond it the forward rate is held flat

    @classmethod
    def of(
        cls, fit: Core, date: DateLike | None, curve: Any, ultimate: Any, alpha: float | None
    ) -> Self:
        day = int(fit.panel.days[row := row_of(fit, date)])
        word = curve if isinstance(curve, str) else None
        if word == "model":
            if ultimate is not None or alpha is not None:
                raise ModelError(
                    "The model's own curve has no last maturity. Leave out `ultimate`."
                )
            return cls(row, day, _by_model(fit, row), np.inf)
        if word == "real":
            raise ModelError(
                'Prices are nominal. `curve` is "observed", "model" or a curve of yours.'
            )
        years, yields = _observed(fit, row)
        if curve is None or word in ("observed", "nominal"):
            matched = extended(years, yields, ultimate, alpha)
        else:
            matched = read_curve(curve, day, ultimate, alpha)
            gaps = np.abs(matched.log_discount(years) / years + yields)
            if gaps.max() > _FAR:
                notice(
                    f"`curve` is {100 * gaps.max():.2f} points from the fit's "
                    f"{abbreviated(12 * years[gaps.argmax()])} yield on {iso(day)}. Volatility is "
                    "still that of the fit on that date."
                )
        flat = ultimate is None and len(matched.knots) > 1
        return cls(row, day, matched.log_discount, matched.knots[-1] if flat else np.inf)

    def remark_on_reach(self, years: float) -> None:
        if years > 1.05 * self.reach:
            last = self.log_discount(np.array([1.0, 2.0]) + self.reach)
            notice(
                f"The curve ends at {self.reach:g} years and is needed to {years:.3g}, so its "
                f"forward rate is held at {100 * (last[0] - last[1]):.2f}%. Give `ultimate`, or a "
                "longer `curve`, to change that."
            )


def _real_yields(model: Any, params: Any, state: np.ndarray, maturities: tuple) -> Any:
    return require(model, RealCurve).real_loadings(params, maturities).at(state)


def real_discount(fit: Core, row: int) -> LogDiscount:
    """Through the day's real yields, and the model's at shorter maturities and for any missing."""
    given = real_maturities(fit.panel)
    months = (*(m for m in _REAL_KNOTS if not given or m < given[0]), *given)
    program = compiled(_real_yields, "maturities")
    yields = np.array(program(fit.model, fit.params, fit.states[row], months))
    seen, places = real_curve.observed(fit.panel)[row], locate(given, months)
    yields[places] = np.where(np.isnan(seen), yields[places], seen)
    return extended(np.array(months) / 12, yields).log_discount
