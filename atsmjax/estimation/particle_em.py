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
from atsmjax.estimation.estimate import Estimate, Mode, Request
from atsmjax.estimation.mcem import PARTICLES, Iterate, MonteCarloEM, latent
from atsmjax.models.contract import Model, Observations, Params, plan

_TRIAL_STEPS, _MOST_STEPS = 2, 30
_CONTENDING = 40.0  # a trial may end this far below the best and still be worth finishing
_COLLAPSED = 5  # effective particles, of those in the final climb
_NOT_FINISHED = "EM was stopped early, far below the best mode"
_STILL_RISING = "the particle likelihood was still rising when the evaluations ran out"


def estimate(
    model: Model, y: Observations, request: Request, kind: type[MonteCarloEM] = MonteCarloEM
) -> Estimate:
    rng = np.random.default_rng(request.seed)
    variants = search.variants(model, request)
    starts = [
        (i, Iterate(*start))
        for i, variant in enumerate(variants)
        for start in _starts(variant, y, request, rng)
    ]
    if not starts:
        raise search.nowhere_finite(model)
    held = search.fixes(model, request, latent(starts[0][1].model).concentrated_given_paths)
    particles, concentrate = request.particles or PARTICLES, request.concentrate and not held
    problem = kind(y, rng, len(starts), particles, concentrate, tuple(request.fixed))
    tried = problem.iterate([at for _, at in starts], _TRIAL_STEPS)
    values, evaluations = problem.values(tried), sum(at.evaluations for at in tried)
    if not np.isfinite(best := values.max()):
        raise search.nowhere_finite(model)

    # By specification, its best start. Of equal keys, a dictionary keeps the last.
    leaders = {starts[i][0]: i for i in np.argsort(values) if np.isfinite(values[i])}
    contenders = [i for i in leaders.values() if values[i] > best - _CONTENDING]
    ends = problem.iterate([tried[i] for i in contenders], _MOST_STEPS)
    finished = []
    for number, i in sorted(leaders.items()):
        last = ends[contenders.index(i)] if i in contenders else tried[i]
        mode, noise, spent = _finish(variants[number], problem, last, request, i in contenders)
        finished.append((mode, noise, last.steps))
        evaluations += last.evaluations - tried[i].evaluations + spent
        if request.progress:
            request.progress(len(finished), len(leaders), best)
    finished.sort(key=lambda climbed: -climbed[0].loglik)
    modes = tuple(climbed[0] for climbed in finished)
    return Estimate(modes, len(starts), evaluations, remarks=_remarks(*finished[0], particles))


def _starts(
    model: Model, y: Observations, request: Request, rng: np.random.Generator
) -> list[tuple[Model, Params]]:
    """Those of one specification, each with the form in which EM works."""
    working = plan(model).search_form()
    if request.init is None:
        starts = [start for _ in range(request.effort) for start in working.starts(y, rng)]
    else:
        starts = [request.init]
    if plan(model).restricted or request.fixed:
        seeds = search.admissible_starts(model, request.fixed, [(start, 1) for start in starts])
        working, starts = (
            model,
            [search.toward_fixed(model, p, request.fixed, 1.0) for p, _ in seeds],
        )
    complete = (working.complete(plan(working).normalise(start)) for start in starts)
    return [(working, params.unflat(np.asarray(params.flat()))) for params in complete]


def _finish(
    model: Model, problem: MonteCarloEM, at: Iterate, request: Request, contends: bool
) -> tuple[Mode, particle_climb.Noise, int]:
    """The mode, the filter's noise there, and the evaluations spent."""
    working, y, params = at.model, problem.y, at.params
    seeds = problem.rng.integers(2**62, size=1 + particle_climb.FILTERS[contends])
    if contends and latent(working).n_latent > 1:
        exact = search.maximise(model, y, replace(request, init=plan(model).normalise(params)))
        noise = particle_climb.noise(
            problem, working, plan(working).normalise(exact.modes[0].params), seeds[1:]
        )
        return exact.modes[0], noise, exact.evaluations

    message, evaluations = _NOT_FINISHED, 0
    if contends:
        params, converged, evaluations = particle_climb.climb(problem, working, params, seeds[0])
        message = "" if converged else plan(model).diverging_limit(params) or _STILL_RISING
    noise = particle_climb.noise(problem, working, params, seeds[1:])
    params = plan(model).normalise(params)
    while (finer := plan(model).refined(params, y)) is not model:
        model = finer
    return (
        Mode(model, params, noise.loglik, 1, not message, message, noise.error),
        noise,
        evaluations,
    )


def _remarks(
    mode: Mode, noise: particle_climb.Noise, steps: int, particles: int
) -> tuple[str, ...]:
    """What the particles did at the best mode. A collapse of their weights is also a warning."""
    remarks = [
        f"EM took {steps} steps. The particle filter gives the log-likelihood as "
        f"{noise.loglik:.2f}, with a Monte Carlo standard error of {noise.error:.2f}."
    ]
    if noise.lowest_share * particles < _COLLAPSED:
        remarks.append(
            f"The particle weights collapse at date {noise.lowest_date} of the panel, counting "
            f"from 0: the effective sample is {noise.lowest_share:.2%} of the particles. Check the "
            "yields there, and do not trust the Monte Carlo error; "
            f"method={plan(mode.model).methods[0]!r} needs no particles."
        )
        warnings.warn(remarks[-1], ConvergenceWarning, stacklevel=4)
    return tuple(remarks)
