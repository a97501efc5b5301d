"""Where a job runs: on a GPU only if what that saves exceeds its compilation, or if told to.

The choice rests on the job's size and on constants, never on a clock, so one call always runs in
one place. The constants are from `benchmarks.device` on an H100 beside 16 cores. Those cores are
counted in full, though they were worth 11 to 13, so that a job in doubt stays on them.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from typing import NamedTuple, ParamSpec, TypeVar, cast

import jax
from jax import Device

from atsmjax.errors import ModelError
from atsmjax.numerics import devices, kernels
from atsmjax.numerics.kernels import Kernels
from atsmjax.numerics.threads import one_blas_thread

P = ParamSpec("P")
R = TypeVar("R")

_COMPILING = 45.0  # seconds more than a CPU, for one program. In all, one took 20 to 60
_CORES = 125  # that a full card is worth; 126 and 150 were measured
# One evaluation in a few lanes takes a card up to 8 times as long as a core, within these seconds.
_NARROW, _QUICKEST, _SLOWEST = 8, 1.5e-3, 0.25
_STRAGGLING = 2  # the evaluations in sequence, as a multiple of the mean item's
_WIDE = 256  # items in a job whose last few are worth compiling for the CPU as well
_IN_A_TURN = 3  # items that a core does while a card does one batch
# A job of this many seconds, in evaluations this quick, is worth compiling without LAPACK.
_LONG, _QUICK = 30.0, 1e-3


class Job(NamedTuple):
    """Items that can run side by side, each a sequence of evaluations."""

    items: int
    evaluations: float  # for each item
    seconds: float  # that one takes on one core
    programs: float = 1  # to compile

    @property
    def work(self) -> float:
        """Seconds on one core."""
        return self.items * self.evaluations * self.seconds

    def saving(self, cores: int, cards: int) -> float:
        """The seconds that the cards would save, after compiling."""
        narrow = min(max(_NARROW * self.seconds, _QUICKEST), _SLOWEST)
        on_cards = _STRAGGLING * self.evaluations * narrow + self.work / (_CORES * cards)
        return self.work / min(cores, max(self.items, 1)) - on_cards - _COMPILING * self.programs


class Place(NamedTuple):
    devices: tuple[Device, ...]
    kernels: Kernels

    @property
    def vectorised(self) -> bool:
        """Whether items run side by side. If not, each core takes them in turn."""
        return self.kernels.lanes > 0


@dataclass
class Record:
    """Where the work within `using` ran: "gpu" if any of it did."""

    device: str = "cpu"


_CHOICE = ContextVar[str | None]("device", default=None)
_RECORDS = ContextVar[tuple[Record, ...]]("records", default=())


def _checked(name: str, device: object) -> str:
    if device not in ("auto", "cpu", "gpu"):
        raise ModelError(f"{name} is 'auto', 'cpu' or 'gpu', not {device!r}.")
    if device == "gpu" and not devices.accelerators():
        raise ModelError(
            f"{name} is 'gpu', but JAX finds no GPU. Install the `cuda` extra, and check the "
            "driver and JAX_PLATFORMS; or use 'auto'."
        )
    return str(device)


def choice() -> str:
    return _CHOICE.get() or _checked("ATSMJAX_DEVICE", os.environ.get("ATSMJAX_DEVICE") or "auto")


@contextmanager
def using(device: str | None = None) -> Iterator[Record]:
    """Choose for the jobs within, and keep the small steps between them on the CPU."""
    chosen = _CHOICE.set(choice() if device is None else _checked("device", device))
    recorded = _RECORDS.set((*_RECORDS.get(), record := Record()))
    own = jax.config.values["jax_default_device"]
    try:
        with jax.default_device(devices.host() if devices.accelerators() else own):
            yield record
    finally:
        _RECORDS.reset(recorded)
        _CHOICE.reset(chosen)


def by_argument(verb: Callable[P, R]) -> Callable[P, R]:
    """Run a verb `using` its keyword `device`, and with one BLAS thread."""

    @wraps(verb)
    def placed(*arguments: P.args, **named: P.kwargs) -> R:
        with using(cast(str | None, named.get("device"))), one_blas_thread():
            return verb(*arguments, **named)

    return placed


def ran_on(place: Place) -> None:
    if place.devices[0] in devices.accelerators():
        for record in _RECORDS.get():
            record.device = "gpu"


def on_cores(long: bool) -> Place:
    return Place(tuple(devices.cpus()), kernels.THREADED_CPU if long else kernels.CPU)


def for_the_rest(place: Place, left: int, items: int) -> Place:
    """For those `left` of a wide job's items. A card takes as long over a few as over hundreds."""
    few = left <= min(_IN_A_TURN * devices.threads(), items // 8) and items >= _WIDE
    return on_cores(long=True) if few and place.devices[0] in devices.accelerators() else place


def place(job: Job | None = None, part: Job | None = None) -> Place:
    """For a job, or for a `part` of one that shares its programs. With no size it is small."""
    chosen = choice()
    cards = tuple(devices.accelerators()) if chosen != "cpu" else ()
    if kernels.forced() or devices.host().platform != "cpu":
        return Place(cards or tuple(devices.cpus()), Kernels(1))
    if cards and job is not None:
        sizes = [job] if part is None else [job, part._replace(programs=0)]
        if chosen == "gpu" or all(one.saving(devices.threads(), len(cards)) > 0 for one in sizes):
            return Place(cards, Kernels(1))
    return on_cores(job is not None and job.work > _LONG and job.seconds < _QUICK)
