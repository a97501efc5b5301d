"""Good inputs are spoilt as users spoil them. No such run may give another premium in silence."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import atsmjax as atsm

HARMLESS = 0.10  # points, in root mean square over the dates
SLIPS = ("unit", "one value", "rebasing", "swapped column")
MATURITIES = [3, 6, 12, 24, 36, 60, 84, 120]


def spoilt(table, slip, rng, index=False):
    """A copy with one slip in it. A rebased rate changes its unit, and an index its base year."""
    table, (column, other) = table.copy(), rng.choice(table.columns, 2, replace=table.shape[1] < 2)
    rows = table.index[table[column].notna()]
    if slip == "unit":
        table[column] *= rng.choice([0.01, 100])
    elif slip == "one value":
        table.loc[rng.choice(rows), column] *= rng.choice([0.1, 10])
    elif slip == "rebasing":
        later = table.index >= rows[rng.integers(len(rows) // 5, 4 * len(rows) // 5)]
        factor = np.exp(rng.choice([-1, 1]) * rng.uniform(0.01, 0.1)) if index else 0.01
        table.loc[later, [column] if rng.random() < 0.5 else table.columns] *= factor
    else:
        table[[column, other]] = table[[other, column]].to_numpy()
    return table


def plain(panel):
    return pd.DataFrame(panel.to_frame())


@cache
def inputs():
    yields = plain(atsm.example("us-treasury", maturities=MATURITIES, start="1990", end="2019"))
    real = plain(atsm.example("us-treasury-real", end="2019"))
    macro = atsm.example("us-treasury-macro")[["inflation", "unemployment"]]
    # Forecasts of the bill rate in the Philadelphia Fed's layout, from a fit and with errors.
    fit, rng, surveys = atsm.fit("jsz", yields), np.random.default_rng(0), {}
    rounds = yields.index[1::3]
    for name, months in {"TBILL3": 3, "TBILL4": 6, "TBILL6": 12, "BILL10": 60}.items():
        twice, once = fit.expected_short_rate([2 * months, months]).loc[rounds].to_numpy().T
        surveys[name] = twice + 0.15 * rng.standard_normal(len(once)) * np.minimum(twice, 1)
    cpi = pd.DataFrame(atsm.example("us-cpi"))
    surveys = pd.DataFrame(surveys, rounds)
    return {"panel": yields, "surveys": surveys, "macro": macro, "real": real, "cpi": cpi}


def results(kind, table):
    """Whether the fit is reliable, and its premia at ten years."""
    given = inputs() | {kind: table}
    if kind in ("real", "cpi"):
        panel = given["panel"].loc["2003":]
        fit = atsm.fit("acm", panel, real=given["real"], cpi=given["cpi"], n_factors=4)
        premia = fit.term_premium(120), fit.inflation_risk_premium(120)
        return fit.reliable, np.hstack(premia)
    fit = atsm.fit("jsz", given["panel"], **({} if kind == "panel" else {kind: table}))
    return fit.reliable, fit.term_premium(120).to_numpy()


@cache
def sound(kind):
    reliable, premia = results(kind, inputs()[kind])
    assert reliable
    return premia


def outcome(kind, slip, seed):
    table = spoilt(inputs()[kind], slip, np.random.default_rng(seed), index=kind == "cpi")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            reliable, premia = results(kind, table)
        except atsm.InputError:
            return "refused"
    return np.sqrt(np.mean((premia - sound(kind)) ** 2, 0)).max() if reliable else "flagged"


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["panel", "surveys", "macro", "real", "cpi"])
def test_a_slip_is_refused_or_flagged_or_harmless(kind):
    found = {(slip, seed): outcome(kind, slip, seed) for slip in SLIPS for seed in range(6)}
    silent = {key: move for key, move in found.items() if not isinstance(move, str)}
    assert len(silent) < len(found)
    assert max(silent.values(), default=0) < HARMLESS, silent
