"""Tests of what was read. Rules for headings will miss some file, but its result looks wrong."""

from __future__ import annotations

import re
import warnings

import numpy as np

from atsmjax.data.maturities import list_maturities
from atsmjax.data.options import spell
from atsmjax.data.outliers import misscaled_columns
from atsmjax.data.reader.body import quoted
from atsmjax.data.reader.table import Table
from atsmjax.data.window import iso
from atsmjax.errors import DataError

_SAMPLE = 300
# A step is this large in all, and this steep for each unit of the log of maturity. Both grow with
# the level of yields once that passes the third figure.
_STEP, _STEEP, _HIGH = 0.01, 0.015, 0.07
_DECAYS = 0.03, 0.06, 0.12  # a month, of the Nelson–Siegel curves that judge a swap of columns
_NEAR_MATURITY, _WELL_ABOVE_ZERO, _RUN = 2.6, 0.005, 6  # a ratio, a yield, and dates in a row
_SMOOTHER = 3  # times, by which undoing a swap cuts what those leave


def check_maturities(months: tuple[float, ...]) -> None:
    """Refuse maturities that no market quotes, such as 1.2 or 380.207 months."""
    terms = np.array(months)
    steps = np.diff(terms)
    if len(terms) > 5 and np.isclose(steps, np.median(steps), rtol=0.2).mean() > 0.8:
        return  # an even grid, as a fitted curve is published on

    def whole(counts: np.ndarray) -> np.ndarray:
        return np.abs(counts - counts.round()) < 1e-3

    counted = whole(terms * 365 / 12) | whole(terms * 52 / 12)
    usual = (terms < 1) | counted | whole(np.where(terms > 120, terms / 3, 2 * terms))
    odd = ~usual | ((terms > 600) & ~whole(terms / 120))
    if 3 * odd.sum() > len(terms):
        raise DataError(
            f"The headings read as maturities of {list_maturities(terms[odd])} months, which no "
            f"market quotes. Say what they are, as in {spell('columns', 'NAME=3m,OTHER=10y')}. If "
            f"they are bare numbers, or right as they are, give their unit, as in "
            f"{spell('maturity_unit', 'months')}."
        )


def _moves_with(series: np.ndarray, yields: np.ndarray) -> bool:
    """Whether a series is about as large as some yield, and rises and falls with it."""
    for other in yields.T:
        both = np.isfinite(series) & np.isfinite(other)
        one, other = series[both], other[both]
        near = both.any() and np.abs(one - other).mean() < 0.5 * np.abs(other).mean()
        if near and (min(np.ptp(one), np.ptp(other)) == 0 or np.corrcoef(one, other)[0, 1] > 0.7):
            return True
    return False


def check_ignored(table: Table, yields: np.ndarray) -> None:
    """Refuse a reading that understands fewer columns than it drops of what may be yields."""
    unknown = [c for c, x in enumerate(table.labels) if not x.meaning and x.kind != "other"]
    if len(unknown) <= yields.shape[1]:
        return
    rows = np.unique(np.linspace(0, len(yields) - 1, _SAMPLE).astype(int))
    cells = table.grid.index[rows][:, unknown]
    values = table.grid.numbers(cells)
    names = [table.labels[column].name for column in unknown]
    lost = [
        name
        for name, series in zip(names, values.T, strict=True)
        if np.isfinite(series).any()
        and (re.search(r"\d|^$", name) or _moves_with(series, yields[rows]))
    ]
    if len(lost) > yields.shape[1]:
        raise DataError(
            f"The headings give the maturities of {yields.shape[1]} columns, but not of "
            f"{len(lost)} others that may be yields: {quoted(lost)}. Say what they are, as in "
            f"{spell('columns', 'NAME=3m,OTHER=10y')}, or do without them by naming the yields "
            f"that you want, as in {spell('maturities', '3m,10y')}."
        )


def check_filled(yields: np.ndarray) -> None:
    """Refuse a panel that is nearly all missing, as when each bond has become a maturity."""
    known = ~np.isnan(yields)
    share, fullest = known.mean(), known.mean(axis=1).max()
    if share < 0.1 or (share < 1 / 3 and fullest < 0.5):
        raise DataError(
            f"{1 - share:.0%} of the panel is missing, so its columns may not be maturities. If "
            "the file lists bonds, fit a curve to them with `atsmjax curves FILE`. Otherwise name "
            f"the yields that you want, as in {spell('maturities', '3m,10y')}, or a later start."
        )


