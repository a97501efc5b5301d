"""Markov chains on the posterior: NumPyro's NUTS, and particle marginal Metropolis–Hastings.

Both move in the coordinates of `geometry`, a few iterations to a call, with one chain to each
item of a batch.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import ParamInfo

from atsmjax.errors import ModelError
from atsmjax.estimation import batch, cost
from atsmjax.estimation.geometry import Geometry, Target
from atsmjax.estimation.mcem import latent
from atsmjax.filters import particle
from atsmjax.numerics import placement

NO_DENSITY = "No point near the mode has a posterior density. Widen the priors."
GROUPS = 16  # of many short chains. Those of one group start from one point
# Of the tries at a start. On a curved ridge the centre itself may have no density.
SPREADS = (*0.5 ** np.arange(8), *[1.0] * 30)
ITERATIONS = 25  # in one call
_ACCEPTANCE, _DEPTH = 0.9, 8
_PARTICLES, _THINNING = 512, 10
_LEAPS = 15  # in a usual iteration of NUTS
_WAITING = 3  # side by side, each iteration lasts as long as the longest tree among the chains


class Settings(NamedTuple):
    method: str
    chains: int
    warmup: int
    draws: int
    seed: int


class Chains(NamedTuple):
    flat: np.ndarray  # (chains, draws, flat parameters)
    diverging: np.ndarray  # (chains, draws)
    acceptance: float
    evaluations: int
    energy: np.ndarray | None  # (chains, draws)
    u: np.ndarray  # (chains, draws, coordinates)


def groups_of(chains: int) -> np.ndarray:
    """The group of each chain."""
    return np.arange(chains) * GROUPS // chains


def free(shared: tuple[Target, Geometry], u: Array) -> tuple[Array, Array]:
    """The free parameters at u, and the log-Jacobian."""
    straight, first = shared[1](u)
    x, second = shared[0].own(straight)
    return x, first + second


def log_densities(shared: tuple[Target, Geometry], u: Array) -> tuple[Array, Array]:
    """The prior's, up to a constant and with the Jacobian, and the likelihood's."""
    target, (x, log_jacobian) = shared[0], free(shared, u)
    params = target.params(x)
    parts = target.prior.log_density(x, params) + log_jacobian, target.log_likelihood(params)
    return jax.tree.map(lambda part: jnp.where(jnp.isnan(part), -jnp.inf, part), parts)


def potential(shared: tuple[Target, Geometry], u: Array) -> Array:
    return -jnp.add(*log_densities(shared, u))


def _kernel(shared: tuple[Target, Geometry], warmup: int, key: Array, u: Array) -> tuple[Any, Any]:
    """NumPyro's transition, and a state at `u` whose energy and gradient are still to be set."""
    start, step = hmc(lambda u: potential(shared, u), algo="NUTS")
    state = start(
        ParamInfo(u, jnp.zeros(()), jnp.zeros_like(u)),
        warmup,
        step_size=0.2,
        target_accept_prob=_ACCEPTANCE,
        max_tree_depth=_DEPTH,
        rng_key=key,
    )
    return state, step


def reported(shared: tuple[Target, Geometry], u: Array) -> Array:
    target = shared[0]
    return target.params(target.prior.chart.folded(free(shared, u)[0])).flat()


def _nuts_state(shared: tuple[Target, Geometry], key: Array, u: Array, warmup: int) -> Any:
    value, gradient = jax.value_and_grad(potential, 1)(shared, u)
    return _kernel(shared, warmup, key, u)[0]._replace(potential_energy=value, z_grad=gradient)


@cache
def nuts_program(warmup: int) -> batch.Program:
    def nuts(shared: tuple[Target, Geometry], state: HMCState) -> tuple[Any, tuple]:
        step = _kernel(shared, warmup, state.rng_key, state.z)[1]

        def iterate(state: HMCState, _: None) -> tuple[Any, tuple]:
            new = step(state)
            return new, (
                reported(shared, new.z),
                new.diverging,
                new.accept_prob,
                new.num_steps,
                new.energy,
                new.z,
            )

        return lax.scan(iterate, state, length=ITERATIONS)

    return nuts


class _Walk(NamedTuple):
    z: Array
    potential_energy: Array  # an estimate, which stays with the point until it moves
    log_step: Array
    i: Array
    rng_key: Array


def _noisy_potential(shared: tuple[Target, Geometry], u: Array, key: Array) -> Array:
    (model, y, prior, *_), (x, log_jacobian) = shared[0], free(shared, u)
    params = shared[0].params(x)
    space, known = latent(model).state_space(params, y, concentrate=False)
    total = particle.run_filter(key, space, len(known.terms), _PARTICLES)[0].sum()
    total += known.terms.sum() - known.penalty + prior.log_density(x, params) + log_jacobian
    return jnp.where(jnp.isnan(total), jnp.inf, -total)


