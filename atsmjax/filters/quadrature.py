"""The filter and smoother of a hidden Markov chain on a grid.

With g_t the observation density at the nodes and K the transition matrix, the predicted and
filtered probabilities and the likelihood of date t are

    p_t = f_(t−1) K,        c_t = Σ p_t ⊙ g_t,        f_t = p_t ⊙ g_t / c_t.

Independent chains live on the product of their grids, and each K acts along its own axis. Two
chains of n nodes then cost 2n³ a date, not n⁴.

Derivatives follow a linear recursion of the same form. With L_t = log c_0 + … + log c_t,

    u_t = (u_(t−1) K + f_(t−1) dK) ⊙ g_t / c_t + f_t ⊙ d log g_t,
    dL_t = Σ u_t,        df_t = u_t − f_t dL_t.

The term in dK needs no recursion, so it is one matrix product for all dates. Reverse mode
transposes this into the backward pass of the smoother, and one product for the probabilities of
pairs of nodes. That is Fisher's identity: the score is the smoothed mean of the complete-data
score. In particular, the derivative of the log-likelihood in log g_t is the smoothed law of x_t.

Each g_t is scaled by its largest value, and every move is given a probability of at least 1e-280
(1e-140 on each of two chains), so no outlier can make c_t vanish. A term is too high only if its
observation calls for a move less likely than that.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from atsmjax.filters.grid import GridChain

_FLOOR = 1e-280

_Inputs = tuple[Array, list[Array], Array]


class Smoothed(NamedTuple):
    """log p(y_t | y_0..t−1), and the probability of each node given y_0..t and given all y."""

    loglik_terms: Float[Array, " dates"]
    filtered: Float[Array, "dates *nodes"]
    smoothed: Float[Array, "dates *nodes"]


def loglik_terms(
    chains: Sequence[GridChain], log_observation: Float[Array, "dates *nodes"]
) -> Float[Array, " dates"]:
    """log p(y_t | y_0..t−1) at each date, differentiable in either mode and to any order.

    `log_observation` is log p(y_t | x_t) on the grid, with one axis of nodes for each chain.
    """
    return _filter(*_unpack(chains, log_observation))[0]


def smooth(chains: Sequence[GridChain], log_observation: Float[Array, "dates *nodes"]) -> Smoothed:
    """Filter and smooth. The arguments are those of `loglik_terms`."""
    initial, transitions, log_observation = _unpack(chains, log_observation)
    terms, pull_back, filtered = jax.vjp(
        lambda log_g: _filter(initial, transitions, log_g), log_observation, has_aux=True
    )
    (smoothed,) = pull_back(jnp.ones_like(terms))
    return Smoothed(terms, filtered, smoothed)


def _unpack(chains: Sequence[GridChain], log_observation: Array) -> _Inputs:
    sizes = tuple(len(chain.nodes) for chain in chains)
    if log_observation.shape[1:] != sizes:
        raise ValueError(
            f"log_observation must have an axis of dates, then the grid's {sizes}, "
            f"but its shape is {log_observation.shape}."
        )
    initial = chains[0].initial
    for chain in chains[1:]:
        initial = initial[..., None] * chain.initial
    transitions = [chain.transition + _FLOOR ** (1 / len(chains)) for chain in chains]
    return initial + _FLOOR, transitions, jnp.asarray(log_observation)


def _predict(probabilities: Array, transitions: list[Array]) -> Array:
    # Each product consumes the first axis and appends its successor, so the order comes back.
    for transition in transitions:
        probabilities = jnp.tensordot(probabilities, transition, axes=(0, 0))
    return probabilities


def _forward(
    initial: Array, transitions: list[Array], log_observation: Array
) -> tuple[Array, Array, Array]:
    """log c_t, f_t and g_t / c_t."""
    nodes = tuple(range(1, log_observation.ndim))
    top = lax.stop_gradient(log_observation.max(axis=nodes, keepdims=True))
    density = jnp.where(top == -jnp.inf, 1.0, jnp.exp(log_observation - top))

    def step(predicted: Array, density: Array) -> tuple[Array, Array]:
        filtered = predicted * density / jnp.vdot(predicted, density)
        return _predict(filtered, transitions), predicted

    joint = lax.scan(step, initial, density)[1] * density
    total = joint.sum(axis=nodes, keepdims=True)
    return (top + jnp.log(total)).ravel(), joint / total, density / total


@jax.custom_jvp
def _filter(
    initial: Array, transitions: list[Array], log_observation: Array
) -> tuple[Array, Array]:
    return _forward(initial, transitions, log_observation)[:2]


@_filter.defjvp
def _filter_jvp(primals: _Inputs, dots: _Inputs) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    transitions = primals[1]
    d_initial, d_transitions, d_log_observation = dots
    terms, filtered, gain = _forward(*primals)
    _, by_transitions = jax.jvp(
        lambda matrices: jax.vmap(_predict, (0, None))(filtered[:-1], matrices),
        (transitions,),
        (d_transitions,),
    )
    sources = jnp.concatenate([d_initial[None], by_transitions]) * gain
    sources += filtered * d_log_observation

    def step(change: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        gain, source = inputs
        change = _predict(change, transitions) * gain + source
        return change, change

    _, changes = lax.scan(step, jnp.zeros_like(d_initial), (gain, sources))
    d_total = changes.sum(axis=tuple(range(1, changes.ndim)), keepdims=True)
    return (terms, filtered), (jnp.diff(d_total.ravel(), prepend=0.0), changes - filtered * d_total)
