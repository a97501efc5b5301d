"""What a model observes: the arrays, and the specification that reads them from a panel."""

from typing import Self, cast

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.data.coverage import usable_maturities
from atsmjax.data.maturities import locate
from atsmjax.data.panel import PERIODS_PER_YEAR, YieldPanel
from atsmjax.data.targets import Key, described
from atsmjax.errors import DataError, ModelError
from atsmjax.models.contract.params import Params
from atsmjax.numerics import padding
from atsmjax.numerics.condense import condense
from atsmjax.numerics.module import Floats, Module, Part, changed
from atsmjax.numerics.small_linalg import namespace

OF_THE_YIELDS = "the yields, given the first date"


class Observations(Module):
    """The data that a model is a density over, with a row for each date. NaN is a missing cell.

    Attributes:
        yields: (dates, maturities), at the model's maturities, in annualised decimals.
    """

    yields: Float[np.ndarray, "dates maturities"]
    series: Float[np.ndarray, "dates series"]  # macro factors with their lags, or a trend
    surveys: Float[np.ndarray, "dates horizons"]  # forecasts, and any long-run belief
    indexed: Float[np.ndarray, "dates real"] | None  # the yields of inflation-indexed bonds
    inflation: Float[np.ndarray, " dates"] | None  # as published by then, less its season
    liquidity: Float[np.ndarray, " dates"] | None  # a measure of it for indexed bonds
    bound: Float[np.ndarray, " dates"] | None  # the lower bound, if it is given by date
    days: Float[np.ndarray, " dates"] | None  # since the date before, if the dates are uneven
    weight: Float[np.ndarray, ""] | None  # if the rows are pairs: the true pairs behind each
    real: Float[np.ndarray, " dates"] | None  # if rows were added: 1, and 0 for those

    def __init__(self, yields: Floats) -> None:
        self.yields = cast(np.ndarray, yields)
        self.series = self.surveys = np.zeros((len(yields), 0))
        self.indexed = self.inflation = self.liquidity = None
        self.bound = self.days = self.weight = self.real = None

    def __len__(self) -> int:
        return len(self.yields)

    def rows(self, index: np.ndarray) -> Self:
        return jax.tree.map(lambda block: block[index], self)

    @property
    def pairs(self) -> tuple[slice, slice]:
        """The rows of the earlier date of each pair, and those of the later."""
        stride = 1 if self.weight is None else 2
        return slice(None, -1, stride), slice(1, None, stride)

    def weighted(self, terms: Array) -> Array:
        return terms if self.weight is None else self.weight * terms

    @property
    def counted(self) -> Float[np.ndarray, " dates-1"] | None:
        """If rows were added: 1 for each term of the likelihood that is real, and else 0."""
        return None if self.real is None else self.real[1:]

    def padded(self) -> Self:
        """With rows added up to one of a few sizes, so that samples share compiled programs."""
        rows = padding.rows(len(self))
        return changed(self.rows(rows), real=1.0 * (np.arange(len(rows)) < len(self)))

    def condensed(self) -> Self:
        """A few pairs of dates that have the same likelihood under any Gaussian VAR(1)."""
        rows, weight = condense(namespace(self.yields).hstack([self.yields, self.series]))
        yields, series = rows[:, : self.yields.shape[1]], rows[:, self.yields.shape[1] :]
        return changed(self, yields=yields, series=series, surveys=rows[:, :0], weight=weight)


class Measurement(Part):
    """The yields that a model observes. It is *resolved* once a panel has settled its defaults."""

    maturities: tuple[float, ...] | None = None
    frequency: str | None = None
    surveys: tuple[Key, ...] = ()
    survey_errors: tuple[float, ...] = (0.0, 0.0)  # short and long, in percent; 0 if estimated
    takes_surveys: bool = False
    takes_gaps: bool = False  # whether the dates may be unevenly spaced
    errors: str = ""  # the kind of pricing errors, if the model leaves them to a part

    @property
    def resolved(self) -> bool:
        return self.frequency is not None

    @property
    def months(self) -> tuple[float, ...]:
        return self.maturities or ()

    @property
    def per_year(self) -> int:
        if self.frequency is None:
            raise ModelError(
                "The model has no maturities or time step yet. Use `fit.model`, or "
                "`model.resolve(panel)`."
            )
        return PERIODS_PER_YEAR[self.frequency]

    @property
    def series_names(self) -> tuple[str, ...]:
        """The panel's other series that are observed."""
        return ()

    @property
    def macro_lags(self) -> int:
        """How many values of each macro series a date needs: 0 if the model takes none."""
        return 0

    @property
    def publication_lag(self) -> int | None:
        """That of the price index, in months: None if the model takes no data on inflation."""
        return None

    @property
    def likelihood_of(self) -> str:
        """What the log-likelihood is the density of. Only equal footings are compared."""
        others = self.series_names[: len(self.series_names) - len(self.surveys)]
        current = [name for name in others if "(-" not in name] + described(self.surveys)
        return f"the yields together with {', '.join(current)}" if current else OF_THE_YIELDS

    def resolve(self, name: str, panel: YieldPanel) -> Self:
        """Host. `name` is the model's, for messages."""
        if self.frequency not in (None, panel.frequency):
            raise DataError(
                f"The model's parameters are for {self.frequency} dates, and the panel is "
                f"{panel.frequency}. Read it with frequency={self.frequency!r}, or refit by name."
            )
        maturities = self.maturities or self._default_maturities(panel)
        return self.replace(maturities=maturities, frequency=panel.frequency)

    def _default_maturities(self, panel: YieldPanel) -> tuple[float, ...]:
        return usable_maturities(panel)

    def observe(self, panel: YieldPanel) -> Observations:
        if self.maturities == panel.maturities:
            return Observations(panel.yields)
        columns = np.array(locate(self.months, panel.maturities), int)
        return Observations(panel.yields.take(columns, axis=-1))

    def survey_sizes(self, params: Params) -> dict[str, float]:
        """Host: the estimated standard deviations of the surveys' errors, annualised."""
        return {}

    def raw_series(self, y: Observations) -> np.ndarray:
        """Host: the columns that `series_names` lists, back in the units of a panel."""
        return y.surveys
