"""Agreement and speed on JAX's default device, against this machine's CPU.

Each side runs in its own process. With no accelerator, the second side is the CPU again, made to
take the accelerators' vectorised path. The exit status is 1 if the two disagree.
"""

import json
import logging
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable

from benchmarks.timing import shown


def jobs() -> dict[str, tuple[Callable[[], float], str, float]]:
    """For each: the work, what its number is, and how far the two sides may differ."""
    import atsmjax as atsm

    panel = atsm.example("mcculloch-kwon", maturities=[1, 3, 6, 12, 36, 60, 120], start="1952")
    fits = {name: atsm.fit(name, panel) for name in ("jsz", "A1(3)")}

    def study(name: str, size: int) -> float:
        found = atsm.monte_carlo(fits[name].model, fits[name].params, 500, size)
        return float(found.stderr["phi_g[0,0]"].median())

    def posterior() -> float:
        found = atsm.sample(fits["jsz"], chains=64, warmup=50, draws=50)
        return float(found.params["phi_g[0,0]"].mean())

    errors = "the median standard error of `phi_g[0,0]`"
    return {
        "A1(3) search": (lambda: atsm.fit("A1(3)", panel).loglik, "`loglik`", 1e-3),
        "1,024 jsz replications": (lambda: study("jsz", 1024), errors, 1e-5),
        "256 A1(3) replications": (lambda: study("A1(3)", 256), errors, 1e-4),
        "64 jsz chains": (posterior, "the mean of `phi_g[0,0]`", 2e-3),
    }


def side() -> None:
    import jax

    logging.getLogger("atsmjax").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    found = {}
    for name, (work, *rest) in jobs().items():
        work()
        began = time.perf_counter()
        found[name] = work(), time.perf_counter() - began, *rest
    print(json.dumps([jax.devices()[0].device_kind, found]))


def measured(**settings: str) -> list:
    command = [sys.executable, "-m", "benchmarks.device", "side"]
    return json.loads(subprocess.check_output(command, env=os.environ | settings))


def main() -> None:
    asked = [sys.executable, "-c", "import jax; print(jax.default_backend())"]
    alone = subprocess.check_output(asked, text=True).strip() == "cpu"
    _, ours = measured(JAX_PLATFORMS="cpu", ATSMJAX_VECTORISE="0")
    kind, theirs = measured(ATSMJAX_VECTORISE="1")
    other = "CPU, vectorised (no accelerator was found)" if alone else kind
    print(f"| warm | CPU | {other} | agreement |\n|---|---|---|---|")
    apart = []
    for name, (value, seconds, what, tolerance) in ours.items():
        gap = abs(theirs[name][0] - value)
        apart += [name] * (not gap < tolerance)
        times = f"{shown(seconds)} | {shown(theirs[name][1])}"
        print(f"| {name} | {times} | {what} differs by {gap:.1g} |")
    if apart:
        sys.exit(f"The two sides disagree on: {', '.join(apart)}.")


if __name__ == "__main__":
    side() if sys.argv[1:] == ["side"] else main()
