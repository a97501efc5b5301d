"""Periods of interest, counted back from each maturity: in exact times, or on the calendar."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from atsmjax.data.bonds.conventions import business_days
from atsmjax.data.bonds.flows import FACE
from atsmjax.data.bonds.schedule import Contracts, Schedule
from atsmjax.data.instruments.flows import Periods

DAYS_A_YEAR = 365.25
# Days of settlement, a weekend or a month's end can leave a stub, which joins the next period.
STUB_DAYS = 4
_SCALES = {"act/360": DAYS_A_YEAR / 360, "act/365": DAYS_A_YEAR / 365}


class Terms(NamedTuple):
    """By instrument. `start` and `end` are days since 1970 where `dated`, and otherwise months.

    Attributes:
        single: there is one period, however long.
    """

    on_bond: np.ndarray
    single: np.ndarray
    dated: np.ndarray
    start: np.ndarray
    end: np.ndarray
    coupon: np.ndarray
    frequency: np.ndarray
    day_count: np.ndarray


def _starts(row: np.ndarray, ends: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first = np.diff(row, prepend=-1) > 0
    return np.where(first, start[row], np.roll(ends, 1)), first


def _in_times(terms: Terms, day_count: str) -> Periods:
    step = 12 / terms.frequency
    counts = np.ceil((terms.end - terms.start) / step - 1e-5).astype(int).clip(1)
    counts[terms.single] = 1
    row = np.repeat(np.arange(len(counts)), counts)
    ends = terms.end[row] - step[row] * (np.cumsum(counts)[row] - 1 - np.arange(len(row)))
    starts, _ = _starts(row, ends, terms.start)

    scale = _SCALES.get(day_count, 1.0)
    coupon = scale * terms.coupon / terms.frequency
    if day_count == "bus/252":
        coupon = (1 + terms.coupon) ** (1 / terms.frequency) - 1
    interest = np.where(terms.on_bond[row], coupon[row], scale * (ends - starts) / 12)
    accrued = coupon[row] * (1 - (ends - starts) / step[row]).clip(0)
    return Periods(row, starts / 12, ends / 12, interest, accrued)


def _in_dates(terms: Terms, day_count: str, day: int) -> Periods:
    start, end = terms.start.astype(np.int64), terms.end.astype(np.int64)
    market = "ANBIMA" if day_count == "bus/252" else None
    rules = day_count, business_days(market, day - 366, int(end.max()))
    schedule = Schedule.regular(Contracts(start, end, terms.coupon, terms.frequency, *rules))
    row, ends, coupons = schedule.coupons[:3]
    stub = ~terms.on_bond[row] & (ends - start[row] <= STUB_DAYS)
    kept = ~(stub | terms.single[row]) | (ends == end[row])
    row, ends, coupons = row[kept], ends[kept], coupons[kept]
    starts, first = _starts(row, ends, start)

    unit = Contracts(starts, end[row], np.ones(len(row)), terms.frequency[row], *rules)
    interest = np.where(terms.on_bond[row], coupons, unit.interest(starts, ends)) / FACE
    times = (np.array([starts, ends]) - day) / DAYS_A_YEAR
    return Periods(row, times[0], times[1], interest, first * schedule.accrued[row] / FACE)


def periods_of(terms: Terms, day: int) -> Periods:
    """A bond is seasoned: its first coupon is whole, and partly accrued. A swap's may be short."""
    parts = []
    for dated, day_count in sorted(set(zip(terms.dated, terms.day_count, strict=True))):
        rows = np.flatnonzero((terms.dated == dated) & (terms.day_count == day_count))
        own = Terms(*(part[rows] for part in terms))
        part = _in_dates(own, day_count, day) if dated else _in_times(own, day_count)
        parts.append(part._replace(row=rows[part.row]))
    periods = Periods(*map(np.concatenate, zip(*parts, strict=True)))
    return periods.take(np.argsort(periods.row, kind="stable"))
