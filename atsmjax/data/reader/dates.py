"""Dates as publishers write them. A month, quarter or year stands for its last day."""

from __future__ import annotations

import calendar
import datetime
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from atsmjax.data.options import spell
from atsmjax.errors import DataError

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SERIAL_ZERO = datetime.date(1899, 12, 30)
_ERAS = {"t": 1911, "s": 1925, "h": 1988, "r": 2018, "大正": 1911, "昭和": 1925, "平成": 1988}
_ERAS["令和"] = 2018
# How each month's name starts in English, German, French, Spanish, Italian, Portuguese and Dutch.
MONTH_NAMES = (
    "jan|jän|ene|gen",
    "feb|f[ée]v",
    "m[aä]r|mrz|maa|mrt",
    "a[pvb]r",
    "ma[yig]|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|ao[uû]|ago",
    "sep|set",
    "o[cktu]t",
    "nov",
    "d[eéi][cz]",
)

_ISO = re.compile(r"([12]\d{3})-(\d\d)-(\d\d)")
_TIME = re.compile(r"(?:t|,? +)\d\d?:\d\d.*$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_YEAR = r"(?P<year>(?:1[6-9]|2\d)\d\d)"
_ANY_YEAR = r"(?P<year>\d{4}|\d\d)"
_MONTH, _DAY = r"(?P<month>\d\d?)", r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_NAME = r"(?P<name>[^\W\d_]{3,10})"
_GAP = r"(?: de |[-/., ]{0,2})"
_WRITTEN = [
    rf"{_YEAR}[-/.年_ ] ?{_MONTH}[-/.月_ ] ?{_DAY}[日.]?",
    rf"(?P<month>\d\d?)(?P<either>[-/. ]) ?(?P<day>\d\d?)(?P=either) ?{_ANY_YEAR}",
    rf"{_YEAR}(?:[-/:年_ ]|[- ]?m){_MONTH}月?",
    rf"{_MONTH}[-/]{_YEAR}",
    rf"{_YEAR}[-/:. ]?[qt](?P<quarter>[1-4])",
    rf"[qt](?P<quarter>[1-4])[-/ ]?{_YEAR}",
    rf"(?P<quarter>[1-4])q[- ]?{_ANY_YEAR}",
    rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY})?",
    rf"{_DAY}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}",
    rf"{_NAME}{_GAP}{_ANY_YEAR}",
    rf"{_NAME}{_GAP}{_DAY}[-/., ]+{_ANY_YEAR}",
    rf"(?P<era>{'|'.join(_ERAS)})(?P<year>\d\d?|元)[./年]{_MONTH}[./月]{_DAY}日?",
]
_NUMERIC = [
    rf"{_YEAR}(?P<month>[01]\d)(?P<day>[0-3]\d)?(?:[.,]0+)?",
    rf"{_YEAR}\.(?P<month>0[1-9]|1[0-2])",
    r"(?P<month>0[1-9]|1[0-2])\.(?P<year>(?:19|20)\d\d)",
    r"(?P<year>(?:1[89]|20)\d\d)(?:\.0)?",
    r"(?P<serial>[1-7]\d{4})(?:[.,]\d+)?",
]
_FORMS = [(re.compile(form), form in _NUMERIC) for form in _WRITTEN + _NUMERIC]


class OrderError(DataError):
    """The dates could have the day or the month first."""


class Date(NamedTuple):
    """What a cell says, before it is checked against the calendar.

    Attributes:
        day: 0 for the end of the month.
        either: the separator of a date such as 01/02/2003, whose day and month may be swapped.
        numeric: the cell could be a plain number too.
    """

    year: int
    month: int
    day: int
    either: str = ""
    numeric: bool = False


def month_number(text: str) -> int:
    """Return the month that a name starts with, or 0."""
    return next((n for n, starts in enumerate(MONTH_NAMES, 1) if re.match(starts, text)), 0)


