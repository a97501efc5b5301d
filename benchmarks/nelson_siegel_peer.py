"""The `nss-engine` side of nelson_siegel.py, which runs this in an environment of its own.

It reads one problem as JSON, in percent and years. It prints the wall time, CPU time and
log-likelihood of its own fit, and its log-likelihood at the other side's estimates.
"""

import json
import sys
import time

import numpy as np
import pandas as pd
from nss_engine.statespace import DNSParameters, fit_dns, kalman_filter

FLOOR = 0.01  # its least error, which the other side's estimates are raised to

problem = json.load(sys.stdin)
y, years = np.array(problem["yields"]), np.array(problem["years"])
frame = pd.DataFrame(y, pd.date_range("1950-01-31", periods=len(y), freq="ME"), years)
wall, cpu = time.perf_counter(), time.process_time()
fit = fit_dns(frame, **problem["options"])
wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
decay, mean, phi, cov, errors = map(np.array, problem["estimates"])
other = DNSParameters(
    float(decay), mean, phi, cov, np.maximum(errors, FLOOR), problem["options"]["arbitrage_free"]
)
print(json.dumps([wall, cpu, fit.loglik, kalman_filter(y, years, other).loglik]))
