"""How often 90% bands hold the true 10-year premium: `python -m benchmarks.coverage [SAMPLES]`.

Each economy is a fit to real yields, taken as the truth. A stationary one starts each sample from
a draw of its long-run law, and a trending one from the real first date, far above its mean.
"""

import logging
import multiprocessing
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import atsmjax as atsm
from benchmarks.spanned import EXACT, MATURITIES

JOBS = (
    *(("jsz", "stationary"), ("jsz", "trending"), ("A1(3)", "stationary")),
    *(("acm", "stationary"), ("acm", "trending")),
)
_BURN_IN, _DRAWS = 1200, 100  # months; bootstrap refits


def economy(name: str, design: str) -> atsm.Fit:
    panel = atsm.example("mcculloch-kwon", maturities=MATURITIES, start="1952-01")
    if design == "trending":
        panel = atsm.example("us-treasury", maturities=[3, 6, 12, 36, 60, 120])
    return atsm.fit(name, panel, exact=EXACT) if name == "A1(3)" else atsm.fit("jsz", panel)


def samples(world: atsm.Fit, design: str, count: int) -> Iterator[atsm.Fit]:
    """Each at the true parameters."""
    model, params, first = world.model, world.params, world.factors().iloc[0]
    for i in range(count):
        if design == "stationary":
            earlier = atsm.simulate(model, params, _BURN_IN, seed=1, replication=i)
            first = atsm.evaluate(model, params, earlier).factors().iloc[-1]
        panel = atsm.simulate(model, params, world.n_obs, first=first, replication=i)
        yield atsm.evaluate(model, params, panel)


def estimated(name: str, true: atsm.Fit, seed: int) -> tuple[atsm.Fit, np.ndarray]:
    """The fit, and the true premium by its own definition."""
    model, p = true.model, true.params
    if name != "acm":
        fit = atsm.fit(model, true.panel, init=None if name == "jsz" else p)
        return fit, true.term_premium("10y").to_numpy()[:, 0]
    curve = true.fitted(range(1, 121))  # it is meant for a smooth curve at every month
    noisy = curve + 0.01 * np.random.default_rng(seed).standard_normal(curve.shape)
    neutral = p.replace(mu_g_q=p.mu_g, phi_g_q=p.phi_g)
    expected = 100 * np.asarray(model.yields(neutral, true.factors().to_numpy(), (120.0,)))
    return atsm.fit(name, noisy, n_factors=3), curve[120].to_numpy() - expected[:, 0]


def measure(name: str, design: str, count: int) -> dict[str, Any]:
    logging.getLogger("atsmjax").setLevel(logging.ERROR)
    found = defaultdict(list)
    for i, true in enumerate(samples(economy(name, design), design, count)):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", atsm.ReliabilityWarning)
            fit, truth = estimated(name, true, i)
            draws = {"bootstrap": fit.bootstrap(_DRAWS, seed=i)}
            if name == "jsz":
                draws["posterior"] = atsm.sample(fit, chains=1, warmup=150, draws=300, seed=i)
                lower, upper = draws["bootstrap"].estimates().loc["phi_g[0,0]", ["lower", "upper"]]
                found["interval"].append(lower <= true.params.phi_g[0, 0] <= upper)
                fits = fit, fit.bias_corrected(i), fit.bias_corrected(i, method="brw")
                errors = [one.term_premium("10y").to_numpy()[:, 0] - truth for one in fits]
                found["rmse"].append(np.sqrt(np.mean(np.square(errors), 1)))
                draws["bootstrap, bias-corrected"] = fits[1].bootstrap(_DRAWS, seed=i)
            for method, one in draws.items():
                said.clear()
                lower, _, upper = (end.to_numpy()[:, 0] for end in one.term_premium("10y"))
                inside = (lower <= truth) & (truth <= upper)
                warned = len(said) > 0 or not one.fit.reliable
                found[method].append(
                    [inside.mean(), *inside[[0, -1]], (upper - lower).mean(), warned]
                )
    return {key: np.array(values, float) for key, values in found.items()}


def with_error(values: np.ndarray, pattern: str) -> str:
    return f"{values.mean():{pattern}} ± {values.std() / np.sqrt(len(values)):{pattern}}"


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        results = list(pool.map(measure, *zip(*JOBS, strict=True), [count] * len(JOBS)))
    bands = ["| model | economy | band | all dates | first | last | median width | warned |"]
    errors = ["| economy | `phi_g[0,0]` covered | RMSE, uncorrected | change, default | `brw` |"]
    for (name, design), found in zip(JOBS, results, strict=True):
        if name == "jsz":
            plain, *others = found.pop("rmse").T
            changes = " | ".join(with_error(other - plain, ".3f") for other in others)
            covered = with_error(found.pop("interval"), ".1%")
            errors.append(f"| {design} | {covered} | {plain.mean():.3f} | {changes} |")
        for method, rows in found.items():
            every, first, last, width, warned = rows.T
            bands.append(
                f"| {name} | {design} | {method} | {with_error(every, '.1%')} | {first.mean():.0%} "
                f"| {last.mean():.0%} | {np.median(width):.1f} | {warned.sum():.0f} of {count} |"
            )
    for heading, *rows in (bands, errors):
        print(heading, "|---" * (heading.count("|") - 1) + "|", *rows, "", sep="\n")


if __name__ == "__main__":
    main()
