"""Loops whose steps cannot be combined: rolled on a CPU, and unrolled on an accelerator."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax

from atsmjax.numerics import kernels

S = TypeVar("S")

LIGHT, HEAVY = 8, 3  # steps in one turn of a loop. Each is compiled, so long steps get fewer


def scan(
    step: Callable[[S, Any], tuple[S, Any]],
    first: S,
    inputs: Any = None,
    *,
    length: int | None = None,
    reverse: bool = False,
    unroll: int = LIGHT,
) -> tuple[S, Any]:
    """As `lax.scan`, but only an accelerator unrolls."""
    return lax.scan(step, first, inputs, length, reverse, unroll if kernels.lanes() else 1)


def fold(step: Callable[[S, Any], S], first: S, constants: np.ndarray) -> S:
    """The end of a short loop over the rows of `constants`. An accelerator gets no loop at all."""
    if not kernels.lanes():
        return lax.scan(lambda *now: (step(*now), None), first, jnp.asarray(constants))[0]
    for row in constants:
        first = step(first, row)
    return first
