"""Turning what users pass into checked models, panels and parameters."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import jax
import numpy as np

from atsmjax.data.panel import YieldPanel
from atsmjax.data.read import read_yields
from atsmjax.data.variables import TERMS
from atsmjax.errors import ModelError
from atsmjax.models.contract import Model, Params, plan
from atsmjax.models.names import from_name
from atsmjax.numerics.compiling import compiled


def require_float64() -> None:
    if not jax.config.read("jax_enable_x64"):
        raise ModelError(
            "atsmjax needs float64, which was turned off after it was imported. "
            'Call jax.config.update("jax_enable_x64", True).'
        )


def as_panel(panel: Any, curve: str | None = None) -> YieldPanel:
    return panel if isinstance(panel, YieldPanel) else read_yields(panel, curve=curve)


def as_model(model: Model | str, options: Mapping[str, Any]) -> Model:
    if isinstance(model, str):
        return from_name(model, **options)
    if not isinstance(model, Model):
        raise ModelError(
            f"The first argument is a model or its name, such as 'A1(3)', not a "
            f"{type(model).__name__}."
        )
    if options:
        raise ModelError(
            f"{', '.join(options)} can only go with a model's name. Pass it to "
            f"{type(model).__name__}(...) instead."
        )
    return model


def as_params(model: Model, params: Params | Mapping[str, Any]) -> Params:
    """Admissible host parameters. A mapping may leave out zeros and normalised values."""
    template = model.template()
    if isinstance(params, Params) and type(params) is not type(template):  # in another form
        common = params.to_dict().keys() & template.to_dict().keys()
        params = plan(model).normalise(template.replace(**{k: getattr(params, k) for k in common}))
    values = params.to_dict() if isinstance(params, Params) else params
    if not isinstance(values, Mapping):
        raise ModelError("Parameters are a `fit.params`, or a mapping from names to values.")
    checked = template.replace(**jax.device_get(dict(values)))
    checked = checked.unflat(checked.flat().astype(float))
    plan(model).check(checked)
    return template.unflat(compiled(type(model).complete)(model, checked).flat())


def as_entries(model: Model, values: Mapping[str, Any]) -> dict[int, float]:
    """Values by flat entry, from labels such as `nu` or `phi_g[0,1]`."""
    template = model.template()
    entries: dict[int, float] = {}
    for label, value in values.items():
        places = template.locate(label)
        try:
            numbers = np.broadcast_to(np.asarray(value, float), places.shape)
        except (TypeError, ValueError):
            numbers = np.array(np.nan)
        if not np.isfinite(numbers).all():
            raise ModelError(
                f"{label} needs finite numbers of shape {places.shape}, not {value!r}."
            )
        entries.update(zip(places.ravel().tolist(), numbers.ravel().tolist(), strict=True))
    return entries


def as_survey_errors(given: Any) -> tuple[float, ...]:
    """At short and at long horizons. One that is to be estimated is 0."""
    sizes = {} if given is None else given
    if not isinstance(sizes, Mapping) or not all(
        term in TERMS and isinstance(size, Real) and 0.001 <= float(size) < 100
        for term, size in sizes.items()
    ):
        raise ModelError(
            "survey_errors has positive standard deviations in percent, for either or both of "
            f"{{'short': 0.3, 'long': 0.75}}. It is {given!r}."
        )
    return tuple(float(sizes.get(term, 0)) for term in TERMS)
