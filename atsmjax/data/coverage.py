"""The maturities and dates that a fit needs, and those it takes by default.

Factors that are read off the yields need maturities with no missing value. If those are all bills,
or all close together, the model prices the rest of the curve by extrapolation. So the complete
maturities must reach the short end, the middle and the long end of what the panel holds.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from atsmjax.data.maturities import list_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.data.window import iso
from atsmjax.errors import DataError, notice
from atsmjax.numerics.module import changed

MOST_MATURITIES = 12
MOST_DROPPED = 1 / 4  # of the dates
_MOST_INCOMPLETE = 2
_SHORT, _LONG = 12, 120  # without these, the short rate or the ten-year yield is an extrapolation
_STRAY = 1 / 10  # a maturity that is seen on a smaller share of the dates is no part of the curve
_STANDARD = (3, 6, 12, 24, 36, 60, 84, 120)


class Incomplete(DataError):
    """Missing yields keep a model from this panel. It can use the `rows`, if there are any."""

    def __init__(self, reason: str, rows: slice | None = None) -> None:
        super().__init__(
            f"{reason}. Shorten the sample with `start` and `end`, or fit a model that takes "
            "missing yields: jsz with method='kalman', afns or dns."
        )
        self.reason, self.rows = reason, rows


def complete_from(y: np.ndarray) -> np.ndarray:
    """The row after each column's last missing cell."""
    return (np.isnan(y) * np.arange(1, len(y) + 1)[:, None]).max(0)


def _curve(panel: YieldPanel) -> tuple[np.ndarray, float]:
    """Which maturities are part of the curve, and its long end: ten years, if it goes that far."""
    present = (~np.isnan(panel.yields)).mean(0) >= _STRAY
    return present, min(np.array(panel.maturities)[present].max(initial=0), _LONG)


def require_span(panel: YieldPanel, keeps: Literal["all", "longest", "none"]) -> None:
    """Raise `Incomplete` unless the complete maturities span the curve.

    It is also raised if a later start would bring in an end of the curve. A model that `keeps`
    incomplete maturities, and prices them with error, asks less of the long end.
    """
    missing, every = np.isnan(panel.yields), np.array(panel.maturities)
    if not missing.any():
        return
    (present, top), dates = _curve(panel), len(missing)
    long = {"all": (top / 2, top / 4), "longest": (top, top / 2, top / 4), "none": (top, top / 2)}
    *wanted, needed = long[keeps]
    ends = {f"{months:g} months or more": every >= months for months in wanted}
    ends[f"{_SHORT} months or less"] = every <= _SHORT
    parts = {
        f"{needed:g} months or more": every >= needed,
        f"{top / 8:g} to {top / 2:g} months": (every >= top / 8) & (every <= top / 2),
        f"{top / 5:g} months or less": every <= top / 5,
    }
    parts = {words: band for words, band in parts.items() if (band & present).any()}
    for words, band in (ends | parts).items():
        if 0 < complete_from(panel.yields[:, band]).min(initial=dates) <= MOST_DROPPED * dates:
            row = int(complete_from(panel.yields[:, band]).min())
            raise Incomplete(f"No yield of {words} is complete", slice(row, dates))
    if lacking := [words for words, band in parts.items() if missing[:, band].any(0).all()]:
        rows = longest_run(missing, list(parts.values()))
        enough = rows.stop - rows.start >= (1 - MOST_DROPPED) * dates
        raise Incomplete(f"No yield of {lacking[0]} is complete", rows if enough else None)


def longest_run(missing: np.ndarray, bands: list[np.ndarray]) -> slice:
    """The longest span of rows, the latest among equals, with a complete column in each band."""
    rows = np.arange(1, len(missing) + 1)
    since = np.maximum.accumulate(missing * rows[:, None])  # the row after the last missing cell
    first = np.max([since[:, band].min(1) for band in bands], axis=0)
    last = len(rows) - 1 - int(np.argmax((rows - first)[::-1]))
    return slice(int(first[last]), last + 1)


