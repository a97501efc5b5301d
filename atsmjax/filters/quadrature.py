"""The filter and smoother of a hidden Markov chain on a grid.

With g_t the observation density at the nodes and K the transition matrix, the predicted and
filtered probabilities and the likelihood of date t are

    p_t = f_(t−1) K,        c_t = Σ p_t ⊙ g_t,        f_t = p_t ⊙ g_t / c_t.

Derivatives follow a linear recursion of the same form. With L_t = log c_0 + … + log c_t,

    u_t = (u_(t−1) K + f_(t−1) dK) ⊙ g_t / c_t + f_t ⊙ d log g_t,
    dL_t = Σ u_t,        df_t = u_t − f_t dL_t.

The term in dK needs no recursion, so it is one matrix product for all dates. Reverse mode
transposes this into the backward pass of the smoother, and one product for the probabilities of
pairs of nodes. That is Fisher's identity: the score is the smoothed mean of the complete-data
score. In particular, the derivative of the log-likelihood in log g_t is the smoothed law of x_t.

Independent chains live on the product of their grids, and each K acts along its own axis. Two
chains of n nodes then cost 2n³ a date, not n⁴. There each date is a matrix product already, and
differentiating the loop as it stands is the faster way.

Each g_t is scaled by its largest value, and every move is given a probability of at least 1e-280
(1e-140 on each of two chains), so no outlier can make c_t vanish. A term is too high only if its
observation calls for a move less likely than that.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from atsmjax.filters.grid import GridChain
from atsmjax.numerics import loops

_FLOOR = 1e-280

_Inputs = tuple[Array, Array, Array]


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
    return run_filter(chains, log_observation)[0]


def smooth(chains: Sequence[GridChain], log_observation: Float[Array, "dates *nodes"]) -> Smoothed:
    """Filter and smooth. The arguments are those of `loglik_terms`."""
    terms, pull_back, filtered = jax.vjp(
        lambda log_g: run_filter(chains, log_g), log_observation, has_aux=True
    )
    (smoothed,) = pull_back(jnp.ones_like(terms))
    return Smoothed(terms, filtered, jnp.maximum(smoothed, 0.0))


def run_filter(chains: Sequence[GridChain], log_observation: Array) -> tuple[Array, Array]:
    """log c_t and f_t."""
    sizes = tuple(len(chain.nodes) for chain in chains)
    if log_observation.shape[1:] != sizes:
        raise ValueError(
            f"log_observation must have an axis of dates, then the grid's {sizes}, "
            f"but its shape is {log_observation.shape}."
        )
    if len(chains) == 1:
        return _one_chain(chains[0].initial, chains[0].transition + _FLOOR, log_observation)

    initial = reduce(lambda a, b: a[..., None] * b, (chain.initial for chain in chains))
    transitions = [chain.transition + _FLOOR ** (1 / len(chains)) for chain in chains]

    def step(predicted: Array, log_g: Array) -> tuple[Array, tuple[Array, Array]]:
        top, density = _scaled(log_g, axis=None)
        joint = predicted * density
        # Scaling twice keeps c_t², which may underflow, out of the derivative of the ratio.
        size = lax.stop_gradient(joint.sum())
        total = (joint / size).sum()
        predicted = filtered = joint / size / total
        # Each product consumes the first axis and appends its successor, so the order comes back.
        for transition in transitions:
            predicted = jnp.tensordot(predicted, transition, axes=(0, 0))
        return predicted, (top.squeeze() + jnp.log(size * total), filtered)

    return loops.scan(step, initial + _FLOOR, log_observation)[1]


def _scaled(log_g: Array, axis: int | None) -> tuple[Array, Array]:
    """The largest log g, and g relative to it. An impossible observation gives −inf and ones."""
    top = lax.stop_gradient(log_g.max(axis=axis, keepdims=True))
    return top, jnp.where(top == -jnp.inf, 1.0, jnp.exp(log_g - top))


def _forward(
    initial: Array, transition: Array, log_observation: Array
) -> tuple[Array, Array, Array]:
    """log c_t, f_t and g_t / c_t for one chain."""
    top, density = _scaled(log_observation, axis=1)

    def step(predicted: Array, density: Array) -> tuple[Array, Array]:
        return (predicted * density / (predicted @ density)) @ transition, predicted

    joint = loops.scan(step, initial + _FLOOR, density)[1] * density
    total = joint.sum(axis=1, keepdims=True)
    return (top + jnp.log(total)).ravel(), joint / total, density / total


@jax.custom_jvp
def _one_chain(initial: Array, transition: Array, log_observation: Array) -> tuple[Array, Array]:
    return _forward(initial, transition, log_observation)[:2]


@_one_chain.defjvp
def _one_chain_jvp(
    primals: _Inputs, dots: _Inputs
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    transition = primals[1]
    d_initial, d_transition, d_log_observation = dots
    terms, filtered, gain = _forward(*primals)
    sources = jnp.vstack([d_initial, filtered[:-1] @ d_transition]) * gain
    sources += filtered * d_log_observation

    def step(change: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        gain, source = inputs
        change = (change @ transition) * gain + source
        return change, change

    _, changes = loops.scan(step, jnp.zeros_like(d_initial), (gain, sources))
    d_total = changes.sum(axis=1)
    d_filtered = changes - filtered * d_total[:, None]
    return (terms, filtered), (jnp.diff(d_total, prepend=0.0), d_filtered)
