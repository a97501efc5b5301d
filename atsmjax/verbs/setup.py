"""From what a user passes to the problem that is estimated: a model, its sample and a method."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple, NoReturn

import numpy as np

from atsmjax.analysis import conformance
from atsmjax.data.calendar import Calendar
from atsmjax.data.checks import check_for_estimation
from atsmjax.data.coverage import Incomplete, usable_maturities
from atsmjax.data.extras import Extras
from atsmjax.data.panel import YieldPanel, take, with_series
from atsmjax.data.window import iso
from atsmjax.errors import DataError, ModelError, notice
from atsmjax.models.bases.assembled import Assembled
from atsmjax.models.contract import Model, Months, Observations, Params, SearchPlan, plan
from atsmjax.models.contract.capabilities import Resampled, unsupported
from atsmjax.models.parts.observed.attaching import attach, unread, with_block
from atsmjax.models.parts.observed.block import blocks_of
from atsmjax.models.parts.observed.surveys import Surveys
from atsmjax.verbs import inputs


class Setup(NamedTuple):
    model: Model  # resolved
    panel: YieldPanel  # cut to the model's maturities and series
    method: str
    unfitted: YieldPanel | None  # the other maturities on the same dates
    asked: Model  # before the panel settled its defaults


def _refuse(model: Model, keyword: str, extras: Extras) -> NoReturn:
    if keyword == "macro":
        raise ModelError(f"{model.name} takes no macro factors. jsz, A1(3), mf1 and others do.")
    if keyword not in Surveys.keywords:
        raise unsupported(model.name, "real curve", f"It cannot use `{keyword}`.")
    reason = "It takes them with method='kalman'." * ("kalman" in plan(model).methods)
    reason = "A long-run belief enters as a survey does. " * (extras.surveys is None) + reason
    raise unsupported(model.name, "surveys", reason.strip())


def with_inputs(
    model: Model | str, panel: Any, method: str | None, extras: Extras, options: Mapping
) -> tuple[Model, YieldPanel, str]:
    """The model as the method needs it, the panel with its other series, and the method."""
    inputs.require_float64()
    if isinstance(extras.liquidity, bool):
        options, extras = (
            {**options, "liquidity": extras.liquidity},
            extras._replace(liquidity=None),
        )
    model, panel = (
        inputs.as_model(model, options),
        inputs.as_panel(panel, "nominal" if extras.real is not None else None),
    )
    methods, resolved = plan(model).methods, model.measurement.resolved
    if extras.survey_errors is not None and (extras.surveys is None or resolved):
        raise ModelError("survey_errors goes with `surveys`, and with a model not yet fitted.")
    method = method or ("kalman" if extras.anchors and "kalman" in methods else methods[0])
    model = plan(model).for_method(method)
    for keyword in unread(extras, blocks_of(model.measurement)):
        _refuse(model, keyword, extras)
    if {"real", "cpi", "liquidity"} & set(extras.given) and panel.periods_per_year > 12:
        raise DataError(
            f"A model of inflation steps by months or more, and these are {panel.frequency} "
            "yields. Fit with frequency='monthly', and apply the fit to these with `update`."
        )
    whole = attach(model, panel, extras, Calendar.of(panel))
    if extras.anchors and not resolved:
        surveys = Surveys(held=inputs.as_survey_errors(extras.survey_errors))
        model = with_block(model, surveys.of_panel(whole))
    return plan(model).for_method(method), whole, method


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
    if given and not model.measurement.variables:
        notice(f"{model.name} as it stands leaves out the series {', '.join(given[:4])}.")
    panel = with_series(panel.select(model.maturities), model.measurement.variables)
    check_for_estimation(panel, model.measurement.takes_gaps)
    return model, panel


def with_maturities(model: Model, maturities: Months | None) -> Model:
    return model.replace(measurement=model.measurement.replace(maturities=maturities))


def _filtered(model: Model, panel: YieldPanel) -> Model | None:
    """The model by the Kalman filter, which takes missing cells, if it has that method."""
    with suppress(ModelError):
        return None if panel.series_names else plan(model).for_method("kalman")
    return None


def set_up(
    model: Model | str, panel: Any, method: str | None, extras: Extras, options: Mapping
) -> Setup:
    """Where a later start cannot avoid the gaps, the default method is one that takes them."""
    asked, whole, chosen = with_inputs(model, panel, method, extras, options)
    filtered = _filtered(asked, whole) if method is None else None
    try:
        model, panel = prepare(asked, whole, cut_end=filtered is None)
    except Incomplete as lack:
        if filtered is None:
            raise
        notice(f"{lack.reason}, so the method is 'kalman', which takes missing yields.")
        asked = with_maturities(filtered, filtered.maturities or usable_maturities(whole))
        (model, panel), chosen = prepare(asked, whole), "kalman"
    others = tuple(months for months in whole.maturities if months not in panel.maturities)
    span = iso(panel.days[0]), iso(panel.days[-1])
    unfitted = with_series(whole, ()).select(others, *span) if others else None
    return Setup(model, panel, chosen, unfitted, asked)


def require_own_likelihood(model: Model) -> None:
    """The estimators of a built-in model never call `loglik_terms`, so would not see a new one."""
    if isinstance(model, Assembled) and type(model).loglik_terms is not Assembled.loglik_terms:
        raise ModelError(
            f"{type(model).__name__} replaces the loglik_terms of a built-in model, whose "
            "estimators would ignore it. To add a term to a likelihood, optimise or sample your "
            "own function of `atsm.problem(...)`. For another model, subclass `atsm.Model`."
        )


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
    require_own_likelihood(model)
    if isinstance(model, Resampled):
        reason = "Its regressions are not a density for the yields. Use `fit.bootstrap()`."
        raise unsupported(model.name, tool, reason)
    return plan(model).for_method("ml") if "ml" in plan(model).methods else model
