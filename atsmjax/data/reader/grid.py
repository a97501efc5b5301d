"""A sheet of text cells: the one form that every source takes before it is interpreted."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from atsmjax.data.reader.numbers import parse_numbers
from atsmjax.errors import DataError

MAX_BYTES = 500_000_000
MAX_CELLS = 100_000_000
MAX_COLUMNS = 50_000

_TEXT = pa.large_string()
_PADDING = " \t\r\n\u00a0\u202f\u2009\u3000\u200b\ufeff\x1a'\""


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"The data take more than the limit of {MAX_BYTES // 10**6} MB. Keep only the dates "
            "and series that you need."
        )


def check_shape(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS or columns > MAX_COLUMNS:
        raise DataError(
            f"The table reaches {rows:,} rows by {columns:,} columns, past the limit of "
            f"{MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns. Keep only what you need."
        )


@dataclass(frozen=True)
class Grid:
    """Trimmed text by row and column.

    Attributes:
        cells: all the text, held by Arrow so that millions of cells cost no Python objects.
        index: (rows, columns) positions in `cells`. Position 0 is the empty text that stands
            beyond the end of a short row.
        name: the sheet's name, if it has one.
        delimiter: what separated the cells in a text file; a space stands for any whitespace.
        levels: the names of a frame's rows of headings.
    """

    cells: pa.Array
    index: np.ndarray
    name: str = ""
    delimiter: str = ""
    levels: tuple[str, ...] = ()

    def take(self, positions: np.ndarray) -> pa.Array:
        return self.cells.take(positions.ravel())

    def row(self, row: int) -> list[str]:
        return self.take(self.index[row]).to_pylist()

    def distinct(self, positions: np.ndarray) -> tuple[list[str], np.ndarray]:
        """Return the distinct texts at some positions, and which of them each position holds."""
        encoded = self.take(positions).dictionary_encode()
        return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()

    def filled(self, rows: np.ndarray) -> np.ndarray:
        """Mark the cells of some rows that hold any text."""
        positions = self.index[rows]
        return pc.binary_length(self.take(positions)).to_numpy().reshape(positions.shape) > 0

    def numbers(self, positions: np.ndarray) -> np.ndarray:
        """Return the numbers at some positions, in their shape, and NaN for other text."""
        return parse_numbers(self.take(positions)).values.reshape(positions.shape)

    def extended(self, texts: Sequence[str]) -> tuple[Grid, np.ndarray]:
        """Return the grid with more text in `cells`, and the positions of that text."""
        cells = pa.concat_arrays([self.cells, pa.array(texts, _TEXT)])
        return replace(self, cells=cells), len(self.cells) + np.arange(len(texts), dtype=np.int32)

    def transposed(self) -> Grid:
        return replace(self, index=self.index.T, delimiter="", levels=())


def _trimmed(texts: list[str]) -> pa.Array:
    return pc.utf8_trim(pa.array(texts, _TEXT), _PADDING)


def _joined(parts: list[pa.Array]) -> pa.Array:
    return pa.concat_arrays([_trimmed([""]), *parts])


def from_rows(rows: Iterable[Sequence[str]], name: str = "", delimiter: str = "") -> Grid:
    """Collect rows of any lengths."""
    parts, lengths, width = [], [], 0
    remaining = iter(rows)
    while batch := list(itertools.islice(remaining, 200)):
        lengths += [len(row) for row in batch]
        width = max(width, *lengths[-len(batch) :])
        check_shape(len(lengths), width)
        parts.append(_trimmed(list(itertools.chain.from_iterable(batch))))
    present = np.arange(width) < np.array(lengths, dtype=int)[:, None]
    index = np.zeros(present.shape, dtype=np.int32)
    index[present] = np.arange(1, sum(lengths) + 1, dtype=np.int32)
    return Grid(_joined(parts), index, name, delimiter)


def _as_text(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "if" and column.dtype != "f2":
        # Arrow prints the shortest text that gives the same number back.
        return pa.array(column.to_numpy(), from_pandas=True).cast(_TEXT).fill_null("")
    codes, values = pd.factorize(column)
    return _trimmed([*map(str, values), ""]).take(codes % (len(values) + 1))


def from_frame(frame: pd.DataFrame) -> Grid:
    """Lay a frame out as it would be printed: its column names on top, its index on the left."""
    check_shape(*frame.shape)
    depth = frame.columns.nlevels
    names = [name if depth > 1 else (name,) for name in frame.columns]
    columns = [frame.iloc[:, position] for position in range(frame.shape[1])]
    if not (isinstance(frame.index, pd.RangeIndex) and frame.index.start == 0):
        levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
        names = [("",) * (depth - 1) + (level.name or "",) for level in levels] + names
        columns = [pd.Series(level) for level in levels] + columns
    parts = []
    for name, column in zip(names, columns, strict=True):
        try:
            parts += [_trimmed([str(level) for level in name]), _as_text(column)]
        except TypeError:  # lists and other containers are neither dates nor yields
            continue
    height, width = depth + len(frame), len(parts) // 2
    index = np.arange(1, height * width + 1, dtype=np.int32).reshape(width, height).T
    return Grid(_joined(parts), index, levels=tuple(str(x or "") for x in frame.columns.names))
