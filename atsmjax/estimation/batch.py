"""Compiling one program and running it on many inputs: across cores, devices and hosts.

Starts, chains, bootstrap draws and replications all go through `run`. Under `jax.distributed`
every process runs the same script, takes its share of the items, and receives all the results.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache, partial
from typing import Any

import jax
import numpy as np

from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.threads import one_blas_thread

Program = Callable[[Any, Any], Any]

_FEW = 4  # for no more items than this, copying what they share to the device first gains nothing


@cache
def _pool() -> ThreadPoolExecutor:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return ThreadPoolExecutor(max(cores or 1, jax.local_device_count()))


@cache
def _vectorised(program: Program) -> Program:
    return jax.vmap(program, in_axes=(None, 0))


def _stack(items: Sequence[Any], size: int) -> Any:
    """The items along a new first axis, the last repeated up to `size`."""
    padded = [*items, *[items[-1]] * (size - len(items))]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *padded)


def _row(stacked: Any, *index: int) -> Any:
    return jax.tree.map(lambda leaf: leaf[(*index, ...)], stacked)


@lru_cache(maxsize=256)
def _compiled_for(*signature: Any) -> list[bool]:
    """One entry for each device that has the program. Asking JAX would take a millisecond."""
    return []


def _in_turn(program: Program, shared: Any, items: Sequence[Any], hot: bool) -> Iterator[Any]:
    """One call for each item, on a pool of threads that deals them out to the local devices."""
    call, devices = compiled(program, hot=hot), jax.local_devices()[: len(items)]
    if jax.local_device_count() > 1:
        copies = [jax.device_put(shared, device) for device in devices]
    else:
        copies = [jax.device_put(shared) if len(items) > _FEW else shared]
    leaves, structure = jax.tree.flatten((shared, items[0]))
    ready = _compiled_for(call, structure, *map(np.shape, leaves))
    for copy in copies[len(ready) :]:  # here, or each thread would compile for itself
        ready.append(call.trace(copy, items[0]).lower().compile() is not None)

    def one(i: int) -> Any:
        return jax.tree.map(np.asarray, call(copies[i % len(copies)], items[i]))

    return _pool().map(one, range(len(items)))


def _at_once(program: Program, shared: Any, items: Sequence[Any], hot: bool) -> Iterator[Any]:
    """One vectorised call on each local device."""
    share = -(-len(items) // jax.local_device_count())
    size = 1 << (share - 1).bit_length()  # few sizes, so few compilations
    groups = [items[i : i + share] for i in range(0, len(items), share)]
    found = _in_turn(_vectorised(program), shared, [_stack(group, size) for group in groups], hot)
    return (
        _row(rows, i) for group, rows in zip(groups, found, strict=True) for i in range(len(group))
    )


def _across_hosts(local: Any, program: Program, shared: Any, items: Sequence[Any]) -> Iterator[Any]:
    from jax.experimental.multihost_utils import process_allgather

    count = jax.process_count()
    mine = list(local(program, shared, items[jax.process_index() :: count] or items[:1]))
    gathered = process_allgather(_stack(mine, -(-len(items) // count)))
    return (_row(gathered, i % count, i // count) for i in range(len(items)))


@one_blas_thread()
def run(
    program: Program,
    shared: Any,
    items: Sequence[Any],
    *,
    vectorise: bool | None = None,
    hot: bool = True,
    done: Callable[[Any], None] = lambda result: None,
) -> list[Any]:
    """`program(shared, item)` for each item, as host values. `done` sees each result in turn.

    Under `vmap` every lane runs until the slowest ends, which wastes a CPU, so by default only
    accelerators vectorise. `hot` is as for `compiled`.
    """
    vectorise = jax.default_backend() != "cpu" if vectorise is None else vectorise
    local, results = partial(_at_once if vectorise else _in_turn, hot=hot), []
    alone = jax.process_count() == 1
    for result in (
        local(program, shared, items) if alone else _across_hosts(local, program, shared, items)
    ):
        done(result)
        results.append(result)
    return results


@cache
def _chunked(program: Program) -> Program:
    def chunk(shared: Any, items: Any) -> Any:
        if jax.default_backend() == "cpu":
            return jax.lax.map(lambda item: program(shared, item), items)
        return _vectorised(program)(shared, items)

    chunk.__name__ = program.__name__
    return chunk


def run_in_chunks(
    program: Program, shared: Any, items: np.ndarray, size: int, hot: bool = True
) -> Any:
    """As `run` over the rows of `items`, `size` to a call, with the results stacked.

    It suits programs so quick that one call each would cost more than they do.
    """
    rows = np.minimum(np.arange(-(-len(items) // size) * size), len(items) - 1)
    parts = run(_chunked(program), shared, list(items[rows.reshape(-1, size)]), hot=hot)
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[: len(items)], *parts)
