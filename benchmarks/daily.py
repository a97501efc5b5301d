"""A year of daily updates on real yields: `python -m benchmarks.daily FOLDER`.

The folder is that of the reference data. Each suite is estimated on the month ends before its year.
"""

import logging
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import atsmjax as atsm
from atsmjax.data.panel import days_known, take
from atsmjax.results.suite.premium import pool_of


class Market(NamedTuple):
    yields: str
    surveys: str | None  # a pattern of files
    year: int
    start: str | None = None

    def survey_files(self, folder: Path) -> list[Path]:
        return sorted(folder.glob(self.surveys)) if self.surveys else []


MARKETS = {
    "euro area": Market("daily/euro_aaa.csv", "surveys/ecb_spf.csv", 2023),
    "United Kingdom": Market("daily/uk_boe.csv", None, 2023),
    "United States": Market(
        "layouts/us_gsw_daily.csv", "surveys/spf_mean_*bill*.xlsx", 2017, "1990"
    ),
}


class Year(NamedTuple):
    before: atsm.Premium
    days: atsm.YieldPanel
    surveys: pd.DataFrame | None
    after: atsm.Premium  # by one update


def year_of(market: Market, folder: Path) -> Year:
    file, files = folder / market.yields, market.survey_files(folder)
    surveys = atsm.read_surveys(*files) if files else None
    suite = atsm.premium(atsm.read_yields(file, start=market.start, end=market.year - 1), surveys)
    days = atsm.read_yields(file, frequency="daily", start=market.year, end=market.year)
    return Year(suite, days, surveys, suite.update(days, surveys=surveys))


def day_by_day(year: Year, count: int) -> float:
    """The largest gap from the one update, in basis points, in any estimate, band or member."""
    suite, said = year.before, year.surveys
    for row in range(count):
        suite = suite.update(take(year.days, np.array([row])), surveys=said)
    ours, theirs = (
        pd.concat([one.estimate, one.lower, one.upper, *one.members.values()], axis=1)
        for one in (suite, year.after)
    )
    return float(100 * np.abs(ours.to_numpy() - theirs.loc[ours.index].to_numpy()).max())


def out_of_line(year: Year) -> pd.DataFrame:
    """By member, the most that the day's yields leave unexplained of a change in the premium.

    That is of the 10-year premium, in basis points, by a regression on the changes in all yields.
    A day that brings a survey is left out.
    """
    panel, first = pool_of(year.after).panel, year.days.dates[0]
    news = np.zeros(len(panel.days), bool)
    if panel.variables:
        news = (
            np.diff(np.maximum.accumulate(np.nan_to_num(days_known(panel)).max(1)), prepend=0) > 0
        )
    quiet = (panel.dates >= first) & ~news
    moves = panel.to_frame().diff()[quiet].fillna(0).assign(constant=1.0).to_numpy()
    members = pd.DataFrame({name: own[120] for name, own in year.after.members.items()})
    changes = 100 * members.diff()[quiet]
    left = (changes - moves @ np.linalg.lstsq(moves, changes)[0]).abs()
    months = panel.dates.month
    turn = ((np.diff(months, append=0) != 0) | (np.diff(months, prepend=0) != 0))[quiet]
    return pd.DataFrame({"turn of a month": left[turn].max(), "other days": left[~turn].max()})


def _seconds(*arguments: object, cache: str) -> float:
    start, settings = time.perf_counter(), os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
    command = [sys.executable, "-m", "atsmjax", *map(str, arguments)]
    subprocess.run(command, env=settings, capture_output=True, check=True)
    return time.perf_counter() - start


def update_time(market: Market, folder: Path) -> float:
    """Of one day, with its tables and briefing: the best of two runs, once the cache is filled."""
    file, day = folder / market.yields, f"{market.year}-12-14"
    flags = [part for path in market.survey_files(folder) for part in ("--surveys", path)]
    sample = ["--end", f"{market.year}-12-13", *(["--start", market.start] if market.start else [])]
    with tempfile.TemporaryDirectory() as own:
        _seconds("premium", file, *sample, *flags, "--out", f"{own}/old", cache=own)
        flags += ["--start", day, "--end", day, "--out", f"{own}/new"]
        return min(
            [_seconds("update", f"{own}/old", file, *flags, cache=own) for _ in range(3)][1:]
        )


def main() -> None:
    folder = Path(sys.argv[1] if sys.argv[1:] else os.environ["ATSMJAX_REFERENCE_DATA"])
    logging.getLogger("atsmjax").setLevel(logging.ERROR)
    print(
        "| market | year | days | day by day less one update | out of line: turn of a month ",
        end="",
    )
    print("| other days | `update` |\n" + "|---" * 7 + "|")
    for name, market in MARKETS.items():
        year, seconds = year_of(market, folder), update_time(market, folder)
        gap, worst = day_by_day(year, count := len(year.days.days)), out_of_line(year).max()
        cells = [f"{gap:.0e} bp", *(f"{x:.1f} bp" for x in worst), f"{seconds:.1f} s"]
        print(f"| {name} | {market.year} | {count} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
