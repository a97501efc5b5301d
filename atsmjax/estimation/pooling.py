"""Many searches at once, whose climbs are one batch.

A search is a dialogue: the host proposes starts, a compiled program climbs from them, and the host
decides what to try next. Here each search keeps its own dialogue, on a thread. When all those of a
*team* are waiting for climbs, these run together, so an accelerator has a lane for each start of
each sample. There are two teams, so that the host works for one while the other climbs. A search
that ends gives its place to the next.

The searches take turns on the host. Threads that compete for Python's lock only slow each other.
"""

from collections import deque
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

TEAMS = 2
_CLIMBS = 16  # for each search of a team, in one call of an accelerator


class _Call(NamedTuple):
    program: lanes.Minimiser
    shared: Any
    items: Sequence[tuple]
    answer: Future


_CALLS = ContextVar[SimpleQueue | None]("calls", default=None)


@cache
def _with_own_data(program: lanes.Minimiser) -> lanes.Minimiser:
    """The same climb, with what it would share in each item."""
    return lanes.Minimiser(lambda _, own, z: program.loss(own[0], own[1], z), program.__name__)


@cache
def _with_own_row(program: lanes.Minimiser) -> lanes.Minimiser:
    """The same climb, whose items each name a row of what is shared. That spares many copies."""

    def loss(rows: Any, own: tuple, z: Any) -> Any:
        return program.loss(batch.row(rows, own[0]), own[1], z)

    return lanes.Minimiser(loss, program.__name__)


def active() -> bool:
    return _CALLS.get() is not None


def climbs(program: lanes.Minimiser, shared: Any, items: Sequence[tuple]) -> list[Any]:
    """As `batch.run`, for a task of `together`."""
    _CALLS.get().put(call := _Call(program, shared, items, Future()))  # type: ignore[union-attr]
    while True:
        try:
            return call.answer.result(timeout=1)
        except TimeoutError:
            interrupts.stop_if_abandoned()


def _climbed_alike(calls: Sequence[_Call], place: placement.Place, size: int) -> list[Any]:
    width, owners = _CLIMBS * size, [call.shared for call in calls]
    place = placement.for_the_rest(place, sum(len(call.items) for call in calls), width)
    program, shared = _with_own_data(calls[0].program), None
    if place.vectorised:
        program = _with_own_row(calls[0].program)
        shared = batch.stacked(owners + owners[:1] * (size - len(calls)))
        owners = list(range(len(calls)))
    items = [
        ((owner, data), *rest)
        for owner, call in zip(owners, calls, strict=True)
        for data, *rest in call.items
    ]
    return batch.run(program, shared, items, place=place, width=width)


def _climbed(team: Sequence[_Call], place: placement.Place, size: int) -> list[tuple[_Call, list]]:
    """Each call, with its answer."""
    groups: dict[tuple, list[_Call]] = {}
    for call in team:
        groups.setdefault((call.program, batch.flattened(call.shared)[1]), []).append(call)
    answers = []
    for alike in groups.values():
        results = iter(_climbed_alike(alike, place, size))
        answers += [(call, [next(results) for _ in call.items]) for call in alike]
    return answers


def together(tasks: Sequence[Callable[[], T]], place: placement.Place, size: int) -> list[T]:
    """The result of each task. A team has up to `size` of them."""
    calls: SimpleQueue[_Call | None] = SimpleQueue()
    futures: list[Future] = []
    climbing: deque[tuple[int, Future]] = deque()  # each team's size, and its answers

    def work(task: Callable[[], T]) -> T:
        _CALLS.set(calls)
        try:
            with placement.using("cpu"):  # for the small steps between the climbs
                return task()
        finally:
            calls.put(None)

    def next_call() -> list[_Call]:
        """Of the search whose turn it is. There is none if it ends."""
        return [call] if (call := calls.get()) else []

    def send(team: list[_Call]) -> None:
        while len(team) < size and len(futures) < len(tasks):
            futures.append(threads.submit(copy_context().run, work, tasks[len(futures)]))
            team += next_call()
        if team:
            answers = climber.submit(copy_context().run, _climbed, team, place, size)
            climbing.append((len(team), answers))

    threads, climber = ThreadPoolExecutor(TEAMS * size), ThreadPoolExecutor(1)
    with threads, climber, interrupts.abandoning():
        for _ in range(TEAMS):
            send([])
        team: list[_Call] = []
        while climbing:
            for call, answer in climbing.popleft()[1].result():
                call.answer.set_result(answer)
                team += next_call()
            # The last searches make one team, since a few climbs take as long as many.
            if len(futures) < len(tasks) or not climbing or len(team) + climbing[0][0] > size:
                send(team)
                team = []
        return [future.result() for future in futures]
