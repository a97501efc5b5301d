"""Yields on every date that their source has, for looking days up in."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from atsmjax.data import bundled
from atsmjax.data.frequency import infer_frequency
from atsmjax.data.options import Options
from atsmjax.data.panel import YieldPanel
from atsmjax.data.reader.body import NoTableError
from atsmjax.data.reader.convert import to_panel
from atsmjax.data.reader.files import source_grids
from atsmjax.data.reader.sheets import read_quotes
from atsmjax.errors import DataError, notice


def _read(source: Any) -> YieldPanel:
    options = Options(curve="nominal")
    if isinstance(source, str) and source.startswith("example:"):
        known = bundled.find_panel(stem := source.removeprefix("example:"))
        if known.curve != options.curve:
            raise DataError(f"{source} holds {known.curve} yields, and not nominal ones.")
        options = replace(options, kind=known.kind, compounding=known.compounding)
        source = bundled.FOLDER / f"{stem}.csv"
    name, grids = source_grids(source, options, "yields")
    quotes = read_quotes(grids, None, options)
    spacing = (infer_frequency(quotes.days) or "daily") if len(quotes.days) > 1 else None
    panel, account = to_panel(quotes, None, None, None, replace(options, frequency=spacing))
    notice(f"Read {name}: {account}")
    return panel


def read_every_date(source: Any, role: str) -> YieldPanel:
    """Unlike `read_yields`, this does not thin daily data. `role` names the argument."""
    if isinstance(source, YieldPanel):
        return source
    try:
        return _read(source)
    except DataError as error:
        remedy = " Such options go to read_yields, whose result can be passed instead."
        remedy *= '" / --' in str(error)
        if role == "curve" and isinstance(error, NoTableError):
            remedy += ' A curve with no date can be a mapping, as {"1y": 3.2, "10y": 3.6}.'
        raise DataError(f"Cannot read `{role}`. {error}{remedy}") from None
