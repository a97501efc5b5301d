"""The observable-state diffusions on weekly yields of 1990–2003, against GARCH.

    python -m benchmarks.diffusion_observable FILE [--figure docs/figures/observable.png]

FILE holds the daily curve of Gürkaynak, Sack and Wright, such as the Federal Reserve's
feds200628.csv. GARCH(1,1) is fitted to the demeaned changes in the six-month yield, and each
model's volatility is the root of its smoothed V. The second table sets the importance sampler
beside the quadrature, at the estimates, on the whole sample and on each year by itself.

It needs the PyPI package `arch`, which atsmjax does not depend on.
"""

import argparse
import logging
import time

import jax
import numpy as np
import pandas as pd

import atsmjax as atsm
from atsmjax.filters import importance
from atsmjax.models.contract import Observations
from atsmjax.models.families.observable import starts

MATURITIES = [6, 12, 24, 36, 48, 60, 84, 120]
MODELS = {
    "CGJ1(2)": {},
    "CGJ1(3)": {},
    "CGJ1(3), 2 exact": {"n_exact": 2},
    "CGJ1(3)USV": {},
    "CGJ1(4)USV": {},
}
COLOURS = {"GARCH(1,1)": "0.6", "CGJ1(3)": "#D55E00", "CGJ1(4)USV": "#0072B2"}


def garch(panel: atsm.YieldPanel) -> pd.Series:
    """In percent a year, for the week after each date."""
    from arch import arch_model

    found = arch_model(100 * np.sqrt(52) * np.diff(panel.yields[:, 0]), rescale=False).fit(
        disp="off"
    )
    assert found.convergence_flag == 0
    return pd.Series(found.conditional_volatility, panel.dates[:-1])


def sampler_against_quadrature(label: str, fit: atsm.Fit) -> None:
    model, y = fit.model.replace(draws=1000), fit.panel.yields

    def gap(rows: np.ndarray) -> tuple[float, importance.Diagnosis]:
        found = jax.jit(atsm.Observable.sampled)(model, fit.params, Observations(rows))
        exact = jax.jit(type(model).loglik_terms)(model, fit.params, Observations(rows)).sum()
        return float(found.loglik - exact), importance.diagnose(np.asarray(found.log_weights))

    whole, (error, tail, _) = gap(y)
    years = np.array(
        [(g, d.error) for g, d in (gap(y[i : i + 53]) for i in range(0, len(y) - 53, 52))]
    )
    scores = years[:, 0] / years[:, 1]
    yearly, stated = np.sqrt((years**2).mean(0))
    print(
        f"| {label} | {whole:.4f} | {error:.4f} | {tail:.2f} | {yearly:.4f} | {stated:.4f} "
        f"| {np.abs(scores).max():.1f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--figure")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    panel = atsm.read_yields(
        arguments.file, maturities=MATURITIES, start="1990", end="2003", frequency="weekly"
    )
    series, fits = {"GARCH(1,1)": garch(panel)}, {}
    print("| model | loglik | parameters | smoothed | filtered | model-free r, μ | seconds, CPU |")
    print("|---" * 7 + "|")
    for label, options in MODELS.items():
        wall, cpu = time.perf_counter(), time.process_time()
        fit = fits[label] = atsm.fit(label.split(",")[0], panel, **options)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        assert fit.converged
        states = fit.factors(smoothed=True)
        series[label] = 100 * np.sqrt(states["V"])
        correlations = [
            series["GARCH(1,1)"].corr(v) for v in (series[label], np.sqrt(fit.factors()["V"]))
        ]
        free = starts.model_free_states(fit.model.sample(Observations(panel.yields)))
        agree = [
            f"{np.corrcoef(row, states[k])[0, 1]:.3f}"
            for k, row in zip(("r", "mu"), free, strict=False)
            if k in states
        ]
        print(
            f"| {label} | {fit.loglik:.2f} | {fit.n_params} | {correlations[0]:.2f} "
            f"| {correlations[1]:.2f} | {', '.join(agree)} | {wall:.0f}, {cpu:.0f} |",
            flush=True,
        )
    print("\n| model | gap | its error | tail index | yearly gap | its error | largest ratio |")
    print("|---" * 7 + "|")
    for label, fit in fits.items():
        if "eis" in fit.model.methods:
            sampler_against_quadrature(label, fit)
    if arguments.figure:
        table = pd.DataFrame(series)[list(COLOURS)]
        axes = table.plot(color=COLOURS, linewidth=1, figsize=(8, 3.2), xlabel="", ylim=(0, None))
        axes.set_ylabel("Volatility of the short rate, % a year")
        axes.figure.savefig(arguments.figure, dpi=90, bbox_inches="tight")


if __name__ == "__main__":
    main()
