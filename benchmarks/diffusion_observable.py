"""The importance sampler of the observable-state diffusions, on weekly yields of 1990–2003.

    python -m benchmarks.diffusion_observable FILE

FILE holds the daily curve of Gürkaynak, Sack and Wright, such as the Federal Reserve's
feds200628.csv. The sampler is set beside the quadrature, at the estimates, on the whole sample and
on each year by itself.
"""

import argparse
import logging

import jax
import numpy as np

import atsmjax as atsm
from atsmjax.filters import importance
from atsmjax.models.contract import Observations

MATURITIES = [6, 12, 24, 36, 48, 60, 84, 120]
MODELS = {"CGJ1(3), 2 exact": {"n_exact": 2}, "CGJ1(3)USV": {}, "CGJ1(4)USV": {}}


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
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    panel = atsm.read_yields(
        arguments.file, maturities=MATURITIES, start="1990", end="2003", frequency="weekly"
    )
    print("| model | gap | its error | tail index | yearly gap | its error | largest ratio |")
    print("|---" * 7 + "|")
    for label, options in MODELS.items():
        sampler_against_quadrature(label, atsm.fit(label.split(",")[0], panel, **options))


if __name__ == "__main__":
    main()
