"""A Monte Carlo study: estimates and standard errors by replication, in resumable blocks."""

import json
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import numpy as np

from atsmjax.estimation import replication
from atsmjax.estimation.climb import objective_value
from atsmjax.estimation.replication import Estimator, Replicator, World
from atsmjax.models.contract import Chart
from atsmjax.models.parts.observed.block import blocks_of
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.threads import one_blas_thread


class Outcome(NamedTuple):
    """(replications, flat parameters). The estimates of a failed replication are NaN."""

    estimates: np.ndarray
    stderr: np.ndarray  # sandwich; NaN also at a bound or where unidentified


class Fingerprint(NamedTuple):
    """What tells one study from another. It rests on behaviour, so it outlives a release."""

    text: str  # the settings, and what each estimator leaves free
    numbers: np.ndarray  # the first sample, and each estimator's objective on it

    def matches(self, other: "Fingerprint") -> bool:
        alike = self.text == other.text and self.numbers.shape == other.numbers.shape
        return alike and np.allclose(self.numbers, other.numbers, 1e-7, 1e-10, equal_nan=True)


def free_entries(estimator: Estimator) -> list[int]:
    model, start, fixed = estimator
    return Chart.of(start, model.constraints(start), fixed).entry.tolist()


def fingerprint(world: World, estimators: Mapping[str, Estimator]) -> Fingerprint:
    y = jax.device_get(compiled(replication.draw)(world, np.int64(0)))
    free = {k: [e.start.labels()[i] for i in free_entries(e)] for k, e in estimators.items()}
    values = [compiled(objective_value)(e.model, e.start, y) for e in estimators.values()]
    text = json.dumps([world.model.name, world.model.frequency, int(world.seed), free])
    blocks = (y.block(block.name) for block in blocks_of(world.model.measurement))
    sample = np.column_stack([y.yields, *blocks, *y.inputs.values()])
    return Fingerprint(text, np.r_[sample.ravel(), values])


@one_blas_thread()
def run(
    world: World,
    estimators: Mapping[str, Estimator],
    replications: int,
    earlier: Mapping[str, Outcome],
    after_block: Callable[[dict[str, Outcome]], None],
) -> dict[str, Outcome]:
    """Carry on from `earlier`, which may be empty."""
    outcomes = dict(earlier)
    done = min((len(outcome.estimates) for outcome in outcomes.values()), default=0)
    left = max(replications - done, 1)
    refits = {name: Replicator(world, one, left, measure=True) for name, one in estimators.items()}
    size = max(one.block for one in refits.values())  # a GPU would idle through a CPU's blocks
    for first in range(done, replications, size):
        for name, refit in refits.items():
            new = refit(range(first, min(first + size, replications)))[:2]
            parts = zip(outcomes[name], new, strict=True) if name in outcomes else zip(new)
            outcomes[name] = Outcome(*map(np.concatenate, parts))
        after_block(outcomes)
    return {name: Outcome(*(part[:replications] for part in outcomes[name])) for name in estimators}
