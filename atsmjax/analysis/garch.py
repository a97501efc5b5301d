"""GARCH(1,1), the usual yardstick for forecasts of volatility (Bollerslev, 1986). On the host."""

import numpy as np
from scipy import optimize, signal

_STARTS = (0.05, 0.95, 0.1), (0.3, 0.7, 0.3)
_BOUNDS = (1e-6, 10.0), (0.0, 0.999), (0.0, 1.0)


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
