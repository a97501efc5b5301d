"""Macro factors with their lags, or a trend. They are states, and are seen without error.

Where yields reveal the other states, every value is needed. A filter needs none: it carries each
series and its lags as states, and sees the values that there are.
"""

from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.data.calendar import Calendar
from atsmjax.data.extras import Extras
from atsmjax.data.macro import with_lags, with_macro, with_releases
from atsmjax.data.panel import YieldPanel, names_of, variables_of, with_series
from atsmjax.data.variables import Macro, MacroRelease
from atsmjax.errors import DataError
from atsmjax.models.contract import Loadings, Measurement, Model, Params
from atsmjax.models.defaults.expectations import Expectations
from atsmjax.models.parts.observed.block import BaseBlock, ErrorSize
from atsmjax.numerics.module import empty

_FEWEST = 12  # values of a series


class Series(BaseBlock):
    name: ClassVar = "series"
    keywords: ClassVar = ("macro",)

    lags: int = 1  # the values of each that a date needs
    names: tuple[str, ...] = ()
    unit: int = 1  # an observation is this many times the state
    scale: Float[np.ndarray, "2 series"] = empty(2, 0)  # each one's origin, then its size
    filtered: bool = False
    news: bool = False  # its variables are `MacroRelease`s
    rounding: float = 1e-4  # the error that a filter gives each value, since it needs one

    @property
    def variables(self) -> tuple[Macro, ...]:
        if self.news:
            return tuple(map(MacroRelease, self.names))
        return with_lags(self.names, 1 if self.filtered else self.lags)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of its states."""
        return names_of(with_lags(self.names, self.lags))

    def places(self, model: Model) -> np.ndarray:
        """Where those are in the state: last, but for the model's `trailing` states."""
        end = len(model.state_names) - getattr(model, "trailing", 0)
        return np.arange(end - len(self.columns), end)

    @property
    def phrases(self) -> list[str]:
        return list(self.names)

    def attach(
        self, panel: YieldPanel, extras: Extras, calendar: Calendar, measurement: Measurement
    ) -> YieldPanel:
        if self.news or (self.filtered and not self.names):
            return with_releases(panel, extras.macro, calendar)
        return with_macro(panel, extras.macro, self.lags, calendar)

    def of_panel(self, panel: YieldPanel, kinds: tuple[type[Macro], ...] = (Macro,)) -> Self:
        """Host: with the panel's series of the first of these kinds that it has."""
        for kind in kinds:
            own = [one for one in variables_of(panel, Macro) if type(one) is kind and not one.lag]
            if own:
                return self.replace(names=names_of(tuple(own)), news=kind is MacroRelease)
        return self

    def standardised(self, panel: YieldPanel) -> Self:
        """Host: in standard deviations of the sample."""
        if not (names := self.names):
            return self
        values = np.asarray(with_series(panel, self.variables[: len(names)]).series)
        for i in np.flatnonzero((counts := np.isfinite(values).sum(0)) < _FEWEST)[: self.filtered]:
            raise DataError(
                f"The macro series {names[i]} has {counts[i]} values within the dates of the "
                f"yields, and needs {_FEWEST}. Check its dates, or leave it out."
            )
        mean, size = np.nanmean(values, 0), np.nanstd(values, 0)
        if (size <= 1e-12 * np.abs(mean)).any() or _dependent((values - mean) / size):
            raise DataError(
                f"Of the macro series {', '.join(names)}, one is constant or a combination of the "
                "others. Leave it out."
            )
        return self.replace(scale=np.array([mean, size]))

    def resolve(self, panel: YieldPanel) -> Self:
        return self if self.scale.size else self.standardised(panel)

    def _scale(self) -> Float[np.ndarray, "2 k"]:
        return self.scale[:, np.arange(len(self.variables)) % len(self.names)]

    def read(self, panel: YieldPanel) -> Float[np.ndarray, "dates k"]:
        origin, size = self._scale()
        return (super().read(panel) - origin) / size

    def write(self, values: Float[np.ndarray, "dates k"]) -> Float[np.ndarray, "dates k"]:
        origin, size = self._scale()
        return origin + size * values

    @property
    def noisy(self) -> bool:
        return self.filtered

    def usable(self, values: Float[np.ndarray, "dates _"]) -> Float[np.ndarray, "dates k"]:
        """A sample that was simulated with exact yields has the lags too."""
        return values[:, : len(self.names)]

    def predict(self, expectations: Expectations) -> Loadings:
        model, count = expectations.model, len(self.variables)
        rows = np.eye(len(model.state_names))[self.places(model)[:count]]
        return Loadings(jnp.zeros(count), jnp.asarray(self.unit * rows))

    def error_sizes(self, measurement: Measurement) -> tuple[ErrorSize, ...]:
        return ()

    def variances(
        self, params: Params, sizes: Float[Array, " 0"], measurement: Measurement
    ) -> Float[Array, " k"]:
        return jnp.full(len(self.names), self.rounding**2)


def _dependent(values: Float[np.ndarray, "dates series"]) -> bool:
    """Whether the dates that have every series show one to be a combination of the others."""
    rows, count = values[np.isfinite(values).all(1)], values.shape[1]
    if len(rows) <= count and len(rows) < len(values):
        return False
    return bool(np.linalg.matrix_rank(rows - rows.mean(0), rtol=1e-8) < count)
