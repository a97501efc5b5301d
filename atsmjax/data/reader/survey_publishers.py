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

_US_SERIES = re.compile(r"(TBILL|TBOND)([3-6BCD])|(BILL|BOND)10|CPI([3-6BC]|10|5YR)")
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


def _us_inflation(quarter: pd.Period, suffix: str) -> str:
    """The change is between the averages of two quarters, for which their middle months stand.

    Suffixes 3 to 6 are from one quarter to the next, and the others between fourth quarters.
    """
    if suffix in ("10", "5YR"):
        return f"0m to {(120 if suffix == '10' else 60) - 3 * quarter.quarter}m"
    if suffix.isdigit():
        return f"{3 * int(suffix) - 9}m to {3 * int(suffix) - 6}m"
    year = quarter.year + ord(suffix) - 65
    return f"{year - 1}-12 to {year}-11"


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
        if match := _US_SERIES.fullmatch(str(name).upper()):
            asked = ("inflation", "annual") if match[4] else _US_RATES[match[3] or match[1][1:]]
            for date, value in cells.map(rate).astype(float).groupby(dates).mean().dropna().items():
                spelled = _us_inflation if match[4] else _us_target
                target = spelled(pd.Period(date, "Q"), match[4] or match[2])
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


def _ecb_span(target: str) -> str | None:
    """A year's average against the year before is centred on the months from July to June."""
    if re.fullmatch(r"\d{4}", target):
        return f"{int(target) - 1}-07 to {target}-06"
    if re.fullmatch(r"\d{4}[A-Z][a-z]{2}", target):  # the twelve months up to this one
        month = pd.Period(f"{target[4:]} {target[:4]}", "M")
        return f"{month - 11} to {month}"
    return None


def _ecb_inflation(dates: pd.Series, targets: pd.Series, values: pd.Series) -> pd.DataFrame:
    spans = targets.map(_ecb_span)
    table = pd.DataFrame({"date": dates, "target": spans, "value": values.map(rate)}).dropna()
    table = table.groupby(["date", "target"], as_index=False).mean()
    return table.assign(maturity="inflation", current=np.nan)


def _section(sheet: pd.DataFrame, heading: str) -> pd.DataFrame | None:
    table = under(sheet, "target_period", "fct_source", heading, within=len(sheet))
    return (
        None if table is None else table[np.cumsum(table["target_period"] == "TARGET_PERIOD") == 0]
    )


def ecb_round(sheet: pd.DataFrame) -> pd.DataFrame | None:
    """It is dated at the end of the first month of its earliest target quarter, when it is held."""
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
            parts.append(_ecb_inflation(dates, table["target_period"], table["point"]))
    return pd.concat(parts)


def ecb_means(sheet: pd.DataFrame) -> pd.DataFrame | None:
    """Many rounds in one table, with a row for each date, variable and target."""
    if (table := under(sheet, "date", "variable", "target", "mean")) is None:
        return None
    parts = []
    for read, names in ((_policy_rates, ["policy_rate", "ir"]), (_ecb_inflation, ["hicp"])):
        own = table[table["variable"].str.lower().isin(names)]
        parts.append(read(in_iso(own["date"]), own["target"], own["mean"]))
    return pd.concat(parts)
