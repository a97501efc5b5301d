"""Every date that a fit has been given, and the step of the model from which each is reached.

Adding dates changes nothing about the earlier ones. That is why an update moves no estimate.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from atsmjax.data.frequency import following_days, period_bounds
from atsmjax.data.panel import YieldPanel, days_known, followed_by, take
from atsmjax.data.steps import Days, Flags, Pace
from atsmjax.numerics.module import changed


class Stretch(NamedTuple):
    """Dates that one run of a filter covers."""

    dates: YieldPanel  # each has the news since the step before it
    base: Int[np.ndarray, " dates"]  # the number of steps before each
    fraction: Float[np.ndarray, " dates"]  # of a period, since the last of those
    # One period apart. The last is the last date, until another in its period takes its place.
    steps: YieldPanel
    skipped: Bool[np.ndarray, " steps"]  # periods with no date, which have interpolated values

    @classmethod
    def of(cls, sample: YieldPanel) -> Self:
        count = len(sample.days)
        return cls(sample, np.arange(count), np.ones(count), sample, np.zeros(count, bool))

    def before(self, day: int) -> "Stretch":
        """As it was before this day, which is after its first."""
        kept = self.dates.days < day
        dates, last = take(self.dates, kept), self.base[kept][-1]
        steps = followed_by(take(self.steps, slice(last)), take(dates, slice(-1, None)))
        skipped = np.append(self.skipped[:last], False)
        return Stretch(dates, self.base[kept], self.fraction[kept], steps, skipped)


def _merged(old: YieldPanel, new: YieldPanel) -> tuple[YieldPanel, Int[np.ndarray, " dates"]]:
    """In the order of their dates, and that order."""
    both = followed_by(old, new)
    return take(both, order := np.argsort(both.days, kind="stable")), order


def _with_earlier_news(dates: YieldPanel, base: np.ndarray, new: Flags) -> YieldPanel:
    """A new date keeps the news of the earlier dates of its period, though it was not given it."""
    news = [i for i, variable in enumerate(dates.variables) if variable.is_news]
    if not news:
        return dates
    series, known, rows = dates.series.copy(), days_known(dates).copy(), np.arange(len(base))
    for i in news:
        last = np.maximum.accumulate(np.where(np.isnan(series[:, i]), -1, rows))
        lacking = new & (last >= 0) & (base[last] == base)
        series[lacking, i], known[lacking, i] = series[last[lacking], i], known[last[lacking], i]
    return changed(dates, series=series, known=known)


def _with_rows(
    old: Stretch, new: YieldPanel, base: np.ndarray, fraction: np.ndarray
) -> tuple[YieldPanel, np.ndarray, np.ndarray]:
    dates, order = _merged(old.dates, new)
    base, fraction = np.append(old.base, base)[order], np.append(old.fraction, fraction)[order]
    return _with_earlier_news(dates, base, order >= len(old.base)), base, fraction


def _filled_in(old: Stretch, new: YieldPanel, regular: Flags, pace: Pace) -> Stretch:
    """With dates from among its own. None becomes a step, since later dates rest on those."""
    base = np.searchsorted(old.steps.days, new.days)
    fraction = pace.fractions(old.steps.days[base - 1], new.days, regular)
    return Stretch(*_with_rows(old, new, base, fraction), old.steps, old.skipped)


def _between(ends: YieldPanel, count: int, frequency: str) -> YieldPanel:
    """So many periods on the straight line between two dates, with no news."""
    days = following_days(int(ends.days[0]), frequency, count)
    if frequency not in ("daily", "weekly"):
        days = period_bounds(days, frequency)[1]
    days = np.minimum(days, ends.days[1] - np.arange(count, 0, -1))
    shares = ((days - ends.days[0]) / np.diff(ends.days))[:, None]

    def line(values: np.ndarray) -> np.ndarray:
        return values[0] + shares * (values[1] - values[0])

    between = changed(take(ends, np.zeros(count, int)), days=days, yields=line(ends.yields))
    if not ends.variables:
        return between
    news = [variable.is_news for variable in ends.variables]
    return changed(between, series=np.where(news, np.nan, line(ends.series)), known=None)


def periods_after(last: int, days: Days, regular: Flags, pace: Pace) -> Int[np.ndarray, " dates"]:
    """The periods from each date's predecessor to it. That of the first is the day `last`."""
    return pace.periods_between(np.append(last, days), np.append(not pace.at_closes, regular))


