"""Estimators in two steps: regressions give some parameters, and a search the rest given those.

The errors of the first step pass into the second, as in Murphy and Topel (1985). The two steps'
own errors are uncorrelated, because the second's come from the score of the likelihood, and no
consistent estimator of the other parameters is correlated with that.
"""

from collections.abc import Callable, Collection

import numpy as np

from atsmjax.errors import ModelError
from atsmjax.models.contract import Chart, Model, Observations
from atsmjax.models.contract.capabilities import FirstStep, as_capability

_STEP = 1e-6  # of a central difference, in the chart's units


def regressed(model: Model, entries: Collection[int]) -> list[int]:
    """Those of these flat entries that a first step estimates."""
    in_steps = as_capability(model, FirstStep)
    return sorted(set(in_steps.first_step().tolist()) & set(entries)) if in_steps else []


def held(model: Model, fixed: Collection[int]) -> Collection[int]:
    """The flat entries that a climb leaves alone."""
    for entry in regressed(model, fixed):
        raise ModelError(
            f"The first step of {model.name} estimates {model.template().labels()[entry]} by least "
            "squares, so it cannot be fixed. Use the method 'mcse' or 'ml', which are joint."
        )
    in_steps = as_capability(model, FirstStep)
    return [*fixed, *in_steps.first_step().tolist()] if in_steps else fixed


def with_first_errors(
    model: FirstStep,
    second: dict[str, np.ndarray],
    chart: Chart,
    y: Observations,
    probed: Callable[[np.ndarray], tuple[np.ndarray, ...]],
) -> dict[str, np.ndarray]:
    """By kind, factors of the whole covariance, from those of the `second` step given the first.

    `probed` gives the objective's gradient, its terms and the flat parameters at steps in `chart`.
    """
    first = chart.source[model.first_step()]
    steps = _STEP * np.eye(chart.size)[first]
    gradients, _, ends = probed(np.vstack([steps, -steps]))
    pull, moved = (np.subtract(*np.split(part, 2)) for part in (gradients / chart.scale, ends))
    inverse_curvature = second["hessian"][chart.entry] @ second["hessian"].T
    response = (moved + pull @ inverse_curvature).T / (2 * _STEP * chart.scale[first])
    own = model.first_step_errors(chart.template, y)
    return {kind: np.hstack([factor, response @ own[kind]]) for kind, factor in second.items()}
