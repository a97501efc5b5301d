"""Maximum likelihood by a search over every region of the parameter space."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from atsmjax.errors import ModelError
from atsmjax.estimation.climb import STARTS, Climber, Run
from atsmjax.estimation.estimate import Estimate, Mode, Request
from atsmjax.estimation.explore import SAME_VALUE, explore, group, modes_of
from atsmjax.estimation.optimiser import Status
from atsmjax.estimation.stopping import CONTENDING, unseen
from atsmjax.models.contract import Chart, Model, Observations, Params, plan

_RESTRICTED = 8  # the most modes carried from the search into a restricted problem
_POLISHED = 4  # the most modes carried from a rough form into the model itself
_RIPPLE, _DIP = 0.1, 0.01  # the most that a grid's error can part two ends, and sink between them
_FLAT_SPREAD = 50.0
_ADVICE = {
    Status.RUNNING: "the likelihood was still rising when the evaluations ran out",
    Status.STALLED: "the optimiser stalled, as it does where a factor is all but invisible",
}


def maximise(model: Model, y: Observations, request: Request) -> Estimate:
    specifications = variants(model, request)
    searches = [_search(variant, y, request, len(specifications)) for variant in specifications]
    usable = [estimate for estimate in searches if estimate.modes]
    if not usable:
        raise nowhere_finite(model)
    usable.sort(key=lambda estimate: -estimate.modes[0].loglik)
    first, *others = (mode for estimate in usable for mode in estimate.modes)
    if len(usable) > 1:
        others.sort(key=lambda mode: -mode.loglik)
    starts, evaluations = sum(e.starts for e in searches), sum(e.evaluations for e in searches)
    chance = None
    if usable[0].unseen is not None:  # the best specification's own, with all the starts counted
        chance = usable[0].unseen * (usable[0].starts + 1) / (starts + 1)
    return usable[0]._replace(
        modes=(first, *others), starts=starts, evaluations=evaluations, unseen=chance
    )


def nowhere_finite(model: Model) -> ModelError:
    return ModelError(
        f"The likelihood of {model.name} is not finite at any starting value: the yields imply a "
        "negative volatility factor, or so much volatility that bond prices explode. Check their "
        "units, and `init` and `fixed` if you passed them; otherwise try fewer factors, other "
        "maturities or a Gaussian model."
    )


def variants(model: Model, request: Request) -> list[Model]:
    """The specifications to search: all of them, or the first that admits `init`."""
    for variant in plan(model).variants() if request.init is not None else ():
        with suppress(ModelError):
            plan(variant).check(request.init)
            return [variant]
    return list(plan(model).variants())


def _search(model: Model, y: Observations, request: Request, shares: int) -> Estimate:
    """The modes of one specification. There are none if no start has a finite likelihood."""
    search = plan(model).search_form()
    restrict = plan(model).restricted or bool(request.fixed)
    climber = Climber(search, y, request.concentrate or restrict, optimiser=request.optimiser)
    rough = plan(search).rough_form() if request.init is None else search
    runs: list[Run] = []
    excluded: list[Run] = []
    if request.init is None:
        wide = replace(
            climber, model=rough, y=plan(search).rough_sample(y), starts=STARTS * request.effort
        )
        runs, evaluations, excluded = explore(wide, request, shares)
    else:
        if not restrict:
            given = plan(search).starts_from(plan(search).normalise(request.init), y)
            runs = climber.race(given, request.progress)
        evaluations = sum(run.evaluations for run in runs)
    groups = group(runs)
    chance, starts = None, max(len(runs) + len(excluded), 1)
    if groups and request.init is None:
        chance = unseen([(run.value, count) for run, count in modes_of(groups)], starts)
    remarks = _left_out(rough, excluded, groups[0][0]) if groups else ()
    if rough is not search and groups:
        runs, counts = _polish(climber, request, groups)
        evaluations += sum(run.evaluations for run in runs)
        groups = group(runs, counts)
    if restrict:
        weighted = [(run.params, count) for run, count in groups[:_RESTRICTED]]
        seeds = weighted if request.init is None else [(request.init, 1)]
        if request.init is None and plan(model).loosened(1.0) is not model:
            seeds += _fresh(model, climber, request)
        climber = restricted_climber(model, y, request)
        runs, counts = _restrict(climber, request, seeds)
        evaluations += sum(run.evaluations for run in runs)
        groups = group(runs, counts)
    if request.optimiser is not None and groups:
        added = max(groups[0][0].value - max(run.handed for run in runs), 0.0)
        remarks += (
            f"The optax optimiser came within {added:.3f} of this maximum. BFGS did the rest.",
        )

    ends: list[tuple[Mode, Run]] = []
    for rank, (run, count) in enumerate(groups):
        if rank and run.status != Status.CONVERGED:
            continue
        mode = _mode(model, run, count, normalise=not restrict)
        while run.value > groups[0][0].value - CONTENDING or mode.model is not model:
            if (finer := plan(mode.model).refined(mode.params, y)) is mode.model:
                break
            working = finer if restrict else plan(finer).search_form()
            (run,) = replace(climber, model=working).race([run.params])
            mode = _mode(finer, run, count, normalise=not restrict)
            evaluations += run.evaluations
        ends.append((mode, run))
    ends.sort(key=lambda end: -end[1].value)
    modes = _distinct(ends, climber, restrict)
    flat = bool(ends) and ends[0][1].spread > _FLAT_SPREAD
    return Estimate(tuple(modes), starts, evaluations, flat, remarks, unseen=chance)


def _distinct(ends: Sequence[tuple[Mode, Run]], climber: Climber, restrict: bool) -> list[Mode]:
    """A density that is summed on a grid has ripples, so climbs can end apart on one hill."""

    def one_hill(top: Mode, high: Run, low: Run) -> bool:
        if not plan(top.model).expensive or high.value - low.value > _RIPPLE:
            return False
        working = top.model if restrict else plan(top.model).search_form()
        flat = [plan(working).normalise(run.params).flat() for run in (high, low)]
        halfway = high.params.unflat(np.mean(flat, axis=0))
        return replace(climber, model=working).evaluate([halfway])[0].value > low.value - _DIP

    kept: list[tuple[Mode, Run]] = []
    for mode, run in ends:
        if kept and (kept[-1][1].value - run.value < SAME_VALUE or one_hill(*kept[-1], run)):
            top, high = kept.pop()
            mode, run = top._replace(reached=top.reached + mode.reached), high
        kept.append((mode, run))
    return [mode for mode, _ in kept]


def _left_out(model: Model, excluded: Sequence[Run], best: Run) -> tuple[str, ...]:
    if not (higher := [run for run in excluded if run.value > best.value + SAME_VALUE]):
        return ()
    run = max(higher, key=lambda run: run.value)
    return (
        f"The search met a point that fits better, by {run.value - best.value:.3g}, and left it "
        f"out: there {plan(model).excluded(run.params)}.",
    )


def _polish(
    climber: Climber, request: Request, groups: Sequence[tuple[Run, int]]
) -> tuple[list[Run], list[int]]:
    """Climb from the best end of a rough search, and from its next best maxima.

    One that is far behind and was slow to reach would take most of the time, so it is left out.
    """
    best, seeds = groups[0][0], [groups[0]]
    for run, count in groups[1:]:
        idle = run.value < best.value - 10 * CONTENDING and run.evaluations > 3 * best.evaluations
        if run.status == Status.CONVERGED and not idle and len(seeds) < _POLISHED:
            seeds.append((run, count))
    starts = [plan(climber.model).starts_from(run.params, climber.y)[0] for run, _ in seeds]
    return climber.race(starts, request.progress), [n for _, n in seeds]


def restricted_climber(model: Model, y: Observations, request: Request) -> Climber:
    """The problem in the reported normalisation, where restrictions and fixed values are stated."""
    concentrate = request.concentrate and not fixes(model, request, plan(model).concentrated)
    return Climber(model, y, concentrate, tuple(request.fixed), request.optimiser)


def fixes(model: Model, request: Request, names: Collection[str]) -> bool:
    """Whether the request holds an entry of any of these parameter arrays."""
    labels = model.template().labels()
    return any(labels[entry].partition("[")[0] in names for entry in request.fixed)


def admissible_starts(
    model: Model, fixed: Mapping[int, float], seeds: Sequence[tuple[Params, int]]
) -> list[tuple[Params, int]]:
    """The seeds, normalised, whose regions allow the fixed values. Raises if there is none."""
    pairs = [(plan(model).normalise(params), count) for params, count in seeds]
    pairs = [(params, count) for params, count in pairs if not _conflicts(model, params, fixed)]
    if seeds and not pairs:
        entry = _conflicts(model, plan(model).normalise(seeds[0][0]), fixed)[0]
        raise ModelError(
            f"{model.template().labels()[entry]} cannot be fixed at {fixed[entry]:g}: that is "
            "outside its bounds, or the normalisation or a restriction already sets it."
        )
    return pairs


def _fresh(model: Model, climber: Climber, request: Request) -> list[tuple[Params, int]]:
    """A tie can be best kept far from every mode of the free model, so it gets starts too."""
    rng, seeds = np.random.default_rng(request.seed), []
    starts = [one for _ in range(request.effort) for one in climber.model.starts(climber.y, rng)]
    for run in climber.evaluate(starts):
        with suppress(ModelError):  # it has no reported form
            seeds += [(plan(model).normalise(run.params), 1)] if np.isfinite(run.value) else []
    return seeds


def _restrict(
    climber: Climber, request: Request, seeds: Sequence[tuple[Params, int]]
) -> tuple[list[Run], list[int]]:
    model, fixed = climber.model, request.fixed
    pairs = admissible_starts(model, fixed, seeds)
    starts = [params for params, _ in pairs]
    # A long jump can land outside the region, so tied and fixed entries move in steps.
    for share in (1 / 4, 1 / 3, 1 / 2) if request.init is None else ():
        if (loose := plan(model).loosened(share)) is not model:
            runs = zip(replace(climber, model=loose).race(starts, laps=1), starts, strict=True)
            starts = [run.params if np.isfinite(run.value) else old for run, old in runs]
    for share in (1 / 4, 1 / 3, 1 / 2, 1.0) if fixed and starts else ():
        if share > 1 / 4:
            starts = [run.params for run in climber.race(starts, laps=1)]
        starts = [toward_fixed(model, params, fixed, share) for params in starts]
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


def toward_fixed(model: Model, params: Params, fixed: Mapping[int, float], share: float) -> Params:
    """`params` with the fixed entries this share of the way to their values."""
    chart, flat = Chart.of(params, model.constraints(params)), params.flat()
    free = {entry: value for entry, value in fixed.items() if chart.sign[entry]}
    return chart.assign({i: (1 - share) * flat[i] + share * value for i, value in free.items()})


def _mode(model: Model, run: Run, reached: int, *, normalise: bool) -> Mode:
    converged = run.status == Status.CONVERGED
    message = "" if converged else plan(model).diverging_limit(run.params) or _ADVICE[run.status]
    params = plan(model).normalise(run.params) if normalise else run.params
    return Mode(model, params, run.loglik, reached, converged, message)
