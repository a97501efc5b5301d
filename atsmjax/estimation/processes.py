"""Dividing work among the processes of `jax.distributed`, which all run the same script."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import jax
import numpy as np

_WITHIN_SHARE = ContextVar("within_share", default=False)


def count() -> int:
    """The processes that share the work at hand. Within its own share a process is alone."""
    return 1 if _WITHIN_SHARE.get() else jax.process_count()


def gathered(values: Any) -> Any:
    """Every process's arrays, along a new first axis."""
    from jax.experimental.multihost_utils import process_allgather

    return process_allgather(values)


def divided(work: Callable[[np.ndarray], Any], total: int) -> Any:
    """`work(np.arange(total))`, whose results are arrays with a row for each of those numbers.

    Each process takes a share of the numbers, and all receive every row at the end.
    """
    if (shares := count()) == 1:
        return work(np.arange(total))
    mine = np.arange(min(jax.process_index(), total - 1), total, shares)
    token = _WITHIN_SHARE.set(True)
    try:
        results = work(mine)
    finally:
        _WITHIN_SHARE.reset(token)
    rows = np.minimum(np.arange(-(-total // shares)), len(mine) - 1)
    everyone = gathered(jax.tree.map(lambda leaf: leaf[rows], results))
    places, owners = np.divmod(np.arange(total), shares)
    return jax.tree.map(lambda leaf: leaf[owners, places], everyone)
