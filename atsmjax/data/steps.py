"""Where dates fall among a model's time steps.

A model steps one period at a time. A date is a step once the next date is in a later period, so
that of daily dates the last of each month is a step of a monthly model. Nothing here looks beyond
that next date, and so no later date changes what is said of an earlier one.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from atsmjax.data.frequency import (
    LONGEST_CLOSURE,
    calendar_periods,
    ends_trading,
    period_bounds,
    period_numbers,
)
from atsmjax.data.panel import PERIODS_PER_YEAR, YieldPanel
from atsmjax.data.records import HOLIDAYS

Days = Int[np.ndarray, " dates"]
Flags = Bool[np.ndarray, " dates"]

_FEWEST_WEEKDAYS = {"daily": 0.5, "weekly": 5, "monthly": 20, "quarterly": 63, "annual": 260}
_WEEKEND_DAY = 0.5  # of a weekday, for a date that no weekday separates from the step before


def _weekdays(after: Days, until: Days) -> Days:
    return np.busday_count(*((days + 1).astype("datetime64[D]") for days in (after, until)))


def days_left(days: Days, frequency: str) -> Days:
    return period_bounds(days, frequency)[1] - days


class Pace(NamedTuple):
    """How a sample's dates are spaced."""

    frequency: str
    at_closes: bool  # they are the last trading days of months, quarters or years

    @classmethod
    def of(cls, sample: YieldPanel) -> Self:
        monthly = sample.periods_per_year <= 12
        return cls(sample.frequency, monthly and bool(ends_trading(sample.days).mean() >= 0.5))

    @property
    def period(self) -> float:
        """In days."""
        return 365.25 / PERIODS_PER_YEAR[self.frequency]

    def closes(self, days: Days) -> Flags:
        """Whether the calendar shows that each is the last trading day of its period."""
        if self.frequency in ("daily", "weekly"):
            return _weekdays(days, days + days_left(days, self.frequency)) == 0
        return ends_trading(days) & (days_left(days, self.frequency) <= HOLIDAYS)

    def periods_between(self, days: Days, regular: Flags) -> Int[np.ndarray, " dates-1"]:
        """From each ascending date to the next. `regular` marks those given at this very pace.

        Between two of those a holiday may have pushed one into the next calendar period.
        """
        if self.frequency == "daily":
            return np.where(np.diff(days) > LONGEST_CLOSURE, _weekdays(days[:-1], days[1:]), 1)
        plain, pushed = (
            np.diff(numbers(days, self.frequency)) for numbers in (calendar_periods, period_numbers)
        )
        return np.where(regular[:-1] & regular[1:], pushed, plain)

    def fractions(self, steps: Days, days: Days, regular: Flags) -> Float[np.ndarray, " dates"]:
        """The share of a period, by weekdays, from each step to the date after it."""
        elapsed = np.maximum(_weekdays(steps, days), _WEEKEND_DAY)
        if self.at_closes:
            whole, length = self.closes(days), _weekdays(*period_bounds(days, self.frequency))
            return np.where(whole & (elapsed > length / 2), 1.0, np.minimum(elapsed / length, 1))
        shares = np.minimum(elapsed / _FEWEST_WEEKDAYS[self.frequency], 1)
        return np.where(regular & (shares > 0.5), 1.0, shares)

    def is_whole_step(self, last: int, day: int) -> bool:
        """Whether one date by itself is at this pace, after the `last` that is known."""
        if self.at_closes:
            return bool(self.closes(np.array([day]))[0])
        return abs(day - last) > 0.75 * self.period or day == last or self.frequency == "daily"
