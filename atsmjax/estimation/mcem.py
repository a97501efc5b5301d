"""Monte Carlo EM for a model with a latent state (Wei and Tanner, 1990).

The E-step filters particles and draws whole paths backwards, in one compiled program. The M-step
maximises Q, the mean over those paths of the joint log-density of path and yields. A true gain in
Q is a gain in the likelihood, but with few paths some of the gain is noise. So each step's gain
is measured path by path, which gives it a standard error (after Caffo, Jank and Jones, 2005):

    gain − 2 se < 0             the step may be noise, so the sample grows;
    gain + 2 se < tolerance     the step is surely small, so EM stops.

EM also stops when the largest sample cannot tell a step from noise. It is slow near the maximum,
and leaves the last stretch to a direct climb.

All the starts, of every specification, take their steps together: each E-step and each M-step is
one batch.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from atsmjax.estimation import batch, cost, lanes
from atsmjax.estimation.optimiser import Solution
from atsmjax.filters import particle
from atsmjax.models.contract import Chart, Model, Observations, Params
from atsmjax.models.contract.capabilities import ParticleLikelihood, require
from atsmjax.numerics import placement
from atsmjax.numerics.placement import Job, Place

PARTICLES, FEWEST_PARTICLES = 2048, 512
_SHARES = (1 / 4, 1.0)  # of the particles, at each level of the sample's size
_PARTICLES_PER_PATH = 64 / 3
_SIGMAS = 2.0
_TOLERANCE = 0.1
_EVALUATIONS = 3  # in one M-step, for each coordinate; any gain will do, so it need not converge
_FILTERS, _PROGRAMS = 10, 7  # of a whole fit: its work for each start, and what it compiles


class Iterate(NamedTuple):
    """Where EM stands, from one start."""

    model: Model
    params: Params
    metric: Any = None  # the last M-step's, which starts the next
    level: int = 0  # of the sample's size
    steps: int = 0
    evaluations: int = 0
    settled: bool = False


def latent(model: Model) -> ParticleLikelihood:
    return require(model, ParticleLikelihood)


def e_step(
    model: Model, params: Params, y: Observations, seed: Array, n_paths: int
) -> tuple[Array, Array]:
    """Paths of the latent state given all the yields, and an estimate of the objective."""
    space, known = latent(model).state_space(params, y, concentrate=False)
    forward, backward = jax.random.split(jax.random.key(seed))
    filtered = particle.run_filter(
        forward, space, len(known.terms), round(_PARTICLES_PER_PATH * n_paths), keep_history=True
    )
    assert filtered.history is not None
    value = known.terms.sum() + filtered.loglik_terms.sum() - known.penalty
    return particle.sample_paths(backward, space, filtered.history, n_paths), value


@cache
def _e_program(n_paths: int) -> batch.Program:
    def expectation(y: Observations, item: tuple[Model, Params, Array]) -> tuple[Array, Array]:
        return e_step(item[0], item[1], y, item[2], n_paths)

    return expectation


def _loss(concentrate: bool, y: Observations, data: tuple, z: Array) -> tuple[Array, tuple]:
    """−Q, with the parameters and each path's share of Q."""
    model, chart, paths = data
    params = model.complete(chart.decode(z))
    objective = latent(model).path_objective(params, y, paths, concentrate=concentrate)
    return objective.penalty - objective.terms.mean(), (
        objective.params,
        objective.terms - objective.penalty,
    )


@cache
def _m_program(concentrate: bool) -> batch.Program:
    return lanes.Minimiser(partial(_loss, concentrate), "maximisation")


@dataclass(frozen=True)
class MonteCarloEM:
    """A maximisation problem. `hold` lists flat entries that keep their starting values."""

    y: Observations
    rng: np.random.Generator
    starts: int
    particles: int = PARTICLES
    concentrate: bool = True
    hold: tuple[int, ...] = ()

    def place(self, filters: int, particles: int) -> Place:
        """For so many filters of this size, as a part of the whole fit."""
        whole = Job(self.starts, _FILTERS, cost.particle_filter(self.y, self.particles), _PROGRAMS)
        return placement.place(whole, Job(filters, 1, cost.particle_filter(self.y, particles)))

    def _draws(self, iterates: Sequence[Iterate]) -> list[tuple[np.ndarray, np.ndarray]]:
        seeds, by_iterate = self.rng.integers(2**62, size=len(iterates)), dict[int, Any]()
        for level, share in enumerate(_SHARES):
            if chosen := [i for i, at in enumerate(iterates) if at.level == level]:
                program = _e_program(round(share * self.particles / _PARTICLES_PER_PATH))
                items = [(iterates[i].model, iterates[i].params, seeds[i]) for i in chosen]
                by_iterate |= dict(zip(chosen, self._run(program, items), strict=True))
        return [by_iterate[i] for i in range(len(iterates))]

    def _run(
        self, program: batch.Program, items: Sequence[tuple], climbs: bool = False
    ) -> list[Any]:
        place = self.place(self.starts, self.particles)
        return batch.run(
            program, self.y, items, place=place, width=2 * self.starts if climbs else self.starts
        )

    def values(self, iterates: Sequence[Iterate]) -> np.ndarray:
        """Rough estimates of the objective; −inf where it is not finite."""
        values = [value for _, value in self._draws(iterates)]
        return np.nan_to_num(values, nan=-np.inf, neginf=-np.inf)

    def iterate(self, iterates: Sequence[Iterate], most_steps: int) -> list[Iterate]:
        """Go on until EM stops, or has made `most_steps` in all, from each start."""
        now = list(iterates)
        while going := [i for i, at in enumerate(now) if not at.settled and at.steps < most_steps]:
            for i, at in zip(going, self._step([now[i] for i in going]), strict=True):
                now[i] = at
        return now

    def _left_out(self, model: Model) -> tuple[str, ...]:
        """The arrays that the climb of Q does not move itself."""
        return latent(model).concentrated_given_paths if self.concentrate else ()

    def _m_items(self, at: Iterate, paths: np.ndarray) -> list[tuple]:
        """One that evaluates Q where EM stands, and one that climbs it."""
        solved, declared = self._left_out(at.model), at.model.constraints(at.params).items()
        chart = Chart.of(at.params, {k: v for k, v in declared if k not in solved}, self.hold)
        metric = 1e-2 * np.eye(chart.size) if at.metric is None else at.metric
        start = (at.model, chart, paths), chart.encode(at.params), metric
        return [(*start, budget) for budget in np.array([0, _EVALUATIONS * chart.size])]

    def _step(self, iterates: Sequence[Iterate]) -> list[Iterate]:
        drawn = zip(iterates, self._draws(iterates), strict=True)
        items = [item for at, (paths, _) in drawn for item in self._m_items(at, paths)]
        solutions = self._run(_m_program(self.concentrate), items, climbs=True)
        return list(map(_judged, iterates, solutions[::2], solutions[1::2]))


def _judged(at: Iterate, before: Solution, after: Solution) -> Iterate:
    if not np.isfinite(after.value):
        return at._replace(settled=True)
    gains = after.aux[1] - before.aux[1]
    margin = _SIGMAS * gains.std(ddof=1) / np.sqrt(len(gains))
    noise, largest = gains.mean() < margin, at.level == len(_SHARES) - 1
    return Iterate(
        at.model,
        after.aux[0],
        after.metric,
        at.level + int(noise and not largest),
        at.steps + 1,
        at.evaluations + int(after.evaluations),
        bool(gains.mean() + margin < _TOLERANCE or (noise and largest)),
    )
