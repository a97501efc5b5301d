"""Pick the yields of one curve among a table's series, and parse them."""

from __future__ import annotations

import itertools
import warnings
from dataclasses import dataclass, replace

import numpy as np

from atsmjax.data.options import Options, spell
from atsmjax.data.reader import parameters as curve_parameters
from atsmjax.data.reader import sanity_checks
from atsmjax.data.reader.body import NoTableError, count, quoted
from atsmjax.data.reader.labels import Label, strange_words
from atsmjax.data.reader.numbers import SENTINELS, parse_numbers
from atsmjax.data.reader.table import Table
from atsmjax.data.reader.terms import resolve_terms
from atsmjax.data.window import iso
from atsmjax.errors import DataError, DataWarning

SVENSSON_MATURITIES = (3.0, 6.0, 12.0, 24.0, 36.0, 60.0, 84.0, 120.0)
PREFERENCE = ("zero", "svensson", "par", None, "price")


@dataclass(frozen=True)
class Quotes:
    """Yields as quoted, by ascending date and maturity. None is what the source left unsaid.

    Attributes:
        percent_signs: the cells themselves carry percent signs.
        real: they are the yields of inflation-indexed bonds.
        on_360: the maturities whose interest is for the actual days over 360.
        strange: the words about them that were not understood.
    """

    days: np.ndarray
    months: tuple[float, ...]
    values: np.ndarray
    kind: str | None
    compounding: str | None
    units: str | None
    percent_signs: bool
    notes: list[str]
    real: bool = False
    on_360: tuple[float, ...] = ()
    strange: tuple[str, ...] = ()


def one_curve(table: Table, options: Options) -> Table:
    """Keep the curve that is asked for, or else the nominal one, if the table has two."""
    yields = [x for x in table.labels if x.meaning and x.kind not in ("forward", "other")]
    real, wanted = [x.name for x in yields if x.real], options.curve == "real"
    # Parameters that stand beside real yields alone, as in the Fed's file, are of that curve.
    if real and all(x.real or (x.parameter and x.real is None) for x in yields):
        table = replace(table, labels=[replace(x, real=True) for x in table.labels])
        real = [x.name for x in yields]
    if len(real) in (0, len(yields)):
        if yields and options.curve and all(x.real is (not wanted) for x in _stated(table)):
            raise NoTableError(
                f"By their headings or title, these are {'nominal' if wanted else 'real'} yields, "
                f"and {options.curve} ones are wanted. Give the file of the {options.curve} curve."
            )
        return table
    if options.series and set(real) & set(options.series) and not options.curve:
        raise DataError(
            f"The columns mix nominal yields with the real yields of {quoted(real)}, and these are "
            f"two curves. List the columns of one with {spell('columns', 'NAME,OTHER')}."
        )
    table.notes.append(
        "Nominal yields are left out."
        if wanted
        else f"Real yields are left out; {spell('curve', 'real')} reads them instead."
    )
    labels = [x if bool(x.real) == wanted else Label(x.name, kind="other") for x in table.labels]
    return replace(table, labels=labels)


def _stated(table: Table) -> list[Label]:
    """The series that have a maturity or, if none has, the parameters."""
    yields = [x for x in table.labels if x.meaning and x.kind not in ("forward", "other")]
    return [x for x in yields if not x.parameter] or yields


def choose_kind(labels: list[Label], options: Options) -> str | None:
    """Return the kind that the file states for the series to use."""
    kinds = {"svensson" if x.parameter else x.kind for x in labels if x.meaning}
    if options.kind == "svensson" and "svensson" not in kinds:
        raise NoTableError("Found no Svensson parameters. Head them BETA0 to BETA3, TAU1, TAU2.")
    if options.kind is not None and options.kind in kinds:
        return options.kind
    for kind in PREFERENCE:
        if kind in kinds:
            return kind
    if options.kind is not None:
        return None
    raise NoTableError(
        "By their headings or title, the series are forward rates, spreads, inflation or "
        "the like, and not yields. Use the publisher's spot or par curve, or overrule this with "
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


def extract(
    table: Table, kind: str | None, wanted: tuple[float, ...] | None, options: Options
) -> Quotes:
    notes = table.notes
    parameters = {x.parameter: column for column, x in enumerate(table.labels) if x.parameter}
    labels, columns = table.labels, []
    if kind != "svensson":
        labels = resolve_terms(labels, options.maturity_unit, table.maturity_unit, notes)
        columns = _pick_columns(labels, kind)
    months = tuple(labels[column].months or 0.0 for column in columns)
    if not (options.series or options.maturity_unit or table.maturity_unit):
        sanity_checks.check_maturities(months)
    if parameters and options.kind is None and not set(wanted or ()) <= set(months):
        kind = "svensson"
    if kind == "svensson":
        parameters = curve_parameters.columns_of(table.labels, options, notes)
        columns, months = list(parameters.values()), tuple(sorted(wanted or SVENSSON_MATURITIES))
    if unused := [x.name for column, x in enumerate(labels) if x.name and column not in columns]:
        notes.append(f"Ignored {quoted(unused)}.")
    nameless = [column for column, x in enumerate(labels) if not x.name and column not in columns]
    if filled := sum(any(table.grid.distinct(table.grid.index[:, c])[0]) for c in nameless):
        notes.append(f"Ignored {count(filled, 'column')} with no heading.")

    values, percent_signs = _parse(table, columns)
    if kind != "svensson" and not (options.series or wanted):
        sanity_checks.check_ignored(table, values)
    days, values = _sort_dates(table.days, values, notes)
    if kind == "svensson":
        values = curve_parameters.evaluate(
            dict(zip(parameters, values.T, strict=True)), months, options
        )
    used = [labels[column] for column in columns]
    annual = {"annual"} if kind == "par" and all(label.overnight for label in used) else set()
    compoundings = {label.compounding for label in used} - {None} or annual
    if len(compoundings) > 1 and options.compounding is None:
        raise DataError(
            "The columns state different compounding. List those that agree with "
            f"{spell('columns', 'NAME,OTHER')}, or set {spell('compounding', 'annual')}."
        )
    units = {labels[column].units for column in columns} - {None}
    stated_units = units.pop() if len(units) == 1 else None
    compounding = next(iter(compoundings), None)
    texts = [label.name for label in used if not label.parameter and kind != "svensson"]
    return Quotes(
        *(days, months, values, kind, compounding, stated_units, percent_signs, notes),
        real=any(label.real for label in used),
        on_360=tuple(x.months for x in used if x.months and x.on_360),
        strange=tuple(strange_words([*texts, *table.captions * (kind is None)])),
    )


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
