"""The prices of coupon bonds under Nelson–Siegel and Svensson curves, for many dates at once.

A bond's error is the log of its model price over its market price, divided by its duration. That
is close to its yield less the yield that the curve gives it. Arrays are (dates, bonds), with each
date's bonds in order of maturity and padded to one length. A curve is six numbers: four
coefficients in decimals, and the logs of two decays a month.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from atsmjax.data.bonds.flows import Flows, discounted, internal_rates

# A tick in the price of a bond that is about to mature is many basis points of yield.
_LEAST_DURATION = 0.25


def _loadings(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The slope's and the hump's loadings at decay × maturity, and e⁻ˣ."""
    fall = np.exp(-x)
    slope = -np.expm1(-x) / x
    return slope, slope - fall, fall


@dataclass(frozen=True)
class Market:
    """Quotes, by their ascending `date` from 0, with their payments and dirty prices.

    Attributes:
        unchanged: marks the quotes that repeat the same bond's last.
    """

    date: np.ndarray
    flows: Flows
    prices: np.ndarray
    unchanged: np.ndarray

    @cached_property
    def present(self) -> np.ndarray:
        counts = np.bincount(self.date)
        return np.arange(counts.max()) < counts[:, None]

    def padded(self, values: np.ndarray) -> np.ndarray:
        """Lay out a value, or a row of them, for each quote by date."""
        table = np.zeros(self.present.shape + values.shape[1:])
        table[self.present] = values
        return table

    def of(self, kept: np.ndarray) -> "Market":
        """The quotes that a mask keeps, with their dates numbered anew."""
        date = np.unique(self.date[kept], return_inverse=True)[1]
        return Market(date, self.flows.of(kept), self.prices[kept], self.unchanged[kept])

    @cached_property
    def _own(self) -> tuple[np.ndarray, np.ndarray]:
        rates = internal_rates(self.flows, self.flows.years, self.prices)
        return rates, discounted(self.flows, self.flows.years, rates)[1]

    @cached_property
    def yields(self) -> np.ndarray:
        return self.padded(self._own[0])

    @cached_property
    def weights(self) -> np.ndarray:
        """What multiplies an error in the fit: 1, but less for the very shortest bonds."""
        return self.padded(np.minimum(self._own[1] / _LEAST_DURATION, 1))

    @cached_property
    def months(self) -> np.ndarray:
        return self.padded(12 * self.flows.years[self.flows.last()])

    def _by_time(self, values: np.ndarray, keys: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """A matrix of quotes by distinct key, and a payment that has each key."""
        _, first, columns = np.unique(keys, return_index=True, return_inverse=True)
        shape = len(self.prices), len(first)
        return sparse.csr_array((values, (self.flows.quote, columns)), shape), first

    def design(self, decays: np.ndarray) -> np.ndarray:
        """Each bond's loadings on the level, then the slope and then the hump at each decay.

        To first order a bond's yield is the mean of the zero-coupon yields at its payments, each
        weighted by its share of the duration. So, given the decays, a curve is a regression.
        """
        shares, months = self._shares
        slope, hump, _ = _loadings(months[:, None] * decays)
        return self.padded(shares @ np.hstack([np.ones_like(slope[:, :1]), slope, hump]))

    @cached_property
    def _shares(self) -> tuple[sparse.csr_array, np.ndarray]:
        (rates, durations), (quote, _, amounts, years, _) = self._own, self.flows
        values = amounts * years * np.exp(-rates[quote] * years) / (self.prices * durations)[quote]
        shares, first = self._by_time(values, years)
        return shares, 12 * years[first]

    @cached_property
    def _payments(self) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """Bonds share their days of payment, so each date's curve is needed at few times."""
        date, years = self.date[self.flows.quote], self.flows.years
        amounts, first = self._by_time(self.flows.amounts, years + 1j * date)
        return amounts, date[first], years[first]

    def model_prices(self, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each quote's dirty price under its date's curve, and the derivatives of its log."""
        amounts, date, years = self._payments
        level, slope, first, second = curves[date, :4].T
        x1, x2 = 12 * years * np.exp(curves[:, 4:])[date].T
        (g, h1, fall1), (_, h2, fall2) = _loadings(x1), _loadings(x2)
        with np.errstate(all="ignore"):  # a trial step may be wild, and is then refused
            discounts = np.exp(-years * (level + slope * g + first * h1 + second * h2))
            by_decay = first * (x1 * fall1 - h1) - slope * h1, second * (x2 * fall2 - h2)
            slopes = np.column_stack([np.ones_like(g), g, h1, h2, *by_decay])
            prices = amounts @ discounts
            return prices, amounts @ (slopes * (-years * discounts)[:, None]) / prices[:, None]

    def errors(self, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weighted errors, and their derivatives."""
        prices, slopes = self.model_prices(curves)
        scale = 1 / np.maximum(self._own[1], _LEAST_DURATION)
        with np.errstate(all="ignore"):
            errors = np.log(prices / self.prices) * scale
        return self.padded(errors), self.padded(slopes * scale[:, None])
