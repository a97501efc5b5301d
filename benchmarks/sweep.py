"""Fit every model with its defaults to the panels in a folder, whole and by decade, and judge it.

    python -m benchmarks.sweep FOLDER [MODEL ...] [--log FILE] [--all]

Each fit is checked, and some are set against a far longer search (`long_search.py`). `PLAN` says
which, so that the sweep takes about 45 minutes on two cores; `--all` takes every sample, and days.

Results are appended to the log, and a run resumes from it. The macro models take the bundled US
macro series, so they run on the US panels that overlap those. `inflation` takes the real curves and
price indices in the folder `inflation` beside FOLDER, and runs on their countries' panels.
"""

import argparse
import hashlib
import json
import logging
import multiprocessing
import os
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

import atsmjax as atsm
from atsmjax.data.extras import Extras
from atsmjax.verbs.setup import set_up
from benchmarks.long_search import long_search

BELOW = 0.1  # a fit that the long search beats by more has missed the maximum
LONG = 30
NEEDS_MACRO = ("mf1", "mf12")
INDEXED = {"us": ("us_tips.csv", "us_cpi.csv"), "uk": ("uk_real.csv", "uk_rpi.csv")}


class Share(NamedTuple):
    fitted: int = 1  # every so many samples are fitted,
    judged: int = 1  # and every so many of those are judged, or none if 0,
    times: int = LONG  # by a search this many times as long


PLAN = {
    **dict.fromkeys(("A0(3)", "A0(4)", "jsz", "hw"), Share()),
    "acm": Share(judged=0),
    "DS0(1)": Share(1, 2),
    "afns": Share(1, 4),
    "A1(3)": Share(1, 5),
    **dict.fromkeys(("dns", "stars"), Share(3, 4)),
    "mf1": Share(2, 2, 5),
    "inflation": Share(1, 2, 5),
    **dict.fromkeys(("regimes", "stars-zlb", "DS1(2)", "CGJ1(3)"), Share(8, 2, 5)),
    **dict.fromkeys(("A2(3)", "A3(3)", "shadow"), Share(10, 4, 5)),
    **dict.fromkeys(("U1(4)", "CGJ1(4)USV"), Share(13, 0)),
    "mf12": Share(7, 0),
    "U2(6)": Share(22, 0),
}


def samples(path: Path) -> Iterator[tuple[str, atsm.YieldPanel]]:
    panel = atsm.read_yields(path)
    yield f"{path.stem} whole", panel
    length = 10 * {"monthly": 12, "quarterly": 4}[panel.frequency]
    for end in range(len(panel.dates), length - 1, -length):
        first, last = panel.dates[end - length], panel.dates[end - 1]
        yield f"{path.stem} {first:%Y}-{last:%Y}", panel.select(start=first, end=last)


def extras(name: str, path: Path, panel: atsm.YieldPanel) -> Extras | None:
    """The other series that a model needs, or None if they cover under half of the sample."""
    country = path.stem[:2]
    if name in NEEDS_MACRO:
        macro = atsm.example("us-treasury-macro")[["inflation", "production_growth"]]
        covered = country == "us" and np.mean(panel.dates > macro.index[0]) > 0.5
        return Extras(macro) if covered else None
    if name != "inflation":
        return Extras()
    if country not in INDEXED:
        return None
    real, cpi = (path.resolve().parents[1] / "inflation" / file for file in INDEXED[country])
    real = atsm.read_yields(real, curve="real")
    covered = np.mean((panel.dates >= real.dates[0]) & (panel.dates <= real.dates[-1])) > 0.5
    return Extras(real=real, cpi=cpi) if covered else None


def distinct(name: str, folder: Path) -> list[tuple[str, atsm.YieldPanel, Extras]]:
    """The samples that a model can use. Those that are the same at its maturities count once."""
    found: dict[str, tuple[str, atsm.YieldPanel, Extras]] = {}
    for path in sorted(path for path in folder.glob("*.csv") if "macro" not in path.stem):
        for label, panel in samples(path):
            if (given := extras(name, path, panel)) is not None:
                used = panel
                with suppress(atsm.InputError):
                    used = set_up(name, panel, None, given, {}).panel
                key = hashlib.sha256(np.ascontiguousarray(used.yields)).hexdigest()
                found.setdefault(key, (label, panel, given))
    return list(found.values())


