"""The wide layout: a row a date, and a column a maturity."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from atsmjax.data.maturities import MONTHS_IN_UNIT
from atsmjax.data.options import Options
from atsmjax.data.reader.body import Body
from atsmjax.data.reader.labels import (
    Label,
    describe,
    from_code,
    read_label,
    read_labels,
    stated_maturity_unit,
)
from atsmjax.data.reader.table import (
    Table,
    as_title,
    check_row_lengths,
    count_meanings,
    keep_named,
    with_title,
)


def _attach_units(head: list[list[str]]) -> list[list[str]]:
    """Join a row of numbers to a row of "months" and "years" below it."""
    joined = list(head)
    for row, cells in enumerate(head[1:]):
        if sum(cell.lower() in MONTHS_IN_UNIT for cell in cells) >= max(
            2, sum(map(bool, cells)) - 1
        ):
            joined[row] = [f"{a} {b}".strip() for a, b in zip(head[row], cells, strict=True)]
    return joined


def _with_codes(labels: list[Label], rows: list[list[str]]) -> list[Label]:
    """A publisher's code says more than a description does, in whichever row it stands."""
    merged = []
    for label, cells in zip(labels, zip(*rows, strict=True), strict=True):
        codes = (from_code(label.name or text, text) for text in cells if 0 < len(text) < 100)
        code = next(filter(None, codes), None)
        agrees = code and (not (label.months and code.months) or label.months == code.months)
        merged.append(
            replace(code, months=code.months or label.months) if code and agrees else label
        )
    return merged


def _legend(head: list[list[str]], names: list[str]) -> dict[int, tuple[int, str]]:
    """Find the rows above the header that explain a heading, as in "V39055, 10 year, ..."."""
    columns = {name: column for column, name in enumerate(names) if re.search(r"[^\W\d]", name)}
    return {
        row: (columns[cells[0]], "\n".join(cells[1:]))
        for row, cells in enumerate(head[:-1])
        if cells[0] in columns and any(cells[1:]) and not set(cells[1:]) & set(columns)
    }


def read_wide(body: Body, options: Options) -> Table:
    """The header is the row that names most maturities. Others describe columns or the table."""
    index = np.delete(body.grid.index[body.rows], body.date_column, axis=1)
    head = _attach_units(body.head) or [[""] * body.grid.index.shape[1]]
    rows = [cells[: body.date_column] + cells[body.date_column + 1 :] for cells in head]
    legend = _legend(head, rows[-1])
    head, rows = ([x for row, x in enumerate(lines) if row not in legend] for lines in (head, rows))
    read = [read_labels(names) for names in rows]
    units = [stated_maturity_unit(cells[body.date_column] or cells[0]) for cells in head]

    def merit(row: int) -> tuple[int, bool, bool, bool, int]:
        # A title that mentions a maturity in its only cell is no header for many columns.
        lone = sum(map(bool, rows[row])) == 1 and max(sum(map(bool, r)) for r in rows) > 1
        explicit = any(label.months for label in read[row])
        meanings = 0 if lone else count_meanings(read[row])
        return meanings, bool(meanings) and explicit, units[row] == "months", bool(units[row]), row

    best = max(range(len(rows)), key=merit)
    labels, titles = read[best], [head[best][body.date_column : body.date_column + 1]]
    headed = sum(map(bool, rows[best]))
    for column, text in legend.values():
        known = labels[column]
        explained = replace(read_label(text), name=known.name)
        labels[column] = (
            describe(known, text) if known.months or not explained.months else explained
        )
    if body.grid.delimiter != " ":
        labels = _with_codes(labels, [names for names in rows if sum(map(bool, names)) >= headed])
    for row, names in enumerate(rows):
        filled = sum(map(bool, names))
        spans = row == best - 1 and filled > 1 and body.grid.delimiter != " "
        if spans:  # a merged cell, such as "Par yields", covers the columns to its right
            names = [next(filter(None, names[i::-1]), "") for i in range(len(names))]
        if spans or (filled >= headed and body.grid.delimiter != " "):
            labels = [describe(label, name) for label, name in zip(labels, names, strict=True)]
        elif row != best:
            titles.append(head[row])
    title = as_title(titles[1:] + titles[:1])

    numbers = [f"#{i + 1}" for i in range(len(head[0])) if i != body.date_column]
    aliases = [list(names) for names in zip(numbers, *rows, strict=True)]
    if not body.head:
        labels = [Label(number) for number in numbers]
    if options.series:
        labels = keep_named(labels, aliases, options.series)
    if count_meanings(labels):
        if body.head:
            check_row_lengths(body, head[best])
        labels = with_title(labels, title, body)
    stated = stated_maturity_unit("\n".join(dict.fromkeys(rows[best - 1]))) if best else None
    unit = units[best] or stated or stated_maturity_unit(f"{title}\n{body.foot}")
    captions = (*(rows[best - 1] if best else ()), *as_title(titles[1:2]).splitlines())
    return Table(replace(body.grid, index=index), body.days, labels, unit, body.notes, captions)
