"""The long layout: a row for each date and maturity."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from atsmjax.data.options import Options, spell
from atsmjax.data.reader.body import Body, NoTableError
from atsmjax.data.reader.bond_columns import has_coupons
from atsmjax.data.reader.grid import check_shape
from atsmjax.data.reader.labels import Label, describe, read_labels, says_real, stated_maturity_unit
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
_KEY_HEADING = re.compile(
    r"matur|tenor|term|horizon|months|years|days|prazo|series|variable", re.IGNORECASE
)
_VALUE_HEADING = re.compile(r"value|yield|rate|wert|valeur", re.IGNORECASE)


def _full_columns(body: Body) -> list[int]:
    """Those that could tell the series apart. A remark fills only a few rows."""
    full = body.grid.filled(body.rows[:: len(body.rows) // 1000 + 1]).mean(axis=0) > 0.5
    return [column for column in np.flatnonzero(full).tolist() if column != body.date_column]


def _refuse_unnamed_series(
    body: Body, header: list[str], columns: list[int], day_of_row: np.ndarray, options: Options
) -> None:
    """Say so if a column tells apart the rows of each date, by names that are no maturities."""
    for column in columns:
        names, which = body.grid.distinct(body.grid.index[body.rows, column])
        distinct = len(np.unique(day_of_row * len(names) + which)) == len(which)
        if distinct and 1 < len(names) <= len(which) / 2:
            value = [name for name in options.series if name in header and name != header[column]]
            example = ",".join([*value, f"{names[0]}=1y", f"{names[1]}=2y"])
            absent = [name for name in options.series if name not in (*header, *names)]
            raise NoTableError(
                f"The table has several rows for each date, but the column "
                f"{header[column] or column + 1!r} that tells them apart "
                + (f"has no series {absent[0]!r}" if absent else "names no maturity")
                + f" ({', '.join(names[:6])}). Map its values to maturities, as in "
                f"{spell('columns', example)}."
            )


def _part_real_rows(
    body: Body, columns: list[int], labels: list[Label], which: np.ndarray
) -> tuple[list[Label], np.ndarray]:
    """Make separate series of the rows that another column calls real or indexed."""
    real = np.zeros(len(which), bool)
    for column in columns:
        texts, own = body.grid.distinct(body.grid.index[body.rows, column])
        if len(texts) <= _MOST_SERIES:
            real |= np.array([bool(says_real(text)) for text in texts])[own]
    if real.all() or not real.any():
        return labels, which
    both = labels + [replace(x, name=f"{x.name} (real)", real=True) for x in labels]
    used, which = np.unique(which + len(labels) * real, return_inverse=True)
    return [both[position] for position in used], which


def read_long(body: Body, options: Options) -> Table | None:
    """Pivot rows of date, maturity and value. None if no column holds maturities."""
    grid, index = body.grid, body.grid.index[body.rows]
    header = body.head[-1] if body.head else [""] * index.shape[1]
    others = _full_columns(body)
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
        if dates_repeat:
            _refuse_unnamed_series(body, header, others, day_of_row, options)
        return None
    if has_coupons(header) and not options.kind:
        raise DataError(
            "The rows have coupons, so they are bonds, and their yields are not zero-coupon. Give "
            "each its maturity date and fit a curve to them with `atsmjax curves FILE`, or take "
            f"the yields for par yields with {spell('kind', 'par')}."
        )
    key = max(keys, key=lambda column: keys[column][0])
    _, labels, which = keys[key]
    rest = [column for column in range(index.shape[1]) if column not in (key, body.date_column)]
    value = _value_column(body, header, rest, options)
    labels, which = _part_real_rows(body, [c for c in rest if c != value], labels, which)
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
    labels, captions = with_title(labels, title, body), (header[value], *title.splitlines()[:1])
    return Table(replace(grid, index=pivot), days, labels, unit, body.notes, captions)


def _value_column(body: Body, header: list[str], columns: list[int], options: Options) -> int:
    named = [column for column in columns if header[column] in options.series]
    numeric = []
    for column in named or columns:
        values = body.grid.numbers(body.grid.index[body.rows, column])
        if len(np.unique(values[~np.isnan(values)])) > 1:
            numeric.append(column)
    hinted = [column for column in numeric if _VALUE_HEADING.search(header[column])]
    headed = [column for column in numeric if header[column]]
    candidates = hinted or headed or numeric
    if len(candidates) != 1:
        raise DataError(
            f"The table has a row for each date and maturity, but {len(candidates)} columns could "
            f"hold the yields. Name one with {spell('columns', 'NAME')}; the headings are "
            f"{', '.join(map(repr, header[:12]))}."
        )
    return candidates[0]
