"""Time shadow-rate fits or, given the data, reproduce Wu and Xia (2016) and check their formula.

    python -m benchmarks.shadow [--gsw FILE [--published FILE]]

`--gsw` names the Federal Reserve's Svensson parameters, and `--published` their shadow rate as a
CSV of dates and percent. The approximations are then measured against simulated bond prices.
"""

import argparse
import logging
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

import atsmjax as atsm
from benchmarks.nelson_siegel import timed
from benchmarks.timing import HEADING, row

STARTS = (3, 6, 12, 24, 60, 84, 120)
MONTHS = (3.0, 12.0, 24.0, 60.0, 120.0)
BATCHES, DRAWS = 20, 10_000  # of antithetic pairs


def measure(panel: atsm.YieldPanel, **options: Any) -> tuple[atsm.Fit, float, float]:
    """The fit, and over five seeds the median warm time and the range of the log-likelihoods."""
    fit = partial(atsm.fit, "shadow", panel, **options)
    found = fit()
    runs = [timed(partial(fit, seed=seed)) for seed in range(5)]
    return found, np.median([run[0] for run in runs]), np.ptp([run[2].loglik for run in runs])


def pricing_errors(fit: atsm.Fit) -> None:
    """Each approximation less the simulated yield, where the shadow rate is lowest and highest."""
    model, params, months = fit.model, fit.params, np.array(MONTHS)

    @jax.jit
    def prices(key: jax.Array, x: np.ndarray) -> jax.Array:
        def path(key: jax.Array, params: Any) -> jax.Array:
            later = model.simulate_states(params, key, x, int(months[-1]) - 1, "Q")
            shadow, bound = model.indicators(params, jax.numpy.vstack([x, later])).values()
            return jax.numpy.exp(-jax.numpy.maximum(shadow, bound).cumsum() / 12)

        keys, mirrored = jax.random.split(key, DRAWS), params.replace(sigma0_g=-params.sigma0_g)
        both = sum(jax.vmap(partial(path, params=p))(keys).mean(0) for p in (params, mirrored))
        return both[months.astype(int) - 1] / 2

    shadow = fit.indicators()["shadow rate"]
    for date in (shadow.idxmin(), shadow.idxmax()):
        x = fit.factors().loc[date].to_numpy()
        found = np.array([prices(jax.random.key(seed), x) for seed in range(BATCHES)])
        exact = -12 * np.log(found.mean(0)) / months
        rows = {
            name: model.replace(approximation=name).yields(params, x, MONTHS) - exact
            for name in ("wu-xia", "ichiue-ueno")
        }
        rows["simulation error"] = 12 * np.log(found).std(0, ddof=1) / months / np.sqrt(BATCHES)
        print(f"\nBasis points on {date:%Y-%m-%d}, with a shadow rate of {shadow[date]:.2f}%")
        print((1e4 * pd.DataFrame(rows, MONTHS).T).round(2).to_string())


def wu_xia(gsw: str, published: str | None) -> None:
    months = np.add.outer(STARTS, [0, 1]).ravel()
    panel = atsm.read_yields(gsw, maturities=months, start="1990", end="2013")
    options = {"forwards": STARTS, "roots": "repeated", "initial": "stationary"}
    fit, seconds, span = measure(panel, bound=0.25, **options)
    row("Wu and Xia's model, warm", seconds, f"the log-likelihoods of 5 seeds span {span:.2f}")
    unbounded = atsm.fit("shadow", panel, bound=-100, **options)
    units = len(STARTS) * fit.n_obs * np.log(100)
    print(f"\nIn percent {fit.loglik - units:.2f}; with no bound {unbounded.loglik - units:.2f}")
    print(fit.modes.to_string())
    if published:
        theirs = pd.read_csv(published, index_col=0).iloc[:, 0]["2009":"2014"].to_numpy()
        ours = fit.indicators()["shadow rate"]["2009":].to_numpy()
        print(
            f"2009 to 2013: correlation {np.corrcoef(ours, theirs)[0, 1]:.4f} with the published "
            f"rate, and RMSE {100 * np.sqrt(np.mean((ours - theirs) ** 2)):.0f} bp"
        )
    pricing_errors(fit)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time and check shadow-rate fits.")
    parser.add_argument("--gsw", metavar="FILE")
    parser.add_argument("--published", metavar="FILE")
    arguments = parser.parse_args()
    logging.getLogger("atsmjax").setLevel(logging.ERROR)
    print(HEADING)
    if arguments.gsw:
        wu_xia(arguments.gsw, arguments.published)
        return
    panel = atsm.example("us-treasury")
    (_, usual, first), (_, seconds, second) = measure(panel), measure(panel, filter="iterated")
    note = (
        f"{seconds / usual:.1f} times the default filter in the same run; with either, the "
        f"log-likelihoods of 5 seeds span {max(first, second):.2f}"
    )
    row("`shadow` on `us-treasury`, iterated filter, warm", seconds, note)


if __name__ == "__main__":
    main()
