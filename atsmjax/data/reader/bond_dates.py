"""The dates in a list of bonds, read together, so that any of them can show day from month."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from atsmjax.data.options import spell
from atsmjax.data.reader.bond_columns import plain_heading, read_date
from atsmjax.data.reader.bond_sheet import Sheet
from atsmjax.data.reader.dates import Date, to_days
from atsmjax.data.window import iso
from atsmjax.errors import DataError

_DAY_IN_TEXT = re.compile(r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d{2,4}|[A-Za-z]{3,9} \d\d?,? \d{4}")
# A bond may be reopened, so these say better than its date of issue when interest began.
_FIRST_ISSUE = re.compile(r"dated|datdt|\bacc|start|first|original|zinslauf")


class _Cells(NamedTuple):
    texts: list[str]  # the distinct ones
    dates: list[Date]
    which: np.ndarray  # of them each quote has, or −1 for none


def _required(sheet: Sheet) -> dict[str, _Cells]:
    cells = {}
    if sheet.dated is not None:
        texts, which = sheet.grid.distinct(sheet.grid.index[sheet.top, sheet.dated])
        cells["date"] = _Cells(
            texts, [d for t in texts if (d := read_date(t, sheet.options))], which
        )
    for role in ("date", "settlement", "maturity"):
        for column in sheet.roles.get(role, ()):
            texts, which = sheet.grid.distinct(sheet.grid.index[sheet.rows, column])
            dates = [read_date(text, sheet.options) for text in texts]
            if role in cells or not any(dates):
                continue
            if None in dates:
                position = np.argmax(which == dates.index(None))
                raise DataError(f"{sheet.where(position, column)}, which is not a date.")
            cells[role] = _Cells(texts, [date for date in dates if date], which)
    return cells


def _optional(sheet: Sheet, numeric: bool) -> dict[str, _Cells]:
    """These may have gaps. A number is a date only if the maturities are `numeric` too."""
    cells = {}
    for role in ("issue", "first_coupon"):
        names = {
            column: plain_heading(sheet.header[column]) for column in sheet.roles.get(role, ())
        }
        for column in sorted(names, key=lambda column: not _FIRST_ISSUE.search(names[column])):
            texts, which = sheet.grid.distinct(sheet.grid.index[sheet.rows, column])
            read = ((i, read_date(text, sheet.options)) for i, text in enumerate(texts))
            days = {i: date for i, date in read if date and date.day and date.numeric <= numeric}
            if days and role not in cells:
                kept = np.full(len(texts), -1)
                kept[list(days)] = np.arange(len(days))
                cells[role] = _Cells([texts[i] for i in days], list(days.values()), kept[which])
    return cells


def _title_date(sheet: Sheet) -> tuple[list[str], list[Date]]:
    texts = _DAY_IN_TEXT.findall("\n".join([sheet.grid.name, *sheet.title]))
    dates = {date: text for text in texts if (date := read_date(text, sheet.options))}
    if len(dates) != 1:
        raise DataError(
            "The list has no column of dates, and no one date in its title. Give the date of "
            f"the quotes, as in {spell('date', '2024-06-28')}, or name the column, as in "
            f"{spell('columns', 'NAME=date')}."
        )
    sheet.notes.append("The date is the one in the title.")
    return list(dates.values()), list(dates)


def _as_days(sheet: Sheet, cells: dict[str, _Cells]) -> dict[str, np.ndarray]:
    written = [text for part in cells.values() for text in part.texts]
    known = [date for part in cells.values() for date in part.dates]
    days = to_days(written, known, sheet.options.date_format, sheet.notes)
    parts = np.split(days, np.cumsum([len(part.texts) for part in cells.values()])[:-1])
    return {
        role: own[which] if (which >= 0).all() else np.append(own, np.nan)[which]
        for (role, (_, _, which)), own in zip(cells.items(), parts, strict=True)
    }


def read_dates(sheet: Sheet, day: int | None) -> dict[str, np.ndarray]:
    """Days since 1970, by role. `day` is the date of the quotes, if the user gave it."""
    cells = _required(sheet)
    if day is not None and "date" in cells:
        raise DataError("The list has dates of its own. Choose among them with start and end.")
    if day is None and not {"date", "settlement"} & set(cells):
        cells["date"] = _Cells(*_title_date(sheet), np.zeros(len(sheet.rows), int))

    # A maturity written as 35 is in 2035, and not in 1935.
    years = [date.year for role in cells if role != "maturity" for date in cells[role].dates]
    earliest = min(years or [int(iso(day or 0)[:4])]) - 20
    ends = cells["maturity"].dates
    for i, text in enumerate(cells["maturity"].texts):
        if ends[i].year < earliest and str(ends[i].year) not in text:
            ends[i] = ends[i]._replace(year=ends[i].year + 100)
    by_role = None
    if optional := _optional(sheet, ends[0].numeric):
        with suppress(DataError):
            by_role = _as_days(sheet, cells | optional)
    if by_role is None:
        by_role = _as_days(sheet, cells)
        sheet.notes += ["Ignored the dates of issue, which cannot be read."] * bool(optional)
    if "date" not in by_role:
        by_role["date"] = by_role["settlement"] if day is None else np.full(len(sheet.rows), day)
    return by_role