def attempt(name: str, panel: atsm.YieldPanel, given: Extras, times: int) -> dict[str, Any]:
    began, fit = time.time(), None
    try:
        fit = atsm.fit(name, panel, **given._asdict())
        found = {
            "loglik": fit.loglik,
            "failed": fit.checks().query("not passed")["finding"].to_dict(),
            "starts": fit._core.estimate.starts,
            "seconds": time.time() - began,
        }
        if fit.reliable:  # a flagged fit may have no premium at all
            found["premium"] = float(fit.term_premium("10y").abs().max(axis=None))
    except Exception as error:
        if fit is None and isinstance(error, atsm.InputError):
            return {"outcome": "refused", "why": str(error)}
        return {"outcome": "crashed", "why": repr(error)}
    if times:
        model = set_up(name, panel, None, given, {}).model
        found |= {"times": times, "gap": long_search(fit, model, times)}
    return {"outcome": "reliable" if fit.reliable else "flagged", **found}


def recorded(log: Path) -> pd.DataFrame:
    rows = [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []
    names = "model sample outcome why failed premium times gap"
    return pd.DataFrame(rows, columns=names.split()).astype({"times": float, "gap": float})


def run(name: str, folder: Path, log: Path, share: Share) -> None:
    logging.getLogger("atsmjax").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    done = set(recorded(log).query("model == @name")["sample"])
    chosen = distinct(name, folder)[share.fitted // 2 :: share.fitted]
    for i, (label, panel, given) in enumerate(chosen):
        if label not in done:
            judged = share.judged and i % share.judged == share.judged // 2
            found = attempt(name, panel, given, share.times * judged)
            with log.open("a") as file:
                print(json.dumps({"model": name, "sample": label, **found}), file=file)
        if i % 10 == 9:
            jax.clear_caches()  # compiled programs pile up


def report(table: pd.DataFrame) -> None:
    searched = table["failed"].map(
        lambda failed: (
            isinstance(failed, dict) and bool({"converged", "search settled"} & {*failed})
        )
    )
    table = table.assign(below=table["gap"] > BELOW, silent=(table["gap"] > BELOW) & ~searched)
    print("| model | samples | reliable | flagged | refused | judged | below | and silent |")
    print("|---|---|---|---|---|---|---|---|")
    groups = [(name, table[table["model"] == name]) for name in PLAN]
    groups += [("all", table), (f"judged at {LONG} times", table[table["times"] == LONG])]
    for name, rows in groups:
        counts = [(rows["outcome"] == kind).sum() for kind in ("reliable", "flagged", "refused")]
        judged = [rows["times"].count(), rows["below"].sum(), rows["silent"].sum()]
        print("|", " | ".join(map(str, [name, len(rows), *counts, *judged])), "|")
    largest = table.loc[table["outcome"] == "reliable", "premium"].max()
    print(f"\nThe largest 10-year premium of a reliable fit is {largest:.1f} points in size.\n")
    for row in table[(table["outcome"] != "reliable") | table["below"]].itertuples():
        why = row.why if isinstance(row.why, str) else " ".join(row.failed.values())
        below = f" {row.gap:.2f} below the long search." if row.below else ""
        print(f"{row.model}, {row.sample}: {row.outcome}.{below} {why}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("models", nargs="*")
    parser.add_argument("--log", type=Path, default=Path("sweep.jsonl"))
    parser.add_argument("--all", action="store_true")
    given = parser.parse_args()
    tasks = [
        (name, given.folder, given.log, Share(judged=name != "acm") if given.all else PLAN[name])
        for name in given.models or PLAN
    ]
    with multiprocessing.get_context("spawn").Pool(os.cpu_count(), maxtasksperchild=1) as pool:
        pool.starmap(run, tasks, 1)
    report(recorded(given.log))


if __name__ == "__main__":
    main()
