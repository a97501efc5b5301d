"""Survey forecasts and a belief about the long run, as columns by the dates of a panel.

A forecast enters on the first date by which it was known. Its target is then counted from that date
in whole months, and each distinct target is a column. So next year's average, asked every quarter,
fills four columns, each once a year.
"""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from atsmjax.data import survey_units
from atsmjax.data.calendar import Calendar
from atsmjax.data.extras import Extras
from atsmjax.data.maturities import parse_maturity
from atsmjax.data.panel import Column, YieldPanel, values_of, variables_of, with_columns
from atsmjax.data.records import Records, as_days, stand_for_months
from atsmjax.data.variables import INFLATION, Target
from atsmjax.data.window import iso
from atsmjax.errors import DataError, notice

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[Target, Column]  # in annualised decimals

DAYS_IN_MONTH = 365.25 / 12
_BILL = 3.0  # months: the yield that stands for the short rate, and how far a yield may stand in


def _by_horizon(panel: YieldPanel, source: Any, calendar: Calendar) -> Columns:
    """Forecasts of the short rate, in columns named by horizon."""
    from atsmjax.data.reader.surveys import read_by_horizon

    columns = {}
    for heading, said in read_by_horizon(source).items():
        records = Records.of(
            target := Target.at_horizon(parse_maturity(heading)), said[np.isfinite(said)] / 100
        )
        usual = survey_units.comparable_yields(panel, records.known, 0 * records.known + target.end)
        survey_units.check_series(f"the {target.name}", records.known, 100 * records.values, usual)
        columns[target] = column = calendar.place(records, panel).column(records)
        if panel.days[0] <= calendar.sample.days[0] and np.isnan(column.values).all():
            raise DataError(
                f"The survey column {heading} has no forecast made from {iso(panel.days[0])} to "
                f"{iso(panel.days[-1])}. Date each by when it was made."
            )
    return columns


def _zero_less_quote(panel: YieldPanel, row: int, maturity: float, current: float) -> float:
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


def _by_target(panel: YieldPanel, table: pd.DataFrame, calendar: Calendar) -> Columns:
    """`table` is from `named_forecasts`."""
    known, first, last = (as_days(table[name]) for name in ("date", "start", "end"))
    survey_units.check_against_yields(table.assign(date=known, start=first, end=last), panel)
    table = table.assign(by_month=(by_month := stand_for_months(known)))
    ahead = np.array([first - (first < last), last]) - calendar.origins(known, by_month, panel)
    table = table.assign(known=known, value=table["value"] / 100, current=table["current"] / 100)
    table["maturity"] = table["maturity"].fillna(INFLATION)
    table[["start", "end"]] = np.round(ahead / DAYS_IN_MONTH).clip(0).T + 0.0
    columns, lost = Columns(), 0
    over = np.where(table["maturity"] == INFLATION, table["start"], 0)
    for key, own in table[table["end"] > over].groupby(["maturity", "start", "end"]):
        target = Target(*np.array(key, float).tolist())
        arrays = (own[name].to_numpy() for name in ("value", "known", "by_month"))
        placed = calendar.place(records := Records(target, *arrays), panel)
        (values, dated), rows = placed.column(records), np.flatnonzero(placed.new)
        said = own.iloc[placed.record[rows]]
        for row, quoted, current in zip(
            rows.tolist(), said["quoted"], said["current"], strict=True
        ):
            if quoted == "par":
                values[row] = 2 * np.log1p(values[row] / 2)
                current = 2 * np.log1p(current / 2)
            if quoted == "par" or not np.isnan(current):
                values[row] += _zero_less_quote(panel, row, target.maturity, current)
        lost += int(np.isnan(values[rows]).sum())
        if not np.isnan(values).all():
            columns[target] = Column(values, dated)
    if lost:
        notice(
            f"{lost} forecasts are left out. They are par yields or have a `current` rate, and "
            "converting them needs the yield of their own maturity on their date."
        )
    if not columns and panel.days[0] <= calendar.sample.days[0]:
        raise DataError(
            f"The surveys run from {iso(known.min())} to {iso(known.max())}, and have no usable "
            f"forecast from {iso(panel.days[0])} to {iso(panel.days[-1])}, the dates of the "
            "yields. Date each by when it was known, and give a target after that."
        )
    return columns


