"""Measuring a call, and printing it as a row of a table."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

HEADING = "| what | time | note |\n|---|---|---|"


def median_time(work: Callable[[int], Any], repeats: int) -> tuple[float, Any]:
    """The median wall time of `work(seed)` after one unmeasured call, and its last result."""
    result, times = work(0), []
    for seed in range(repeats):
        began = time.perf_counter()
        result = work(seed)
        times.append(time.perf_counter() - began)
    return float(np.median(times)), result


def shown(seconds: float) -> str:
    return f"{1000 * seconds:.0f} ms" if seconds < 1 else f"{seconds:.1f} s"


def row(name: str, seconds: float, note: str = "") -> None:
    print(f"| {name} | {shown(seconds)} | {note} |", flush=True)
