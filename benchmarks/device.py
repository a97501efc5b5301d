"""A GPU beside this machine's CPU: `python -m benchmarks.device [PART ...]`.

Each cell has a new process, and makes two calls. The first calls compile, so several parts make
theirs at once, and together they need a card of about 80 GB. On a smaller one, name one part at a
time. The second calls and the commands are each timed alone. With no GPU only the CPU is timed. The
exit status is 1 if the two disagree, or if a job does not finish.
"""

import atexit
import json
import logging
import os
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from subprocess import PIPE
from typing import Any, NamedTuple

import numpy as np

from benchmarks.scenarios import MATURITIES
from benchmarks.timing import shown

PATIENCE = 330  # seconds for one call of a cell
# Replications for each core, and on a GPU.
STUDIES = {"jsz": (500, 2**17), "A1(3)": (100, 2**15), "afns": (50, 2**14)}
PANEL = ["example:mcculloch-kwon", "--maturities", "1,3,6,12,36,60,120", "--start", "1952"]
COMMANDS = {
    "premium --out": ["premium", "example:us-treasury", "--out", "out"],
    "study, jsz": ["study", *PANEL, "--model", "jsz"],
    "sample, jsz": ["sample", *PANEL, "--model", "jsz"],
    "fit, A1(3)": ["fit", *PANEL],
}


# The jobs. Each is prepared, and then gives its size and a number on which the devices must agree.


def _fitted(name: str, **options: Any) -> Any:
    import atsmjax as atsm

    panel = atsm.example("mcculloch-kwon", maturities=PANEL[2], start=PANEL[4])
    return atsm.fit(name, panel, **{"exact": (1, 12, 60)} if "(" in name else {}, **options)


def study(name: str, device: str) -> Callable[[], tuple[int, float]]:
    import atsmjax as atsm
    from atsmjax.numerics import devices

    fit, (each, wide) = _fitted(name, device="cpu"), STUDIES[name]
    size = wide if device == "gpu" else each * devices.threads()

    def work() -> tuple[int, float]:
        found = atsm.monte_carlo(fit.model, fit.params, 500, size, device=device)
        return size, float(np.nanmedian(np.log(found.stderr[:50].to_numpy())))

    return work


def search(name: str, device: str) -> Callable[[], tuple[int, float]]:
    return lambda: (0, _fitted(name, effort=30, device=device).loglik)


def em(name: str, device: str) -> Callable[[], tuple[int, float]]:
    import atsmjax as atsm

    best = _fitted(name, device="cpu").loglik

    def work() -> tuple[int, float]:
        fit = _fitted(name, method="em", device=device)
        return 0, best - float(atsm.loglik(fit.model, fit.params, fit.panel))

    return work


def chains(name: str, device: str) -> Callable[[], tuple[int, float]]:
    import atsmjax as atsm

    run = partial(atsm.sample, _fitted(name, device="cpu"), chains=256, warmup=50, draws=50)
    return lambda: (0, float(run(device=device).params["phi_g[0,0]"].mean()))


def many_chains(name: str, device: str) -> Callable[[], tuple[int, float]]:
    """Its size is the effective draws of the slowest parameter."""
    import atsmjax as atsm

    fit, count = _fitted(name, device="cpu"), 4096 if device == "gpu" else 256

    def work() -> tuple[int, float]:
        found = atsm.sample(fit, sampler="chees", chains=count, device=device)
        return int(found.estimates()["ess"].min()), found.log_evidence

    return work


def particles(name: str, device: str) -> Callable[[], tuple[int, float]]:
    import atsmjax as atsm

    run = partial(atsm.sample, _fitted(name, device="cpu"), sampler="smc", device=device)
    return lambda: (0, run().log_evidence)


def searched(name: str, device: str) -> Callable[[], tuple[int, float]]:
    import atsmjax as atsm

    fit, size = _fitted(name, device="cpu"), 256 if device == "gpu" else 16

    def work() -> tuple[int, float]:
        found = atsm.monte_carlo(fit.model, fit.params, 500, size, search=True, device=device)
        return size, float(found.estimates["phi_h_q[0,0]"][:16].median())

    return work


