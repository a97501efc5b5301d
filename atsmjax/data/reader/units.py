"""Tell percent from decimals and yields from prices, and refuse to when either could be."""

from __future__ import annotations

import warnings

import numpy as np

from atsmjax.data.options import spell
from atsmjax.errors import DataError

PER_UNIT = {"percent": 100.0, "decimal": 1.0, "bp": 10_000.0}


def _by_size(known: np.ndarray, longest: float) -> str | None:
    """Return the only unit in which the numbers are believable yields, if there is one."""
    # Quantiles, so that a few mistyped cells do not decide.
    low, high = np.quantile(known, [0.03, 0.97], method="nearest")
    if np.median(np.abs(known)) > 60:
        return None
    if high >= 1 or low < -0.05:
        return "percent"
    # Bill rates have stayed between 0 and 0.25 percent for years on end. Whole curves have not.
    finer_than_ten_bp = not np.allclose(known, known.round(3), rtol=0, atol=1e-9)
    return "decimal" if high < 0.25 and longest >= 24 and finer_than_ten_bp else None


def infer_units(values: np.ndarray, longest: float, stated: str | None, remark: str = "") -> str:
    """Go by the heading and the size of the numbers together. `longest` is in months."""
    known = values[np.isfinite(values)]
    by_size = _by_size(known, longest)
    if stated == "bp" and np.abs(known).max() > 30:
        return "bp"
    # A spreadsheet holds a cell shown as 4.5% as 0.045, so a heading alone does not settle it.
    if (stated and by_size and stated != by_size) or not (units := stated or by_size):
        heading = f", and the file mentions {stated}" if stated else ""
        large = np.median(np.abs(known)) > 60 or stated == "bp"
        raise DataError(
            f"The units are unclear: the yields run from {known.min():g} to {known.max():g}"
            f"{heading}. Say which they are: "
            f"{spell('units', 'percent', 'bp' if large else 'decimal')}.{remark}"
        )
    return units


def face_value(prices: np.ndarray) -> float | None:
    """The power of ten that the dearest bonds are priced near, if there is one."""
    known = prices[np.isfinite(prices) & (prices > 0)]
    if not known.size:
        return None
    dear = float(np.quantile(known, 0.8))
    face = 10.0 ** round(np.log10(dear))
    return face if face >= 1 and face != 10 and 0.4 < dear / face < 2 else None


def looks_like_prices(months: tuple[float, ...], values: np.ndarray) -> bool:
    """Whether the numbers, taken as prices of zero-coupon bonds, give a believable curve."""
    face = face_value(values[:, :3])
    if face is None or len(months) < 2 or np.mean(values <= 0) > 0.01:
        return False
    years = np.array(months) / 12
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # empty rows, and prices of zero
        owed = -np.log(values / face)
        yields, forwards = owed / years, np.diff(owed) / np.diff(years)
        level = np.nanmedian(yields, axis=1)
        even = np.nanmax(yields, axis=1) - np.nanmin(yields, axis=1) < 0.04 + np.abs(level) / 2
        believable = even & (level > -0.02) & (level < 0.6) & ~(np.nanmedian(forwards, 1) < -0.02)
    judged = np.isfinite(values).sum(axis=1) > 1
    return bool(judged.any() and believable[judged].mean() > 0.9)


def looks_like_decimals(rates: np.ndarray) -> np.ndarray:
    """Mark the rates, given as percent, that would be ordinary as decimals."""
    return (rates > -0.02) & (rates < 0.2)


def looks_like_years(longest: float) -> bool:
    """Whether the longest of some bare months, such as 10 or 30, is usual only as years."""
    return longest <= 50 and longest % 12 > 0 and longest not in (1, 3, 6, 9, 18)
