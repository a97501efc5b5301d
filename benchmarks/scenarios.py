"""Streaming scenarios to Parquet, each size in a new process."""

import json
import logging
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.timing import shown

MATURITIES = "3m,6m,1y,2y,3y,5y,7y,10y,20y,30y"


def stream(saved: str, paths: str) -> None:
    import atsmjax as atsm

    fit, file = atsm.load(saved), Path(saved).with_name("paths.parquet")
    fit.scenarios("60y", 1000, "Q", maturities=MATURITIES).write(file)
    began = time.perf_counter()
    scenarios = fit.scenarios("60y", int(paths), "Q", maturities=MATURITIES)
    scenarios.write(file)
    written = time.perf_counter()
    passed = bool(scenarios.martingale_test()["passed"].all())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    print(
        json.dumps(
            [written - began, file.stat().st_size, peak, time.perf_counter() - written, passed]
        )
    )


def main() -> None:
    import atsmjax as atsm

    print("| paths | written in | file | peak memory | tested in |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        saved = str(Path(folder) / "fit.atsm")
        atsm.fit(
            "A1(3)", atsm.example("mcculloch-kwon", maturities="1,3,6,12,36,60,120", start="1952")
        ).save(saved)
        for paths in (10_000, 30_000, 100_000):
            command = [sys.executable, "-m", "benchmarks.scenarios", saved, str(paths)]
            writing, size, peak, testing, passed = json.loads(subprocess.check_output(command))
            cells = f"{paths:,}", shown(writing), f"{size / 1e9:.1f} GB", f"{peak / 1e9:.2f} GB"
            print(f"| {' | '.join(cells)} | {shown(testing)}, {'passed' if passed else 'failed'} |")


if __name__ == "__main__":
    logging.getLogger("atsmjax").setLevel(logging.ERROR)
    stream(*sys.argv[1:]) if sys.argv[1:] else main()
