"""Fit every model, with default settings, to every panel in a folder: whole, and by decade.

    python -m benchmarks.sweep FOLDER [MODEL ...] [--log FILE]

A fit fails if it raises anything but an input error, if a term premium is not finite, or if its
parameters do not reproduce its log-likelihood.

Each result is appended to the log, and no model is fitted twice to the same yields. The macro
models take the bundled US macro series, so they run on the US panels that overlap those.
"""

import argparse
import hashlib
import json
import logging
import multiprocessing
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import atsmjax as atsm
from atsmjax.models.names import FAMILIES
from atsmjax.verbs.posing import prepare, with_inputs

SAME = 0.01  # two seeds agree if their log-likelihoods are this close
QUICK = 30.0  # seconds; a slower fit is not repeated with a second seed
NEEDS_MACRO = ("mf1", "mf12")


def samples(path: Path) -> Iterator[tuple[str, atsm.YieldPanel]]:
    panel = atsm.read_yields(path)
    yield f"{path.stem} whole", panel
    length = 10 * {"monthly": 12, "quarterly": 4}[panel.frequency]
    for end in range(len(panel.dates), length - 1, -length):
        first, last = panel.dates[end - length], panel.dates[end - 1]
        yield f"{path.stem} {first:%Y}-{last:%Y}", panel.select(start=first, end=last)


def attempt(name: str, panel: atsm.YieldPanel, macro: Any) -> dict[str, Any]:
    began = time.process_time()
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = atsm.fit(name, panel, macro=macro)
            seconds = time.process_time() - began
            again = atsm.fit(name, panel, seed=1, macro=macro) if seconds < QUICK else None
        sound = np.isfinite(fit.term_premium()).all(axis=None) and (
            abs(atsm.loglik(fit.model, fit.params, fit.panel) - fit.loglik) < SAME
        )
    except atsm.InputError as error:
        return {"outcome": "refused", "why": str(error)}
    except Exception as error:
        return {"outcome": "crashed", "why": repr(error)}
    return {
        "outcome": "unsound" if not sound else "converged" if fit.converged else "warned",
        "why": " ".join(dict.fromkeys(str(warning.message) for warning in caught)),
        "loglik": fit.loglik,
        "seed_gap": None if again is None else again.loglik - fit.loglik,
        "said": any(one._estimate.doubts or not one.converged for one in (fit, again or fit)),
        "seconds": seconds,
    }


def recorded(log: Path) -> pd.DataFrame:
    rows = [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []
    return pd.DataFrame(
        rows, columns=["model", "sample", "key", "outcome", "why", "seed_gap", "said"]
    )


def fingerprint(name: str, panel: atsm.YieldPanel, macro: Any) -> str:
    """Equal for two panels that differ only in maturities that the model leaves out."""
    with suppress(atsm.InputError):
        panel = prepare(*with_inputs(name, panel, None, macro, None, {})[:2])[1]
    return hashlib.sha256(np.ascontiguousarray(panel.yields)).hexdigest()[:16]


def run(name: str, path: Path, log: Path) -> None:
    logging.getLogger("atsmjax").setLevel(logging.ERROR)
    done = set(recorded(log).query("model == @name")["key"])
    series = atsm.example("us-treasury-macro")[["inflation", "production_growth"]]
    macro = series if name in NEEDS_MACRO else None
    for label, panel in samples(path):
        overlap = path.stem.startswith("us") and (panel.dates >= series.index[0]).mean() > 0.5
        if (overlap or macro is None) and (key := fingerprint(name, panel, macro)) not in done:
            found = {"model": name, "sample": label, "key": key, **attempt(name, panel, macro)}
            with log.open("a") as file:
                print(json.dumps(found), file=file)


def report(table: pd.DataFrame) -> None:
    print(
        "| model | samples | converged | warned | refused | failed | seeds disagree | and say so |"
    )
    print("|---|---|---|---|---|---|---|---|")
    for name, rows in [*table.groupby("model", sort=False), ("all", table)]:
        counts = [(rows["outcome"] == kind).sum() for kind in ("converged", "warned", "refused")]
        gaps = rows["seed_gap"].dropna().abs()
        cells = [name, len(rows), *counts, len(rows) - sum(counts)]
        apart = rows.loc[gaps.index[gaps > SAME], "said"]
        cells += [f"{len(apart)} of {len(gaps)}", int(apart.sum())]
        print("|", " | ".join(map(str, cells)), "|")
    for row in table[table["outcome"] != "converged"].itertuples():
        print(f"{row.model}, {row.sample}: {row.outcome}. {row.why}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("models", nargs="*")
    parser.add_argument("--log", type=Path, default=Path("sweep.jsonl"))
    given = parser.parse_args()
    names = given.models or [name for family in FAMILIES for name in family.examples]
    paths = [path for path in sorted(given.folder.glob("*.csv")) if "macro" not in path.stem]
    # Compiled programs pile up, so each process takes only a few panels.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=len(paths)) as pool:
        pool.starmap(run, [(name, path, given.log) for name in names for path in paths], 1)
    report(recorded(given.log))


if __name__ == "__main__":
    main()
