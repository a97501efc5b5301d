"""Series pasted side by side, each with its own column of dates, as vendors' add-ins write them."""

from __future__ import annotations

import itertools
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from atsmjax.data.frequency import calendar_periods, infer_frequency
from atsmjax.data.options import Options
from atsmjax.data.reader.dates import Date, recognise, to_days
from atsmjax.data.reader.grid import Grid, check_shape
from atsmjax.data.reader.labels import read_label
from atsmjax.data.window import iso
from atsmjax.errors import DataError

_NOT_OBSERVED = re.compile(r"updat|publi|releas|vintage|matur|settle|issue|revis", re.IGNORECASE)
_DATE_WORD = re.compile(r"date|datum|time|period|fecha|month|year|quarter", re.IGNORECASE)


class _Block(NamedTuple):
    """A column of dates and the columns of values that go with it."""

    date_column: int
    columns: list[int]
    rows: np.ndarray
    texts: list[str]
    dates: list[Date]


def _has_numbers(grid: Grid, rows: np.ndarray, columns: list[int]) -> np.ndarray:
    cells = grid.index[rows][:, columns]
    return ~np.isnan(grid.numbers(cells))


def _dated(grid: Grid, column: int, options: Options) -> _Block | None:
    """The dates in a column, with no values yet. None unless they are dates of observation."""
    texts, which = grid.distinct(grid.index[:, column])
    dates = [recognise(text, options.date_format) for text in texts]
    rows = np.flatnonzero(np.array([date is not None for date in dates])[which])
    if not rows.size:
        return None
    above = [texts[i] for i in which[: rows[len(rows) // 2]] if dates[i] is None and texts[i]]
    heading = above[-1] if above else ""
    known = [date for i in which[rows] if (date := dates[i])]
    headed = _DATE_WORD.search(heading)
    # A column of levels, such as 15000, reads as spreadsheet dates unless it is headed otherwise.
    levels = known[-1].numeric and heading and not read_label(heading).months
    if _NOT_OBSERVED.search(heading) or (not headed and (levels or len(rows) < 2)):
        return None
    return _Block(column, [], rows, [texts[i] for i in which[rows]], known)


def _with_values(grid: Grid, block: _Block, columns: list[int]) -> _Block | None:
    """Give a block those of the columns that hold numbers, and drop the dates above them."""
    numbers = _has_numbers(grid, block.rows, columns)
    if not numbers.any():
        return None
    first = int(np.argmax(numbers.any(axis=1)))
    kept = np.compress(numbers.any(axis=0), columns).tolist()
    return _Block(
        block.date_column, kept, block.rows[first:], block.texts[first:], block.dates[first:]
    )


def _blocks(grid: Grid, date_columns: list[int], options: Options) -> list[_Block]:
    """Values belong to the dates on their left, or on their right if each block ends in dates."""
    dated = [block for column in date_columns if (block := _dated(grid, column, options))]
    if len(dated) < 2 or len(set(dated[0].texts)) < 0.75 * len(dated[0].texts):
        return []  # repeated dates make a long table
    starts = [block.date_column for block in dated]

    def split(edges: list[int]) -> list[_Block]:
        spans = [list(range(a + 1, b)) for a, b in itertools.pairwise(edges)]
        blocks = (_with_values(grid, *pair) for pair in zip(dated, spans, strict=True))
        return [block for block in blocks if block]

    return max(split([*starts, grid.index.shape[1]]), split([-1, *starts]), key=len)


def _check_dated(grid: Grid, block: _Block) -> None:
    inside = np.setdiff1d(np.arange(block.rows[0], block.rows[-1]), block.rows)
    for row in inside[_has_numbers(grid, inside, block.columns).any(axis=1)][:1]:
        raise DataError(
            f"Row {row + 1} has numbers, but {grid.row(row)[block.date_column]!r} in place of a "
            f"date in column {block.date_column + 1}. Correct or remove it."
        )


def _by_period(days: list[np.ndarray], notes: list[str]) -> list[np.ndarray]:
    """Monthly series that end the month on different days all take the latest of those days."""
    frequencies = {infer_frequency(np.unique(own)) for own in days}
    if len(frequencies) > 1 or not frequencies <= {"monthly", "quarterly", "annual"}:
        return days
    frequency, every = str(frequencies.pop()), np.unique(np.concatenate(days))
    periods = calendar_periods(every, frequency)
    moved = [
        every[np.searchsorted(periods, calendar_periods(own, frequency), side="right") - 1]
        for own in days
    ]
    if any(len(set(new)) < len(set(own)) for new, own in zip(moved, days, strict=True)):
        return days
    if len(set(periods)) < len(every):
        notes.append(f"The series' {frequency} dates differ by some days; the latest is used.")
    return moved


def join_pairs(
    grid: Grid, date_columns: list[int], options: Options, notes: list[str]
) -> Grid | None:
    """Line the series up on one column of dates, the first. None if they have only one."""
    blocks = _blocks(grid, date_columns, options)
    if len(blocks) < 2:
        return None
    texts = [text for block in blocks for text in block.texts]
    dates = [date for block in blocks for date in block.dates]
    ends = np.cumsum([len(block.rows) for block in blocks])[:-1]
    days = _by_period(np.split(to_days(texts, dates, options.date_format, notes), ends), notes)
    every, top = np.unique(np.concatenate(days)), min(int(block.rows[0]) for block in blocks)
    check_shape(len(every), grid.index.shape[1])

    # The dates are written anew, in a form that the user's pattern reads too.
    pattern = str(options.date_format) if "%" in str(options.date_format) else "%Y-%m-%d"
    grid, positions = grid.extended([format(d, pattern) for d in every.astype("M8[D]").tolist()])
    above = grid.filled(np.arange(top))
    parts = [np.concatenate([np.zeros(top, np.int32), positions])[:, None]]
    for block, own in zip(blocks, days, strict=True):
        _check_dated(grid, block)
        # A name above the dates, with nothing beside it, is the name of the values.
        head = np.where(
            above[:, block.columns],
            grid.index[:top, block.columns],
            grid.index[:top, [block.date_column]],
        )
        cells = np.zeros((len(every), len(block.columns)), np.int32)
        source, places = grid.index[block.rows][:, block.columns], np.searchsorted(every, own)
        cells[places] = source
        if grid.take(cells[places]) != grid.take(source):
            day = next(d for d, p, c in zip(own, places, source, strict=True) if any(cells[p] != c))
            raise DataError(
                f"The date {iso(day)} appears more than once in column {block.date_column + 1}. "
                "Keep one row for each date."
            )
        parts.append(np.vstack([head, cells]))
    notes.append(f"Joined {len(blocks)} blocks of columns, each on its own dates.")
    return replace(grid, index=np.hstack(parts), delimiter="")
