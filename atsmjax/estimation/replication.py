"""Simulating a sample, estimating from it and measuring standard errors, in one compiled program.

Each refit climbs from one given start, usually the parameters that generated the samples, so it
finds the maximum near them. Replication i depends on the seed and on i alone, however the work is
divided.

Where a family's `normalise` cannot be traced, the host applies it to each refit, and a second
program measures the errors in the reported normalisation.

On an accelerator a block's climbs share `lanes`. Its few slowest would leave nearly all of them
idle, so those are dropped there, and the CPU does them again from the start.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.analysis.samples import simulate_like, states_like
from atsmjax.errors import ModelError
from atsmjax.estimation import batch, climb, closed_form, cost, lanes, processes, uncertainty
from atsmjax.estimation.optimiser import Solution, Status
from atsmjax.estimation.uncertainty import working_form
from atsmjax.models.contract import Chart, Model, Observations, Params, State, plan
from atsmjax.models.contract.capabilities import FirstStep, Regressions, as_capability
from atsmjax.numerics import kernels, placement
from atsmjax.numerics.autocorrelation import Memory
from atsmjax.numerics.module import changed

_INSIDE = 0.1  # how far from a bound a climb starts: on it the gradient is zero, even at a saddle
_BUDGET = 150  # evaluations for each coordinate
# Rounding can stall a climb just short of its maximum. Leaving such refits out would bias the rest.
_CLOSE = 1e-3  # of log-likelihood, which is a twentieth of a standard error
_USUAL = 5  # evaluations for each coordinate, in a refit
_ONE_IN = 64  # of a block's replications is left to the CPU, at most
_PROBES = 2**14  # lanes for the standard errors, at most
_HANDS = 4  # calls for each core in a block, so that one slow call does not keep the others waiting
_BLOCK = 2000.0  # seconds of one core in an accelerator's block, so that checkpoints are frequent


class World(NamedTuple):
    """What samples are drawn from."""

    model: Model
    params: Params
    first: State  # the state at the first date
    like: Observations  # a sample whose dates and missing cells the draws share
    seed: Any
    memory: Memory | None = None  # of the pricing errors, if it is to be added to the model's


class Estimator(NamedTuple):
    model: Model
    start: Params  # its held entries keep their values
    fixed: Collection[int] = ()


class Refits(NamedTuple):
    """(replications, flat parameters). A replication that failed is NaN."""

    estimates: np.ndarray
    stderr: np.ndarray  # sandwich, if asked for; NaN also at a bound or where unidentified
    working: np.ndarray  # the estimates in `working_form`
    factor: np.ndarray | None = None  # if asked for, of each one's covariance


class Job(NamedTuple):
    """What the replications share."""

    world: World
    model: Model | None  # None if it is `working`, so that there is nothing to normalise
    reported: Chart
    working: Model
    whole: Chart  # of `working`, through the start
    climbed: Chart  # the same, less what is concentrated


def draw(world: World, index: Array) -> Observations:
    key = jax.random.fold_in(jax.random.key(world.seed), index)
    return simulate_like(world.model, world.params, key, world.first, world.like, world.memory)


def true_states(world: World, index: Array) -> Array:
    key = jax.random.fold_in(jax.random.key(world.seed), index)
    return states_like(world.model, world.params, key, world.first, world.like)


def free_entries(estimator: Estimator) -> list[int]:
    model, start, fixed = estimator
    return Chart.of(start, model.constraints(start), fixed).entry.tolist()


def _sample(job: Job, item: Any) -> Observations:
    return item if isinstance(item, Observations) else draw(job.world, item)


def _start(job: Job) -> tuple:
    chart, n = job.climbed, job.climbed.size
    z = chart.encode(chart.template)
    return z + _INSIDE * chart.bound_at(z), 1e-2 * jnp.eye(n), jnp.asarray(_BUDGET * n)


def _estimate(job: Job, solution: Solution) -> Array:
    """The flat parameters of the working form, or NaN."""
    close = (solution.status == Status.STALLED) & (solution.gain < _CLOSE)
    usable = (solution.status == Status.CONVERGED) | close
    return jnp.where(usable, climb.onto_bounds(job.climbed, solution), jnp.nan)


def _measured_on_host(model: Model) -> bool:
    return bool(as_capability(model, Regressions) or as_capability(model, FirstStep))


def _in_one_program(job: Job) -> bool:
    traced = job.model is None or plan(job.model).traced_normalise
    return traced and not _measured_on_host(job.working)


def _off_bounds(chart: Chart, flat: Array, stderr: Array) -> Array:
    bound = chart.by_entry(chart.bound_at(chart.encode(chart.template.unflat(flat))))
    return jnp.where(bound, jnp.nan, stderr)


class Row(NamedTuple):
    """What a replication gives. `flat` is None if the host has to normalise."""

    working: Any
    flat: Any
    rest: Any  # if errors are asked for: those and any factor, or else the sample
    ended: Any = True  # or else its climb was dropped
    useful: Any = 0  # the evaluations of a climb that ended on an accelerator's lanes
    spent: Any = 0.0  # its share of all that those lanes made


@dataclass(frozen=True, eq=False)
class Replicate:
    """The program for `batch`, whose items are the replications' numbers, or their samples."""

    concentrate: bool
    measure: bool
    factors: bool = False
    __name__ = "replicate"

    def _finish(self, job: Job, y: Observations, working: Array) -> tuple:
        def reported(flat: Array) -> Array:
            params = job.whole.template.unflat(flat)
            return flat if job.model is None else plan(job.model).normalise(params).flat()

        # A likelihood would take the cells of a sample that exploded for missing ones, or zeros.
        drawn = jnp.isfinite(y.yields) | jnp.isnan(job.world.like.yields)
        working = jnp.where(drawn.all(), working, jnp.nan)
        if not _in_one_program(job):
            return working, None, y if self.measure else None
        if not self.measure:
            return working, reported(working), None
        flat, stderr, factor = uncertainty.sandwich(job.working, job.whole, y, working, reported)
        errors = _off_bounds(job.reported, flat, stderr), factor if self.factors else None
        return working, flat, errors

    def __call__(self, job: Job, item: Any) -> Row:
        y = _sample(job, item)
        if as_capability(job.working, Regressions):
            return Row(*self._finish(job, y, closed_form.solve(job.working, y)[0]))
        shared = job.working, plan(job.working).condense(y)
        solution = climb.program(self.concentrate)(shared, (job.climbed, *_start(job)))
        return Row(*self._finish(job, y, _estimate(job, solution)))

    def together(self, job: Job, items: Any, count: Array) -> Row:
        if as_capability(job.working, Regressions):
            return jax.vmap(partial(self, job))(items)
        samples = jax.vmap(partial(_sample, job))(items)
        size, loss = len(samples.yields), climb.program(self.concentrate).loss
        condensed = jax.vmap(plan(job.working).condense)(samples)
        solution, ended, spent = lanes.minimise(
            lambda y, z: loss((job.working, y), job.climbed, z),
            condensed,
            jax.vmap(lambda _: _start(job))(items),
            count,
            # A job that goes on in the host's Python has nothing to gain from the CPU.
            count // _ONE_IN if _in_one_program(job) else 0,
        )
        working = jax.vmap(partial(_estimate, job))(solution)

        # A sample's probes take a lane each. They are cheap if it condenses to a few dates.
        width = lanes.count_for(size, job.climbed.size)
        if condensed.yields.shape == samples.yields.shape:
            width = min(_PROBES, 16 * width) // job.whole.size
        width = min(batch.power_of_two(width + 1) // 2, size)
        chunks = jax.tree.map(
            lambda leaf: leaf.reshape(size // width, width, *leaf.shape[1:]), (samples, working)
        )
        with kernels.side_by_side(width):
            finish = jax.vmap(partial(self._finish, job))
            rows = batch.first_rows(lambda chunk: finish(*chunk), chunks, -(-count // width))
        whole = jax.tree.map(lambda leaf: leaf.reshape(size, *leaf.shape[2:]), rows)
        share = jnp.full(size, spent / count)
        return Row(*whole)._replace(ended=ended, useful=ended * solution.evaluations, spent=share)


program = cache(Replicate)


def _measured(model: Model, item: tuple[Chart, Observations]) -> tuple[Array, Array]:
    flat, stderr, factor = uncertainty.sandwich(model, *item, item[0].template.flat(), lambda x: x)
    return _off_bounds(item[0], flat, stderr), factor


def _cost(job: Job, measure: bool) -> tuple[float, float]:
    """The evaluations in a replication, and the seconds of each on a core."""
    like = job.world.like
    y = Observations(np.ones((len(like), len(job.working.measurement.months))))
    seconds = cost.gradient(job.working, plan(job.working).condense(y))
    if as_capability(job.working, Regressions):  # whose standard errors are the host's work anyway
        return 1, seconds
    return _USUAL * job.climbed.size + 3 * measure * job.whole.size, seconds


class Replicator:
    """Refits by one estimator, with standard errors if `measure`, in blocks of `block` or fewer.

    If it observes something else than the true model does, `samples` gives that for each of some
    replications, or None for one that exploded.
    """

    def __init__(
        self,
        world: World,
        estimator: Estimator,
        total: int,
        measure: bool,
        factors: bool = False,
        samples: Callable[[np.ndarray], list[Observations | None]] | None = None,
    ) -> None:
        model, start, fixed = self._estimator = estimator
        working, whole = working_form(model, start, fixed)
        names = {start.labels()[entry].partition("[")[0] for entry in fixed}
        concentrate = names.isdisjoint(plan(model).concentrated)
        climbed = climb.Climber(working, world.like, concentrate, fixed).chart(whole.template)
        own = None if working is model else model
        self._job = Job(world, own, self._chart(start), working, whole, climbed)
        self._measure, self._factors, self._samples = measure, factors, samples
        self._program = program(concentrate, measure, factors)
        self.useful = self.spent = 0.0  # evaluations of the climbs, on an accelerator's lanes
        each = placement.Job(1, *_cost(self._job, measure))
        # Its one program has the likelihood twice, so it takes as long to compile as two.
        place = placement.place(each._replace(items=total // processes.count(), programs=2))
        widest = batch.power_of_two(_BLOCK / each.work)
        self._blank: Any = np.int64(0)
        if samples:
            usable = (y for i in range(_ONE_IN) if (y := samples(np.array([i]))[0]))
            if (first := next(usable, None)) is None:
                raise ModelError("The simulated yields are not finite. Check the parameters.")
            self._blank = changed(first, yields=np.nan * first.yields)
        self._shape = batch.long_shape(self._program, self._job, self._blank, total, place, widest)
        self.block = self._shape.width * self._shape.calls * processes.count()

    def _chart(self, params: Params) -> Chart:
        return Chart.of(params, self._estimator.model.constraints(params), self._estimator.fixed)

    def __call__(self, indices: range | np.ndarray) -> Refits:
        """Each process takes whole replications, and they gather once."""
        return processes.divided(lambda own: self._share(np.array(indices)[own]), len(indices))

    def _run(self, items: Any, shape: batch.Shape) -> Row:
        if not shape.place.vectorised and shape.calls > 1:
            shape = shape._replace(calls=_HANDS * shape.calls)
        return batch.run_shaped(self._program, self._job, items, shape)

    def _share(self, indices: np.ndarray) -> Refits:
        items = indices
        if self._samples:
            items = batch.stacked([y or self._blank for y in self._samples(indices)])
        rows = self._run(items, self._shape)
        self.useful, self.spent = self.useful + rows.useful.sum(), self.spent + rows.spent.sum()
        if (dropped := ~rows.ended).any():
            again = self._run(batch.row(items, dropped), batch.on_cores())
            for old, new in zip(*map(jax.tree.leaves, (rows[:3], again[:3])), strict=True):
                old[dropped] = new
        working, flat, rest = rows[:3]
        if flat is None:
            flat = np.array([self._normalised(row) for row in working])
            rest = self._errors(flat, rest) if self._measure else None
        failed = ~np.isfinite(flat).all(1, keepdims=True)
        stderr, factor = rest or (np.nan * flat, None)
        flat, stderr, working = (np.where(failed, np.nan, one) for one in (flat, stderr, working))
        return Refits(flat, stderr, working, factor if self._factors else None)

    def _normalised(self, working: np.ndarray) -> np.ndarray:
        if self._job.model is None:
            return working
        if np.isfinite(working).all():
            with suppress(ModelError):  # it has no reported normalisation
                params = self._job.whole.template.unflat(working)
                return plan(self._job.model).normalise(params).flat()
        return np.full(self._job.reported.sign.size, np.nan)

    def _errors(self, flat: np.ndarray, samples: Observations) -> tuple[np.ndarray, np.ndarray]:
        (model, start, fixed), stderr = self._estimator, np.full(flat.shape, np.nan)
        factors = np.zeros((*flat.shape, self._job.whole.size))
        by_size: dict[int, dict[int, tuple]] = {}  # roots that merge take away a coordinate
        for i in np.flatnonzero(np.isfinite(flat).all(1)).tolist():
            params, y = start.unflat(flat[i]), batch.row(samples, i)
            if _measured_on_host(model):
                with suppress(np.linalg.LinAlgError):
                    factor = uncertainty.measure(model, params, y, fixed).factor("sandwich")
                    stderr[i] = np.linalg.norm(factor, axis=1)
                    if self._factors:
                        axes, sizes, _ = np.linalg.svd(np.nan_to_num(factor), full_matrices=False)
                        size = min(len(sizes), factors.shape[-1])
                        factors[i, :, :size] = (axes * sizes)[:, :size]
            else:
                chart = self._chart(params)
                by_size.setdefault(chart.size, {})[i] = chart, y
        for size, items in by_size.items():
            shape = self._shape
            if shape.place.vectorised:
                shape = shape._replace(width=min(shape.width, batch.power_of_two(_PROBES / size)))
            rows = batch.stacked(list(items.values()))
            errors = batch.run_shaped(_measured, model, rows, shape)
            stderr[list(items)], factors[list(items), :, :size] = errors
        return stderr, factors
