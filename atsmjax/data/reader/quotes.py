"""Pick the yields among a source's series, and join the sheets that hold parts of one curve."""

from __future__ import annotations

import itertools
import warnings
from dataclasses import dataclass, replace

import numpy as np

from atsmjax.data.curves import svensson_yields
from atsmjax.data.options import Options, spell
from atsmjax.data.reader.body import NoTableError, count
from atsmjax.data.reader.grid import Grid
from atsmjax.data.reader.labels import Label, resolve_bare
from atsmjax.data.reader.layout import find_table
from atsmjax.data.reader.numbers import SENTINELS, parse_numbers
from atsmjax.data.reader.table import Table
from atsmjax.data.window import iso
from atsmjax.errors import DataError, DataWarning

SVENSSON_MATURITIES = (3.0, 6.0, 12.0, 24.0, 36.0, 60.0, 84.0, 120.0)
_PREFERENCE = ("zero", "svensson", "par", None)


@dataclass(frozen=True)
class Quotes:
    """Yields as quoted, by ascending date and maturity. None is what the source left unsaid.

    Attributes:
        percent_signs: the cells themselves carry percent signs.
    """

    days: np.ndarray
    months: tuple[float, ...]
    values: np.ndarray
    kind: str | None
    compounding: str | None
    units: str | None
    percent_signs: bool
    notes: list[str]


def read_quotes(grids: list[Grid], wanted: tuple[float, ...] | None, options: Options) -> Quotes:
    found: list[tuple[str | None, Table]] = []
    refusals = []
    for grid in grids:
        try:
            table = find_table(grid, options)
            found.append((_choose_kind(table.labels, options), table))
        except NoTableError as error:
            refusals.append((grid.index.size, grid.name, str(error)))
        except DataError as error:
            if len(grids) == 1:
                raise
            raise DataError(
                f"Sheet {grid.name!r}: {error} To read another sheet only, give "
                f"{spell('sheet', 'NAME')}."
            ) from None
    if not found:
        _, name, reason = max(refusals, default=(0, "", "The workbook has no visible sheet."))
        raise DataError(f"Sheet {name!r}: {reason}" if len(grids) > 1 else reason)
    ranking = (options.kind, *_PREFERENCE) if options.kind else _PREFERENCE
    best = min((kind for kind, _ in found), key=ranking.index)
    parts = {t.grid.name: _extract(t, best, wanted, options) for kind, t in found if kind == best}
    quotes = _join(parts)
    if len(grids) > 1:
        quotes.notes.insert(0, f"Used the sheet{'s' * (len(parts) > 1)} {_names(list(parts))}.")
    return quotes


def _names(names: list[str]) -> str:
    shown = ", ".join(repr(name[:40]) for name in names[:4])
    return shown + (f" and {len(names) - 4} more" if len(names) > 4 else "")


def _choose_kind(labels: list[Label], options: Options) -> str | None:
    """Return the kind that the file states for the series to use."""
    kinds = {"svensson" if x.parameter else x.kind for x in labels if x.meaning}
    if options.kind == "svensson" and "svensson" not in kinds:
        raise NoTableError("Found no Svensson parameters. Head them BETA0 to BETA3, TAU1, TAU2.")
    if options.kind is not None and options.kind in kinds:
        return options.kind
    for kind in _PREFERENCE:
        if kind in kinds:
            return kind
    if options.kind is not None:
        return None
    raise NoTableError(
        "By their headings or title, the series are forward rates, spreads, real rates or the "
        "like, and not yields. Use the publisher's spot or par curve, or overrule this with "
        f"{spell('kind', 'zero', 'par')}."
    )


def _pick_columns(labels: list[Label], kind: str | None) -> list[int]:
    """Take the series of one kind, with any of unstated kind that add a maturity."""
    series = {column: label for column, label in enumerate(labels) if label.months}
    stated = [column for column, label in series.items() if label.kind == kind] or list(series)
    covered = {series[column].months for column in stated}
    plain = [c for c, label in series.items() if not label.kind and label.months not in covered]
    columns = sorted(stated + plain, key=lambda column: series[column].months or 0)
    for one, other in itertools.pairwise(columns):
        if series[one].months == series[other].months:
            raise DataError(
                f"The columns {series[one].name!r} and {series[other].name!r} are both the "
                f"{series[one].months:g}-month yield. Remove the duplicate, or list the columns "
                f"to use with {spell('columns', 'NAME,OTHER')}."
            )
    return columns


