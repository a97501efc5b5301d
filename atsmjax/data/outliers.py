"""Find yields that look mistyped, such as by a slipped decimal point."""

from __future__ import annotations

import warnings
from itertools import groupby

import numpy as np

from atsmjax.data.window import iso
from atsmjax.errors import DataWarning

_NEIGHBOURS = 6
_SHARED = 0.3  # a jump is the curve's own if the next maturity makes this much of it
_SHOWN = 5


def _nearest(series: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return, for each of `rows`, the nearest other rows on which the series has a value."""
    known = np.flatnonzero(np.isfinite(series))
    size = max(min(_NEIGHBOURS, len(known) - 1), 0)
    own = np.searchsorted(known, rows)[:, None]
    nearby = np.clip(own - size // 2, 0, len(known) - size - 1) + np.arange(size)
    return known[nearby + (nearby >= own)]


def _neighbourhoods(history: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return, for each cell of `rows`, the median and the spread of the nearest other dates."""
    found, known = np.full((2, len(rows), history.shape[1]), np.nan), np.isfinite(history)
    # Maturities with the same gaps have the same nearest dates.
    for _, alike in groupby(range(history.shape[1]), lambda column: known[:, column].tobytes()):
        nearest = _nearest(history[:, (columns := list(alike))[0]], rows)
        if (size := nearest.shape[1]) < 3:
            continue
        for column in columns:
            window = np.sort(history[:, column][nearest], axis=1)
            median = (window[:, size // 2] + window[:, (size - 1) // 2]) / 2
            found[..., column] = median, window[:, -2] - window[:, 1]  # one may be mistyped too
    return found


def _jumps_beside(history: np.ndarray, rows: np.ndarray, column: int) -> np.ndarray:
    """Return how far the next maturities have moved since the nearest dates of this one.

    After a long gap in a column, those dates are years away, and the whole curve has moved since.
    """
    others = [other for other in (column - 1, column + 1) if 0 <= other < history.shape[1]]
    beside = np.ma.masked_invalid(history[:, others])
    then = np.ma.median(beside[_nearest(history[:, column], rows)], axis=1)
    return (beside[rows] - then).filled(np.nan)


def find_outliers(history: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mark the suspect cells of `history[rows]`, and return what nearby dates suggest for each.

    A suspect is far from nearby dates, both in points and for how much they vary, and off by a
    large factor. A central bank's surprise looks the same in one column, so a suspect must also
    part from the next maturities, unless all of the curve is off by about a factor of ten.
    """
    yields = history[rows]
    usual, spread = _neighbourhoods(history, rows)
    with np.errstate(divide="ignore", invalid="ignore"):
        jump, ratio = yields - usual, yields / usual
        far = np.abs(jump) > np.maximum(0.005, 2 * spread)
        out_of_scale = (ratio > 5.5) | (ratio < 0.18)
        beside = np.pad(jump, ((0, 0), (1, 1)), constant_values=np.nan)
        shared = np.fmax(beside[:, :-2] / jump, beside[:, 2:] / jump)
        alone = far & out_of_scale & ~(shared > _SHARED)
        for column in np.flatnonzero(alone.any(axis=0) & np.isnan(history).any(axis=0)):
            cells = np.flatnonzero(alone[:, column])
            shares = _jumps_beside(history, rows[cells], int(column)) / jump[cells, column, None]
            alone[cells, column] = ~(shares > _SHARED).any(axis=1)
        tenfold = far & ((ratio > 7) | ((ratio < 0.14) & (np.abs(jump) > 0.02)))
    whole_curve = (tenfold | np.isnan(jump)).all(axis=1, keepdims=True)
    extreme = np.abs(jump) > 0.15
    return (far & out_of_scale & (alone | whole_curve | extreme)) | np.isinf(yields), usual


def misscaled_columns(yields: np.ndarray) -> list[int]:
    """Find columns that are about a hundred times their neighbour, or a hundredth, throughout."""
    suspects = []
    for column in range(yields.shape[1] - 1):
        pair = np.abs(yields[:, column : column + 2])
        short, long = pair[np.isfinite(pair).all(axis=1) & (pair > 0).all(axis=1)].T
        if len(short) > 3:
            low, high = np.quantile(short / long, [0.1, 0.9])
            if low > 30 or (high < 1 / 30 and high < 3 * low):
                suspects.append(column)
    return suspects


def warn_of_outliers(
    days: np.ndarray, months: tuple[float, ...], yields: np.ndarray, rows: np.ndarray
) -> None:
    """Warn of suspect yields on the rows in use. The other rows serve as their neighbours."""
    suspect, usual = find_outliers(yields, rows)
    cells = np.argwhere(suspect)
    if not cells.size:
        return
    lines = []
    for row, column in cells[:_SHOWN]:
        value, near = 100 * yields[rows[row], column], 100 * usual[row, column]
        contrast = f" where nearby dates have {near:.4g}%" if np.isfinite(near) else ""
        lines.append(f"{iso(days[rows[row]])}, {months[column]:g} months: {value:.4g}%{contrast}")
    more = f"; and {len(cells) - _SHOWN} more" if len(cells) > _SHOWN else ""
    warnings.warn(
        f"Some yields look mistyped, and were kept as they are: {'; '.join(lines)}{more}. Check "
        "them for a slipped decimal point.",
        DataWarning,
        stacklevel=4,
    )
