"""Survey forecasts and a belief about the long run, as columns by the dates of a panel.

A forecast enters on the first date by which it was known. Its target is then counted from that date
in whole months, and each distinct target is a column. So next year's average, asked every quarter,
fills four columns, each once a year.
"""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from atsmjax.data import alignment
from atsmjax.data.maturities import parse_maturity
from atsmjax.data.panel import YieldPanel
from atsmjax.data.targets import INFLATION, LONG_RUN, Target, name_of, of_inflation
from atsmjax.data.window import iso
from atsmjax.errors import DataError, notice

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, np.ndarray]  # by name, in annualised decimals

DAYS_IN_MONTH = 365.25 / 12
_BILL = 3.0  # months: the yield that stands for the short rate, and how far a yield may stand in
_TIMES_YIELDS = 30  # forecasts this much larger or smaller than the yields are in another unit


def _check_unit(values: np.ndarray, panel: YieldPanel, what: str) -> None:
    size, usual = np.nanmean(np.abs(values)), np.nanmean(np.abs(panel.yields))
    if size < usual / _TIMES_YIELDS:
        raise DataError(f"{what} look like decimals. Give them in percent.")
    if size > _TIMES_YIELDS * max(usual, 0.01):
        raise DataError(f"{what} look like basis points. Give them in percent.")


def _by_horizon(panel: YieldPanel, source: Any, sample: YieldPanel) -> Columns:
    """Forecasts of the short rate, in columns named by horizon."""
    from atsmjax.data.reader.surveys import read_by_horizon

    frame = read_by_horizon(source)
    values = alignment.news(frame, panel, sample) / 100
    known = np.isfinite(values)
    if panel.days[0] <= sample.days[0] and not known.any(0).all():
        raise DataError(
            f"The survey column {frame.columns[known.any(0).argmin()]} has no forecast made from "
            f"{iso(panel.days[0])} to {iso(panel.days[-1])}. Date each by when it was made."
        )
    names = [name_of(parse_maturity(column)) for column in frame.columns]
    return dict(zip(names, np.where(known, values, np.nan).T, strict=True))


def _spread(panel: YieldPanel, row: int, maturity: float, current: float) -> float:
    """The zero-coupon yield on one date, less `current`, or less the par yield if that is NaN."""
    seen, maturity = ~np.isnan(panel.yields[row]), maturity or _BILL
    months, curve = np.array(panel.maturities)[seen], panel.yields[row, seen]
    if not seen.any() or not months[0] - _BILL <= maturity <= months[-1] + _BILL:
        return np.nan
    if np.isnan(current):
        times = np.arange(maturity, 0, -6.0)
        prices = np.exp(-times / 12 * np.interp(times, months, curve))
        current = 2 * np.log1p((1 - prices[0]) / (prices @ np.minimum(times, 6) / 6))
    return np.interp(maturity, months, curve) - current


def _by_target(panel: YieldPanel, table: pd.DataFrame, sample: YieldPanel) -> Columns:
    """`table` is from `read_surveys`."""
    known, first, last = (alignment.as_days(table[name]) for name in ("date", "start", "end"))
    origin = alignment.entering(known, sample)
    ahead = np.array([first - (first < last), last]) - origin
    table = table.assign(known=known, value=table["value"] / 100, current=table["current"] / 100)
    table["maturity"] = table["maturity"].fillna(INFLATION)
    table[["start", "end"]] = np.round(ahead / DAYS_IN_MONTH).clip(0).T + 0.0
    (since, until), found, lost = alignment.spans(panel, sample), {}, 0
    over = np.where(table["maturity"] == INFLATION, table["start"], 0)
    for target, own in table[table["end"] > over].groupby(["maturity", "start", "end"]):
        latest = np.searchsorted(own["known"], until, side="right") - 1
        rows = np.flatnonzero((latest >= 0) & (own["known"].to_numpy()[latest] > since))
        said, values = own.iloc[latest[rows]], np.full(len(until), np.nan)
        values[rows], (maturity, *window) = said["value"], np.array(target, float).tolist()
        for row, quoted, current in zip(
            rows.tolist(), said["quoted"], said["current"], strict=True
        ):
            if quoted == "par":
                values[row] = 2 * np.log1p(values[row] / 2)
                current = 2 * np.log1p(current / 2)
            if quoted == "par" or not np.isnan(current):
                values[row] += _spread(panel, row, maturity, current)
        lost += int(np.isnan(values[rows]).sum())
        if not np.isnan(values).all():
            found[Target(maturity, *window).name] = values
    if lost:
        notice(
            f"{lost} forecasts are left out. They are par yields or have a `current` rate, and "
            "converting them needs the yield of their own maturity on their date."
        )
    if not found and panel.days[0] <= sample.days[0]:
        raise DataError(
            f"The surveys run from {iso(known.min())} to {iso(known.max())}, and have no usable "
            f"forecast from {iso(panel.days[0])} to {iso(panel.days[-1])}, the dates of the "
            "yields. Date each by when it was known, and give a target after that."
        )
    return found


def forecasts(panel: YieldPanel, source: Any, sample: YieldPanel, inflation: bool) -> Columns:
    """From one source or a list of them. `sample` is the panel estimated from."""
    from atsmjax.data.reader.surveys import has_targets, read_surveys

    sources = source if isinstance(source, list | tuple) else [source]
    if len(sources) == 1 and not has_targets(sources[0]):
        found = _by_horizon(panel, sources[0], sample)
    else:
        table = read_surveys(*sources)
        if (table := table[table["maturity"].notna() | inflation]).empty:
            raise DataError(
                "The surveys hold forecasts of inflation only, which are for the model "
                "'inflation'. This one takes forecasts of an interest rate."
            )
        found = _by_target(panel, table, sample)
    for prices, what in enumerate(("The survey forecasts", "The forecasts of inflation")):
        own = [values for name, values in found.items() if of_inflation((name,)) == prices]
        if not np.isnan(own).all():
            _check_unit(np.array(own), panel, what)
    return found


def belief(panel: YieldPanel, long_run: Any, sample: YieldPanel) -> Columns:
    """A mean by date stays in force until the next."""
    mean, sd = long_run if isinstance(long_run, list | tuple) and len(long_run) == 2 else (0, 0)
    if not (isinstance(sd, Real) and 0.001 <= float(sd) < 100):
        raise DataError(
            "long_run is a mean and a positive standard deviation, both in percent, as in "
            "(3.0, 0.5). Only the mean may vary by date."
        )
    if isinstance(mean, Real):
        days, means = panel.days[:1], np.array([float(mean)])
    else:
        from atsmjax.data.reader.series import read_series

        frame = read_series(mean, "long_run").dropna()
        if frame.shape[1] != 1:
            raise DataError("A long-run mean by date needs one column of rates, in percent.")
        days, means = alignment.as_days(frame.index), frame.to_numpy()[:, 0]
    if not (np.abs(means) < 100).all():
        raise DataError("The long-run mean must be a finite rate in percent, such as 3.0.")
    latest = np.searchsorted(days, alignment.spans(panel, sample)[1], side="right") - 1
    if latest[-1] < 0:
        raise DataError(
            f"The long-run belief starts on {iso(days[0])}, after the last yields on "
            f"{iso(panel.days[-1])}. Date each mean by when it was first held."
        )
    if 0 < np.abs(means).max() < 0.2 and np.nanmean(panel.yields) > 0.01:
        notice(f"The long-run mean of {means[-1]:g} is taken as percent. For 3%, write 3.")
    name = Target(0.0, *LONG_RUN, float(sd)).name
    return {name: np.where(latest < 0, np.nan, means[latest] / 100)}
