"""Which directions in the reported parameters the data cannot see.

The model is locally identified where the information has full rank (Rothenberg, 1971). The scores
by date have the same null space, and are exact, so a blind direction shows as a singular value at
the level of rounding once each parameter's scores are scaled to unit length.
"""

from collections.abc import Collection
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from atsmjax.errors import DataError
from atsmjax.models.contract import Chart, Model, Observations, Params
from atsmjax.numerics.compiling import compiled

_BLIND = 1e-10  # relative to the largest singular value
_NEGLIGIBLE = 1e-5  # a parameter's part in a direction, in the scaled units


class Rank(NamedTuple):
    labels: list[str]  # of the free parameters that are not at a bound
    singular_values: np.ndarray
    directions: np.ndarray  # (blind directions, parameters), in the parameters' own units


def _scores(model: Model, chart: Chart, y: Observations, z: Array) -> tuple[Array, Array]:
    def terms(z: Array) -> tuple[Array, Array]:
        params = chart.decode(z)
        return model.loglik_terms(model.complete(params), y), params.flat()[chart.entry]

    return jax.lax.map(lambda dot: jax.jvp(terms, (z,), (dot,))[1], jax.numpy.eye(len(z)))


def information_rank(model: Model, params: Params, y: Observations, fixed: Collection[int]) -> Rank:
    declared = model.constraints(params)
    chart = Chart.of(params, declared, fixed)
    chart = Chart.of(params, declared, [*fixed, *chart.on_bound(params).tolist()])
    if len(y) <= chart.size + 1:
        raise DataError(
            f"The check needs more dates than the {chart.size} parameters, and has {len(y)}. "
            "Evaluate the parameters on a longer panel."
        )
    scores, stretch = jax.device_get(compiled(_scores)(model, chart, y, chart.encode(params)))
    sizes = np.linalg.norm(scores, axis=1)
    sizes = np.where(sizes > 1e-13 * sizes.max(), sizes, sizes.max())  # rounding stays rounding
    vectors, singular, _ = np.linalg.svd(scores / sizes[:, None], full_matrices=False)
    blind = _sparse(vectors.T[singular < _BLIND * singular[0]])
    directions = np.where(np.abs(blind) < _NEGLIGIBLE, 0.0, blind) * np.diag(stretch) / sizes
    labels = params.labels()
    return Rank([labels[entry] for entry in chart.entry], singular, directions)


def _sparse(rows: np.ndarray) -> np.ndarray:
    """Another basis of the same space, in which each direction has a parameter of its own."""
    from scipy.linalg import qr

    if not len(rows):
        return rows
    return np.linalg.solve(rows[:, qr(rows, pivoting=True, mode="r")[1][: len(rows)]], rows)
