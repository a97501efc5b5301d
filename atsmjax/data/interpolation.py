"""A discount curve between and beyond its maturities: a spline, or Smith and Wilson's method."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

LEAST_ALPHA, MOST_ALPHA = 0.05, 1.0
_CONVERGED = 1e-4


def spline_weights(knots: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The matrix, (years, knots), that turns zero-coupon yields at the knots into −log P(years).

    It is a natural cubic spline of −log P through the origin and the knots. Beyond the last knot
    the forward rate stays at its mean over the last year, or over the last half of a curve of under
    two. The rate at the very end would magnify the rounding in closely spaced yields.
    """
    from scipy.interpolate import CubicSpline

    nodes, years = np.append(0.0, knots), np.asarray(years, float)
    spline = CubicSpline(nodes, np.diag(nodes)[:, 1:], bc_type="natural")
    inside = np.minimum(years, nodes[-1])
    span = min(1.0, nodes[-1] / 2)
    forward = (spline(nodes[-1]) - spline(nodes[-1] - span)) / span
    return spline(inside) + (years - inside)[..., None] * forward


def _wilson(years: np.ndarray, knots: np.ndarray, alpha: float) -> np.ndarray:
    """α min − exp(−α max) sinh(α min), in a form that neither overflows nor cancels."""
    near, far = alpha * np.minimum.outer(years, knots), alpha * np.maximum.outer(years, knots)
    return near + np.exp(near - far) * np.expm1(-2 * near) / 2


@dataclass(frozen=True)
class DiscountCurve:
    """Zero-coupon yields at ascending `knots`, in years. Rates are continuous decimals.

    Attributes:
        ultimate: the forward rate that Smith and Wilson's method tends to, at the speed `alpha`.
            With None the curve is the spline of `spline_weights`.
    """

    knots: np.ndarray
    yields: np.ndarray
    ultimate: float | None = None
    alpha: float = LEAST_ALPHA

    def log_discount(self, years: np.ndarray) -> np.ndarray:
        years = np.asarray(years, float)
        times, which = np.unique(years, return_inverse=True)
        if self.ultimate is None:
            logs = -spline_weights(self.knots, times) @ self.yields
        else:
            logs = np.log1p(self.excess(times)) - self.ultimate * times
        return logs[which].reshape(years.shape)

    @cached_property
    def _loadings(self) -> np.ndarray:
        knots = np.asarray(self.knots, float)
        excess = np.expm1(knots * (self.ultimate - np.asarray(self.yields)))
        return np.linalg.solve(_wilson(knots, knots, self.alpha), excess)

    def excess(self, years: np.ndarray) -> np.ndarray:
        """Smith and Wilson's discount factor over that at the ultimate rate, less one."""
        return _wilson(years, self.knots, self.alpha) @ self._loadings

    def convergence_margin(self) -> float:
        """Positive if the forward is within 1 bp of the ultimate rate at EIOPA's horizon."""
        horizon = max(self.knots[-1] + 40, 60)
        level = 1 + self.excess(np.array([horizon]))[0]
        decay = np.exp(self.alpha * (self.knots - horizon)) * np.expm1(-2 * self.alpha * self.knots)
        return float(_CONVERGED * level - abs(self.alpha / 2 * decay @ self._loadings))


def eiopa_alpha(knots: np.ndarray, yields: np.ndarray, ultimate: float) -> float | None:
    """The least speed, from 0.05 up, at which the forward converges in time, if there is one."""
    from scipy.optimize import brentq

    def margin(alpha: float) -> float:
        return DiscountCurve(knots, yields, ultimate, alpha).convergence_margin()

    grid = np.linspace(LEAST_ALPHA, MOST_ALPHA, 191)
    first = next((i for i, alpha in enumerate(grid) if margin(alpha) >= 0), None)
    if first is None:
        return None
    return float(brentq(margin, grid[first - 1], grid[first])) if first else LEAST_ALPHA
