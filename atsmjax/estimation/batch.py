"""Compiling one program and running it on many inputs: across cores, devices and processes.

Starts, chains, bootstrap draws and replications all go through here. A CPU takes the items in
turn, on a thread for each core. An accelerator takes them side by side, under `vmap`.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, Device, lax

from atsmjax.estimation import processes
from atsmjax.numerics import devices
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.threads import one_blas_thread

Program = Callable[[Any, Any], Any]

_FEW = 4  # for no more calls than this, copying what they share to the device first gains nothing
_IN_TURN, _WIDEST = 50, 4096  # rows in one call of a long job: on a core, and on an accelerator
_MOST_CHUNKS = 16  # that an accelerator takes in one call, which bounds its memory


class Shape(NamedTuple):
    """How the rows of a job are laid over this process's hardware."""

    devices: list[Device]
    width: int  # the rows that one call can take
    calls: int  # the calls that run at once


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(devices.threads())


@cache
def _side_by_side(program: Program) -> Program:
    def rows(shared: Any, call: tuple[Any, Array]) -> Any:
        return jax.vmap(program, in_axes=(None, 0))(shared, call[0])

    rows.__name__ = program.__name__
    return rows


@cache
def _in_turn(program: Program) -> Program:
    def rows(shared: Any, call: tuple[Any, Array]) -> Any:
        """The first `count` rows. The others only fill the one size that is compiled."""
        (items, count), one = call, jax.jit(program)

        def fill(i: Array, found: Any) -> Any:
            new = one(shared, row(items, i))
            return jax.tree.map(lambda old, leaf: old.at[i].set(leaf), found, new)

        size, shapes = _length(items), one.eval_shape(shared, row(items, 0))
        blank = jax.tree.map(lambda leaf: jnp.zeros((size, *leaf.shape), leaf.dtype), shapes)
        return lax.fori_loop(0, count, fill, blank)

    rows.__name__ = program.__name__
    return rows


def stacked(items: Sequence[Any]) -> Any:
    """Like pytrees, along a new first axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *items)


def row(rows: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index, ...], rows)


def _length(rows: Any) -> int:
    return len(jax.tree.leaves(rows)[0])


def _power_of_two(count: int) -> int:
    return 1 << (count - 1).bit_length()


def _devices(shared: Any, items: int) -> list[Device]:
    if jax.default_backend() == "cpu":  # there is no choice, so no need to count
        return jax.local_devices()
    return devices.for_job(items * sum(map(np.size, jax.tree.leaves(shared))))


def _calls(
    program: Program, shared: Any, items: Sequence[Any], places: Sequence[Device], hot: bool
) -> Iterator[Any]:
    """One call for each item, on a pool of threads that deals them out to the devices."""
    calls = [compiled(program, hot=hot, device=device) for device in places[: len(items)]]
    copies = [shared] * len(calls)
    if len(items) > _FEW:
        several = len(jax.local_devices()) > 1 or places[0] != jax.local_devices()[0]
        copies = [jax.device_put(shared, call.device if several else None) for call in calls]
    for call, copy in zip(calls, copies, strict=True):
        call.prepare(copy, items[0])

    def one(i: int) -> Any:
        return jax.tree.map(np.asarray, calls[i % len(calls)](copies[i % len(calls)], items[i]))

    return _pool().map(one, range(len(items)))


@one_blas_thread()
def run_shaped(program: Program, shared: Any, rows: Any, shape: Shape, hot: bool = True) -> Any:
    """`program(shared, row)` for each row, stacked, in this process and in the fewest calls."""
    total, wide = _length(rows), devices.vectorises(shape.devices[0])
    rounds = -(-total // (shape.width * shape.calls))
    parts = np.array_split(np.arange(total), min(rounds * shape.calls, total))
    filled = [np.minimum(part[0] + np.arange(shape.width), part[-1]) for part in parts]
    items = [(row(rows, one), np.int64(len(part))) for one, part in zip(filled, parts, strict=True)]
    each = (_side_by_side if wide else _in_turn)(program)
    found = _calls(each, shared, items, shape.devices, hot)
    used = [row(one, slice(len(part))) for one, part in zip(found, parts, strict=True)]
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *used)


def _shape(shared: Any, total: int, in_turn: int) -> Shape:
    places = _devices(shared, total)
    if devices.vectorises(places[0]):  # few sizes, so few compilations
        return Shape(places, min(_power_of_two(-(-total // len(places))), _WIDEST), len(places))
    return Shape(places, in_turn, devices.threads())


def shape_by_memory(program: Program, shared: Any, item: Any, total: int) -> Shape:
    """For a long job of `total` rows like `item`: as wide as memory allows. All processes agree."""
    shape = _shape(shared, -(-total // processes.count()), _IN_TURN)
    if devices.vectorises(shape.devices[0]):
        needs = jax.jit(program).lower(shared, item).compile().memory_analysis()
        each = max(needs.temp_size_in_bytes + needs.output_size_in_bytes, 1) if needs else 1
        fitting = max(devices.memory(shape.devices[0]) // each, 1)
        shape = shape._replace(width=min(shape.width, _power_of_two(fitting + 1) // 2))
    if processes.count() == 1:
        return shape
    return Shape(shape.devices, *processes.gathered(np.array(shape[1:])).min(0).tolist())


def run_in_chunks(program: Program, shared: Any, rows: Any, size: int, hot: bool = True) -> Any:
    """`program(shared, row)` for each row of an array, stacked. A core takes `size` to a call.

    It suits programs so quick that one call each would cost more than they do.
    """

    def share(numbers: np.ndarray) -> Any:
        shape = _shape(shared, len(numbers), size)
        shape = shape._replace(width=min(shape.width, _MOST_CHUNKS * size))
        return run_shaped(program, shared, row(rows, numbers), shape, hot)

    return processes.divided(share, _length(rows))


def _local(
    program: Program, shared: Any, items: Sequence[Any], width: int | None, hot: bool
) -> Iterator[Any]:
    places = _devices(shared, width or len(items))
    if not devices.vectorises(places[0]):
        return _calls(program, shared, items, places, hot)
    shape = Shape(places, width, len(places)) if width else _shape(shared, len(items), 1)
    alike: dict[tuple, list[int]] = {}
    for i, item in enumerate(items):
        alike.setdefault(tuple(map(np.shape, jax.tree.leaves(item))), []).append(i)
    found: list[tuple[int, Any]] = []
    for numbers in alike.values():
        rows = run_shaped(program, shared, stacked([items[i] for i in numbers]), shape, hot)
        found += [(i, row(rows, place)) for place, i in enumerate(numbers)]
    return map(itemgetter(1), sorted(found, key=itemgetter(0)))


@one_blas_thread()
def run(
    program: Program,
    shared: Any,
    items: Sequence[Any],
    *,
    width: int | None = None,
    hot: bool = True,
    done: Callable[[Any], None] = lambda result: None,
) -> list[Any]:
    """`program(shared, item)` for each item, as host values. `done` sees each result in turn.

    A job whose items dwindle from call to call gives a `width`, so that an accelerator compiles
    one batch for them all. `hot` is as for `compiled`.
    """

    def share(numbers: np.ndarray) -> Any:
        return stacked(list(_local(program, shared, [items[i] for i in numbers], width, hot)))

    if processes.count() == 1:
        found = _local(program, shared, items, width, hot)
    else:
        rows = processes.divided(share, len(items))
        found = (row(rows, i) for i in range(len(items)))
    results = []
    for result in found:
        done(result)
        results.append(result)
    return results
