"""Scenarios as one long table, and as a file that is written block by block."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa

from atsmjax.analysis.scenarios.programs import Values
from atsmjax.errors import InputError
from atsmjax.models.contract import Months
from atsmjax.results.storage.files import streaming

KEYS = "path", "period", "years"


def yields_of(bonds: np.ndarray, months: Months) -> np.ndarray:
    """In percent, from log prices by maturity, path and date."""
    return bonds * (-1200 / np.array(months))[:, None, None]


def columns_of(
    values: Values, months: Months, states: Sequence[str], deflators: bool
) -> dict[str, np.ndarray]:
    """A user's names come after a prefix, so that a spreadsheet takes none for a formula."""
    with np.errstate(over="ignore"):
        columns = {"discount": np.exp(values.discount)}
        columns |= {"deflator": np.exp(values.deflator)} if deflators else {}
        columns |= {"price_level": np.exp(values.price_level)} if len(values.price_level) else {}
    for curve, bonds in zip(("yield", "real_yield"), values.bonds, strict=False):
        columns |= zip(
            (f"{curve}_{one:g}m" for one in months), yields_of(bonds, months), strict=True
        )
    columns |= zip((f"state_{name}" for name in states), values.states, strict=True)
    return {name: column.ravel() for name, column in columns.items()}


def _check_name(path: Path) -> None:
    if path.suffix.lower() not in (".parquet", ".csv"):
        raise InputError(
            f"Scenarios are written as Parquet or CSV. End {path} in .parquet or .csv."
        )


def require_replaceable(path: Path) -> None:
    """For the command, which overwrites earlier scenarios and no other file."""
    from pyarrow import csv, parquet

    _check_name(path)
    if not path.is_file() or not path.stat().st_size:
        return
    with suppress(OSError, pa.ArrowException):
        is_text = path.suffix.lower() == ".csv"
        schema = csv.open_csv(path).schema if is_text else parquet.read_schema(path)
        if schema.names[:4] == [*KEYS, "discount"]:
            return
    raise InputError(
        f"{path} would be overwritten, and does not hold scenarios. Move it, or change --out."
    )


def write(path: Path, blocks: Iterable[dict[str, np.ndarray]]) -> None:
    from pyarrow import csv, parquet

    _check_name(path)
    tables = (pa.table(block) for block in blocks)
    with streaming(path) as file:
        first = next(tables)
        if path.suffix.lower() == ".csv":
            writer = csv.CSVWriter(file, first.schema)
        else:  # random numbers neither repeat nor compress
            keys = list(KEYS)
            packed = {name: "snappy" if name in keys else "none" for name in first.column_names}
            writer = parquet.ParquetWriter(
                file, first.schema, use_dictionary=keys, compression=packed, write_statistics=keys
            )
        with writer:
            for table in chain([first], tables):
                writer.write_table(table)
