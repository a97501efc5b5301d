"""Particle EM whose M-step takes the latent state's own parameters from the likelihood itself.

Paths that were drawn under one persistence of volatility favour that persistence, so plain EM moves
it slowly. Here Q is maximised over the other parameters, and the continuous particle likelihood
over these. That is the ECME algorithm of Liu and Rubin (1994), and the third option in appendix H
of Creal and Wu (2014). The state must be a scalar.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
from jax import Array

from atsmjax.estimation import batch, lanes, particle_climb
from atsmjax.estimation.mcem import Iterate, MonteCarloEM, latent
from atsmjax.models.contract import Chart, Model, Observations, Params

_SHARE = 4  # the filter has this part of the particles
_EVALUATIONS = 4  # in one step, for each coordinate
_FIRST_STEP = 0.03  # in the chart's units
_SMALL = 0.5  # a gain that moves the estimates by less than one standard error


def _loss(n_particles: int, y: Observations, data: tuple, z: Array) -> tuple[Array, Params]:
    model, chart, seed = data
    value, (params, _) = particle_climb.objective(z, (model, chart, y, seed), False, n_particles)
    return -value, params


@cache
def _program(n_particles: int) -> batch.Program:
    return lanes.Minimiser(partial(_loss, n_particles), "likelihood_step")


@dataclass(frozen=True)
class Ecme(MonteCarloEM):
    @cached_property
    def _seed(self) -> np.int64:
        """One for all steps, so that they climb the same function."""
        return self.rng.integers(2**62)

    def _left_out(self, model: Model) -> tuple[str, ...]:
        return (*super()._left_out(model), *latent(model).latent_law)

    def _step(self, iterates: Sequence[Iterate]) -> list[Iterate]:
        stepped, items = super()._step(iterates), []
        for model, params, *_ in stepped:
            declared = model.constraints(params)
            chart = Chart.of(params, {k: declared[k] for k in latent(model).latent_law}, self.hold)
            if not chart.size:
                return stepped
            start = (model, chart, self._seed), chart.encode(params)
            metric = _FIRST_STEP * np.eye(chart.size)
            items += [(*start, metric, n) for n in np.array([0, _EVALUATIONS * chart.size])]
        ends = self._run(_program(self.particles // _SHARE), items, climbs=True)
        return [
            at._replace(
                params=after.aux,
                evaluations=at.evaluations + int(after.evaluations),
                settled=at.settled and bool(before.value - after.value < _SMALL),
            )
            if np.isfinite(after.value)
            else at
            for at, before, after in zip(stepped, ends[::2], ends[1::2], strict=True)
        ]
