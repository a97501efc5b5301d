"""Tell whether a grid is wide, long or transposed, and read it as such."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from atsmjax.data.options import Options, spell
from atsmjax.data.reader.body import Body, BondsError, NoTableError, find_body
from atsmjax.data.reader.bond_columns import lists_bonds
from atsmjax.data.reader.grid import Grid
from atsmjax.data.reader.labels import read_labels
from atsmjax.data.reader.long import read_long
from atsmjax.data.reader.table import (
    Table,
    count_meanings,
)
from atsmjax.data.reader.wide import read_wide
from atsmjax.errors import DataError

_MOST_TRANSPOSED_ROWS = 2000


def find_table(grid: Grid, options: Options) -> Table:
    if lists_bonds(grid, options):
        raise BondsError(
            "This is a list of bonds, each with its maturity date, and not of yields by maturity. "
            "Fit a zero-coupon curve to them first: `atsmjax curves FILE > zeros.csv`, or "
            "`fit_curves(read_bonds(FILE)).panel` in Python."
        )
    try:
        return _find_upright(grid, options)
    except DataError as error:
        if len(grid.index) > _MOST_TRANSPOSED_ROWS:
            raise
        try:
            table = _find_upright(grid.transposed(), options)
        except NoTableError:
            raise error from None
        except DataError:
            if isinstance(error, NoTableError):
                raise
            raise error from None
        if len(table.days) < 2:
            raise
        table.notes.append("Dates run across the columns.")
        return table


def _find_upright(grid: Grid, options: Options) -> Table:
    body = _align_short_header(find_body(grid, options))
    dates_repeat = len(np.unique(body.days)) < 0.75 * len(body.days)
    may_be_long = dates_repeat and all(count_meanings(read_labels(row)) < 2 for row in body.head)
    table = (read_long(body, options) if may_be_long else None) or read_wide(body, options)
    if not count_meanings(table.labels) and not may_be_long:
        table = read_long(body, options) or table  # a long table of one series
    if not count_meanings(table.labels):
        seen = ", ".join(repr(label.name[:30]) for label in table.labels[:6])
        raise NoTableError(
            f"Found no maturities among the headings ({seen}). Head the columns 3m, 10y and so "
            f"on, or say what they are, as in {spell('columns', 'NAME=3m,OTHER=10y')}."
        )
    return table


def _align_short_header(body: Body) -> Body:
    """Shift a header that has no cell for the dates, as R and pandas print them."""
    width = np.count_nonzero(body.grid.index[body.rows], axis=1).min()
    head = list(body.head)
    for position, row in enumerate(body.head_rows):
        cells = head[position]
        short = np.count_nonzero(body.grid.index[row]) == width - 1
        if short and body.date_column == 0 and read_labels(cells)[0].meaning:
            head[position] = ["", *cells[:-1]]
    return replace(body, head=head)
