"""What moved yields between two dates, or over the last month, quarter and year."""

import numpy as np
import pandas as pd

from atsmjax.data.maturities import maturity_label
from atsmjax.data.panel import YieldPanel, as_dates
from atsmjax.data.window import DateLike, first_and_last, iso
from atsmjax.errors import DataError, notice
from atsmjax.results import arguments
from atsmjax.results.moves.split import PARTS, Account, Split, split
from atsmjax.results.render.text import formatted, rounded

_SPANS = {"month": 1, "quarter": 3, "year": 12}
_SLACK = 16  # days from a month before the last date to the date that stands for it
_LONG_WEEKEND = 4  # days


def by_maturity(parts: Split, level: float, index: pd.Index, panel: YieldPanel) -> pd.DataFrame:
    """With a row for each entry of the index and each maturity."""
    months = pd.Index(list(map(maturity_label, panel.maturities)), name="maturity")
    columns = {name: values.ravel() for name, values in parts.columns(level).items()}
    return pd.DataFrame(columns, pd.MultiIndex.from_product([index, months]))


def as_text(table: pd.DataFrame, decimals: int = 0) -> pd.DataFrame:
    """The parts are rounded so that they add up."""
    exact = rounded(table, PARTS, decimals)
    return formatted(exact, **dict.fromkeys(table.columns, f"z.{decimals}f"))


def _row_before(days: np.ndarray, months: int) -> int | None:
    """The date nearest this many months before the last, if any is near."""
    wanted = (last := as_dates(days)[-1]) - pd.DateOffset(months=months)
    if (last + pd.offsets.BDay()).month != last.month:
        wanted += pd.offsets.MonthEnd(0)
    gaps = np.abs((as_dates(days[:-1]) - wanted).days)
    return int(gaps.argmin()) if len(gaps) and gaps.min() <= _SLACK else None


def recent(account: Account, last: int) -> pd.DataFrame:
    """Over the month, quarter and year up to that row."""
    days = account.panel.days[: last + 1]
    rows = {name: _row_before(days, months) for name, months in _SPANS.items()}
    starts = {name: row for name, row in rows.items() if row is not None}
    since, count = np.array(list(starts.values()), int), len(account.panel.maturities)
    parts = Split(np.zeros((len(PARTS), 0, count)))
    if starts:
        parts = split(account, since, np.full(len(since), last), bands=False)[0]
    table = by_maturity(parts, 0.9, pd.Index(list(starts), name="over"), account.panel)
    table.insert(0, "since", as_dates(days[since].repeat(count)))
    return table


def _row(days: np.ndarray, date: DateLike, name: str) -> int:
    """The last on or before the date, which may be a month or a year."""
    opens, day = first_and_last(date, name)
    row = int(np.searchsorted(days, day, side="right")) - 1
    if row < 0 or opens > days[-1] + _LONG_WEEKEND:
        raise DataError(
            f"{name} is {date}, and the yields run from {iso(days[0])} to {iso(days[-1])}. Choose "
            "a date among those, or add yields with `update`."
        )
    if day - days[row] > _LONG_WEEKEND:
        notice(f"There are no yields on {iso(day)}, so {name} is {iso(days[row])}.")
    return row


def changes(
    account: Account,
    last: int,
    start: DateLike | None,
    end: DateLike | None,
    level: float,
    cumulative: bool,
) -> pd.DataFrame:
    """`last` is the row that `end` stands for by default."""
    days = account.panel.days
    arguments.tails(level)
    last = last if end is None else _row(days, end, "end")
    if start is None:
        if cumulative:
            raise DataError("cumulative=True needs the `start` from which to add up the changes.")
        return recent(account, last)
    if (first := _row(days, start, "start")) >= last:
        raise DataError(
            f"A change needs two dates, and this is from {iso(days[first])} to {iso(days[last])}. "
            "Give an earlier start. For moves within a month, `update` with daily yields."
        )
    ends = np.arange(first + 1, last + 1) if cumulative else np.array([last])
    parts = split(account, np.full(len(ends), first), ends)[0]
    table = by_maturity(parts, level, as_dates(days[ends]), account.panel)
    return table if cumulative else table.droplevel("date")
