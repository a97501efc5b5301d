"""Choose among the sheets of a workbook, and join those that hold parts of one curve."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from atsmjax.data.options import Options, spell
from atsmjax.data.reader.body import BondsError, NoTableError, quoted
from atsmjax.data.reader.grid import Grid
from atsmjax.data.reader.labels import read_labels, stated_maturity_unit
from atsmjax.data.reader.layout import find_table
from atsmjax.data.reader.quotes import PREFERENCE, Quotes, choose_kind, extract, one_curve
from atsmjax.data.reader.table import Table, count_meanings
from atsmjax.errors import DataError

_TOP_ROWS = 40
_LARGEST_QUOTE = 10_000  # in basis points, or as a price


def read_quotes(grids: list[Grid], wanted: tuple[float, ...] | None, options: Options) -> Quotes:
    """Read the best kind of yield on offer, nominal before real unless that is asked for."""
    ranking = (options.kind, *PREFERENCE) if options.kind else PREFERENCE
    tables: dict[tuple[bool, int], list[tuple[Grid, Table]]] = {}
    failures: list[tuple[Grid, DataError]] = []
    for grid in grids:
        try:
            table = one_curve(find_table(grid, options), options)
            real = any(label.real for label in table.labels if label.meaning)
            rank = ranking.index(choose_kind(table.labels, options))
            tables.setdefault((real != (options.curve == "real"), rank), []).append((grid, table))
        except DataError as error:
            failures.append((grid, error))

    parts: dict[str, Quotes] = {}
    used: list[Table] = []
    for (_, rank), group in sorted(tables.items()):
        earlier = len(failures)
        for grid, table in group:
            try:
                quotes = extract(table, ranking[rank], wanted, options)
                _check_size(quotes)
            except DataError as error:
                failures.append((grid, error))
            else:
                parts[grid.name] = quotes
                used.append(table)
        # A sheet that needs an option is not given up for one of a lesser kind.
        if parts or not all(isinstance(error, NoTableError) for _, error in failures[earlier:]):
            break
    _raise_for_yields(failures, used, several=len(grids) > 1)
    quotes = _join(parts)
    if len(grids) > 1:
        others = [grid.name for grid in grids if grid.name not in parts]
        rest = f", and not {quoted(others)}" if others else ""
        quotes.notes.insert(0, f"Used the sheet{'s' * (len(parts) > 1)} {quoted([*parts])}{rest}.")
    return quotes


def _check_size(quotes: Quotes) -> None:
    sizes = np.abs(quotes.values[np.isfinite(quotes.values)])
    if sizes.size and np.median(sizes) > _LARGEST_QUOTE:
        raise NoTableError(
            f"The numbers, around {np.median(sizes):g}, are too large to be yields or the prices "
            f"of bonds. Check the file, or list the columns with {spell('columns', 'NAME,OTHER')}."
        )


def _speaks_of_yields(grid: Grid, headings: set[str]) -> bool:
    """Whether a sheet names maturities as such, or has headings of the sheets that were read."""
    rows = [grid.row(row) for row in range(min(len(grid.index), _TOP_ROWS))]
    return any(
        count_meanings([x for x in read_labels(cells) if x.months and x.kind != "other"]) > 1
        or len(headings & set(cells)) > 1
        or any(stated_maturity_unit(text) for text in cells[:3] if text.lower() != "month")
        for cells in [*rows, *map(list, zip(*(row[:5] for row in rows), strict=True))]
    )


def _raise_for_yields(
    failures: list[tuple[Grid, DataError]], used: list[Table], several: bool
) -> None:
    """A sheet that cannot be read is passed over only if it is about something else.

    One series alone is too little to show that the others are not the yields.
    """
    if not several and failures:
        raise failures[0][1]
    headings = {label.name for table in used for label in table.labels if label.meaning}
    related = [
        (grid, error)
        for grid, error in failures
        if not isinstance(error, NoTableError)
        and (len(headings) < 2 or _speaks_of_yields(grid, headings))
    ]
    if used and not related:
        return
    if not failures:
        raise DataError("The workbook has no visible sheet.")
    grid, error = max(
        related or failures,
        key=lambda pair: (
            isinstance(pair[1], BondsError),
            not isinstance(pair[1], NoTableError),
            pair[0].index.size,
        ),
    )
    raise type(error)(
        f"Sheet {grid.name!r}: {error} To read another sheet only, give {spell('sheet', 'NAME')}."
    )


def _join(parts: dict[str, Quotes]) -> Quotes:
    """Sheets are parts of one curve if they agree wherever they overlap."""
    first = next(iter(parts.values()))
    if len(parts) == 1:
        return first
    days = np.unique(np.concatenate([part.days for part in parts.values()]))
    months = sorted({months for part in parts.values() for months in part.months})
    values = np.full((len(days), len(months)), np.nan)
    for part in parts.values():
        block = np.ix_(np.searchsorted(days, part.days), np.searchsorted(months, part.months))
        tolerance = 1e-3 * np.abs(part.values[np.isfinite(part.values)]).max(initial=0)
        shares_an_axis = (
            set(part.months) & set(first.months) or np.isin(part.days, first.days).any()
        )
        if (
            not shares_an_axis
            or part.compounding != first.compounding
            or (np.abs(values[block] - part.values) > tolerance).any()
        ):
            raise DataError(
                f"The sheets {quoted(list(parts))} hold different yields. Choose one with "
                f"{spell('sheet', 'NAME')}."
            )
        values[block] = np.where(np.isnan(values[block]), part.values, values[block])
    notes = list(dict.fromkeys(note for part in parts.values() for note in part.notes))
    units = [note for note in notes if note.startswith("Maturities are in")]
    if len(units) > 1:
        notes = [note for note in notes if note not in units]
        notes.append("Maturities are in months on some sheets and in years on others.")
    on_360 = tuple(months for part in parts.values() for months in part.on_360)
    return replace(
        first, days=days, months=tuple(months), values=values, notes=notes, on_360=on_360
    )
