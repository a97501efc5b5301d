"""The rows of a table of instruments, as text by column, from a file, a frame or dictionaries."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from atsmjax.data.instruments.columns import LISTED, check_unknown, find_roles, unit_of
from atsmjax.data.options import Options, without_options
from atsmjax.data.reader.body import SUMMARY, count, quoted
from atsmjax.data.reader.files import read_grids
from atsmjax.data.reader.grid import Grid, from_rows
from atsmjax.data.reader.numbers import is_missing, parse_number
from atsmjax.errors import DataError, notice

_HEAD_ROWS = 60
_EXAMPLE = '{"type": "payer", "expiry": "1y", "tenor": "10y"}'


class Sheet:
    """An empty text is a missing cell. `labels` are the rows as a message names them."""

    def __init__(
        self, header: list[str], rows: list[list[str]], labels: list[Any], delimiter: str = ""
    ) -> None:
        self.header, self.labels, self.delimiter = header, labels, delimiter
        self.roles = find_roles(header)
        if not rows:
            raise DataError(f"The table lists no instruments. Give some, such as {_EXAMPLE}.")
        self._cells = np.array(rows, object)
        used = {column for columns in self.roles.values() for column in columns}
        unknown = [h for c, h in enumerate(header) if c not in used and self._cells[:, c].any()]
        for heading in unknown:
            check_unknown(heading, self.roles)
        if "type" not in self.roles:
            raise DataError(
                f"The instruments have no column `type`, only {quoted(header)}. Give each a type, "
                f"as in {_EXAMPLE}."
            )
        if unknown:
            notice(
                f"Ignored {quoted(unknown)} among the instruments' columns, which are: {LISTED}."
            )
        self.cells: dict[str, list[str]] = {}
        for role in self.roles:
            self.cells[role] = self._merged(role)

    def _column(self, column: int, role: str) -> list[str]:
        texts, unit = self._cells[:, column].tolist(), unit_of(self.header[column])
        if role == "name":
            return texts
        # A spreadsheet's #REF! is a value that was lost, and not one that was left to its default.
        tidy = {text: "" if is_missing(text) and text[:1] != "#" else text for text in set(texts)}
        if unit:
            tidy = {text: own + unit * (parse_number(own) >= 0) for text, own in tidy.items()}
        return [tidy[text] for text in texts]

    def _merged(self, role: str) -> list[str]:
        """Dictionaries may spell a key in two ways, so columns can fill each other's gaps."""
        columns = [self._column(column, role) for column in self.roles[role]]
        merged = []
        for row, texts in enumerate(zip(*columns, strict=True)):
            if len(distinct := set(texts) - {""}) > 1:
                headings = quoted([self.header[column] for column in self.roles[role]])
                raise DataError(
                    f"Row {self.labels[row]!r} has different values under {headings}, each of "
                    f"which is the {role}. Keep one."
                )
            merged.append(max(distinct, default=""))
        return merged

    def texts(self, role: str) -> list[str]:
        return self.cells.get(role) or [""] * len(self.labels)

    def filled(self, role: str) -> np.ndarray:
        return np.array([bool(text) for text in self.texts(role)])

    def parse(self, role: str, read: Callable[[str], Any], remedy: str) -> list[Any]:
        """Read each distinct text once. `read` returns None for one that it cannot read."""
        texts = self.texts(role)
        values = {text: read(text) for text in set(texts)}
        self.require(np.array([values[text] is not None for text in texts]), role, remedy)
        return [values[text] for text in texts]

    def require(self, right: np.ndarray, role: str, remedy: str) -> None:
        if not right.all():
            self.refuse(int(right.argmin()), role, remedy)

    def where(self, row: int, role: str) -> str:
        name, text = self.texts("name")[row], self.texts(role)[row]
        has = f"{text[:40]!r} under `{role}`" if text else f"no `{role}`"
        return f"Row {self.labels[row]!r}{f' ({name[:40]})' * bool(name)} has {has}."

    def refuse(self, row: int, role: str, remedy: str) -> NoReturn:
        raise DataError(f"{self.where(row, role)} {remedy}")

    def names(self, index: pd.Index) -> pd.Index:
        if "name" not in self.roles or not self.filled("name").any():
            return index
        self.require(self.filled("name"), "name", "Name every instrument, or none.")
        names = pd.Index(self.texts("name"), name="name")
        self.require(~names.duplicated(), "name", "So has an earlier row. Give each its own name.")
        return names


def _text(cell: Any) -> str:
    if isinstance(cell, float | np.floating):
        # Rounded, so that a strike that is zero but for the last bit is not taken for a decimal.
        return np.format_float_positional(cell, 14, trim="-")
    return "" if cell is None or cell is pd.NA or cell is pd.NaT else str(cell)


