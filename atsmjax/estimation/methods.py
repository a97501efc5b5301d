"""The estimators by name. A model lists those that apply to it, its default first.

A model that `for_method` has adapted brings its own objective, so any method that is not
listed here is the search.
"""

from collections.abc import Callable
from functools import partial

from atsmjax.errors import ModelError
from atsmjax.estimation import closed_form, em, particle_em
from atsmjax.estimation.ecme import Ecme
from atsmjax.estimation.estimate import Estimate, Request
from atsmjax.estimation.search import maximise
from atsmjax.models.contract import Model, Observations
from atsmjax.models.contract.capabilities import BY_EM, EMStep, FirstStep, as_capability
from atsmjax.numerics import placement

NOT_MAXIMA = ("given", "mcse", "regression", "ssc", "two-step")  # of the likelihood


def _em(model: Model, y: Observations, request: Request) -> Estimate:
    """In closed form where the model has such a step, and otherwise with particles."""
    return (em if isinstance(model, EMStep) else particle_em).estimate(model, y, request)


_METHODS: dict[str, Callable[[Model, Observations, Request], Estimate]] = {
    "regression": closed_form.regress,
    "ssc": closed_form.regress,
    "two-step": closed_form.regress,
    "em": _em,
    "ecme": partial(particle_em.estimate, kind=Ecme),
}


def estimate_by(method: str, model: Model, y: Observations, request: Request) -> Estimate:
    estimator = maximise if as_capability(model, FirstStep) else _METHODS.get(method, maximise)
    if request.optimiser is not None and estimator is not maximise:
        raise ModelError(f"The method {method!r} takes no optimiser. Leave out one or the other.")
    if request.particles is not None and (method not in BY_EM or isinstance(model, EMStep)):
        raise ModelError(
            f"{model.name} by {method!r} uses no particles. They are for method='em' in the "
            "unspanned models, such as U1(4). Leave out `particles`."
        )
    with placement.using() as ran:
        estimate = estimator(model, y, request)
    return estimate._replace(device=ran.device)
