"""Find the column of dates in a grid, and so the rows of data and the text around them."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from atsmjax.data.options import Options, spell
from atsmjax.data.reader.dates import month_number, recognise, to_days
from atsmjax.data.reader.grid import Grid
from atsmjax.data.reader.pairs import join_pairs
from atsmjax.errors import DataError

_HEAD_ROWS = 200
_PROBES = 24
_DATE_HEADING = re.compile(r"(observation.|obs.|time.)?(date|datum|period|fecha)|time|yyyymm(dd)?")
_SMALL_NUMBER = re.compile(r"-?\d\.\d*")
SUMMARY = re.compile(
    r"total|sum|average|avg|mean|median|min|max|st\w*\.? ?dev|std|count|obs|note|source|#|\*",
    re.IGNORECASE,
)


class NoTableError(DataError):
    """A grid holds no table of yields. In a workbook, another sheet may."""


class BondsError(NoTableError):
    """A grid lists bonds, so it is for `read_bonds`."""


@dataclass(frozen=True)
class Body:
    """The dated rows of a grid.

    Attributes:
        rows: their numbers in the grid, from 0.
        days: their dates, which may repeat and be in any order.
        head: the text of the rows above them, without empty ones.
        head_rows: the numbers of those rows.
        foot: the text of the rows below them.
    """

    grid: Grid
    date_column: int
    rows: np.ndarray
    days: np.ndarray
    head: list[list[str]]
    head_rows: list[int]
    foot: str
    notes: list[str]


def _join_calendar_columns(grid: Grid) -> Grid:
    """Turn columns headed year, month (or quarter) and perhaps day into one of dates."""
    for row in range(min(len(grid.index), _HEAD_ROWS)):
        names = [name.lower() for name in grid.row(row)]
        if "year" in names and {"month", "quarter"} & set(names) and "date" not in names:
            break
    else:
        return grid
    inner = "month" if "month" in names else "quarter"
    columns = [names.index(name) for name in ("year", inner, "day") if name in names]
    parts = [grid.take(grid.index[row + 1 :, column]).to_pylist() for column in columns]
    dates = ["date"]
    for year, period, *day in zip(*parts, strict=True):
        number = str(month_number(period.lower()) or period.lower().lstrip("qm"))
        dates.append("-".join([year, f"q{number}" if inner == "quarter" else number, *day]))
    grid, positions = grid.extended(dates)
    index = grid.index.copy()
    index[row:, columns[0]] = positions
    return replace(grid, index=np.delete(index, columns[1:], axis=1))


def _date_columns(grid: Grid, options: Options) -> list[int]:
    """Best first: the one with a date's heading, then with most dates, then that names the day."""
    filled = np.flatnonzero(np.count_nonzero(grid.index, axis=1) > 1)
    if not filled.size:
        raise NoTableError(
            "The data have no rows with both a date and a yield. If the columns were not told "
            f"apart, name what separates them, as in {spell('delimiter', 'tab')}."
        )
    probes = filled[np.unique(np.linspace(0, filled.size - 1, _PROBES).astype(int))]
    wanted = options.date_column
    scores = {}
    for column in range(grid.index.shape[1]):
        top = grid.take(grid.index[:_HEAD_ROWS, column]).to_pylist()
        if wanted is not None and wanted not in (*top, f"#{column + 1}"):
            continue
        texts = {*grid.take(grid.index[probes, column]).to_pylist(), *top[:_PROBES]} - {""}
        candidates = [text for text in texts if not _SMALL_NUMBER.fullmatch(text)]
        dates = [date for text in candidates if (date := recognise(text, options.date_format))]
        numerals = sum(text[0].isdigit() for text in texts)
        if dates and 2 * len(dates) >= numerals:
            scores[column] = (
                len(dates) > 1,
                any(_DATE_HEADING.fullmatch(text.lower()) for text in top),
                not all(date.numeric for date in dates),
                len(dates),
                any(date.day for date in dates),
            )
    if not scores:
        raise NoTableError(
            "Found no column of dates. If the table has rows of data, write their dates as "
            "1991-02-28, give their pattern, as in "
            f"{spell('date_format', '%d%m%Y')}, or name the column with "
            f"{spell('columns', 'NAME=date')}."
        )
    return sorted(scores, key=scores.__getitem__, reverse=True)


