"""The coupons that bonds have still to pay, and the interest accrued, for many quotes at once.

Coupon dates run back from the maturity in equal steps of months, and stay at the month's end if
the maturity is there. They are not moved for holidays. A bill is a bond whose coupon is zero.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from atsmjax.data.bonds.flows import FACE, Flows
from atsmjax.data.frequency import calendar_periods, month_end


def _month_and_day(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    months = calendar_periods(days, "monthly")
    return months, days - month_end(months - 1)


def months_before(maturity: np.ndarray, months: np.ndarray) -> np.ndarray:
    month, day = _month_and_day(maturity)
    day = np.where(maturity == month_end(month), 31, day)
    return np.minimum(month_end(month - months - 1) + day, month_end(month - months))


def _years_between(
    start: np.ndarray, end: np.ndarray, day_count: str, calendar: np.busdaycalendar
) -> np.ndarray:
    if day_count == "bus/252":
        return np.busday_count(start.astype("M8[D]"), end.astype("M8[D]"), busdaycal=calendar) / 252
    if day_count.startswith("30"):
        (month1, day1), (month2, day2) = _month_and_day(start), _month_and_day(end)
        day2 = np.where((day1 >= 30) | (day_count == "30e/360"), np.minimum(day2, 30), day2)
        return (30 * (month2 - month1) + day2 - np.minimum(day1, 30)) / 360
    return (end - start) / {"act/360": 360, "act/365": 365, "act/act": 365.25}[day_count]


class Contracts(NamedTuple):
    """By quote: days since 1970, the coupon's rate as a decimal, and the coupons in a year."""

    settlement: np.ndarray
    maturity: np.ndarray
    coupon: np.ndarray
    frequency: np.ndarray
    day_count: str
    calendar: np.busdaycalendar

    def coupon_date(self, before_maturity: np.ndarray) -> np.ndarray:
        return months_before(self.maturity, before_maturity * (12 // self.frequency))

    def dates_after(self, days: np.ndarray) -> np.ndarray:
        """How many regular coupon dates follow each day."""
        months = calendar_periods(self.maturity, "monthly") - calendar_periods(days, "monthly")
        whole = months // (12 // self.frequency)
        return whole + (self.coupon_date(whole) > days)

    def periods_left(self, days: np.ndarray) -> np.ndarray:
        """With the share of the one in which each day lies."""
        counts = self.dates_after(days)
        start, end = self.coupon_date(counts), self.coupon_date(counts - 1)
        return counts - (days - start) / (end - start)

    def interest(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Per 100, between any two days. "act/act" goes by the regular periods that they span."""
        years = _years_between(start, end, self.day_count, self.calendar)
        if self.day_count == "act/act":
            years = (self.periods_left(start) - self.periods_left(end)) / self.frequency
        return FACE * self.coupon * years


@dataclass(frozen=True)
class Schedule:
    """`coupons` has an entry for each regular date after settlement, as a `Flows` without the face.

    Attributes:
        following: by quote, the entry of the coupon toward which interest is accruing.
    """

    contracts: Contracts
    coupons: Flows
    following: np.ndarray
    accrued: np.ndarray

    @classmethod
    def regular(cls, contracts: Contracts) -> Schedule:
        """A coupon is its rate times its period in years by the day count.

        With "bus/252" the rate compounds to a year's instead, as in Brazil: 10% pays 4.88 each half
        year.
        """
        settlement, maturity, coupon, frequency, day_count, calendar = contracts
        counts = contracts.dates_after(settlement)
        quote, ends = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts)
        first, left = ends - counts, ends[quote] - 1 - np.arange(len(quote))
        days = months_before(maturity[quote], left * (12 // frequency)[quote])
        starts = np.roll(days, 1)
        starts[first] = contracts.coupon_date(counts)

        periods = _years_between(starts, days, day_count, calendar)
        passed = _years_between(starts[first], settlement, day_count, calendar) / periods[first]
        if day_count == "act/act":
            periods = 1 / frequency[quote]
        if day_count == "bus/252":
            coupons = FACE * ((1 + coupon) ** (1 / frequency) - 1)[quote]
        else:
            coupons = FACE * coupon[quote] * periods
        elapsed = np.cumsum(periods)
        counted = elapsed - (elapsed[first] - (1 - passed) * periods[first])[quote]
        years = _years_between(
            settlement[quote], days, "bus/252" if day_count == "bus/252" else "act/act", calendar
        )
        flows = Flows(quote, days, coupons, years, counted)
        return cls(contracts, flows, first, passed * coupons[first])

    @property
    def next_coupon(self) -> np.ndarray:
        return self.coupons.amounts[self.following]

    @property
    def next_date(self) -> np.ndarray:
        return self.coupons.days[self.following]

    def _paying(self, where: np.ndarray, amount: np.ndarray, accrued: np.ndarray) -> Schedule:
        """With another next coupon and accrued interest, for some quotes."""
        amounts = self.coupons.amounts.copy()
        amounts[self.following[where]] = amount[where]
        coupons = self.coupons._replace(amounts=amounts)
        return replace(self, coupons=coupons, accrued=np.where(where, accrued, self.accrued))

    def from_issue(self, issue: np.ndarray, first_coupon: np.ndarray) -> Schedule:
        """With short or long first coupons. Either date may be NaN, for one that is not known.

        Without its own date, the first coupon is paid on the first regular one. Without a date of
        issue, its period is a whole one, or starts at settlement if that is earlier.
        """
        own, settlement = self.contracts, self.contracts.settlement
        issued, named = issue <= settlement, first_coupon <= own.maturity
        start = np.where(issued, issue, settlement).astype(np.int64)
        stated = own.periods_left(np.where(named, first_coupon, settlement).astype(np.int64))
        later = np.where(named, stated.round().astype(np.int64), own.dates_after(start) - 1)
        start = np.where(issued, start, np.minimum(own.coupon_date(later + 1), settlement))
        skipped = own.dates_after(settlement) - 1 - later
        odd = (issued | named) & (skipped >= 0) & (own.day_count != "bus/252")
        following = self.following + odd * skipped
        due = np.arange(len(self.coupons.quote)) >= following[self.coupons.quote]
        coupons = self.coupons._replace(amounts=self.coupons.amounts * due)
        return replace(self, coupons=coupons, following=following)._paying(  # noqa: SLF001
            odd, own.interest(start, own.coupon_date(later)), own.interest(start, settlement)
        )

    def books_closed(self, business_days: int) -> np.ndarray:
        """Mark the quotes that settle within fewer than so many business days of a coupon."""
        ends = self.contracts.settlement.astype("M8[D]"), self.next_date.astype("M8[D]")
        return np.busday_count(*ends, busdaycal=self.contracts.calendar) < business_days

    def ex_dividend(self, where: np.ndarray) -> Schedule:
        """The seller keeps the next coupon, and owes the buyer the interest until then."""
        owed = self.next_coupon - self.accrued
        if self.contracts.day_count.startswith("30"):  # its days do not always add up
            owed = self.contracts.interest(self.contracts.settlement, self.next_date)
        return self._paying(where, 0 * owed, -owed)

    def with_accrued(self, where: np.ndarray, accrued: np.ndarray) -> Schedule:
        """Interest began on another day than was thought, so the next coupon differs by as much."""
        return self._paying(where, self.next_coupon + accrued - self.accrued, accrued)

    def flows(self) -> Flows:
        last = np.append(np.diff(self.coupons.quote) > 0, True)
        amounts = self.coupons.amounts + FACE * last
        return Flows(*(part[amounts > 0] for part in self.coupons._replace(amounts=amounts)))
