"""The estimators of a study. Each turns the numbers of replications into rows of results.

`Batched` climbs from one start, in one compiled program. `Searched` runs the whole search on each
sample. `Called` applies any function to each sample's panel.
"""

from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import numpy as np

from atsmjax import interrupts
from atsmjax.data.frequency import following_days
from atsmjax.data.panel import YieldPanel, names_of
from atsmjax.errors import InputError, ModelError, quietly
from atsmjax.estimation import batch, bias, climb, cost, pooling, processes, replication, search
from atsmjax.estimation.estimate import Mode, Request
from atsmjax.estimation.replication import Estimator, Replicator, World
from atsmjax.estimation.studies import statistics
from atsmjax.estimation.studies.statistics import Statistic
from atsmjax.estimation.uncertainty import Uncertainty, measure
from atsmjax.models.contract import Model, Observations, Params, plan
from atsmjax.numerics import devices, placement
from atsmjax.numerics.compiling import compiled

# By replication: "estimates" and "stderr" by flat entry; after a search the "gain" of its objective
# over the climb from the start; and under `SCORED` and its label each statistic's (estimate,
# stderr, truth). A replication that failed is NaN.
Outcome: TypeAlias = dict[str, np.ndarray]

SCORED = "statistic "
_DAY_BEFORE = int(np.datetime64("1999-12-31").astype(int))
_TEAM = 2, 128  # searches in a team of `pooling`: for each core, and for an accelerator
_IN_A_BLOCK = 2, 8  # such teams. An accelerator has more, since the last searches leave it idle
_CALLED = 4  # replications in a block, for each process
_OFTEN = 16  # searches, whose standard errors repay one more program
_EVALUATIONS = 36  # of one start in a search, for each coordinate


def as_panel(world: World, y: Observations) -> YieldPanel:
    if not all(np.isfinite(block).all() for block in jax.tree.leaves(y)):
        raise ModelError("The simulated yields are not finite. Check the parameters and `first`.")
    measurement, frequency = world.model.measurement, str(world.model.frequency)
    series, variables = measurement.as_series(y), measurement.variables
    days = following_days(_DAY_BEFORE, frequency, len(y))
    return YieldPanel(
        y.yields, days, measurement.months, frequency, series, names_of(variables), variables
    )


def _drawn(world: World, indices: np.ndarray) -> list[Observations]:
    rows = batch.run_in_chunks(replication.draw, world, indices, 25, hot=False)
    return [batch.row(rows, i) for i in range(len(indices))]


class Refit(NamedTuple):
    """The estimates from one sample."""

    model: Model
    params: Params
    y: Observations
    stderr: np.ndarray
    factor: np.ndarray  # of their covariance

    @classmethod
    def of(cls, model: Model, params: Params, y: Observations, errors: Uncertainty) -> "Refit":
        stderr, factor = (
            np.linalg.norm(errors.factor("sandwich"), axis=1),
            errors.factors["sandwich"],
        )
        # Refits share a program if their factors have one shape.
        sizes = np.maximum(np.linalg.norm(factor, axis=1, keepdims=True), 1e-300)
        axes, lengths, _ = np.linalg.svd(np.nan_to_num(factor / sizes), full_matrices=False)
        narrow = (sizes * axes * lengths)[:, lengths > 1e-6]
        padded = np.pad(narrow, ((0, 0), (0, 8 - narrow.shape[1] % 8)))
        return cls(model, params, y, stderr, padded)


@dataclass(frozen=True)
class Contender:
    world: World
    estimator: Estimator
    own: bool  # its parameters mean what the true ones do
    # What its model observes of a panel. None if that is the sample as it is drawn.
    observe: Callable[[YieldPanel], Observations] | None = None
    correction: str = ""  # of bias, by this method
    search: bool = False
    function: Callable[[YieldPanel], Refit | None] | None = None  # in place of all those
    statistics: Mapping[str, Statistic] = field(default_factory=dict)

    def samples(self, indices: np.ndarray) -> list[Observations | None]:
        """None is one that exploded."""
        samples: list[Observations | None] = []
        for y in _drawn(self.world, indices):
            samples.append(None)
            with suppress(InputError), quietly():
                finite = np.isfinite(y.yields).all()
                samples[-1] = self.observe(as_panel(self.world, y)) if self.observe else y
                samples[-1] = samples[-1] if finite else None
        return samples

    def corrected(self, refit: Refit | None, index: int) -> Refit | None:
        if refit is None or not self.correction:
            return refit
        with suppress(ModelError, np.linalg.LinAlgError):
            seed = int(np.random.SeedSequence([int(self.world.seed), index]).generate_state(1)[0])
            correction = bias.correct(refit.model, refit.params, refit.y, self.correction, seed)
            return refit._replace(params=correction.params)
        return None

    def outcome(self, indices: np.ndarray, refits: list[Refit | None]) -> Outcome:
        refits = [self.corrected(*pair) for pair in zip(refits, indices.tolist(), strict=True)]
        done = {i: one for i, one in enumerate(refits) if one is not None}
        estimates, stderr = np.full((2, len(refits), self.estimator.start.flat().size), np.nan)
        for i, one in done.items():
            estimates[i], stderr[i] = one.params.flat(), one.stderr
        outcome = {"estimates": estimates, "stderr": stderr}
        items = [(*one[:3], one.factor) for one in done.values()]
        for label, statistic in self.statistics.items():
            shared = self.world, statistic
            truth = batch.run_in_chunks(statistics.true_value, shared, indices, 25, hot=False)
            values = np.stack([np.nan * truth, np.nan * truth, truth], 1)
            if items:
                job = placement.Job(len(items), 2 * items[0][3].shape[1], self.seconds)
                place, program = placement.place(job), statistics.estimated
                rows = batch.run(program, statistic, items, place=place, width=len(indices))
                values[list(done), :2] = rows
            outcome[SCORED + label] = values
        return outcome

    @property
    def seconds(self) -> float:
        """Of one gradient, on a core."""
        model = plan(self.estimator.model).search_form()
        y = Observations(np.ones((len(self.world.like), len(model.measurement.months))))
        return cost.gradient(model, plan(model).condense(y))


