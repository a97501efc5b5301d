"""Tests of a mean, two models or two forecasts. Each returns a statistic and its p-value."""

import numpy as np
from scipy import special

_FEWEST = 10  # values in a test of their mean


def _long_run_variance(x: np.ndarray, weights: np.ndarray) -> float:
    """The variance plus twice the autocovariances at lags 1, 2, …, each times its weight."""
    x = x - x.mean()
    lagged = np.array([x[lag:] @ x[:-lag] for lag in range(1, len(weights) + 1)])
    return float(x @ x + 2 * weights @ lagged) / len(x)


def _bartlett(lags: int) -> np.ndarray:
    return 1 - np.arange(1, lags + 1) / (lags + 1)


def _short_lags(n: int) -> np.ndarray:
    return _bartlett(int(4 * (n / 100) ** (2 / 9)))


def zero_mean(x: np.ndarray) -> tuple[float, float]:
    """Two-sided, for a series that may be very persistent. Missing values are skipped.

    An AR(1) is removed before the Newey–West variance is taken (Andrews and Monahan, 1992), and
    Student's t has as many degrees of freedom as the series has independent values.
    """
    x = x[np.isfinite(x)]
    if (n := len(x)) < _FEWEST or not np.ptp(x):
        return np.nan, np.nan
    diffs = x - x.mean()
    root = diffs[1:] @ diffs[:-1] / (diffs @ diffs)
    root = np.clip(root + (1 + 3 * root) / n, -0.9, 1 - 1 / n)  # with Kendall's bias removed
    variance = _long_run_variance(diffs[1:] - root * diffs[:-1], _short_lags(n)) / (1 - root) ** 2
    statistic, df = x.mean() / np.sqrt(variance / n), np.clip(n * (1 - root) / (1 + root), 2, n - 1)
    return float(statistic), float(2 * special.stdtr(df, -abs(statistic)))


def likelihood_ratio(gain: float, restrictions: int) -> tuple[float, float]:
    return 2 * gain, float(special.chdtrc(restrictions, max(2 * gain, 0.0)))


def vuong(diffs: np.ndarray, extra_params: int) -> tuple[float, float]:
    """Two-sided, from the first model's log-likelihood less the second's on each date.

    It has the Schwarz penalty for the first model's extra parameters, and a Newey–West variance
    with ⌊4 (n / 100)^(2/9)⌋ lags. Positive values favour the first model.
    """
    n = len(diffs)
    variance = _long_run_variance(diffs, _short_lags(n))
    if variance < 1e-8:  # the two are one density, up to the optimiser's tolerance
        return np.nan, np.nan
    statistic = (diffs.sum() - extra_params * np.log(n) / 2) / np.sqrt(n * variance)
    return float(statistic), float(2 * special.ndtr(-abs(statistic)))


def diebold_mariano(diffs: np.ndarray, horizon: int) -> tuple[float, float]:
    """Two-sided, from the first forecast's loss less the second's at consecutive origins.

    It has the small-sample correction of Harvey, Leybourne and Newbold, and Student's t. The
    variance takes `horizon` − 1 lags, with Bartlett weights if equal ones make it negative.
    Negative values favour the first forecast.
    """
    n = len(diffs)
    if n <= 2 * horizon:
        return np.nan, np.nan
    variance = _long_run_variance(diffs, np.ones(horizon - 1))
    if variance <= 0:
        variance = _long_run_variance(diffs, _bartlett(horizon - 1))
    if variance <= 0:
        return np.nan, np.nan
    correction = (n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n
    statistic = diffs.mean() * np.sqrt(correction * n / variance)
    return float(statistic), float(2 * special.stdtr(n - 1, -abs(statistic)))
