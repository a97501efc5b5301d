"""The span of dates that `start` and `end` ask for."""

from __future__ import annotations

import datetime
import re

import numpy as np

from atsmjax.errors import DataError

DateLike = str | int | datetime.date | np.datetime64


def iso(day: int | np.integer) -> str:
    """Spell a count of days since 1970-01-01 as an ISO date."""
    return str(np.datetime64(int(day), "D"))


def first_and_last(bound: DateLike, name: str) -> tuple[int, int]:
    """Return the first and last day of the year, quarter, month or day that `bound` names."""
    text = str(bound).strip()
    length = 1
    if quarter := re.fullmatch(r"(\d{4})-?[Qq]([1-4])", text):
        text, length = f"{quarter[1]}-{3 * int(quarter[2]) - 2:02d}", 3
    parts = re.fullmatch(r"(\d{4})(?:[-/](\d\d?)(?:[-/](\d\d?)(?:[T ].*)?)?)?", text)
    try:
        period = np.datetime64("-".join(p.zfill(2) for p in parts.groups() if p) if parts else "?")
    except ValueError:
        raise DataError(
            f"{name} is {str(bound)!r}, which is not a date. Write it year first, as 1991, "
            "1991Q1, 1991-02 or 1991-02-28."
        ) from None
    later = period + np.array(length, f"timedelta64[{np.datetime_data(period)[0]}]")
    first, following = np.array([period, later]).astype("datetime64[D]").astype(int)
    return int(first), int(following) - 1


def one_day(date: DateLike, name: str) -> int:
    """Return a date as days since 1970. A month, quarter or year stands for its last day."""
    return first_and_last(date, name)[1]


def within(days: np.ndarray, start: DateLike | None, end: DateLike | None) -> np.ndarray:
    """Mark the days from `start` to `end`, each taken as a whole period."""
    keep = np.ones(len(days), dtype=bool)
    if start is not None:
        keep &= days >= first_and_last(start, "start")[0]
    if end is not None:
        keep &= days <= first_and_last(end, "end")[1]
    if len(days) and not keep.any():
        raise DataError(
            f"No dates lie between {start or 'the first date'} and {end or 'the last date'}: the "
            f"data run from {iso(days.min())} to {iso(days.max())}. Change start or end."
        )
    return keep
