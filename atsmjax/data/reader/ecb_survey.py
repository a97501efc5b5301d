"""The ECB's Survey of Professional Forecasters, put into the tidy form of `read_surveys`.

Each public function takes a sheet of text, and gives None if the layout is not its own.
"""

import re

import numpy as np
import pandas as pd

from atsmjax.data.reader.survey_cells import in_iso, rate, under

_PROMPT_FROM = pd.Period("2015Q1")  # earlier rounds came out in their quarter's second month
# The survey asks for the rate on the main refinancing operations, but the market follows the
# deposit rate. The gap between them narrowed by so many points, as announced and in effect on:
_NARROWING, _ANNOUNCED, _IN_EFFECT = 0.35, pd.Timestamp("2024-03-13"), pd.Timestamp("2024-09-18")


def _released(dates: pd.Series) -> pd.Series:
    """A round that is dated at the end of its first month is dated by when it was held."""
    days = pd.to_datetime(dates)
    early = days.dt.is_month_end & (days.dt.month % 3 == 1) & (days < _PROMPT_FROM.start_time)
    return dates.mask(early, (days + pd.offsets.MonthEnd(1)).dt.strftime("%Y-%m-%d"))


def _narrowed(target: str) -> float:
    """By how much, on average over a quarter or a year."""
    period = pd.Period(target)
    return _NARROWING * np.mean(pd.date_range(period.start_time, period.end_time) >= _IN_EFFECT)


def _policy_rates(dates: pd.Series, targets: pd.Series, values: pd.Series) -> pd.DataFrame:
    """A policy rate is not a yield, so each forecast is read as a change from this quarter's."""
    table = pd.DataFrame({"date": dates, "target": targets, "value": values.map(rate)}).dropna()
    table = table.groupby(["date", "target"], as_index=False).mean()
    known = pd.to_datetime(table["date"])
    aware = known.between(_ANNOUNCED, _IN_EFFECT) & table["target"].str.fullmatch(r"\d{4}(Q[1-4])?")
    table.loc[aware, "value"] += table["target"][aware].map(_narrowed).astype(float)
    now = table[table["target"] == known.dt.to_period("Q").astype(str)].set_index("date")["value"]
    table = table.assign(maturity="3m", current=table["date"].map(now), series="IR")
    return table.assign(date=_released(table["date"]))[table["current"].notna()]


def _span(target: str) -> str | None:
    """A year's average against the year before is centred on the months from July to June."""
    if re.fullmatch(r"\d{4}", target):
        return f"{int(target) - 1}-07 to {target}-06"
    if re.fullmatch(r"\d{4}[A-Z][a-z]{2}", target):  # the twelve months up to this one
        month = pd.Period(f"{target[4:]} {target[:4]}", "M")
        return f"{month - 11} to {month}"
    return None


def _inflation(dates: pd.Series, targets: pd.Series, values: pd.Series) -> pd.DataFrame:
    spans = targets.map(_span)
    table = pd.DataFrame({"date": dates, "target": spans, "value": values.map(rate)}).dropna()
    table = table.groupby(["date", "target"], as_index=False).mean()
    return table.assign(
        date=_released(table["date"]), maturity="inflation", current=np.nan, series="HICP"
    )


def _section(sheet: pd.DataFrame, heading: str) -> pd.DataFrame | None:
    table = under(sheet, "target_period", "fct_source", heading, within=len(sheet))
    return (
        None if table is None else table[np.cumsum(table["target_period"] == "TARGET_PERIOD") == 0]
    )


def one_round(sheet: pd.DataFrame) -> pd.DataFrame | None:
    """It is held in the first month of its earliest target quarter."""
    if not (sheet.iloc[:, 0] == "TARGET_PERIOD").any():
        return None
    if (table := _section(sheet, "ir")) is None:
        return pd.DataFrame()
    quarters = table["target_period"][table["target_period"].str.fullmatch(r"\d{4}Q[1-4]")]
    if quarters.empty:
        return pd.DataFrame()
    date = pd.Period(quarters.min(), "Q").start_time + pd.offsets.MonthEnd(0)
    dates = pd.Series(f"{date:%Y-%m-%d}", sheet.index)
    parts = [_policy_rates(dates, table["target_period"], table["ir"])]
    for row in np.flatnonzero(sheet.iloc[:, 0].str.startswith("INFLATION EXPECTATIONS"))[:1]:
        if (table := _section(sheet.iloc[row:], "point")) is not None:
            parts.append(_inflation(dates, table["target_period"], table["point"]))
    return pd.concat(parts)


def means(sheet: pd.DataFrame) -> pd.DataFrame | None:
    """Many rounds in one table, with a row for each date, variable and target."""
    if (table := under(sheet, "date", "variable", "target", "mean")) is None:
        return None
    parts = []
    for read, names in ((_policy_rates, ["policy_rate", "ir"]), (_inflation, ["hicp"])):
        own = table[table["variable"].str.lower().isin(names)]
        parts.append(read(in_iso(own["date"]), own["target"], own["mean"]))
    return pd.concat(parts)
