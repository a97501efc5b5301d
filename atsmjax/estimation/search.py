"""Maximum likelihood by a search over every region of the parameter space."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from atsmjax.errors import ModelError
from atsmjax.estimation.climb import Climber, Run
from atsmjax.estimation.estimate import Estimate, Mode, Request
from atsmjax.estimation.optimiser import Status
from atsmjax.models.constraints import Chart
from atsmjax.models.contract import Model
from atsmjax.models.params import Params

_SAME_VALUE = 1e-3  # runs that end this close have found one mode
_EXTRA_ROUNDS = 3  # spent while only one start has reached the best mode
_REFINED = 8  # the most modes carried from the search into a restricted problem
_FLAT_SPREAD = 50.0
_ADVICE = {
    Status.RUNNING: "the likelihood was still rising when the evaluations ran out",
    Status.STALLED: "the optimiser could not improve on a point that is not a verified maximum",
}


def maximise(model: Model, y: np.ndarray, request: Request) -> Estimate:
    search = model.search_form()
    refine = model.restricted or bool(request.fixed)
    climber = Climber(search, y, request.concentrate or refine)
    if request.init is None:
        runs = _explore(climber, request)
    elif refine:
        runs = []
    else:
        runs = climber.race([search.normalise(request.init)], request.progress)
    evaluations = sum(run.evaluations for run in runs)
    groups = _group(runs)
    if refine:
        weighted = [(run.params, count) for run, count in groups[:_REFINED]]
        seeds = weighted if request.init is None else [(request.init, 1)]
        refined, counts = _refine(model, y, request, seeds)
        evaluations += sum(run.evaluations for run in refined)
        groups = _group(refined, counts)
    if not groups:
        raise ModelError(
            f"The likelihood of {model.name} is not finite at any starting value. Check `init` "
            "and `fixed` if you passed them; otherwise try fewer factors or other maturities."
        )
    modes = [
        _mode(model, run, count, normalise=not refine)
        for rank, (run, count) in enumerate(groups)
        if rank == 0 or run.status == Status.CONVERGED
    ]
    flat = groups[0][0].spread > _FLAT_SPREAD
    return Estimate(tuple(modes), max(len(runs), 1), evaluations, flat)


def _explore(climber: Climber, request: Request) -> list[Run]:
    rng, runs = np.random.default_rng(request.seed), []
    for extra in range(_EXTRA_ROUNDS + 1):
        rounds = 1 if extra else request.effort
        starts = [start for _ in range(rounds) for start in climber.model.starts(climber.y, rng)]
        if not climber.concentrate:
            starts = [run.params for run in replace(climber, concentrate=True).evaluate(starts)]
        runs += climber.race(starts, request.progress)
        groups = _group(runs)
        if groups and (groups[0][1] > 1 or climber.model.drifting(groups[0][0].params)):
            break
    return runs


def _group(runs: Sequence[Run], counts: Sequence[int] | None = None) -> list[tuple[Run, int]]:
    """One run for each distinct value, best first, and how many starts reached it."""
    finite = [
        (run, count)
        for run, count in zip(runs, counts or [1] * len(runs), strict=True)
        if np.isfinite(run.value)
    ]
    groups: list[tuple[Run, int]] = []
    for run, count in sorted(finite, key=lambda pair: -pair[0].value):
        if groups and groups[-1][0].value - run.value < _SAME_VALUE:
            first, total = groups[-1]
            better = run.status == Status.CONVERGED != first.status
            groups[-1] = (run if better else first, total + count)
        else:
            groups.append((run, count))
    return groups


def _refine(
    model: Model, y: np.ndarray, request: Request, seeds: Sequence[tuple[Params, int]]
) -> tuple[list[Run], list[int]]:
    """Climb in the reported normalisation, in which restrictions and fixed values are stated."""
    fixed, labels = request.fixed, model.template().labels()
    concentrated = any(labels[entry].partition("[")[0] in model.concentrated for entry in fixed)
    climber = Climber(model, y, request.concentrate and not concentrated, tuple(fixed))
    pairs = [(model.normalise(params), count) for params, count in seeds]
    pairs = [(params, count) for params, count in pairs if not _conflicts(model, params, fixed)]
    if seeds and not pairs:
        entry = _conflicts(model, model.normalise(seeds[0][0]), fixed)[0]
        raise ModelError(
            f"{labels[entry]} cannot be fixed at {fixed[entry]:g}: that is outside its bounds, or "
            "the normalisation or a restriction already sets it."
        )
    starts = [params for params, _ in pairs]
    # A long jump can land outside the region, so the fixed entries move in steps.
    for share in (1 / 4, 1 / 3, 1 / 2, 1.0) if fixed and starts else ():
        if share > 1 / 4:
            starts = [run.params for run in climber.race(starts, laps=1)]
        starts = [_moved(model, params, fixed, share) for params in starts]
    return climber.race(starts, request.progress) if starts else [], [n for _, n in pairs]


def _conflicts(model: Model, params: Params, fixed: Mapping[int, float]) -> list[int]:
    chart, flat = Chart.of(params, model.constraints(params)), params.flat()
    lower, upper = chart.lower[chart.source], chart.upper[chart.source]
    return [
        entry
        for entry, value in fixed.items()
        if not (
            lower[entry] <= value <= upper[entry] if chart.sign[entry] else flat[entry] == value
        )
    ]


def _moved(model: Model, params: Params, fixed: Mapping[int, float], share: float) -> Params:
    chart, flat = Chart.of(params, model.constraints(params)), params.flat()
    free = {entry: value for entry, value in fixed.items() if chart.sign[entry]}
    return chart.assign({i: (1 - share) * flat[i] + share * value for i, value in free.items()})


def _mode(model: Model, run: Run, reached: int, *, normalise: bool) -> Mode:
    converged = run.status == Status.CONVERGED
    message = "" if converged else model.drifting(run.params) or _ADVICE[run.status]
    params = model.normalise(run.params) if normalise else run.params
    return Mode(model, params, run.loglik, reached, converged, message)
