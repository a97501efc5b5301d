"""Time the spanned models beside the NumPy baseline: `python -m benchmarks.spanned`."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import atsmjax as atsm
from atsmjax.estimation.climb import Climber
from benchmarks import baseline
from benchmarks.timing import HEADING, median_time, row

MATURITIES, EXACT = [1, 3, 6, 12, 36, 60, 120], [1, 12, 60]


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
    panel = atsm.example("mcculloch-kwon", maturities=MATURITIES, start="1952-01")
    one_start(atsm.fit("A1(3)", panel, exact=EXACT))


if __name__ == "__main__":
    main()
