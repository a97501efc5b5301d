"""The usual yardsticks of volatility: GARCH(1,1) (Bollerslev, 1986) and EGARCH (Nelson, 1991)."""

import math

import numpy as np
from scipy import optimize, signal

_STARTS = (0.05, 0.95, 0.1), (0.3, 0.7, 0.3)
_BOUNDS = (1e-6, 10.0), (0.0, 0.999), (0.0, 1.0)
_EXPONENTIAL_STARTS = (0.0, 0.1, 0.0, 0.97), (0.0, 0.3, 0.0, 0.8)
_EXPONENTIAL_BOUNDS = (-5.0, 5.0), (0.0, 2.0), (-1.0, 1.0), (0.0, 0.999)
_FURTHEST = 30.0  # a log-variance, from that of the sample


def _variances(values: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """`values` are ω, α + β, and α's share of that. The first variance is 1."""
    constant, persistence, share = values
    news = np.r_[1.0, constant + persistence * share * squares[:-1]]
    return signal.lfilter([1.0], [1.0, -persistence * (1 - share)], news)


def forecasts(sample: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """The variance of each of `changes` given those before, by quasi-likelihood on `sample`.

    A missing change counts as one of average size.
    """
    mean, size = np.nanmean(sample), np.nanvar(sample)
    squares, later = (np.nan_to_num((x - mean) ** 2 / size, nan=1.0) for x in (sample, changes))

    def loss(values: np.ndarray) -> float:
        variances = _variances(values, squares)
        return float((np.log(variances) + squares / variances)[np.isfinite(sample)].mean())

    solutions = [optimize.minimize(loss, start, bounds=_BOUNDS) for start in _STARTS]
    return size * _variances(min(solutions, key=lambda result: result.fun).x, later)


def _log_variances(values: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """`values` are their mean, the effects of a shock's size and of its sign, and their memory."""
    mean, size, sign, memory = values.tolist()
    path, usual = [0.0], math.sqrt(2 / math.pi)
    for shock in shocks[:-1].tolist():
        z = shock * math.exp(-path[-1] / 2)
        news = 0.0 if math.isnan(z) else size * (abs(z) - usual) + sign * z
        path.append(min(max(mean + memory * (path[-1] - mean) + news, -_FURTHEST), _FURTHEST))
    return np.array(path)


def exponential_forecasts(sample: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """As `forecasts`, by EGARCH(1,1), in which a rise and a fall may have different effects."""
    mean, size = np.nanmean(sample), np.nanstd(sample)
    shocks, later = ((x - mean) / size for x in (sample, changes))

    def loss(values: np.ndarray) -> float:
        logs = _log_variances(values, shocks)
        return float(np.nanmean(logs + shocks**2 * np.exp(-logs)))

    solutions = [
        optimize.minimize(loss, start, method="SLSQP", bounds=_EXPONENTIAL_BOUNDS, tol=1e-10)
        for start in _EXPONENTIAL_STARTS
    ]
    return size**2 * np.exp(_log_variances(min(solutions, key=lambda end: end.fun).x, later))
