"""Estimating a model, and evaluating one at given parameters."""

import warnings
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from atsmjax.data.checks import check_for_estimation
from atsmjax.data.panel import YieldPanel
from atsmjax.data.series import attach
from atsmjax.data.window import iso
from atsmjax.errors import ConvergenceWarning, IdentificationWarning, ModelError, notice
from atsmjax.estimation.climb import Progress
from atsmjax.estimation.estimate import Estimate, Mode, Request
from atsmjax.estimation.methods import estimate_by
from atsmjax.models.contract import Model
from atsmjax.models.params import Params
from atsmjax.models.portfolios import LateStart
from atsmjax.numerics.threads import one_blas_thread
from atsmjax.results.arguments import whole_number
from atsmjax.results.fit import Fit
from atsmjax.verbs import inputs


def with_inputs(
    model: Model | str, panel: Any, method: str | None, macro: Any, surveys: Any, options: Mapping
) -> tuple[Model, YieldPanel, str]:
    """The model as the method needs it, the panel with its other series, and the method."""
    inputs.require_float64()
    model, panel = inputs.as_model(model, options), inputs.as_panel(panel)
    if surveys is not None and (method not in (None, "kalman") or "kalman" not in model.methods):
        raise ModelError("Surveys need a Gaussian model such as jsz, and method='kalman'.")
    if macro is not None and not model.macro_lags:
        raise ModelError(f"{model.name} takes no macro factors. jsz, A1(3), mf1 and others do.")
    method = method or (model.methods[0] if surveys is None else "kalman")
    return (
        model.for_method(method),
        attach(panel, macro, surveys, model.macro_lags, panel.frequency),
        method,
    )


def prepare(model: Model, panel: YieldPanel) -> tuple[Model, YieldPanel]:
    """The resolved model, and the panel cut to its maturities and series."""
    given = panel.series_names
    while True:
        try:
            model = model.resolve(panel)
            break
        except LateStart as late:
            panel = panel._take(slice(late.row, None))
            notice(
                f"{late.reason}, so the first {late.row} dates are left out and the sample starts "
                f"on {iso(panel.days[0])}."
            )
    if given and not model.series_names:
        notice(f"{model.name} as it stands leaves out the series {', '.join(given[:4])}.")
    panel = panel.select(model.maturities)._with_series(model.series_names)
    check_for_estimation(panel, model.takes_gaps)
    return model, panel


@one_blas_thread()
def fit(
    model: Model | str,
    panel: Any,
    *,
    method: str | None = None,
    macro: Any = None,
    surveys: Any = None,
    seed: int = 0,
    effort: int = 1,
    init: Params | Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    concentrate: bool = True,
    progress: Progress | None = None,
    **options: Any,
) -> Fit:
    """Estimate a model. No starting values are needed.

    Args:
        model: a model, or its short name such as "A1(3)".
        panel: a `YieldPanel`, or anything that `read_yields` reads with its defaults.
        method: the estimator; by default the model's first, maximum likelihood ("ml").
        macro: macroeconomic series by date, as a frame or a file. They are unspanned factors,
            but for the models in which they price bonds.
        surveys: forecasts of the short rate in percent, in columns named by horizon.
        seed: of the random starts. The same seed gives the same answer.
        effort: multiplies the number of starts.
        init: parameters to climb from, in place of the search.
        fixed: values to hold, by label: `{"nu_q": 1.5, "phi_g_q[0,0]": 0.995}`.
        concentrate: solve for the regression parameters. If false, optimise over them too.
        progress: called with the starts finished, the starts in this round and the best value.
        options: for a model given by name, the arguments of its class, such as `exact`.
    """
    model, panel, method = with_inputs(model, panel, method, macro, surveys, options)
    model, panel = prepare(model, panel)
    y = np.asarray(model.observations(panel))
    model.check_sample(y)
    request = Request(
        seed=whole_number("seed", seed, 0),
        effort=whole_number("effort", effort, 1),
        init=None if init is None else inputs.as_params(model, init),
        fixed=inputs.as_entries(model, fixed or {}),
        concentrate=concentrate,
        progress=progress,
    )
    estimate = estimate_by(method, model, y, request)
    result = Fit(panel, method, estimate, tuple(request.fixed))
    if not result.converged:
        message = f"{model.name} did not converge: {estimate.modes[0].message}."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    elif estimate.flat and result.unidentified:
        message = f"The data do not identify {', '.join(result.unidentified)} in {model.name}."
        warnings.warn(message, IdentificationWarning, stacklevel=3)
    for caution in estimate.doubts + result.model.cautions(result.params, y):
        notice(caution)
    return result


def evaluate(
    model: Model | str,
    params: Params | Mapping[str, Any],
    panel: Any,
    *,
    method: str | None = None,
    macro: Any = None,
    surveys: Any = None,
    **options: Any,
) -> Fit:
    """A `Fit` at given parameters, with nothing estimated.

    `params` may be a mapping from names to values, which can leave out zeros and the values that
    the normalisation sets. The other arguments are those of `fit`.
    """
    model, panel = prepare(*with_inputs(model, panel, method, macro, surveys, options)[:2])
    checked = inputs.as_params(model, params)
    value = float(loglik(model, checked, panel))
    if not np.isfinite(value):
        raise ModelError(
            "The yields are impossible under these parameters: a volatility factor is negative on "
            "some date, a covariance is singular, or bond prices explode. Check their units."
        )
    mode = Mode(model, checked, value, 0, False, "the parameters were given, not estimated")
    return Fit(panel, "given", Estimate((mode,), starts=0, evaluations=0))


@jax.jit
def _total(model: Model, params: Params, y: Any) -> Array:
    return model.loglik_terms(params, y).sum()


def loglik(model: Model, params: Params, panel: Any) -> Array:
    """The log-density of the yields in annualised decimals, given the first date.

    It is −inf where the parameters make the yields impossible. It is pure, so `jax.jit`,
    `jax.grad` and `jax.vmap` all work. `model` is usually a `fit.model`.
    """
    inputs.require_float64()
    model, panel = inputs.as_model(model, {}), inputs.as_panel(panel)
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((model, panel))):
        model = model.for_method(model.methods[0]).resolve(panel)
    return _total(model, params, model.observations(panel))