def _extract(
    table: Table, kind: str | None, wanted: tuple[float, ...] | None, options: Options
) -> Quotes:
    notes = table.notes
    parameters = {x.parameter: column for column, x in enumerate(table.labels) if x.parameter}
    labels, columns = table.labels, []
    if kind != "svensson":
        labels = resolve_bare(labels, options.maturity_unit or table.maturity_unit, notes)
        columns = _pick_columns(labels, kind)
    months = tuple(labels[column].months or 0.0 for column in columns)
    if parameters and options.kind is None and not set(wanted or ()) <= set(months):
        kind = "svensson"
    if kind == "svensson":
        columns, months = list(parameters.values()), tuple(sorted(wanted or SVENSSON_MATURITIES))
    if unused := [x.name for column, x in enumerate(labels) if x.name and column not in columns]:
        notes.append(f"Ignored {_names(unused)}.")
    nameless = [column for column, x in enumerate(labels) if not x.name and column not in columns]
    if filled := sum(any(table.grid.distinct(table.grid.index[:, c])[0]) for c in nameless):
        notes.append(f"Ignored {count(filled, 'column')} with no heading.")

    values, percent_signs = _parse(table, columns)
    days, values = _sort_dates(table.days, values, notes)
    if kind == "svensson":
        values = _evaluate(dict(zip(parameters, values.T, strict=True)), months, options)
    compoundings = {labels[column].compounding for column in columns} - {None}
    if len(compoundings) > 1 and options.compounding is None:
        raise DataError(
            "The columns state different compounding. List those that agree with "
            f"{spell('columns', 'NAME,OTHER')}, or set {spell('compounding', 'annual')}."
        )
    units = {labels[column].units for column in columns} - {None}
    stated_units = units.pop() if len(units) == 1 else None
    compounding = next(iter(compoundings), None)
    return Quotes(days, months, values, kind, compounding, stated_units, percent_signs, notes)


def _parse(table: Table, columns: list[int]) -> tuple[np.ndarray, bool]:
    cells = table.grid.take(table.grid.index[:, columns])
    numbers = parse_numbers(cells)

    def first(mask: np.ndarray) -> str:
        position = int(np.argmax(mask))
        row, column = divmod(position, len(columns))
        name = table.labels[columns[column]].name
        return f"{cells[position].as_py()[:40]!r} on {iso(table.days[row])} under {name!r}"

    if numbers.garbled.any():
        raise DataError(f"{first(numbers.garbled)} is not a number. Correct it or leave it empty.")
    values = numbers.values.reshape(-1, len(columns))
    # Words on a row with no yields, such as "Holiday", are no surprise.
    words = numbers.words & np.repeat(~np.isnan(values).all(axis=1), len(columns))
    if words.any():
        warnings.warn(
            f"Read {count(words.sum(), 'cell')} of text as missing, first {first(words)}.",
            DataWarning,
            stacklevel=2,
        )
    coded = np.isin(values, SENTINELS)
    if coded.any():
        table.notes.append(f"Read {values[coded][0]:g} as missing in {count(coded.sum(), 'cell')}.")
    signs = np.count_nonzero(numbers.percent) > np.count_nonzero(~np.isnan(values)) / 2
    return np.where(coded, np.nan, values), bool(signs)


def _sort_dates(
    days: np.ndarray, values: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    order = np.lexsort((np.isnan(values).all(axis=1), days))
    days, values = days[order], values[order]
    repeats = np.flatnonzero(np.diff(days) == 0) + 1
    for row in repeats:
        empty = np.isnan(values[row]).all()
        if not empty and not np.array_equal(values[row], values[row - 1], equal_nan=True):
            raise DataError(
                f"The date {iso(days[row])} appears more than once, with different yields. Keep "
                "one row for each date."
            )
    if not repeats.size:
        return days, values
    notes.append(f"Dropped {count(repeats.size, 'repeated row')}.")
    return np.delete(days, repeats), np.delete(values, repeats, axis=0)


def _evaluate(
    parameters: dict[str, np.ndarray], months: tuple[float, ...], options: Options
) -> np.ndarray:
    first = 0 if "beta0" in parameters else 1
    needed = [f"beta{first + i}" for i in range(3)] + ["tau1"]
    if f"beta{first + 3}" in parameters or "tau2" in parameters:
        needed += [f"beta{first + 3}", "tau2"]
    if missing := [name.upper() for name in needed if name not in parameters]:
        raise DataError(f"The Svensson parameters lack {', '.join(missing)}. Add the column.")
    times = np.array(months) / (1 if options.maturity_unit == "months" else 12)
    return svensson_yields(times, *(parameters[name] for name in needed))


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
                f"The sheets {_names(list(parts))} hold different yields. Choose one with "
                f"{spell('sheet', 'NAME')}."
            )
        values[block] = np.where(np.isnan(values[block]), part.values, values[block])
    notes = list(dict.fromkeys(note for part in parts.values() for note in part.notes))
    units = [note for note in notes if note.startswith("Maturities are in")]
    if len(units) > 1:
        notes = [note for note in notes if note not in units]
        notes.append("Maturities are in months on some sheets and in years on others.")
    return replace(first, days=days, months=tuple(months), values=values, notes=notes)
