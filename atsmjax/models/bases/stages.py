"""Starts for a model with many observations, from those of the same model with fewer.

A family has starts for its yields alone. Each stage here takes away one thing that was added to it,
and says how a start of the simpler model becomes one of the fuller. So a block needs no starts of
its own in any family.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import jax
import numpy as np
from jax import Array
from numpy.random import Generator

from atsmjax.data.coverage import filled
from atsmjax.models.contract import Model, Observations, Params, padded, plan
from atsmjax.models.contract.params import resized
from atsmjax.models.parts.dynamics import macro
from atsmjax.models.parts.observed.exact import Exact
from atsmjax.models.parts.observed.measurement import Observed
from atsmjax.models.parts.observed.noisy import Noisy
from atsmjax.models.parts.observed.own import own_blocks
from atsmjax.models.parts.observed.series import Series
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.module import changed


class Stage(NamedTuple):
    model: Model  # the simpler one
    y: Observations
    finish: Callable[[Params, Generator], Params]  # sets what a start lacks, once it has room

    def lowered(self, params: Params) -> Params:
        return resized(params, self.model.template())

    def lifted(self, starts: Sequence[Params], template: Params, rng: Generator) -> list[Params]:
        if plan(self.model).concentrated:  # a family may leave those parameters out of its starts
            y, solve = padded(self.model, self.y), compiled(_concentrated)
            starts = [one.unflat(np.array(solve(self.model, one, y))) for one in starts]
        usable = [start for start in starts if np.isfinite(start.flat()).all()]
        return [self.finish(resized(start, template), rng) for start in usable]


def _concentrated(model: Model, params: Params, y: Observations) -> Array:
    return plan(model).objective(model.complete(params), y, True, True).params.flat()


def _with_error_sizes(measurement: Observed, params: Params) -> Params:
    own = vars(params)["sigma_eta"]
    own = own[(slice(measurement.n_own),) * own.ndim]
    return params.replace(sigma_eta=measurement.with_block_errors(own))


def with_own_blocks(measurement: Observed, params: Params, rng: Generator) -> Params:
    starts = (block.start(measurement, rng) for block in own_blocks(measurement))
    return params.replace(**{name: value for one in starts for name, value in one.items()})


def without_blocks(model: Model, y: Observations) -> Stage | None:
    """A filter's own starts allow for every block but the user's."""
    measurement = cast(Observed, model.measurement)
    added = measurement.noisy_blocks if isinstance(measurement, Exact) else own_blocks(measurement)
    if not (names := {block.name for block in added}):
        return None

    def finish(params: Params, rng: Generator) -> Params:
        return with_own_blocks(measurement, _with_error_sizes(measurement, params), rng)

    kept = tuple(block for block in measurement.blocks if block.name not in names)
    return Stage(model.replace(measurement=measurement.replace(blocks=kept)), y, finish)


def less_macro(model: Model, y: Observations) -> tuple[Model, Observations]:
    measurement = cast(Observed, model.measurement)
    series = Series(filtered=Series.of(measurement).filtered)
    others = {name: block for name, block in y.blocks.items() if name != Series.name}
    return model.replace(measurement=measurement.with_blocks(series)), changed(y, blocks=others)


def without_macro(model: Model, y: Observations) -> Stage | None:
    """For unspanned factors."""
    if not (count := len(Series.of(model.measurement).names)):
        return None
    series = y.blocks[Series.name][:, :count]
    return Stage(*less_macro(model, y), lambda params, _: macro.started(params, series))


def _completed(series: Series, values: np.ndarray) -> np.ndarray:
    """Gaps are interpolated, with enough noise that no regression on the lags is exact."""
    dates, rng, columns = np.arange(len(values)), np.random.default_rng(0), []
    values = values[:, : len(series.names)]
    for column, size in zip(values.T, macro.autoregressions(values)[1], strict=True):
        noise = ~(seen := np.isfinite(column)) * size / 2 * rng.standard_normal(len(dates))
        columns.append(np.interp(dates, dates[seen], column[seen]) + noise)
    return np.hstack([np.array(columns).T[np.maximum(dates - k, 0)] for k in range(series.lags)])


def without_gaps(measurement: Observed, y: Observations) -> Observations:
    """The sample of a filter, as the same model with exact yields needs it."""
    series, blocks = Series.of(measurement), dict(y.blocks)
    if series.names:
        blocks[Series.name] = _completed(series, y.blocks[Series.name])
    return changed(y, yields=filled(jax.device_get(y.yields), measurement.months), blocks=blocks)


def with_every_error(model: Model, exact: Params) -> Params:
    """A filter's parameters, from those of the same model with exact yields."""
    measurement, sizes = (
        cast(Observed, model.measurement),
        np.abs(np.diag(vars(exact)["sigma_eta"])),
    )
    own, others = np.split(sizes, [measurement.n_own - measurement.n_spanned])
    errors = measurement.with_block_errors(own[0] * np.eye(measurement.n_own), others)
    return resized(exact, model.template()).replace(sigma_eta=errors)


def with_exact_yields(model: Model, exact: Model, y: Observations) -> Stage | None:
    """For the filter of a family whose yields are `exact` by default."""
    if not isinstance(measurement := model.measurement, Noisy):
        return None

    def finish(params: Params, rng: Generator) -> Params:
        """If each yield has its own variance, a mode may fit a few of them all but exactly."""
        sizes = np.full(measurement.n_own, abs(vars(params)["sigma_eta"][0, 0]))
        if measurement.errors == "diagonal":
            sizes[rng.permutation(len(sizes))[: rng.integers(measurement.n_spanned + 1)]] /= 10
        return params.replace(sigma_eta=measurement.with_block_errors(np.diag(sizes)))

    return Stage(exact, without_gaps(measurement, y), finish)
