"""Many searches at once, whose climbs are one batch.

A search is a dialogue: the host proposes starts, a compiled program climbs from them, and the host
decides what to try next. Here each search keeps its own dialogue, on a thread. When all are waiting
for climbs, those run together, so an accelerator has a lane for each start of each sample.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from functools import cache
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

from atsmjax import interrupts
from atsmjax.estimation import batch, lanes
from atsmjax.numerics import placement

T = TypeVar("T")


class _Call(NamedTuple):
    program: lanes.Minimiser
    items: list[tuple]  # for `_with_own_data` of that
    answer: Future


_CALLS = ContextVar[SimpleQueue | None]("calls", default=None)


@cache
def _with_own_data(program: lanes.Minimiser) -> lanes.Minimiser:
    """The same climb, with what it would share in each item."""
    return lanes.Minimiser(lambda _, own, z: program.loss(own[0], own[1], z), program.__name__)


def active() -> bool:
    return _CALLS.get() is not None


def climbs(program: lanes.Minimiser, shared: Any, items: Sequence[tuple]) -> list[Any]:
    """As `batch.run`, for a task of `together`."""
    own = [((shared, data), *rest) for data, *rest in items]
    _CALLS.get().put(call := _Call(program, own, Future()))  # type: ignore[union-attr]
    while True:
        try:
            return call.answer.result(timeout=1)
        except TimeoutError:
            interrupts.stop_if_abandoned()


def _answer(calls: Sequence[_Call], place: placement.Place, width: int) -> None:
    for program in dict.fromkeys(call.program for call in calls):
        alike = [call for call in calls if call.program is program]
        items = [item for call in alike for item in call.items]
        own = placement.for_the_rest(place, len(items), width)
        results = iter(batch.run(_with_own_data(program), None, items, place=own, width=width))
        for call in alike:
            call.answer.set_result([next(results) for _ in call.items])


def together(tasks: Sequence[Callable[[], T]], place: placement.Place, width: int) -> list[T]:
    """The result of each task. An accelerator takes `width` climbs in one call."""
    calls: SimpleQueue[_Call | None] = SimpleQueue()

    def work(task: Callable[[], T]) -> T:
        _CALLS.set(calls)
        try:
            with placement.using("cpu"):  # for the small steps between the climbs
                return task()
        finally:
            calls.put(None)

    with ThreadPoolExecutor(len(tasks) or 1) as threads, interrupts.abandoning():
        futures = [threads.submit(copy_context().run, work, task) for task in tasks]
        going = len(tasks)
        while waiting := [call for _ in range(going) if (call := calls.get())]:
            going = len(waiting)
            _answer(waiting, place, width)
        return [future.result() for future in futures]
