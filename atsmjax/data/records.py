"""Values that are not yields, each with the day on which it was known."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from atsmjax.data.frequency import calendar_periods, ends_trading, month_end
from atsmjax.data.variables import Variable

if TYPE_CHECKING:
    import pandas as pd

HOLIDAYS = 6  # the days by which a month's last quotes may come before its end


def as_days(dates: pd.Index | pd.Series) -> Int[np.ndarray, " dates"]:
    return dates.to_numpy().astype("datetime64[D]").astype(int)


def stand_for_months(days: Int[np.ndarray, " records"]) -> Bool[np.ndarray, " records"]:
    """Which of a series' dates name a month, as 2020-02-29 does unless the series is daily."""
    every = np.unique(days)
    last = ends_trading(every) & np.is_busday(every.astype("datetime64[D]"))
    last |= every == month_end(calendar_periods(every, "monthly"))
    return np.isin(days, every[last & (np.diff(every, prepend=-np.inf) > HOLIDAYS)])


class Records(NamedTuple):
    """The values of one variable, which says what they measure and over what period."""

    variable: Variable
    values: Float[np.ndarray, " records"]
    known: Int[np.ndarray, " records"]  # ascending days since 1970-01-01
    by_month: Bool[np.ndarray, " records"]  # the day only says "by the close of that month"

    @classmethod
    def of(cls, variable: Variable, series: pd.Series) -> Records:
        """From a series that is indexed by the date on which each value was known."""
        series = series.dropna().sort_index()
        known = as_days(series.index)
        return cls(variable, series.to_numpy(float), known, stand_for_months(known))
