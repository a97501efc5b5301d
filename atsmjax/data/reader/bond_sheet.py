"""One grid that lists bonds: which of its rows are quotes, and their cells and numbers."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from atsmjax.data.options import Options
from atsmjax.data.reader import bond_words as words
from atsmjax.data.reader.body import SUMMARY, quoted
from atsmjax.data.reader.bond_columns import BY_DATE, QUOTES, read_date
from atsmjax.data.reader.grid import Grid
from atsmjax.data.reader.numbers import SENTINELS, parse_numbers
from atsmjax.errors import DataError

Column = int | np.ndarray  # one for all quotes, or one for each


class Sheet:
    """`rows` has the row of each quote. If dates head the columns, `dated` has its column."""

    def __init__(
        self, grid: Grid, top: int, roles: dict[str, list[int]], options: Options, notes: list[str]
    ) -> None:
        self.grid, self.top, self.roles, self.options, self.notes = grid, top, roles, options, notes
        self.header = grid.row(top)
        self.title = [" ".join(filter(None, grid.row(row))) for row in range(top)]
        for name in options.roles:
            if name not in self.header and not re.fullmatch(r"#\d+", name):
                raise DataError(
                    f"There is no column {name!r}. The headings: {quoted(self.header)}."
                )
        below = np.arange(top + 1, len(grid.index))
        texts, which = grid.distinct(grid.index[below, roles["maturity"][0]])
        dated = np.array([read_date(text, options) is not None for text in texts])[which]
        self.rows, self.between = below[dated], below[~dated]
        self._check_lines()
        self.dated: np.ndarray | None = None
        if columns := roles.get(BY_DATE):
            which, rows = np.nonzero(grid.filled(self.rows)[:, columns].T)
            self.rows, self.dated = self.rows[rows], np.array(columns)[which]

    def column(self, column: Column) -> pa.Array:
        return self.grid.take(self.grid.index[self.rows, column])

    def cells(self, column: int) -> pd.Series:
        return pd.Series(self.column(column).to_pylist(), dtype=object)

    def where(self, position: int | np.integer, column: Column) -> str:
        own = int(np.broadcast_to(column, self.rows.shape)[position])
        text = self.grid.row(self.rows[position])[own]
        return f"Row {self.rows[position] + 1} has {text[:40]!r} under {self.header[own]!r}"

    def numbers(self, column: Column) -> tuple[np.ndarray, bool]:
        """A column's numbers, and whether they carry percent signs."""
        cells = self.column(column)
        numbers = parse_numbers(cells)
        values = numbers.values
        for position in np.flatnonzero(numbers.garbled | numbers.words):
            values[position] = words.fraction(cells[position].as_py())
            if np.isnan(values[position]) and numbers.garbled[position]:
                raise DataError(f"{self.where(position, column)}, which is not a number.")
        coded = np.isin(values, SENTINELS) & (values < 0)  # 999.99 can be a price
        values[coded | np.isinf(values)] = np.nan
        return values, bool(numbers.percent.sum() > np.isfinite(values).sum() / 2)

    def _check_lines(self) -> None:
        """No quote may be lost for want of a maturity, nor slip under the wrong heading."""
        maturity = self.roles["maturity"][0]
        quotes = [column for role in (*QUOTES, BY_DATE) for column in self.roles.get(role, ())]
        cells = self.grid.index[self.between][:, quotes]
        numbers = ~np.isnan(self.grid.numbers(cells))
        for row in self.between[numbers.any(axis=1)]:
            texts = self.grid.row(row)
            if not any(SUMMARY.match(text) or "perpet" in text.lower() for text in texts):
                raise DataError(
                    f"Row {row + 1} has a quote, but {texts[maturity]!r} in place of a maturity "
                    "date. Correct or remove it."
                )
        if self.grid.delimiter:
            lengths = np.count_nonzero(self.grid.index[self.rows], axis=1)
            width = np.count_nonzero(self.grid.index[self.top])
            spilt = self.grid.filled(self.rows)[:, width : width + 1].any(axis=1)
            for i in np.flatnonzero(spilt | ((lengths < width) & (self.grid.delimiter == " ")))[:1]:
                raise DataError(
                    f"Line {self.rows[i] + 1} has {lengths[i]} cells, but the header has {width}. "
                    "Give every column a heading, and use semicolons between cells if numbers "
                    "have decimal commas."
                )
