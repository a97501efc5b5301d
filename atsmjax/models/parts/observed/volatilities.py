"""Quotes of at-the-money normal volatilities: each is the model's, plus an independent error.

The errors have one estimated size for each expiry.
"""

from typing import ClassVar, Self, cast

import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.data.calendar import Calendar
from atsmjax.data.extras import Extras
from atsmjax.data.maturities import abbreviated
from atsmjax.data.panel import YieldPanel, variables_of
from atsmjax.data.variables import OptionVolatility
from atsmjax.data.volatilities import require_quotes, with_volatilities
from atsmjax.models.contract import Measurement, Params
from atsmjax.models.defaults.expectations import Expectations, Prediction
from atsmjax.models.defaults.swaptions import Quotes, Surface
from atsmjax.models.parts.observed.block import BaseBlock, ErrorSize
from atsmjax.numerics.module import Floats

# Quotes are no more precise than this. With no floor, a latent factor could fit one exactly.
_LEAST = 1e-4
_FEW = 4  # quotes. Each costs as much as all the yields


class Volatilities(BaseBlock):
    name: ClassVar = "volatilities"
    keywords: ClassVar = ("volatilities",)
    errors_heading: ClassVar = "Errors in option volatilities"

    expiries: tuple[float, ...] = ()  # in months, of each quote
    tenors: tuple[float, ...] = ()
    sketched: bool = False  # for a search: a few quotes stand for all, with one size of error

    @property
    def quotes(self) -> Quotes:
        return tuple(zip(self.expiries, self.tenors, strict=True))

    @property
    def priced(self) -> list[int]:
        """The quotes that have terms. A sketch has the first, one from the middle, and the last."""
        if not self.sketched or len(self.quotes) <= _FEW:
            return list(range(len(self.quotes)))
        distinct = sorted(set(self.expiries))
        middle = np.flatnonzero(np.equal(self.expiries, distinct[len(distinct) // 2]))
        return sorted({0, int(middle[(len(middle) - 1) // 2]), len(self.quotes) - 1})

    @property
    def variables(self) -> tuple[OptionVolatility, ...]:
        return tuple(OptionVolatility(*quote) for quote in self.quotes)

    @property
    def phrases(self) -> list[str]:
        listed = [one.label for one in self.variables]
        some = listed if len(listed) <= 6 else [*listed[:3], f"... {listed[-1]} ({len(listed)})"]
        return [f"option volatilities at {', '.join(some)}"]

    def settings(self) -> dict[str, str]:
        return {"Options": self.phrases[0].removeprefix("option ")}

    def attach(
        self, panel: YieldPanel, extras: Extras, calendar: Calendar, measurement: Measurement
    ) -> YieldPanel:
        return with_volatilities(panel, extras.volatilities, calendar, self.variables)

    def of_panel(self, panel: YieldPanel) -> Self:
        """Host: with every quote that the panel has."""
        quotes = variables_of(panel, OptionVolatility)
        expiries, tenors = (
            tuple(vars(one)[part] for one in quotes) for part in ("expiry", "tenor")
        )
        return self.replace(expiries=expiries, tenors=tenors)

    def resolve(self, panel: YieldPanel) -> Self:
        if self.variables:
            require_quotes(self.read(panel), self.variables)
        return self

    def usable(self, values: Float[np.ndarray, "dates quotes"]) -> Float[Floats, "dates k"]:
        return values[:, np.array(self.priced)]

    def predict(self, expectations: Expectations) -> Prediction:
        quotes = tuple(self.quotes[i] for i in self.priced)
        return cast(Prediction, Surface.of(expectations, quotes))

    def error_sizes(self, measurement: Measurement) -> tuple[ErrorSize, ...]:
        labels = enumerate(f"expiry {abbreviated(one)}" for one in sorted(set(self.expiries)))
        return tuple(ErrorSize(label, _LEAST, self.sketched and i > 0) for i, label in labels)

    def variances(
        self, params: Params, sizes: Float[Array, " sizes"], measurement: Measurement
    ) -> Float[Array, " k"]:
        return sizes[np.unique(self.expiries, return_inverse=True)[1][self.priced]] ** 2
