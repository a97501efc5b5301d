"""How warm times grow at ten times the size: `python -m benchmarks.growth`."""

import logging
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import atsmjax as atsm
from atsmjax.filters import particle
from atsmjax.models.contract import Observations
from atsmjax.numerics.compiling import compiled
from benchmarks.spanned import EXACT, MATURITIES
from benchmarks.timing import median_time


def tenfold(what: str, size: int, prepare: Callable[[int], Callable[[int], Any]]) -> None:
    small, large = (median_time(prepare(n), 3)[0] for n in (size, 10 * size))
    print(f"| {what} | {size:,} | {10 * size:,} | {large / small:.1f} times as long |", flush=True)


def main() -> None:
    logging.getLogger("atsmjax").setLevel(logging.ERROR)
    panel = atsm.example("mcculloch-kwon", maturities=MATURITIES, start="1952")
    spanned, jsz = atsm.fit("A1(3)", panel, exact=EXACT), atsm.fit("jsz", panel)
    unspanned = atsm.fit("U1(4)", panel, exact=EXACT, pattern="psi>phi>phi2")

    def dates(count: int) -> Callable[[int], Any]:
        drawn = atsm.simulate(spanned.model, spanned.params, count, first=spanned.factors().iloc[0])
        return lambda seed: atsm.fit(spanned.model, drawn, seed=seed)

    def maturities(count: int) -> Callable[[int], Any]:
        curve = jsz.fitted(np.arange(1, count + 1) * 120 // count)
        noisy = atsm.read_yields(curve + 0.05 * np.random.default_rng(0).normal(size=curve.shape))
        return lambda seed: atsm.fit("jsz", noisy, maturities=noisy.maturities, seed=seed)

    def particles(count: int) -> Callable[[int], Any]:
        space = unspanned.model.state_space(
            unspanned.params, Observations(panel.yields), concentrate=False
        )[0]
        run = compiled(
            lambda key, s: particle.run_filter(key, s, len(panel.dates) - 1, count)[0], hot=True
        )
        return lambda seed: run(jax.random.key(seed), space).block_until_ready()

    def replications(count: int) -> Callable[[int], Any]:
        return lambda seed: atsm.monte_carlo(jsz.model, jsz.params, 500, count, seed=seed)

    print("| job | from | to | takes |\n|---|---|---|---|")
    tenfold("An A1(3) search, in dates", 470, dates)
    tenfold("A jsz search, in maturities", 6, maturities)
    tenfold("The particle filter of U1(4), in particles", 1000, particles)
    tenfold("A jsz study, in replications", 50, replications)


if __name__ == "__main__":
    main()
