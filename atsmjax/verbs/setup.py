"""From what a user passes to the problem that is estimated: a model, its sample and a method."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from atsmjax.analysis import conformance
from atsmjax.data.calendar import Calendar
from atsmjax.data.checks import check_for_estimation
from atsmjax.data.coverage import Incomplete, usable_maturities
from atsmjax.data.extras import Extras
from atsmjax.data.macro import MacroGaps
from atsmjax.data.panel import YieldPanel, take, with_series
from atsmjax.data.variables import Macro, MacroRelease
from atsmjax.data.window import iso
from atsmjax.errors import DataError, ModelError, notice
from atsmjax.models.bases.assembled import Assembled
from atsmjax.models.bases.extended import taking_blocks
from atsmjax.models.contract import Model, Months, Observations, Params, SearchPlan, plan
from atsmjax.models.contract.capabilities import Forms, Resampled, as_capability, unsupported
from atsmjax.models.contract.pairings import conflict, refusal, require_takes
from atsmjax.models.defaults.expectations import ExactMoments
from atsmjax.models.parts.observed.attaching import attach, strangers, unread, with_block
from atsmjax.models.parts.observed.block import blocks_of
from atsmjax.models.parts.observed.own import OwnBlock, listed, own_blocks
from atsmjax.models.parts.observed.series import Series
from atsmjax.models.parts.observed.surveys import Surveys
from atsmjax.models.parts.observed.volatilities import Volatilities
from atsmjax.verbs import inputs

_NO_MOMENTS = (
    "Without `state_moments` its expectations are simulated, and a likelihood would need them on "
    "every date at every step of the search. Define that method."
)


class Setup(NamedTuple):
    model: Model  # resolved
    panel: YieldPanel  # cut to the model's maturities and series
    method: str
    unfitted: YieldPanel | None  # the other maturities on the same dates
    asked: Model  # before the panel settled its defaults


def _ready_for(model: Model, extras: Extras) -> Model:
    """With room for the user's own blocks. Raises if it cannot take something that is given."""
    new = strangers(extras, model.measurement)
    for kind, given in (
        ("surveys", extras.anchors),
        ("macro", extras.macro is not None),
        ("blocks", new),
        ("options", extras.volatilities is not None),
    ):
        if given:
            require_takes(model, kind)
    if not isinstance(model, Assembled) and (extras.anchors or new):
        if extras.anchors and not isinstance(model, ExactMoments):
            raise refusal(model.name, "surveys", _NO_MOMENTS)
        model = taking_blocks(model)
    for block in new:
        model = with_block(model, OwnBlock.like(block))
    if extras.volatilities is not None and not Volatilities.taken_by(model.measurement):
        if model.measurement.resolved:
            raise ModelError("This model was fitted without `volatilities`. Refit it by name.")
        model = with_block(model, Volatilities())
    for keyword in unread(extras, blocks_of(model.measurement)):
        raise unsupported(model.name, "real curve", f"It cannot use `{keyword}`.")
    return model


def _default_method(model: Model, extras: Extras) -> str:
    """Surveys bring in the filter only for a Gaussian model that has nothing else but yields."""
    alone = extras.macro is None and not model.measurement.variables
    if extras.anchors and alone and as_capability(model, Forms) is not None:
        return "kalman"
    first = plan(model).methods[0]
    added = extras.anchors or extras.blocks is not None or extras.volatilities is not None
    return "ml" if added and isinstance(model, Assembled) and model.by_chi_square else first


def _with_series(model: Model, whole: YieldPanel, extras: Extras, resolved: bool) -> Model:
    """The model with the surveys and the macro series of a filter that the panel now has."""
    if extras.anchors and not resolved:
        surveys = Surveys(held=inputs.as_survey_errors(extras.survey_errors))
        model = with_block(model, surveys.of_panel(whole))
    if extras.volatilities is not None and not resolved:
        model = with_block(model, Volatilities().of_panel(whole))
    series = Series.of(model.measurement)
    if series.filtered and not model.measurement.resolved:
        both = "kalman" in plan(model).methods  # it takes any that it would with exact yields
        model = with_block(model, series.of_panel(whole, (MacroRelease, Macro)[: 1 + both]))
    elif extras.macro is not None and not resolved:
        model = with_block(model, series.of_panel(whole))
    for block in own_blocks(model.measurement) if model.measurement.resolved else ():
        model = model if block.sizes.size else with_block(model, block.resolve(whole))
    return model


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
    resolved, extras = (
        model.measurement.resolved,
        extras._replace(blocks=listed(extras.blocks) or None),
    )
    if extras.survey_errors is not None and (extras.surveys is None or resolved):
        raise ModelError("survey_errors goes with `surveys`, and with a model not yet fitted.")
    chosen = method or _default_method(model, extras)
    ready = plan(ready := _ready_for(model, extras)).for_method(chosen)
    if {"real", "cpi", "liquidity"} & set(extras.given) and panel.periods_per_year > 12:
        raise DataError(
            f"A model of inflation steps by months or more, and these are {panel.frequency} "
            "yields. Fit with frequency='monthly', and apply the fit to these with `update`."
        )
    try:
        whole = attach(ready, panel, extras, Calendar.of(panel))
    except MacroGaps as gaps:
        if reason := conflict(model, "gaps"):
            raise DataError(f"{gaps} {refusal(model.name, 'gaps', reason)}") from None
        if method or resolved:
            raise DataError(f"{gaps} Or refit with method='kalman', which takes gaps.") from None
        notice("The macro series have gaps, so the method is 'kalman', which takes missing values.")
        return with_inputs(model, panel, "kalman", extras, {})
    return (
        plan(ready := _with_series(ready, whole, extras, resolved)).for_method(chosen),
        whole,
        chosen,
    )


def prepare(model: Model, panel: YieldPanel, cut_end: bool = True) -> tuple[Model, YieldPanel]:
    """The resolved model, and the panel cut to its maturities, its series and dates that it takes.

    The latest dates are the ones most wanted, so they are left out only if `cut_end`.
    """
    given = panel.variables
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
    used = tuple(type(one) for one in model.measurement.variables)
    if unused := [one.name for one in given if type(one) not in used]:
        notice(f"{model.name} as it stands leaves out the series {', '.join(unused[:4])}.")
    panel = with_series(panel.select(model.maturities), model.measurement.variables)
    check_for_estimation(panel, model.measurement.takes_gaps)
    return model, panel


def with_maturities(model: Model, maturities: Months | None) -> Model:
    return model.replace(measurement=model.measurement.replace(maturities=maturities))


def _filtered(model: Model, panel: YieldPanel) -> Model | None:
    """The model by the Kalman filter, which takes missing cells, if it is `jsz` in some form."""
    with suppress(ModelError):
        plain = as_capability(model, Forms) and not panel.series_names
        return plan(model).for_method("kalman") if plain else None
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
            "estimators would ignore it. To add a measurement equation, pass an `atsm.Block` in "
            "`blocks`. For another model, subclass `atsm.Model`."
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
