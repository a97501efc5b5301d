"""Yields at every whole period from those at a few maturities, as a linear map.

A Svensson curve with fixed decays is fitted by least squares, and its residuals are interpolated
by a natural cubic spline in log maturity and held constant outside. So observed yields stay as they
are, and the parametric shape governs only between and beyond them.
"""

import numpy as np

_DECAYS = (16.0, 60.0)  # months; the two humps peak near 2.4 and 9 years


def _svensson(months: np.ndarray) -> np.ndarray:
    x = months[:, None] / _DECAYS
    slope = -np.expm1(-x) / x
    return np.column_stack([np.ones(len(x)), slope[:, 0], slope - np.exp(-x)])


def filling_weights(observed: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """(wanted, observed): each row gives one wanted yield from the observed ones."""
    matches = np.abs(wanted[:, None] - observed) < 1e-4
    if matches.any(1).all():
        return 1.0 * matches

    from scipy.interpolate import CubicSpline

    coefficients = np.linalg.pinv(_svensson(observed))
    residuals = np.eye(len(observed)) - _svensson(observed) @ coefficients
    spline = CubicSpline(np.log(observed), residuals, bc_type="natural")
    return _svensson(wanted) @ coefficients + spline(np.log(np.clip(wanted, *observed[[0, -1]])))
