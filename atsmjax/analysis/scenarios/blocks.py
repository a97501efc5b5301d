"""Running those programs block by block, on the cores or on a GPU, in bounded memory."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import reduce
from itertools import chain
from typing import Any, NamedTuple

import jax
import numpy as np

from atsmjax.analysis.scenarios import programs
from atsmjax.analysis.scenarios.programs import Bonds, Dates, Source, Values
from atsmjax.numerics import devices
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.placement import Place

_BYTES = 2**25  # of the values in one block
_AHEAD = 3  # such blocks that are made before they are asked for
_FEWEST, _MOST, _MOST_ON_GPU = 2**4, 2**10, 2**20  # paths in a block


class Means(NamedTuple):
    """By date, curve and maturity from 0: of deflated payoffs over today's prices."""

    mean: np.ndarray
    error: np.ndarray


def _size(place: Place, paths: int, most: float) -> int:
    """A power of two, so that few programs are compiled."""
    widest = _MOST if place.devices[0].platform == "cpu" else _MOST_ON_GPU
    wanted = min(max(2 * paths - 1, _MOST), most, widest)
    return max(2 ** int(np.log2(wanted)), _FEWEST)


def _in_order(work: Callable[[int], Any], firsts: range, threads: int) -> Iterator[Any]:
    """The first is made alone, since it compiles the program."""
    yield work(firsts[0])
    pending: deque[Future] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for first in chain(firsts[1:], [None] * threads):
            if first is not None:
                pending.append(pool.submit(work, first))
            if pending and (first is None or len(pending) > threads):
                yield pending.popleft().result()


def _program(function: Callable, place: Place) -> Callable:
    return compiled(function, "size", hot=True, device=place.devices[0], chosen=place.kernels)


def values(
    place: Place, source: Source, bonds: Bonds, dates: Dates, paths: int
) -> Iterator[Values]:
    each = 8 * len(dates.gaps) * (dates.today[0].size + len(source.state) + 2)
    size, run = _size(place, paths, _BYTES / each), _program(programs.values, place)

    def block(first: int) -> Values:
        whole = jax.device_get(run(source, bonds, dates, first, size=size))
        return Values(*(part[..., : paths - first, :] for part in whole))

    return _in_order(block, range(0, paths, size), min(devices.threads(), _AHEAD))


def means(place: Place, source: Source, bonds: Bonds, dates: Dates, paths: int) -> Means:
    most = devices.memory(place.devices[0]) / (64 * (dates.today[0].size + len(source.state) ** 2))
    size, run = _size(place, paths, most), _program(programs.moments, place)

    def block(first: int) -> np.ndarray:
        return np.asarray(run(source, bonds, dates, first, paths, size=size))

    threads = devices.threads() if place.devices[0].platform == "cpu" else 1
    with np.errstate(all="ignore"):
        sums = reduce(np.add, _in_order(block, range(0, paths, size), threads))
        mean, square = sums[:, 0] / paths, sums[:, 1] / paths
        independent = paths / (1 + source.antithetic)
        return Means(1 + mean, np.sqrt(np.maximum(square - mean**2, 0) / max(independent - 1, 1)))
