"""A compiled quasi-Newton minimiser for a few dozen badly scaled parameters.

It alternates two phases. *Probing* measures the Hessian by differences of exact gradients, along
directions that the current metric makes equally steep, and takes its absolute value as the new
metric. *Stepping* runs damped BFGS with backtracking from that metric. It has converged when,
straight after a probe, there is no negative curvature and a Newton step would gain next to
nothing: a test that does not depend on the parameters' units.

The caller owns the loop. From `init`, while the state has `wanted` any points, it evaluates each
`point` and passes the results to `step` or, if they are probes, to `measure`. `minimise` does that
for one problem, and `lanes` for many.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

TOLERANCE = 1e-7  # on the gain that a Newton step predicts
_PROBE = 1e-4  # the length of a probe, in standard deviations under the metric
_FLAT = 1e-6  # curvature added in every direction, so that a flat one has a finite metric
_SADDLE = -1e-2  # curvature, relative to the metric, that counts as negative


class Status(IntEnum):
    CONVERGED = 0
    RUNNING = 1  # at the end: out of evaluations
    STALLED = 2
    NOT_FINITE = 3


class Solution(NamedTuple):
    z: Array
    value: Array
    aux: Any
    metric: Array  # `metric @ metric.T` is the inverse Hessian
    status: Array
    evaluations: Array
    gain: Array  # that a Newton step predicted, at the last probe


class State(NamedTuple):
    at: Solution
    gradient: Array
    probing: Array
    taken: Array  # steps accepted in this phase
    step: Array  # the next trial step, in the metric's coordinates
    probed_value: Array  # the value at the last probe
    budget: Array
    ended: Array


def _select(condition: Array, yes: Any, no: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def init(z: Array, metric: Array, budget: Array, aux: Any) -> State:
    """Its first step has length zero, which evaluates the start. `aux` gives shapes only."""
    zero, no, infinity = jnp.zeros((), int), jnp.array(False), jnp.full((), jnp.inf, float)
    blank, still = jax.tree.map(jnp.zeros_like, aux), jnp.zeros(len(z))
    at = Solution(z, infinity, blank, metric, zero + Status.RUNNING, zero, infinity)
    return State(at, still, no, zero, still, infinity, zero + budget, no)


def wanted(state: State) -> Array:
    """How many points are to be evaluated next. They do not depend on each other."""
    return jnp.where(state.ended, 0, jnp.where(state.probing, len(state.step), 1))


def point(state: State, number: Array | int) -> Array:
    probe = _PROBE * (jnp.arange(len(state.step)) == number)
    return state.at.z + state.at.metric @ jnp.where(state.probing, probe, state.step)


def step(state: State, value: Array, aux: Any, gradient: Array) -> State:
    """Accept or reject the trial point, at which the objective gave these."""
    at, step, z = state.at, state.step, point(state, 0)
    slope, length = (at.metric.T @ state.gradient) @ step, step @ step
    finite = jnp.isfinite(value) & jnp.isfinite(gradient).all()
    noise = 1e-14 * jnp.abs(value)
    good = finite & (value <= at.value + 1e-4 * slope + noise)

    # The BFGS update in product form. Powell's damping lets a step grow at most fivefold.
    change = at.metric.T @ (gradient - state.gradient)
    curvature = step @ change
    mix = jnp.where(curvature < 0.2 * length, 0.8 * length / (length - curvature), 1.0)
    change = mix * change + (1 - mix) * step
    curvature = step @ change
    update = jnp.outer(z - at.z, jnp.sqrt(curvature / length) * step - change) / curvature
    metric = jnp.where(length > 0, at.metric + update, at.metric)
    newton = -metric.T @ gradient
    reach = jnp.sqrt(jnp.minimum(1.0, 16 * jnp.maximum(length, 1.0) / (newton @ newton)))
    accepted = state._replace(
        at=at._replace(z=z, value=value, aux=aux, metric=metric),
        gradient=gradient,
        taken=state.taken + 1,
        probing=(length == 0) | (newton @ newton < 0.02 * TOLERANCE) | (state.taken >= 4 * len(z)),
        step=reach * newton,
    )
    shrink = jnp.where(finite, jnp.clip(-0.5 * slope / (value - at.value - slope), 0.1, 0.5), 0.2)
    rejected = state._replace(step=step * shrink, probing=~(length > 1e-14))
    state = _select(good, accepted, rejected)
    lost = ~jnp.isfinite(state.at.value)
    status = jnp.where(lost, Status.NOT_FINITE, at.status)
    at = state.at._replace(status=status, evaluations=at.evaluations + 1)
    return state._replace(at=at, ended=lost | (state.budget <= 0))


def measure(state: State, gradients: Array) -> State:
    """Take a new metric, and test for convergence, from the gradient at each probe in a row."""
    at = state.at
    differences = (gradients - state.gradient) @ at.metric / _PROBE
    hessian = jnp.nan_to_num(differences, nan=0.0, posinf=0.0, neginf=0.0)
    curvatures, axes = jnp.linalg.eigh(hessian + _FLAT * at.metric.T @ at.metric)
    metric = at.metric @ axes / jnp.sqrt(jnp.maximum(jnp.abs(curvatures), 1e-8))
    newton = -metric.T @ state.gradient
    saddle = curvatures[0] < _SADDLE
    converged = (newton @ newton < 2 * TOLERANCE) & ~saddle & jnp.isfinite(differences).all()
    stalled = ~(at.value < state.probed_value - 1e-3 * TOLERANCE)
    status = jnp.where(stalled, Status.STALLED, at.status)
    status, gain = jnp.where(converged, Status.CONVERGED, status), newton @ newton / 2
    # The gradient vanishes at a saddle, so leave it along the negative curvature.
    newton = newton.at[0].add(saddle * jnp.where(newton[0] < 0, -0.1, 0.1))
    evaluations = at.evaluations + len(gradients)
    return state._replace(
        at=at._replace(metric=metric, status=status, gain=gain, evaluations=evaluations),
        probing=jnp.array(False),
        taken=0 * state.taken,
        step=newton * jnp.minimum(1.0, 10 / jnp.linalg.norm(newton)),
        probed_value=at.value,
        ended=(status != Status.RUNNING) | (evaluations > state.budget),
    )


def minimise(
    fun: Callable[[Array], tuple[Array, Any]], z: Array, metric: Array, budget: Array
) -> Solution:
    """Minimise the first output of `fun` from `z`, in about `budget` evaluations at most.

    `metric` only sets the first probes: pass an earlier solution's, or a small multiple of the
    identity. A budget of 0 evaluates `z` and stops.
    """
    n, value_and_grad = len(z), jax.jit(jax.value_and_grad(fun, has_aux=True))

    def advance(state: State) -> State:
        # Steps and probes share one call to the objective, since each call is compiled afresh.
        def evaluate(number: Array, earlier: tuple) -> tuple:
            outputs, gradient = value_and_grad(point(state, number))
            return outputs, earlier[1].at[number].set(gradient)

        blank = (state.at.value, state.at.aux), jnp.zeros((n, n))
        outputs, gradients = lax.fori_loop(0, wanted(state), evaluate, blank)
        return lax.cond(
            state.probing,
            lambda: measure(state, gradients),
            lambda: step(state, outputs[0], outputs[1], gradients[0]),
        )

    first = init(z, metric, budget, value_and_grad.eval_shape(z)[0][1])
    return lax.while_loop(lambda state: ~state.ended, advance, first).at
