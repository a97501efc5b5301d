"""From a file, a frame or an example's name to a `YieldPanel`."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from atsmjax.data import bundled, origins
from atsmjax.data.calendar import thinned
from atsmjax.data.frequency import closing_rows
from atsmjax.data.maturities import Maturities, parse_maturities
from atsmjax.data.options import Columns, Options
from atsmjax.data.panel import YieldPanel
from atsmjax.data.window import DateLike
from atsmjax.errors import DataError, notice

if TYPE_CHECKING:
    import pandas as pd


def read_yields(
    source: str | os.PathLike[str] | pd.DataFrame | YieldPanel,
    *,
    maturities: Maturities | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    frequency: str | None = None,
    units: str | None = None,
    kind: str | None = None,
    compounding: str | None = None,
    maturity_unit: str | None = None,
    date_format: str | None = None,
    columns: Columns | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    curve: str | None = None,
) -> YieldPanel:
    """Read yields as their publisher lays them out, and return continuously compounded zeros.

    One notice says what was understood. The options from `units` on are inferred when left out.

    Args:
        source: a CSV, TSV, text, Excel or Parquet file, wide or long; `"example:NAME"`; a pandas
            frame; or a panel, which is only cut and thinned.
        maturities: those to keep, as months or as `"3m"` and `"10y"`.
        start: the first date, such as `"1952"`, `"1952-01"` or `"1952-01-31"`.
        end: the last date. A month, quarter or year is included whole.
        frequency: "daily", "weekly", "monthly", "quarterly" or "annual"; the last date of each
            period is kept. By default daily data become monthly and others stay as they are.
        units: "percent", "decimal" or "bp".
        kind: "zero", "par", "svensson" or "price". Par yields are bootstrapped, and prices are
            those of zero-coupon bonds.
        compounding: "continuous", "annual" or "semiannual". For par yields, how often coupons are
            paid.
        maturity_unit: "months", "years", "days" or "business-days", for headings that are bare
            numbers and for Svensson's taus.
        date_format: "day-first", "month-first", or a `strptime` pattern.
        columns: the series to use, as a list of headings or as a mapping from heading to maturity
            or to "date". `"#2"` is the second column.
        sheet: the name of a workbook's sheet.
        encoding: the encoding of a text file.
        delimiter: what separates its cells: a character, "tab" or "space".
        curve: "real" reads the yields of inflation-indexed bonds, and "nominal" the others. A
            source that says it holds only the other curve is refused. By default the nominal one is
            read if there are both.

    Raises:
        DataError: the source cannot be read, or is ambiguous. The message names the remedy.

    Warns:
        DataWarning: some values look mistyped.
    """
    given = {name: value for name, value in locals().items() if name != "source"}
    options = Options(
        frequency=frequency,
        units=units,
        kind=kind,
        compounding=compounding,
        maturity_unit=maturity_unit,
        date_format=date_format,
        columns=columns,
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        curve=curve,
    )
    wanted = None if maturities is None else parse_maturities(maturities)
    if isinstance(source, YieldPanel):
        cut = _thin(source.select(wanted, start, end), options)
        return origins.derive(cut, source, "read_yields", **given)

    from atsmjax.data.reader.convert import to_panel
    from atsmjax.data.reader.files import read_grids, source_grids
    from atsmjax.data.reader.sheets import read_quotes

    remark = ""
    if isinstance(source, str) and source.startswith("example:"):
        stem = source.removeprefix("example:")
        known = bundled.find_panel(stem)
        options = replace(
            options, kind=kind or known.kind, compounding=compounding or known.compounding
        )
        name, remark = source, known.remark
        if options.curve not in (None, known.curve):
            raise DataError(f"{source} holds {known.curve} yields, and not {options.curve} ones.")
        grids = read_grids(bundled.FOLDER / f"{stem}.csv", options)
    else:
        name, grids = source_grids(source, options, "yields")
    panel, account = to_panel(read_quotes(grids, wanted, options), wanted, start, end, options)
    notice(f"Read {name}: {account} {remark}".rstrip())
    return origins.remember(panel, origins.of_call("read_yields", {"source": source}, given))


def _thin(panel: YieldPanel, options: Options) -> YieldPanel:
    if replace(options, frequency=None, curve=None) != Options():
        raise DataError(
            "A YieldPanel already holds continuously compounded zero-coupon yields. Only "
            "maturities, start, end and frequency apply to it."
        )
    if options.frequency in (None, panel.frequency):
        return panel
    frequency = str(options.frequency)
    rows = closing_rows(np.asarray(panel.days), panel.yields, panel.frequency, frequency)[0]
    return replace(thinned(panel, rows), frequency=frequency)
