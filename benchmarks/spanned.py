"""Time the spanned models beside the NumPy baseline: `python -m benchmarks.spanned`."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import atsmjax as atsm
from atsmjax.estimation.climb import Climber
from benchmarks import baseline

MATURITIES, EXACT = [1, 3, 6, 12, 36, 60, 120], [1, 12, 60]
COMMAND = (
    "fit example:mcculloch-kwon --model A1(3) --maturities 1,3,6,12,36,60,120 --exact 1,12,60 "
    "--start 1952-01 --json"
)


def median_time(work: Callable[[int], Any], repeats: int) -> tuple[float, Any]:
    """The median wall time of `work(seed)` after one unmeasured call, and its last result."""
    result, times = work(0), []
    for seed in range(repeats):
        began = time.perf_counter()
        result = work(seed)
        times.append(time.perf_counter() - began)
    return float(np.median(times)), result


def row(name: str, seconds: float, note: str = "") -> None:
    shown = f"{1000 * seconds:.0f} ms" if seconds < 1 else f"{seconds:.1f} s"
    print(f"| {name} | {shown} | {note} |", flush=True)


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
    model, y = fit.model, fit.model.observations(fit.panel)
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
    result = baseline.fit(model.normalise(start).to_dict(), y, MATURITIES, model.portfolios)
    theirs = time.perf_counter() - began
    note = f"loglik {result.loglik:.3f}, {result.nfev} evaluations; {theirs / ours:.0f} times ours"
    row("The same start, baseline", theirs, note)


def growth(fit: atsm.Fit) -> None:
    """Whole searches on panels simulated from the fit."""
    model, keys, times = fit.model, jax.random.split(jax.random.key(0)), []
    for dates in (470, 4700):
        states = model.simulate_states(fit.params, keys[0], fit.factors().to_numpy()[0], dates)
        days = (np.datetime64("1700-01") + np.arange(dates)).astype("datetime64[D]").astype(int)
        yields = np.asarray(model.simulate_yields(fit.params, keys[1], states))
        panel = atsm.YieldPanel(yields, days, model.maturities, "monthly")
        times.append(median_time(lambda seed, p=panel: atsm.fit(model, p, seed=seed), 3)[0])
        row(
            f"{model.name} search, {dates} simulated dates",
            times[-1],
            f"× {times[-1] / times[0]:.1f}",
        )


def main() -> None:
    print("| what | time | note |\n|---|---|---|")
    time_command("A1(3)", COMMAND)
    panel = atsm.example("mcculloch-kwon", maturities=MATURITIES, start="1952-01")
    fits = {}
    for name, repeats in (("A0(3)", 51), ("A1(3)", 9), ("A2(3)", 3), ("A3(3)", 3)):
        seconds, fits[name] = median_time(
            lambda seed, name=name: atsm.fit(name, panel, exact=EXACT, seed=seed), repeats
        )
        row(f"{name} search, warm", seconds, f"loglik {fits[name].loglik:.3f}")
    one_start(fits["A1(3)"])
    growth(fits["A1(3)"])


if __name__ == "__main__":
    main()
