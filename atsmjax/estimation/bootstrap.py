"""Refits to samples like the one fitted, and the draws from which bands are made.

A refit is less persistent than the fit, as the fit is less persistent than the truth. Percentiles
of the refits would count that bias twice, and be too narrow as well, since expected rates are
more uncertain the more persistent they are. So the refits are moved, all by the same amount, until
they are centred on the fit.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import cast

import jax
import numpy as np
from jax import Array

from atsmjax.estimation import batch, bias, processes, replication
from atsmjax.estimation.replication import Estimator, Replicator, World
from atsmjax.estimation.uncertainty import working_form
from atsmjax.models.contract import Chart, Model, Observations, Params, plan
from atsmjax.models.contract.capabilities import DelicatePrices, Resampled
from atsmjax.numerics.compiling import compiled

_OUTLYING = 10  # median absolute deviations, beyond which a refit does not count toward the bias


def _resampled(world: World, index: Array) -> tuple[Array, Array]:
    key = jax.random.fold_in(jax.random.key(world.seed), index)
    states, params = cast(Resampled, world.model).resampled(world.params, key, world.like)
    return states, params.flat()


def _resampled_refits(
    given: Resampled, world: World, draws: int, change: np.ndarray | None, method: str
) -> Iterator[tuple[Params, Params]]:
    """They are of the loosened model, and are reported as changes to the fit's own estimates."""
    model, start = given.without_assumptions(world.params, world.like)
    offset, world = start.flat() - world.params.flat(), world._replace(model=model, params=start)
    for x, flat in zip(*batch.run_in_chunks(_resampled, world, np.arange(draws), 10), strict=True):
        if np.isfinite(flat).all():
            refitted = start.unflat(flat)
            if change is not None:
                refitted = bias.apply(model, refitted, x, change, method).params
            yield start.unflat(refitted.flat() - offset), refitted


def _states(world: World, params: Params, index: Array) -> Array:
    return world.model.states(params, replication.draw(world, index))


def refits(
    world: World, estimator: Estimator, draws: int, change: np.ndarray | None, method: str
) -> Iterator[tuple[Params, Params]]:
    """Those that converged: as reported, and as `centred` takes them.

    A `change` in Φ corrects each for bias, as in Kilian's (1998) bootstrap after bootstrap.
    """
    model, (working, chart) = estimator.model, working_form(*estimator)
    if isinstance(model, Resampled):
        yield from _resampled_refits(model, world, draws, change, method)
        return
    refit = Replicator(world, estimator, draws, measure=False)

    def share(first: int, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        flat, _, same, _ = refit(indices := first + own)
        if change is None:
            return flat, same
        for i in np.flatnonzero(np.isfinite(flat[:, 0])):
            params = estimator.start.unflat(flat[i])
            x = np.asarray(compiled(_states)(world, params, indices[i]))
            params = bias.apply(model, params, x, change, method).params
            flat[i] = params.flat()
            same[i] = (params if working is model else plan(working).normalise(params)).flat()
        return flat, same

    for first in range(0, draws, refit.block):
        size = min(refit.block, draws - first)
        outcomes = processes.divided(partial(share, first), size)
        for flat, same in zip(*outcomes, strict=True):
            if np.isfinite(flat).all():
                yield estimator.start.unflat(flat), chart.template.unflat(same)


def _bias(diffs: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """The mean of the rows, less what goes with leaving a `bound` on which the fit lies."""
    distances = np.abs(diffs - np.median(diffs, 0))[:, ~bound]
    usual = (distances <= _OUTLYING * np.median(distances, 0)) | (np.median(distances, 0) == 0)
    diffs = diffs[usual.all(1)] if usual.all(1).mean() > 0.5 else diffs
    mean, moves = diffs.mean(0), bound & (diffs.std(0) > 0)
    sizes = diffs.std(0)[moves]
    slopes = np.linalg.lstsq((diffs - mean)[:, moves] / sizes, diffs - mean)[0]
    return mean - mean[moves] / sizes @ slopes


def _completed(shared: tuple[Model, Chart], values: Array) -> Array:
    return shared[0].complete(shared[1].at(values)).flat()


def centred(estimator: Estimator, y: Observations, refitted: Sequence[Params]) -> np.ndarray:
    """The refits, which are in `working_form`, less their bias, as flat reported parameters."""
    model = estimator.model
    if isinstance(model, Resampled):
        # Nothing makes such a refit price the real yields, but we know what those are.
        start = model.without_assumptions(estimator.start, y)[1]
        flat = np.array([model.priced_as(params, start).flat() for params in refitted])
        return flat - _bias(flat - start.flat(), np.zeros(flat.shape[1], bool))
    working, chart = working_form(*estimator)
    values = np.array([chart.values(params) for params in refitted])
    bound = np.isin(chart.entry, chart.on_bound(chart.template))
    diffs = values - chart.values(chart.template)
    if isinstance(model, DelicatePrices):
        labels = chart.template.labels()
        arrays = [label.partition("[")[0] for label in labels]
        diffs *= (np.isin(arrays, model.shiftable) | np.isin(labels, model.shiftable))[chart.entry]
    values -= _bias(diffs, bound)
    values = np.clip(values, chart.lower, chart.upper)
    flat = batch.run_in_chunks(_completed, (working, chart), values, 25, hot=False)
    if working is model:
        return flat
    return np.array([plan(model).normalise(chart.template.unflat(row)).flat() for row in flat])
