"""Which code is being traced: a CPU's, or an accelerator's and for how many lanes.

A CPU is quickest with short loops. An accelerator pays about five kernel launches for each step
of a loop however little it does, so it wants few steps, even at the cost of more arithmetic. A
*lane* is one of the copies of a computation that it runs side by side. `small_linalg` and
`recursion` ask here, so that a model is written once.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import jax


class Kernels(NamedTuple):
    lanes: int  # 0 for a CPU's code
    library: bool = False  # whether tiny matrices go to LAPACK


CPU = Kernels(0, library=True)
# OpenBLAS takes one lock, for the whole process, twice in most calls. A study that calls it for
# tiny matrices stops gaining from more threads at about a million calls a second.
THREADED_CPU = Kernels(0)

_CHOSEN = jax.make_user_context(None)  # `jax.jit` traces again when it changes


def forced() -> bool:
    """Whether the accelerators' code is to run even on a CPU."""
    return os.environ.get("ATSMJAX_VECTORISE") == "1"


def for_platform(platform: str) -> Kernels:
    """For a program that runs alone."""
    return CPU if platform == "cpu" and not forced() else Kernels(1)


def current() -> Kernels:
    """Those chosen by `using`. In a user's own program they suit JAX's default device."""
    if _CHOSEN.value is not None:
        return _CHOSEN.value
    device = jax.config.values["jax_default_device"] or jax.default_backend()
    return for_platform(getattr(device, "platform", device))


def lanes() -> int:
    return current().lanes


@contextmanager
def using(kernels: Kernels) -> Iterator[None]:
    with _CHOSEN(kernels):
        yield


@contextmanager
def side_by_side(count: int) -> Iterator[None]:
    """For code that runs in `count` lanes, whatever the width of the program around it."""
    with using(current()._replace(lanes=count if lanes() else 0)):
        yield
