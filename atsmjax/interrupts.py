"""What Ctrl-C does. Python sees it only between calls, and one compilation can take a minute."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any

_ABANDONED = ContextVar[threading.Event | None]("abandoned", default=None)


@contextmanager
def _handled_by(handler: Callable[[int, Any], Any] | signal.Handlers) -> Iterator[None]:
    usual = signal.getsignal(signal.SIGINT)
    if usual in (None, signal.SIG_IGN) or threading.current_thread() != threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)


def fatal() -> AbstractContextManager[None]:
    """Within this, Ctrl-C ends the process at once, whatever its threads are doing."""
    first = os.getpid() == 1  # as in a container, where the system's own handler does nothing
    return _handled_by((lambda number, _: os._exit(128 + number)) if first else signal.SIG_DFL)


@contextmanager
def deferred() -> Iterator[None]:
    """Within this, Ctrl-C waits for the end. It is for short work that must be finished."""
    waiting: list[int] = []
    try:
        with _handled_by(lambda number, _: waiting.append(number)):
            yield
    finally:
        if waiting:
            signal.raise_signal(signal.SIGINT)


@contextmanager
def cleaning_up(clean: Callable[[], None]) -> Iterator[None]:
    """Within this, Ctrl-C calls `clean` before it does what it would."""
    usual = signal.getsignal(signal.SIGINT)

    def handle(number: int, _: Any) -> None:
        clean()
        signal.signal(number, usual)
        signal.raise_signal(number)

    with _handled_by(handle):
        yield


@contextmanager
def abandoning() -> Iterator[None]:
    """On leaving this, threads that run in copies of its context stop at their next program."""
    token = _ABANDONED.set(left := threading.Event())
    try:
        yield
    finally:
        left.set()
        _ABANDONED.reset(token)


def stop_if_abandoned() -> None:
    if (left := _ABANDONED.get()) and left.is_set():
        raise KeyboardInterrupt
