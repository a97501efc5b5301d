"""The same chances of exercise by simulation under Q, for models that have no transform.

Each bond's prices on the paths are scaled so that, discounted, they average to today's. So parity
holds exactly. An expiry between two periods takes the later one's moves, shrunk to its length.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from atsmjax.analysis.options.exercise import Options
from atsmjax.analysis.paths import Position, Walk
from atsmjax.models.contract import Model, Params
from atsmjax.numerics.module import Floats

BATCHES = 32  # of paths, whose spread gives the Monte Carlo error

# Each distinct expiry in years, with the payments that follow it: their numbers, options and lives.
Plan = tuple[tuple, ...]


def plan_of(options: Options) -> Plan:
    """Host."""
    expiries = options.expiry[options.option]
    groups = ((float(one), np.flatnonzero(expiries == one)) for one in np.unique(expiries))
    return tuple(
        (one, *(tuple(part.tolist()) for part in (rows, options.option[rows], options.life[rows])))
        for one, rows in groups
    )


def _chances(logs: Array, interest: Array, values: Array, options: np.ndarray) -> Array:
    """From the bonds' (paths, payments) log prices at expiry."""
    discount = jnp.exp(-interest)[:, None]
    weights = discount * jnp.exp(logs - logs.mean(0))
    same = options[:, None] == np.unique(options)
    exercised = ((values * weights / weights.mean(0)) @ same > 0)[:, same.argmax(1)]
    paid, every = (
        part.reshape(BATCHES, -1, len(options)).mean(1) for part in (weights * exercised, weights)
    )
    chance = paid.mean(0) / every.mean(0)
    return chance + (paid - chance * every) / every.mean(0)


def by_simulation(
    model: Model,
    params: Params,
    states: Float[Floats, "cases states"],
    values: Float[Floats, "cases payments"],
    seed: Array,
    plan: Plan,
    paths: int,
) -> Float[Array, "cases batches payments"]:
    """Every case has the same draws. The mean over the batches is the estimate."""
    per_year, order = model.periods_per_year, np.concatenate([group[1] for group in plan]).argsort()

    def one(case: tuple[Array, Array]) -> Array:
        walk = Walk.under_q(model, params, case[0], seed, paths)
        position: Position = walk.start()
        done, parts = 0, []
        for expiry, rows, options, lives in plan:
            periods = math.ceil(expiry * per_year - 1e-9)
            position, done = walk.advance(position, periods - done), periods
            years, places = np.unique(lives, return_inverse=True)
            rates = model.yields(params, position.states.T, tuple((12 * years[1:]).tolist()))
            logs = (
                -jnp.pad(rates, ((0, 0), (1, 0))) * years * math.sqrt(expiry * per_year / periods)
            )
            own = case[1][np.array(rows)]
            parts.append(_chances(logs[:, places], position.sums[0], own, np.array(options)))
        return jnp.hstack(parts)[:, order]

    return lax.map(one, (states, values))
