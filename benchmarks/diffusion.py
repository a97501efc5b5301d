"""Time the diffusions, and warm one-factor fits beside the PyPI package `pymle-diffusion`.

    python -m benchmarks.diffusion [--repeats 15] [--environment DIR]

The one-factor data are the McCulloch–Kwon one-month yield, taken as the short rate. Both sides fit
a speed, a mean and a volatility on the same density. They take turns, and the first run of each is
left out of the medians. The peer is installed in an environment of its own on first use. The cold
fits include compilation, with no cache.
"""

import argparse
import json
import logging
import os
import subprocess
import time
from pathlib import Path

import jax
import numpy as np

import atsmjax as atsm
from benchmarks.particle_filter import peer_python
from benchmarks.timing import HEADING, row, shown

PEER = "pymle-diffusion==0.0.9"


def timed(
    name: str, panel: atsm.YieldPanel, method: str | None = None
) -> tuple[float, float, float]:
    """The log-likelihood, the wall time and the CPU time of a fit that converges."""
    wall, cpu = time.perf_counter(), time.process_time()
    fit = atsm.fit(name, panel, method=method)
    assert fit.converged
    return fit.loglik, time.perf_counter() - wall, time.process_time() - cpu


def beside_the_peer(python: Path, repeats: int) -> None:
    source = atsm.example("mcculloch-kwon", maturities=[1])
    panel = atsm.YieldPanel(source.yields, source.days, (0.0,), source.frequency)
    command = [python, "-W", "ignore", Path(__file__).with_name("diffusion_peer.py")]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:
        for model, method in [("cir", "exact"), ("cir", "euler"), ("vasicek", "exact")]:
            problem = {
                "model": model,
                "method": method,
                "step": 1 / 12,
                "rates": panel.yields[:, 0].tolist(),
            }
            runs = []
            for _ in range(repeats + 1):
                ours = timed(model, panel, method=method)
                print(json.dumps(problem), file=peer.stdin, flush=True)
                runs.append([ours, json.loads(peer.stdout.readline())])
            (loglik, wall, cpu), (other, their_wall, their_cpu) = np.median(runs[1:], axis=0)
            note = (
                f"pymle-diffusion {shown(their_wall)}: {their_wall / wall:.1f} times, or "
                f"{their_cpu / cpu:.1f} in CPU time; loglik {loglik:.3f} against {other:.3f}"
            )
            row(f"{model}, {method}, warm", wall, note)


def main() -> None:
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=15)
    parser.add_argument("--environment", type=Path, default=cache / "atsmjax" / "pymle-env")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    jax.config.update("jax_enable_compilation_cache", False)
    print(HEADING)
    beside_the_peer(peer_python(arguments.environment, PEER), arguments.repeats)
    panel = atsm.example("mcculloch-kwon", maturities=[1, 3, 6, 12, 36, 60, 120], start="1952-01")
    for name in ("DS1(3)", "DS2(3)", "DS3(3)"):
        loglik, wall, cpu = timed(name, panel)
        row(f"{name} on 470 months, cold", wall, f"{shown(cpu)} of CPU; loglik {loglik:.3f}")


if __name__ == "__main__":
    main()
