"""The blocks that a model of inflation observes: real yields, the price index and liquidity."""

from typing import ClassVar, Protocol, Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.data.calendar import Calendar
from atsmjax.data.extras import Extras
from atsmjax.data.maturities import Maturities, list_maturities
from atsmjax.data.panel import YieldPanel, values_of
from atsmjax.data.real import with_inflation, with_liquidity, with_real_yields
from atsmjax.data.variables import (
    Illiquidity,
    IndexMonth,
    PublishedInflation,
    RealYield,
    Variable,
)
from atsmjax.errors import ModelError
from atsmjax.models.contract import (
    Constraint,
    Loadings,
    Measurement,
    Months,
    Params,
    ascending,
    counted,
)
from atsmjax.models.defaults.expectations import Expectations, Prediction
from atsmjax.models.parts.observed.block import BaseBlock, ErrorSize
from atsmjax.models.parts.scales import shock_size
from atsmjax.numerics.module import empty

_FEWEST_YEARS = 3  # from which to estimate the seasons
ROUNDING = 1e-5  # the error given to published inflation, since a filter needs one
_LEAST_ERROR = 1e-6  # of a real yield


class OfBothCurves(Protocol):
    """What the expectations of a model that filters these blocks also give."""

    def real_loadings(self, maturities: Months) -> Loadings: ...

    def inflation(self) -> Loadings: ...


class RealYields(BaseBlock):
    """Their errors are the family's parameter `sigma_real`."""

    name: ClassVar = "real_yields"
    keywords: ClassVar = ("real",)

    months: Months = ()

    @property
    def variables(self) -> tuple[RealYield, ...]:
        return tuple(map(RealYield, self.months))

    @property
    def phrases(self) -> list[str]:
        return [f"the real yields at {list_maturities(self.months)} months"]

    def attach(
        self, panel: YieldPanel, extras: Extras, calendar: Calendar, measurement: Measurement
    ) -> YieldPanel:
        return with_real_yields(panel, extras.real, calendar.sample)

    def require_among(self, offered: Months) -> None:
        if absent := [months for months in self.months if months not in offered]:
            has = f"it has {list_maturities(offered)}" if offered else "there is none"
            raise ModelError(
                f"`real_maturities` asks for {list_maturities(absent)} months, which the real "
                f"curve lacks: {has}. Pass a curve as `real`, and choose from its maturities."
            )

    def predict(self, expectations: Expectations) -> Loadings:
        return cast(OfBothCurves, expectations).real_loadings(self.months)

    def error_sizes(self, measurement: Measurement) -> tuple[ErrorSize, ...]:
        return ()

    def variances(
        self, params: Params, sizes: Float[Array, " 0"], measurement: Measurement
    ) -> Float[Array, " k"]:
        return (measurement.per_year * vars(params)["sigma_real"]) ** 2

    def constraints(self, measurement: Measurement) -> dict[str, Constraint]:
        per_year = measurement.per_year
        groups = 1 + np.arange(len(self.months)) * (measurement.errors == "diagonal")
        return {"sigma_real": Constraint(groups, shock_size(per_year) / 3, _LEAST_ERROR / per_year)}


def _months(panel: YieldPanel) -> np.ndarray:
    return np.nan_to_num(values_of(panel, IndexMonth())).astype(int)


class PriceIndex(BaseBlock):
    """Inflation as it was published, less its season."""

    name: ClassVar = "inflation"
    keywords: ClassVar = ("cpi",)

    lag: int = 1  # months from that which an index measures to that in which it is published
    observed: bool = False
    # What is usual for each calendar month less the mean, annualised, after a zero for no month.
    seasons: Float[np.ndarray, " 13"] = empty(13)

    @property
    def variables(self) -> tuple[Variable, ...]:
        return (PublishedInflation(), IndexMonth()) * self.observed

    @property
    def phrases(self) -> list[str]:
        return ["inflation"]

    def attach(
        self, panel: YieldPanel, extras: Extras, calendar: Calendar, measurement: Measurement
    ) -> YieldPanel:
        return with_inflation(panel, extras.cpi, self.lag, calendar)

    def resolve(self, panel: YieldPanel) -> Self:
        return self.replace(observed=PublishedInflation() in panel.variables)

    def with_seasons(self, panel: YieldPanel) -> Self:
        """Host: those of a regression on the calendar month and the rate over the year around."""
        rates, months = values_of(panel, PublishedInflation()), _months(panel)
        seen, per_year = np.isfinite(rates) & (months > 0), panel.periods_per_year
        if per_year == 1 or seen.sum() < _FEWEST_YEARS * per_year:
            return self
        window = np.convolve(np.ones(per_year), [0.5, 0.5])
        sums, counts = (np.convolve(x, window, "same") for x in (np.where(seen, rates, 0), seen))
        gaps, months = rates[seen] - sums[seen] / counts[seen], months[seen]
        present = np.bincount(months, minlength=13)
        means = np.bincount(months, gaps, 13) / np.maximum(present, 1)
        return self.replace(seasons=(means - means[present > 0].mean()) * (present > 0))

    def read(self, panel: YieldPanel) -> Float[np.ndarray, "dates 1"]:
        usual = (values_of(panel, IndexMonth())[..., None] == np.arange(13)) @ self.seasons
        return (values_of(panel, PublishedInflation()) - usual)[..., None]

    def write(self, values: Float[np.ndarray, "dates 1"]) -> Float[np.ndarray, "dates 2"]:
        """This inflation has no season, and so no month."""
        return np.pad(values, ((0, 0), (0, 1)))

    def predict(self, expectations: Expectations) -> Loadings:
        return cast(OfBothCurves, expectations).inflation()

    def error_sizes(self, measurement: Measurement) -> tuple[ErrorSize, ...]:
        return ()

    def variances(
        self, params: Params, sizes: Float[Array, " 0"], measurement: Measurement
    ) -> Float[Array, " 1"]:
        return jnp.full(1, ROUNDING**2)


class Liquidity(BaseBlock):
    """A measure of the illiquidity of indexed bonds, which reveals the last state."""

    name: ClassVar = "liquidity"
    keywords: ClassVar = (name,)

    observed: bool = False

    @property
    def noisy(self) -> bool:
        return False

    @property
    def variables(self) -> tuple[Variable, ...]:
        return (Illiquidity(),) * self.observed

    def attach(
        self, panel: YieldPanel, extras: Extras, calendar: Calendar, measurement: Measurement
    ) -> YieldPanel:
        return with_liquidity(panel, extras.liquidity, calendar)

    def resolve(self, panel: YieldPanel) -> Self:
        return self.replace(observed=Illiquidity() in panel.variables)

    def predict(self, expectations: Expectations) -> Prediction:
        return lambda state: state[-1:]


def inflation_blocks(
    real_maturities: Maturities | None, publication_lag: int
) -> tuple[BaseBlock, ...]:
    lag = counted("publication_lag", publication_lag, 0, 6)
    return RealYields(ascending(real_maturities) or ()), PriceIndex(lag), Liquidity()
