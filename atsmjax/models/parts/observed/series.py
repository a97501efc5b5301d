"""Macro factors with their lags, or a trend. They are the last states, and have no error."""

from typing import ClassVar, Self

import numpy as np
from jaxtyping import Float

from atsmjax.data.calendar import Calendar
from atsmjax.data.extras import Extras
from atsmjax.data.macro import macro_names, with_lags, with_macro
from atsmjax.data.panel import YieldPanel, names_of, with_series
from atsmjax.data.variables import Macro
from atsmjax.errors import DataError
from atsmjax.models.contract import Measurement
from atsmjax.models.defaults.expectations import Expectations, Prediction
from atsmjax.models.parts.observed.block import Block
from atsmjax.numerics.module import empty


class Series(Block):
    name: ClassVar = "series"
    keywords: ClassVar = ("macro",)
    noisy: ClassVar = False

    lags: int = 1  # the values of each that a date needs
    names: tuple[str, ...] = ()
    unit: int = 1  # an observation is this many times the state
    scale: Float[np.ndarray, "2 series"] = empty(2, 0)  # each one's origin, then its size

    @property
    def variables(self) -> tuple[Macro, ...]:
        return with_lags(self.names, self.lags)

    @property
    def columns(self) -> tuple[str, ...]:
        return names_of(self.variables)

    @property
    def phrases(self) -> list[str]:
        return list(self.names)

    def attach(
        self, panel: YieldPanel, extras: Extras, calendar: Calendar, measurement: Measurement
    ) -> YieldPanel:
        return with_macro(panel, extras.macro, self.lags, calendar)

    def standardised(self, panel: YieldPanel) -> Self:
        """Host: with every macro series of the panel, in its own standard deviations."""
        if not (names := macro_names(panel)):
            return self
        values = np.asarray(with_series(panel, with_lags(names, 1)).series)
        mean, size = values.mean(0), values.std(0)
        constant = size <= 1e-12 * np.abs(mean)
        if constant.any() or np.linalg.matrix_rank((values - mean) / size, rtol=1e-8) < len(names):
            raise DataError(
                f"Of the macro series {', '.join(names)}, one is constant or a combination of the "
                "others. Leave it out."
            )
        return self.replace(names=names, scale=np.array([mean, size]))

    def _scale(self) -> Float[np.ndarray, "2 k"]:
        return self.scale[:, np.arange(len(self.variables)) % len(self.names)]

    def read(self, panel: YieldPanel) -> Float[np.ndarray, "dates k"]:
        origin, size = self._scale()
        return (super().read(panel) - origin) / size

    def write(self, values: Float[np.ndarray, "dates k"]) -> Float[np.ndarray, "dates k"]:
        origin, size = self._scale()
        return origin + size * values

    def predict(self, expectations: Expectations) -> Prediction:
        return lambda state: self.unit * state[-len(self.variables) :]
