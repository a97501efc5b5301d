"""Series that a model takes as states: on each date, the last value known and those before it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from atsmjax.data.calendar import Calendar
from atsmjax.data.frequency import calendar_periods
from atsmjax.data.panel import Column, YieldPanel, take, variables_of, with_columns
from atsmjax.data.records import Records
from atsmjax.data.variables import Macro, MacroRelease
from atsmjax.data.window import iso
from atsmjax.errors import DataError, notice

_STALE = 3  # periods for which a value stays the last one known


class MacroGaps(DataError):
    """Some dates inside the sample have no value, so that only a filter can use the series."""


def with_lags(names: Sequence[str], lags: int) -> tuple[Macro, ...]:
    return tuple(Macro(name, lag) for lag in range(lags) for name in names)


def macro_names(panel: YieldPanel) -> tuple[str, ...]:
    """The macro factors in the panel, without their lags."""
    return tuple(one.series for one in variables_of(panel, Macro) if not one.lag)


def levels(
    records: Records, calendar: Calendar, panel: YieldPanel, lags: int
) -> Float[np.ndarray, "dates lags"]:
    """A whole period needs a value of its own. Any other date makes do with a recent one."""
    name, placed = records.variable.name, calendar.place(records, panel)
    now, dated = (
        calendar_periods(days, calendar.frequency) for days in (panel.days, records.known)
    )
    age, whole = now - dated[placed.record], calendar.whole_periods(panel)
    awaited = (age == 1) & np.isin(now, dated)  # that of its period comes later in it
    usable = (placed.record >= 0) & np.where(whole, placed.new | awaited, age <= _STALE)
    for row in np.flatnonzero(usable & ~whole & (age > 1))[-1:]:
        notice(
            f"The last value of {name} known on {iso(panel.days[row])} is that of "
            f"{iso(records.known[placed.record[row]])}, and is used as it stands."
        )
    if (whole & awaited).sum() > max(len(whole) / 2, 1):
        notice(
            f"{name} is dated later in each period than the yields, so each date takes the value "
            "of the period before. If the two were known together, date them alike."
        )
    steps = calendar.step_numbers(records.known)
    wanted = steps[placed.record, None] - np.arange(1, lags)
    last = np.searchsorted(steps, wanted, side="right") - 1
    earlier = np.where(steps[last] == wanted, records.values[last], np.nan)
    return np.where(usable[:, None], np.column_stack([placed.values(records), earlier]), np.nan)


def with_macro(panel: YieldPanel, source: Any, lags: int, calendar: Calendar) -> YieldPanel:
    """The panel with these series and their lags, cut to the dates that have them all."""
    from atsmjax.data.reader.series import read_series

    frame, frequency = read_series(source, "macro"), calendar.frequency
    each = [levels(Records.of(Macro(name), frame[name]), calendar, panel, lags) for name in frame]
    values, variables = np.stack(each, 2).reshape(len(panel.days), -1), with_lags(list(frame), lags)
    rows = np.flatnonzero(np.isfinite(values).all(1))
    spans = (
        f"The macro series run from {frame.index[0]:%Y-%m-%d} to {frame.index[-1]:%Y-%m-%d}, and "
        f"the yields from {iso(panel.days[0])} to {iso(panel.days[-1])}"
    )
    if not len(rows):
        overlaps = frame.index[0] <= panel.dates[-1] and frame.index[-1] >= panel.dates[0]
        raise (MacroGaps if overlaps else DataError)(
            f"No date has every macro series and its lags. {spans}. They need a value in every "
            f"{frequency} period: interpolate them, or read the yields at a lower frequency."
        )
    inside = slice(rows[0], rows[-1] + 1)
    for row, column in np.argwhere(~np.isfinite(values[inside]))[:1]:
        raise MacroGaps(
            f"The macro series {variables[column].name} has no value for "
            f"{iso(panel.days[inside][row])}. It needs one in every {frequency} period: fill the "
            "gap, shorten the sample, or read the yields at a lower frequency."
        )
    if len(rows) < len(values):
        notice(
            f"{spans}. Using the {len(rows)} dates from {iso(panel.days[rows[0]])} to "
            f"{iso(panel.days[rows[-1]])}, which have both{' and the lags' * (lags > 1)}."
        )
    return take(
        with_columns(panel, dict(zip(variables, map(Column, values.T), strict=True))), inside
    )


def with_releases(panel: YieldPanel, source: Any, calendar: Calendar) -> YieldPanel:
    """The panel with each value on the first date by which it was known. No date is cut."""
    from atsmjax.data.reader.series import read_series

    frame = read_series(source, "macro")
    return calendar.attach(panel, [Records.of(MacroRelease(name), frame[name]) for name in frame])