def _continued(old: Stretch, new: YieldPanel, regular: Flags, pace: Pace) -> Stretch:
    """With later dates. The very first date is a step even if its period has others."""
    counts = periods_after(old.dates.days[-1], new.days, regular, pace)
    counts[0] = max(counts[0], len(old.base) == 1)
    base = old.base[-1] + np.cumsum(counts)
    dates, every, _ = _with_rows(old, new, base, base)
    # The old last date, the new ones, and those among them that end a period.
    tail = take(dates, slice(len(old.base) - 1, None))
    ends = np.flatnonzero(np.append(counts > 0, True))
    steps = followed_by(take(old.steps, slice(-1)), take(tail, ends))
    skipped = np.append(old.skipped[:-1], np.zeros(len(ends), bool))
    for row in np.flatnonzero(counts > 1):
        between = _between(take(tail, slice(row, row + 2)), counts[row] - 1, pace.frequency)
        steps, order = _merged(steps, between)
        skipped = np.append(skipped, np.ones(counts[row] - 1, bool))[order]
    fraction = np.append(old.fraction, pace.fractions(steps.days[base - 1], new.days, regular))
    return Stretch(dates, every, fraction, steps, skipped)


def _added(old: Stretch | None, new: YieldPanel, regular: Flags, pace: Pace) -> Stretch:
    if old is None:
        old = Stretch.of(changed(take(new, slice(1)), frequency=pace.frequency))
    unknown, later = ~np.isin(new.days, old.dates.days), new.days > old.dates.days[-1]
    for add, rows in ((_filled_in, unknown & ~later), (_continued, later)):
        if rows.any():
            old = add(old, take(new, rows), regular[rows], pace)
    return old


class History(NamedTuple):
    """Dates that come before all the known ones are filtered apart, as a stretch of their own."""

    pace: Pace
    stretches: tuple[Stretch, ...]  # in the order of their dates

    @classmethod
    def of(cls, sample: YieldPanel) -> Self:
        return cls(Pace.of(sample), (Stretch.of(sample),))

    def _joined(self, parts: list[YieldPanel]) -> YieldPanel:
        whole = parts[0]
        for part in parts[1:]:
            whole = followed_by(whole, part)
        return whole

    @property
    def dates(self) -> YieldPanel:
        return self._joined([one.dates for one in self.stretches])

    @property
    def steps(self) -> YieldPanel:
        """Those that have a date of their own. The last may yet give way to a later date."""
        return self._joined([take(one.steps, ~one.skipped) for one in self.stretches])

    @property
    def gaps(self) -> Days:
        """The ends of the periods that have no date."""
        return np.concatenate([one.steps.days[one.skipped] for one in self.stretches])

    def on(self, days: Days, frequency: str) -> YieldPanel:
        """Some of its dates, as a panel of this frequency."""
        dates = self.dates
        return changed(take(dates, np.searchsorted(dates.days, days)), frequency=frequency)

    def shares(self, days: Days) -> Iterator[tuple[Stretch | None, Flags]]:
        """Each stretch that some of these days fall in, and which. None is before them all."""
        places = np.searchsorted([one.dates.days[0] for one in self.stretches], days, "right")
        for place in np.unique(places):
            yield (self.stretches[place - 1] if place else None), places == place

    def before(self, day: int) -> "History":
        kept = (one.before(day) for one in self.stretches if one.dates.days[0] < day)
        return History(self.pace, tuple(kept))

    def added(self, panel: YieldPanel, regular: Flags | None = None) -> "History":
        """With those of the panel's dates that it lacks."""
        if regular is None:
            regular = np.full(len(panel.days), panel.frequency == self.pace.frequency)
        by_start = {one.dates.days[0]: one for one in self.stretches}
        for old, rows in self.shares(panel.days):
            new = _added(old, take(panel, rows), regular[rows], self.pace)
            by_start[new.dates.days[0]] = new
        return History(self.pace, tuple(by_start[start] for start in sorted(by_start)))

    def revised(self, panel: YieldPanel) -> "History":
        """As if it had been given the panel in place of its own values on those dates."""
        dates = self.dates
        kept = (dates.days > panel.days[0]) & ~np.isin(dates.days, panel.days)
        whole = np.concatenate([one.fraction == 1 for one in self.stretches])
        whole &= np.isin(dates.days, self.steps.days)
        both, order = _merged(take(dates, kept), panel)
        regular = np.full(len(panel.days), panel.frequency == self.pace.frequency)
        return self.before(panel.days[0]).added(both, np.append(whole[kept], regular)[order])
