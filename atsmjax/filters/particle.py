"""The bootstrap particle filter, and backward simulation of whole paths.

N particles x_i with weights W_i stand for p(x_t | y_0..t). At each date every particle moves by
the transition and is weighted by the observation density g:

    p̂(y_t | y_0..t−1) = Σ_i W_i g(y_t | x_i),        W_i ← W_i g(y_t | x_i) / p̂(y_t | y_0..t−1).

The product of the p̂ is unbiased for the likelihood, so its logarithm is low by about half its
variance. When the effective sample size 1 / Σ W_i² falls too far, the particles are resampled.

A path given all the data is drawn backwards: x_t is particle i with probability proportional to
W_i p(x_(t+1) | x_i). Computing all N of these for each path is quadratic. Instead a few Metropolis
steps, which propose from the W_i, start from the ancestor of x_(t+1). The ancestor already has the
right law, so there is no burn-in: the steps only undo the merging of family trees (Bunch and
Godsill, 2013; Dau and Chopin, 2023).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from atsmjax.filters import resampling
from atsmjax.filters.state_space import StateSpace


class History(NamedTuple):
    """The weighted particles of each date, and each one's parent at the date before."""

    states: Float[Array, "dates particles dim"]
    log_weights: Float[Array, "dates particles"]
    ancestors: Int[Array, "dates particles"]


class Particles(NamedTuple):
    """Estimates of log p(y_t | y_0..t−1), and the effective sample size after weighting.

    At a date that no particle can explain the term is −inf and the sample size is 0.
    """

    loglik_terms: Float[Array, " dates"]
    ess: Float[Array, " dates"]
    history: History | None


def run_filter(
    key: Array,
    model: StateSpace,
    n_dates: int,
    n_particles: int,
    *,
    ess_threshold: float = 0.5,
    keep_history: bool = False,
) -> Particles:
    """Filter, resampling when the effective sample size is below `ess_threshold` · N.

    Under `vmap` the resampling is computed at every date, whether used or not. On a CPU, prefer
    `lax.map` for replicates.
    """
    level = jnp.full(n_particles, -jnp.log(n_particles))
    themselves = jnp.arange(n_particles, dtype=jnp.int32)

    def step(
        carry: tuple[Array, Array, Array], inputs: tuple[Array, Array, Array]
    ) -> tuple[tuple[Array, Array, Array], Particles]:
        states, log_weights, ancestors = carry
        date, move_key, offset = inputs
        log_weights = log_weights + model.log_observation(date, states)
        term, weights, ess = resampling.normalise(log_weights)
        log_weights = jnp.where(ess > 0, log_weights - term, level)
        history = History(states, log_weights, ancestors) if keep_history else None

        def resample() -> tuple[Array, Array, Array]:
            chosen = resampling.systematic(weights, offset)
            # This adds zero, and carries the weights' gradient (Ścibior and Wood, 2021).
            carried = jnp.where(ess > 0, log_weights[chosen], 0.0)
            return states[chosen], level + (carried - lax.stop_gradient(carried)), chosen

        parents, log_weights, ancestors = lax.cond(
            ess < ess_threshold * n_particles, resample, lambda: (states, log_weights, themselves)
        )
        moved = model.transition(move_key, parents)
        return (moved, log_weights, ancestors), Particles(term, ess, history)

    first_key, move_key, offset_key = jax.random.split(key, 3)
    inputs = (
        jnp.arange(n_dates),
        jax.random.split(move_key, n_dates),
        jax.random.uniform(offset_key, (n_dates,)),
    )
    return lax.scan(step, (model.initial(first_key, n_particles), level, themselves), inputs)[1]


def sample_paths(
    key: Array, model: StateSpace, history: History, n_paths: int, *, n_moves: int = 3
) -> Float[Array, "paths dates dim"]:
    """Draw paths from p(x_0..T | y_0..T), with `n_moves` Metropolis steps at each date."""
    n_dates, _, dim = history.states.shape

    def step(
        carry: tuple[Array, Array], inputs: tuple[Array, History]
    ) -> tuple[tuple[Array, Array], Array]:
        later, parent = carry
        key, now = inputs
        pick, accept = jax.random.uniform(key, (2, n_moves, n_paths))
        candidates = jnp.vstack([parent, resampling.multinomial(jnp.exp(now.log_weights), pick)])
        fits = model.log_transition(
            jnp.tile(later, (n_moves + 1, 1)), now.states[candidates].reshape(-1, dim)
        ).reshape(candidates.shape)
        index, fit = parent, fits[0]
        for move in range(1, n_moves + 1):
            taken = jnp.log(accept[move - 1]) < fits[move] - fit
            index, fit = (
                jnp.where(taken, candidates[move], index),
                jnp.where(taken, fits[move], fit),
            )
        return (now.states[index], now.ancestors[index]), now.states[index]

    keys = jax.random.split(key, n_dates)
    uniforms = jax.random.uniform(keys[-1], (n_paths,))
    index = resampling.multinomial(jnp.exp(history.log_weights[-1]), uniforms)
    last = history.states[-1, index]
    inputs = jax.tree.map(lambda a: a[:-1], (keys, history))
    _, earlier = lax.scan(step, (last, history.ancestors[-1, index]), inputs, reverse=True)
    return jnp.concatenate([earlier, last[None]]).swapaxes(0, 1)