def default_maturities(panel: YieldPanel, exact: tuple[float, ...], need: int) -> tuple[float, ...]:
    """Every maturity of a narrow panel; of a wide one, the complete ones nearest a standard set.

    A wide panel comes from a smooth fitted curve, so its columns are all but linearly dependent,
    and a likelihood over all of them would mostly fit their rounding. A narrow one also loses its
    incomplete maturities if they are many, since their errors' covariance has no closed form.
    The long end is kept even so.
    """
    every, shares = np.array(panel.maturities), np.isnan(panel.yields).mean(0)
    complete = every[shares == 0]
    narrow, incomplete = len(every) <= MOST_MATURITIES, len(every) - len(complete)
    whole = narrow and (incomplete <= _MOST_INCOMPLETE or len(complete) < need)
    if not exact:
        require_span(panel, "all" if whole else "longest")
    if whole:
        return panel.maturities
    chosen, (present, top) = set(exact), _curve(panel)
    if narrow:
        chosen |= set(complete.tolist())
    elif len(complete):
        nearest = np.abs(np.log(complete[:, None] / _STANDARD)).argmin(0)
        chosen |= set(complete[nearest].tolist())
    if present.any() and max((*complete, *exact), default=0) < top:
        chosen.add(float(every[present & (every >= top)][0]))
    while len(chosen) < need and (rest := sorted(set(complete.tolist()) - chosen)):
        chosen.add(max(rest, key=lambda m: min(abs(np.log(m / c)) for c in chosen)))
    message = (
        f"Using {len(chosen)} of the panel's {len(every)} maturities: "
        f"{list_maturities(sorted(chosen))} months. To choose others, pass maturities= to the "
        "fit, or --maturities."
    )
    if incomplete:
        message += f" {incomplete} have missing values" + _shorter_from(panel, chosen) + "."
    notice(message)
    return tuple(sorted(chosen))


def _shorter_from(panel: YieldPanel, chosen: set[float]) -> str:
    """The start that would bring in the short end, on which expected short rates lean."""
    for months, row in zip(panel.maturities, complete_from(panel.yields), strict=True):
        if _STANDARD[0] <= months < min(chosen, default=0) and 0 < row <= len(panel.days) / 2:
            return (
                f"; a start of {iso(panel.days[row])} would bring in the {months:g}-month yield, "
                "and short yields matter for term premia"
            )
    return ""


def usable_maturities(panel: YieldPanel) -> tuple[float, ...]:
    """The default maturities, where missing cells are no obstacle."""
    panel = panel.select(present_maturities(panel))
    return default_maturities(changed(panel, yields=np.zeros(panel.yields.shape)), (), 4)


def present_maturities(panel: YieldPanel) -> tuple[float, ...]:
    return tuple(np.array(panel.maturities)[~np.isnan(panel.yields).all(0)].tolist())


def require_complete(y: np.ndarray, count: int) -> None:
    """Raise `Incomplete` unless so many maturities have no missing value."""
    if (complete := (~np.isnan(y).any(0)).sum()) < count:
        row = int(np.sort(complete_from(y))[count - 1])
        reason = f"The factors need {count} maturities with no missing value, and the panel has "
        raise Incomplete(
            f"{reason}{complete}",
            slice(row, len(y)) if row <= MOST_DROPPED * len(y) else None,
        )


def require_observed(
    panel: YieldPanel, y: np.ndarray, maturities: tuple[float, ...], exact: ArrayLike
) -> None:
    """Raise if a yield is missing in a column that enters an `exact` portfolio."""
    missing = np.logical_and(np.isnan(y), exact)
    for row, column in np.argwhere(missing)[:1] if missing.any() else ():
        raise DataError(
            f"The {maturities[column]:g}-month yield is priced exactly, but is missing on "
            f"{missing[:, column].sum()} dates, the first {iso(panel.days[row])}. "
            "Choose other maturities with `exact`, or shorten the sample with `start` and `end`."
        )


def require_dates(name: str, dates: int, fewest: int, remedy: str = "or fewer factors") -> None:
    if dates < fewest:
        raise DataError(
            f"{name} needs at least {fewest} dates, and the panel has {dates}. Use a longer "
            f"sample, {remedy}."
        )


def filled(y: np.ndarray, maturities: tuple[float, ...]) -> np.ndarray:
    """Missing cells from the neighbouring maturities, and empty dates from those around them."""
    y, missing = np.array(y), np.isnan(y)
    empty = missing.all(1)
    for row in np.flatnonzero(missing.any(1) & ~empty):
        y[row] = np.interp(maturities, np.array(maturities)[~missing[row]], y[row, ~missing[row]])
    for column in y.T if empty.any() else ():
        column[empty] = np.interp(np.flatnonzero(empty), np.flatnonzero(~empty), column[~empty])
    return y
