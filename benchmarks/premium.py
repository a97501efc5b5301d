"""The US premium beside Kim and Wright's, its revisions in real time, and the command's cost.

It reads the folder that `ATSMJAX_REFERENCE_DATA` names, and takes about 20 minutes.
"""

import logging
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import atsmjax as atsm

_MATURITIES = 3, 6, 12, 24, 36, 60, 84, 120
_COMMANDS = {
    "the example `us-treasury`": (None, None),
    "euro area, with the ECB's survey": ("euro_aaa", "ecb_spf"),
    "Germany": ("de_bundesbank", None),
    "UK": ("uk_boe_2000_2024", None),
}


def _size(gaps: pd.Series) -> str:
    return f"{np.sqrt((gaps**2).mean()):.0f}"


def accuracy(folder: Path) -> None:
    panel = atsm.read_yields(folder / "panels" / "us_gsw_1990_2025.csv", maturities=_MATURITIES)
    published = pd.read_csv(folder / "published" / "kim_wright.csv", index_col=0, parse_dates=True)
    theirs = published["premium_120"].to_period("M")
    every = atsm.read_surveys(folder / "surveys" / "spf_mean.csv").query("variable == 'yield'")
    years = (every["end"] - every["start"]).dt.days.between(364, 365)
    cases = {"none": None, "quarters and ten years": every[~years], "calendar years too": every}
    print(
        "| surveys | `jsz` from Kim and Wright | suite | `jsz` revisions | suite |\n"
        + "|---" * 5
        + "|"
    )
    for name, surveys in cases.items():
        fit, suite = atsm.fit("jsz", panel, surveys=surveys), atsm.premium(panel, surveys)
        cells = [
            _size(100 * (ours[120].to_period("M") - theirs))
            for ours in (fit.term_premium(), suite.estimate)
        ]
        cells += [_size(one.real_time(first_origin="2003").revision[120]) for one in (fit, suite)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def costs(folder: Path) -> None:
    print("| `atsmjax premium --out` | cold | cached | peak | status |\n" + "|---" * 5 + "|")
    for name, (panel, surveys) in _COMMANDS.items():
        source = folder / "panels" / f"{panel}.csv" if panel else "example:us-treasury"
        command = [sys.executable, "-m", "atsmjax", "premium", source]
        command += ["--surveys", folder / "surveys" / f"{surveys}.csv"] if surveys else []
        with tempfile.TemporaryDirectory() as out:
            environment, times, peaks = os.environ | {"JAX_COMPILATION_CACHE_DIR": out}, [], []
            for _ in range(2):
                began, quiet = time.perf_counter(), subprocess.DEVNULL
                with subprocess.Popen(
                    [*command, "--out", out], env=environment, stdout=quiet
                ) as run:
                    _, status, usage = os.wait4(run.pid, 0)
                times.append(f"{time.perf_counter() - began:.0f} s")
                peaks.append(usage.ru_maxrss / 1024)
        cells = *times, f"{max(peaks):,.0f} MB", str(os.waitstatus_to_exitcode(status))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    logging.getLogger("atsmjax").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    costs(folder := Path(os.environ["ATSMJAX_REFERENCE_DATA"]))
    print()
    accuracy(folder)


if __name__ == "__main__":
    main()
