"""The columns that quotes of options add to a panel, in decimals a year."""

from typing import Any, cast

import numpy as np

from atsmjax.data.calendar import Calendar
from atsmjax.data.maturities import abbreviated
from atsmjax.data.panel import Column, YieldPanel, with_columns, with_series
from atsmjax.data.records import HOLIDAYS, Records
from atsmjax.data.variables import OptionVolatility
from atsmjax.errors import DataError, notice

_FEWEST = 3  # quotes at each expiry


def _column(records: Records, panel: YieldPanel, calendar: Calendar) -> Column:
    """A quote says what the state is on its day, so one from earlier in the period is left out."""
    values, known = calendar.place(records, panel).column(records)
    known = cast(np.ndarray, known)
    stale = panel.days - known > HOLIDAYS
    return Column(np.where(stale, np.nan, values), np.where(stale, np.nan, known))


def with_volatilities(
    panel: YieldPanel, source: Any, calendar: Calendar, fitted: tuple[OptionVolatility, ...]
) -> YieldPanel:
    """In place of any that the panel has. If some were `fitted`, just those are taken."""
    from atsmjax.data.reader.volatilities import read_volatilities

    frame = read_volatilities(source, yields=panel) / 1e4
    given = {OptionVolatility(*map(float, label)): quotes for label, quotes in frame.items()}
    if fitted and not given.keys() & set(fitted):
        raise DataError(
            f"`volatilities` has none of the options that were fitted, such as {fitted[0].label}. "
            "Pass those, or refit."
        )
    none = frame.iloc[:0, 0]
    every = {one: Records.of(one, given.get(one, none)) for one in fitted or given}
    columns = {one: _column(records, panel, calendar) for one, records in every.items()}
    unused = [one for one, column in columns.items() if np.isnan(column.values).all()]
    if len(unused) == len(columns):
        message = (
            f"No quote in `volatilities`, from {frame.index[0]:%Y-%m-%d} to "
            f"{frame.index[-1]:%Y-%m-%d}, is on a date of the yields or just before one."
        )
        if not fitted:
            raise DataError(f"{message} Check their dates.")
        notice(message)
    elif unused and not fitted:
        labels = ", ".join(one.label for one in unused[:6])
        notice(
            f"The options at {labels} have no quote on the dates of the yields, and are left out."
        )
        columns = {one: column for one, column in columns.items() if one not in unused}
    others = tuple(one for one in panel.variables if not isinstance(one, OptionVolatility))
    return with_columns(with_series(panel, others), columns)


def require_quotes(values: np.ndarray, variables: tuple[OptionVolatility, ...]) -> None:
    expiries = np.array([one.expiry for one in variables])
    for expiry in np.unique(expiries):
        if (count := np.isfinite(values[1:, expiries == expiry]).sum()) < _FEWEST:
            raise DataError(
                f"The options that expire in {abbreviated(expiry)} have {count} quotes on the "
                f"dates of the yields, and need {_FEWEST}. Leave them out, or check their dates."
            )
