"""EM for models that supply its step in closed form.

EM climbs safely from poor starts, but crawls near the top and cannot tell a maximum from a
plateau. So each start takes EM steps while they gain, and a direct climb finishes the distinct
ends that contend. The fit's remarks say how much was left for that climb.
"""

from dataclasses import replace
from typing import Any, cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from atsmjax.errors import ModelError
from atsmjax.estimation import batch, cost, search, stopping
from atsmjax.estimation.estimate import Estimate, Mode, Request
from atsmjax.models.contract import Model, Observations, Params, plan
from atsmjax.models.contract.capabilities import EMStep
from atsmjax.numerics import placement

_MOST_STEPS, _USUAL_STEPS, _LEAST_GAIN = 500, 100, 1e-4
_FINISHED = 4  # the most ends that are climbed
_SAME_END, _SAME_MODE = 1e-2, 1e-3


def iterate(shared: tuple[Model, Observations], start: Params) -> tuple[Array, Array, Array]:
    """The best flat parameters that EM reaches, their value, and the number of steps."""
    model, y = shared

    def step(state: tuple) -> tuple:
        trial, best, value, steps, _ = state
        params = start.unflat(trial)
        objective = plan(model).objective(params, y, concentrate=False, relax=False)
        new = objective.terms.sum() - objective.penalty
        better, going = new > value, (new > value + _LEAST_GAIN) & (steps < _MOST_STEPS)
        best, value = jnp.where(better, trial, best), jnp.where(better, new, value)
        return cast(EMStep, model).em_step(params, y).flat(), best, value, steps + going, going

    first: Any = start.flat(), start.flat(), -jnp.inf, 0, True
    return lax.while_loop(lambda state: state[-1], step, first)[1:4]


def estimate(model: Model, y: Observations, request: Request) -> Estimate:
    if request.fixed or plan(model).restricted:
        raise ModelError(
            f"The EM step of {model.name} cannot hold fixed values or restrictions. "
            "Use method='ml'."
        )
    rng, ends = np.random.default_rng(request.seed), []
    for variant in search.variants(model, request):
        working = plan(variant).search_form()
        if request.init is None:
            starts = [start for _ in range(request.effort) for start in working.starts(y, rng)]
        else:
            starts = [plan(working).normalise(request.init)]
        place = placement.place(placement.Job(len(starts), _USUAL_STEPS, cost.gradient(working, y)))
        items = [p.unflat(p.flat()) for p in starts]
        reached = batch.run(iterate, (working, y), items, place=place)
        for start, (flat, value, steps) in zip(starts, reached, strict=True):
            ends.append((float(value), int(steps), variant, start.unflat(flat)))
    left = sorted((end for end in ends if np.isfinite(end[0])), key=lambda end: -end[0])
    if not left:
        raise search.nowhere_finite(model)

    finished: list[tuple[Mode, Estimate, float, int]] = []
    while left and len(finished) < _FINISHED:
        value, steps, variant, params = left[0]
        count = sum(end[0] > value - _SAME_END for end in left)
        climb = search.maximise(variant, y, replace(request, init=plan(variant).normalise(params)))
        finished.append((climb.modes[0]._replace(reached=count), climb, value, steps))
        left = left[count:]
    finished.sort(key=lambda end: -end[0].loglik)
    modes: list[Mode] = []
    for mode, *_ in finished:
        if modes and modes[-1].loglik - mode.loglik < _SAME_MODE:
            modes[-1] = modes[-1]._replace(reached=modes[-1].reached + mode.reached)
        elif mode.converged or not modes:
            modes.append(mode)
    best, climb, value, steps = finished[0]
    remark = (
        f"EM took {steps} steps to a log-likelihood of {value:.3f}, and a direct climb from there "
        f"added {max(best.loglik - value, 0):.3f}."
    )
    spent = sum(end[1] for end in ends) + sum(end[1].evaluations for end in finished)
    heights = [(mode.loglik, mode.reached) for mode in modes]
    chance = stopping.unseen(heights, len(ends)) if request.init is None else None
    return Estimate(tuple(modes), len(ends), spent, climb.flat, (remark,), unseen=chance)
