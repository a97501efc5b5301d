"""Minimising with an optax optimiser, in coordinates that are equally steep."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from atsmjax.errors import ModelError
from atsmjax.estimation.optimiser import TOLERANCE
from atsmjax.numerics.module import Floats

STEPS = 1000
UNIT = 10  # standard errors in one unit that optax sees: then a learning rate of 0.01 is ordinary


def checked(optimiser: Any) -> Any:
    if optimiser is None or all(callable(getattr(optimiser, k, None)) for k in ("init", "update")):
        return optimiser
    raise ModelError(f"optimiser is one of optax's, such as optax.adam(0.05), not {optimiser!r}.")


def bounded_root(metric: Floats) -> np.ndarray:
    """The symmetric root of the metric's covariance, in which no direction is longer than 1."""
    axes, lengths, _ = np.linalg.svd(np.nan_to_num(metric))
    return axes * (lengths / np.hypot(1.0, lengths)) @ axes.T


def descend(
    loss: Callable[[Array], Array], z: Array, metric: Array, optimiser: Any
) -> tuple[Array, Array, Array]:
    """The best point in `STEPS` steps or fewer, the loss there, and the steps taken."""
    import optax

    def moved(u: Array) -> Array:
        return loss(z + UNIT * metric @ u)

    def step(state: tuple) -> tuple:
        u, memory, best, least, steps, _ = state
        value, gradient = jax.value_and_grad(moved)(u)
        best, least = jnp.where(value < least, u, best), jnp.fmin(value, least)
        change, memory = solver.update(
            gradient, memory, u, value=value, grad=gradient, value_fn=moved
        )
        going = (gradient @ gradient > UNIT**2 * TOLERANCE) & (steps + 1 < STEPS)  # false for NaN
        return optax.apply_updates(u, change), memory, best, least, steps + 1, going

    solver, zero = optax.with_extra_args_support(optimiser), jnp.zeros(len(z))
    first: Any = zero, solver.init(zero), zero, jnp.inf, 0, True
    _, _, best, least, steps, _ = lax.while_loop(lambda state: state[-1], step, first)
    return z + UNIT * metric @ best, least, steps