class Batched:
    def __init__(self, contender: Contender, total: int) -> None:
        self._contender, world, estimator = contender, *(contender.world, contender.estimator)
        samples = contender.samples if contender.observe else None
        measured, factors = (
            not contender.search,
            bool(contender.statistics) and not contender.search,
        )
        self._refit = Replicator(world, estimator, total, measured, factors, samples)
        self.block = self._refit.block

    def refits(self, indices: np.ndarray) -> list[Refit | None]:
        (model, start, _), rows = self._contender.estimator, self._refit(indices)
        factors = [np.zeros(0)] * len(indices) if rows.factor is None else rows.factor
        each = rows.estimates, self._contender.samples(indices), rows.stderr, factors
        return [
            Refit(model, start.unflat(flat), y, *rest) if y and np.isfinite(flat).all() else None
            for flat, y, *rest in zip(*each, strict=True)
        ]

    def __call__(self, indices: np.ndarray) -> Outcome:
        if self._contender.correction or self._contender.statistics:
            return self._contender.outcome(indices, self.refits(indices))
        rows = self._refit(indices)
        return {"estimates": rows.estimates, "stderr": rows.stderr}


def _height(refit: Refit | None) -> float:
    return np.nan if refit is None else float(compiled(climb.objective_value)(*refit[:3]))


class Searched:
    def __init__(self, contender: Contender, total: int) -> None:
        self._contender, self._near = contender, Batched(contender, total)
        evaluations = _EVALUATIONS * len(replication.free_entries(contender.estimator))
        job = placement.Job(climb.STARTS * total, evaluations, contender.seconds)
        self._place = placement.place(job)
        wide = self._place.vectorised
        team = _TEAM[1] if wide else _TEAM[0] * devices.threads()
        self._team, self._often = min(team, total), total >= _OFTEN
        self.block = self._team * _IN_A_BLOCK[wide] * processes.count()

    def _measured(self, best: Mode, y: Observations) -> Refit | None:
        with suppress(InputError, np.linalg.LinAlgError), quietly(), placement.using("cpu"):
            errors = measure(
                best.model, best.params, y, self._contender.estimator.fixed, self._often
            )
            return Refit.of(best.model, best.params, y, errors)
        return None

    def _search(self, later: Callable[..., Future], y: Observations | None) -> Future | None:
        """The standard errors are left for `later`, so that no other search waits for them."""
        model, start, fixed = self._contender.estimator
        request = Request(fixed={entry: float(start.flat()[entry]) for entry in fixed})
        with suppress(InputError, np.linalg.LinAlgError), quietly():
            if y and (best := search.maximise(model, y, request).modes[0]).converged:
                return later(best, y)
        return None

    def __call__(self, indices: np.ndarray) -> Outcome:
        with ThreadPoolExecutor(devices.threads()) as threads, interrupts.abandoning():
            context = copy_context()  # a search's own is abandoned when the last one ends

            def later(best: Mode, y: Observations) -> Future:
                return threads.submit(context.copy().run, partial(self._measured, best, y))

            tasks = [partial(self._search, later, y) for y in self._contender.samples(indices)]
            ends = pooling.together(tasks, self._place, self._team)
            best = [end.result() if end else None for end in ends]
        gain = np.subtract([*map(_height, best)], [*map(_height, self._near.refits(indices))])
        return self._contender.outcome(indices, best) | {"gain": gain}


class Called:
    def __init__(self, contender: Contender, total: int) -> None:
        self._contender, self.block = contender, _CALLED * processes.count()

    def __call__(self, indices: np.ndarray) -> Outcome:
        world, function = self._contender.world, self._contender.function
        refits: list[Refit | None] = []
        for y in _drawn(world, indices):
            refits.append(None)
            with suppress(InputError), quietly():
                refits[-1] = function(as_panel(world, y)) if function else None
        return self._contender.outcome(indices, refits)


def runner(contender: Contender, total: int) -> Batched | Searched | Called:
    """For about this many replications."""
    kind = Called if contender.function else Searched if contender.search else Batched
    return kind(contender, total)
