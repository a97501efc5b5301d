"""Regressions of excess returns on forward rates, of Fama and Bliss and of Cochrane and Piazzesi.

Each takes `y` as (..., dates, maturities), so that one function measures both the data and a stack
of simulated samples, and gives (..., statistics, maturities). A date with a missing cell that a
regression needs is left out of it. Yields between the maturities are interpolated.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from atsmjax.analysis.predictability import Returns
from atsmjax.analysis.stylised import yield_at
from atsmjax.numerics.autocorrelation import long_run_factor

FAMA_BLISS = ("slope", "stderr", "r_squared")
COCHRANE_PIAZZESI = ("weight", "stderr", "loading", "r_squared")


class _Fitted(NamedTuple):
    slopes: np.ndarray
    stderr: np.ndarray
    r_squared: np.ndarray


def _regress(x: np.ndarray, outcome: np.ndarray, periods: int) -> _Fitted:
    """With an intercept. Returns overlap, so Newey and West's errors have 1.5 `periods` lags."""
    both = np.concatenate([x, outcome[..., None]], axis=-1)
    seen = np.isfinite(both).all(-1, keepdims=True)
    both, count = np.where(seen, both, 0), seen.sum(-2, keepdims=True)
    both = seen * (both - both.sum(-2, keepdims=True) / np.maximum(count, 1))
    x, outcome = both[..., :-1], both[..., -1:]
    slopes = (weights := np.linalg.pinv(x)) @ outcome
    residuals = outcome - x @ slopes
    factor = long_run_factor(weights * residuals.mT, -(-3 * periods // 2))
    with np.errstate(invalid="ignore", divide="ignore"):
        share = 1 - (residuals**2).sum(-2) / (outcome**2).sum(-2)
    enough = np.where(count[..., 0] > x.shape[-1] + 1, 1.0, np.nan)
    return _Fitted(*(enough * v for v in (slopes[..., 0], np.linalg.norm(factor, axis=-1), share)))


def _forward(y: np.ndarray, returns: Returns, start: float, end: float) -> np.ndarray:
    """For a loan between two maturities, by the date of purchase."""
    near, far = (n * yield_at(y, returns.maturities, n) if n else 0 for n in (start, end))
    return np.asarray(far - near)[..., : -returns.periods] / (end - start)


def _of_each(y: np.ndarray, returns: Returns) -> list[np.ndarray]:
    return [returns._replace(bonds=bond).of(y) for bond in returns.bonds[:, None]]


def fama_bliss(y: np.ndarray, returns: Returns) -> np.ndarray:
    """Each bond's excess return on its last forward rate less the yield to the horizon."""
    held, columns = returns.held, []
    for n, earned in zip(returns.bonds, _of_each(y, returns), strict=True):
        spread = _forward(y, returns, n - held, n) - _forward(y, returns, 0, held)
        columns.append(np.concatenate(_regress(spread[..., None], earned, returns.periods), -1))
    return np.stack(columns, axis=-1)


def cochrane_piazzesi(y: np.ndarray, returns: Returns) -> np.ndarray:
    """The average excess return on all the forward rates; then each bond's on that fitted value.

    The first maturity is the horizon. It has a forward rate, its yield, but no excess return.
    """
    ends, each = (0, returns.held, *returns.bonds), _of_each(y, returns)
    forwards = np.stack([_forward(y, returns, *pair) for pair in pairwise(ends)], axis=-1)
    average = np.mean(each, axis=0)
    weights, stderr, _ = _regress(forwards, average, returns.periods)
    factor = np.where(np.isnan(average)[..., None], np.nan, forwards @ weights[..., None])
    loadings, _, shares = zip(*(_regress(factor, one, 0) for one in each), strict=True)
    blank = np.nan * weights[..., :1]
    by_bond = (np.concatenate([blank, *parts], axis=-1) for parts in (loadings, shares))
    return np.stack([weights, stderr, *by_bond], axis=-2)
