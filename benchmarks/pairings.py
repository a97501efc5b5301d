"""Models with observations that their papers lack: `python -m benchmarks.pairings [TIMES]`.

Each is fitted to US yields from 1990 to 2025 with no starting values. Its warm time is set beside
those of its two ingredients: the model alone, and `jsz` with the same observations. A search TIMES
as long then tries to beat it. It reads the folder that `ATSMJAX_REFERENCE_DATA` names.
"""

import logging
import os
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import atsmjax as atsm
from atsmjax.results.fit import core_of
from benchmarks.long_search import long_search

_MATURITIES = (3, 6, 12, 24, 36, 60, 84, 120)
# By label: the model and what it is given, then the same for its ingredients.
CASES = {
    "`jsz` with macro and surveys": ("jsz macro surveys", "jsz macro", "jsz surveys"),
    "A1(3) with surveys": ("A1(3) surveys", "A1(3)", "jsz surveys"),
    "U1(4) with surveys": ("U1(4) surveys", "U1(4)", "jsz surveys"),
    "A1(3) by Kalman": ("A1(3) kalman", "A1(3)", "jsz kalman"),
    "`shadow` with macro": ("shadow macro", "shadow", "jsz macro"),
}


def us_inputs(folder: Path) -> tuple[atsm.YieldPanel, dict[str, dict[str, Any]]]:
    """The yields, and the options of `fit` by the word that stands for each."""
    panel = atsm.read_yields(folder / "panels" / "us_gsw_1990_2025.csv", maturities=_MATURITIES)
    levels = pd.read_csv(next(folder.glob("*/us_macro.csv")), index_col=0, parse_dates=True)
    growth = 100 * np.log(levels[["CPIAUCSL", "INDPRO"]]).diff(12).dropna()
    surveys = atsm.read_surveys(folder / "surveys" / "spf_mean.csv").query("variable == 'yield'")
    return panel, {
        "macro": {"macro": growth.set_axis(["inflation", "growth"], axis=1)},
        "surveys": {"surveys": surveys},
        "kalman": {"method": "kalman"},
    }


def fitted(words: str, panel: atsm.YieldPanel, options: dict[str, dict[str, Any]]) -> atsm.Fit:
    name, *given = words.split()
    return atsm.fit(name, panel, **{k: v for word in given for k, v in options[word].items()})


def main() -> None:
    folder, times = (
        Path(os.environ["ATSMJAX_REFERENCE_DATA"]),
        int(sys.argv[1]) if sys.argv[1:] else 10,
    )
    logging.getLogger("atsmjax").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    (panel, options), known = us_inputs(folder), dict[str, tuple[atsm.Fit, float]]()
    published = pd.read_csv(folder / "published" / "kim_wright.csv", index_col=0, parse_dates=True)
    theirs = published["premium_120"].to_period("M")

    def warm(words: str) -> tuple[atsm.Fit, float]:
        for _ in range(2 * (words not in known)):
            start = time.perf_counter()
            known[words] = fitted(words, panel, options), time.perf_counter() - start
        return known[words]

    def distance(fit: atsm.Fit) -> str:
        gaps = 100 * (fit.term_premium(120)[120].to_period("M") - theirs)
        return f"{np.sqrt((gaps**2).mean()):.0f}"

    print("| fit | checks | warm | times the slower ingredient | a longer search gains ", end="")
    print("| from Kim and Wright | the model alone |\n" + "|---" * 7 + "|")
    for label, words in CASES.items():
        (fit, own), (alone, first), (_, second) = map(warm, words)
        gain = long_search(fit, core_of(fit).asked.resolve(fit.panel), times) if times else np.nan
        slower = max(first, second)
        cells = ["pass" if fit.reliable else "FAIL", f"{own:.1f} s"]
        cells += [f"{own / slower:.1f}", f"{max(gain, 0):.3f}", distance(fit), distance(alone)]
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
