"""The payments and dirty prices that a list's quotes give under one set of conventions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from atsmjax.data.bonds.conventions import Conventions
from atsmjax.data.bonds.flows import FACE, Flows, discounted
from atsmjax.data.bonds.schedule import Contracts, Schedule
from atsmjax.data.curves import TIMES_A_YEAR
from atsmjax.data.reader.bond_columns import PRICES, RATES
from atsmjax.data.reader.bond_rows import LONGEST_BILL

SAME_DAYS = 3  # of interest, within which a list's accrued interest is the one computed
_LONGEST_EX_DIVIDEND = 31  # days
_CONTINUOUS = 2.0**60  # compounding so often is continuous to the last digit


class Reading(NamedTuple):
    """Arrays are by quote.

    Attributes:
        payment: the day of settlement.
        compounds: how often a year the yield compounds. Simple interest does so once, at maturity.
        dirty: the price that each kind of quote gives.
        days_apart: the days of interest between the list's accrued interest and that computed, or
            NaN if the list does not show it.
        odd: marks the bonds whose next coupon was taken from the list's accrued interest.
    """

    conventions: Conventions
    payment: np.ndarray
    flows: Flows
    accrued: np.ndarray
    compounds: np.ndarray
    dirty: dict[str, np.ndarray]
    days_apart: np.ndarray
    odd: np.ndarray

    def durations(self) -> np.ndarray:
        return discounted(self.flows, self.flows.years, np.zeros(len(self.accrued)))[1]


def payment_days(rows: pd.DataFrame, lag: int, calendar: np.busdaycalendar) -> np.ndarray:
    days = rows["date"].to_numpy()
    if lag:
        later = np.busday_offset(days.astype("M8[D]"), lag, "backward", busdaycal=calendar)
        days = later.astype(np.int64)
    if "settlement" in rows:
        days = rows["settlement"].fillna(pd.Series(days, rows.index)).to_numpy().astype(np.int64)
    return days


def _column(rows: pd.DataFrame, name: str) -> np.ndarray:
    return rows[name].to_numpy(float) if name in rows else np.full(len(rows), np.nan)


def _rounding(values: np.ndarray) -> float:
    """The last decimal place that a column uses."""
    known = values[np.isfinite(values)]
    exact = (n for n in range(2, 7) if np.allclose(known, known.round(n), rtol=0, atol=1e-9))
    return 10.0 ** -next(exact, 7) if known.size else 0.0


def listed_accrued(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """From its own column or else from the two prices, and the most that rounding can add."""
    own, dirty, clean = (_column(rows, name) for name in ("accrued", *PRICES))
    absent = np.isnan(own)
    rounding = np.where(absent, max(_rounding(dirty), _rounding(clean)), _rounding(own))
    return np.where(absent, dirty - clean, own), rounding


def _schedule(
    rows: pd.DataFrame, contracts: Contracts, closed: int
) -> tuple[Schedule, np.ndarray, np.ndarray]:
    """Where the list shows accrued interest, that says which coupons are odd or ex-dividend."""
    schedule = Schedule.regular(contracts)
    if "issue" in rows or "first_coupon" in rows:
        schedule = schedule.from_issue(_column(rows, "issue"), _column(rows, "first_coupon"))
    listed, rounding = listed_accrued(rows)
    daily = np.where(contracts.coupon > 0, FACE * contracts.coupon / 365, np.nan)
    near = schedule.next_date - contracts.settlement <= _LONGEST_EX_DIVIDEND
    shown = near & (listed < -rounding)
    schedule = schedule.ex_dividend(
        np.where(np.isnan(listed), schedule.books_closed(closed), shown) & (contracts.coupon > 0)
    )
    days = np.maximum(np.abs(listed - schedule.accrued) - rounding, 0) / daily
    # A first period may be up to twice as long as the others.
    odd = (days > SAME_DAYS) & (listed >= 0) & (listed < 2 * 366 * daily / contracts.frequency)
    return schedule.with_accrued(odd, listed), days, odd


def at_simple_yields(
    yields: np.ndarray, coupons: np.ndarray, payment: np.ndarray, maturity: np.ndarray
) -> np.ndarray:
    """Clean prices, as in Japan: the yield is the coupon and the gain a year, over the price."""
    years = (maturity - payment) / 365.25
    return FACE * (1 + coupons * years) / (1 + yields * years)


def read_as(rows: pd.DataFrame, conventions: Conventions, calendar: np.busdaycalendar) -> Reading:
    """`rows` are in common units."""
    own = pd.Series(_column(rows, "frequency"))
    times = own.fillna(conventions.coupon_frequency).to_numpy().astype(np.int64)
    coupons, maturity = rows["coupon"].to_numpy(), rows["maturity"].to_numpy()
    payment = np.minimum(payment_days(rows, conventions.settlement, calendar), maturity - 1)
    contracts = Contracts(payment, maturity, coupons, times, conventions.day_count, calendar)
    schedule, days_apart, odd = _schedule(rows, contracts, conventions.ex_dividend)
    flows, accrued, left = schedule.flows(), schedule.accrued, maturity - payment

    named = (TIMES_A_YEAR | {"continuous": _CONTINUOUS}).get(str(conventions.compounding))
    compounds = np.full(len(times), named, float) if named else 1.0 * times
    if conventions.simple_at_end and not named:
        bills = (coupons == 0) & (left <= LONGEST_BILL) & conventions.treasury_bills
        counted = np.where(bills[flows.quote], left[flows.quote] / 365, flows.counted)
        flows, years = flows._replace(counted=counted), counted[flows.last()]
        simple = (contracts.dates_after(payment) == 1) & ((coupons > 0) | bills) & (years > 0)
        compounds = np.divide(1, years, out=compounds, where=simple)

    dirty = {kind: rows[kind].to_numpy() for kind in (*PRICES, *RATES) if kind in rows}
    with np.errstate(all="ignore"):  # a yield so wild that it has no price
        for kind, quotes in dirty.items():
            if kind == "clean_price":
                quotes = quotes + accrued
            elif kind == "yield":
                rates = compounds * np.log1p(quotes / compounds)
                quotes = discounted(flows, flows.counted, rates)[0]
            elif kind == "simple_yield":
                quotes = at_simple_yields(quotes, coupons, payment, maturity) + accrued
            elif kind == "discount_rate":
                quotes = FACE * (1 - quotes * left / 360)
            dirty[kind] = np.where(np.isfinite(quotes) & (quotes > 0), quotes, np.nan)
    return Reading(conventions, payment, flows, accrued, compounds, dirty, days_apart, odd)
