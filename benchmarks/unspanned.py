"""Time the unspanned models and compare their volatility with GARCH's.

    python -m benchmarks.unspanned [--garch [--figure docs/figures/unspanned.png]]
    python -m benchmarks.unspanned --panel FILE        # only fit both models to this file

The comparison needs the PyPI package `arch`, which atsmjax does not depend on.
"""

import argparse
import importlib.util
import time

import numpy as np
import pandas as pd

import atsmjax as atsm
from benchmarks.spanned import EXACT, MATURITIES
from benchmarks.timing import HEADING, median_time, row

COMPARED = (3, 12, 60, 120)
COLOURS = {"GARCH(1,1)": "0.55", "A1(3)": "#D55E00", "U1(4)": "#0072B2"}


def times(panel: atsm.YieldPanel) -> None:
    print(HEADING)
    exact = atsm.fit("U1(4)", panel, exact=EXACT)
    gaps: list[float] = []

    def em(_: int) -> atsm.Fit:
        fit = atsm.fit("U1(4)", panel, exact=EXACT, method="em", seed=len(gaps))
        gaps.append(exact.loglik - float(atsm.loglik(fit.model, fit.params, panel)))
        return fit

    seconds, _ = median_time(em, 1)
    row("U1(4) by EM, warm", seconds, f"at most {max(gaps):.2f} below the exact maximum")


def both(panel: atsm.YieldPanel) -> None:
    print(HEADING)
    for name in ("U1(4)", "U2(6)"):
        began = time.perf_counter()
        fit = atsm.fit(name, panel)
        seconds = time.perf_counter() - began
        rmse = (fit.pricing_errors() ** 2).mean(axis=None) ** 0.5
        note = f"loglik {fit.loglik:.3f}, converged {fit.converged}, {fit.model.nodes} nodes"
        row(f"{name} search, with compilation", seconds, f"{note}, errors {rmse:.1f} bp")


def garch(yields: np.ndarray) -> np.ndarray:
    """The standard deviation of the next yield at every date but the last: AR(1)–GARCH(1,1)."""
    from arch import arch_model

    found = arch_model(yields, mean="AR", lags=1, rescale=False).fit(disp="off")
    assert found.convergence_flag == 0
    return found.conditional_volatility[1:]


def volatilities(panel: atsm.YieldPanel) -> dict[str, pd.DataFrame]:
    """Each estimate uses the yields up to its date only, with parameters from the whole sample."""
    found = {
        name: atsm.fit(name, panel, exact=EXACT).volatility(COMPARED).iloc[:-1]
        for name in ("A1(3)", "U1(4)")
    }
    columns = {m: garch(100 * panel.yields[:, MATURITIES.index(m)]) for m in COMPARED}
    return {"GARCH(1,1)": pd.DataFrame(columns, index=panel.dates[:-1]), **found}


def compare(found: dict[str, pd.DataFrame]) -> None:
    print("\n| against GARCH | " + " | ".join(f"{m} months" for m in COMPARED) + " |")
    print("|---" * (len(COMPARED) + 1) + "|")
    target = found["GARCH(1,1)"]
    for name in ("A1(3)", "U1(4)"):
        correlations = [f"{found[name][m].corr(target[m]):.2f}" for m in COMPARED]
        gaps = [f"{100 * ((found[name][m] - target[m]) ** 2).mean() ** 0.5:.0f}" for m in COMPARED]
        print(f"| {name}, correlation | {' | '.join(correlations)} |")
        print(f"| {name}, RMS gap in basis points | {' | '.join(gaps)} |")


def draw(found: dict[str, pd.DataFrame], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5.5), layout="constrained")
    axes = figure.subplots(2, 2, sharex=True).ravel()
    for ax, months in zip(axes, COMPARED, strict=True):
        for name, table in found.items():
            ax.plot(100 * table[months], color=COLOURS[name], linewidth=1.1, label=name)
        ax.set_title(f"{months}-month yield", loc="left")
        ax.set_ylim(bottom=0)
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].legend(frameon=False)
    figure.supylabel("Standard deviation of next month's yield, basis points", fontsize="medium")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the unspanned models.")
    parser.add_argument(
        "--garch", action="store_true", help="compare volatilities, and time nothing"
    )
    parser.add_argument("--figure", help="draw the volatilities into this file")
    parser.add_argument("--panel", help="only fit both models to this file")
    arguments = parser.parse_args()
    if arguments.panel:
        both(atsm.read_yields(arguments.panel))
        return
    panel = atsm.example("mcculloch-kwon", maturities=MATURITIES, start="1952-01")
    if not arguments.garch:
        times(panel)
        return
    if importlib.util.find_spec("arch") is None:
        print("\nTo compare the volatilities with GARCH's, `pip install arch`.")
        return
    found = volatilities(panel)
    compare(found)
    if arguments.figure:
        draw(found, arguments.figure)


if __name__ == "__main__":
    main()
