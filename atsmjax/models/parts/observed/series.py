"""Other series: macro factors with their lags, or a trend. They are the last states."""

from typing import Self

import numpy as np
from jaxtyping import Float

from atsmjax.data.panel import YieldPanel, with_series
from atsmjax.data.series import lagged_names, macro_names
from atsmjax.errors import DataError
from atsmjax.numerics.module import Part, empty


class Series(Part):
    lags: int = 0  # the values of each that a date needs: 0 if the model takes none
    names: tuple[str, ...] = ()
    unit: int = 1  # an observation is this many times the state
    scale: Float[np.ndarray, "2 series"] = empty(2, 0)  # each one's origin, then its size

    @property
    def columns(self) -> tuple[str, ...]:
        return lagged_names(self.names, self.lags)

    def _scale(self) -> np.ndarray:
        return self.scale[:, np.arange(len(self.columns)) % max(len(self.names), 1)]

    def standardised(self, panel: YieldPanel) -> Self:
        """Host: with every macro series of the panel, in its own standard deviations."""
        if not (names := macro_names(panel)):
            return self
        values = np.asarray(with_series(panel, names).series)
        mean, size = values.mean(0), values.std(0)
        constant = size <= 1e-12 * np.abs(mean)
        if constant.any() or np.linalg.matrix_rank((values - mean) / size, rtol=1e-8) < len(names):
            raise DataError(
                f"Of the macro series {', '.join(names)}, one is constant or a combination of the "
                "others. Leave it out."
            )
        return self.replace(names=names, scale=np.array([mean, size]))

    def observe(self, panel: YieldPanel) -> np.ndarray:
        origin, size = self._scale()
        return (with_series(panel, self.columns).series - origin) / size

    def raw(self, values: np.ndarray) -> np.ndarray:
        origin, size = self._scale()
        return origin + size * values
