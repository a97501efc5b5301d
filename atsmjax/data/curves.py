"""Conversions to continuously compounded zero-coupon yields. Rates are annualised decimals."""

from __future__ import annotations

import re

import numpy as np

from atsmjax.data.window import iso
from atsmjax.errors import DataError

TIMES_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}


def to_continuous(yields: np.ndarray, periods: int) -> np.ndarray:
    """Convert yields compounded `periods` times a year."""
    if (yields <= -periods).any():
        raise DataError("A yield is -100% or less, so it has no price. Check it and the units.")
    return periods * np.log1p(yields / periods)


def svensson_yields(
    times: np.ndarray,
    level: np.ndarray,
    slope: np.ndarray,
    curvature: np.ndarray,
    tau1: np.ndarray,
    second_curvature: np.ndarray | None = None,
    tau2: np.ndarray | None = None,
) -> np.ndarray:
    """Evaluate Svensson curves, one a date, at `times` in the unit of the taus.

    With g(x) = (1 - exp(-x)) / x and h(x) = g(x) - exp(-x), the yield is

        β0 + β1 g(t/τ1) + β2 h(t/τ1) + β3 h(t/τ2).

    Where β3 is zero or missing the curve is Nelson and Siegel's, and τ2 is not needed.
    """

    def loadings(tau: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = times / np.where(np.isfinite(tau) & (tau > 0), tau, np.nan)[:, None]
        g = -np.expm1(-x) / x
        return g, g - np.exp(-x)

    g, h = loadings(tau1)
    yields = level[:, None] + slope[:, None] * g + curvature[:, None] * h
    if second_curvature is not None and tau2 is not None:
        beta3 = np.nan_to_num(second_curvature)[:, None]
        yields += np.where(beta3 == 0, 0, beta3 * loadings(tau2)[1])
    return yields


def _interpolate(months: np.ndarray, par: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Interpolate each row linearly between its known cells, and hold it flat beyond them."""
    curves = np.full((len(par), len(grid)), np.nan)
    for row, quotes in enumerate(par):
        known = np.isfinite(quotes)
        if known.any():
            curves[row] = np.interp(grid, months[known], quotes[known])
    return curves


def bootstrap(
    days: np.ndarray,
    months: tuple[float, ...],
    par: np.ndarray,
    targets: tuple[float, ...],
    coupons: int | None,
) -> np.ndarray:
    """Return zero-coupon yields at `targets` from par yields at `months`, date by date.

    A bond pays `coupons` times a year, counting back from its maturity, so only its first period
    can be short; a bill is a bond with that period alone. With par yields c interpolated at the
    payment dates, accrual periods a and discount factors D, a price of one means

        D_n = (1 - c_n Σ_{i<n} a_i D_i) / (1 + c_n a_n).

    A yield is NaN where its own quote is missing, or where it lies outside that date's quotes.

    With `coupons` None the coupon flows continuously. Monthly coupons at the rate that compounds to
    the same sum give the same yields, to a hundredth of a basis point.
    """
    if coupons is None:
        par, coupons = 12 * np.expm1(par / 12), 12
    quoted, wanted, period = np.array(months), np.array(targets), 12 / coupons
    payments = np.ceil(wanted / period - 1e-9).astype(int)
    first_payments = (wanted - (payments - 1) * period).round(9)
    discounts = np.empty((len(par), len(wanted)))
    for first in np.unique(first_payments):
        columns = np.flatnonzero(first_payments == first)
        schedule = first + period * np.arange(payments[columns].max())
        rates = _interpolate(quoted, par, schedule)
        factors, annuity = np.empty_like(rates), np.zeros(len(par))
        for n, accrual in enumerate(np.diff(schedule, prepend=0) / 12):
            with np.errstate(divide="ignore", invalid="ignore"):
                factors[:, n] = (1 - rates[:, n] * annuity) / (1 + rates[:, n] * accrual)
            annuity += accrual * factors[:, n]
        discounts[:, columns] = factors[:, payments[columns] - 1]

    known = np.isfinite(par)
    for column, maturity in enumerate(wanted):
        covered = known[:, quoted <= maturity].any(axis=1) & known[:, quoted >= maturity].any(
            axis=1
        )
        discounts[~(covered & known[:, quoted == maturity].all(axis=1)), column] = np.nan
    for row, column in np.argwhere((discounts <= 0) | np.isinf(discounts))[:1]:
        raise DataError(
            f"The par yields on {iso(days[row])} give the {wanted[column]:g}-month zero-coupon "
            "bond no positive price. Check that date's quotes and the units."
        )
    return -np.log(discounts) * 12 / wanted


def times_a_year(frequency: int | str) -> int | None:
    """Read 2, "2", "semiannual" or "Semi-Annually" as 2. None if it is no frequency of coupons."""
    text = re.sub(r"[\s_-]|\.0$", "", str(frequency).lower())
    names = TIMES_A_YEAR | {"semi": 2, "half": 2, "yearly": 1}
    if text in ("1", "2", "3", "4", "6", "12"):
        return int(text)
    return next((times for name, times in names.items() if text.startswith(name)), None)
