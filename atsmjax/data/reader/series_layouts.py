"""The layouts in which statistics offices publish a series, put into a row for each date."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from atsmjax.data.reader.dates import month_number, recognise
from atsmjax.data.reader.grid import Grid, from_rows

_HEAD_ROWS, _MOST_CELLS = 40, 200_000
_YEAR = re.compile(r"(1[89]|20)\d\d(\.0)?")
_QUARTER = re.compile(r".*(?<![a-z])[qt][1-4](?!\d).*|[1-4]q.*", re.IGNORECASE)


def _period(text: str) -> str | None:
    """Give "03" for a heading that names March, and "Q1" for one that names a quarter."""
    text = text.lower()
    if number := re.fullmatch(r"m?(0?[1-9]|1[0-2])月?", text):
        return number[1].zfill(2)
    if re.fullmatch(r"[^\W\d]{3,10}\.?", text) and month_number(text):
        return f"{month_number(text):02d}"
    return text.upper() if re.fullmatch(r"q[1-4]", text) else None


def _by_year_and_period(rows: list[list[str]]) -> list[list[str]] | None:
    """From a row for each year and a column for each month or quarter. Averages are left out."""
    for top, header in enumerate(rows[:_HEAD_ROWS]):
        named = {period: i for i, text in enumerate(header) if i and (period := _period(text))}
        months = {period: i for period, i in named.items() if period.isdigit()}
        periods = months if len(months) == 12 else named
        years = [row for row in rows[top + 1 :] if _YEAR.fullmatch(row[0])]
        if years and (len(months) == 12 or (len(named) == 4 and not months)):
            cells = [[f"{row[0][:4]}-{p}", row[i]] for row in years for p, i in periods.items()]
            return [["date", "value"], *cells]
    return None


def _by_coded_period(rows: list[list[str]]) -> list[list[str]] | None:
    """From the columns year, period and value of the US Bureau of Labor Statistics."""
    for top, header in enumerate(rows[:_HEAD_ROWS]):
        if {"year", "period", "value"} <= set(names := [text.lower() for text in header]):
            columns = [names.index(name) for name in ("year", "period", "value")]
            cells = ([row[i] for i in columns] for row in rows[top + 1 :])
            kept = [[f"{y}-{_period(p)}", value] for y, p, value in cells if _period(p)]
            return [["date", "value"], *kept] if kept else None
    return None


def _finest(grid: Grid) -> Grid:
    """Of years, quarters and months that are stacked in the first column, keep the shortest."""
    texts, which = grid.distinct(grid.index[:, 0])
    lengths = [
        0 if not recognise(text) else 12 if _YEAR.fullmatch(text) else 1 + 2 * _is_quarter(text)
        for text in texts
    ]
    months = np.array(lengths)[which]
    common = [length for length in (1, 3, 12) if (months == length).sum() > 1]
    return replace(grid, index=grid.index[months <= common[0]]) if len(common) > 1 else grid


def _is_quarter(text: str) -> bool:
    return bool(_QUARTER.fullmatch(text)) and ":" not in text[5:]


def by_date(grid: Grid) -> Grid:
    if not 0 < grid.index.size <= _MOST_CELLS:
        return grid
    cells = np.array(grid.take(grid.index).to_pylist(), object).reshape(grid.index.shape)
    rows = _by_year_and_period(cells.tolist()) or _by_coded_period(cells.tolist())
    for top in range(min(len(cells), _HEAD_ROWS)) if not rows else ():
        if sum(bool(_YEAR.fullmatch(text)) for text in cells[top, 1:]) > 1:
            rows = _by_year_and_period(cells[top:].T.tolist())
            break
    return from_rows(rows) if rows else _finest(grid)
