"""Cash flows, accrued interest and yields of fixed-coupon bonds, for many quotes at once.

Coupon dates run back from the maturity in equal steps of months, and stay at the month's end if
the maturity is there. They are not moved for holidays. A bill is a bond whose coupon is zero.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from atsmjax.data.frequency import calendar_periods, month_end

FACE = 100.0


class Flows(NamedTuple):
    """The payments still to come, per 100 of face value, in order of quote and then of date.

    Attributes:
        quote: the number of the quote that each belongs to.
        years: the time to each on the curve: days over 365.25, or business days over 252.
        counted: that time by the day count, as a quoted yield discounts it.
    """

    quote: np.ndarray
    days: np.ndarray
    amounts: np.ndarray
    years: np.ndarray
    counted: np.ndarray

    def of(self, kept: np.ndarray) -> Flows:
        """The payments of the quotes that a mask keeps, numbered anew."""
        rows = kept[self.quote]
        return Flows((np.cumsum(kept) - 1)[self.quote[rows]], *(part[rows] for part in self[1:]))


def _month_and_day(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    months = calendar_periods(days, "monthly")
    return months, days - month_end(months - 1)


def _months_before(maturity: np.ndarray, months: np.ndarray) -> np.ndarray:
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


def cash_flows(
    settlement: np.ndarray,
    maturity: np.ndarray,
    coupon: np.ndarray,
    frequency: np.ndarray,
    day_count: str,
    calendar: np.busdaycalendar,
) -> tuple[Flows, np.ndarray]:
    """Return the payments after settlement, and each quote's accrued interest.

    A coupon is its rate, a decimal, times its period in years by the day count. With "bus/252" the
    rate compounds to a year's instead, as in Brazil: 10% pays 4.88 each half year.
    """
    step = 12 // frequency
    whole = (
        calendar_periods(maturity, "monthly") - calendar_periods(settlement, "monthly")
    ) // step
    counts = whole + (_months_before(maturity, whole * step) > settlement)
    quote, ends = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts)
    first, left = ends - counts, ends[quote] - 1 - np.arange(len(quote))
    days = _months_before(maturity[quote], left * step[quote])
    starts = np.roll(days, 1)
    starts[first] = _months_before(maturity, counts * step)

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
    flows = Flows(quote, days, coupons + FACE * (left == 0), years, counted)
    paid = flows.amounts > 0
    return Flows(*(part[paid] for part in flows)), passed * coupons[first]


def discounted(flows: Flows, times: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each quote's price and Macaulay duration at its own continuously compounded rate."""
    values = flows.amounts * np.exp(-rates[flows.quote] * times)
    prices = np.bincount(flows.quote, values, len(rates))
    return prices, np.bincount(flows.quote, values * times, len(rates)) / prices


def internal_rates(flows: Flows, times: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """The continuously compounded rates that give these dirty prices.

    The log of a price is convex and falling in the rate, so Newton's method needs no good start.
    """
    rates = np.zeros(len(prices))
    with np.errstate(all="ignore"):  # a missing price, or a wild one days from maturity
        for _ in range(50):
            model, durations = discounted(flows, times, rates)
            steps = np.log(model / prices) / durations
            rates += steps
            if not (np.abs(steps) > 1e-12).any():
                break
    return rates


def quoted_yields(
    flows: Flows, prices: np.ndarray, compounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The yields of dirty prices, compounded so many times a year, and Macaulay's durations."""
    rates = internal_rates(flows, flows.counted, prices)
    with np.errstate(all="ignore"):  # a mistyped price can give a yield past all bounds
        return compounds * np.expm1(rates / compounds), discounted(flows, flows.counted, rates)[1]
