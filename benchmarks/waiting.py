"""What a user waits for from month to month: the cached command, and a backtest."""

import compileall
import logging
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import atsmjax as atsm
from benchmarks.timing import HEADING, row

_REPEATS = 5


def seconds(command: list, folder: str) -> float:
    environment, began = os.environ | {"JAX_COMPILATION_CACHE_DIR": folder}, time.perf_counter()
    subprocess.run(command, env=environment, capture_output=True, check=True)
    return time.perf_counter() - began


def command(name: str) -> None:
    """Medians of runs taken in turn. Each longer panel is one that the cache has not seen."""
    imports = [sys.executable, "-c", "import jax, equinox, pandas"]
    with tempfile.TemporaryDirectory() as folder:
        fit = [Path(sys.executable).with_name("atsmjax"), "fit", "example:mcculloch-kwon"]
        fit += ["--model", name, "--maturities", "1,3,6,12,36,60,120", "--start", "1952"]
        fit += ["--out", folder, "--end"]
        row(f"`{name} --out`, cold", seconds([*fit, "1990-01"], folder))
        runs = [(imports, [*fit, "1990-01"], [*fit, f"1990-{i + 2}"]) for i in range(_REPEATS)]
        floor, same, longer = np.median([[seconds(c, folder) for c in run] for run in runs], 0)
    row("Cached", same, f"{same / floor:.1f} times the {floor:.1f} s of the imports alone")
    row("Cached, with new dates", longer, f"{longer / same:.2f} times the same panel again")


def main() -> None:
    compileall.compile_dir(Path(atsm.__file__).parent, quiet=1)  # as installing does
    print(HEADING)
    for name in ("jsz", "A1(3)"):
        command(name)
    logging.getLogger("atsmjax").setLevel(logging.ERROR)
    panel = atsm.example("mcculloch-kwon", maturities=[1, 3, 6, 12, 36, 60, 120], start="1952")
    began = time.perf_counter()
    found = atsm.backtest("A1(3)", panel, first_origin="1971-02", refit_every="1y")
    note = f"{found.refits['reliable'].sum()} of {len(found.refits)} fits pass their checks"
    row("A1(3) backtest, yearly over 20 years, cold", time.perf_counter() - began, note)


if __name__ == "__main__":
    main()
