"""The states of Collin-Dufresne, Goldstein and Jones, read from the yields with no model.

Near a maturity τ of zero, any diffusion has the yield r + μ τ / 2 + θ τ² / 6.
"""

import numpy as np

_MEMORY = 0.25  # years, of the moving average that estimates V


def derivatives(years: np.ndarray, yields: np.ndarray, degree: int = 3) -> np.ndarray:
    """Rows r, μ and θ, from a polynomial in the maturities up to ten years, which are in rows."""
    near = (years <= 10) | (np.arange(len(years)) <= degree)
    degree = min(near.sum() - 1, degree)
    powers = np.polynomial.polynomial.polyfit(years[near], yields[near], degree)
    return np.array([[1], [2], [6]]) * np.pad(powers, ((0, 2), (0, 0)))[:3]


def variance(rate: np.ndarray, steps: np.ndarray, first: float = np.nan) -> np.ndarray:
    """V, as a moving average of squared changes over `steps` years. Unknown ones are skipped."""
    variances = [first]
    for square, share in zip(np.diff(rate) ** 2 / steps, np.exp(-steps / _MEMORY), strict=True):
        new = share * variances[-1] + (1 - share) * square
        variances.append(np.fmax(variances[-1], square) if np.isnan(new) else new)
    return np.array(variances)
