"""Time `read_yields` on a daily CSV file of 16 MB and on one ten times as large.

    python -m benchmarks.reading

Both files are written to a temporary folder. `pandas.read_csv`, which only splits a clean file
into numbers, is timed beside the reader as a floor.
"""

import logging
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from atsmjax.data.read import read_yields
from benchmarks.timing import HEADING, row, shown

MATURITIES = np.arange(3, 363, 3)
DATES_IN_16_MB = 18_800


def write_daily_file(path: Path, n_dates: int) -> None:
    rng = np.random.default_rng(0)
    level = 4 + 2 * np.sin(np.cumsum(rng.normal(0, 0.02, n_dates)))
    slope = np.sin(np.cumsum(rng.normal(0, 0.02, n_dates)))
    yields = level[:, None] + slope[:, None] * np.exp(-MATURITIES / 30)
    dates = np.busday_offset(np.datetime64("1950-01-02"), np.arange(n_dates)).astype(str)
    with path.open("w") as file:
        file.write("Zero-coupon yields, percent\n\nDate,")
        file.write(",".join(f"{months}M" for months in MATURITIES) + "\n")
        line = "%s" + ",%.4f" * len(MATURITIES) + "\n"
        file.writelines(line % (date, *row) for date, row in zip(dates, yields, strict=True))


def best_time(task: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        task()
        times.append(time.perf_counter() - began)
    return min(times)


def main() -> None:
    logging.getLogger("atsmjax").setLevel(logging.ERROR)
    print(HEADING)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "daily.csv"
        for scale, repeats in ((1, 3), (10, 1)):
            write_daily_file(path, scale * DATES_IN_16_MB)
            ours = best_time(partial(read_yields, path), repeats)
            floor = best_time(partial(pd.read_csv, path, skiprows=2), repeats)
            megabytes = path.stat().st_size / 1e6
            row(f"Reading {megabytes:.0f} MB", ours, f"`pandas.read_csv`: {shown(floor)}")


if __name__ == "__main__":
    main()
