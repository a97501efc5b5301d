"""The surveys of the Philadelphia Fed and of the ECB, put into the tidy form of `read_surveys`.

Each function takes a sheet of text, and gives None if the layout is not its own.
"""

import re

import numpy as np
import pandas as pd

from atsmjax.data.reader.dates import recognise, to_days
from atsmjax.data.reader.numbers import SENTINELS, is_missing, parse_number
from atsmjax.data.window import iso
from atsmjax.errors import DataError

_US_SERIES = re.compile(r"(TBILL|TBOND)([3-6BCD])|(BILL|BOND)10")
_US_RATES = {"BILL": ("3m", "discount"), "BOND": ("10y", "par")}
_HEADING_ROWS = 20


def under(sheet: pd.DataFrame, *names: str, within: int = _HEADING_ROWS) -> pd.DataFrame | None:
    """The rows below the first that has all these headings, which are put in lower case."""
    for place, row in enumerate(sheet.head(within).to_numpy()):
        if set(names) <= set(lower := [cell.lower() for cell in row]):
            table = sheet.iloc[place + 1 :].set_axis(lower, axis=1)
            return table[(table != "").any(axis=1)]
    return None


def _numbers(cells: pd.Series) -> pd.Series:
    return cells.map(parse_number).astype(float)


def rate(text: str) -> float:
    """In percent; NaN if it is marked as missing."""
    if is_missing(text) or (value := parse_number(text)) in SENTINELS:
        return np.nan
    if not abs(value) < 100:
        raise DataError(f"{text!r} is not a rate in percent, such as 3.25. Correct it.")
    return value


def in_iso(cells: pd.Series) -> pd.Series:
    """Dates in any form that the reader of yields knows, year first."""
    if not (texts := cells.unique().tolist()):
        return cells
    dates = [date for text in texts if (date := recognise(text))]
    for text in [text for text in texts if not recognise(text)][:1]:
        raise DataError(f"{text!r} is not a date. Write it as 2020-02-29.")
    try:
        days = to_days(texts, dates, None, [])
    except DataError as error:
        raise DataError(f"{error} (Surveys take no such option: write 2020-02-29.)") from None
    return cells.map(dict(zip(texts, map(iso, days), strict=True)))


def _us_target(quarter: pd.Period, suffix: str | None) -> str:
    """Suffix 3 is next quarter and B next year. With none, the ten years include this one."""
    if suffix is None:
        return f"0m to {121 - 3 * quarter.quarter}m"
    return str(quarter + int(suffix) - 2 if suffix.isdigit() else quarter.year + ord(suffix) - 65)


def philadelphia(sheet: pd.DataFrame) -> pd.DataFrame | None:
    """A round is dated at the end of its quarter's middle month, by when it is normally out."""
    if (table := under(sheet, "year", "quarter")) is not None:
        year, number = _numbers(table["year"]), _numbers(table["quarter"])
        table = table[dated := year.between(1900, 2200) & number.isin([1, 2, 3, 4])]
        middles = pd.DataFrame({"year": year[dated], "month": 3 * number[dated] - 1, "day": 1})
        dates = pd.to_datetime(middles) + pd.offsets.MonthEnd(0)
    elif (table := under(sheet, "date")) is not None:
        if not any(_US_SERIES.fullmatch(name.upper()) for name in table):
            return None
        dates = pd.to_datetime(in_iso(table["date"]))
    else:
        return None
    rows = []
    for name, cells in table.items():
        if found := _US_SERIES.fullmatch(str(name).upper()):
            asked = _US_RATES[found[3] or found[1][1:]]
            for date, value in cells.map(rate).astype(float).groupby(dates).mean().dropna().items():
                target = _us_target(pd.Period(date, "Q"), found[2])
                rows.append((f"{date:%Y-%m-%d}", *asked, target, value))
    return pd.DataFrame(rows, columns=["date", "maturity", "quoted", "target", "value"])


def _policy_rates(dates: pd.Series, targets: pd.Series, values: pd.Series) -> pd.DataFrame:
    """A policy rate is not a yield, so each forecast is read as a change from this quarter's."""
    table = pd.DataFrame({"date": dates, "target": targets, "value": values.map(rate)}).dropna()
    table = table.groupby(["date", "target"], as_index=False).mean()
    known = pd.to_datetime(table["date"])
    now = table[table["target"] == known.dt.to_period("Q").astype(str)].set_index("date")["value"]
    table = table.assign(maturity="3m", current=table["date"].map(now))
    return table[table["current"].notna()]


def ecb_round(sheet: pd.DataFrame) -> pd.DataFrame | None:
    """It is dated at the end of the first month of its earliest target quarter, when it is held."""
    if not (sheet.iloc[:, 0] == "TARGET_PERIOD").any():
        return None
    table = under(sheet, "target_period", "fct_source", "ir", within=len(sheet))
    if table is None:
        return pd.DataFrame()
    table = table[np.cumsum(table["target_period"] == "TARGET_PERIOD") == 0]
    quarters = table["target_period"][table["target_period"].str.fullmatch(r"\d{4}Q[1-4]")]
    if quarters.empty:
        return pd.DataFrame()
    date = pd.Period(quarters.min(), "Q").start_time + pd.offsets.MonthEnd(0)
    dates = pd.Series(f"{date:%Y-%m-%d}", table.index)
    return _policy_rates(dates, table["target_period"], table["ir"])


def ecb_means(sheet: pd.DataFrame) -> pd.DataFrame | None:
    """Many rounds in one table, with a row for each date, variable and target."""
    if (table := under(sheet, "date", "variable", "target", "mean")) is None:
        return None
    own = table[table["variable"].str.lower().isin(["policy_rate", "ir"])]
    return _policy_rates(in_iso(own["date"]), own["target"], own["mean"])
