"""Estimating a model, and evaluating one at given parameters."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.analysis import states
from atsmjax.data.extras import Extras
from atsmjax.errors import IdentificationWarning, ModelError, notice
from atsmjax.estimation import descent, two_steps
from atsmjax.estimation.climb import Progress
from atsmjax.estimation.estimate import Estimate, Mode, Request
from atsmjax.estimation.mcem import FEWEST_PARTICLES
from atsmjax.estimation.methods import estimate_by
from atsmjax.models.contract import Model, Observations, Params, plan, reporting_of
from atsmjax.models.parts.observed.own import Block
from atsmjax.numerics import kernels, placement
from atsmjax.results import provenance
from atsmjax.results.arguments import count, whole_number
from atsmjax.results.checks import reliability
from atsmjax.results.core import Core
from atsmjax.results.fit import Fit
from atsmjax.verbs import inputs, parameter_checks
from atsmjax.verbs.setup import require_own_likelihood, screen, set_up

_CELLS_OF_A_SEARCH = 10_000  # about a hundred starts of a hundred values


@placement.by_argument
def fit(
    model: Model | str,
    panel: Any,
    *,
    method: str | None = None,
    macro: Any = None,
    surveys: Any = None,
    survey_errors: Mapping[str, float] | None = None,
    long_run: tuple[Any, float] | None = None,
    real: Any = None,
    cpi: Any = None,
    liquidity: Any = None,
    blocks: Block | Iterable[Block] | None = None,
    volatilities: Any = None,
    seed: int = 0,
    effort: int = 1,
    init: Params | Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    concentrate: bool = True,
    optimiser: Any = None,
    progress: Progress | None = None,
    particles: int | None = None,
    device: str | None = None,
    **options: Any,
) -> Fit:
    """Estimate a model. No starting values are needed.

    Args:
        model: a model, or its short name such as "A1(3)".
        panel: a `YieldPanel`, or anything that `read_yields` reads with its defaults.
        method: the estimator; by default the model's first, maximum likelihood ("ml").
        macro: macroeconomic series by date, as a frame or a file. They are unspanned factors, but
            for the models in which they price bonds. A filter takes them with gaps.
        surveys: forecasts of rates or inflation: what `read_surveys` gives, or files that it reads.
        survey_errors: standard deviations at which to hold the errors of forecasts up to two years
            ahead and beyond, in percent: `{"short": 0.3, "long": 0.75}`. Others are estimated.
        long_run: a belief about the short rate 10 to 15 years ahead: its mean and standard
            deviation, in percent. The mean may be a series by date, or a file of one.
        real: for "inflation" and "acm", the yields of inflation-indexed bonds: a panel, or anything
            that `read_yields` reads with `curve="real"`.
        cpi: for the same models, the level of the price index by the month that it measures, as a
            series, a frame or a file.
        liquidity: for "acm", a series by date that is zero when indexed bonds are as liquid as
            nominal ones. For "inflation", False leaves out the factor that it would estimate.
        blocks: measurement equations of your own: instances of `atsm.Block`, with their data.
        volatilities: quotes of at-the-money swaptions or caplets: what `read_volatilities` gives,
            or a file or frame that it reads.
        seed: of the random starts. The same seed gives the same answer.
        effort: multiplies the number of starts.
        init: parameters to climb from, in place of the search.
        fixed: values to hold, by label: `{"nu_q": 1.5, "phi_g_q[0,0]": 0.995}`.
        concentrate: solve for the regression parameters. If false, optimise over them too.
        optimiser: an optax optimiser, such as `optax.adam(0.05)`, which then makes the first 1,000
            steps of each climb. The default one finishes and verifies, and says what it added.
        progress: called with the starts finished, the starts in this round and the best value.
        particles: for the methods "em" and "ecme" of the unspanned models, the size of the particle
            filters, by default 2,048. EM's Monte Carlo error falls with its square root.
        device: "cpu", "gpu" or "auto", which takes a GPU only where that should be quicker. The
            default is the environment variable ATSMJAX_DEVICE, or else "auto".
        **options: for a model given by name, the arguments of its class, such as `exact`.

    Warns:
        ConvergenceWarning: the estimates are not a verified maximum.
        ReliabilityWarning: they are, but the fit fails another of its `checks`.
    """
    record = provenance.of_call("fit", locals())
    extras = Extras(
        macro, surveys, long_run, survey_errors, real, cpi, liquidity, blocks, volatilities
    )
    by_default = method is None
    model, panel, method, unfitted, asked = set_up(model, panel, method, extras, options)
    if by_default and two_steps.regressed(model, inputs.as_entries(model, fixed or {})):
        notice("`fixed` holds a value that the first step would estimate, so the method is 'mcse'.")
        method = "mcse"
        model, asked = plan(model).for_method(method), plan(asked).for_method(method)
    y = jax.device_get(model.observe(panel))
    require_own_likelihood(model)
    screen(model, y, None)
    plan(model).check_sample(y)
    request = Request(
        seed=whole_number("seed", seed, 0),
        effort=count("effort", effort, 1, _CELLS_OF_A_SEARCH),
        init=None if init is None else inputs.as_params(model, init),
        fixed=inputs.as_entries(model, fixed or {}),
        concentrate=concentrate,
        progress=progress,
        optimiser=descent.checked(optimiser),
        particles=(
            None if particles is None else count("particles", particles, FEWEST_PARTICLES, len(y))
        ),
    )
    estimate = estimate_by(method, model, y, request)
    core = Core(panel, method, estimate, tuple(request.fixed), unfitted=unfitted, asked=asked)
    result = Fit(core := core.recorded(provenance.ran_on(record, estimate.device)))
    reliability.warn(core, 3)
    if result.converged and estimate.flat and result.unidentified:
        message = f"The data do not identify {', '.join(result.unidentified)} in {model.name}."
        warnings.warn(message, IdentificationWarning, stacklevel=3)
    for caution in reporting_of(result.model).cautions(result.params, y):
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
    survey_errors: Mapping[str, float] | None = None,
    long_run: tuple[Any, float] | None = None,
    real: Any = None,
    cpi: Any = None,
    liquidity: Any = None,
    blocks: Block | Iterable[Block] | None = None,
    volatilities: Any = None,
    **options: Any,
) -> Fit:
    """A `Fit` at given parameters, with nothing estimated.

    `params` may be a mapping from names to values, which can leave out zeros and the values that
    the normalisation sets. They must keep the model's ties, such as one variance for all errors.
    The fit is not judged until you ask for `checks`, `reliable` or the summary.

    Args:
        model: a model, or its short name such as "A1(3)".
        params: a `fit.params`, or a mapping from names to values.
        panel: the yields: a `YieldPanel`, or a file or frame that `read_yields` reads with its
            defaults.
        method: the estimator. By default the model's first.
        macro: macroeconomic series by date, as a frame or a file.
        surveys: forecasts of rates or inflation: what `read_surveys` gives, or files that it reads.
        survey_errors: standard deviations at which to hold the errors of forecasts up to two years
            ahead and beyond, in percent: `{"short": 0.3, "long": 0.75}`. Others are estimated.
        long_run: a belief about the short rate 10 to 15 years ahead: its mean and standard
            deviation, in percent.
        real: the yields of inflation-indexed bonds, as a panel, a frame or a file.
        cpi: the level of the price index, by the month that it measures.
        liquidity: as for `fit`.
        blocks: measurement equations of your own: instances of `atsm.Block`, with their data.
        volatilities: quotes of at-the-money swaptions or caplets: what `read_volatilities` gives,
            or a file or frame that it reads.
        **options: for a model given by name, the arguments of its class.
    """
    record = provenance.of_call("evaluate", locals())
    extras = Extras(
        macro, surveys, long_run, survey_errors, real, cpi, liquidity, blocks, volatilities
    )
    model, panel, _, unfitted, _ = set_up(model, panel, method, extras, options)
    checked = inputs.as_params(model, params)
    screen(model, y := jax.device_get(model.observe(panel)), checked)
    value = float(states.loglik_terms(model, checked, y).sum())
    if not np.isfinite(value):
        raise ModelError(
            "The yields are impossible under these parameters: a volatility factor is negative on "
            "some date, a covariance is singular, or bond prices explode. Check their units."
        )
    parameter_checks.require(model, checked, y, value)
    mode = Mode(model, checked, value, 0, False, "the parameters were given, not estimated")
    estimate = Estimate((mode,), starts=0, evaluations=0)
    return Fit(Core(panel, "given", estimate, unfitted=unfitted, provenance=(record,)))


@jax.jit
def _total(model: Model, params: Params, y: Observations) -> Array:
    total = model.loglik_terms(params, y).sum()
    return jnp.where(jnp.isnan(total), -jnp.inf, total)


def loglik(model: Model, params: Params, panel: Any) -> Array:
    """The log-density of the yields in annualised decimals, given the first date.

    It is −inf where the parameters make the yields impossible. It is pure, so `jax.jit`,
    `jax.grad` and `jax.vmap` all work. `model` is usually a `fit.model`.

    It treats every entry of `params` as free, so an optimiser would leave the model. Optimise
    through `problem`.

    Args:
        model: a resolved model, such as `fit.model`.
        params: the parameters, such as `fit.params`.
        panel: the yields, such as `fit.panel`.
    """
    inputs.require_float64()
    model, panel = inputs.as_model(model, {}), inputs.as_panel(panel)
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((model, panel))):
        model = plan(model).for_method(plan(model).methods[0]).resolve(panel)
    with kernels.using(kernels.current()):  # so that `jit` tells the two kinds of code apart
        return _total(model, params, model.observe(panel))
