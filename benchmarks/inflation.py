"""Fits of both curves: their time, their errors, and the US results beside the Board's.

It reads the folder that `ATSMJAX_REFERENCE_DATA` names, and takes about eight minutes.
"""

import logging
import os
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import atsmjax as atsm
from benchmarks.long_search import long_search
from benchmarks.timing import shown

_TIMES = 30, 5  # the length of the longer search: for the first fit, and for the others


def _cases(folder: Path) -> dict[str, tuple[str, atsm.YieldPanel, dict[str, Any]]]:
    def both(panel: str, real: str, prices: str, **span: str) -> tuple[atsm.YieldPanel, dict]:
        nominal = atsm.read_yields(folder / "panels" / f"{panel}.csv", **span)
        curve = atsm.read_yields(folder / "inflation" / f"{real}.csv", curve="real")
        return nominal, {"real": curve, "cpi": folder / "inflation" / f"{prices}.csv"}

    us, given = both("us_gsw_1990_2025", "us_tips", "us_cpi")
    uk = both("uk_boe", "uk_real", "uk_rpi", start="1987", end="2004")
    anchored = given | {"surveys": atsm.read_surveys(folder / "surveys" / "spf_mean.csv")}
    brazil = [
        atsm.fit_curves(atsm.read_bonds(folder / "bonds" / "brazil.csv", indexed=indexed)).panel
        for indexed in (False, True)
    ]
    return {
        "US, with surveys": ("inflation", us, anchored),
        "US, with surveys and four factors": ("inflation", us, anchored | {"n_factors": 4}),
        "US, no surveys": ("inflation", us, given),
        "US, by `acm`": ("acm", us, given),
        "UK": ("inflation", *uk),
        "UK, by `acm`": ("acm", *uk),
        "Brazil, bonds alone": ("inflation", brazil[0], {"real": brazil[1]}),
    }


def _size(gaps: Any) -> Any:
    return 100 * np.sqrt((gaps**2).mean())


def _worst(fit: atsm.Fit, panel: atsm.YieldPanel, curve: str) -> str:
    """Over all the maturities from 5 to 10 years, fitted or not."""
    months = [m for m in panel.maturities if 60 <= m <= 120]
    gaps = fit.fitted(months, curve=curve).to_period("M") - panel.select(
        months
    ).to_frame().to_period("M")
    return f"{_size(gaps).max():.1f} bp"


def _beside(name: str, fit: atsm.Fit, theirs: pd.DataFrame) -> str:
    expected = fit.expected_inflation()[120].to_period("M")["1999":]
    cells = [f"{_size(expected - theirs['exp_inflation_10']):.0f} bp", "", "", ""]
    if "liquidity" in fit.model.state_names:
        ours = fit.liquidity_premium()[120].to_period("M")
        cells[1:] = (
            f"{ours.corr(theirs['tips_liq_prem_10']):.2f}",
            f"{ours.mean():.2f}%",
            f"{ours.max():.2f}% in {ours.idxmax()}",
        )
    return f"| {name} | {' | '.join(cells)} |"


def main() -> None:
    logging.getLogger("atsmjax").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    folder, compared = Path(os.environ["ATSMJAX_REFERENCE_DATA"]), []
    theirs = pd.read_csv(folder / "published" / "dkw.csv", index_col=0, parse_dates=True)
    print("| fit | first | warm | nominal error | real error | checks | gain of a longer search |")
    print("|---" * 7 + "|")
    for name, (model, panel, given) in _cases(folder).items():
        times = []
        for seed in (1, 0):
            began, fit = time.perf_counter(), atsm.fit(model, panel, seed=seed, **given)
            times.append(shown(time.perf_counter() - began))
        gain = ""
        if model == "inflation":
            gain = f"{max(long_search(fit, fit.model, _TIMES[bool(compared)]), 0):.3f}"
        errors = _worst(fit, panel, "nominal"), _worst(fit, given["real"], "real")
        failed = ", ".join(fit.checks().query("not passed").index)
        cells = name, *times, *errors, f"fails {failed}" if failed else "all pass", gain
        print(f"| {' | '.join(cells)} |", flush=True)
        if name.startswith("US"):
            compared.append(_beside(name, fit, theirs.to_period("M")))
    print("\n| fit | expected inflation, from theirs | liquidity: correlation | mean | peak |")
    print("|---" * 5 + "|", *compared, sep="\n")


if __name__ == "__main__":
    main()
