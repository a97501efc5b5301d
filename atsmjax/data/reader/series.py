"""A table of named series by date, which are not yields and are taken as they stand."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from atsmjax.data import bundled
from atsmjax.data.options import Options, without_options
from atsmjax.data.panel import as_dates
from atsmjax.data.reader.body import Body, find_body
from atsmjax.data.reader.dates import OrderError
from atsmjax.data.reader.files import read_grids
from atsmjax.data.reader.grid import Grid, from_frame
from atsmjax.data.reader.numbers import parse_numbers
from atsmjax.data.reader.series_layouts import by_date
from atsmjax.data.reader.table import check_row_lengths
from atsmjax.data.window import iso
from atsmjax.errors import DataError

MOST_SERIES = 12


def _grid(source: Any) -> Grid:
    if isinstance(source, Mapping) and all(map(np.isscalar, source.values())):
        source = pd.Series(source)
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name or "macro")
    if isinstance(source, pd.DataFrame):
        return from_frame(source)
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"Give a path or a pandas frame, not a {type(source).__name__}.")
    if source in [f"example:{name}" for name in bundled.SERIES]:
        source = bundled.FOLDER / f"{str(source).removeprefix('example:')}.csv"
    return read_grids(Path(source), Options())[0]


def _body(grid: Grid) -> Body:
    """If dates could have the day or the month first, only one reading may space them evenly."""
    try:
        return find_body(grid, Options())
    except OrderError:
        bodies = [find_body(grid, Options(date_format=x)) for x in ("day-first", "month-first")]
        steps = [np.diff(np.unique(body.days)) for body in bodies]
        # A dozen days of one January would be even too, and so would a year read either way.
        even = [len(own) > 1 and own.min() > 27 and own.max() < 4 * own.min() for own in steps]
        if sum(even) != 1 or np.ptp(bodies[even.index(False)].days) < 300:
            raise
        return bodies[even.index(True)]


def _frame(source: Any) -> pd.DataFrame:
    body = _body(by_date(_grid(source)))
    positions = body.grid.index[body.rows]
    values = body.grid.numbers(positions)
    used = ~np.isnan(values).all(0) & (np.arange(values.shape[1]) != body.date_column)
    headers = [row for row in body.head if all(np.array(row)[used])]
    if not headers or not 0 < used.sum() <= MOST_SERIES:
        raise DataError(f"It needs a column of dates and 1 to {MOST_SERIES} named ones of numbers.")
    check_row_lengths(body, headers[-1])
    names = np.array(headers[-1])[used].tolist()
    if len(set(names)) < len(names):
        raise DataError("Two columns have one name. Rename or remove one.")
    garbled = parse_numbers(cells := body.grid.take(positions[:, used])).garbled
    for position in np.flatnonzero(garbled)[:1].tolist():
        row, column = divmod(position, len(names))
        raise DataError(
            f"{cells[position].as_py()[:40]!r} on {iso(body.days[row])} under {names[column]!r} is "
            "not a number. Correct it or leave it empty."
        )
    days, counts = np.unique(body.days, return_counts=True)
    if (counts > 1).any():
        raise DataError(f"The date {iso(days[counts.argmax()])} is repeated. Give one row a date.")
    return pd.DataFrame(values[:, used], as_dates(body.days), names).sort_index()


def read_series(source: Any, role: str) -> pd.DataFrame:
    try:
        return _frame(source)
    except DataError as error:
        raise DataError(f"Cannot read `{role}`. {without_options(str(error))}") from None
