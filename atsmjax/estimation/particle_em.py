"""Estimation by particle EM, for models with a latent state (Creal and Wu, section 3.2).

Every start gets a few EM steps. The best of each specification, unless it is far behind, goes on
until EM stops and is finished by a direct climb: on the continuous particle likelihood if the
latent state is a scalar, and on the model's own likelihood otherwise.
"""

import warnings
from dataclasses import replace

import numpy as np

from atsmjax.errors import ConvergenceWarning
from atsmjax.estimation import particle_climb, search
from atsmjax.estimation.climb import Climber
from atsmjax.estimation.estimate import Estimate, Mode, Request
from atsmjax.estimation.mcem import Iterate, MonteCarloEM, latent
from atsmjax.models.contract import Model, Observations, plan

_TRIAL_STEPS, _MOST_STEPS = 2, 30
_CONTENDING = 40.0  # a trial may end this far below the best and still be worth finishing
_FILTERS = {True: 10, False: 3}  # behind the log-likelihood of a mode that contends, or does not
_COLLAPSED = 5  # effective particles, of those in the final climb
_NOT_FINISHED = "EM was stopped early, far below the best mode"
_STILL_RISING = "the particle likelihood was still rising when the evaluations ran out"


def estimate(model: Model, y: Observations, request: Request) -> Estimate:
    rng = np.random.default_rng(request.seed)
    trials = [(v, *_trial(v, y, request, rng)) for v in search.variants(model, request)]
    evaluations = sum(at.evaluations for *_, tried in trials for at in tried)
    values = [[problem.value(at) for at in tried] for _, problem, tried in trials]
    best = max(map(max, values))
    if not np.isfinite(best):
        raise search.nowhere_finite(model)

    finished = []
    for i, ((variant, problem, tried), own) in enumerate(zip(trials, values, strict=True)):
        if np.isfinite(max(own)):
            at, contends = tried[np.argmax(own)], max(own) > best - _CONTENDING
            last = problem.iterate(at, _MOST_STEPS) if contends else at
            mode, noise, spent = _finish(variant, problem, last, request, contends)
            finished.append((mode, noise, last.steps))
            evaluations += last.evaluations - at.evaluations + spent
        if request.progress:
            request.progress(i + 1, len(trials), best)
    finished.sort(key=lambda found: -found[0].loglik)
    modes = tuple(found[0] for found in finished)
    starts = sum(len(tried) for *_, tried in trials)
    return Estimate(modes, starts, evaluations, remarks=_remarks(*finished[0]))


def _trial(
    model: Model, y: Observations, request: Request, rng: np.random.Generator
) -> tuple[MonteCarloEM, list[Iterate]]:
    """The problem of one specification, and its starts after a few steps."""
    working = plan(model).search_form()
    if request.init is None:
        starts = [start for _ in range(request.effort) for start in working.starts(y, rng)]
    else:
        starts = [request.init]
    if plan(model).restricted or request.fixed:
        seeds = search.admitted(model, request.fixed, [(start, 1) for start in starts])
        working, starts = model, [search.moved(model, p, request.fixed, 1.0) for p, _ in seeds]
    held = search.fixes(model, request, latent(working).concentrated_given_paths)
    problem = MonteCarloEM(working, y, rng, request.concentrate and not held, tuple(request.fixed))
    tried = [Iterate(working.complete(plan(working).normalise(start))) for start in starts]
    return problem, [problem.iterate(at, _TRIAL_STEPS) for at in tried]


def _finish(
    model: Model, problem: MonteCarloEM, at: Iterate, request: Request, contends: bool
) -> tuple[Mode, particle_climb.Noise, int]:
    """The mode, the filter's noise there, and the evaluations spent."""
    working, y, params = problem.model, problem.y, at.params
    seeds = problem.rng.integers(2**62, size=1 + _FILTERS[contends])
    if contends and latent(working).n_latent > 1:
        exact = search.maximise(model, y, replace(request, init=plan(model).normalise(params)))
        noise = particle_climb.noise(
            working, plan(working).normalise(exact.modes[0].params), y, seeds[1:]
        )
        return exact.modes[0], noise, exact.evaluations

    message, evaluations = _NOT_FINISHED, 0
    if contends:
        climber = Climber(working, y, problem.concentrate, problem.hold)
        params, converged, evaluations = particle_climb.climb(climber, params, int(seeds[0]))
        message = "" if converged else plan(model).drifting(params) or _STILL_RISING
    noise = particle_climb.noise(working, params, y, seeds[1:])
    params = plan(model).normalise(params)
    while (finer := plan(model).refined(params, y)) is not model:
        model = finer
    return (
        Mode(model, params, noise.loglik, 1, not message, message, noise.error),
        noise,
        evaluations,
    )


def _remarks(mode: Mode, noise: particle_climb.Noise, steps: int) -> tuple[str, ...]:
    """What the particles did at the best mode. A collapse of their weights is also a warning."""
    remarks = [
        f"EM took {steps} steps. The particle filter gives the log-likelihood as "
        f"{noise.loglik:.2f}, with a Monte Carlo standard error of {noise.error:.2f}."
    ]
    if noise.lowest_share * particle_climb.PARTICLES < _COLLAPSED:
        remarks.append(
            f"The particle weights collapse at date {noise.lowest_date} of the panel, counting "
            f"from 0: the effective sample is {noise.lowest_share:.2%} of the particles. Check the "
            "yields there, and do not trust the Monte Carlo error; "
            f"method={plan(mode.model).methods[0]!r} needs no particles."
        )
        warnings.warn(remarks[-1], ConvergenceWarning, stacklevel=4)
    return tuple(remarks)
