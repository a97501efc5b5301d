"""Compiling one program and running it on many inputs: across cores, devices and processes.

Starts, chains, bootstrap draws and replications all go through here. A CPU takes the items in
turn, on a thread for each core. An accelerator takes them side by side: under `vmap`, or by the
program's own `together(shared, rows, count)` if it has one.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from atsmjax.errors import notice
from atsmjax.estimation import processes
from atsmjax.numerics import devices, placement
from atsmjax.numerics.compiling import Compiled, compiled
from atsmjax.numerics.placement import Place
from atsmjax.numerics.threads import one_blas_thread

Program = Callable[[Any, Any], Any]

_FEW = 4  # for no more calls than this, copying what they share to the device first gains nothing
_IN_TURN, _WIDEST = 50, 2**16  # rows in one call of a long job: on a core, and on an accelerator
_MOST_CHUNKS = 16  # that an accelerator takes in one call, which bounds its memory

_FITTING: dict[tuple, int] = {}  # the widths left to programs that have run out of memory


class Shape(NamedTuple):
    """How the rows of a job are laid over this process's hardware."""

    place: Place
    width: int  # the rows that one call can take
    calls: int  # the calls that run at once


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(devices.threads())


@cache
def side_by_side(program: Program) -> Program:
    def rows(shared: Any, call: tuple[Any, Array]) -> Any:
        if together := getattr(program, "together", None):
            return together(shared, *call)
        return jax.vmap(program, in_axes=(None, 0))(shared, call[0])

    rows.__name__ = program.__name__
    return rows


def first_rows(compute: Callable[[Any], Any], items: Any, count: Array) -> Any:
    """As `lax.map`, for the first `count` rows. The others only fill the size that is compiled."""
    one = jax.jit(compute)

    def fill(i: Array, outputs: Any) -> Any:
        return jax.tree.map(lambda old, new: old.at[i].set(new), outputs, one(row(items, i)))

    size, shapes = _length(items), one.eval_shape(row(items, 0))
    blank = jax.tree.map(lambda leaf: jnp.zeros((size, *leaf.shape), leaf.dtype), shapes)
    return lax.fori_loop(0, count, fill, blank)


@cache
def _in_turn(program: Program) -> Program:
    def rows(shared: Any, call: tuple[Any, Array]) -> Any:
        return first_rows(lambda item: program(shared, item), *call)

    rows.__name__ = program.__name__
    return rows


