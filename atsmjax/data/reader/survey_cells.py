"""The headings, rates and dates in a sheet of survey forecasts, whose cells are all text."""

import numpy as np
import pandas as pd

from atsmjax.data.options import without_options
from atsmjax.data.reader.dates import recognise, to_days
from atsmjax.data.reader.numbers import SENTINELS, is_missing, parse_number
from atsmjax.data.window import iso
from atsmjax.errors import DataError

_HEADING_ROWS = 20


def under(sheet: pd.DataFrame, *names: str, within: int = _HEADING_ROWS) -> pd.DataFrame | None:
    """The rows below the first that has all these headings, which are put in lower case."""
    for place, row in enumerate(sheet.head(within).to_numpy()):
        if set(names) <= set(lower := [cell.lower() for cell in row]):
            table = sheet.iloc[place + 1 :].set_axis(lower, axis=1)
            return table[(table != "").any(axis=1)]
    return None


def rate(text: str) -> float:
    """In percent; NaN if it is marked as missing."""
    if is_missing(text) or (value := parse_number(text)) in SENTINELS:
        return np.nan
    if not abs(value) < 100:
        raise DataError(f"{text!r} is not a rate in percent, such as 3.25. Correct it.")
    return value


def in_iso(cells: pd.Series) -> pd.Series:
    """Dates in any form that the reader of yields knows, year first."""
    if not (texts := cells.unique().tolist()):
        return cells
    dates = [date for text in texts if (date := recognise(text))]
    for text in [text for text in texts if not recognise(text)][:1]:
        raise DataError(f"{text!r} is not a date. Write it as 2020-02-29.")
    try:
        days = to_days(texts, dates, None, [])
    except DataError as error:
        raise DataError(without_options(str(error))) from None
    return cells.map(dict(zip(texts, map(iso, days), strict=True)))