def _count_numbers(grid: Grid, rows: np.ndarray, date_column: int) -> np.ndarray:
    positions = np.delete(grid.index[rows], date_column, axis=1)
    return np.count_nonzero(~np.isnan(grid.numbers(positions)), axis=1)


def _first_data_row(grid: Grid, dated: np.ndarray, date_column: int) -> int:
    """Skip dates in the title, and dates from before any series begins."""
    for batch in np.array_split(dated, len(dated) // 100 + 1):
        if (hits := batch[_count_numbers(grid, batch, date_column) > 0]).size:
            return int(hits[0])
    raise NoTableError("The dated rows hold no numbers. Check that this is a file of yields.")


def _without_side_notes(
    grid: Grid, rows: np.ndarray, head: list[int], date_column: int, notes: list[str]
) -> Grid:
    """Cut off what stands to the right of the table, beyond an empty column, and is no series."""
    sample = rows[np.unique(np.linspace(0, len(rows) - 1, _HEAD_ROWS).astype(int))]
    filled = grid.filled(np.array([*head[-1:], *rows[:_HEAD_ROWS], *sample]))
    used = np.count_nonzero(filled, axis=0) > 0
    for gap in np.flatnonzero(~used[:-1] & used[1:]):
        if gap < date_column or used[:gap].sum() < 2:
            continue
        beyond = grid.index[rows, gap:]
        numbers = ~np.isnan(grid.numbers(beyond))
        # A series that starts late has few numbers too, but has a heading of its own.
        above = [set(texts) for texts in zip(*map(grid.row, head), strict=True)]
        named = [bool(texts.difference([""], *above[:gap])) for texts in above[gap:]]
        if not ((numbers.mean(axis=0) > 0.5) | (numbers.any(axis=0) & (named or False))).any():
            notes.append(f"Ignored the notes beside the table, from column {gap + 2} on.")
            return replace(grid, index=grid.index[:, :gap])
    return grid


def find_body(grid: Grid, options: Options) -> Body:
    grid = _join_calendar_columns(grid)
    notes: list[str] = []
    column, *others = _date_columns(grid, options)
    if others and (joined := join_pairs(grid, sorted([column, *others]), options, notes)):
        grid, column = joined, 0
    texts, which = grid.distinct(grid.index[:, column])
    dates = [recognise(text, options.date_format) for text in texts]
    is_dated = np.array([date is not None for date in dates])[which]
    dated = np.flatnonzero(is_dated)
    first = _first_data_row(grid, dated, column)

    undated = np.flatnonzero(~is_dated)
    above = [(int(row), grid.row(row)) for row in undated[undated < first][:_HEAD_ROWS]]
    head = {row: cells for row, cells in above if any(cells)}
    rows = dated[dated > max(head, default=-1)]

    grid = _without_side_notes(grid, rows, list(head), column, notes)
    head = {row: grid.row(row) for row in head}
    strays = undated[_count_numbers(grid, undated, column) > 0]
    dropped = 0
    for row in strays:
        text, cells = texts[which[row]], grid.row(row)
        begins_as_date = len(re.findall(r"\d", text[:8])) > 2
        if row < first and not begins_as_date:
            continue
        is_aside = row > rows[-1] or SUMMARY.match(text or cells[0]) or cells in head.values()
        if begins_as_date or not is_aside:
            raise DataError(
                f"Row {row + 1} has numbers, but {text!r} in place of a date. Correct or remove "
                f"it, or give the pattern of the dates, as in {spell('date_format', '%d/%m/%Y')}."
            )
        dropped += 1
    if dropped:
        notes.append(f"Dropped {count(dropped, 'row')} with numbers but no date.")

    used, inverse = np.unique(which[rows], return_inverse=True)
    known = [date for position in used if (date := dates[position])]
    days = to_days([texts[position] for position in used], known, options.date_format, notes)
    below = undated[undated > rows[-1]][:20]
    foot = "\n".join(" ".join(filter(None, grid.row(row))) for row in below)
    return Body(grid, column, rows, days[inverse], list(head.values()), list(head), foot, notes)


def count(number: int | np.integer, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quoted(names: list[str]) -> str:
    shown = ", ".join(repr(name[:40]) for name in names[:4])
    return shown + (f" and {len(names) - 4} more" if len(names) > 4 else "")
