"""Simulating a sample and estimating from it, in one compiled program.

Each refit climbs from one given start, usually the parameters that generated the samples, so it
finds the maximum near them. Replication i depends on the seed and on i alone, however the work is
divided.
"""

from collections.abc import Collection, Iterator
from functools import cache
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.analysis.samples import simulate_like
from atsmjax.errors import ModelError
from atsmjax.estimation import batch, climb, closed_form
from atsmjax.estimation.optimiser import Status
from atsmjax.estimation.uncertainty import working_form
from atsmjax.models.contract import Chart, Model, Observations, Params, State, plan
from atsmjax.models.contract.capabilities import Regressions, offered
from atsmjax.numerics.serial import Memory

_CHUNK = 10  # replications in one call
BLOCK = 100  # replications whose samples are in memory at once, for each device
_BUDGET = 150  # evaluations for each coordinate
# Rounding can stall a climb just short of its maximum. Leaving such refits out would bias the rest.
_CLOSE = 1e-3  # of log-likelihood, which is a twentieth of a standard error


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


class Refit(NamedTuple):
    sample: Observations
    params: Params | None = None  # if it converged
    working: Params | None = None  # the same in `working_form`


def draw(world: World, index: Array) -> Observations:
    key = jax.random.fold_in(jax.random.key(world.seed), index)
    return simulate_like(world.model, world.params, key, world.first, world.like, world.memory)


@cache
def program(concentrate: bool) -> batch.Program:
    def replicate(shared: tuple[World, Model, Chart, Array], index: Array) -> tuple:
        world, model, chart, z = shared
        y = draw(world, index)
        if offered(model, Regressions):
            return y, closed_form.solve(model, y)[0]
        start = chart, z, 1e-2 * jnp.eye(len(z)), _BUDGET * len(z)
        return y, climb.program(concentrate)((model, plan(model).condense(y)), start)

    return replicate


def refits(world: World, estimator: Estimator, indices: range) -> Iterator[Refit]:
    model, start, fixed = estimator
    working, whole = working_form(model, start, fixed)
    labels = start.labels()
    concentrate = not any(labels[i].partition("[")[0] in plan(model).concentrated for i in fixed)
    chart = climb.Climber(working, world.like, concentrate, fixed).chart(whole.template)
    shared = world, working, chart, chart.encode(chart.template)

    def finished(y: Observations, found: Any) -> Refit:
        if offered(model, Regressions):
            return Refit(y, *[start.unflat(found)] * 2) if np.isfinite(found).all() else Refit(y)
        run = climb.finished_run(chart, found)
        close = run.status == Status.STALLED and found.gain < _CLOSE
        if not (run.status == Status.CONVERGED or close):
            return Refit(y)
        try:
            params = run.params if working is model else plan(model).normalise(run.params)
        except ModelError:  # it has no reported normalisation
            return Refit(y)
        return Refit(y, params, run.params)

    size = BLOCK * jax.device_count()
    for first in range(0, len(indices), size):
        block = np.array(indices[first : first + size])
        found = batch.run_in_chunks(program(concentrate), shared, block, _CHUNK)
        for i in range(len(block)):
            yield finished(*jax.tree.map(itemgetter(i), found))