def _forecasts(panel: YieldPanel, source: Any, calendar: Calendar, inflation: bool) -> Columns:
    """From one source or a list of them."""
    from atsmjax.data.reader.surveys import has_targets, named_forecasts

    sources = source if isinstance(source, list | tuple) else [source]
    if len(sources) == 1 and not has_targets(sources[0]):
        columns = _by_horizon(panel, sources[0], calendar)
    else:
        table = named_forecasts(sources)
        if (table := table[table["maturity"].notna() | inflation]).empty:
            raise DataError(
                "The surveys hold forecasts of inflation only, which are for the model "
                "'inflation'. This one takes forecasts of an interest rate."
            )
        columns = _by_target(panel, table, calendar)
    return columns


def _belief(panel: YieldPanel, long_run: Any, calendar: Calendar) -> Columns:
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
        days, means = as_days(frame.index), frame.to_numpy()[:, 0]
    if not (np.abs(means) < 100).all():
        raise DataError("The long-run mean must be a finite rate in percent, such as 3.0.")
    records = Records(target := Target.belief(float(sd)), means / 100, days, stand_for_months(days))
    if (placed := calendar.place(records, panel)).record[-1] < 0:
        raise DataError(
            f"The long-run belief starts on {iso(days[0])}, after the last yields on "
            f"{iso(panel.days[-1])}. Date each mean by when it was first held."
        )
    if 0 < np.abs(means).max() < 0.2 and np.nanmean(panel.yields) > 0.01:
        notice(f"The long-run mean of {means[-1]:g} is taken as percent. For 3%, write 3.")
    return {target: placed.column(records)}


def _as_fitted(
    columns: Columns, fitted: tuple[Target, ...], panel: YieldPanel, whole: bool
) -> Columns:
    """With the surveys that a fit has, and no others. A `whole` panel covers its sample."""
    wanted = [target for target in fitted if not target.sd]
    if columns and whole and not columns.keys() & wanted:
        raise DataError("These are not the surveys that were fitted. Pass those, or refit.")
    others = [columns[one] for one in columns.keys() - wanted]  # a day shows its month's so far
    days = (np.asarray(known)[np.isfinite(values)] for values, known in others)
    if count := sum(map(len, map(np.unique, days))):
        notice(
            f"{count} forecasts are left out, since the fit had none of their rate and "
            "horizon. Refit to use them."
        )
    blank = np.full(len(panel.days), np.nan)
    return {target: columns.get(target, Column(blank, blank)) for target in wanted}


def with_anchors(
    panel: YieldPanel,
    extras: Extras,
    calendar: Calendar,
    fitted: tuple[Target, ...] = (),
    inflation: bool = False,
) -> YieldPanel:
    """The panel with any surveys and belief. A model that is `fitted` keeps to its own targets.

    Forecasts of inflation are kept only for a model of `inflation`.
    """
    columns = Columns()
    if extras.surveys is not None:
        inflation = any(target.of_inflation for target in fitted) if fitted else inflation
        columns = _forecasts(panel, extras.surveys, calendar, inflation)
        if not all(target.by_horizon for target in fitted):
            columns = _as_fitted(columns, fitted, panel, panel.days[0] <= calendar.sample.days[0])
    if extras.long_run is not None:
        columns |= (held := _belief(panel, extras.long_run, calendar))
        if fitted and not held.keys() <= set(fitted):
            raise DataError(
                "The fit has no long-run belief with this standard deviation. Give the one that "
                "was fitted, or refit."
            )
    return with_columns(panel, columns)


def with_belief_of(panel: YieldPanel, earlier: YieldPanel) -> YieldPanel:
    """The panel with the belief that `earlier` held by each date, unless it has its own."""
    days = np.append(min(earlier.days[0], panel.days[0]), earlier.days[1:])
    beliefs = [
        one for one in variables_of(earlier, Target) if one.sd and one not in panel.variables
    ]
    held = (
        Records(one, values_of(earlier, one), days, np.zeros(len(days), bool)) for one in beliefs
    )
    return Calendar.of(panel).attach(panel, held)
