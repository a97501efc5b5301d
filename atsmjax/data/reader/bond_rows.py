"""Read the rows of a list of bonds: their dates, their numbers, and what their text says."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from atsmjax.data.curves import times_a_year
from atsmjax.data.options import Options, spell
from atsmjax.data.reader import bond_words as words
from atsmjax.data.reader.body import count, quoted
from atsmjax.data.reader.bond_columns import (
    PRICES,
    QUOTES,
    RATES,
    ROLES,
    find_header,
    plain_heading,
    quote_named_in,
)
from atsmjax.data.reader.bond_dates import read_dates
from atsmjax.data.reader.bond_sheet import Sheet
from atsmjax.data.reader.grid import Grid
from atsmjax.data.reader.labels import says_real
from atsmjax.data.reader.numbers import parse_numbers
from atsmjax.data.reader.vocabulary import BOND_WORDS, not_understood, unknown_words
from atsmjax.data.window import iso
from atsmjax.errors import DataError

LONGEST_BILL = 370  # days
GROUP = "group: "  # starts the name of a column that sorts the bonds into a few kinds
_MOST_GROUPS = 12
_TEXTS = ("id", "issuer", "issue")  # a column headed "issue" may hold names, and not dates
_CRSP_TYPES = {"4": "bill", "5": "callable", "6": "callable", "11": "tips", "12": "tips"}
_EXAMPLE = spell("columns", "A=date,B=maturity,C=coupon,D=clean_price")
_TRUE = re.compile(r"y|yes|true|1|1\.0|x", re.I)
_MIDDLE = re.compile(r"\b(mid|indicativ\w*|base|close|closing|end of day|last|t[dm]nomprc)\b")
_SIDES = re.compile(r"\b((t[dm])?(bid|ask)|asked|offer|buy|sell|compra|venda|venta)\b")


def read_rows(
    grids: list[Grid], options: Options, day: int | None, notes: list[str]
) -> pd.DataFrame:
    """Return a row for each quote, from every sheet that lists bonds.

    Dates are days since 1970, and numbers are as they were written. `text` joins the row's words.
    """
    for name, role in options.roles.items():
        if role not in ROLES:
            raise DataError(
                f"columns makes {name!r} {role or 'nothing'!r}. In a list of bonds, say which of "
                f"these each column is, as in {_EXAMPLE}: {', '.join(ROLES)}."
            )
    parts = {}
    for grid in grids:
        try:
            if header := find_header(grid, options):
                parts[grid.name] = _read(Sheet(grid, *header, options, notes), day)
        except DataError as error:
            raise DataError(f"Sheet {grid.name!r}: " * (len(grids) > 1) + str(error)) from None
    if not parts:
        raise DataError(
            "Found no list of bonds. It needs a header, a column of maturity dates such as "
            "2035-05-15, and a price or a yield. If the headings are unusual, say what they are, "
            f"as in {_EXAMPLE}."
        )
    if len(grids) > 1:
        notes.insert(0, f"Used the sheet{'s' * (len(parts) > 1)} {quoted(list(parts))}.")
    notes[:] = dict.fromkeys(notes)
    rows = pd.concat(parts.values(), ignore_index=True)
    if repeated := int(rows.duplicated().sum()):
        notes.append(f"Dropped {count(repeated, 'repeated row')}.")
    return rows.drop_duplicates()


def _read(sheet: Sheet, day: int | None) -> pd.DataFrame:
    table = pd.DataFrame(read_dates(sheet, day))
    if sheet.dated is not None:
        values, signs = sheet.numbers(sheet.dated)
        role = _role_of_dated(sheet, values, signs)
        table[role], table[f"{role}_in_percent"] = _quotes(sheet, values[:, None], role), signs
    for column in sheet.roles.get("accrued", ())[:1]:
        table["accrued"] = sheet.numbers(column)[0]
    for role in QUOTES:
        if quote := _quote(sheet, role):
            table[role], table[f"{role}_in_percent"] = quote
    if "price" in table and "clean_price" not in table:
        table["clean_price"] = table["price"]
    elif "price" in table:
        del table["price"]
    table["text"] = _text(sheet)
    table["coupon"], table["coupon_in_percent"] = _coupons(sheet, table["text"])
    table["indexed"] = _indexed(sheet, table["text"])
    table["unusual"] = _each(table["text"], words.is_unusual)
    _check_coupons(sheet, table)
    if "frequency" in sheet.roles:
        table["frequency"] = _frequencies(sheet, table["coupon"].to_numpy())
    if "issuer" in sheet.roles:
        table["issuer"] = sheet.cells(sheet.roles["issuer"][0])
    for column in _described(sheet):
        cells = sheet.cells(column)
        if 1 < cells.nunique() <= min(_MOST_GROUPS, len(cells) / 3):
            table[GROUP + sheet.header[column]] = cells
    if "id" in sheet.roles:
        table["bond"] = sheet.cells(sheet.roles["id"][0])
    else:
        coupons = _each(table["coupon"], "{:g}".format)
        table["bond"] = coupons + " " + _each(table["maturity"], iso)
    return table


def _quote(sheet: Sheet, role: str) -> tuple[np.ndarray, bool] | None:
    """The one column of a role, or its middle quote, or the mean of its bid and its ask."""
    columns = {c: plain_heading(sheet.header[c]) for c in sheet.roles.get(role, ())}
    middle = [column for column, name in columns.items() if _MIDDLE.search(name)]
    sides = [column for column, name in columns.items() if _SIDES.search(name)]
    plain = [column for column in columns if column not in sides]
    if not columns:
        return None
    chosen = next((x for x in (middle, plain) if len(x) == 1), sides if not plain else [])
    names = [sheet.header[column] for column in chosen or columns]
    if len(chosen) not in (1, 2):
        raise DataError(
            f"The columns {quoted(names)} could each be the {role.replace('_', ' ')}. Name "
            f"one, as in {spell('columns', f'NAME={role}')}."
        )
    if len(columns) > 1:
        sheet.notes.append(f"Took {'the mean of ' * (len(chosen) > 1)}{quoted(names)}.")
    values, signs = zip(*map(sheet.numbers, chosen), strict=True)
    if strange := unknown_words(names, BOND_WORDS):
        sheet.notes.append(
            f"{not_understood(strange)}, and took the {role.replace('_', ' ')} as usual."
        )
    return _quotes(sheet, np.transpose(values), role), all(signs)


def _quotes(sheet: Sheet, values: np.ndarray, role: str) -> np.ndarray:
    """The mean of the columns."""
    if role not in RATES:
        values = np.where(values > 0, values, np.nan)  # lists write zero where there is no price
        if (ticks := words.from_pointed_ticks(values)) is not None:
            sheet.notes.append("Prices are in 32nds, since all fit that form: 99.164 is 99-16½.")
            values = ticks
    return pd.DataFrame(values).mean(axis=1).to_numpy()


def _role_of_dated(sheet: Sheet, values: np.ndarray, signs: bool) -> str:
    """What the columns hold that are headed by dates: as the title says, or else by their size."""
    known = values[np.isfinite(values)]
    role = quote_named_in("\n".join([sheet.grid.name, *sheet.title]))
    if known.size and np.median(known) > 40:
        role = role if role in PRICES else "price"
    elif not (role or signs) and ((known > 0.3) & (known < 1.5)).all():
        raise DataError(
            "The columns that are headed by dates could hold yields, or prices per 1. Say which in "
            'a line above the table, such as "Yields" or "Clean prices".'
        )
    sheet.notes.append("Each date has a column.")
    return role or "yield"


def _described(sheet: Sheet) -> list[int]:
    """The columns that hold no date or quote."""
    read = {c for role, columns in sheet.roles.items() if role not in _TEXTS for c in columns}
    return [column for column, name in enumerate(sheet.header) if name and column not in read]


def _text(sheet: Sheet) -> pd.Series:
    """The words of each row, from the columns that hold no date or quote."""
    text = pd.Series("", range(len(sheet.rows)), dtype=object)
    for column in _described(sheet):
        name, cells = sheet.header[column], sheet.cells(column)
        if name.lower() == "itype":
            text += cells.map(_CRSP_TYPES).fillna("") + " "
        elif words.is_indexed(name) or words.is_unusual(name):  # a column of yes and no
            text += np.where(cells.str.fullmatch(_TRUE), f"{name.replace('_', ' ')} ", "")
        elif not np.isfinite(parse_numbers(sheet.column(column)).values).all():
            text += cells + " "
    return text


def _coupons(sheet: Sheet, texts: pd.Series) -> tuple[np.ndarray, bool]:
    """From their column, or else from names such as "4¼% Treasury 2032"."""
    columns = sorted(sheet.roles.get("coupon", ()), key=lambda c: sheet.header[c].lower() == "rate")
    if columns:
        values, signs = sheet.numbers(columns[0])
    else:
        values, signs = _each(texts, words.coupon_in_name).to_numpy(float, copy=True), True
    bills = _each(texts, words.is_bill).to_numpy(bool)
    return np.where(np.isnan(values) & bills, 0.0, values), signs


def _check_coupons(sheet: Sheet, table: pd.DataFrame) -> None:
    coupons = table["coupon"].to_numpy()
    if "coupon" not in sheet.roles and not (coupons[~table["unusual"]] < 100).all():
        raise DataError(
            "The list has no column of coupons. Name it, as in "
            f"{spell('columns', 'NAME=coupon')}, or add one, with 0 for a bill."
        )
    # A bill's coupon may be left empty. On any other bond that is more likely a slip.
    bills = np.isnan(coupons) & (table["maturity"] - table["date"] <= LONGEST_BILL).to_numpy()
    bills &= ~(_each(table["text"], words.pays_coupons) | table["unusual"]).to_numpy(bool)
    prices = table.reindex(columns=[*PRICES, "accrued"]).to_numpy(float)
    bills &= ~((np.abs(prices[:, 0] - prices[:, 1]) > 0) | (np.abs(prices[:, 2]) > 0))
    for position in np.flatnonzero(bills)[:1]:
        sheet.notes.append(
            f"Took {count(bills.sum(), 'quote')} with no coupon and under a year to run for bills. "
            f"{sheet.where(position, sheet.roles['coupon'][0])}."
        )
    table["coupon"] = coupons = np.where(bills, 0.0, coupons)
    for position in np.flatnonzero(~((coupons >= 0) & (coupons < 100)) & ~table["unusual"])[:1]:
        raise DataError(
            f"{sheet.where(position, sheet.roles['coupon'][0])}. Give the coupon's rate a year, "
            "or 0 if the bond pays none."
        )


def _frequencies(sheet: Sheet, coupons: np.ndarray) -> np.ndarray:
    column = sheet.roles["frequency"][0]
    cells = sheet.cells(column)
    times = _each(cells, lambda text: times_a_year(text) or np.nan).to_numpy(float)
    for position in np.flatnonzero(np.isnan(times) & (coupons > 0) & (cells != ""))[:1]:
        raise DataError(f"{sheet.where(position, column)}. Give the coupons in a year, such as 2.")
    return times


def _indexed(sheet: Sheet, texts: pd.Series) -> np.ndarray:
    """By a bond's own words or index ratio, or else by the heading of its section or sheet."""
    indexed = _each(texts, words.is_indexed).to_numpy(bool, copy=True)
    for column in sheet.roles.get("index_ratio", ()):
        ratios = sheet.numbers(column)[0]
        indexed |= (ratios > 0) & (ratios != 1)
    headings = {-1: f"{sheet.grid.name} {next(filter(None, sheet.title[::-1]), '')}"}
    for row in sheet.between[sheet.grid.filled(sheet.between).sum(axis=1) == 1]:
        headings[row] = " ".join(sheet.grid.row(row))
    sections = np.searchsorted(list(headings), sheet.rows) - 1
    for section, heading in enumerate(headings.values()):
        if says_real(heading) and not indexed[sections == section].any():
            indexed[sections == section] = True
    return indexed


def _each(cells: pd.Series, read: Callable[[Any], Any]) -> pd.Series:
    """Apply a function once to each distinct cell."""
    which, distinct = pd.factorize(cells, use_na_sentinel=False)
    return pd.Series(np.array([read(cell) for cell in distinct], object)[which]).infer_objects()
