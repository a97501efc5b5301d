"""From what a user passes to the problem that is estimated: a model, its sample and a method."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from atsmjax.analysis import conformance
from atsmjax.data.checks import check_for_estimation
from atsmjax.data.panel import YieldPanel, take, with_series
from atsmjax.data.series import attach, survey_horizons
from atsmjax.data.window import iso
from atsmjax.errors import DataError, ModelError, notice
from atsmjax.models.contract import Model, Months, Observations, Params, SearchPlan, plan
from atsmjax.models.contract.capabilities import Resampled, unsupported
from atsmjax.models.contract.coverage import Incomplete, usable_maturities
from atsmjax.verbs import inputs


class Posed(NamedTuple):
    model: Model  # resolved
    panel: YieldPanel  # cut to the model's maturities and series
    method: str
    unfitted: YieldPanel | None  # the other maturities on the same dates


def with_inputs(
    model: Model | str, panel: Any, method: str | None, macro: Any, surveys: Any, options: Mapping
) -> tuple[Model, YieldPanel, str]:
    """The model as the method needs it, the panel with its other series, and the method."""
    inputs.require_float64()
    model, panel = inputs.as_model(model, options), inputs.as_panel(panel)
    methods, lags = plan(model).methods, model.measurement.macro_lags
    if macro is not None and not lags:
        raise ModelError(f"{model.name} takes no macro factors. jsz, A1(3), mf1 and others do.")
    method = method or ("kalman" if surveys is not None and "kalman" in methods else methods[0])
    model, panel = plan(model).for_method(method), attach(panel, macro, surveys, lags, panel)
    if surveys is None:
        return model, panel, method
    if not (blocks := model.measurement).takes_surveys:
        reason = "It takes them with method='kalman'." * ("kalman" in methods)
        raise unsupported(model.name, "surveys", reason)
    if not blocks.resolved:
        model = model.replace(measurement=blocks.replace(surveys=survey_horizons(panel)))
    return plan(model).for_method(method), panel, method


def prepare(model: Model, panel: YieldPanel, cut_end: bool = True) -> tuple[Model, YieldPanel]:
    """The resolved model, and the panel cut to its maturities, its series and dates that it takes.

    The latest dates are the ones most wanted, so they are left out only if `cut_end`.
    """
    given = panel.series_names
    while True:
        try:
            model = model.resolve(panel)
            break
        except Incomplete as lack:
            rows, dates = lack.rows, len(panel.days)
            if rows is None or (rows.stop < dates and not cut_end):
                raise
            panel = take(panel, rows)
            first, last = iso(panel.days[0]), iso(panel.days[-1])
            change = (
                f"the first {rows.start} dates are left out and the sample starts on {first}"
                if rows.stop == dates
                else f"the sample is cut to the longest span without a gap, {first} to {last}"
            )
            notice(f"{lack.reason}, so {change}.")
    if given and not model.measurement.series_names:
        notice(f"{model.name} as it stands leaves out the series {', '.join(given[:4])}.")
    panel = with_series(panel.select(model.maturities), model.measurement.series_names)
    check_for_estimation(panel, model.measurement.takes_gaps)
    return model, panel


def with_maturities(model: Model, maturities: Months | None) -> Model:
    return model.replace(measurement=model.measurement.replace(maturities=maturities))


def _filtered(model: Model, panel: YieldPanel) -> Model | None:
    """The model by the Kalman filter, which takes missing cells, if it has that method."""
    with suppress(ModelError):
        return None if panel.series_names else plan(model).for_method("kalman")
    return None


def pose(
    model: Model | str, panel: Any, method: str | None, macro: Any, surveys: Any, options: Mapping
) -> Posed:
    """Where a later start cannot avoid the gaps, the default method is one that takes them."""
    model, whole, chosen = with_inputs(model, panel, method, macro, surveys, options)
    filtered = _filtered(model, whole) if method is None else None
    try:
        model, panel = prepare(model, whole, cut_end=filtered is None)
    except Incomplete as lack:
        if filtered is None:
            raise
        notice(f"{lack.reason}, so the method is 'kalman', which takes missing yields.")
        filtered = with_maturities(filtered, filtered.maturities or usable_maturities(whole))
        (model, panel), chosen = prepare(filtered, whole), "kalman"
    others = tuple(months for months in whole.maturities if months not in panel.maturities)
    span = iso(panel.days[0]), iso(panel.days[-1])
    unfitted = with_series(whole, ()).select(others, *span) if others else None
    return Posed(model, panel, chosen, unfitted)


def screen(model: Model, y: Observations, params: Params | None) -> None:
    """Stop a user's model on the mistakes that would give an obscure error, or a wrong number."""
    if isinstance(model, SearchPlan):
        return
    if params is None:
        params = next(iter(model.starts(y, np.random.default_rng(0))), None)
    if not isinstance(params, kind := type(model.template())):
        raise ModelError(
            f"The starts of {model.name} must be a list of one or more {kind.__name__}."
        )
    trial = conformance.Trial(model, model.complete(params), y)
    for test in (conformance.shapes, conformance.missing_yields, conformance.affine):
        if fault := test(trial):
            raise (DataError if test is conformance.missing_yields else ModelError)(
                f"In {model.name}: {fault}"
            )


def as_density(model: Model, tool: str) -> Model:
    """The model by maximum likelihood, if its estimator has another objective."""
    if isinstance(model, Resampled):
        reason = "Its regressions are not a density for the yields. Use `fit.bootstrap()`."
        raise unsupported(model.name, tool, reason)
    return plan(model).for_method("ml") if "ml" in plan(model).methods else model