def _assemble(parts: dict[str, str], numeric: bool) -> Date | None:
    if "serial" in parts:
        date = _SERIAL_ZERO + datetime.timedelta(int(parts["serial"]))
        return Date(date.year, date.month, date.day, numeric=True)
    year = int(parts["year"].replace("元", "1"))
    if "era" in parts:
        year += _ERAS[parts["era"]]
    elif year < 100:
        year += 2000 if 2000 + year <= datetime.date.today().year + 1 else 1900
    if "name" in parts:
        month = month_number(parts["name"])
        if not month:
            return None
    else:
        month = int(parts["month"]) if "month" in parts else 3 * int(parts.get("quarter", 4))
    day = (int(parts["day"]) or -1) if parts.get("day") else 0
    return Date(year, month, day, parts.get("either", ""), numeric)


def recognise(text: str, date_format: str | None = None) -> Date | None:
    """Return the parts of a cell that has the shape of a date."""
    if date_format and "%" in date_format:
        try:
            date = datetime.datetime.strptime(text, date_format)
        except (ValueError, re.error):
            return None
        return Date(date.year, date.month, date.day if re.search("%[djsx]", date_format) else 0)
    if iso := _ISO.fullmatch(text):
        return Date(int(iso[1]), int(iso[2]), int(iso[3]) or -1)
    if len(text) > 60:
        return None
    text = _WEEKDAY.sub("", _TIME.sub("", unicodedata.normalize("NFKC", text).lower()))
    text = text.replace("–", "-").replace("‐", "-").rstrip("*")
    for form, numeric in _FORMS:
        if match := form.fullmatch(text):
            return _assemble(match.groupdict(), numeric)
    return None


def _is_day_first(texts: Sequence[str], dates: Sequence[Date], date_format: str | None) -> bool:
    if date_format in ("day-first", "month-first"):
        return date_format == "day-first"
    open_dates = [(text, date) for text, date in zip(texts, dates, strict=True) if date.either]
    day_first = next((text for text, date in open_dates if date.month > 12), None)
    month_first = next((text for text, date in open_dates if date.day > 12), None)
    if day_first and month_first:
        raise DataError(
            f"The dates {day_first!r} and {month_first!r} do not put the day and the month in the "
            "same order. Correct them, or give the pattern, as in "
            f"{spell('date_format', '%y/%m/%d')}."
        )
    if day_first or month_first:
        return bool(day_first)
    unclear = [text for text, date in open_dates if date.month != date.day and date.either != "."]
    if unclear:
        raise OrderError(
            f"Dates such as {unclear[0]!r} could have the day or the month first. Say which: "
            f"{spell('date_format', 'day-first', 'month-first')}."
        )
    return True  # dates with points, as in 01.02.2003, have the day first everywhere


def to_days(
    texts: Sequence[str], dates: Sequence[Date], date_format: str | None, notes: list[str]
) -> np.ndarray:
    """Return recognised dates as days since 1970, noting how an open order was settled."""
    day_first = False
    if any(date.either for date in dates):
        day_first = _is_day_first(texts, dates, date_format)
        notes.append(f"Dates have the {'day' if day_first else 'month'} first.")
    if dates[0].numeric and re.match(r"\d{5}(?!\d)", texts[0]):
        notes.append("Dates are spreadsheet serial numbers.")
    if len(texts) > 4 and all(re.fullmatch(r"\d{4}:[1-4]", text) for text in texts):
        notes.append("Dates are years and quarters.")
        dates = [date._replace(month=3 * date.month) for date in dates]
    days = np.empty(len(dates), dtype=np.int64)
    for position, (year, month, day, either, _) in enumerate(dates):
        if either and day_first:
            month, day = day, month
        try:
            date = datetime.date(year, month, day or calendar.monthrange(year, month)[1])
        except ValueError:
            raise DataError(
                f"{texts[position]!r} is not a date in the calendar. Correct it, or give the "
                f"pattern of the dates, as in {spell('date_format', '%d/%m/%Y')}."
            ) from None
        days[position] = date.toordinal() - _EPOCH
    return days
