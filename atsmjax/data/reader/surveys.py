"""Survey forecasts of interest rates and inflation, as one table with a row for each forecast."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from atsmjax.data import origins, survey_units
from atsmjax.data.frequency import month_end
from atsmjax.data.maturities import parse_maturity
from atsmjax.data.options import Options
from atsmjax.data.panel import as_dates
from atsmjax.data.reader import ecb_survey, philadelphia_surveys
from atsmjax.data.reader.dates import recognise
from atsmjax.data.reader.files import source_grids
from atsmjax.data.reader.series import read_series
from atsmjax.data.reader.survey_cells import in_iso, rate, under
from atsmjax.data.window import first_and_last, iso
from atsmjax.errors import DataError, notice

_QUOTES = ("continuous", "discount", "annual", "semiannual", "par")
_COLUMNS = ("date", "maturity", "target", "start", "end", "value", "quoted", "current")
_PRICES = ("inflation", "cpi", "hicp", "rpi")  # any of these stands in place of a maturity
_SHORTEST_SPAN = 27  # days
_SAME = 0.005  # percentage points, within which two files give one forecast
_FORM = (
    "The tidy form has the columns date, maturity, target and value, as in 2020-02-29,3m,2021,1.4."
)


def _is_respelt_day(text: str) -> bool:
    date = recognise(text)
    return bool(date and date.day and not date.numeric and not re.match(r"\d{4}\D", text))


def _tidy(sheet: pd.DataFrame) -> pd.DataFrame | None:
    table = under(sheet, "date", "value")
    if table is None or not {"target", "end"} & set(table):
        return None
    names = [name for name in table if name in (*_COLUMNS, "variable")]
    if len(set(names)) < len(names):
        raise DataError("Two columns have one name. Rename or remove one.")
    prices = table.get("variable", table["date"]).str.lower().isin(_PRICES)
    if prices.any() and ("maturity" in names or prices.all()):
        table = table.assign(maturity=np.where(prices, _PRICES[0], table.get("maturity", "")))
        names = list(dict.fromkeys([*names, "maturity"]))
    if "maturity" not in names:  # else a file of inflation forecasts would pass for one of rates
        raise DataError(
            "It has no column maturity. Write 0 there for the short rate, or the word inflation. "
            + _FORM
        )
    table = table[names][table["value"].map(rate).notna()]
    # A spreadsheet saves a target that is a day, or a start or an end, as it does the dates.
    others = [table[name] for name in ("target", "start", "end") if name in names]
    days = [cells[cells.map(_is_respelt_day).astype(bool)] for cells in others]
    spelled = in_iso(pd.concat({cells.name: cells for cells in (table["date"], *days)}))
    table = table.copy()
    for cells in (table["date"], *days):
        if len(cells):
            table.loc[cells.index, cells.name] = spelled[cells.name]
    return table


def _tables(source: Any) -> list[pd.DataFrame]:
    """One for each sheet whose layout is known."""
    tables = []
    for grid in source_grids(source, Options(), "surveys")[1]:
        if not grid.index.size:
            continue
        cells = grid.take(grid.index).to_numpy(zero_copy_only=False).reshape(grid.index.shape)
        sheet = pd.DataFrame(cells, dtype=object)
        american = philadelphia_surveys.livingston, philadelphia_surveys.professional_forecasters
        for read in (ecb_survey.one_round, ecb_survey.means, _tidy, *american):
            if (table := read(sheet)) is not None:
                tables.append(table)
                break
    return tables


def has_targets(source: Any) -> bool:
    """Whether it is in any form but that of columns named by horizon."""
    if isinstance(source, pd.Series | dict):
        return False
    try:
        return bool(_tables(source))
    except DataError:
        return True  # reading it gives the reason


def read_by_horizon(source: Any) -> pd.DataFrame:
    frame = read_series(source, "surveys")
    try:
        list(map(parse_maturity, frame.columns))
    except DataError as error:
        raise DataError(
            f"Survey columns are named by their horizon, as in 6m or 1y. {error} {_FORM}"
        ) from None
    return frame


def _later(day: int, horizon: str) -> int:
    """The day this long after. From a month's last days, whole months lead to a month's last."""
    months = 0.0 if re.fullmatch(r"0+\s*[my]?", horizon) else parse_maturity(horizon)
    month = np.array(day, "datetime64[D]").astype("datetime64[M]").astype(int)
    if months.is_integer() and month_end(month) == day:
        return int(month_end(month + int(months)))
    return day + round(months * 365.25 / 12)


def _window(row: dict[str, str], day: int) -> tuple[int, int]:
    """The first and last day of a target."""
    if not (text := row.get("target", "")):
        end = first_and_last(row.get("end", ""), "An end")
        return first_and_last(row.get("start") or row["end"], "A start")[0], end[1]
    ends = re.split(r"\s+to\s+", text.lower())
    if len(ends) > 2:
        raise DataError(f"{text!r} is not a target. Write a span as '2030 to 2034' or '5y to 10y'.")
    days = [
        first_and_last(end, "A target") if re.match(r"\d{4}", end) else (_later(day, end),) * 2
        for end in ends
    ]
    return days[0][0], days[-1][1]


def _continuous(percent: float, quoted: str, months: float) -> float:
    if quoted == "discount":
        if months > 12:
            raise DataError("Only bills of up to a year are quoted at a discount.")
        days = (months or 3) * 365 / 12
        return -100 * np.log1p(-percent / 100 * days / 360) * 365 / days
    times = {"annual": 1, "semiannual": 2}.get(quoted)
    return 100 * times * np.log1p(percent / 100 / times) if times else percent


def _of_inflation(row: dict[str, str]) -> tuple:
    """Forecasters give the percentage change at an annual rate, unless the row says otherwise."""
    day, quoted = first_and_last(row["date"], "A date")[1], (row.get("quoted") or "annual").lower()
    if quoted not in ("annual", "continuous") or not np.isnan(rate(row.get("current", ""))):
        raise DataError("Inflation is `quoted` as annual or continuous, and has no `current` rate.")
    first, last = _window(row, day)
    if last - first < _SHORTEST_SPAN:
        raise DataError(
            "A forecast of inflation is for a span of a month or more. Write '0m to 1y' for the "
            "coming year, '5y to 10y', or 2026 for the rise over that year."
        )
    return day, np.nan, first, last, _continuous(rate(row["value"]), quoted, 0), _QUOTES[0], np.nan


def _forecast(row: dict[str, str]) -> tuple:
    if row["maturity"].lower() in _PRICES:
        return _of_inflation(row)
    day, quoted = first_and_last(row["date"], "A date")[1], row.get("quoted") or _QUOTES[0]
    if (quoted := quoted.lower()) not in _QUOTES:
        raise DataError(f"`quoted` is one of {', '.join(_QUOTES)}, not {quoted!r}.")
    months = 0.0 if re.fullmatch(r"0+\.?0*", row["maturity"]) else parse_maturity(row["maturity"])
    first, last = _window(row, day)
    if first > last:
        raise DataError(f"A target starts on {iso(first)}, after its end on {iso(last)}.")
    value, current = (
        _continuous(rate(row.get(k, "")), quoted, months) for k in ("value", "current")
    )
    return day, months, first, last, value, quoted if quoted == "par" else _QUOTES[0], current


def _as_written(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.Series | dict) or not (tables := _tables(source)):
        frame = read_by_horizon(source).rename_axis("date").reset_index()
        tables = [frame.melt("date", var_name="target").assign(maturity=0)]
    return pd.concat([table.astype(object) for table in tables], ignore_index=True)


@contextmanager
def _naming(source: Any) -> Iterator[str]:
    name = "the frame" if isinstance(source, pd.DataFrame | pd.Series | dict) else str(source)
    try:
        yield name
    except DataError as error:
        raise DataError(f"Cannot read the surveys in {name}. {error}") from None


def _forecasts(files: Sequence[Any]) -> pd.DataFrame:
    written, rows = [], []
    for number, source in enumerate(files):
        with _naming(source):
            written.append(_as_written(source).assign(file=number))
    joined = pd.concat(written or [pd.DataFrame({"file": []})], ignore_index=True)
    joined = philadelphia_surveys.without_the_past(joined)
    for number, source in enumerate(files):
        with _naming(source) as name:
            records = joined[joined["file"] == number].to_dict("records")
            texts = [{str(k): "" if pd.isna(v) else str(v) for k, v in r.items()} for r in records]
            own = [(*_forecast(row), row.get("series", "")) for row in texts if _has_value(row)]
        if not own and len(files) > 1:
            notice(f"There is no forecast of a rate or of inflation in {name}, so it is left out.")
        rows += own
    return pd.DataFrame(rows, columns=[*(name for name in _COLUMNS if name != "target"), "series"])


def _has_value(row: dict[str, str]) -> bool:
    return not np.isnan(rate(row.get("value", "")))


def read_surveys(*files: Any) -> pd.DataFrame:
    """Read forecasts of interest rates and inflation, for the `surveys` of `fit` and `premium`.

    A file may be a workbook of the Philadelphia Fed's Survey of Professional Forecasters, a round
    of the ECB's, or a file or frame in the tidy form that the manual describes. A forecast whose
    target had already begun is left out, since it is partly history.

    Args:
        *files: paths or pandas frames.

    Returns:
        A row for each forecast, which can be filtered and passed on. It has the `date` when it was
        known, its `variable`, which is "yield" or "inflation", a yield's `maturity` in months, and
        the `start` and `end` of the days that it averages.
        The `value` is in percent, continuously compounded unless it is `quoted` at "par". If there
        is a `current` rate, only the change from that is taken as a forecast of the yield.
    """
    table, read = named_forecasts(files).drop(columns="series"), origins.of(files)
    return origins.remember(table, read._replace(code=f"read_surveys{read.code}"))


def named_forecasts(files: Sequence[Any]) -> pd.DataFrame:
    """As `read_surveys`, with each forecast's `series`: its heading, or else a description."""
    table = _forecasts(files)
    which = ["date", "maturity", "start", "end"]
    table = table[table["start"] >= table["date"]].sort_values(which, kind="stable")
    if table.empty:
        raise DataError(
            "The surveys hold no forecast of an interest rate or inflation for a later date. "
            "The Philadelphia Fed's are TBILL, TBOND, BILL10, BOND10, CPI, CPI5YR and CPI10, and "
            f"the ECB's are IR and HICP. {_FORM}"
        )
    first = table.groupby(which, dropna=False)["value"].transform("first")
    for day, months, _, last in table[(table["value"] - first).abs() > _SAME][which][:1].to_numpy():
        what = "inflation" if np.isnan(months) else f"the {months:g}-month rate"
        raise DataError(
            f"There are two different forecasts dated {iso(day)}, of {what} up to {iso(last)}. "
            "Give one for each date and target: means or medians, and not both."
        )
    table = table.drop_duplicates(which).reset_index(drop=True)
    table.insert(1, "variable", np.where(table["maturity"].isna(), "inflation", "yield"))
    table["series"] = survey_units.series_names(table)
    survey_units.check_among_themselves(table)
    return table.assign(**{name: as_dates(table[name]) for name in ("date", "start", "end")})
