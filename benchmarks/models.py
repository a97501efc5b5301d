"""Time every model's default fit: `python -m benchmarks.models [MODEL ...]`.

Each is run in a new process on an empty compilation cache, and again on the filled one. Those two
times include starting Python and reading the panel. The warm time is that of one more fit.
"""

import json
import logging
import os
import resource
import subprocess
import sys
import tempfile
import time

import atsmjax as atsm
from atsmjax.models.names import FAMILIES
from benchmarks.timing import row, shown

ON_TREASURY = (
    "mf1",
    "mf12",
    "shadow",
    "stars-zlb",
    "inflation",
)  # they need other series or low rates


def measure(name: str, warm: bool) -> None:
    logging.getLogger("atsmjax").setLevel(logging.ERROR)
    if name in ON_TREASURY:
        panel = atsm.example("us-treasury")
    else:
        panel = atsm.example("mcculloch-kwon", maturities="1,3,6,12,36,60,120", start="1952")
    macro = atsm.example("us-treasury-macro").iloc[:, [0, 2]] if name.startswith("mf") else None
    given = (
        {"real": "example:us-treasury-real", "cpi": "example:us-cpi"}
        if name == "inflation"
        else {"macro": macro}
    )
    fit, ended = atsm.fit(name, panel, **given), time.time()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    if warm:
        atsm.fit(name, panel, **given)
    found = {"ended": ended, "warm": time.time() - ended, "peak": peak, "loglik": fit.loglik}
    print(json.dumps(found | {"converged": fit.converged}))


def in_new_process(name: str, cache: str, warm: bool) -> dict[str, float]:
    began, code = time.time(), f"from benchmarks.models import measure; measure({name!r}, {warm})"
    settings = {
        "JAX_COMPILATION_CACHE_DIR": cache,
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | settings)
    found = json.loads(output)
    return found | {"seconds": found["ended"] - began}


def main() -> None:
    print("| model | cold | cached | warm | peak | `loglik` |\n|---|---|---|---|---|---|")
    for name in sys.argv[1:] or [name for family in FAMILIES for name in family.examples]:
        with tempfile.TemporaryDirectory() as cache:
            cold, cached = (in_new_process(name, cache, warm) for warm in (False, True))
        loglik = f"{cold['loglik']:.3f}" + ("" if cold["converged"] else ", not converged")
        cells = shown(cached["seconds"]), shown(cached["warm"]), f"{cold['peak']:.0f} MB", loglik
        row(name, cold["seconds"], " | ".join(cells))


if __name__ == "__main__":
    main()
