"""The `pymle-diffusion` side of diffusion.py, which runs this in an environment of its own.

For each line of JSON it fits one series with the package's default optimiser, and prints the
log-likelihood, the wall time and the CPU time.
"""

import contextlib
import io
import json
import sys
import time

import numpy as np
from pymle.core.TransitionDensity import EulerDensity, ExactDensity
from pymle.fit.AnalyticalMLE import AnalyticalMLE
from pymle.models.CIR import CIR
from pymle.models.OrnsteinUhlenbeck import OrnsteinUhlenbeck

MODELS = {"cir": CIR, "vasicek": OrnsteinUhlenbeck}
DENSITIES = {"exact": ExactDensity, "euler": EulerDensity}
BOUNDS = [(0.001, 10), (0.001, 1), (0.001, 1)]  # the speed, the mean and the volatility

for line in sys.stdin:
    problem = json.loads(line)
    rates, density = (
        np.array(problem["rates"]),
        DENSITIES[problem["method"]](MODELS[problem["model"]]()),
    )
    wall, cpu = time.perf_counter(), time.process_time()
    with contextlib.redirect_stdout(io.StringIO()):
        estimator = AnalyticalMLE(rates, BOUNDS, problem["step"], density)
        found = estimator.estimate_params(np.array([0.5, rates.mean(), 0.1]))
    print(
        json.dumps([found.log_like, time.perf_counter() - wall, time.process_time() - cpu]),
        flush=True,
    )
