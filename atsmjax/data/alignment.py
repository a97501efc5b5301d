"""Matching other series to the dates of a panel, so that no date sees its future.

A model steps by periods, and a date of its sample stands for a whole period: the last trading day
of February takes a series' value for February, however that is dated. Any other date, such as a
day of a daily update or one in the middle of an unfinished month, takes only what is dated by then.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from atsmjax.data.frequency import leading_up_to, period_bounds, period_numbers
from atsmjax.data.panel import YieldPanel
from atsmjax.data.window import iso
from atsmjax.errors import notice

if TYPE_CHECKING:
    import pandas as pd

_HOLIDAYS = 6  # days by which a date may fall earlier in its period than the sample's usually do
_STALE = 3  # periods for which a value stays the last one known


def as_days(dates: pd.Index | pd.Series) -> np.ndarray:
    return dates.to_numpy().astype("datetime64[D]").astype(int)


def _days(frame: pd.DataFrame | pd.Series) -> np.ndarray:
    return as_days(frame.index)


def _stand_for_periods(panel: YieldPanel, sample: YieldPanel) -> np.ndarray:
    if panel.frequency != sample.frequency:
        return np.zeros(len(panel.days), bool)
    left, usual = (period_bounds(p.days, sample.frequency)[1] - p.days for p in (panel, sample))
    return (left <= np.median(usual) + _HOLIDAYS) | np.isin(panel.days, sample.days[:-1])


def _by_period(frame: pd.DataFrame, frequency: str) -> pd.DataFrame:
    return frame.groupby(period_numbers(_days(frame), frequency)).last()


def levels(frame: pd.DataFrame, panel: YieldPanel, sample: YieldPanel, lags: int) -> np.ndarray:
    """(dates, lags × series): each series' last value known, then those of the periods before."""
    frequency, partial = sample.frequency, ~_stand_for_periods(panel, sample)
    days, periods = _days(frame), period_numbers(panel.days, frequency)
    by_period, dated = _by_period(frame, frequency), period_numbers(days, frequency)
    values = np.stack([by_period.reindex(periods - lag).to_numpy(float) for lag in range(lags)], 1)
    for column, name in enumerate(frame.columns if partial.any() else ()):
        rows = np.flatnonzero(frame[name].notna())
        last = np.searchsorted(days[rows], panel.days[partial], side="right") - 1
        age = periods[partial] - dated[rows[last]]
        found = np.column_stack(
            [by_period[name].reindex(dated[rows[last]] - lag) for lag in range(lags)]
        )
        found[:, 0], usable = frame[name].to_numpy()[rows[last]], (last >= 0) & (age <= _STALE)
        values[partial, :, column] = np.where(usable[:, None], found, np.nan)
        for row in np.flatnonzero(usable & (age > 1))[-1:]:
            notice(
                f"The last value of {name} known on {iso(panel.days[partial][row])} is that of "
                f"{iso(days[rows[last[row]]])}, and is used as it stands."
            )
    return values.reshape(len(values), -1)


def news(frame: pd.DataFrame, panel: YieldPanel, sample: YieldPanel) -> np.ndarray:
    """(dates, series): each series' last value since the filter's step before, or else NaN."""
    frequency, partial = sample.frequency, ~_stand_for_periods(panel, sample)
    partial |= frequency == "daily"  # what is dated on a weekend is news on Monday
    periods = period_numbers(panel.days, frequency)
    values = np.array(_by_period(frame, frequency).reindex(periods), float)
    since = _step_before(panel, sample)[partial] if partial.any() else None
    for column, name in enumerate(frame.columns if partial.any() else ()):
        known = frame[name].dropna()
        last = np.searchsorted(_days(known), panel.days[partial], side="right") - 1
        new = (last >= 0) & (_days(known)[last] > since)
        values[partial, column] = np.where(new, known.to_numpy()[last], np.nan)
    return values


def _step_before(panel: YieldPanel, sample: YieldPanel) -> np.ndarray:
    """The date that a filter is fed before each: one period earlier, or the sample's last."""
    before, own = period_bounds(panel.days, sample.frequency)
    dense = panel.frequency != sample.frequency
    targets = before - dense * (own - panel.days)
    rows = np.searchsorted(panel.days, targets, side="right") - 1
    traded = (rows >= 0) & (dense or sample.frequency == "daily")
    found = np.where(traded, panel.days[rows], targets)
    for row in np.flatnonzero(rows < 0):
        if kept := leading_up_to(sample.days, panel.days[row], sample.frequency):
            found[row] = period_bounds(sample.days[kept - 1 : kept], sample.frequency)[1][0]
    return found


def _lead(sample: YieldPanel) -> int:
    """The days by which the sample's dates come before the ends of their periods, if by design."""
    lead = int(np.median(period_bounds(sample.days, sample.frequency)[1] - sample.days))
    return lead * (lead > _HOLIDAYS)


def entering(days: np.ndarray, sample: YieldPanel) -> np.ndarray:
    """For each day, the first from then on at which a model of the sample takes a step."""
    return period_bounds(days + (lead := _lead(sample)), sample.frequency)[1] - lead


def spans(panel: YieldPanel, sample: YieldPanel) -> tuple[np.ndarray, np.ndarray]:
    """By date: what is dated after the first day, and up to the second, is news to a filter."""

    def reach(days: np.ndarray) -> np.ndarray:
        """The last trading day of a month also knows what is dated on the holidays after it."""
        ends, later = entering(days, sample), np.searchsorted(panel.days, days, side="right")
        last = np.append(panel.days, 0)[later] > ends if dense else True
        return np.where((ends - days <= _HOLIDAYS) & last, ends, days)

    dense = panel.frequency != sample.frequency
    until, since = reach(panel.days), reach(_step_before(panel, sample))
    if not dense:
        since = np.append(min(since[0], until[0] - 1) - _lead(sample), until[:-1])
    return since, until
