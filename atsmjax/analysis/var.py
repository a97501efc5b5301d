"""First-order vector autoregressions by least squares, and their small-sample bias. On the host.

Series have dates on their next to last axis, and any earlier axes are separate samples.
"""

from typing import NamedTuple

import numpy as np

from atsmjax.numerics.jordan import largest_root

_SHARES = np.linspace(1, 0, 201)  # of a correction


class MeanEquation(NamedTuple):
    """The conditional mean of a VAR. Its shocks are resampled, and so have no law here."""

    mu: np.ndarray
    phi: np.ndarray

    def residuals(self, x: np.ndarray) -> np.ndarray:
        return x[1:] - self.mu - x[:-1] @ self.phi.T

    def paths(self, first: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        """From (samples, dates − 1, series) shocks. Each path begins with `first`."""
        x = np.empty((shocks.shape[1] + 1, len(shocks), len(self.mu)))
        x[0], x[1:] = first, shocks.swapaxes(0, 1) + self.mu
        for t in range(1, len(x)):
            x[t] += x[t - 1] @ self.phi.T
        return x.swapaxes(0, 1)

    def with_slopes_changed(self, change: np.ndarray, x: np.ndarray) -> "MeanEquation":
        """With this change in Φ, and the intercept that leaves the mean residual of `x` alone."""
        return MeanEquation(self.mu - change @ x[:-1].mean(0), self.phi + change)


def slopes(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Of a regression with no intercept."""
    return np.linalg.solve(old.mT @ old, old.mT @ new).mT


def least_squares(x: np.ndarray) -> MeanEquation:
    old, new = x[..., :-1, :], x[..., 1:, :]
    before, after = old.mean(-2, keepdims=True), new.mean(-2, keepdims=True)
    phi = slopes(old - before, new)
    return MeanEquation((after - before @ phi.mT)[..., 0, :], phi)


def resampled(x: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Samples from the least-squares VAR of `x`, with its first date and its residuals."""
    fitted = least_squares(x)
    return fitted.paths(x[0], rng.choice(fitted.residuals(x), (draws, len(x) - 1)))


def stable_share(phi: np.ndarray, change: np.ndarray, limit: float) -> float:
    """The largest share of `change` that leaves no root above `limit` (Kilian, 1998), or 0."""
    stable = largest_root(phi + _SHARES[:, None, None] * change) <= limit
    return float(_SHARES[stable.argmax()]) if stable.any() else 0.0
