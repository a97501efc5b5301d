"""Studies of 1,000 replications: their time, the host's share of it, and two processes."""

import logging
import os
import socket
import subprocess
import sys
import time

from benchmarks.timing import HEADING, row


def timed(name: str) -> tuple[float, float, float]:
    """The first study's time, the better of two more, and the share outside compiled calls."""
    import atsmjax as atsm
    from atsmjax.numerics.compiling import Compiled

    logging.getLogger("atsmjax").setLevel(logging.ERROR)
    panel = atsm.example("mcculloch-kwon", maturities=[1, 3, 6, 12, 36, 60, 120], start="1952")
    fit, call, spans, times = atsm.fit(name, panel, exact=(1, 12, 60)), Compiled.__call__, [], []

    def watched(*arguments: object, **named: object) -> object:
        import jax

        found, began = call(*arguments, **named), time.perf_counter()
        jax.block_until_ready(found)
        spans.append((began, time.perf_counter()))
        return found

    Compiled.__call__ = watched
    for _ in range(3):
        spans.clear()
        began = time.perf_counter()
        atsm.monte_carlo(fit.model, fit.params, 500, 1000)
        times.append(time.perf_counter() - began)
    Compiled.__call__ = call
    busy, reached = 0.0, 0.0
    for start, end in sorted(spans):
        busy, reached = busy + max(end - max(start, reached), 0), max(reached, end)
    return times[0], min(times[1:]), 1 - busy / times[-1]


def one_process(name: str, index: int, count: int, address: str) -> None:
    os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[index]})
    import jax

    if count > 1:
        local = {"coordinator_bind_address": address, "cluster_detection_method": "deactivate"}
        jax.distributed.initialize(address, count, index, **local)
    print(*timed(name)[:2])


def on_cores(name: str, count: int) -> list[float]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [sys.executable, "-m", "benchmarks.studies", name, str(count), address]
    running = [subprocess.Popen([*command, str(i)], stdout=subprocess.PIPE) for i in range(count)]
    return [[*map(float, one.communicate()[0].split()[-2:])] for one in running][0]  # noqa: RUF015


def main() -> None:
    print(HEADING)
    for name in ("jsz", "A1(3)"):
        cold, warm, host = timed(name)
        row(f"{name}, warm", warm, f"{host:.1%} of it on the host; {cold:.1f} s with compiling")
    if hasattr(os, "sched_setaffinity") and len(os.sched_getaffinity(0)) > 1:
        one, two = (on_cores("A1(3)", count) for count in (1, 2))
        row("A1(3), warm, one process on one core", one[1], f"{one[0]:.1f} s with compiling")
        note = f"{one[1] / two[1]:.2f} times as fast; with compiling, {one[0] / two[0]:.2f} times"
        row("Two processes on one core each", two[1], note)


if __name__ == "__main__":
    if sys.argv[1:]:
        one_process(sys.argv[1], int(sys.argv[4]), int(sys.argv[2]), sys.argv[3])
    else:
        main()
