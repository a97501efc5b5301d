"""Open a file of any supported format, which is told by its content and not its name."""

from __future__ import annotations

import gzip
import io
import os
import re
import zipfile
import zlib
from pathlib import Path

import pandas as pd
import pyarrow as pa

from atsmjax.data.options import Options, spell
from atsmjax.data.reader import grid
from atsmjax.data.reader.grid import Grid, check_bytes, check_shape, from_frame, from_rows
from atsmjax.data.reader.text import read_text
from atsmjax.errors import DataError

_ZIP, _GZIP, _XLS, _PARQUET = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"PAR1"


def source_grids(source: object, options: Options, what: str) -> tuple[str, list[Grid]]:
    """Return the name of a path or a frame, for a notice, and its grids."""
    if isinstance(source, pd.DataFrame):
        return "the frame", [from_frame(source)]
    if not isinstance(source, str | os.PathLike):
        row = "a row a quote" if what == "bonds" else "a row a date and a column a maturity"
        raise DataError(
            f"Cannot read {what} from a {type(source).__name__}. Give a path, or a pandas "
            f"DataFrame with {row}."
        )
    return Path(source).name, read_grids(Path(source), options)


def read_grids(path: Path, options: Options) -> list[Grid]:
    """Return the table in a file, or the sheets of a workbook."""
    raw = _load(path)
    try:
        raw = _unpack(raw)
        if raw.startswith((_ZIP, _XLS)):
            return _read_workbook(raw, options.sheet)
        if options.sheet is not None:
            raise DataError(f"{path.name} is not a workbook, so it has no sheets. Leave sheet out.")
        if raw.startswith(_PARQUET):
            return [_read_parquet(raw)]
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        raise _damaged(error) from None
    return [read_text(raw, options)]


def _damaged(error: Exception) -> DataError:
    return DataError(
        f"The file is damaged, incomplete or protected by a password ({error}). Download or save "
        "it again."
    )


def _load(path: Path) -> bytes:
    try:
        path = path.expanduser()
        check_bytes(path.stat().st_size)
        with path.open("rb") as file:
            raw = file.read(grid.MAX_BYTES + 1)  # a pipe does not know its size
    except (OSError, RuntimeError) as error:
        raise DataError(
            f"Cannot open {path}: {getattr(error, 'strerror', error)}. Give the path of a file on "
            "this machine, or example:NAME."
        ) from None
    check_bytes(len(raw))
    if not raw or raw.isspace():
        raise DataError(f"{path} is empty. Download or save it again.")
    return raw


def _unpack(raw: bytes) -> bytes:
    """Take a lone file out of gzip or zip. A workbook is itself a zip, and stays as it is."""
    if raw.startswith(_GZIP):
        raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(grid.MAX_BYTES + 1)
        check_bytes(len(raw))
    if not raw.startswith(_ZIP):
        return raw
    archive = zipfile.ZipFile(io.BytesIO(raw))
    check_bytes(sum(member.file_size for member in archive.infolist()))
    names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        return raw
    if len(names) != 1:
        raise DataError(f"The zip archive holds {len(names)} files. Unpack it and name one.")
    return archive.read(names[0])


def _check_extents(raw: bytes) -> None:
    """Refuse a sheet with a stray far-off cell, as the reader would allocate all cells up to it."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    check_bytes(sum(member.file_size for member in archive.infolist()))
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]*\.xml", name):
            rows, last = 0, b""
            for cell in re.finditer(rb'c r="([A-Z]+)(\d+)"[^>/]*>', archive.read(name)):
                rows = max(rows, int(cell[2]))
                if (len(cell[1]), cell[1]) > (len(last), last):
                    last = cell[1]
            check_shape(rows, sum((c - 64) * 26**power for power, c in enumerate(last[::-1])))


def _cell_text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _read_workbook(raw: bytes, wanted: str | None) -> list[Grid]:
    import python_calamine as calamine

    if raw.startswith(_ZIP):
        _check_extents(raw)
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
        if wanted is None:
            names = [
                sheet.name
                for sheet in book.sheets_metadata
                if sheet.visible == calamine.SheetVisibleEnum.Visible
                and sheet.typ == calamine.SheetTypeEnum.WorkSheet
            ]
        else:
            names = [
                n for n in book.sheet_names if n.strip().lower() == str(wanted).strip().lower()
            ]
            if not names:
                raise DataError(
                    f"The workbook has no sheet {wanted!r}. Give {spell('sheet', 'NAME')} with one "
                    f"of: {', '.join(map(repr, book.sheet_names))}."
                )
        sheets = {
            n: book.get_sheet_by_name(n, load_merged_cells=False).to_python(skip_empty_area=False)
            for n in names
        }
    except calamine.CalamineError as error:
        raise _damaged(error) from None
    return [
        from_rows(([_cell_text(cell) for cell in row] for row in rows), name)
        for name, rows in sheets.items()
    ]


def _read_parquet(raw: bytes) -> Grid:
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(pa.BufferReader(raw))
        check_shape(file.metadata.num_rows, file.metadata.num_columns)
        return from_frame(file.read().to_pandas())
    except pa.ArrowException as error:
        raise _damaged(error) from None
