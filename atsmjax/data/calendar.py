"""The one rule by which records enter a model: on the first date by which they were known.

A model steps from one date of its sample to the next. News, such as a survey, enters at one step.
Any other value stays in force until the next. A record that is dated by its month is known at that
month's close, so the last trading day of February has February's value, and the 15th does not.

Dates that are denser than the model's have their steps at the ends of periods. Each shows the news
since the last of those, and `thinned` moves that to any other steps that a filter takes.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from atsmjax.data.frequency import (
    calendar_periods,
    ends_trading,
    leading_up_to,
    month_end,
    period_bounds,
    period_numbers,
)
from atsmjax.data.panel import Column, YieldPanel, take, with_columns
from atsmjax.data.records import HOLIDAYS, Records
from atsmjax.numerics.module import changed

_LAST_FIXED_DAY = 27  # dates that keep to a later day of the month are month ends

Days = Int[np.ndarray, " dates"]


class Placement(NamedTuple):
    """By date of a panel."""

    record: Int[np.ndarray, " dates"]  # the latest that is known, or −1 before the first
    new: Bool[np.ndarray, " dates"]  # whether it was unknown at the step before
    known: Float[np.ndarray, " dates"]  # if so, since when

    def values(self, records: Records) -> Float[np.ndarray, " dates"]:
        return np.append(records.values, np.nan)[self.record]

    def column(self, records: Records) -> Column:
        if records.variable.is_news:
            return Column(np.where(self.new, self.values(records), np.nan), self.known)
        return Column(self.values(records))


def _latest(shown: np.ndarray, known: np.ndarray, since: np.ndarray, days: Days) -> Placement:
    """For records that are at hand from the ascending days `shown`."""
    record = np.searchsorted(shown, days, side="right") - 1
    day = np.append(known, np.nan)[record]
    return Placement(record, day > since, np.where(day > since, day, np.nan))


def _days_left(days: Days, frequency: str) -> Days:
    return period_bounds(days, frequency)[1] - days


def _on_fixed_day(days: Days) -> bool:
    """Whether most of these dates are on one day of the month, such as the 15th."""
    counts = np.bincount(days - period_bounds(days, "monthly")[0])
    return bool(counts[: _LAST_FIXED_DAY + 1].max() > len(days) / 2)


@dataclass(frozen=True, eq=False)
class Calendar:
    sample: YieldPanel  # estimated from; it sets the model's time step
    history: Days  # the steps that the model has taken so far

    @classmethod
    def of(cls, sample: YieldPanel) -> "Calendar":
        return cls(sample, np.asarray(sample.days))

    @property
    def frequency(self) -> str:
        return self.sample.frequency

    @property
    def _at_period_ends(self) -> bool:
        return bool(np.median(_days_left(self.sample.days, self.frequency)) <= HOLIDAYS)

    def place(self, records: Records, panel: YieldPanel) -> Placement:
        known = self._known(records.known, records.by_month, panel)
        return _latest(known, known, self._steps_before(panel), panel.days)

    def attach(self, panel: YieldPanel, every: Iterable[Records]) -> YieldPanel:
        """The panel with a column for each variable."""
        columns = {one.variable: self.place(one, panel).column(one) for one in every}
        return with_columns(panel, columns)

    def origins(self, known: Days, by_month: Bool[np.ndarray, " dates"], panel: YieldPanel) -> Days:
        """The day of the step at which each record enters, from which its horizon is counted."""
        known, days = self._known(known, by_month, panel), self._with_step_before(panel)
        row = np.searchsorted(days, known).clip(1, len(days) - 1)
        if not self._at_period_ends and panel.frequency == self.frequency:
            return days[row]
        own, before, entered = (
            period_bounds(day, self.frequency)[1] for day in (known, days[row - 1], days[row])
        )
        return np.where(before == own, entered, own)  # it came after its period's last date

    def whole_periods(self, panel: YieldPanel) -> Bool[np.ndarray, " dates"]:
        """Which dates are a full step after the one before, and not in an unfinished period."""
        if panel.frequency != self.frequency:
            return np.zeros(len(panel.days), bool)
        left, usual = (_days_left(one.days, self.frequency) for one in (panel, self.sample))
        return (left <= np.median(usual) + HOLIDAYS) | np.isin(panel.days, self.sample.days[:-1])

    def step_numbers(self, days: Days) -> Days:
        """For ascending days: numbers that rise by one with each of the sample's usual steps."""
        if self.frequency == "daily":
            return np.arange(len(days))
        steps = self.sample.days
        if self.frequency != "weekly" and self._at_period_ends and not _on_fixed_day(steps):
            return period_numbers(days, self.frequency)
        into = int(np.median(steps - period_bounds(steps, self.frequency)[0]))
        return period_numbers(days - into, self.frequency)

    def _with_step_before(self, panel: YieldPanel) -> Days:
        """The panel's dates, after the model's last step before them, taken or not."""
        first, dense = panel.days[:1], panel.frequency != self.frequency
        opened, closed = period_bounds(first, self.frequency)
        earlier = self.history[self.history < first]
        if kept := leading_up_to(earlier, int((closed if dense else first)[0]), self.frequency):
            before = earlier[kept - 1]
        elif self.frequency == "daily":
            before = np.busday_offset(first.astype("datetime64[D]"), -1, "forward").astype(int)
        elif dense or self._closes_months(panel, first)[0]:
            before = opened
        else:  # the same day of the period before
            before = np.minimum(period_bounds(opened, self.frequency)[0] + first - opened, opened)
        return np.append(before, panel.days)

    def _steps_before(self, panel: YieldPanel) -> Days:
        days = self._with_step_before(panel)
        if panel.frequency == self.frequency:
            return days[:-1]
        periods = calendar_periods(panel.days, self.frequency)
        return days[np.searchsorted(periods, periods)]

    def _closes_months(self, panel: YieldPanel, days: Days) -> Bool[np.ndarray, " dates"]:
        """Which of these ascending dates have the last quotes of their month.

        A later date shows that none followed. The very last date needs the calendar to show it,
        unless the sample's dates come earlier by design, as the last Friday of each month does.
        """
        regular = panel if len(panel.days) > 2 else self.sample
        if self.sample.periods_per_year > 12 or _on_fixed_day(regular.days):
            return np.zeros(len(days), bool)
        months, left = calendar_periods(days, "monthly"), _days_left(days, "monthly")
        followed = np.isin(days, panel.days[:-1]) | np.isin(days, self.history[:-1])
        by_design = panel.periods_per_year <= 12 and ends_trading(self.sample.days).mean() < 0.5
        last = np.diff(months, append=months[-1] + 1) > 0
        return last & (left <= HOLIDAYS) & (followed | ends_trading(days) | by_design)

    def _known(self, known: Days, by_month: Bool[np.ndarray, " dates"], panel: YieldPanel) -> Days:
        """A record that is dated by its month is known on the date that closes that month."""
        days = self._with_step_before(panel)
        latest = (np.searchsorted(days, known, side="right") - 1).clip(0)
        closes = self._closes_months(panel, days)[latest] & (days[latest] <= known)
        closes &= month_end(calendar_periods(days[latest], "monthly")) >= known
        return np.where(by_month & closes, days[latest], known)


def thinned(panel: YieldPanel, rows: Int[np.ndarray, " steps"]) -> YieldPanel:
    """The panel at these ascending rows, each with the news since the one before it."""
    steps = take(panel, rows)
    if panel.known is None:
        return steps
    series, known = steps.series.copy(), steps.known.copy()
    for column in np.flatnonzero([variable.is_news for variable in panel.variables]):
        cells = np.flatnonzero(~np.isnan(panel.known[:, column]))
        days = panel.known[cells, column]
        placed = _latest(panel.days[cells], days, steps.days[:-1], steps.days[1:])
        values = np.append(panel.series[cells, column], np.nan)[placed.record]
        series[1:, column], known[1:, column] = np.where(placed.new, values, np.nan), placed.known
    return changed(steps, series=series, known=known)