def _find_step(months: tuple[float, ...], yields: np.ndarray) -> str | None:
    """Describe a lasting break between two maturities, where one curve would be smooth.

    Bills can part from one another, so a step within the first year is let pass.
    """
    for column in misscaled_columns(yields)[:1]:
        return (
            f"The {months[column]:g}-month and {months[column + 1]:g}-month yields differ about a "
            "hundredfold on most dates. Check that all columns have the same units."
        )
    # A constant column is no yield at all, and estimation says so.
    moving = (yields != yields[0]).any(axis=0) | (len(yields) < 3)
    months, yields = tuple(np.compress(moving, months).tolist()), yields[:, moving]
    if len(months) < 3:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # two columns may share no date
        rises = np.nan_to_num(np.nanmedian(np.diff(yields), axis=0))
        scale = max(1.0, float(np.nanmedian(np.abs(yields))) / _HIGH)
    slopes = rises / np.diff(np.log(months))
    steep = (np.abs(rises) > _STEP * scale) & (np.abs(slopes) > _STEEP * scale)
    for j in np.flatnonzero(steep & (np.array(months[1:]) > 12)):
        beside = [k for k in (j - 1, j + 1) if 0 <= k < len(rises)]
        gentle = [3 * max(abs(rises[k] / rises[j]), abs(slopes[k] / slopes[j])) < 1 for k in beside]
        reversed_ = [steep[k] and rises[k] * rises[j] < 0 for k in beside]
        if np.logical_or(gentle, reversed_).all():
            return (
                f"The yields step by {100 * rises[j]:+.2f} points from {months[j]:g} to "
                f"{months[j + 1]:g} months on most dates, unlike those on either side. They may "
                "be two curves, such as nominal and real yields."
            )
    return None


def _find_swap(days: np.ndarray, months: tuple[float, ...], yields: np.ndarray) -> str | None:
    """Describe two columns that would make a far smoother curve in each other's place.

    Bills, and bonds beyond ten years, can lie out of order for years, and so can any for months.
    """
    full = (np.isfinite(yields).mean(0) > 0.5) & (yields != yields[0]).any(axis=0)
    terms, rows = np.compress(full, months), np.isfinite(yields[:, full]).all(1)
    if len(terms) < 5 or rows.sum() < 24 or np.ptp(days[rows]) < 700:
        return None
    moments, sums = (y := yields[rows][:, full]).T @ y, []

    def between(matrix: np.ndarray) -> np.ndarray:
        """u' matrix u, for each difference u of two unit vectors."""
        return np.diag(matrix)[:, None] + np.diag(matrix) - matrix - matrix.T

    for decay in _DECAYS:
        slope = -np.expm1(-decay * terms) / (decay * terms)
        basis = np.linalg.qr(np.column_stack([0 * terms + 1, slope, np.exp(-decay * terms)])).Q
        left = np.eye(len(terms)) - basis @ basis.T
        change = between(left) * between(moments) - 2 * between(left @ moments)
        sums.append(np.trace(left @ moments) + change)
    after = np.min(sums, axis=0)
    judged = (terms[:, None] <= 120) & (terms > 6) & (terms[:, None] < terms)
    i, j = np.unravel_index(np.where(judged, after, np.inf).argmin(), after.shape)
    if judged.any() and after[0, 0] > max(_SMOOTHER * after[i, j], 1e-4**2 * y.size):
        return (
            f"The {terms[i]:g}-month and {terms[j]:g}-month yields would make a far smoother curve "
            "in each other's place. Check that their headings are not swapped."
        )
    return None


def _find_change_of_units(days: np.ndarray, yields: np.ndarray) -> str | None:
    """Describe a date from which the whole curve is about a hundred times larger or smaller."""
    sizes = np.fmax.reduce(np.abs(yields), axis=1)
    days, sizes = days[sizes > 0], sizes[sizes > 0]
    jumps = np.flatnonzero(np.abs(np.diff(np.log(sizes))) > np.log(30))
    # One date that is out of scale is left to the search for mistyped values.
    lasting = jumps[
        ~np.isin(jumps + 1, [*jumps, len(sizes) - 1]) & ~np.isin(jumps - 1, [-1, *jumps])
    ]
    for row in lasting[:1] if np.median(np.isfinite(yields).sum(1)) > 1 else ():
        return (
            f"The yields differ about a hundredfold from {iso(days[row])} to {iso(days[row + 1])}, "
            "and stay so. Check that all dates have the same units."
        )
    return None


def _find_shrunk_column(
    days: np.ndarray, months: tuple[float, ...], yields: np.ndarray
) -> str | None:
    """Describe a yield that is for long about a hundredth of one whose maturity is near its own."""
    sizes = np.abs(yields)
    for j in np.flatnonzero(np.diff(np.log(months)) < np.log(_NEAR_MATURITY)):
        for small, large in ((j, j + 1), (j + 1, j)):
            marked = (sizes[:, large] > _WELL_ABOVE_ZERO) & (sizes[:, small] < sizes[:, large] / 40)
            runs = np.flatnonzero(np.convolve(marked, np.ones(_RUN))[_RUN - 1 :] == _RUN)
            for row in runs[days[runs + _RUN - 1] - days[runs] > 100][:1]:
                return (
                    f"From {iso(days[row])} the {months[small]:g}-month yield is about a hundredth "
                    f"of the {months[large]:g}-month one. Check that its unit does not change."
                )
    return None


def find_fault(days: np.ndarray, months: tuple[float, ...], yields: np.ndarray) -> str | None:
    """Describe a sign that the table is not one curve, in one unit, under the right headings."""
    units = _find_change_of_units(days, yields)
    step = units or _find_step(months, yields) or _find_shrunk_column(days, months, yields)
    return step or _find_swap(days, months, yields)
