"""The zero-coupon yields of one day, from a number, a mapping or a table."""

from __future__ import annotations

import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from atsmjax.data.frames import MaturitySeries
from atsmjax.data.maturities import abbreviated, list_maturities, parse_maturity
from atsmjax.data.panel import YieldPanel
from atsmjax.data.reader.every_date import read_every_date
from atsmjax.data.reader.numbers import is_missing, parse_number
from atsmjax.data.reader.units import looks_like_decimals, looks_like_prices, looks_like_years
from atsmjax.data.window import iso, one_day
from atsmjax.errors import DataError, notice

_PERCENT = -10.0, 60.0
_SPIKE, _BILLS = (
    1.5,
    6,
)  # points, by which a yield may part from both neighbours beyond those months


def _percent(value: Any, where: str) -> float:
    number = parse_number(text := str(value))
    if np.isnan(number) and not is_missing(text):
        raise DataError(f"{where} is {text[:40]!r}. Give a yield in percent, such as 3.5.")
    signed = text.strip().endswith("%")
    if np.isinf(number) or number < _PERCENT[0] or (number > _PERCENT[1] and not signed):
        raise DataError(
            f"{where} is {number:g}, which is no yield in percent. Write 3.5 for 3.5%, and not "
            'basis points or a price. If it is so high, write it with its sign, as "75%".'
        )
    return number


def _check_not_decimals(yields: np.ndarray) -> None:
    if yields.any() and looks_like_decimals(yields).all():
        largest = yields[np.abs(yields).argmax()]
        raise DataError(
            f"`curve` is in percent, but no yield is larger than {largest:g}, as if in decimals. "
            f"Write {100 * largest:g} for {100 * largest:g}%. If rates are that low, write them "
            f'with their sign, as "{largest:g}%", or pass a panel.'
        )


def _check_not_years(keys: list[Any], months: np.ndarray) -> None:
    if any(re.search(r"[^\d.\s]", str(key)) for key in keys) or months[-1] % 120 == 0:
        return
    if looks_like_years(months[-1]) or months[-1] in (100, 150):
        raise DataError(
            f"The maturities of `curve`, {list_maturities(months)}, look like years, but a bare "
            f'number is months. Write "{months[-1]:g}y" or "{months[-1]:g}m", and so on.'
        )
    notice(f"The maturities of `curve` are months, so it ends at {abbreviated(months[-1])}.")


def _check_shape(months: np.ndarray, yields: np.ndarray) -> None:
    falling = len(months) > 2 and (np.diff(yields) < 0).all()
    if falling and looks_like_prices(tuple(months), yields[None]):
        raise DataError(
            f"`curve` falls from {yields[0]:g} to {yields[-1]:g}, as discount factors do. Give "
            f'zero-coupon yields in percent. If these are, write them as "{yields[0]:g}%".'
        )
    for i in np.flatnonzero(months > _BILLS) if len(months) > 1 else ():
        beside = yields[[j for j in (i - 1, i + 1) if 0 <= j < len(months)]]
        gap = abs(yields[i] - np.clip(yields[i], beside.min(), beside.max()))
        own, other = abs(yields[i]), np.abs(beside).min()
        # A curve may rise steeply from near zero, so at its ends only a large factor tells.
        shrunk = other > 7 * own and (i > 0 or months[1] < 3 * months[0])
        if gap > _SPIKE and (len(beside) == 2 or shrunk or own > 7 * other > 7):
            raise DataError(
                f"`curve` has {yields[i]:g} at {abbreviated(months[i])}, far from the "
                f"{' and '.join(f'{value:g}' for value in beside)} beside it. Check for a slipped "
                f'decimal point. If it is right, write the yields as "{yields[i]:g}%".'
            )


def _of_mapping(curve: Mapping[Any, Any] | pd.Series, day: int) -> tuple[np.ndarray, np.ndarray]:
    known: dict[float, float] = {}
    for key, value in curve.items():
        try:
            term = parse_maturity(key)
        except DataError as error:
            raise DataError(f"In `curve`, {error}") from None
        if np.isnan(rate := _percent(value, f"The yield of `curve` at {key}")):
            continue
        if known.setdefault(term, rate) != rate:
            raise DataError(f"`curve` has two yields at {abbreviated(term)}. Keep one.")
    if not known:
        raise DataError('`curve` has no yields. Give some, as in {"1y": 3.2, "10y": 3.6}.')
    months, yields = np.array(sorted(known.items())).T
    of_panel = isinstance(curve, MaturitySeries)
    if not of_panel:
        _check_not_years(list(curve.keys()), months)
    if not any(str(value).strip().endswith("%") for _, value in curve.items()):
        _check_not_decimals(yields)
        if not of_panel:
            _check_shape(months, yields)
    if isinstance(date := getattr(curve, "name", None), pd.Timestamp):
        _tell_of_date(one_day(date, "The date of `curve`"), day)
    return months / 12, yields / 100


def _tell_of_date(own: int, day: int) -> None:
    if own != day:
        notice(f"The curve is dated {iso(own)}, and is used as that of {iso(day)}.")


def _of_panel(panel: YieldPanel, day: int) -> tuple[np.ndarray, np.ndarray]:
    days = np.asarray(panel.days)
    row = np.abs(days - day).argmin()
    if len(days) > 1 and days[row] != day:
        raise DataError(
            f"`curve` has no yields on {iso(day)}. Its nearest date is {iso(days[row])}. Value on "
            "one of its dates, or pass the one row that is to be used."
        )
    _tell_of_date(days[row], day)
    yields = np.asarray(panel.yields, float)[row]
    if not (known := np.isfinite(yields)).any():
        raise DataError(f"Every yield of `curve` is missing on {iso(days[row])}. Use another date.")
    return np.array(panel.maturities)[known] / 12, yields[known]


def read_one_curve(curve: Any, day: int) -> tuple[np.ndarray, np.ndarray]:
    """Ascending years, and continuously compounded decimals."""
    if isinstance(curve, Mapping | pd.Series):
        return _of_mapping(curve, day)
    is_number = isinstance(curve, numbers.Real) or getattr(curve, "shape", None) == ()
    if is_number or (isinstance(curve, str) and not np.isnan(parse_number(curve))):
        rate = np.array([_percent(curve, "`curve`")])
        if np.isnan(rate[0]):
            raise DataError("`curve` is NaN. Give a yield in percent, such as 3.5.")
        if "%" not in str(curve):
            _check_not_decimals(rate)
        return np.ones(1), rate / 100
    if isinstance(curve, list | tuple | np.ndarray):
        raise DataError(
            '`curve` lists yields without their maturities. Write it as {"1y": 3.2, "10y": 3.6}.'
        )
    return _of_panel(read_every_date(curve, "curve"), day)
