"""A Monte Carlo study: estimates and standard errors by replication, in resumable blocks."""

import json
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from atsmjax.errors import ModelError
from atsmjax.estimation import replication, uncertainty
from atsmjax.estimation.replication import Estimator, World
from atsmjax.models.contract import Chart, Model, Observations, Params, plan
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


def _objective(model: Model, params: Params, y: Observations) -> Array:
    found = plan(model).objective(params, y, concentrate=False, relax=False)
    return found.terms.sum() - found.penalty


def free_entries(estimator: Estimator) -> list[int]:
    model, start, fixed = estimator
    return Chart.of(start, model.constraints(start), fixed).entry.tolist()


def fingerprint(world: World, estimators: Mapping[str, Estimator]) -> Fingerprint:
    y = jax.device_get(compiled(replication.draw)(world, np.int64(0)))
    free = {k: [e.start.labels()[i] for i in free_entries(e)] for k, e in estimators.items()}
    values = [compiled(_objective)(e.model, e.start, y) for e in estimators.values()]
    text = json.dumps([world.model.name, world.model.frequency, int(world.seed), free])
    return Fingerprint(text, np.r_[np.column_stack(jax.tree.leaves(y)).ravel(), values])


def _block(world: World, estimator: Estimator, indices: range) -> Outcome:
    found = Outcome(*np.full((2, len(indices), estimator.start.flat().size), np.nan))
    for row, (y, params, _) in enumerate(replication.refits(world, estimator, indices)):
        if params is None:
            continue
        found.estimates[row] = params.flat()
        try:
            measured = uncertainty.measure(
                estimator.model, params, y, estimator.fixed, directly=True
            )
        except (ModelError, np.linalg.LinAlgError):
            continue
        found.stderr[row] = np.linalg.norm(measured.factor("sandwich"), axis=1)
    return found


@one_blas_thread()
def run(
    world: World,
    estimators: Mapping[str, Estimator],
    replications: int,
    earlier: Mapping[str, Outcome],
    after_block: Callable[[dict[str, Outcome]], None],
) -> dict[str, Outcome]:
    """Carry on from `earlier`, which may be empty."""
    found, size = dict(earlier), replication.BLOCK * jax.device_count()
    done = min((len(outcome.estimates) for outcome in found.values()), default=0)
    for first in range(done, replications, size):
        for name, estimator in estimators.items():
            new = _block(world, estimator, range(first, min(first + size, replications)))
            parts = zip(found[name], new, strict=True) if name in found else zip(new)
            found[name] = Outcome(*map(np.concatenate, parts))
        after_block(found)
    return {name: Outcome(*(part[:replications] for part in found[name])) for name in estimators}
