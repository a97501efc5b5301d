"""Surveys: each is a rate expected under P, averaged over its target, plus an independent error.

A forecast of inflation has weights on the index as published, so its window comes later by the lag.
Between the ends of two periods an expected yield is taken to move linearly. A belief about the long
run is observed on every date. Its errors are as persistent as the belief, so they are given a
variance under which ten years of them count as one observation.
"""

from functools import cache
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.data.calendar import Calendar
from atsmjax.data.extras import Extras
from atsmjax.data.panel import YieldPanel, variables_of
from atsmjax.data.surveys import with_anchors
from atsmjax.data.variables import INFLATION, TERMS, Target, describe_targets
from atsmjax.models.contract import (
    Measurement,
    Months,
    Params,
)
from atsmjax.models.contract.periods import over_window
from atsmjax.models.defaults.expectations import Expectations, Prediction
from atsmjax.models.parts.observed.block import BaseBlock, ErrorSize
from atsmjax.models.parts.observed.real import PriceIndex

_BELIEF_YEARS = 10
# A survey's errors persist. Were they allowed to vanish, a factor could be spent on fitting them.
_LEAST = 0.001


class Design(NamedTuple):
    """Forecasts as weights on the yields that are expected in each period ahead."""

    maturities: Months  # `INFLATION` stands for that expected over the coming period
    weights: Float[np.ndarray, "surveys periods maturities"]


@cache
def _design(targets: tuple[Target, ...], per_year: int, lag: int) -> Design:
    months = np.array([one.maturity or 12 / per_year for one in targets])
    windows = np.array([[one.start, one.end] for one in targets]) * per_year / 12
    prices = (months == INFLATION)[:, None]
    windows += prices * lag * per_year / 12
    weights = over_window(windows)
    overlap = np.diff((windows[..., None] - np.arange(weights.shape[1])).clip(0, 1), axis=1)[:, 0]
    weights = np.where(prices, overlap / np.maximum(np.diff(windows), 1e-9), weights)
    weights = weights[..., None] * (months[:, None, None] == np.unique(months))
    return Design(tuple(np.unique(months).tolist()), weights)


class Surveys(BaseBlock):
    name: ClassVar = "surveys"
    keywords: ClassVar = ("surveys", "long_run")
    errors_heading: ClassVar = "Survey errors"

    targets: tuple[Target, ...] = ()
    held: tuple[float, ...] = (0.0, 0.0)  # the errors at the `TERMS`, in percent; 0 if estimated

    @property
    def variables(self) -> tuple[Target, ...]:
        return self.targets

    @property
    def phrases(self) -> list[str]:
        return describe_targets(self.targets)

    def settings(self) -> dict[str, str]:
        return {"Surveys": ", ".join(self.phrases)}

    def attach(
        self, panel: YieldPanel, extras: Extras, calendar: Calendar, measurement: Measurement
    ) -> YieldPanel:
        return with_anchors(panel, extras, calendar, self.targets, PriceIndex.taken_by(measurement))

    def of_panel(self, panel: YieldPanel) -> Self:
        """Host: with every forecast and belief that the panel has."""
        return self.replace(targets=variables_of(panel, Target))

    def design(self, measurement: Measurement) -> Design:
        return _design(self.targets, measurement.per_year, PriceIndex.of(measurement).lag)

    def predict(self, expectations: Expectations) -> Prediction:
        return expectations.weighted(*self.design(expectations.model.measurement))

    def _error_of(self, target: Target, measurement: Measurement) -> ErrorSize | float:
        """The one that is estimated, or else the annualised size at which it is held."""
        if target.sd:
            return np.sqrt(_BELIEF_YEARS * measurement.per_year) * target.sd / 100
        if size := self.held[TERMS.index(target.term)]:
            return size / 100
        if target.by_horizon:
            return ErrorSize(f"the {target.name}")
        return ErrorSize(f"{target.rate} at {target.term} horizons", _LEAST)

    def _estimated(self, measurement: Measurement) -> list[ErrorSize]:
        every = (self._error_of(target, measurement) for target in self.targets)
        return list(dict.fromkeys(one for one in every if isinstance(one, ErrorSize)))

    def error_sizes(self, measurement: Measurement) -> tuple[ErrorSize, ...]:
        """Columns named by horizon share one size if the yields do."""
        shared = measurement.errors == "scalar" and self.targets[0].by_horizon
        sizes = enumerate(self._estimated(measurement))
        return tuple(one._replace(tied=shared and i > 0) for i, one in sizes)

    def variances(
        self, params: Params, sizes: Float[Array, " sizes"], measurement: Measurement
    ) -> Float[Array, " k"]:
        estimated = self._estimated(measurement)
        every = [self._error_of(target, measurement) for target in self.targets]
        entries = [estimated.index(one) if isinstance(one, ErrorSize) else -1 for one in every]
        held = [0.0 if isinstance(one, ErrorSize) else one for one in every]
        return (jnp.append(sizes, 0.0)[np.array(entries)] + np.array(held)) ** 2
