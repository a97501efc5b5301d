"""Time the spanned models beside the NumPy baseline: `python -m benchmarks.spanned`."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import atsmjax as atsm
from atsmjax.estimation.climb import Climber
from benchmarks import baseline
from benchmarks.timing import HEADING, median_time, row

MATURITIES, EXACT = [1, 3, 6, 12, 36, 60, 120], [1, 12, 60]
COMMAND = (
    "fit example:mcculloch-kwon --model A1(3) --maturities 1,3,6,12,36,60,120 --exact 1,12,60 "
    "--start 1952-01 --json"
)


def time_command(name: str, arguments: str) -> None:
    """Run the command twice on one empty compilation cache."""
    with tempfile.TemporaryDirectory() as folder:
        for state in ("cold", "cached"):
            began = time.perf_counter()
            done = subprocess.run(
                [sys.executable, "-m", "atsmjax", *arguments.split()],
                env=os.environ | {"JAX_COMPILATION_CACHE_DIR": folder},
                capture_output=True,
                check=True,
            )
            seconds = time.perf_counter() - began
            peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
            note = f"loglik {json.loads(done.stdout)['loglik']:.3f}, peak {peak:.0f} MB"
            row(f"{name} command, {state}", seconds, note)


def one_start(fit: atsm.Fit) -> None:
    """Both implementations climb from one of the search's starts in the best region."""
    model, y = fit.model, fit.model.observe(fit.panel)
    search = model.search_form()
    region = model.describe(fit.params).split(";")[0]
    start = next(
        start
        for start in search.starts(y, np.random.default_rng(0))
        if model.describe(model.normalise(start)).startswith(region)
    )
    ours, (run,) = median_time(lambda _: Climber(search, y).race([start]), 9)
    row("One A1(3) start", ours, f"loglik {run.loglik:.3f}, {run.evaluations} evaluations")
    began = time.perf_counter()
    result = baseline.fit(
        model.normalise(start).to_dict(), y.yields, MATURITIES, model.measurement.portfolios
    )
    theirs = time.perf_counter() - began
    note = f"loglik {result.loglik:.3f}, {result.nfev} evaluations; {theirs / ours:.0f} times ours"
    row("The same start, baseline", theirs, note)


def main() -> None:
    print(HEADING)
    script = Path(sys.executable).with_name("atsmjax")
    seconds = median_time(lambda _: subprocess.check_output([script, "--help"]), 5)[0]
    row("`atsmjax --help`", seconds)
    time_command("A1(3)", COMMAND)
    panel = atsm.example("mcculloch-kwon", maturities=MATURITIES, start="1952-01")
    fits = {}
    for name, repeats in (("A0(3)", 51), ("A1(3)", 9)):
        seconds, fits[name] = median_time(
            lambda seed, name=name: atsm.fit(name, panel, exact=EXACT, seed=seed), repeats
        )
        row(f"{name} search, warm", seconds, f"loglik {fits[name].loglik:.3f}")
    one_start(fits["A1(3)"])


if __name__ == "__main__":
    main()
