"""Local maximisation from many starts, which race each other for evaluations."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from atsmjax.estimation import batch, cost, descent, lanes, pooling, two_steps
from atsmjax.estimation.optimiser import Solution, Status
from atsmjax.models.contract import Chart, Model, Observations, Params, padded, plan
from atsmjax.numerics import placement, small_linalg
from atsmjax.numerics.placement import Job

Progress = Callable[[int, int, float], None]  # starts finished, starts in all, best value so far

STARTS = 32  # about the most in one round of an ordinary search
_WIDEST = 4096  # starts in the one batch that an accelerator compiles
_USUAL_LAPS = 3  # for each start, with those of the moves that follow it
_LAP = 12  # evaluations in one lap, for each coordinate
_LAPS_AHEAD = 30  # the most laps for a run that leads
_LAPS_BEHIND = 5, 2  # and for one that trails, in a cheap model and in a costly one
_PATIENCE = 20  # a run leads if this many laps like its last would take it to the best value


class Run(NamedTuple):
    """Where a start ended."""

    params: Params
    value: float  # the log-likelihood less any penalty
    loglik: float
    status: Status
    evaluations: int
    spread: float  # the largest standard deviation of any direction, in the chart's units
    end: Any = None  # the chart's coordinates there, and the optimiser's metric
    handed: float = -np.inf  # the value at which an optax optimiser left it


def objective_value(model: Model, params: Params, y: Observations) -> Array:
    objective = plan(model).objective(params, y, concentrate=False, relax=False)
    return objective.loglik(y) - objective.penalty


def _loss(concentrate: bool, shared: tuple[Model, Observations], chart: Chart, z: Array) -> tuple:
    model, y = shared
    params = model.complete(chart.decode(z))
    objective = plan(model).objective(params, y, concentrate=concentrate, relax=True)
    return objective.penalty - objective.loglik(y), (objective.params.flat(), objective.loglik(y))


@cache
def program(concentrate: bool) -> lanes.Minimiser:
    """The climb, for `batch.run`. Data, starts and charts are arguments, so it compiles once."""
    return lanes.Minimiser(partial(_loss, concentrate), "climb")


@lru_cache(maxsize=8)
def _optax_program(concentrate: bool, optimiser: Any) -> batch.Program:
    def descend(shared: tuple[Model, Observations], item: tuple) -> tuple:
        loss = jax.jit(lambda z: _loss(concentrate, shared, item[0], z)[0])
        return descent.descend(loss, item[1], item[2], optimiser)

    return descend


@dataclass(frozen=True)
class Climber:
    """A maximisation problem. `hold` lists flat entries that keep their starting values."""

    model: Model
    y: Observations
    concentrate: bool = True
    hold: Collection[int] = ()
    optimiser: Any = None  # of optax, which then opens each full climb
    starts: int = STARTS  # that the largest race is expected to have

    @cached_property
    def _shared(self) -> tuple[Model, Observations]:
        return self.model, padded(self.model, plan(self.model).condense(self.y))

    def _run(self, climb: batch.Program, items: Sequence[tuple], **options: Any) -> list[Any]:
        """Even in a search that is worth a GPU, a lap with few starts left may not be."""
        lap, seconds = _LAP * max((len(item[1]) for item in items), default=0), self._seconds
        whole, part = Job(self.starts, _USUAL_LAPS * lap, seconds), Job(len(items), lap, seconds)
        place, width = placement.place(whole, part), min(self.starts, _WIDEST)
        place = placement.for_the_rest(place, len(items), self.starts)
        return batch.run(climb, self._shared, items, place=place, width=width, **options)

    @cached_property
    def _seconds(self) -> float:
        return cost.gradient(*self._shared)

    def _climbs(self, items: Sequence[tuple], **options: Any) -> list[Solution]:
        if pooling.active():
            return pooling.climbs(program(self.concentrate), self._shared, items)
        return self._run(program(self.concentrate), items, **options)

    def metrics(self, points: Sequence[tuple[Chart, np.ndarray]]) -> list[np.ndarray]:
        """For each point, columns that are about one standard deviation long there."""
        metrics = [1e-2 * np.eye(len(z)) for _, z in points]
        for _ in range(2):  # a budget of 1 measures the curvature, and takes no step
            items = [
                (*one, metric, np.int64(1)) for one, metric in zip(points, metrics, strict=True)
            ]
            metrics = [descent.bounded_root(climbed.metric) for climbed in self._climbs(items)]
        return metrics

    def _by_optax(self, points: Sequence[tuple[Chart, np.ndarray]]) -> list[tuple]:
        items = [(*one, metric) for one, metric in zip(points, self.metrics(points), strict=True)]
        descend = _optax_program(self.concentrate, self.optimiser)
        return self._run(descend, items)

    def chart(self, params: Params) -> Chart:
        skipped = plan(self.model).concentrated if self.concentrate else ()
        declared, hold = self.model.constraints(params), two_steps.held(self.model, self.hold)
        return Chart.of(params, {k: v for k, v in declared.items() if k not in skipped}, hold)

    def _charts(self, starts: Sequence[Params]) -> list[Chart]:
        if not plan(self.model).same_constraints:
            return [self.chart(start) for start in starts]
        return list(map(self.chart(starts[0]).through, starts))

    def evaluate(self, starts: Sequence[Params]) -> list[Run]:
        """The starts as they are, but for their concentrated parameters."""
        return self.race(starts, laps=0)

    def race(
        self,
        starts: Sequence[Params],
        progress: Progress | None = None,
        laps: int = _LAPS_AHEAD,
        *,
        leader: float = -np.inf,
        exclude: bool = False,
    ) -> list[Run]:
        """Climb from each start. One that trails and is slow, or is leaving the model, stops.

        `leader` is the best value of earlier races. With `exclude`, a run that is where the
        model's search does not go sets no pace, and is not followed for long.
        """
        if not starts:
            return []
        charts = self._charts(starts)
        points = [(chart, chart.encode(chart.template)) for chart in charts]
        opened = [(z, np.inf, 0) for _, z in points]
        if self.optimiser is not None and laps > 1:
            opened = self._by_optax(points)
        items: dict[int, tuple] = {
            i: (charts[i], z, 1e-2 * np.eye(len(z))) for i, (z, _, _) in enumerate(opened)
        }
        runs: dict[int, Run] = {}
        finished, best, behind = 0, leader, _LAPS_BEHIND[plan(self.model).expensive]

        def report(solution: Solution) -> None:
            nonlocal finished
            finished += bool(solution.status != Status.RUNNING)
            if progress:
                progress(finished, len(starts), best)

        for lap in range(1, max(laps, 1) + 1):
            inputs = [(*item, np.int64(laps and _LAP * item[0].size)) for item in items.values()]
            solutions = self._climbs(inputs, done=report)
            earlier = {i: run.value for i, run in runs.items()}
            for i, solution in zip(list(items), solutions, strict=True):
                spent = runs[i].evaluations if i in runs else int(opened[i][2])
                runs[i] = finished_run(charts[i], solution, spent)
                items[i] = (charts[i], solution.z, solution.metric)
            alive = [i for i in items if np.isfinite(runs[i].value)]
            barred = {i for i in alive if exclude and plan(self.model).excluded(runs[i].params)}
            best = max([best, *(runs[i].value for i in alive if i not in barred)])
            for i in list(items):
                gain = runs[i].value - earlier.get(i, runs[i].value - 0.1)
                hopeful = runs[i].value + _PATIENCE * gain >= best or (
                    lap < behind and not plan(self.model).diverging_limit(runs[i].params)
                )
                if runs[i].status != Status.RUNNING or not hopeful or (i in barred and lap > 1):
                    del items[i]
            finished = len(starts) - len(items)
            if not items:
                break
        if progress:
            progress(len(starts), len(starts), best)
        return [runs[i]._replace(handed=-float(opened[i][1])) for i in range(len(starts))]


def onto_bounds(chart: Chart, solution: Solution) -> Any:
    """The flat parameters, with coordinates that converged to a bound put exactly on it."""
    z, xp = solution.z, small_linalg.namespace(solution.z)
    root = (np.linalg.inv if xp is np else small_linalg.inverse)(solution.metric)
    bound, curvature = chart.nearest_bound(z), (root**2).sum(0)
    # A coordinate is on its bound when moving it there would cost next to nothing.
    near = chart.whole_columns((curvature * (z - bound) ** 2 < 1e-5) & (abs(z - bound) < 1e-2))
    near &= solution.status == Status.CONVERGED
    moved = chart.decode(xp.where(near, bound, z)).flat()
    return xp.where(chart.by_entry(near), moved, solution.aux[0])


def finished_run(chart: Chart, solution: Solution, earlier: int = 0) -> Run:
    flat, loglik = solution.aux
    status, spread = Status(int(solution.status)), np.inf
    if status == Status.CONVERGED:
        flat, spread = onto_bounds(chart, solution), float(np.linalg.norm(solution.metric))
    return Run(
        chart.template.unflat(np.array(flat)),
        -float(solution.value),
        float(loglik),
        status,
        earlier + int(solution.evaluations),
        spread,
        (solution.z, solution.metric),
    )
