"""Find the one value of a series that no market or economy would give, without any model."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from atsmjax.data.outliers import find_outliers

_AROUND = 6  # dates on either side, whose moves show how restless a series then was
_TIMES_USUAL = 10
_LEAST_KINK = 0.005  # by which a yield may part from its neighbours between two dates, at the least
_OF_LEVEL = 0.12  # or this share of the yields
_BILLS, _FOR_BILLS = 6, 3  # up to so many months, the limit is so many times as wide
_REAL_SLIP = 0.05
_NEVER_FLAT = 60  # months. Shorter yields can rest near zero for years
_PRICE_JUMPS = 0.01, 0.025  # the limit, beyond season and trend, in calm and in restless times
_LEAST_SPIKE = 2.5  # standard deviations of a series that has no unit
_UNITS = 20.0  # times, by which a series that changes its unit shrinks or grows


class Suspect(NamedTuple):
    """`size` is over `limit`, and `usual` is about what the value should have been."""

    row: int
    column: int
    size: float
    limit: float
    usual: float


def _windows(values: np.ndarray, reach: int) -> np.ndarray:
    """For each row, those around it along a last axis, with NaN beyond the ends."""
    padding = [(reach, reach)] + [(0, 0)] * (values.ndim - 1)
    return sliding_window_view(np.pad(values, padding, constant_values=np.nan), 2 * reach + 1, 0)


def usual_size(moves: np.ndarray) -> np.ndarray:
    """By row: the typical size of a move, in the whole series or near that row if that is more.

    One wrong value makes two large moves, so the third largest nearby is what counts.
    """
    sizes = np.nan_to_num(np.abs(moves))
    near = np.sort(np.nan_to_num(_windows(sizes, _AROUND)), -1)[..., -3]
    typical = np.ma.median(np.ma.masked_invalid(np.abs(moves)), 0)
    return np.maximum(near, 1.5 * np.ma.filled(typical, np.inf))


def _worst(sizes: np.ndarray, limits: np.ndarray, first: int) -> tuple[int, int] | None:
    """Of the rows from `first` on."""
    ratios = np.nan_to_num(np.abs(sizes) / limits)
    ratios[:first] = 0
    row, column = np.unravel_index(ratios.argmax(), ratios.shape)
    return (int(row), int(column)) if ratios[row, column] > 1 else None


def _from_neighbours(table: np.ndarray) -> np.ndarray:
    """How far each entry lies outside the span of those beside it in its row."""
    beside = np.pad(table, ((0, 0), (1, 1)), constant_values=np.nan)
    left, right = beside[:, :-2], beside[:, 2:]
    # At an end of the curve, a move may be anything up to twice that of the next maturity.
    lone = np.isnan(left) != np.isnan(right)
    ends = 2 * np.fmax(left, right)
    low = np.where(lone, np.minimum(ends, 0), np.fmin(left, right))
    high = np.where(lone, np.maximum(ends, 0), np.fmax(left, right))
    return table - np.clip(table, low, high)


def in_curve(
    yields: np.ndarray, months: tuple[float, ...], first: int = 0, real: bool = False
) -> Suspect | None:
    """A yield with a slipped decimal point, or that jumps while those beside it do not."""
    marked, usual = find_outliers(yields, np.arange(first, len(yields)))
    gaps, moves = np.abs(yields[first:] - usual), np.diff(yields, axis=0, prepend=np.nan)
    if real:  # they run through zero, so a slip must be large, or be gone on the next date
        spike = np.abs(yields - np.median(_windows(yields, 1), -1))[first:] > _LEAST_KINK / 2
        marked &= spike | (gaps > _REAL_SLIP)
    elif len(yields) > _AROUND and marked.any():  # near zero, a small move is a large factor
        marked &= gaps > _TIMES_USUAL / 2 * usual_size(moves)[first:]
    for row, column in np.argwhere(marked)[:1].tolist():
        return Suspect(first + row, column, gaps[row, column], _LEAST_KINK, usual[row, column])
    long = np.array(months) >= _NEVER_FLAT
    if shrunk := _change_of_unit(np.where(long, yields, np.nan), first, _LEAST_KINK / 2, fewest=2):
        return shrunk._replace(size=shrunk.size / 100, limit=shrunk.limit / 100)
    if min(yields.shape) < 3:
        return None
    kinks = _from_neighbours(moves)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a date or a maturity with no yield
        level = np.nan_to_num(np.nanmedian(np.abs(yields), axis=1, keepdims=True))
    # Decades of nominal yields have their odd days, and a small slip among them does little harm.
    least = np.maximum(_LEAST_KINK * (1 if real or first else 2), _OF_LEVEL * level)
    limits = least * np.where(np.array(months) <= _BILLS, _FOR_BILLS, 1)
    large = (np.abs(kinks) > limits).any(axis=0)  # only these maturities need their usual moves
    limits[:, large] = np.maximum(_TIMES_USUAL * usual_size(kinks[:, large]), limits[:, large])
    if not (found := _worst(kinks, limits, max(first, 1))):
        return None
    row, column = found
    # Of the jump to a wrong value and the jump back, name the value between them.
    back = row > first and -moves[row - 1, column] / kinks[row, column] > 0.5
    row -= bool(back or (row == 1 and first == 0 and abs(kinks[2, column]) < limits[2, column] / 2))
    size = kinks[found] * (1 if row == found[0] else -1)
    return Suspect(row, column, abs(size), limits[found], yields[row, column] - size)


def in_series(values: np.ndarray, first: int = 0) -> Suspect | None:
    """A value far from those before and after it, or a change of unit, in any column."""
    if len(values) < 2 * _AROUND:
        return None
    if unit := _change_of_unit(values, max(first, 2)):  # a lone first value is a spike
        return unit
    spread = np.subtract(*np.nanquantile(values, [0.9, 0.1], axis=0)) / 2.56
    padded = np.pad(values, ((1, 1), (0, 0)), "reflect")
    usual = np.median(sliding_window_view(padded, 3, 0), -1)
    moves = usual_size(np.diff(values, axis=0, prepend=np.nan))
    limits = np.maximum(_LEAST_SPIKE * spread, _TIMES_USUAL / 2 * moves) + 1e-300
    if found := _worst(values - usual, limits, first):
        return Suspect(*found, abs(values - usual)[found], limits[found], usual[found])
    return None


def _change_of_unit(
    values: np.ndarray, first: int, least: float = 0.0, fewest: int = 1
) -> Suspect | None:
    """A step, on one side of which all values are far smaller than is usual on the other.

    The usual size there must be above `least`, since a rate may pass slowly through zero. Near an
    end of the series one side has few values, down to `fewest`, which could be small by chance.
    Then all on the other side must be far larger, and the step must keep the sign, as a unit does.
    """
    sizes, reach = np.abs(values), 4 * _AROUND
    steps = np.maximum(sizes[1:], sizes[:-1]) > _UNITS / 4 * np.minimum(sizes[1:], sizes[:-1])
    for row, column in (np.argwhere(steps) + np.array([1, 0])).tolist():
        around = sizes[max(row - reach, 0) : row, column], sizes[row : row + reach, column]
        sides = [side[np.isfinite(side)] for side in around]
        if row < first or max(map(len, sides)) < _AROUND or min(map(len, sides)) < fewest:
            continue
        keeps_sign = values[row - 1, column] * values[row, column] > 0
        for large, small in (sides, sides[::-1]):
            usual = np.median(large) if len(small) >= _AROUND else large.min() * keeps_sign
            if usual > max(_UNITS * small.max(), least):
                ratio = usual / max(small.max(), 1e-12)
                return Suspect(row, column, ratio, _UNITS, values[row - 1, column])
    return None


def in_inflation(changes: np.ndarray, seasons: np.ndarray, first: int = 0) -> Suspect | None:
    """A jump in a price index. `changes` are of its log, and `seasons` number their months."""
    if len(changes) < 2 * _AROUND:
        return None
    trend = np.nanmedian(_windows(changes, _AROUND), -1)
    left = changes - trend
    for season in np.unique(seasons):
        if (own := seasons == season).sum() > 2:
            left[own] -= np.median(left[own])
    usual = _TIMES_USUAL / 2 * usual_size(left)
    most = np.maximum(max(_PRICE_JUMPS[1], usual.min()), 2 * np.abs(trend))
    limits = np.clip(usual, _PRICE_JUMPS[0], most)
    if not (found := _worst(left[:, None], limits[:, None], first)):
        return None
    row = found[0]
    row -= bool(row > first and -left[row - 1] / left[row] > 0.5)  # a wrong level, and the way back
    return Suspect(row, 0, abs(left[found[0]]), limits[found[0]], changes[row] - left[row])
