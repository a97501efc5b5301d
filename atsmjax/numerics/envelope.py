"""Derivatives through parameters that a likelihood has solved for.

By the envelope theorem the gradient of a concentrated likelihood is the same whether or not they
move, and it is much cheaper if they do not. That is all that a climb needs. Second derivatives, and
derivatives of those parameters themselves, are wrong unless they move.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from jax import lax

T = TypeVar("T")
_MOVING = ContextVar("moving", default=False)


def held(inputs: T) -> T:
    """The inputs of such a solution. No gradient flows through them, except under `moving`."""
    return inputs if _MOVING.get() else lax.stop_gradient(inputs)


@contextmanager
def moving() -> Iterator[None]:
    """It acts while tracing, so `held` must not be called from a `jit` of its own."""
    token = _MOVING.set(True)
    try:
        yield
    finally:
        _MOVING.reset(token)