def _as_frame(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.Series):
        return pd.DataFrame([source])
    if isinstance(source, Mapping):
        if source and all(isinstance(value, Mapping) for value in source.values()):
            return pd.DataFrame(list(source.values()), list(source))
        try:
            several = any(map(pd.api.types.is_list_like, source.values()))
            return pd.DataFrame(dict(source) if several else [dict(source)])
        except (ValueError, TypeError):
            raise DataError("The lists in the dictionary differ in length. Even them.") from None
    if isinstance(source, list | tuple) and all(isinstance(row, Mapping) for row in source):
        return pd.DataFrame([dict(row) for row in source])
    if not isinstance(source, pd.DataFrame):
        raise DataError(
            f"Cannot read instruments from this {type(source).__name__}. Give a path, a frame, or "
            f"one or a list of dictionaries such as {_EXAMPLE}."
        )
    return source


def _of_frame(frame: pd.DataFrame) -> tuple[Sheet, pd.Index]:
    # Levels of the index, such as the expiry and the tenor of a grid, serve for absent columns.
    header = [str(heading) for heading in frame.columns]
    columns = [frame.iloc[:, column] for column in range(frame.shape[1])]
    for level, heading in enumerate(map(str, frame.index.names)):
        if set(find_roles([heading])) - {"name", *find_roles(header)}:
            header.append(heading)
            columns.append(frame.index.get_level_values(level))
    grid = from_rows(zip(*(map(_text, column) for column in columns), strict=True))
    rows = [grid.row(row) for row in range(len(grid.index))]
    sheet = Sheet(header, rows, frame.index.tolist())
    names = sheet.names(frame.index)
    if names is not frame.index and len(own := sheet.roles["name"]) == 1:
        names = pd.Index(columns[own[0]], name="name")
    return sheet, names


def _header_row(grid: Grid) -> int | None:
    """The row that names most columns, if that is two or more."""
    counts = [len(find_roles(grid.row(row))) for row in range(min(len(grid.index), _HEAD_ROWS))]
    return int(np.argmax(counts)) if max(counts, default=0) > 1 else None


def _body(grid: Grid, top: int) -> dict[int, list[str]]:
    """By line, the rows under the header, less any titles, totals and notes among them."""
    header = grid.row(top)
    roles, width = find_roles(header), np.count_nonzero(grid.index[top])
    terms = [column for role in ("expiry", "tenor", "maturity") for column in roles.get(role, ())]
    rows, asides = {}, []
    for row in range(top + 1, len(grid.index)):
        cells = grid.row(row)
        filled = [text for text in cells if text.strip("-=:` ") not in ("", "csv")]
        if not filled or cells == header:
            continue
        untyped = all(not cells[c] or SUMMARY.match(cells[c]) for c in roles.get("type", ()))
        summary = SUMMARY.match(filled[0]) and untyped and not any(cells[c] for c in terms)
        if summary or (len(filled) == 1 and len(filled[0].split()) > 2):
            asides.append(filled[0])
            continue
        length = np.count_nonzero(grid.index[row])
        if any(cells[width:]) or (grid.delimiter == " " and length < width):
            raise DataError(
                f"Line {row + 1} has {length} cells, but the header has {width}. Give every column "
                "a heading, and use semicolons between cells if numbers have commas."
            )
        rows[row + 1] = cells
    if asides:
        notice(f"Ignored {count(len(asides), 'row')} among the instruments: {quoted(asides)}.")
    return rows


def _of_file(path: Path) -> tuple[Sheet, pd.Index]:
    try:
        grids = read_grids(path, Options())
    except DataError as error:
        message = without_options(str(error)).replace(", or example:NAME", "")
        raise DataError(f"Cannot read the instruments. {message}") from None
    tables = [(grid, top) for grid in grids if (top := _header_row(grid)) is not None]
    if not tables:
        raise DataError(f"{path.name} has no instruments under a row of headings, from: {LISTED}.")
    if len(tables) > 1:
        sheets = quoted([grid.name for grid, _ in tables])
        raise DataError(f"The sheets {sheets} each list instruments. Put them all on one.")
    ((grid, top),) = tables
    header, rows = grid.row(top), _body(grid, top)
    firsts = [cells[0] for cells in rows.values()]
    saved_index = not header[0] and all(firsts) and len(set(firsts)) == len(firsts)
    if saved_index and "name" not in find_roles(header) and not all(map(str.isdigit, firsts)):
        header[0] = "name"
    sheet = Sheet(header, list(rows.values()), list(rows), grid.delimiter)
    return sheet, sheet.names(pd.RangeIndex(len(rows)))


def read_sheet(source: Any) -> tuple[Sheet, pd.Index]:
    """Return the rows and their names."""
    if isinstance(source, str | os.PathLike):
        return _of_file(Path(source))
    return _of_frame(_as_frame(source))
