"""Simulating a sample and estimating from it, in one compiled program.

Each refit climbs from the parameters that generated its sample, so it finds the maximum near
them. Replication i depends on the seed and on i alone, however the work is divided.
"""

from collections.abc import Collection, Sequence
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.analysis.forecasts import simulated_sample
from atsmjax.errors import ModelError
from atsmjax.estimation import batch, climb, closed_form
from atsmjax.estimation.optimiser import Status
from atsmjax.estimation.uncertainty import working_form
from atsmjax.models.closed_form import RegressionModel
from atsmjax.models.constraints import Chart
from atsmjax.models.contract import Model
from atsmjax.models.params import Params

_CHUNK = 25  # replications in one call
_BUDGET = 150  # evaluations for each coordinate


class World(NamedTuple):
    """What samples are drawn from."""

    model: Model
    params: Params
    first: Any  # the state at the first date
    missing: Any  # (dates, series): the cells to leave out


class Refit(NamedTuple):
    """Arrays with one row for each replication."""

    flat: np.ndarray  # the reported parameters; NaN where the refit failed
    converged: np.ndarray
    means: np.ndarray  # of the observations


def draw(world: World, key: Array, index: Any) -> Array:
    key = jax.random.fold_in(key, index)
    y = simulated_sample(world.model, world.params, key, world.first, len(world.missing))
    return jnp.where(world.missing, jnp.nan, y)


@cache
def program(concentrate: bool) -> Any:
    def replicate(shared: tuple[World, Array, Model, Chart, Any], indices: Array) -> Any:
        world, key, model, chart, z = shared

        def one(index: Array) -> tuple[Array, Array, Array]:
            y = draw(world, key, index)
            if isinstance(model, RegressionModel):
                flat = closed_form.solve(model, y)[0]
                return flat, jnp.isfinite(flat).all(), jnp.nanmean(y, 0)
            start = chart, z, 1e-2 * jnp.eye(len(z)), _BUDGET * len(z)
            found = climb.program(concentrate)((model, model.condense(y)), start)
            return found.aux[0], found.status == Status.CONVERGED, jnp.nanmean(y, 0)

        return batch.inner_map(one, indices)

    return replicate


def refit(world: World, fixed: Collection[int], seed: int, indices: Sequence[int]) -> Refit:
    """Estimate `world.model` from each of these samples."""
    model = world.model
    working, whole = working_form(model, world.params, fixed)
    labels = world.params.labels()
    concentrate = not any(labels[i].partition("[")[0] in model.concentrated for i in fixed)
    chart = climb.Climber(working, None, concentrate, fixed).chart(whole.template)
    shared = world, jax.random.key(seed), working, chart, chart.encode(chart.template)
    chunks = np.resize(indices, (-(-len(indices) // _CHUNK), _CHUNK))
    parts = batch.run(program(concentrate), shared, list(chunks))
    found, converged, means = (np.concatenate(p)[: len(indices)] for p in zip(*parts, strict=True))
    flat = np.full((len(indices), len(labels)), np.nan)
    for i in np.flatnonzero(converged):
        params = chart.template.unflat(found[i])
        try:
            flat[i] = (params if working is model else model.normalise(params)).flat()
        except ModelError:  # it has no reported normalisation
            converged[i] = False
    return Refit(flat, converged, means)
