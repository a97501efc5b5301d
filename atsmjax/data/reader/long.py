"""The long layout: a row for each date and maturity."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from atsmjax.data.options import Options, spell
from atsmjax.data.reader.body import Body
from atsmjax.data.reader.grid import check_shape
from atsmjax.data.reader.labels import describe, read_labels, stated_maturity_unit
from atsmjax.data.reader.numbers import parse_numbers
from atsmjax.data.reader.table import (
    Table,
    as_title,
    check_row_lengths,
    count_meanings,
    keep_named,
    with_title,
)
from atsmjax.data.window import iso
from atsmjax.errors import DataError

_MOST_SERIES = 2000
_KEY_HEADING = re.compile(r"matur|tenor|term|horizon|months|years|series|variable", re.IGNORECASE)
_VALUE_HEADING = re.compile(r"value|yield|rate|wert|valeur", re.IGNORECASE)


def read_long(body: Body, options: Options) -> Table | None:
    """Pivot rows of date, maturity and value. None if no column holds maturities."""
    grid, index = body.grid, body.grid.index[body.rows]
    header = body.head[-1] if body.head else [""] * index.shape[1]
    others = [column for column in range(index.shape[1]) if column != body.date_column]
    wanted = {name: months for name, months in options.series.items() if name not in header}
    days, day_of_row = np.unique(body.days, return_inverse=True)
    dates_repeat = len(days) < len(index)

    keys = {}
    for column in others:
        names, which = grid.distinct(index[:, column])
        if len(names) <= min(_MOST_SERIES, len(index) / 2) and (dates_repeat or len(names) == 1):
            labels = read_labels(names)
            if wanted and set(wanted) <= set(names):
                labels = keep_named(labels, [[name] for name in names], wanted)
            elif wanted:
                continue
            if count_meanings(labels):
                pairs = len(np.unique(day_of_row * len(names) + which))
                explicit = any(label.months for label in labels)
                hinted = bool(_KEY_HEADING.search(header[column]))
                if not (explicit or hinted or dates_repeat):
                    continue
                keys[column] = ((explicit or hinted, pairs, hinted, -len(names)), labels, which)
    if not keys:
        return None
    key = max(keys, key=lambda column: keys[column][0])
    _, labels, which = keys[key]
    value = _value_column(body, header, [column for column in others if column != key], options)
    if body.head:
        check_row_lengths(body, header)

    check_shape(len(days), len(labels))
    pivot = np.zeros((len(days), len(labels)), dtype=index.dtype)
    pivot[day_of_row, which] = index[:, value]
    hidden = np.flatnonzero(pivot[day_of_row, which] != index[:, value])
    kept = pivot[day_of_row[hidden], which[hidden]]
    pairs_of_text = zip(grid.take(kept), grid.take(index[hidden, value]), strict=True)
    for row, (one, other) in zip(hidden, pairs_of_text, strict=True):
        if one != other and labels[which[row]].meaning:
            raise DataError(
                f"{iso(body.days[row])} has two values for {labels[which[row]].name!r}: {other} "
                f"in row {body.rows[row] + 1}, and {one}. Keep the rows of one curve only."
            )

    # The other cells of a series' first row, such as its unit, describe it.
    for position, row in zip(*np.unique(which, return_index=True), strict=True):
        cells = grid.take(index[row]).to_pylist()
        labels[position] = describe(labels[position], "\n".join([header[value], *cells]))
    title = as_title(body.head[:-1])
    body.notes.append(f"Long layout, with values from column {header[value] or value + 1!r}.")
    unit = stated_maturity_unit(header[key]) or stated_maturity_unit(title)
    return Table(
        replace(grid, index=pivot), days, with_title(labels, title, body), unit, body.notes
    )


def _value_column(body: Body, header: list[str], columns: list[int], options: Options) -> int:
    named = [column for column in columns if header[column] in options.series]
    numeric = []
    for column in named or columns:
        values = parse_numbers(body.grid.take(body.grid.index[body.rows, column])).values
        if len(np.unique(values[~np.isnan(values)])) > 1:
            numeric.append(column)
    hinted = [column for column in numeric if _VALUE_HEADING.search(header[column])]
    headed = [column for column in numeric if header[column]]
    found = hinted or headed or numeric
    if len(found) != 1:
        raise DataError(
            f"The table has a row for each date and maturity, but {len(found)} columns could hold "
            f"the yields. Name one with {spell('columns', 'NAME')}; the headings are "
            f"{', '.join(map(repr, header[:12]))}."
        )
    return found[0]
