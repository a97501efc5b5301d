"""Tell percent from decimals, and refuse to when the numbers could be either."""

from __future__ import annotations

import numpy as np

from atsmjax.data.options import spell
from atsmjax.data.reader.quotes import Quotes
from atsmjax.errors import DataError

PER_UNIT = {"percent": 100.0, "decimal": 1.0, "bp": 10_000.0}


def _by_size(quotes: Quotes, known: np.ndarray) -> str | None:
    """Return the only unit in which the numbers are believable yields, if there is one."""
    # Quantiles, so that a few mistyped cells do not decide.
    low, high = np.quantile(known, [0.03, 0.97], method="nearest")
    if np.median(np.abs(known)) > 60:
        return None
    if high >= 1 or low < -0.05:
        return "percent"
    # Bill rates have stayed between 0 and 0.25 percent for years on end. Whole curves have not.
    spans_the_curve = max(quotes.months) >= 24
    finer_than_ten_bp = not np.allclose(known, known.round(3), rtol=0, atol=1e-9)
    return "decimal" if high < 0.25 and spans_the_curve and finer_than_ten_bp else None


def infer_units(quotes: Quotes) -> str:
    """Go by percent signs on the cells, or by the heading and the size of the numbers together."""
    if quotes.percent_signs:
        return "percent"
    known = quotes.values[np.isfinite(quotes.values)]
    by_size, stated = _by_size(quotes, known), quotes.units
    if stated == "bp" and np.abs(known).max() > 30:
        return "bp"
    # A spreadsheet holds a cell shown as 4.5% as 0.045, so a heading alone does not settle it.
    if (stated and by_size and stated != by_size) or not (units := stated or by_size):
        heading = f", and the file mentions {stated}" if stated else ""
        large = np.median(np.abs(known)) > 60 or stated == "bp"
        raise DataError(
            f"The units are unclear: the yields run from {known.min():g} to {known.max():g}"
            f"{heading}. Say which they are: "
            f"{spell('units', 'percent', 'bp' if large else 'decimal')}."
        )
    return units
