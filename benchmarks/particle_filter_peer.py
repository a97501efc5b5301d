"""The `particles` side of particle_filter.py, which runs this in an environment of its own.

It reads the problem as one line of JSON. Then, for each line holding a number of particles, it
runs one filter and prints the log-likelihood, the wall time and the CPU time.
"""

import json
import sys
import time

import numpy as np
import particles


class Bootstrap(particles.FeynmanKac):
    """The model at the package's lowest level, with NumPy's quickest exact draw."""

    def __init__(self, problem: dict) -> None:
        super().__init__(T=len(problem["along"]))
        self.shape, self.persistence = problem["shape"], problem["persistence"]
        self.signal, self.along, self.rest = problem["signal"], problem["along"], problem["rest"]

    def M0(self, N: int) -> np.ndarray:
        return np.random.gamma(self.shape, size=N) / (1 - self.persistence)

    def M(self, t: int, xp: np.ndarray) -> np.ndarray:
        return np.random.noncentral_chisquare(2 * self.shape, 2 * self.persistence * xp) / 2

    def logG(self, t: int, xp: np.ndarray, x: np.ndarray) -> np.ndarray:
        variance = 1 + self.signal * x
        return self.rest[t] - 0.5 * (np.log(variance) + self.along[t] / variance)


def main() -> None:
    model = Bootstrap(json.loads(sys.stdin.readline()))
    np.random.seed(0)
    for line in sys.stdin:
        wall, cpu = time.perf_counter(), time.process_time()
        run = particles.SMC(model, N=int(line), resampling="systematic", ESSrmin=0.5, collect="off")
        run.run()
        result = [run.logLt, time.perf_counter() - wall, time.process_time() - cpu]
        print(json.dumps(result), flush=True)


if __name__ == "__main__":
    main()
