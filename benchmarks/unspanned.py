"""Time the unspanned models.

python -m benchmarks.unspanned                # U1(4) by EM
python -m benchmarks.unspanned --panel FILE   # U1(4) and U2(6), on this file
"""

import argparse
import time

import atsmjax as atsm
from benchmarks.spanned import EXACT, MATURITIES
from benchmarks.timing import HEADING, median_time, row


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


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the unspanned models.")
    parser.add_argument("--panel", help="only fit both models to this file")
    arguments = parser.parse_args()
    if arguments.panel:
        both(atsm.read_yields(arguments.panel))
    else:
        times(atsm.example("mcculloch-kwon", maturities=MATURITIES, start="1952-01"))


if __name__ == "__main__":
    main()
