"""Refusing parameters that are admissible one by one, and yet are no point of the model.

Parameters may be in any rotation, so an entry that differs from its normalised value proves
nothing. They are normalised, and then given the zeros and ties that the model imposes. If that
changes the likelihood, they belong to a larger model.
"""

import numpy as np

from atsmjax.analysis import states
from atsmjax.errors import ModelError
from atsmjax.models.contract import Chart, Model, Observations, Params, plan
from atsmjax.numerics.compiling import compiled

_SAME_VALUE = 0.01  # of log-likelihood


def _tied(model: Model, params: Params) -> Params:
    """A held entry of ±1 stays, since normalisations put those where the parameters need them."""
    declared, template = model.constraints(params), model.template()
    chart = Chart.of(params, declared)
    tied, free = chart.at(chart.values(params)), params.unflat(chart.sign != 0).to_dict()
    held = {
        name: np.where(free[name] | (abs(value) == 1), value, getattr(template, name))
        for name, value in tied.to_dict().items()
        if name in declared
    }
    return params.unflat(compiled(type(model).complete)(model, tied.replace(**held)).flat())


def require(model: Model, params: Params, y: Observations, loglik: float) -> None:
    try:
        normal = plan(model).normalise(plan(plan(model).search_form()).normalise(params))
    except (ModelError, np.linalg.LinAlgError):  # as at a unit root, so there is nothing to compare
        return
    tied = _tied(model, normal := params.unflat(normal.flat()))
    if not abs(gap := loglik - states.loglik_terms(model, tied, y).sum()) > _SAME_VALUE:
        return
    moved = ~np.isclose(normal.flat(), tied.flat(), 1e-6, 1e-12)
    names = dict.fromkeys(label.partition("[")[0] for label in np.array(tied.labels())[moved])
    raise ModelError(
        f"These parameters are not a point of {model.name}: they break its zeros or ties"
        f"{' in ' * bool(names)}{', '.join(names)}, and restoring those changes the log-likelihood "
        f"by {-gap:.4g}. Choose options that allow them, such as errors='full'. To optimise by "
        "yourself, use `atsm.problem`, which keeps every tie."
    )
