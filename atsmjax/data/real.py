"""The columns that a model of inflation adds to a panel: real yields, inflation and liquidity.

Inflation is dated by when it was published. With the usual lag of a month, the row for March holds
the change in the index from January to February, annualised, and the number 2 for its month.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from atsmjax.data.calendar import Calendar
from atsmjax.data.frequency import month_end, period_bounds, period_numbers
from atsmjax.data.macro import levels
from atsmjax.data.options import spell
from atsmjax.data.panel import Column, YieldPanel, values_of, variables_of, with_columns
from atsmjax.data.read import read_yields
from atsmjax.data.records import HOLIDAYS, Records
from atsmjax.data.variables import Illiquidity, IndexMonth, PublishedInflation, RealYield
from atsmjax.data.window import iso
from atsmjax.errors import DataError, notice

_APART = 7  # days by which the dates of the two curves may differ
_SAME = 1e-4  # two curves that are never further apart than this are one


def real_maturities(panel: YieldPanel) -> tuple[float, ...]:
    return tuple(one.maturity for one in variables_of(panel, RealYield))


def _span(days: np.ndarray) -> str:
    return f"from {iso(days[0])} to {iso(days[-1])}"


def with_real_yields(panel: YieldPanel, source: Any, sample: YieldPanel) -> YieldPanel:
    """Each date takes the real yields of its own period, if they are dated within a week of it."""
    last, closed = panel.days[-1], period_bounds(panel.days, panel.frequency)[1][-1]
    wanted, end = (
        real_maturities(sample) or None,
        iso(closed if closed - last <= HOLIDAYS else last),
    )
    try:
        real = read_yields(
            source, maturities=wanted, end=end, frequency=panel.frequency, curve="real"
        )
    except DataError as error:
        raise DataError(
            f"Cannot read `real`. {error} (Reading options apply to the nominal yields only. In "
            'Python, pass real=atsm.read_yields(file, curve="real", ...); `atsmjax data --curve '
            "real` writes a file that needs none.)"
        ) from None
    periods = [
        one.days if panel.frequency == "daily" else period_numbers(one.days, panel.frequency)
        for one in (panel, real)
    ]
    _, ours, theirs = np.intersect1d(periods[0], periods[1], return_indices=True)
    near = np.abs(panel.days[ours] - real.days[theirs]) <= _APART
    if 2 * near.sum() < len(near):
        raise DataError(
            f"The two curves are dated at different times of the period: {iso(panel.days[ours[0]])}"
            f" for the nominal one, and {iso(real.days[theirs[0]])} for the real one. A breakeven "
            "needs both on one day. Take both at the end of the period."
        )
    if not near.all():
        notice(
            f"The real yields of {(~near).sum()} periods are left out, since they are dated over a "
            f"week from the nominal ones. The first is {iso(real.days[theirs[~near][0]])}."
        )
    values = np.full((len(panel.days), len(real.maturities)), np.nan)
    values[ours[near]] = real.yields[theirs[near]]
    if np.isinf(values).any():
        raise DataError("Some real yields are infinite. Correct them, or leave the cells empty.")
    if np.isnan(values).all():
        if not wanted:
            raise DataError(
                f"The real yields run {_span(real.days)}, and the nominal ones {_span(panel.days)}."
                " Give curves that share some dates."
            )
        notice(f"There is no real yield {_span(panel.days)}, so none informs those dates.")
    _, ours, theirs = np.intersect1d(panel.maturities, real.maturities, return_indices=True)
    gaps = np.abs(panel.yields[:, ours] - values[:, theirs])
    if np.isfinite(gaps).sum() > len(ours) and np.nanmax(gaps) < _SAME:
        raise DataError(
            "The real yields are the same as the nominal ones. Pass those of indexed bonds."
        )
    pairs = zip(real.maturities, values.T, strict=True)
    return with_columns(panel, {RealYield(months): Column(own) for months, own in pairs})


def with_inflation(panel: YieldPanel, source: Any, lag: int, calendar: Calendar) -> YieldPanel:
    """`lag` is the index's, in months."""
    from atsmjax.data.reader.prices import read_price_index

    prices, sample = read_price_index(source), calendar.sample
    months, step = prices.index.to_numpy(), max(12 // sample.periods_per_year, 1)
    if step % (spacing := int(np.median(np.diff(months)))):
        coarser = "quarterly" if spacing <= 3 else "annual"
        raise DataError(
            f"The price index has a value every {spacing} months, and the yields are "
            f"{sample.frequency}. Read them with {spell('frequency', coarser)}."
        )
    for month in np.setdiff1d(np.arange(months[0], months[-1], spacing), months)[::-1]:
        if panel.days[0] <= (day := int(month_end(month))) <= panel.days[-1]:
            notice(f"The price index has gaps, which are left as such. The last is {iso(day)[:7]}.")
            break
    # A gap is a record with no value, so that an earlier month never stands in for it.
    every = np.union1d(months, np.arange(months[0], months[-1], spacing))
    rates = (
        12
        / step
        * np.log(prices.reindex(every).to_numpy() / prices.reindex(every - step).to_numpy())
    )
    dated = month_end(every + lag), np.ones(len(every), bool)
    measured = np.where(np.isnan(rates), np.nan, every % 12 + 1.0)
    panel = calendar.attach(
        panel,
        [Records(PublishedInflation(), rates, *dated), Records(IndexMonth(), measured, *dated)],
    )
    if np.isnan(values_of(panel, PublishedInflation())).all():
        spans = f"The index runs {_span(month_end(months))}, and the yields {_span(panel.days)}."
        if PublishedInflation() not in sample.variables:
            raise DataError(f"{spans} Give an index that covers their dates.")
        notice(f"{spans} No new inflation figure informs those dates.")
    return panel


def with_liquidity(panel: YieldPanel, source: Any, calendar: Calendar) -> YieldPanel:
    from atsmjax.data.reader.series import read_series

    if (frame := read_series(source, "liquidity")).shape[1] != 1:
        raise DataError(f"`liquidity` is one series by date, and has {', '.join(frame.columns)}.")
    records = Records.of(Illiquidity(), frame.iloc[:, 0])
    return with_columns(
        panel, {records.variable: Column(levels(records, calendar, panel, 1)[:, 0])}
    )
