"""Climbing the particle likelihood of a scalar latent state, and measuring its noise.

With its random numbers fixed, the filter of Malik and Pitt gives a likelihood that is continuous
in the parameters but full of small kinks. Differences of its gradient say nothing of curvature,
so the scale of each direction comes from the outer product of the dates' scores, and BFGS goes on
from there. The climb has converged when a Newton step in that scale would gain less than the
Monte Carlo error can resolve.
"""

from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from atsmjax.estimation import batch
from atsmjax.estimation.climb import Climber
from atsmjax.estimation.mcem import MonteCarloEM, latent
from atsmjax.filters import continuous, particle
from atsmjax.models.contract import Model, Observations, Params

_FEW_PARTICLES = 256  # behind the scores, which only set the scale
_MANY = 4  # times the particles of the climb, behind the reported log-likelihood
FILTERS = {True: 10, False: 3}  # behind that of a mode that contends, or does not
_ROUNDS, _STEPS = 5, 12  # each round measures the scale again
_RESOLUTION = 0.05
_ON_BOUND = 1e-2  # in the chart's units, which are the root of the distance to a bound


class Noise(NamedTuple):
    """The log-likelihood from independent filters, its error, and their lowest effective size."""

    loglik: float
    error: float
    lowest_share: float  # of the particles
    lowest_date: int  # counted from 0 at the first date of the panel


def objective(
    z: Array, problem: tuple, concentrate: bool, n_particles: int
) -> tuple[Array, tuple[Params, Array]]:
    model, chart, y, seed = problem
    space, known = latent(model).state_space(
        model.complete(chart.decode(z)), y, concentrate=concentrate
    )
    terms = known.terms + continuous.loglik_terms(
        jax.random.key(seed), space, len(known.terms), n_particles
    )
    return terms.sum() - known.penalty, (known.params, terms)


@cache
def _gradient_program(concentrate: bool, n_particles: int) -> batch.Program:
    def particle_gradient(problem: tuple, z: Array) -> Any:
        return jax.value_and_grad(objective, has_aux=True)(z, problem, concentrate, n_particles)

    return particle_gradient


@cache
def _terms_program(concentrate: bool) -> batch.Program:
    def particle_terms(problem: tuple, z: Array) -> Array:
        return objective(z, problem, concentrate, _FEW_PARTICLES)[1][1]

    return particle_terms


def _scale(em: MonteCarloEM, z: np.ndarray, problem: tuple) -> np.ndarray:
    """Columns that are about one standard deviation long, and no longer than the chart's unit."""
    points = list(z + 1e-7 * np.eye(len(z) + 1, len(z), k=-1))
    place = em.place(len(points), _FEW_PARTICLES)
    terms = np.array(batch.run(_terms_program(em.concentrate), problem, points, place=place))
    scores = np.nan_to_num(terms[1:] - terms[0]) / 1e-7
    scores -= scores.mean(1, keepdims=True)
    information, axes = np.linalg.eigh(scores @ scores.T)
    return axes / np.sqrt(np.abs(information) + 4)


def climb(em: MonteCarloEM, model: Model, start: Params, seed: int) -> tuple[Params, bool, int]:
    """The end of the climb, whether it converged, and the evaluations spent."""
    from scipy.optimize import minimize

    climber = Climber(model, em.y, em.concentrate, em.hold)
    chart, place = climber.chart(start), em.place(1, em.particles)
    problem = model, chart, em.y, np.int64(seed)
    program = _gradient_program(em.concentrate, em.particles)
    z, best, params, evaluations = chart.encode(start), -np.inf, start, 0

    def loss(u: np.ndarray, origin: np.ndarray, scale: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal z, best, params, evaluations
        trial = origin + scale @ u
        (value, aux), gradient = batch.run(program, problem, [trial], place=place)[0]
        evaluations += 1
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return np.inf, np.zeros_like(u)
        if value > best:
            z, best, params = trial, value, aux[0]
        return -value, -gradient @ scale

    for _ in range(_ROUNDS):
        before, scale = best, _scale(em, z, problem)
        options = {"maxiter": _STEPS, "gtol": np.sqrt(2 * _RESOLUTION), "norm": 2, "xrtol": 1e-3}
        solution = minimize(loss, 0 * z, (z, scale), method="BFGS", jac=True, options=options)
        if solution.success or best - before < _RESOLUTION:
            return _onto_bounds(climber, params), bool(np.isfinite(best)), evaluations
    return params, False, evaluations


def _onto_bounds(climber: Climber, params: Params) -> Params:
    """Noise keeps a climb from arriving at a bound, so what is next to one is put on it."""
    chart = climber.chart(params)
    z = chart.encode(params)
    bound = chart.nearest_bound(z)
    near = chart.whole_columns(np.abs(z - bound) < _ON_BOUND)
    return jax.device_get(climber.model.complete(chart.decode(np.where(near, bound, z))))


@cache
def _filter_program(n_particles: int) -> batch.Program:
    def particle_filter(shared: tuple[Model, Params, Observations], seed: Array) -> tuple:
        space, known = latent(shared[0]).state_space(*shared[1:], concentrate=False)
        filtered = particle.run_filter(jax.random.key(seed), space, len(known.terms), n_particles)
        return known.terms.sum() + filtered.loglik_terms.sum(), filtered.ess / n_particles

    return particle_filter


def noise(em: MonteCarloEM, model: Model, params: Params, seeds: np.ndarray) -> Noise:
    """One filter for each seed. They must be fresh: those that a climb has seen flatter its end."""
    program, place = _filter_program(size := _MANY * em.particles), em.place(FILTERS[True], size)
    runs = batch.run(program, (model, params, em.y), list(seeds), place=place, width=FILTERS[True])
    values, shares = np.array([run[0] for run in runs]), np.median([run[1] for run in runs], 0)
    return Noise(
        float(np.logaddexp.reduce(values) - np.log(len(values))),
        float(values.std(ddof=1) / np.sqrt(len(values))),
        float(shares.min()),
        int(shares.argmin()) + 1,
    )
