"""Time `dns` and `afns` beside the PyPI package `nss-engine`, and check static curves.

    python -m benchmarks.nelson_siegel [--environment DIR]
    python -m benchmarks.nelson_siegel --curves FILE...

Both sides estimate the decay and one error variance a maturity, from a stationary first state.
`nss-engine` is installed in an environment of its own on first use.
"""

import argparse
import json
import logging
import os
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import atsmjax as atsm
from benchmarks.particle_filter import peer_python
from benchmarks.spanned import MATURITIES
from benchmarks.timing import HEADING, row, shown

PEER = "nss-engine==2.5.1"


def timed(run: Callable[[], Any]) -> tuple[float, float, Any]:
    """The wall time, the CPU time and the result."""
    wall, cpu, result = time.perf_counter(), time.process_time(), run()
    return time.perf_counter() - wall, time.process_time() - cpu, result


def compare(python: Path, panel: atsm.YieldPanel, name: str, factors: str) -> None:
    dynamics = "full" if factors == "correlated" else factors
    fit = partial(atsm.fit, name, panel, dynamics=dynamics, initial="stationary")
    found = fit()
    wall, cpu = np.median([timed(partial(fit, seed=seed))[:2] for seed in range(5)], axis=0)
    p = found.params
    mean = np.linalg.solve(np.eye(3) - p.phi, p.mu)
    estimates = 12 * p.decay, 100 * mean, p.phi, 1e4 * p.sigma @ p.sigma.T, 100 * p.sigma_eta
    problem = {
        "yields": (100 * panel.yields).tolist(),
        "years": [months / 12 for months in panel.maturities],
        "options": {"arbitrage_free": name == "afns", "independent": factors == "independent"},
        "estimates": [np.asarray(value).tolist() for value in estimates],
    }
    peer = subprocess.run(
        [python, Path(__file__).with_name("nelson_siegel_peer.py")],
        input=json.dumps(problem),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    their_wall, their_cpu, theirs, crossed = json.loads(peer.stdout)
    ours = found.loglik - panel.yields.size * np.log(100)
    row(
        f"`{name}`, {factors} factors, warm",
        wall,
        f"nss-engine: {shown(their_wall)}, {their_wall / wall:.0f} times ours, or "
        f"{their_cpu / cpu:.0f} in CPU time. Log-likelihood in percent {ours:.2f} against "
        f"{theirs:.2f}; ours on its terms {crossed:.2f}",
    )


def curves(file: str) -> None:
    panel = atsm.read_yields(file)
    for form in ("nelson-siegel", "svensson"):
        cold = timed(partial(atsm.fit_curves, panel, form))[0]
        wall, cpu, found = timed(partial(atsm.fit_curves, panel, form))
        sizes = np.sqrt((found.pricing_errors() ** 2).mean(axis=1))
        print(
            f"{Path(file).name:<22}{form:<14}{np.isfinite(found.params).all(axis=1).sum()} of "
            f"{len(sizes)} dates  RMSE median {sizes.median():.2f}, worst {sizes.max():.1f} bp  "
            f"largest coefficient {found.params.abs().max(axis=None):.0f}%  "
            f"wall {wall:.2f} s  CPU {cpu:.2f} s  cold {cold:.1f} s",
            flush=True,
        )


def main() -> None:
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"))
    parser = argparse.ArgumentParser(description="Time `dns` and `afns` beside `nss-engine`.")
    parser.add_argument("--environment", type=Path, default=cache / "atsmjax" / "nss-engine-env")
    parser.add_argument("--curves", nargs="+", metavar="FILE", help="Fit static curves instead.")
    arguments = parser.parse_args()
    logging.getLogger("atsmjax").setLevel(logging.ERROR)
    if arguments.curves:
        for file in arguments.curves:
            curves(file)
        return
    python = peer_python(arguments.environment, PEER)
    panel = atsm.example("mcculloch-kwon", maturities=MATURITIES, start="1952-01")
    print(HEADING)
    for name, factors in [("dns", "correlated"), ("afns", "correlated"), ("afns", "independent")]:
        compare(python, panel, name, factors)


if __name__ == "__main__":
    main()
