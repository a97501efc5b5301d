"""Lengthening arrays by date to one of a few sizes, since each size is compiled afresh."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax
import numpy as np

from atsmjax.numerics.module import Floats

_SIZES_PER_DOUBLING, _LEAST_STEP = 8, 32
_FEWEST = ContextVar("fewest", default=0)


@contextmanager
def up_to(dates: int) -> Iterator[None]:
    """Give every shorter sample the size of this one, so that all its windows share programs."""
    token = _FEWEST.set(dates)
    try:
        yield
    finally:
        _FEWEST.reset(token)


def size(dates: int) -> int:
    """470 dates become 480, as do 449. From 256 up, at most an eighth is added."""
    dates = max(dates, _FEWEST.get())
    step = max(2 ** (dates.bit_length() - 1) // _SIZES_PER_DOUBLING, _LEAST_STEP)
    return -(-dates // step) * step


def rows(dates: int) -> np.ndarray:
    """The row to put at each place. Added ones retrace the sample, so they look like real data."""
    later = np.pad(np.arange(min(1, dates - 1), dates), (0, size(dates) - dates), "reflect")
    return np.r_[0, later][-size(dates) :]


def masked(columns: Any, real: Floats | None) -> Any:
    """With zeros for the added dates, which are on the last axis."""
    return columns if real is None else columns * real


def by_date(compute: Callable[[np.ndarray], Any], states: np.ndarray) -> Any:
    """`compute(states)` on the host, for a function that takes each row by itself."""
    values = compute(np.asarray(states)[rows(len(states))])
    return jax.tree.map(lambda leaf: np.asarray(leaf)[: len(states)], values)
