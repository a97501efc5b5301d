"""Monte Carlo EM for a model with a latent state (Wei and Tanner, 1990).

The E-step filters particles and draws whole paths backwards, in one compiled program. The M-step
maximises Q, the mean over those paths of the joint log-density of path and yields. A true gain in
Q is a gain in the likelihood, but with few paths some of the gain is noise. So each step's gain
is measured path by path, which gives it a standard error (after Caffo, Jank and Jones, 2005):

    gain − 2 se < 0             the step may be noise, so the sample grows;
    gain + 2 se < tolerance     the step is surely small, so EM stops.

EM also stops when the largest sample cannot tell a step from noise. It is slow near the maximum,
and leaves the last stretch to a direct climb.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from atsmjax.estimation.optimiser import Solution, minimise
from atsmjax.filters import particle
from atsmjax.models.contract import Chart, Model, Observations, Params
from atsmjax.models.contract.capabilities import ParticleLikelihood, require
from atsmjax.numerics.compiling import compiled

_PATHS = (24, 96)
_PARTICLES_PER_PATH = 20
_SIGMAS = 2.0
_TOLERANCE = 0.1
_EVALUATIONS = 3  # in one M-step, for each coordinate; any gain will do, so it need not converge


class Iterate(NamedTuple):
    """Where EM stands."""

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
    found = particle.run_filter(
        forward, space, len(known.terms), _PARTICLES_PER_PATH * n_paths, keep_history=True
    )
    assert found.history is not None
    value = known.terms.sum() + found.loglik_terms.sum() - known.penalty
    return particle.sample_paths(backward, space, found.history, n_paths), value


def m_step(
    model: Model, chart: Chart, y: Observations, paths: Array, start: tuple, concentrate: bool
) -> Solution:
    """Climb Q. The solution's `aux` holds the parameters and each path's share of Q."""

    def loss(z: Array) -> tuple[Array, tuple[Params, Array]]:
        params = model.complete(chart.decode(z))
        found = latent(model).path_objective(params, y, paths, concentrate=concentrate)
        return found.penalty - found.terms.mean(), (found.params, found.terms - found.penalty)

    return minimise(loss, *start)


@dataclass(frozen=True)
class MonteCarloEM:
    """A maximisation problem. `hold` lists flat entries that keep their starting values."""

    model: Model
    y: Observations
    rng: np.random.Generator
    concentrate: bool = True
    hold: tuple[int, ...] = ()

    def _draw(self, at: Iterate) -> tuple[Array, Array]:
        seed = self.rng.integers(2**62)
        return compiled(e_step, "n_paths", hot=True)(
            self.model, at.params, self.y, seed, _PATHS[at.level]
        )

    def value(self, at: Iterate) -> float:
        """A rough estimate of the objective; −inf where it is not finite."""
        return float(np.nan_to_num(self._draw(at)[1], nan=-np.inf, neginf=-np.inf))

    def iterate(self, at: Iterate, most_steps: int) -> Iterate:
        """Go on until EM stops, or has made `most_steps` in all."""
        while not at.settled and at.steps < most_steps:
            at = self._step(at)
        return at

    def _step(self, at: Iterate) -> Iterate:
        solved = latent(self.model).concentrated_given_paths if self.concentrate else ()
        declared = self.model.constraints(at.params).items()
        chart = Chart.of(at.params, {k: v for k, v in declared if k not in solved}, self.hold)
        z, paths = chart.encode(at.params), self._draw(at)[0]
        metric = 1e-2 * np.eye(chart.size) if at.metric is None else at.metric
        before, after = (
            jax.device_get(
                compiled(m_step, "concentrate", hot=True)(
                    self.model, chart, self.y, paths, (z, metric, budget), self.concentrate
                )
            )
            for budget in np.array([0, _EVALUATIONS * chart.size])
        )
        if not np.isfinite(after.value):
            return at._replace(settled=True)
        gains = after.aux[1] - before.aux[1]
        margin = _SIGMAS * gains.std(ddof=1) / np.sqrt(len(gains))
        noise, largest = gains.mean() < margin, at.level == len(_PATHS) - 1
        return Iterate(
            after.aux[0],
            after.metric,
            at.level + int(noise and not largest),
            at.steps + 1,
            at.evaluations + int(after.evaluations),
            bool(gains.mean() + margin < _TOLERANCE or (noise and largest)),
        )
