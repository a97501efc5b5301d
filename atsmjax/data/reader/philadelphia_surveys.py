"""The Philadelphia Fed's two surveys, put into the tidy form of `read_surveys`.

Each public function takes a sheet of text, and gives None if the layout is not its own.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from atsmjax.data.reader.numbers import is_missing, parse_number
from atsmjax.data.reader.survey_cells import in_iso, rate, under
from atsmjax.errors import DataError, notice

_SERIES = re.compile(
    r"(TBILL|TBOND)([3-6BCD])|(BILL|BOND)10|(?:INF)?CPI(10|5YR|1YR|[3-6BC])(?:YR)?"
)
_THIS_YEAR = re.compile(r"CPI[2-5A]")
_LIVINGSTON = re.compile(r"(TBILL|TBOND|CPI)_(6M|12M|10Y)")
_RATES = {"BILL": ("3m", "discount"), "BOND": ("10y", "par")}
_INFLATION = "inflation", "annual"
_COLUMNS = ["date", "maturity", "quoted", "target", "value", "series"]
_LEAST_INFLATION = 0.002
_YEARS = {"10": 10, "5YR": 5}
# The rounds that came out after their quarter's middle month.
_LATE = {
    pd.Period("1990Q2"): "1990-08-31",
    pd.Period("2019Q1"): "2019-03-22",
}
# In these the questions on calendar years were for one year earlier than usual.
_YEAR_EARLY = tuple(map(pd.Period, ("1985Q1", "1986Q1", "1990Q1")))


def _middle(quarter: pd.Period) -> pd.Period:
    return quarter.asfreq("M") - 1


def _rate_target(quarter: pd.Period, suffix: str | None, known: str) -> str:
    """Suffix 3 is next quarter and B next year. With none, the ten years include this one."""
    if suffix is None:
        return f"{known} to {quarter.year + 9}"
    return str(quarter + int(suffix) - 2 if suffix.isdigit() else quarter.year + ord(suffix) - 65)


def _inflation_target(quarter: pd.Period, suffix: str, known: str) -> str:
    """The change is between the averages of two quarters, for which their middle months stand.

    Suffixes 3 to 6 are from one quarter to the next, and 1YR is over those four. The others are
    between fourth quarters.
    """
    if suffix in _YEARS:
        return f"{known} to {quarter.year + _YEARS[suffix] - 1}-11"
    if suffix in "BC":
        return f"{quarter.year + ord(suffix) - 66}-12 to {quarter.year + ord(suffix) - 65}-11"
    first, last = (0, 4) if suffix == "1YR" else (int(suffix) - 3, int(suffix) - 2)
    start = _middle(quarter + first).end_time
    return f"{start:%Y-%m-%d} to {_middle(quarter + last)}"


def _rounds(sheet: pd.DataFrame) -> pd.DataFrame | None:
    """Each series' mean, by the date of its round."""
    if (table := under(sheet, "year", "quarter")) is not None:
        year, number = (table[name].map(parse_number).astype(float) for name in ("year", "quarter"))
        table = table[dated := year.between(1900, 2200) & number.isin([1, 2, 3, 4])]
        middles = pd.DataFrame({"year": year[dated], "month": 3 * number[dated] - 1, "day": 1})
        dates = pd.to_datetime(middles) + pd.offsets.MonthEnd(0)
    elif (table := under(sheet, "date")) is None or not any(map(_is_used, table)):
        return None
    else:
        dates = pd.to_datetime(in_iso(table["date"]))
    series = {name.upper(): cells.map(rate) for name, cells in table.items() if _is_used(name)}
    return pd.DataFrame(series, table.index, dtype=float).groupby(dates).mean()


def _is_used(name: str) -> bool:
    return bool(_SERIES.fullmatch(name.upper()) or _THIS_YEAR.fullmatch(name.upper()))


