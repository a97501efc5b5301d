"""The one rule by which records enter a model: on the first date by which they were known.

A model steps from one date of its sample to the next. News, such as a survey, enters at one step.
Any other value stays in force until the next. A record that is dated by its month is known at that
month's close, so the last trading day of February has February's value, and the 15th does not.

Dates that are denser than the model's have their steps at the ends of periods. Each shows the news
since the last of those. News that an update brings up to a period late enters at its next date.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from atsmjax.data.frequency import (
    ends_trading,
    period_bounds,
    period_numbers,
)
from atsmjax.data.history import History, periods_after
from atsmjax.data.panel import Column, YieldPanel, days_known, take, with_columns
from atsmjax.data.records import HOLIDAYS, Records
from atsmjax.data.steps import Days, days_left
from atsmjax.numerics.module import changed

_LAST_FIXED_DAY = 27  # dates that keep to a later day of the month are month ends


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


def _on_fixed_day(days: Days) -> bool:
    """Whether most of these dates are on one day of the month, such as the 15th."""
    counts = np.bincount(days - period_bounds(days, "monthly")[0])
    return bool(counts[: _LAST_FIXED_DAY + 1].max() > len(days) / 2)


@dataclass(frozen=True, eq=False)
class Calendar:
    sample: YieldPanel  # estimated from; it sets the model's time step
    history: History  # the dates that the model has been given so far

    @classmethod
    def of(cls, sample: YieldPanel) -> "Calendar":
        return cls(sample, History.of(sample))

    @property
    def frequency(self) -> str:
        return self.sample.frequency

    @property
    def _at_period_ends(self) -> bool:
        return bool(np.median(days_left(self.sample.days, self.frequency)) <= HOLIDAYS)

    def place(self, records: Records, panel: YieldPanel) -> Placement:
        known = self._known(records.known, records.by_month, panel)
        since = self._steps_before(panel)
        placed = _latest(known, known, since, panel.days)
        if not (records.variable.is_news and len(self._steps) and len(known)):
            return placed
        # What came before the last step is new too, if no step has had it. Nothing stale is.
        day, by_month = known[placed.record], records.by_month[placed.record]
        late = (since <= self._steps[-1]) & (panel.days > self._steps[-1])
        new = np.where(
            late, day > self._last_entered(records, since) + HOLIDAYS * by_month, placed.new
        )
        opened = period_bounds(panel.days, self.frequency)[0]
        new &= (placed.record >= 0) & (day > opened - self.history.pace.period - HOLIDAYS)
        return Placement(placed.record, new, np.where(new, day, np.nan))

    def attach(self, panel: YieldPanel, every: Iterable[Records]) -> YieldPanel:
        """The panel with a column for each variable."""
        columns = {one.variable: self.place(one, panel).column(one) for one in every}
        return with_columns(panel, columns)

    def origins(self, known: Days, by_month: Bool[np.ndarray, " dates"], panel: YieldPanel) -> Days:
        """The day of the step at which each record enters, from which its horizon is counted."""
        known, days = self._known(known, by_month, panel), self._with_steps(panel)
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
        left, usual = (days_left(one.days, self.frequency) for one in (panel, self.sample))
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

    @cached_property
    def _taken(self) -> YieldPanel:
        return self.history.steps

    @cached_property
    def _steps(self) -> Days:
        return self._taken.days if self.history.stretches else np.zeros(0, int)

    def _last_entered(self, records: Records, until: Days) -> Float[np.ndarray, " dates"]:
        """By each of these days: when the last record that a step has had was known."""
        steps = self._taken
        if records.variable not in steps.variables:
            return until.astype(float)
        known = days_known(steps)[:, steps.variables.index(records.variable)]
        latest = np.fmax.accumulate(np.append(-np.inf, known))
        return latest[np.searchsorted(steps.days, until, side="right")]

    def _step_before(self, panel: YieldPanel) -> Days:
        """The day on which the model would have taken a step before the panel's first date."""
        first = panel.days[:1]
        opened = period_bounds(first, self.frequency)[0]
        if self.frequency == "daily":
            return np.busday_offset(first.astype("datetime64[D]"), -1, "forward").astype(int)
        if panel.frequency != self.frequency or self._closes_months(panel, first)[0]:
            return opened
        # The same day of the period before.
        return np.minimum(period_bounds(opened, self.frequency)[0] + first - opened, opened)

    def _with_steps(self, panel: YieldPanel) -> Days:
        """The panel's dates among the model's steps, after at least one of those."""
        days = np.union1d(self._steps, panel.days)
        return days if days[0] < panel.days[0] else np.append(self._step_before(panel), days)

    def _steps_before(self, panel: YieldPanel) -> Days:
        """For each date, the last step that has a date of its own."""

        def closed(last: int, days: Days) -> Days:
            regular = np.full(len(days), panel.frequency == self.frequency)
            counts = periods_after(last, days, regular, self.history.pace)
            return np.append(last, days)[:-1][counts > 0]

        known, days = self._steps, panel.days
        steps = [known[:-1]]
        if len(earlier := days[days <= known[0]] if len(known) else days):
            steps += [self._step_before(panel), earlier[:1], closed(earlier[0], earlier[1:])]
        if len(known):  # the very first date is a step even if its period has others
            steps += [known[:1], closed(known[-1], days[days > known[-1]])]
        every = np.unique(np.concatenate(steps))
        return every[np.searchsorted(every, days) - 1]

    def _closes_months(self, panel: YieldPanel, days: Days) -> Bool[np.ndarray, " dates"]:
        """Which of these ascending dates have the last quotes of their month.

        Among monthly dates, a later one shows that none followed. Any other date needs the calendar
        to show it, unless the sample's dates come earlier by design, as each last Friday does.
        """
        dense = panel.periods_per_year > 12
        regular = panel if len(panel.days) > 2 else self.sample
        if self.sample.periods_per_year > 12 or (not dense and _on_fixed_day(regular.days)):
            return np.zeros(len(days), bool)
        left = days_left(days, "monthly")
        followed = np.isin(days, self.sample.days[:-1])
        if not dense:
            followed |= np.isin(days, panel.days[:-1]) | (not self.history.pace.at_closes)
        weekly = np.isin(days, panel.days) & (panel.frequency == "weekly")
        return (left <= HOLIDAYS) & (followed | weekly | ends_trading(days))

    def _known(self, known: Days, by_month: Bool[np.ndarray, " dates"], panel: YieldPanel) -> Days:
        """A record that is dated by its month is known on the first date that closes that month."""
        days = self._with_steps(panel)
        closing = np.append(days[self._closes_months(panel, days)], np.iinfo(np.int32).max)
        first = closing[np.searchsorted(closing, period_bounds(known, "monthly")[0], side="right")]
        return np.where(by_month, np.minimum(first, known), known)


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
