"""The columns that a model of inflation adds to a panel: real yields, inflation and liquidity.

Inflation is dated by when it was published. With the usual lag of a month, the row for March holds
the change in the index from January to February, annualised, and the number 2 for its month.
"""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from atsmjax.data import alignment
from atsmjax.data.frequency import calendar_periods, month_end, period_numbers
from atsmjax.data.options import spell
from atsmjax.data.panel import YieldPanel, as_dates
from atsmjax.data.read import read_yields
from atsmjax.data.window import iso
from atsmjax.errors import DataError, notice

INFLATION, MONTH, LIQUIDITY = "published inflation", "month of the index", "liquidity of real bonds"
_REAL = re.compile(r"real yield at (\S+)m")
_APART = 7  # days by which the dates of the two curves may differ
_SAME = 1e-4  # two curves that are never further apart than this are one

Columns = dict[str, np.ndarray]


class Sources(NamedTuple):
    """As the user gave them."""

    real: Any = None
    cpi: Any = None
    liquidity: Any = None

    @classmethod
    def behind(cls, panel: YieldPanel) -> Sources:
        """True for each that the panel's columns came from."""
        found = real_maturities(panel), *(n in panel.series_names for n in (INFLATION, LIQUIDITY))
        return cls(*(bool(one) or None for one in found))

    @property
    def given(self) -> list[str]:
        return [name for name, source in self._asdict().items() if source is not None]


def real_name(months: float) -> str:
    return f"real yield at {months:g}m"


def real_maturities(panel: YieldPanel) -> tuple[float, ...]:
    return tuple(float(found[1]) for name in panel.series_names if (found := _REAL.fullmatch(name)))


def is_indexed(name: str) -> bool:
    return name in (INFLATION, MONTH, LIQUIDITY) or bool(_REAL.fullmatch(name))


def _span(days: np.ndarray) -> str:
    return f"from {iso(days[0])} to {iso(days[-1])}"


def _real(panel: YieldPanel, source: Any, sample: YieldPanel) -> Columns:
    """Each date takes the real yields of its own period, if they are dated within a week of it."""
    wanted, end = real_maturities(sample) or None, iso(alignment.spans(panel, sample)[1][-1])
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
    return dict(zip(map(real_name, real.maturities), values.T, strict=True))


def _inflation(panel: YieldPanel, source: Any, lag: int, sample: YieldPanel) -> Columns:
    import pandas as pd

    from atsmjax.data.reader.prices import read_price_index

    levels = read_price_index(source)
    months, step = levels.index.to_numpy(), max(12 // sample.periods_per_year, 1)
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
    rates = 12 / step * np.log(levels / levels.reindex(months - step).to_numpy()).to_numpy()
    columns = {INFLATION: rates, MONTH: months % 12 + 1.0}
    frame = pd.DataFrame(columns, as_dates(month_end(months + lag)))
    if panel.frequency == sample.frequency:  # a gap must not let an earlier month stand in
        periods = calendar_periods(month_end(months + lag), panel.frequency)
        frame = frame[np.diff(periods, append=periods[-1] + 1) > 0]
    values = alignment.news(frame.dropna(), panel, sample)
    if np.isnan(values).all():
        spans = f"The index runs {_span(month_end(months))}, and the yields {_span(panel.days)}."
        if INFLATION not in sample.series_names:
            raise DataError(f"{spans} Give an index that covers their dates.")
        notice(f"{spans} No new inflation figure informs those dates.")
    return dict(zip(columns, values.T, strict=True))


def _liquidity(panel: YieldPanel, source: Any, sample: YieldPanel) -> Columns:
    from atsmjax.data.reader.series import read_series

    if (frame := read_series(source, "liquidity")).shape[1] != 1:
        raise DataError(f"`liquidity` is one series by date, and has {', '.join(frame.columns)}.")
    return {LIQUIDITY: alignment.levels(frame, panel, sample, 1)[:, 0]}


def columns(panel: YieldPanel, sources: Sources, lag: int, sample: YieldPanel) -> Columns:
    """`lag` is the index's, in months. `sample` is the panel estimated from."""
    real, cpi, liquidity = sources
    return (
        ({} if real is None else _real(panel, real, sample))
        | ({} if cpi is None else _inflation(panel, cpi, lag, sample))
        | ({} if liquidity is None else _liquidity(panel, liquidity, sample))
    )