@cache
def pmmh_program(warmup: int) -> batch.Program:
    def pmmh(shared: tuple[Target, Geometry], state: _Walk) -> tuple[_Walk, tuple]:
        def move(old: _Walk, _: None) -> tuple[_Walk, Array]:
            key, step_key, filter_key, choice_key = jax.random.split(old.rng_key, 4)
            z = old.z + jnp.exp(old.log_step) * jax.random.normal(step_key, old.z.shape)
            energy = _noisy_potential(shared, z, filter_key)
            chance = jnp.nan_to_num(jnp.minimum(jnp.exp(old.potential_energy - energy), 1.0))
            accept = jax.random.uniform(choice_key) < chance
            tuning = (old.i < warmup * _THINNING) * (chance - 0.2) / jnp.sqrt(old.i + 10)
            kept = jnp.where(accept, z, old.z), jnp.where(accept, energy, old.potential_energy)
            return _Walk(*kept, old.log_step + tuning, old.i + 1, key), chance

        def iterate(state: _Walk, _: None) -> tuple[_Walk, tuple]:
            state, chances = lax.scan(move, state, length=_THINNING)
            record = False, chances.mean(), _THINNING, jnp.nan, state.z
            return state, (reported(shared, state.z), *record)

        return lax.scan(iterate, state, length=ITERATIONS)

    return pmmh


@cache
def _start_program(warmup: int) -> batch.Program:
    def start(shared: tuple[Target, Geometry], item: tuple[Array, Array, Array]) -> Any:
        seed, chain, u = item
        return _nuts_state(shared, jax.random.fold_in(jax.random.PRNGKey(seed), chain), u, warmup)

    return start


def _first_states(
    shared: tuple[Target, Geometry], settings: Settings, place: placement.Place
) -> list[Any]:
    """Each chain starts from its own draw around the mode, and draws again if it has no density."""
    rng, size = np.random.default_rng(settings.seed), len(shared[1].mode)
    states, lacking = dict[int, Any](), list(range(settings.chains))
    for spread in SPREADS[1:]:
        seed, program = np.int64(settings.seed), _start_program(settings.warmup)
        items = [(seed, np.int64(i), spread * rng.standard_normal(size)) for i in lacking]
        tried = batch.run(program, shared, items, place=place, width=settings.chains, hot=False)
        states.update(zip(lacking, tried, strict=True))
        if not (lacking := [i for i in lacking if not np.isfinite(states[i].potential_energy)]):
            break
    else:
        raise ModelError(NO_DENSITY)
    if settings.method == "nuts":
        return list(states.values())
    # The first proposal is accepted, and brings an estimate.
    walk: Any = np.array(np.inf), np.log(2.4 / size**0.5), np.int64(0)
    return [_Walk(one.z, walk[0], walk[1], walk[2], one.rng_key) for one in states.values()]


def _place(target: Target, settings: Settings) -> placement.Place:
    steps, seconds = _LEAPS, cost.gradient(target.model, target.y)
    if settings.method == "pmmh":
        steps, seconds = _THINNING, cost.particle_filter(target.y, _PARTICLES)
    job = placement.Job(settings.chains, steps * (settings.warmup + settings.draws), seconds)
    job = job._replace(programs=2)  # one starts the chains, and one moves them
    waiting = job._replace(evaluations=_WAITING * job.evaluations, seconds=seconds / _WAITING)
    return placement.place(waiting if settings.method == "nuts" else job)


def run(
    shared: tuple[Target, Geometry], settings: Settings, progress: Callable[[int, int], None]
) -> Chains:
    program = (pmmh_program if settings.method == "pmmh" else nuts_program)(settings.warmup)
    place, parts, total = _place(shared[0], settings), [], settings.warmup + settings.draws
    states = _first_states(shared, settings, place)
    for done in range(0, total, ITERATIONS):
        progress(done, total)
        results = batch.run(program, shared, states, place=place)
        states, records = map(list, zip(*results, strict=True))
        parts.append(jax.tree.map(lambda *chains: np.stack(chains), *records))
    flat, diverging, chances, steps, energy, u = (
        np.concatenate(p, 1) for p in zip(*parts, strict=True)
    )
    kept = slice(settings.warmup, total)
    return Chains(
        flat[:, kept],
        diverging[:, kept],
        float(chances[:, kept].mean()),
        int(steps.sum()),
        energy[:, kept] if settings.method == "nuts" else None,
        u[:, kept],
    )
