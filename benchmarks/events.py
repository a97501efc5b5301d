"""The events' bands where the true split is known: `python -m benchmarks.events [SAMPLES]`.

The economies are those of `benchmarks.suite`, simulated day by day for 30 years. The state's mean
follows the exact root of the monthly dynamics, and a pricing error has a half-life of a week. The
models are fitted to month ends. There are 80 events, each with a window of three days.
"""

import logging
import sys
import warnings
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.linalg import expm, logm
from scipy.signal import lfilter

import atsmjax as atsm
from atsmjax.analysis import curves, forecasts
from atsmjax.data.records import as_days
from atsmjax.models.defaults.expectations import expectations_of
from atsmjax.results.suite.premium import pool_of
from benchmarks.coverage import with_error
from benchmarks.suite import ECONOMIES, first_state, surveys_of, without_surveys, world_of

_DAYS = pd.bdate_range("1990-01-01", "2019-12-31")
_EVENTS, _MEMORY = 80, 0.5 ** (1 / 5)


class Economy(NamedTuple):
    monthly: atsm.YieldPanel
    daily: atsm.YieldPanel  # only the days of the windows, which is all that they need
    surveys: pd.DataFrame
    events: pd.DatetimeIndex
    truth: pd.DataFrame  # the 10-year expectations and premium, in basis points


def _daily_states(world: atsm.Fit, first: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    mu, phi, cov, slopes = map(np.asarray, expectations_of(world.model, world.params).moments())
    generator = logm(np.vstack([np.eye(1, 1 + len(mu)), np.column_stack([mu, phi])])).real
    lengths = _DAYS.to_series().groupby(_DAYS.to_period("M")).transform("size")
    steps = {count: expm(generator / count)[1:] for count in set(lengths)}
    volatile, x, states = np.abs(slopes).sum((1, 2)) > 0, first, []
    for count in lengths:
        sizes, axes = np.linalg.eigh((cov + np.tensordot(x, slopes, 1)) / count)
        x = steps[count] @ np.append(1, x) + axes @ (
            np.sqrt(sizes.clip(0)) * rng.normal(size=len(x))
        )
        states.append(x := np.where(volatile, np.abs(x), x))
    return np.array(states)


def simulated(economy: str, world: atsm.Fit, seed: int) -> Economy:
    model, params, months = world.model, world.params, world.maturities
    rng = np.random.default_rng(seed)
    x = _daily_states(world, first_state(economy, world, rng), rng)
    exact = np.asarray(jax.jit(curves.yields, static_argnums=3)(model, params, x, months))
    noisy = jax.jit(type(model).simulate_observations)(model, params, jax.random.key(seed), x)
    yields = exact + lfilter([np.sqrt(1 - _MEMORY**2)], [1, -_MEMORY], noisy.yields - exact, 0)
    ends = np.flatnonzero(np.diff(_DAYS.month, append=0))
    own = np.sort(rng.choice(np.arange(30, len(_DAYS) - 5, 5), _EVENTS, replace=False))
    rows = np.unique(own[:, None] + np.arange(-2, 2))
    later = jax.jit(forecasts.expected, static_argnums=(3, 4))(model, params, x[ends], (3.0,), 120)
    average = jax.jit(curves.average_short_rate, static_argnums=3)(model, params, x[rows], months)
    parts = {"expectations": average[:, -1], "premium": exact[rows, -1] - average[:, -1]}
    return Economy(
        atsm.YieldPanel(yields[ends], as_days(_DAYS[ends]), months, "monthly"),
        atsm.YieldPanel(yields[rows], as_days(_DAYS[rows]), months, "daily"),
        surveys_of(np.column_stack([exact[ends, 0], later[..., 0]]), _DAYS[ends], rng),
        _DAYS[own],
        1e4 * pd.DataFrame(parts, _DAYS[rows]),
    )


def covered(result: atsm.Fit | atsm.Premium, economy: Economy) -> list[float]:
    """The share of the bands that hold the truth: each event's, and those of the running sums."""
    study, truth = result.events(economy.events, 3), economy.truth
    moves = truth.loc[study.windows["end"]] - truth.loc[study.windows["start"]].to_numpy()
    shares = []
    for table, true in ((study.changes, moves), (study.cumulative, moves.cumsum())):
        own = table.xs(120, level="maturity")
        lower, upper = (own[[f"{part}_{end}" for part in true]] for end in ("lower", "upper"))
        shares.append(
            float(
                ((lower <= true.to_numpy()).to_numpy() & (true.to_numpy() <= upper)).mean(axis=None)
            )
        )
    return shares


def scores(economy: Economy) -> list[float]:
    suite = atsm.premium(economy.monthly, economy.surveys)
    suite = suite.update(economy.daily, surveys=economy.surveys)
    alone = atsm.fit("jsz", economy.monthly).update(economy.daily)
    return [
        x for one in (alone, without_surveys(pool_of(suite)), suite) for x in covered(one, economy)
    ]


def _line(name: str, rows: list[list[float]]) -> str:
    cells = (with_error(column, ".0%") for column in np.transpose(rows))
    return f"| {name} | {len(rows)} | {' | '.join(cells)} |"


def main() -> None:
    count, every = int(sys.argv[1]) if sys.argv[1:] else 10, []
    logging.getLogger("atsmjax").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    print("| economy | samples | `jsz`: each | sums | suite: each | sums ", end="")
    print("| with surveys: each | sums |\n" + "|---" * 8 + "|")
    for name in ECONOMIES:
        world = world_of(name)
        every += (rows := [scores(simulated(name, world, seed)) for seed in range(count)])
        print(_line(name, rows), flush=True)
    print(_line("all", every))


if __name__ == "__main__":
    main()
