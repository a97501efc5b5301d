"""Labelled series by date, and the steps that wide and long layouts share in making them."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np

from atsmjax.data.options import spell
from atsmjax.data.reader.body import Body, NoTableError, count
from atsmjax.data.reader.grid import Grid
from atsmjax.data.reader.labels import Label, describe
from atsmjax.data.reader.publishers import unstated_par_source
from atsmjax.errors import DataError, DataWarning


@dataclass(frozen=True)
class Table:
    """Labelled series by date. The cells of `grid` are still text, and `days` may repeat.

    Attributes:
        maturity_unit: the unit that the file states for bare numbers.
        captions: what stands over all the series: a title, or the heading of a column of values.
    """

    grid: Grid
    days: np.ndarray
    labels: list[Label]
    maturity_unit: str | None
    notes: list[str]
    captions: tuple[str, ...] = ()


def count_meanings(labels: list[Label]) -> int:
    return len({label.meaning for label in labels if label.meaning})


def check_row_lengths(body: Body, header: list[str]) -> None:
    """In a text file, a row with too many or too few cells puts yields under the wrong heading."""
    if not body.grid.delimiter:
        return
    width = max(position for position, name in enumerate(header) if name) + 1
    positions = body.grid.index[body.rows]
    lengths = np.count_nonzero(positions, axis=1)
    beyond = positions[:, width:]
    extra = ~np.isnan(body.grid.numbers(beyond))
    if len(set(lengths)) == 1:  # no cell has slipped, so a few numbers there are remarks
        extra &= extra.mean(axis=0) > 0.5
    short = (lengths < width) & (lengths > 1)
    for row in np.flatnonzero(extra.any(axis=1) | (short & (body.grid.delimiter == " ")))[:1]:
        raise DataError(
            f"Line {body.rows[row] + 1} has {lengths[row]} cells, but the header has {width}. "
            "Give every column a heading, write NA for a missing yield, and use semicolons "
            "between cells if numbers have decimal commas."
        )
    if short.any():
        warnings.warn(
            f"{count(short.sum(), 'line')} had fewer cells than the header, first line "
            f"{body.rows[short][0] + 1}. The last columns were read as missing there.",
            DataWarning,
            stacklevel=2,
        )


def keep_named(
    labels: list[Label], aliases: list[list[str]], wanted: dict[str, float | None]
) -> list[Label]:
    """Keep only the series that the user named, with any maturity given for them."""
    chosen = [Label(label.name) for label in labels]
    for name, months in wanted.items():
        position = next((i for i, names in enumerate(aliases) if name in names), None)
        if position is None:
            seen = ", ".join(repr(label.name[:40]) for label in labels[:12])
            raise NoTableError(f"There is no series {name!r}. The headings begin: {seen}.")
        label = labels[position]
        if months is None and not label.meaning:
            raise DataError(
                f"The heading {name!r} gives no maturity. Add one, as in "
                f"{spell('columns', f'{name}=10y')}."
            )
        kind = label.kind if label.kind in ("zero", "par", "price") else None
        chosen[position] = replace(label, kind=kind)
        if months is not None:
            chosen[position] = replace(
                chosen[position], months=months, bare=None, days=None, parameter=None
            )
    return chosen


def with_title(labels: list[Label], title: str, body: Body) -> list[Label]:
    stated = describe(Label(""), f"{body.grid.name}\n{title}", is_title=True)
    # A footnote's mention of par or forward rates is too loose to go by.
    footnote = describe(Label(""), body.foot)
    kind = stated.kind
    source = unstated_par_source({label.name for label in labels} - {""}, title)
    if source and kind is None:
        kind = "par"
        body.notes.append(f"The layout is that of {source}, which publishes par yields.")
    # A title that mentions indexed bonds says nothing of the other columns, if one is marked.
    real = None if any(label.real for label in labels) else stated.real
    return [
        replace(
            label,
            real=real if label.real is None else label.real,
            kind=label.kind or kind,
            compounding=label.compounding or stated.compounding or footnote.compounding,
            units=label.units or stated.units or footnote.units,
            on_360=label.on_360 or stated.on_360,
            overnight=label.overnight or stated.overnight,
        )
        for label in labels
    ]


def as_title(rows: list[list[str]]) -> str:
    return "\n".join(" ".join(filter(None, cells)) for cells in rows)
