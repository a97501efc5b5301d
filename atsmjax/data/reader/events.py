"""The days of announcements, from a list or from the dates of any table."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from atsmjax.data.options import Options, without_options
from atsmjax.data.reader.dates import Date, recognise, to_days
from atsmjax.data.reader.files import read_grids
from atsmjax.data.reader.grid import Grid, from_frame
from atsmjax.data.steps import Days
from atsmjax.data.window import first_and_last
from atsmjax.errors import DataError

_HEADING, _HEAD_ROWS = re.compile(r"date|datum|day|fecha", re.IGNORECASE), 20
_NEEDS_DAYS = "Give the day of each announcement, as in 2022-12-15."


def _dated(grid: Grid, column: int) -> dict[int, tuple[str, Date]]:
    """By row, the cells of a column that name a day. A bare number needs a heading to count."""
    texts = grid.take(grid.index[:, column]).to_pylist()
    dates = ((row, text, recognise(text)) for row, text in enumerate(texts))
    headed = any(_HEADING.search(text) for text in texts[:_HEAD_ROWS])
    return {
        row: (text, date)
        for row, text, date in dates
        if date and date.day and (headed or not date.numeric or len(text) == len("20221215"))
    }


def _of_table(grid: Grid) -> Days:
    """From the first of the columns that have the most days."""
    columns = [_dated(grid, column) for column in range(grid.index.shape[1])]
    if not (dated := max(columns, key=len, default={})):
        raise DataError(f"No column holds dates. {_NEEDS_DAYS}")
    cells = grid.take(grid.index[:, columns.index(dated)]).to_pylist()
    for row, text in enumerate(cells):
        among = min(dated) < row < max(dated) and any(grid.row(row))
        if row not in dated and (among or re.match(r"\d", text)):
            raise DataError(f"Row {row + 1} has {text[:40]!r}, which is not one day. {_NEEDS_DAYS}")
    texts, dates = zip(*dated.values(), strict=True)
    return to_days(texts, dates, None, [])


def _one(date: Any) -> int:
    first, last = first_and_last(date, "One date")
    if first != last:
        raise DataError(f"{str(date)!r} is not one day. {_NEEDS_DAYS}")
    return first


def _days(source: Any) -> Days:
    if isinstance(source, pd.DataFrame):
        return _of_table(from_frame(source))
    if isinstance(source, os.PathLike) or (
        isinstance(source, str) and (Path(source).exists() or not recognise(source))
    ):
        return _of_table(read_grids(Path(source), Options())[0])
    if isinstance(source, pd.Series) and isinstance(source.index, pd.DatetimeIndex):
        source = source.index
    several = isinstance(source, Iterable) and not isinstance(source, str)
    if not (days := [_one(date) for date in (source if several else [source])]):
        raise DataError(f"The list is empty. {_NEEDS_DAYS}")
    return np.array(days)


def read_event_days(source: Any) -> Days:
    """Ascending, and each once."""
    try:
        return np.unique(_days(source))
    except DataError as error:
        raise DataError(f"Cannot read the events' dates. {without_options(str(error))}") from None
