"""Compiling one program and running it on many inputs."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import jax
import numpy as np

from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.threads import one_blas_thread


@cache
def _pool() -> ThreadPoolExecutor:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return ThreadPoolExecutor(usable)


@cache
def _vectorised(program: Callable[..., Any]) -> Callable[..., Any]:
    return jax.jit(jax.vmap(program, in_axes=(None, 0)))


@one_blas_thread()
def run(
    program: Callable[[Any, Any], Any],
    shared: Any,
    items: Sequence[Any],
    *,
    vectorise: bool | None = None,
    done: Callable[[Any], None] = lambda result: None,
) -> list[Any]:
    """`program(shared, item)` for each item, as host values. `done` sees each result in turn.

    Under `vmap` every lane runs until the slowest ends, which wastes a CPU, so there each item is
    its own call on a pool of threads. Accelerators get one vectorised call.
    """
    if jax.default_backend() != "cpu" if vectorise is None else vectorise:
        size = 1 << (len(items) - 1).bit_length()  # few sizes, so few compilations
        padded = [*items, *[items[-1]] * (size - len(items))]
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *padded)
        batch = jax.device_get(_vectorised(program)(shared, stacked))
        results = [jax.tree.map(lambda leaf, i=i: leaf[i, ...], batch) for i in range(len(items))]
        for result in results:
            done(result)
        return results

    shared = jax.device_put(shared)
    # One thread compiles; otherwise each would compile its own copy.
    call = compiled(program)
    call.trace(shared, items[0]).lower().compile()
    results = []
    for result in _pool().map(lambda item: jax.tree.map(np.asarray, call(shared, item)), items):
        done(result)
        results.append(result)
    return results


def inner_map(function: Callable[[Any], Any], items: Any) -> Any:
    """`function` over the first axis, inside a program: in turn on a CPU, and otherwise at once."""
    if jax.default_backend() == "cpu":
        return jax.lax.map(function, items)
    return jax.vmap(function)(items)
