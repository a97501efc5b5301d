"""From a table of quotes on swaptions and caplets to normal volatilities by date."""

from __future__ import annotations

import os
import re
from typing import Any

import numpy as np
import pandas as pd

from atsmjax.data.maturities import maturity_label
from atsmjax.data.options import Options
from atsmjax.data.panel import YieldPanel, as_dates
from atsmjax.data.reader import volatility_units as sizes
from atsmjax.data.reader.body import NoTableError, count, quoted
from atsmjax.data.reader.every_date import read_every_date
from atsmjax.data.reader.files import source_grids
from atsmjax.data.reader.lognormal import forward_swap_rates, to_normal
from atsmjax.data.reader.numbers import parse_number
from atsmjax.data.reader.volatility_layouts import Quotes, find_quotes
from atsmjax.data.reader.volatility_words import says_shifted
from atsmjax.data.window import iso
from atsmjax.errors import DataError, notice

_KINDS = {"normal": "normal", "bachelier": "normal", "lognormal": "lognormal", "black": "lognormal"}
_SHIFTS = 0.1, 10.0  # percent


def read_volatilities(
    source: str | os.PathLike[str] | pd.DataFrame,
    kind: str | None = None,
    *,
    yields: str | os.PathLike[str] | pd.DataFrame | YieldPanel | None = None,
    shift: float | None = None,
    units: str | None = None,
    date_format: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read at-the-money volatilities of swaptions and caplets, and return normal ones.

    One notice says what was understood. The kind and the units are inferred from the headings and
    the sizes of the quotes, and asked for where those leave them open.

    Args:
        source: a CSV, Excel or Parquet file, or a pandas frame. It is long, with the columns
            `date`, `expiry`, `tenor` and `normal_vol`; or wide, with dates and columns such as
            `1Yx10Y`; or a result of this function. It may have gaps.
        kind: "normal" (Bachelier's) or "lognormal" (Black's).
        yields: a panel, a file or a frame, whose forward swap rates turn lognormal quotes into
            normal ones. A date with no yields on it, or up to five days before, is left out.
        shift: for shifted lognormal quotes, what is added to the rates, in percent.
        units: "bp" (a year), "bp/day" (of 252 in a year), "percent" or "decimal".
        date_format: "day-first", "month-first", or a `strptime` pattern.
        sheet: the name of a workbook's sheet.

    Returns:
        Normal volatilities in basis points a year, by date, with a column for each expiry and tenor
        in months. NaN is a gap.

    Raises:
        DataError: the source cannot be read, or is ambiguous. The message names the remedy.
    """
    kind, shifted = _checked(kind, units, shift)
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise DataError(
            f"Cannot read volatilities from a {type(source).__name__}. Give a path, or a pandas "
            "DataFrame with the columns date, expiry, tenor and normal_vol."
        )
    notes: list[str] = []
    name, quotes = _find(source, Options(date_format=date_format, sheet=sheet), notes)
    quotes, kind = sizes.of_one_kind(quotes, kind, notes)
    stated, table = sizes.stated_units(quotes), _by_date(quotes.rows)
    sizes.check_one_unit(table, kind)

    def highest_rate() -> float:
        if yields is None:
            return np.nan
        rates = forward_swap_rates(table, read_every_date(yields, "yields"))[0]
        return pd.DataFrame(rates).median().max()

    assumed = kind is None and not (stated or units)
    if quotes.own and kind != "lognormal" and not (stated or units) and sizes.may_be_bp(table):
        kind, unit = "normal", "bp"
    else:
        kind = kind or sizes.infer_kind(table, units or stated, highest_rate)
        unit = sizes.infer_units(table, kind, stated, units)
    said = unit in (units, stated) or (unit, stated) == ("bp", "some bp")
    if unit != "bp":
        table = table * sizes.BASIS_POINTS[unit]
    if kind == "lognormal":
        _check_shift(quotes, shifted)
        if yields is None:
            raise DataError(
                "The volatilities are lognormal, and making them normal needs forward rates. Give "
                "the zero-coupon yields of their dates, as in yields=FILE."
            )
        panel = read_every_date(yields, "yields")
        table = 10_000 * to_normal(table / 10_000, panel, (shifted or 0) / 100, notes)
    notice(
        f"Read {name}: {count(table.count().sum(), 'quote')} of {count(table.shape[1], 'option')} "
        f"on {count(len(table), 'date')} from {table.index[0]:%Y-%m-%d} to "
        f"{table.index[-1]:%Y-%m-%d}. {kind.capitalize()} volatilities{' (assumed)' * assumed} in "
        f"{sizes.UNIT_NAMES.get(unit, unit)}{' (assumed)' * (not said)}. "
        f"{' '.join(notes)}".rstrip()
    )
    return _labelled(table)


def _checked(kind: Any, units: Any, shift: Any) -> tuple[str | None, float | None]:
    if kind is not None and not (kind := _KINDS.get(str(given := kind).lower().replace("-", ""))):
        raise DataError(f"kind is {given!r}. Choose from: normal, lognormal.")
    if units not in (None, *sizes.BASIS_POINTS):
        raise DataError(f"units is {units!r}. Choose from: {', '.join(sizes.BASIS_POINTS)}.")
    if shift is None:
        return kind, None
    percent = parse_number(str(shift))
    if not (percent == 0 or _SHIFTS[0] <= percent <= _SHIFTS[1]):
        raise DataError(f"shift is {shift!r}. Give it in percent, as 2 for a shift of 2%.")
    if kind == "normal" and percent:
        raise DataError("Only lognormal volatilities have a shift. Leave it out, or change `kind`.")
    return kind or "lognormal", percent


def _find(source: Any, options: Options, notes: list[str]) -> tuple[str, Quotes]:
    name, grids = source_grids(source, options, "volatilities")
    tables, failure = {}, DataError("The workbook has no visible sheet.")
    for grid in grids:
        own: list[str] = []
        try:
            tables[grid.name] = find_quotes(grid, options, own)
            notes += own
        except NoTableError as error:
            failure = DataError(str(error))
        except DataError as error:
            # Flags on the command line are the yields', so only the keywords are offered.
            message = re.sub(r" / --[a-z-]+ \S*[^\s.,]", "", str(error))
            raise DataError(f"Sheet {grid.name!r}: " * (len(grids) > 1) + message) from None
    if not tables:
        raise failure
    if len(tables) > 1:
        raise DataError(
            f'The sheets {quoted(list(tables))} each hold volatilities. Choose one, as in sheet="'
            f'{next(iter(tables))}".'
        )
    return name, tables.popitem()[1]


def _by_date(rows: pd.DataFrame) -> pd.DataFrame:
    keys = ["day", "expiry", "tenor"]
    rows = rows.drop_duplicates([*keys, "value"]).sort_values([*keys, "row"])
    if len(repeated := rows[rows.duplicated(keys, keep=False)]):
        one, other = repeated.iloc[0], repeated.iloc[1]
        places = (f"{q['value']:g} in row {q['row']} under {q['heading']!r}" for q in (one, other))
        raise DataError(
            f"The {sizes.option_name((one['expiry'], one['tenor']))} volatility on "
            f"{iso(one['day'])} is both {' and '.join(places)}. Keep one quote for each date and "
            "option: of one currency, at the money, and at mid."
        )
    table = rows.pivot(index="day", columns=keys[1:], values="value").sort_index(axis=1)
    return table.set_axis(as_dates(table.index.to_numpy()))


def _check_shift(quotes: Quotes, shift: float | None) -> None:
    listed = quotes.shifts[np.isfinite(quotes.shifts)]
    texts = [quotes.title, *quotes.rows["words"].unique()]
    if shift is None and (listed.any() or any(map(says_shifted, texts))):
        raise DataError("The volatilities are shifted. Say by how much, in percent, as in shift=2.")
    if not any(np.allclose(listed * scale, shift or 0) for scale in (0.01, 1, 100)):
        raise DataError(
            f"shift is {shift:g}, but the table lists {', '.join(f'{x:g}' for x in listed[:4])}. "
            "Read the quotes of each shift on their own, with that shift in percent."
        )


def _labelled(table: pd.DataFrame) -> pd.DataFrame:
    labels = [tuple(map(maturity_label, option)) for option in table.columns]
    return table.set_axis(pd.MultiIndex.from_tuples(labels, names=["expiry", "tenor"]), axis=1)
