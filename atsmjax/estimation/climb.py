"""Local maximisation from many starts, which race each other for evaluations."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from atsmjax.estimation import batch
from atsmjax.estimation.optimiser import Solution, Status, minimise
from atsmjax.models.contract import Chart, Model, Observations, Params, plan

Progress = Callable[[int, int, float], None]  # starts finished, starts in all, best value so far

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


@cache
def program(concentrate: bool) -> Callable[[Any, Any], Solution]:
    """The climb, for `batch.run`. Data, starts and charts are arguments, so it compiles once."""

    def climb(shared: tuple[Model, Observations], item: tuple) -> Solution:
        (model, y), (chart, *arguments) = shared, item

        def loss(z: Array) -> tuple[Array, tuple[Array, Array]]:
            params = model.complete(chart.decode(z))
            found = plan(model).objective(params, y, concentrate=concentrate, relax=True)
            return found.penalty - found.terms.sum(), (found.params.flat(), found.terms.sum())

        return minimise(loss, *arguments)

    return climb


@dataclass(frozen=True)
class Climber:
    """A maximisation problem. `hold` lists flat entries that keep their starting values."""

    model: Model
    y: Observations
    concentrate: bool = True
    hold: Collection[int] = ()

    def chart(self, params: Params) -> Chart:
        skipped = plan(self.model).concentrated if self.concentrate else ()
        declared = self.model.constraints(params)
        return Chart.of(params, {k: v for k, v in declared.items() if k not in skipped}, self.hold)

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
        charts = [self.chart(start) for start in starts]
        items = {
            i: (chart, chart.encode(chart.template), 1e-2 * np.eye(chart.size))
            for i, chart in enumerate(charts)
        }
        shared = self.model, plan(self.model).condense(self.y)
        runs: dict[int, Run] = {}
        finished, best, behind = 0, leader, _LAPS_BEHIND[plan(self.model).costly]

        def report(solution: Solution) -> None:
            nonlocal finished
            finished += bool(solution.status != Status.RUNNING)
            if progress:
                progress(finished, len(starts), best)

        for lap in range(1, max(laps, 1) + 1):
            inputs = [(*item, np.int64(laps and _LAP * item[0].size)) for item in items.values()]
            solutions = batch.run(program(self.concentrate), shared, inputs, done=report)
            earlier = {i: run.value for i, run in runs.items()}
            for i, solution in zip(list(items), solutions, strict=True):
                runs[i] = finished_run(charts[i], solution, runs[i].evaluations if i in runs else 0)
                items[i] = (charts[i], solution.z, solution.metric)
            alive = [i for i in items if np.isfinite(runs[i].value)]
            barred = {i for i in alive if exclude and plan(self.model).excluded(runs[i].params)}
            best = max([best, *(runs[i].value for i in alive if i not in barred)])
            for i in list(items):
                gain = runs[i].value - earlier.get(i, runs[i].value - 0.1)
                hopeful = runs[i].value + _PATIENCE * gain >= best or (
                    lap < behind and not plan(self.model).drifting(runs[i].params)
                )
                if runs[i].status != Status.RUNNING or not hopeful or (i in barred and lap > 1):
                    del items[i]
            finished = len(starts) - len(items)
            if not items:
                break
        if progress:
            progress(len(starts), len(starts), best)
        return [runs[i] for i in range(len(starts))]


def finished_run(chart: Chart, solution: Solution, earlier: int = 0) -> Run:
    """On the host, with coordinates that ended at a bound put exactly on it."""
    flat, loglik = solution.aux
    status, spread = Status(int(solution.status)), np.inf
    if status == Status.CONVERGED:
        # A coordinate is on its bound when moving it there would cost next to nothing.
        z = np.asarray(solution.z)
        bound = chart.nearest_bound(z)
        curvature = (np.linalg.inv(solution.metric) ** 2).sum(0)
        near = chart.whole_columns((curvature * (z - bound) ** 2 < 1e-5) & (abs(z - bound) < 1e-2))
        if near.any():
            moved = near[chart.source] & (chart.sign != 0)
            flat = np.where(moved, chart.decode(np.where(near, bound, z)).flat(), flat)
        spread = float(np.linalg.norm(solution.metric))
    return Run(
        chart.template.unflat(np.array(flat)),
        -float(solution.value),
        float(loglik),
        status,
        earlier + int(solution.evaluations),
        spread,
        (solution.z, solution.metric),
    )
