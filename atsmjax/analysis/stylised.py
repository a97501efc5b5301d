"""Facts about yields that a model should reproduce.

Each takes `y` as (..., dates, maturities), so that one function measures both the data and a stack
of simulated samples. Missing cells are skipped.
"""

import numpy as np


def yield_at(y: np.ndarray, maturities: np.ndarray, months: float) -> np.ndarray:
    """The yield at `months`, linear between the nearest maturities and flat beyond them."""
    weights = np.array([np.interp(months, maturities, unit) for unit in np.eye(len(maturities))])
    return y[..., weights > 0] @ weights[weights > 0]


def campbell_shiller(
    y: np.ndarray, maturities: np.ndarray, periods: int, held: float
) -> np.ndarray:
    """The slope of y(n − h) at t + h less y(n) at t, on h / (n − h) times y(n) − y(h) at t.

    h is `held` months, or `periods` rows, and n is each longer maturity. The expectations
    hypothesis makes every slope 1.
    """
    slopes = []
    for n in maturities[maturities > held]:
        long = yield_at(y, maturities, n)[..., :-periods]
        change = yield_at(y, maturities, n - held)[..., periods:] - long
        spread = held / (n - held) * (long - yield_at(y, maturities, held)[..., :-periods])
        seen = np.isfinite(change + spread)
        change, spread = np.where(seen, change, 0), np.where(seen, spread, 0)
        with np.errstate(invalid="ignore", divide="ignore"):
            spread = seen * (spread - spread.sum(-1, keepdims=True) / seen.sum(-1, keepdims=True))
            slopes.append((spread * change).sum(-1) / (spread**2).sum(-1))
    return np.stack(slopes, axis=-1)


def volatility_curve(y: np.ndarray) -> np.ndarray:
    """The standard deviation of one-period changes at each maturity."""
    return np.ma.masked_invalid(np.diff(y, axis=-2)).std(axis=-2, ddof=1).filled(np.nan)