def scenarios(name: str, device: str) -> Callable[[], tuple[int, float]]:
    """Monthly over 60 years. The test discounts cash and ten bonds along every path."""
    fit, size = _fitted(name, device="cpu"), 10**6 if device == "gpu" else 10**4 * _cores()

    def work() -> tuple[int, float]:
        made = fit.scenarios("60y", size, "Q", maturities=MATURITIES, device=device)
        test = made.martingale_test()
        return size, test.loc[("cash", 10), "gap_bp"] if test["passed"].all() else np.nan

    return work


def useful(name: str, size: str) -> float:
    """The share of the lanes' evaluations that a study's climbs need."""
    from atsmjax.estimation.replication import Estimator, Replicator
    from atsmjax.numerics import devices
    from atsmjax.verbs.simulating import _world

    fit = _fitted(name, device="cpu")
    os.environ["ATSMJAX_VECTORISE"] = "1"
    if not devices.accelerators():
        devices.memory = lambda _: 2**33  # for the whole block, as a card has
    world = _world(fit.model, fit.params, 500, None, 0)
    refit = Replicator(world, Estimator(fit.model, fit.params), int(size), measure=False)
    refit(range(int(size)))
    return refit.useful / refit.spent


def card_name() -> str | None:
    from atsmjax.numerics import devices

    return next((one.device_kind for one in devices.accelerators()), None)


# Measuring them. Each line that a cell prints is one call's figures.


def timed(job: str, name: str, device: str) -> list[float]:
    from atsmjax.estimation import batch

    def call() -> list[float]:
        began = time.perf_counter()
        size, number = work()
        return [time.perf_counter() - began, size, number]

    if device == "cpu" and _cores() > 1 and hasattr(os, "nice"):
        os.nice(10)  # so that a first call on every core does not hold up the GPU's compiling
    work = globals()[job](name, device)
    print(json.dumps(call()), flush=True)
    input()
    figures = call()
    if batch._FITTING:
        print(
            f"The card was short of memory for {job} of {name}, so it ran slower.", file=sys.stderr
        )
    return figures


class Cell:
    """A function of this module, in a new process."""

    def __init__(self, *arguments: str, device: str = "auto", cores: int | None = None) -> None:
        def pinned() -> None:
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-(cores or 0) :])

        command = [sys.executable, "-m", "benchmarks.device", "--cell", *arguments]
        settings = {"env": _environment(device), "preexec_fn": pinned if cores else None}
        self._name = " ".join(arguments)
        self._process = subprocess.Popen(command, stdin=PIPE, stdout=PIPE, text=True, **settings)
        atexit.register(self._process.kill)

    def _read(self) -> Any:
        (patience := threading.Timer(PATIENCE, self._process.kill)).start()
        try:
            line = self._process.stdout.readline()
        finally:
            patience.cancel()
        return json.loads(line) if line else sys.exit(f"The cell `{self._name}` did not finish.")

    @cached_property
    def first(self) -> Any:
        return self._read()

    @cached_property
    def second(self) -> Any:
        print(file=self._process.stdin, flush=True)
        figures = self._read()
        self._process.wait()
        return figures


@cache
def timing(job: str, name: str, device: str, cores: int | None = None) -> Cell:
    return Cell("timed", job, name, device, device=device, cores=cores)


def _environment(device: str) -> dict[str, str]:
    """A side that is to stay on the CPU does not even see a GPU."""
    own = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    return own | ({"JAX_PLATFORMS": "cpu"} if device == "cpu" else {})


@cache
def card() -> str | None:
    return Cell("card_name").first


class Part(NamedTuple):
    cells: list[Cell]  # which have been started
    rows: Iterator[str]  # to be read once nothing else is running


def _warm(seconds: float, size: int, _: float) -> str:
    rate = f", {size / seconds:,.{2 * (size < 10 * seconds)}f} a second" if size else ""
    return f"{shown(seconds)}{rate}"


