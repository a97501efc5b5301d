"""The payments of bonds, and their prices and yields, for many quotes at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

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

    def last(self) -> np.ndarray:
        """The number of each quote's last payment."""
        return np.cumsum(np.bincount(self.quote)) - 1

    def of(self, kept: np.ndarray) -> Flows:
        """The payments of the quotes that a mask keeps, numbered anew."""
        rows = kept[self.quote]
        return Flows((np.cumsum(kept) - 1)[self.quote[rows]], *(part[rows] for part in self[1:]))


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