def stacked(items: Sequence[Any]) -> Any:
    """Like pytrees, along a new first axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *items)


def flattened(item: Any) -> tuple[list[np.ndarray], tuple]:
    """Its leaves, and a key that it shares with any item that it can be stacked with."""
    leaves, structure = jax.tree.flatten(item)
    arrays = list(map(np.asarray, leaves))
    return arrays, (structure, *[array.shape for array in arrays])


def row(rows: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index, ...], rows)


def _length(rows: Any) -> int:
    return len(jax.tree.leaves(rows)[0])


def power_of_two(count: float) -> int:
    """The least that is no smaller. Batches come in few sizes, since each is compiled afresh."""
    return 1 << (max(int(np.ceil(count)), 1) - 1).bit_length()


def _compiled(program: Program, place: Place, hot: bool) -> list[Compiled]:
    return [compiled(program, hot=hot, device=one, chosen=place.kernels) for one in place.devices]


def _copy(shared: Any, call: Compiled) -> Any:
    return jax.device_put(shared, None if jax.local_devices() == [call.device] else call.device)


def _calls(
    program: Program, shared: Any, items: Sequence[Any], place: Place, hot: bool
) -> Iterator[Any]:
    """One call for each item, on a pool of threads that deals them out to the devices."""
    calls = _compiled(program, place, hot)[: len(items)]
    copies = [_copy(shared, call) if len(items) > _FEW else shared for call in calls]
    for call, copy in zip(calls, copies, strict=True):
        call.prepare(copy, items[0])

    def one(i: int) -> Any:
        result = calls[i % len(calls)](copies[i % len(calls)], items[i])
        # `device_get` starts every copy from an accelerator before it waits for the first.
        return jax.device_get(result) if place.vectorised else jax.tree.map(np.asarray, result)

    if not place.vectorised:
        return _pool().map(one, range(len(items)))
    # A call may take much of an accelerator's memory, so each device has one at a time.
    rounds = [range(len(items))[i : i + len(calls)] for i in range(0, len(items), len(calls))]
    return (result for numbers in rounds for result in _pool().map(one, numbers))


def _widened(shape: Shape) -> Place:
    return shape.place._replace(kernels=shape.place.kernels._replace(lanes=shape.width))


def _call(rows: Any, numbers: np.ndarray, width: int) -> tuple[Any, np.int64]:
    if len(numbers) == width:  # a view, with nothing to copy
        return row(rows, slice(numbers[0], numbers[0] + width)), np.int64(width)
    return row(rows, np.minimum(numbers[0] + np.arange(width), numbers[-1])), np.int64(len(numbers))


def _run_shaped(program: Program, shared: Any, rows: Any, shape: Shape, hot: bool) -> Any:
    total, wide = _length(rows), shape.place.vectorised
    rounds = -(-total // (shape.width * shape.calls))
    parts = np.array_split(np.arange(total), min(rounds * shape.calls, total))
    items = [_call(rows, part, shape.width) for part in parts]
    each, place = (side_by_side, _widened(shape)) if wide else (_in_turn, shape.place)
    outputs = _calls(each(program), shared, items, place, hot)
    used = [row(one, slice(len(part))) for one, part in zip(outputs, parts, strict=True)]
    placement.ran_on(place)
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *used)


def _repeated(item: Any, times: int) -> Any:
    return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (times, *np.shape(leaf))), item)


def _within_memory(program: Program, shared: Any, rows: Any, shape: Shape, hot: bool) -> Shape:
    """As wide as fits. The program that is compiled to find out is usually the one that runs."""
    while shape.place.vectorised and shape.width > 1:
        call = _compiled(side_by_side(program), _widened(shape), hot)[0]
        needs = call.prepare(shared, (_repeated(row(rows, 0), shape.width), np.int64(1)))
        if (excess := needs / devices.memory(call.device)) <= 1:
            break
        shape = shape._replace(width=max(shape.width // power_of_two(excess), 1))
    return shape


def _narrowing(
    work: Callable[[Shape], Any], program: Program, shared: Any, rows: Any, shape: Shape
) -> Any:
    """`work(shape)`. If an accelerator runs out of memory it narrows, and at last gives way."""
    sizes = [np.shape(leaf) for leaf in jax.tree.leaves((shared, row(rows, 0)))]
    key = program, shape.place, *sizes
    while shape.place.vectorised and (width := min(shape.width, _FITTING.get(key, _WIDEST))):
        try:
            return work(shape._replace(width=width))
        except jax.errors.JaxRuntimeError as error:
            if not any(sign in str(error).lower() for sign in ("exhausted", "out of memory")):
                raise
        _FITTING[key] = width // 2
        remedy = f"{width // 2} at a time" if width > 1 else "on the CPU"
        notice(f"The GPU ran out of memory, so the work goes on {remedy}.")
    return work(on_cores() if shape.place.vectorised else shape)


@one_blas_thread()
def run_shaped(program: Program, shared: Any, rows: Any, shape: Shape, hot: bool = True) -> Any:
    """`program(shared, row)` for each row, stacked, in this process and in the fewest calls."""

    def work(shape: Shape) -> Any:
        fitting = _within_memory(program, shared, rows, shape, hot)
        return _run_shaped(program, shared, rows, fitting, hot)

    return _narrowing(work, program, shared, rows, shape)


def on_cores() -> Shape:
    """For a long job."""
    return Shape(placement.on_cores(long=True), _IN_TURN, devices.threads())


def _shape(place: Place, total: int, in_turn: int, widest: int = _WIDEST) -> Shape:
    if not place.vectorised:
        return Shape(place, in_turn, devices.threads())
    calls = len(place.devices)
    return Shape(place, min(power_of_two(total / calls), widest, _WIDEST), calls)


def long_shape(
    program: Program, shared: Any, item: Any, total: int, place: Place, widest: int
) -> Shape:
    """For `total` rows like `item`: as wide as memory allows. All processes agree."""
    shape, rows = on_cores(), stacked([item])
    if place.vectorised:
        shape = _shape(place, -(-total // processes.count()), _IN_TURN, widest)
        shape = _narrowing(
            lambda one: _within_memory(program, shared, rows, one, True),
            program,
            shared,
            rows,
            shape,
        )
    if processes.count() == 1:
        return shape
    return Shape(shape.place, *processes.gathered(np.array(shape[1:])).min(0).tolist())


def run_in_chunks(
    program: Program, shared: Any, rows: Any, size: int, hot: bool = True, spread: bool = True
) -> Any:
    """`program(shared, row)` for each row of an array, stacked. A core takes `size` to a call.

    It suits programs so quick that one call each would cost more than they do. The rows are
    `spread` over every core, in smaller calls, unless the caller has other work for those.
    """

    def share(numbers: np.ndarray) -> Any:
        shape = _shape(placement.place(), len(numbers), size, _MOST_CHUNKS * size)
        shape = shape if spread else shape._replace(calls=1)
        return run_shaped(program, shared, row(rows, numbers), shape, hot)

    return processes.divided(share, _length(rows))


def _local(
    program: Program, shared: Any, items: Sequence[Any], place: Place, width: int | None, hot: bool
) -> Iterator[Any]:
    if not place.vectorised:
        return _calls(program, shared, items, place, hot)
    shape, alike = _shape(place, width or len(items), 1), dict[tuple, dict[int, list]]()
    for i, (leaves, key) in enumerate(map(flattened, items)):
        alike.setdefault(key, {})[i] = leaves
    outputs: list[tuple[int, Any]] = []
    for (structure, *_), own in alike.items():  # by leaves, which is several times as quick
        rows = structure.unflatten(map(np.array, zip(*own.values(), strict=True)))
        results, form = jax.tree.flatten(run_shaped(program, shared, rows, shape, hot))
        for rank, i in enumerate(own):
            outputs.append((i, jax.tree.unflatten(form, [leaf[rank, ...] for leaf in results])))
    return map(itemgetter(1), sorted(outputs, key=itemgetter(0)))


@one_blas_thread()
def run(
    program: Program,
    shared: Any,
    items: Sequence[Any],
    *,
    place: Place | None = None,
    width: int | None = None,
    hot: bool = True,
    done: Callable[[Any], None] = lambda result: None,
) -> list[Any]:
    """`program(shared, item)` for each item, as host values. `done` sees each result in turn.

    With no `place`, the job is taken to be small. One whose items dwindle from call to call gives
    a `width`, so that an accelerator compiles one batch for them all. `hot` is as for `compiled`.
    """
    settings = place or placement.place(), width, hot

    def share(numbers: np.ndarray) -> Any:
        return stacked(list(_local(program, shared, [items[i] for i in numbers], *settings)))

    if processes.count() == 1:
        outputs = _local(program, shared, items, *settings)
    else:
        rows = processes.divided(share, len(items))
        outputs = (row(rows, i) for i in range(len(items)))
    results = []
    for result in outputs:
        done(result)
        results.append(result)
    return results
