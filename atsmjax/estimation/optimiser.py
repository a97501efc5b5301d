"""A compiled quasi-Newton minimiser for a few dozen badly scaled parameters.

It alternates two phases. *Probing* measures the Hessian by differences of exact gradients, along
directions that the current metric makes equally steep, and takes its absolute value as the new
metric. *Stepping* runs damped BFGS with backtracking from that metric. It has converged when,
straight after a probe, there is no negative curvature and a Newton step would gain next to
nothing: a test that does not depend on the parameters' units.

Both phases share one call to the objective, since each further call is compiled again.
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


class _State(NamedTuple):
    at: Solution
    gradient: Array
    probing: Array
    taken: Array  # probes made, or steps accepted, in this phase
    done: Array  # this phase is over
    step: Array  # the next trial step, in the metric's coordinates
    differences: Array
    probed_value: Array  # the value at the last probe


def _select(condition: Array, yes: Any, no: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def _after_probe(state: _State, gradient: Array) -> _State:
    row = state.at.metric.T @ (gradient - state.gradient) / _PROBE
    return state._replace(
        differences=state.differences.at[state.taken].set(row),
        taken=state.taken + 1,
        done=state.taken + 1 == len(row),
    )


def _after_step(state: _State, z: Array, value: Array, aux: Any, gradient: Array) -> _State:
    at, step = state.at, state.step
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
        done=(length == 0) | (newton @ newton < 0.02 * TOLERANCE) | (state.taken >= 4 * len(z)),
        step=reach * newton,
    )
    shrink = jnp.clip(-0.5 * slope / (value - at.value - slope), 0.1, 0.5)
    rejected = state._replace(step=step * jnp.where(finite, shrink, 0.2), done=~(length > 1e-14))
    return _select(good, accepted, rejected)


def _start_stepping(state: _State) -> _State:
    at = state.at
    hessian = jnp.nan_to_num(state.differences, nan=0.0, posinf=0.0, neginf=0.0)
    curvatures, axes = jnp.linalg.eigh(hessian + _FLAT * at.metric.T @ at.metric)
    metric = at.metric @ axes / jnp.sqrt(jnp.maximum(jnp.abs(curvatures), 1e-8))
    newton = -metric.T @ state.gradient
    saddle = curvatures[0] < _SADDLE
    converged = (newton @ newton < 2 * TOLERANCE) & ~saddle & jnp.isfinite(state.differences).all()
    stalled = ~(at.value < state.probed_value - 1e-3 * TOLERANCE)
    status = jnp.where(stalled, Status.STALLED, Status.RUNNING)
    status, gain = jnp.where(converged, Status.CONVERGED, status), newton @ newton / 2
    # The gradient vanishes at a saddle, so leave it along the negative curvature.
    newton = newton.at[0].add(saddle * jnp.where(newton[0] < 0, -0.1, 0.1))
    return state._replace(
        at=at._replace(metric=metric, status=status, gain=gain),
        step=newton * jnp.minimum(1.0, 10 / jnp.linalg.norm(newton)),
        probed_value=at.value,
    )


def minimise(
    fun: Callable[[Array], tuple[Array, Any]], z: Array, metric: Array, budget: Array
) -> Solution:
    """Minimise the first output of `fun` from `z`, in about `budget` evaluations at most.

    `metric` only sets the first probes: pass an earlier solution's, or a small multiple of the
    identity. A budget of 0 evaluates `z` and stops.
    """
    n, value_and_grad = len(z), jax.jit(jax.value_and_grad(fun, has_aux=True))

    def evaluate(state: _State) -> _State:
        step = jnp.where(state.probing, _PROBE * (jnp.arange(n) == state.taken), state.step)
        trial = state.at.z + state.at.metric @ step
        (value, aux), gradient = value_and_grad(trial)
        state = state._replace(at=state.at._replace(evaluations=state.at.evaluations + 1))
        stepped = _after_step(state, trial, value, aux, gradient)
        return _select(state.probing, _after_probe(state, gradient), stepped)

    def phase(state: _State) -> _State:
        state = lax.while_loop(lambda s: ~s.done, evaluate, state)
        state = _select(state.probing, _start_stepping(state), state)
        status = jnp.where(jnp.isfinite(state.at.value), state.at.status, Status.NOT_FINITE)
        at = state.at._replace(status=status)
        return state._replace(at=at, probing=~state.probing, taken=zero, done=no)

    def running(state: _State) -> Array:
        within = (state.at.evaluations <= budget) | (state.probing & (budget > 0))
        return (state.at.status == Status.RUNNING) & within

    zero, no, infinity = jnp.zeros((), int), jnp.array(False), jnp.full((), jnp.inf, float)
    aux = jax.tree.map(jnp.zeros_like, value_and_grad.eval_shape(z)[0][1])
    at = Solution(z, infinity, aux, metric, zero + Status.RUNNING, zero, infinity)
    # The first phase is a step of length zero, which evaluates the start.
    state = _State(at, jnp.zeros(n), no, zero, no, jnp.zeros(n), jnp.zeros((n, n)), infinity)
    return lax.while_loop(running, phase, state).at
