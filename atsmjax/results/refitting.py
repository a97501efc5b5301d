"""Estimating a model on a sample that the user did not pose, such as the first part of theirs."""

from collections.abc import Mapping
from dataclasses import replace

import jax
import numpy as np

from atsmjax.data.checks import check_for_estimation
from atsmjax.data.history import History
from atsmjax.data.panel import YieldPanel, values_of, with_series
from atsmjax.estimation.estimate import Request
from atsmjax.estimation.methods import estimate_by
from atsmjax.models.contract import Model, plan
from atsmjax.models.parts.observed.attaching import with_block
from atsmjax.models.parts.observed.surveys import Surveys
from atsmjax.results.core import Core, Update


def _observed(model: Model, panel: YieldPanel) -> YieldPanel:
    return with_series(panel.select(model.maturities), model.measurement.variables)


def drop_empty_series(panel: YieldPanel) -> YieldPanel:
    """Without the series that have no value in it."""
    seen = (one for one in panel.variables if np.isfinite(values_of(panel, one)).any())
    return with_series(panel, tuple(seen))


def estimate(
    asked: Model, panel: YieldPanel, method: str, fixed: Mapping[str, float], seed: int
) -> Core:
    """A full search, which neither warns nor checks. It takes each survey that `panel` has.

    Every default that `asked` leaves open is settled from `panel`. `fixed` is by label.
    """
    panel = drop_empty_series(panel)
    model = asked.replace(measurement=(measurement := asked.measurement.replace(frequency=None)))
    if Surveys.taken_by(measurement):
        model = with_block(model, Surveys.of(measurement).of_panel(panel))
    model = model.resolve(panel)
    check_for_estimation(sample := _observed(model, panel), measurement.takes_gaps)
    plan(model).check_sample(y := jax.device_get(model.observe(sample)))
    labels = model.template().labels()
    held = {labels.index(label): value for label, value in fixed.items() if label in labels}
    estimated = estimate_by(method, model, y, Request(seed=seed, fixed=held))
    others = tuple(months for months in panel.maturities if months not in sample.maturities)
    unfitted = with_series(panel, ()).select(others) if others else None
    return Core(sample, method, estimated, tuple(held), unfitted=unfitted, asked=asked)


def extend(fit: Core, longer: YieldPanel) -> Core:
    """The same estimates on a panel that continues their sample."""
    panel = _observed(fit.model, longer)
    return replace(fit, panel=panel, update=Update(fit.sample, History.of(panel)))