def compared(title: str, job: str, name: str, tolerance: float, note: str = "") -> Part:
    cells = [timing(job, name, device) for device in ("cpu", "gpu")[: 2 if card() else 1]]

    def rows() -> Iterator[str]:
        texts = [_warm(*one.second) + note.format(one.second[-1]) for one in cells]
        theirs = f"{texts[1]}; first call {cells[1].first[0]:.0f} s" if card() else "not measured"
        yield f"{title} | {texts[0]} | {theirs}"
        ours, theirs = cells[0].second[-1], cells[-1].second[-1]
        if not abs(ours - theirs) < tolerance:
            sys.exit(f"The devices disagree on {title}: {ours} and {theirs}.")

    return Part(cells, rows())


def defaults() -> Iterator[str]:
    """The command as it is typed, on a machine with no GPU and on this one."""

    def twice(arguments: list[str], device: str) -> str:
        times, command = [], [sys.executable, "-m", "atsmjax", *arguments]
        with tempfile.TemporaryDirectory() as folder:
            settings = {"cwd": folder, "env": _environment(device) | {"XDG_CACHE_HOME": folder}}
            for _ in range(2):
                began = time.perf_counter()
                subprocess.run(command, capture_output=True, timeout=110, check=True, **settings)
                times.append(shown(time.perf_counter() - began))
        return "{} cold, {} cached".format(*times)

    for title, arguments in COMMANDS.items():
        ours = twice(arguments, "cpu")
        theirs = twice(arguments, "auto") if card() else "not measured"
        yield f"The command `{title}`, with defaults | {ours} | {theirs}"


def cores() -> Part:
    names = ["jsz", "A1(3)"] if hasattr(os, "sched_setaffinity") else []
    pairs = {
        name: (timing("study", name, "cpu", 1), timing("study", name, "cpu")) for name in names
    }

    def rows() -> Iterator[str]:
        for name, pair in pairs.items():
            one, every = (cell.second[1] / cell.second[0] for cell in pair)
            gain = f"{every / one:.1f} times the {one:.0f} a second of one core"
            yield f"A study of {name} on {_cores()} cores | {gain} | "

    return Part([cell for pair in pairs.values() for cell in pair], rows())


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def lanes() -> Part:
    cell = Cell("useful", "A1(3)", "4096")

    def rows() -> Iterator[str]:
        share = f"{cell.first:.0%}" + ("" if card() else ", counted on the CPU")
        yield f"Useful evaluations, in the climbs of 4,096 A1(3) replications | | {share}"

    return Part([cell], rows())


PARTS: dict[str, Callable[[], Part]] = {
    **{name: partial(compared, f"A study of {name}", "study", name, 1e-3) for name in STUDIES},
    "search": partial(compared, "An A1(3) search with `effort=30`", "search", "A1(3)", 1e-3),
    "em": partial(compared, "U1(4) by EM", "em", "U1(4)", 0.5, "; {:.2f} below the maximum"),
    "chains": partial(compared, "256 jsz chains of 100 iterations", "chains", "jsz", 2e-3),
    "chees": partial(compared, "Effective A1(3) draws by `chees`", "many_chains", "A1(3)", 0.2),
    "smc": partial(compared, "A1(3) by `smc`", "particles", "A1(3)", 0.2),
    "searched": partial(compared, "A study of A1(3) with `search=True`", "searched", "A1(3)", 1e-4),
    "scenarios": partial(compared, "A1(3) paths, with their test", "scenarios", "A1(3)", 10),
    "cores": cores,
    "lanes": lanes,
    "defaults": lambda: Part([], defaults()),
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PARTS):
        sys.exit(f"There is no part {unknown.pop()}. Choose from {', '.join(PARTS)}.")
    print(f"| job | CPU | {card() or 'GPU'} |\n|---|---|---|")
    names, at_once = names or list(PARTS), max(3 * _cores() // 4, 1)
    for first in range(0, len(names), at_once):
        parts = [PARTS[name]() for name in names[first : first + at_once]]
        for cell in (cell for part in parts for cell in part.cells):
            _ = cell.first
        for line in (line for part in parts for line in part.rows):
            print(f"| {line} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--cell"]:
        logging.getLogger("atsmjax").setLevel(logging.ERROR)
        warnings.simplefilter("ignore")
        print(json.dumps(globals()[sys.argv[2]](*sys.argv[3:])), flush=True)
        os._exit(0)  # freeing its programs would take seconds, while another cell is being timed
    else:
        main(sys.argv[1:])
