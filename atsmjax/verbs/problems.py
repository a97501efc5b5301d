"""Opening a likelihood to other JAX code."""

from collections.abc import Mapping
from typing import Any

import jax

from atsmjax.data.extras import Extras
from atsmjax.errors import ModelError
from atsmjax.estimation.regions import Setting
from atsmjax.models.contract import Model, plan
from atsmjax.numerics.threads import one_blas_thread
from atsmjax.results.fit import Fit, core_of
from atsmjax.results.problem import Problem, around, by_region
from atsmjax.verbs import inputs
from atsmjax.verbs.setup import as_density, screen, set_up


@one_blas_thread()
def problem(
    model: Model | str | Fit,
    panel: Any = None,
    *,
    concentrate: bool = True,
    method: str | None = None,
    macro: Any = None,
    surveys: Any = None,
    fixed: Mapping[str, Any] | None = None,
    seed: int = 0,
    **options: Any,
) -> Problem:
    """The likelihood as a pure function of one unconstrained vector, for optax and other JAX code.

    Pass a `Fit` alone, or a model and a panel. Only `concentrate` goes with a `Fit`.

    Args:
        model: a model, its short name, or a `Fit`.
        panel: the yields, unless `model` is a `Fit`.
        concentrate: leave out of the vector the parameters that a regression can give from the
            rest.
        method: the estimator. By default the model's first.
        macro: macroeconomic series by date, as a frame or a file.
        surveys: forecasts of rates or inflation: what `read_surveys` gives, or files that it reads.
        fixed: values to hold, by label: `{"nu_q": 1.5}`.
        seed: of the random draws. The same seed gives the same answer.
        **options: any further arguments of `fit`.
    """
    inputs.require_float64()
    if isinstance(model, Fit):
        if options or any(given is not None for given in (panel, method, macro, surveys, fixed)):
            raise ModelError("A `Fit` has its panel and its options, so pass it alone.")
        core = core_of(model)
        held = {entry: float(core.params.flat()[entry]) for entry in core.fixed}
        setting = Setting(
            density := as_density(core.model, "optimisation problem"), core.y, concentrate, held
        )
        form = setting.climber.model
        params = core.params if form is density else plan(form).normalise(core.params)
        return around(setting, params, (core.sample, core.unfitted), (density,))
    if panel is None:
        raise ModelError("Pass a model and a panel, or a `Fit` alone.")
    extras = Extras(macro, surveys, *(options.pop(name, None) for name in Extras._fields[2:]))
    posed = set_up(model, panel, method, extras, options)
    density = as_density(posed.model, "optimisation problem")
    y = jax.device_get(density.observe(posed.panel))
    screen(density, y, None)
    plan(density).check_sample(y)
    held = inputs.as_entries(density, fixed or {})
    settings = [Setting(variant, y, concentrate, held) for variant in plan(density).variants()]
    return by_region(settings, (posed.panel, posed.unfitted), seed)[0]()
