"""The days of announcements, from a list or from the dates of any table."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from atsmjax.data.options import Options, without_options
from atsmjax.data.reader.body import find_body
from atsmjax.data.reader.dates import recognise
from atsmjax.data.reader.files import read_grids
from atsmjax.data.reader.grid import Grid, from_frame
from atsmjax.data.steps import Days
from atsmjax.data.window import first_and_last
from atsmjax.errors import DataError

_NEEDS_DAYS = "Give the day of each announcement, as in 2022-12-15."


def _of_table(grid: Grid) -> Days:
    body = find_body(grid, Options())
    texts, _ = body.grid.distinct(body.grid.index[body.rows, body.date_column])
    for text in texts:
        if (date := recognise(text)) and not date.day:
            raise DataError(f"{text!r} is not one day. {_NEEDS_DAYS}")
    return body.days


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
