"""Candidate Q roots, from the cross-section alone.

Up to convexity the roots fix the span of the loadings, (1 − λⁿ) / (n (1 − λ)), and with it the
slopes of the other portfolios on the exact ones. So roots can be ranked by the covariance of the
pricing errors, for hundreds of candidates at once and with no other parameter.

That ranking is blind to the mean yield curve, which can reverse the order of two modes. So only
some starts take the best-ranked roots, and the others are spread over every kind of root.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

_CANDIDATES = 96
_SPEEDS = np.log([0.005, 8.0])  # of mean reversion, a year
_STEPS = 0.6 * 0.7 ** np.arange(5)
_CHILDREN = 8
_FASTEST = -0.3, 0.5  # the range of a root whose effect is gone within a few periods


class Kind(NamedTuple):
    """How a set of roots is drawn."""

    shape: str  # "real", "complex", "repeated", or "fast" for a last root near zero
    fitted: bool  # moved downhill in the pricing errors, or left as drawn


# Any first few of these are already unlike each other.
KINDS = (
    Kind("complex", True),
    Kind("real", False),
    Kind("real", True),
    Kind("complex", False),
    Kind("repeated", False),
    Kind("fast", True),
    Kind("real", False),
)


def to_errors(loadings: np.ndarray) -> np.ndarray:
    """From the portfolios' loadings, the matrix that takes their values to their pricing errors."""
    n = loadings.shape[-1]
    slopes = loadings[..., n:, :] @ np.linalg.pinv(loadings[..., :n, :])
    return np.concatenate([-slopes, np.eye(slopes.shape[-2]) + 0 * slopes[..., :1]], -1)


def _roots(log_speeds: np.ndarray, paired: np.ndarray, per_year: int) -> np.ndarray:
    """Roots from annual speeds. A pair flagged in `paired` is read as a speed and a frequency."""
    speeds = np.exp(log_speeds).astype(complex)
    for i in range(speeds.shape[1] - 1):
        pair = paired == i
        speeds[pair, i] += 1j * speeds[pair, i + 1]
        speeds[pair, i + 1] = speeds[pair, i].conj()
    return np.exp(-np.minimum(speeds.real / per_year, 3.0) - 1j * speeds.imag / per_year)


class RootScreen(NamedTuple):
    """`cov` is the covariance of the portfolios in the rows of `weights`; the first are exact."""

    cov: np.ndarray
    weights: np.ndarray
    periods: np.ndarray
    per_year: int
    errors: str

    def misfit(self, log_speeds: np.ndarray, paired: np.ndarray) -> np.ndarray:
        n, cov = log_speeds.shape[1], self.cov
        if len(cov) == n:
            return np.zeros(len(paired))
        roots = _roots(log_speeds, paired, self.per_year)[:, None]
        span = 1 - np.exp(np.log(roots) * self.periods[:, None])
        loadings = (self.weights / self.periods) @ (span.real + span.imag)
        loadings[:, :n] += 1e-14 * np.eye(n)
        slopes = np.linalg.solve(loadings[:, :n].mT, loadings[:, n:].mT).mT
        cross = slopes @ cov[:n, n:]
        left = cov[n:, n:] - cross - cross.mT + slopes @ cov[:n, :n] @ slopes.mT
        if self.errors in ("full", "var1"):
            return np.linalg.slogdet(left)[1]
        variances = np.abs(np.diagonal(left, axis1=1, axis2=2))
        return variances.sum(1) if self.errors == "scalar" else np.log(variances).sum(1)

    def _descend(
        self, log_speeds: np.ndarray, paired: np.ndarray, sizes: np.ndarray, rng: Generator
    ) -> np.ndarray:
        """Random steps of these sizes, each kept if it helps. Gives the log speeds."""
        count, n = log_speeds.shape
        for size in sizes:
            moves = size * rng.standard_normal((count, _CHILDREN, n))
            moves[:, 0] = 0
            children = log_speeds[:, None] + moves
            values = self.misfit(children.reshape(-1, n), paired.repeat(_CHILDREN))
            log_speeds = children[np.arange(count), values.reshape(count, -1).argmin(1)]
        return log_speeds

    def screen(self, n_roots: int, count: int, complex_share: float, rng: Generator) -> np.ndarray:
        """`count` sets of roots, best first."""
        log_speeds = np.sort(rng.uniform(_SPEEDS[0], _SPEEDS[1], (_CANDIDATES, n_roots)), axis=1)
        paired = rng.integers(max(n_roots - 1, 1), size=_CANDIDATES)
        paired[rng.random(_CANDIDATES) >= complex_share] = -1
        best = np.argsort(self.misfit(log_speeds, paired))[:count]
        log_speeds, paired = (
            self._descend(log_speeds[best], paired[best], _STEPS, rng),
            paired[best],
        )
        return _roots(log_speeds, paired, self.per_year)[
            np.argsort(self.misfit(log_speeds, paired))
        ]

    def spread(self, n_roots: int, kinds: Sequence[Kind], rng: Generator) -> np.ndarray:
        """One set of roots of each kind, each from a draw of its own."""
        count, (shapes, fitted) = len(kinds), map(np.array, zip(*kinds, strict=True))
        log_speeds = np.sort(rng.uniform(_SPEEDS[0], _SPEEDS[1], (count, n_roots)), axis=1)
        places = rng.integers(max(n_roots - 1, 1), size=count)
        paired = np.where(shapes == "complex", places, -1)
        if fitted.any():
            log_speeds[fitted] = self._descend(log_speeds[fitted], paired[fitted], _STEPS, rng)
        for row in np.flatnonzero(shapes == "repeated"):
            pair = log_speeds[row, places[row] : places[row] + 2]
            pair[:] = pair.mean() + 0.02 * np.arange(len(pair))  # apart, so that each has a factor
        roots = _roots(log_speeds, paired, self.per_year)
        for row in np.flatnonzero((shapes == "fast") & (n_roots > 1)):
            roots[row, log_speeds[row].argmax()] = rng.uniform(*_FASTEST)
        return roots

    def polish(self, roots: np.ndarray, rng: Generator) -> np.ndarray:
        """Real roots downhill from these."""
        speeds = -self.per_year * np.log(np.abs(roots) + 1e-9)
        log_speeds = np.log(np.clip(speeds, *np.exp(_SPEEDS)))
        real = np.array([-1])
        log_speeds = self._descend(log_speeds[None], real, _STEPS.repeat(5), rng)
        return _roots(log_speeds, real, self.per_year)[0]