def professional_forecasters(sheet: pd.DataFrame) -> pd.DataFrame | None:
    """A round is dated at the end of its quarter's middle month, unless it is known to be later.

    Forecasts of inflation over five and ten years have their `years`, and further rows say how
    much prices rose in the `past` part of this one. `without_the_past` joins the two by `round`.
    """
    if (rounds := _rounds(sheet)) is None:
        return None
    rows, more = [], []
    for date, values in rounds.iterrows():
        quarter, known = pd.Period(date, "Q"), f"{date:%Y-%m-%d}"
        if date.to_period("M") == _middle(quarter) and date.is_month_end:
            known = _LATE.get(quarter, known)
            if pd.Timestamp(known) in rounds.index.drop(date):
                continue  # it came out with the next round, which supersedes it
        for name, value in values.dropna().items():
            if not (match := _SERIES.fullmatch(str(name))):
                continue
            suffix = match[4] or match[2]
            if quarter in _YEAR_EARLY and suffix in ("B", "C", "D"):
                continue
            asked = _INFLATION if match[4] else _RATES[match[3] or match[1][1:]]
            target = (_inflation_target if match[4] else _rate_target)(quarter, suffix, known)
            rows.append((known, *asked, target, value, name))
            more.append((str(quarter), _YEARS.get(match[4], np.nan), np.nan))
        if np.isfinite(past := _past(quarter, values)):
            rows.append((known, *_INFLATION, "", np.nan, ""))
            more.append((str(quarter), np.nan, past))
    extra = pd.DataFrame(more, columns=["round", "years", "past"])
    return pd.concat([pd.DataFrame(rows, columns=_COLUMNS), extra], axis=1)


def _past(quarter: pd.Period, values: pd.Series) -> float:
    """The log rise in prices from last year's fourth quarter to this quarter."""
    logs = np.log1p(values / 100)
    if quarter.quarter == 1 and (quarter in _YEAR_EARLY or "CPIA" not in values):
        return logs.get("CPI2", np.nan) / 4
    to_come = [logs.get(f"CPI{i}", np.nan) for i in range(3, 7 - quarter.quarter)]
    return logs.get("CPIA", np.nan) - sum(to_come) / 4


def without_the_past(table: pd.DataFrame) -> pd.DataFrame:
    """Five and ten years include the part of this one that has passed, so take that part out.

    `table` has the rows of all files, since each series may come in a file of its own.
    """
    if "years" not in table:
        return table
    past = table["round"].map(table.groupby("round")["past"].first()).astype(float)
    long = table["years"].notna()
    if lacking := int((long & past.isna()).sum()):
        notice(
            f"{lacking} forecasts of inflation over five or ten years include months that had "
            "passed, and are taken as they stand. Add the survey's file for CPI to correct them."
        )
    passed, years = table["round"].str[-1].astype(float) / 4, table["years"].astype(float)
    logs = np.log1p(table["value"].where(long).astype(float) / 100)
    logs = logs.where(logs > _LEAST_INFLATION)  # decimals must still look like decimals
    rest = 100 * np.expm1((years * logs - past) / (years - passed))
    table = table.assign(value=table["value"].mask(rest.notna(), rest))
    return table[table["past"].isna()].drop(columns=["round", "years", "past"])


def _level(text: str) -> float:
    if not (is_missing(text) or parse_number(text) > 0):
        raise DataError(f"{text!r} is not a level of the price index. Correct it.")
    return parse_number(text)


def _livingston(table: pd.DataFrame, name: str, cells: pd.Series) -> Iterator[tuple]:
    variable, horizon = name.split("_")
    if variable != "CPI":
        if horizon != "10Y":
            yield *_RATES[variable[1:]], horizon.lower(), cells.map(rate)
    elif horizon == "10Y":
        yield *_INFLATION, "0m to 10y", cells.map(rate)
    elif (base := {"6M": "cpi_zm", "12M": "cpi_6m"}[horizon]) in table:
        growth = (cells.map(_level).astype(float) / table[base].map(_level).astype(float)) ** 2
        yield *_INFLATION, "0m to 6m" if horizon == "6M" else "6m to 12m", 100 * (growth - 1)


def livingston(sheet: pd.DataFrame) -> pd.DataFrame | None:
    """It asks in June and December for rates, and price levels, six and twelve months on."""
    if (table := under(sheet, "date")) is None:
        return None
    if not (names := [name for name in table if _LIVINGSTON.fullmatch(name.upper())]):
        return None
    days = pd.to_datetime(in_iso(table["date"])) + pd.offsets.MonthEnd(0)
    parts = [
        pd.DataFrame(dict(zip(_COLUMNS, (days.dt.strftime("%F"), *row, name.upper()), strict=True)))
        for name in names
        for row in _livingston(table, name.upper(), table[name])
    ]
    rows = pd.concat(parts).astype({"value": float}) if parts else pd.DataFrame(columns=_COLUMNS)
    keys = [name for name in _COLUMNS if name != "value"]
    return rows.dropna().groupby(keys, as_index=False)["value"].mean()
