"""A command's tables as CSV files, and as one Excel workbook that gives their units and source."""

import datetime
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from atsmjax.cli.folder import Results
from atsmjax.cli.tables import tidy_csv
from atsmjax.results.provenance import Record
from atsmjax.results.render.text import Summary
from atsmjax.results.storage.files import write_atomically

PERCENT = "Annualised percent, continuously compounded. Maturities are in months."
BASIS_POINTS = "Basis points, which are hundredths of a percentage point. Maturities are in months."
PARAMETERS = "The model's own units, in decimals."

_MOST_ROWS = 1_048_576 - 4  # that Excel takes, below the heading
_PROSE, _LINE = 100, 15  # the characters in a line of notes, and its height in points
_EPOCH = 25569  # Excel's number for 1 January 1970
_FIRST_DATE = 61  # and that of 1 March 1900, before which it has no dates
_CREATED = datetime.datetime(2000, 1, 1)  # so that the same results give the same file


class Sheet(NamedTuple):
    table: pd.DataFrame
    note: str  # what it holds
    unit: str = PERCENT
    csv: str | None = None  # the text of its file, if that is not `tidy_csv` of the table


def notes_of(summary: Summary) -> list[str]:
    failures = (f"DO NOT TRUST THESE RESULTS. {failure}" for failure in summary.failures)
    return [*failures, *map(": ".join, summary.facts.items()), *summary.remarks]


def _column(page: Any, at: int, values: pd.Index | pd.Series, formats: Mapping[str, Any]) -> None:
    """Text is written as text, so that it is never taken for a formula or a link."""
    if values.dtype.kind == "M":
        days = values.to_numpy().astype("datetime64[D]").astype(int) + _EPOCH
        if days.min(initial=_FIRST_DATE) >= _FIRST_DATE:
            page.set_column(at, at, 12, formats["date"])
            for row, day in enumerate(days.tolist(), 4):
                page.write_number(row, at, day)
            return
        values = pd.DatetimeIndex(values).strftime("%Y-%m-%d")
    if values.dtype.kind in "fiu":
        numbers = values.to_numpy(float)
        measured = values.dtype.kind == "f" and values.name != "maturity"
        page.set_column(
            at, at, max(12, len(str(values.name)) + 2), formats["number"] if measured else None
        )
        rows = np.flatnonzero(np.isfinite(numbers))
        for row, number in zip((rows + 4).tolist(), numbers[rows].tolist(), strict=True):
            page.write_number(row, at, number)
        return
    texts = ["" if pd.isna(value) else str(value) for value in values]
    page.set_column(at, at, min(max(map(len, [*texts, str(values.name)])) + 4, 60), formats["text"])
    for row, text in enumerate(texts, 4):
        page.write_string(row, at, text)


def _page(book: Any, name: str, sheet: Sheet, formats: Mapping[str, Any]) -> None:
    page, table = book.add_worksheet(name[:31]), sheet.table.iloc[:_MOST_ROWS]
    cut = f" Only the first {_MOST_ROWS:,} rows fit here: see {name}.csv."
    page.write_string(0, 0, sheet.note + cut * (len(sheet.table) > _MOST_ROWS), formats["bold"])
    page.write_string(1, 0, sheet.unit)
    decimals = {PERCENT: "percent", BASIS_POINTS: "points"}.get(sheet.unit)
    own = {**formats, "number": formats.get(decimals or "")}
    levels = [table.index.get_level_values(i) for i in range(table.index.nlevels)]
    columns = [*levels, *(table.iloc[:, i] for i in range(table.shape[1]))]
    for at, values in enumerate(columns):
        side = "right" if values.dtype.kind in "fiuM" else "left"
        page.write_string(3, at, "" if values.name is None else str(values.name), formats[side])
        _column(page, at, values, own)
    page.freeze_panes(4, len(levels))
    page.repeat_rows(3)
    page.fit_to_pages(1, 0)


def _provenance(records: Iterable[Record]) -> Iterable[tuple[str, str]]:
    last: Record = {}
    for record in records:
        yield "Call", record["call"]
        for one in record["inputs"]:
            yield "  input", f"{one['name']}, SHA-256 {one['sha256'] or 'unknown'}"
        if record["seed"] is not None:
            yield "  seed", str(record["seed"])
        if any(record[key] != last.get(key) for key in ("device", "versions")):
            yield "  device", record["device"]
            yield "  versions", ", ".join(map(" ".join, record["versions"].items()))
        last = record


def workbook(
    title: str, sheets: Mapping[str, Sheet], notes: Sequence[str], records: Iterable[Record]
) -> bytes:
    import xlsxwriter

    book = xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True})
    book.set_properties({"created": _CREATED})
    styles = {
        "bold": {"bold": True},
        "left": {"bold": True, "bottom": 1, "indent": 1},
        "text": {"indent": 1},
        "right": {"bold": True, "bottom": 1, "align": "right"},
        "date": {"num_format": "yyyy-mm-dd"},
        "percent": {"num_format": "0.000"},
        "points": {"num_format": "0.0"},
        "prose": {"text_wrap": True, "valign": "top"},
    }
    formats = {name: book.add_format(style) for name, style in styles.items()}
    about = book.add_worksheet("About")
    about.set_column(0, 0, 24, formats["prose"])
    about.set_column(1, 1, _PROSE + 10, formats["prose"])
    about.set_landscape()
    about.fit_to_pages(1, 0)
    about.write_string(0, 0, title, formats["bold"])
    contents = [(name, f"{sheet.note} {sheet.unit}") for name, sheet in sheets.items()]
    parts = [("Note", note) for note in notes], contents, list(_provenance(records))
    for row, cells in enumerate((line for part in parts if part for line in [(), *part]), 1):
        about.set_row(row, _LINE * (1 + len(cells[-1]) // _PROSE if cells else 1))
        for at, text in enumerate(cells):
            about.write_string(row, at, text, formats["prose"])
    for name, sheet in sheets.items():
        _page(book, name, sheet, formats)
    book.close()
    return content.getvalue()


def write_tables(
    folder: Path,
    kind: Results,
    title: str,
    sheets: Mapping[str, Sheet],
    notes: Sequence[str] = (),
    records: Iterable[Record] = (),
    further: Mapping[str, Sheet] | None = None,
) -> None:
    """The `further` sheets have no CSV file."""
    for name, sheet in sheets.items():
        write_atomically(folder / f"{name}.csv", sheet.csv or tidy_csv(sheet.table))
    every = {**sheets, **(further or {})}
    write_atomically(folder / kind.workbook, workbook(title, every, notes, records))
