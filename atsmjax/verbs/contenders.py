"""From the `methods`, `models` and `statistic` of a study to the estimators that it runs."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from atsmjax.data.calendar import Calendar
from atsmjax.data.extras import Extras
from atsmjax.data.panel import YieldPanel, variables_of, with_series
from atsmjax.data.variables import Macro, Target
from atsmjax.errors import (
    ConvergenceWarning,
    IdentificationWarning,
    InputError,
    ModelError,
    ReliabilityWarning,
    quietly,
)
from atsmjax.estimation import bias, replication
from atsmjax.estimation.climb import objective_value
from atsmjax.estimation.replication import Estimator, World
from atsmjax.estimation.studies import statistics
from atsmjax.estimation.studies.contenders import Contender, Refit, as_panel
from atsmjax.estimation.studies.statistics import Statistic
from atsmjax.models.contract import Model, Observations, choose, plan
from atsmjax.models.contract.capabilities import (
    BY_EM,
    FreeVar,
    Regressions,
    Resampled,
    as_capability,
    require,
    unsupported,
)
from atsmjax.models.parts.observed.attaching import attach, with_block
from atsmjax.models.parts.observed.series import Series
from atsmjax.models.parts.observed.surveys import Surveys
from atsmjax.numerics.compiling import compiled
from atsmjax.results import arguments
from atsmjax.results.core import Core
from atsmjax.results.fit import Fit, core_of
from atsmjax.verbs import fitting, inputs
from atsmjax.verbs.setup import require_own_likelihood, with_inputs

_PILOT = 2**31 - 1  # a replication that no study reaches
_EXAMPLE = "{'true': fit.model, 'corrected': {'model': 'jsz', 'bias_corrected': True}}"


class Entrant(NamedTuple):
    contender: Contender
    height: float  # its objective on one sample, by which a checkpoint knows it


def panel_of(world: World, number: int) -> YieldPanel:
    return as_panel(world, jax.device_get(compiled(replication.draw)(world, np.int64(number))))


def _fitted(estimator: Callable[[YieldPanel], Fit], panel: YieldPanel) -> Core:
    """A study counts its failures, so each fit need not warn of its own."""
    with warnings.catch_warnings(), quietly():
        for kind in (ConvergenceWarning, IdentificationWarning, ReliabilityWarning):
            warnings.simplefilter("ignore", kind)
        if not isinstance(fit := estimator(panel), Fit):
            raise ModelError(f"An estimator must return a fit, not a {type(fit).__name__}.")
    return core_of(fit)


def _refit(estimator: Callable[[YieldPanel], Fit], pilot: Core, panel: YieldPanel) -> Refit | None:
    fit = _fitted(estimator, panel)
    if not fit.mode.converged or fit.params.labels() != pilot.params.labels():
        return None
    return Refit.of(fit.model, fit.params, fit.y, fit.uncertainty)


def _by_function(world: World, estimator: Callable[[YieldPanel], Fit]) -> Entrant:
    pilot = _fitted(estimator, panel_of(world, _PILOT))
    own, function = (
        bool(eqx.tree_equal(pilot.model, world.model)),
        partial(_refit, estimator, pilot),
    )
    start = Estimator(pilot.model, pilot.params, pilot.fixed)
    return Entrant(Contender(world, start, own, function=function), pilot.mode.loglik)


def _true_model(world: World, method: str, fixed: Iterable[str], each: bool) -> Entrant:
    """It starts from the truth or, if that is not one of its models, from a fit to one sample.

    With `each`, regressions are run on one sample after another, which gives their covariance.
    """
    require_own_likelihood(world.model)
    if method in BY_EM:
        reason = "EM adapts its own effort, so it cannot be batched. Use method 'ml'."
        raise unsupported(world.model.name, "Monte Carlo study", reason)
    if isinstance(world.model, Resampled) and not world.model.self_consistent:
        raise unsupported(
            world.model.name,
            "Monte Carlo study",
            "Its yields do not have the factors that they are made from, so samples would not "
            "follow these parameters. Simulate from a fit with method='ssc', or use `bootstrap`.",
        )
    model, start, height = plan(world.model).for_method(method), world.params, None
    if each and as_capability(model, Regressions) is not None:
        contender, height = _by_function(world, partial(fitting.fit, model, method=method))
        return Entrant(replace(contender, own=True), height)
    if not model.measurement.resolved:
        pilot = _fitted(partial(fitting.fit, model, method=method), panel_of(world, _PILOT))
        model, start, height = pilot.model, pilot.params, pilot.mode.loglik
    plan(model).check_sample(y := jax.device_get(compiled(replication.draw)(world, np.int64(0))))
    held = [entry for label in fixed for entry in start.locate(label).ravel().tolist()]
    height = height or float(compiled(objective_value)(model, start, y))
    return Entrant(Contender(world, Estimator(model, start, tuple(held)), True), height)


def _observed(model: Model, long_run: Any, panel: YieldPanel) -> Observations:
    if long_run is not None:
        panel = attach(model, panel, Extras(long_run=long_run), Calendar.of(panel))
    cut = with_series(panel.select(model.maturities), model.measurement.variables)
    return jax.device_get(model.observe(cut))


def _other_model(world: World, given: Model | str, options: dict[str, Any]) -> Entrant:
    """A fit to one sample settles its defaults, and is its start."""
    surveys, macro = options.pop("surveys", False), options.pop("macro", False)
    method, fixed, long_run = (options.pop(k, None) for k in ("method", "fixed", "long_run"))
    panel = panel_of(world, _PILOT)
    for name, wanted, kind in (("surveys", surveys, Target), ("macro", macro, Macro)):
        if not isinstance(wanted, bool) or (wanted and not variables_of(panel, kind)):
            raise ModelError(
                f"{name}=True gives an estimator the {name} of the simulated samples, which have "
                f"those only if the true model was fitted with {name}=."
            )
    model = inputs.as_model(given, options)
    if not model.measurement.resolved:
        method = method or ("ml" if surveys and "ml" in plan(model).methods else None)
        model = plan(model).for_method(method) if method else model
        if surveys:
            model = with_block(model, Surveys().of_panel(panel))
        if macro:
            model = with_block(model, Series.of(model.measurement).of_panel(panel))
    unwanted = () if model.measurement.resolved or surveys else variables_of(panel, Target)
    kept = tuple(one for one in panel.variables if one not in unwanted)

    def estimator(panel: YieldPanel) -> Fit:
        own = with_series(panel, kept)
        return fitting.fit(model, own, method=method, fixed=fixed, long_run=long_run)

    with quietly():
        extras = Extras(long_run=long_run)
        ready, _, chosen = with_inputs(model, with_series(panel, kept), method, extras, {})
    if chosen in BY_EM or as_capability(ready, Regressions) is not None:
        return _by_function(world, estimator)
    pilot = _fitted(estimator, panel)
    start = Estimator(pilot.model, pilot.params, pilot.fixed)
    observe = partial(_observed, pilot.model, long_run)
    return Entrant(Contender(world, start, False, observe), pilot.mode.loglik)


def _entrant(world: World, given: Any, fixed: list[str], each: bool) -> Entrant:
    if callable(given) and not isinstance(given, Model):
        return _by_function(world, given)
    options = dict(given) if isinstance(given, Mapping) else {"model": given}
    model, correction = options.pop("model", world.model), options.pop("bias_corrected", False)
    model = model.model if isinstance(model, Fit) else model
    if isinstance(model, str):
        true = model == world.model.name and not world.model.measurement.variables
    else:
        true = bool(eqx.tree_equal(model, world.model))
    if true and options.keys() <= {"method"}:
        method = options.get("method") or plan(world.model).methods[0]
        contender, height = _true_model(world, method, fixed, each or bool(correction))
    else:
        if isinstance(model, Model) and options.get("long_run") is not None:
            model = model.replace(measurement=model.measurement.replace(frequency=None))
        contender, height = _other_model(world, model, options)
    if correction:
        require(contender.estimator.model, FreeVar)
        if contender.estimator.fixed:
            raise unsupported(contender.estimator.model.name, "bias correction", "Drop `fixed`.")
        method = bias.METHODS[0] if correction is True else correction
        contender = replace(contender, correction=choose("bias_corrected", method, bias.METHODS))
    return Entrant(contender, height)


def _statistic(world: World, given: Any) -> Statistic:
    if callable(given):
        needed = [p for p in inspect.signature(given).parameters.values() if p.default is p.empty]
        if len(needed) not in (1, 3):
            raise ModelError(
                "A statistic is a function of (params), or of (model, params, states)."
            )
        return statistics.Own(given, len(needed) == 3)
    name, _, horizon = str(given).partition(" ")
    if name not in statistics.NAMED or (horizon and name != "forecast"):
        raise ModelError(
            f"A statistic is a function, or one of {', '.join(statistics.NAMED)}. A forecast is "
            f"a year ahead, unless written as 'forecast 5y'. It is {given!r}."
        )
    ahead = [arguments.periods("A horizon", horizon or "1y", world.model)] * (name == "forecast")
    return statistics.Named(name, world.model.measurement.months, tuple(ahead))


def as_statistics(world: World, given: Any) -> dict[str, Statistic]:
    if not isinstance(given, Mapping):
        listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
        names = [getattr(one, "__name__", str(one)).strip("<>") for one in listed]
        if len(set(names)) < len(names):
            raise ModelError("Two statistics have one name. Pass a mapping from labels to them.")
        given = dict(zip(names, listed, strict=True))
    return {str(label): _statistic(world, one) for label, one in given.items()}


def _check_statistic(label: str, statistic: Statistic, world: World, model: Model) -> None:
    """That it can be traced, and has as many entries as in the true model."""

    def shape(model: Model) -> tuple[int, ...]:
        states = np.zeros((len(world.like), len(model.state_names)))
        return jax.eval_shape(statistic, model, model.template(), states).shape

    try:
        ours, true = shape(model), shape(world.model)
    except (TypeError, AttributeError, IndexError) as error:
        raise ModelError(
            f"The statistic {label!r} fails on {model.name} or on the true model: "
            f"{str(error).splitlines()[0]} It must be a pure JAX function that suits both."
        ) from error
    if ours != true:
        raise ModelError(
            f"The statistic {label!r} has {ours[1]} entries in {model.name}, and {true[1]} in the "
            "true model. It must mean the same in both."
        )


def entrants(
    world: World,
    methods: list[str],
    models: Any,
    fixed: list[str],
    search: bool,
    scored: Mapping[str, Statistic],
) -> dict[str, Entrant]:
    if models is not None and not (isinstance(models, Mapping) and models):
        raise ModelError(f"models maps labels to models or estimators, as in {_EXAMPLE}.")
    labelled = {str(label): one for label, one in (models or {}).items()}
    if shared := labelled.keys() & set(methods):
        raise ModelError(f"{shared.pop()!r} is both a method and a label. Give it another label.")
    methods = methods if methods or labelled else [plan(world.model).methods[0]]
    by_label = {name: _true_model(world, name, fixed, bool(scored)) for name in methods}
    for label, given in labelled.items():
        try:
            by_label[label] = _entrant(world, given, fixed, bool(scored))
        except InputError as error:
            error.args = (f"In models[{label!r}]: {error}",)
            raise
    for label, (contender, height) in by_label.items():
        model = contender.estimator.model
        for name, statistic in scored.items():
            _check_statistic(name, statistic, world, model)
        searched = search and not (contender.function or as_capability(model, Regressions))
        by_label[label] = Entrant(replace(contender, search=searched, statistics=scored), height)
    return by_label
