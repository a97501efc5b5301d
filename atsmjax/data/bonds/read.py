"""From a list of bonds in a file or a frame to `Bonds`."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from atsmjax.data.bonds import conventions
from atsmjax.data.bonds.issuers import one_issuer
from atsmjax.data.bonds.pricing import price
from atsmjax.data.bonds.quotes import Bonds, terms_of
from atsmjax.data.frequency import infer_frequency, period_ends
from atsmjax.data.options import Columns, Options
from atsmjax.data.reader.body import count
from atsmjax.data.reader.bond_rows import read_rows
from atsmjax.data.reader.files import source_grids
from atsmjax.data.window import DateLike, iso, one_day, within
from atsmjax.errors import DataError, notice


def read_bonds(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    start: DateLike | None = None,
    end: DateLike | None = None,
    frequency: str | None = None,
    date: DateLike | None = None,
    indexed: bool = False,
    coupon_frequency: int | str | None = None,
    day_count: str | None = None,
    settlement: int | None = None,
    calendar: str | None = None,
    face_value: float | None = None,
    compounding: str | None = None,
    units: str | None = None,
    date_format: str | None = None,
    columns: Columns | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    issuer: str | None = None,
    ex_dividend: int | None = None,
) -> Bonds:
    """Read a list of fixed-coupon bonds and bills, for `fit_curves`.

    A row holds a date, a maturity date, a coupon, and a clean price, a dirty price or a yield. One
    notice says what was understood and which conventions were used. Those left out are the
    market's, if the identifiers or types show it.

    Args:
        source: a file, or a pandas frame.
        start: the first date, such as "1990" or "1990-01".
        end: the last date. A month, quarter or year is included whole.
        frequency: keep only the last date of each week, month, quarter or year. By default all
            dates are kept.
        date: the date of the quotes, for a list that does not give it.
        indexed: read the inflation-indexed bonds in place of the nominal ones.
        coupon_frequency: the coupons in a year, or "annual", "semiannual", "quarterly", "monthly".
        day_count: "act/act", "act/365", "act/360", "30/360", "30e/360" or "bus/252".
        settlement: the business days from the date of a quote to its payment.
        calendar: whose holidays are no business days: a country's code such as "ZA", an exchange's
            such as "XLON", "ANBIMA" for Brazil, or "weekends".
        face_value: what prices are quoted per.
        compounding: of the quoted yields, if not as often as coupons are paid.
        units: of the yields and coupons: "percent" or "decimal".
        date_format: "day-first", "month-first", or a `strptime` pattern.
        columns: a mapping from headings to "date", "maturity", "coupon", "clean_price",
            "dirty_price", "accrued", "yield", "simple_yield", "discount_rate", "settlement",
            "frequency", "issue", "first_coupon", "issuer" or "id".
        sheet: the name of a workbook's sheet.
        encoding: the encoding of a text file.
        delimiter: what separates its cells: a character, "tab" or "space".
        issuer: whose bonds to read, if the list has several: a name in its column of issuers, or
            the country code of the ISINs. Several names, with commas between, count as one.
        ex_dividend: the business days before a coupon at which the register closes. A purchase
            that settles later does not get that coupon. It is 7 for gilts.

    Raises:
        DataError: the source cannot be read, or is ambiguous. The message names the remedy.
    """
    options = Options(
        frequency=frequency,
        units=units,
        compounding=compounding,
        date_format=date_format,
        columns=columns,
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
    )
    given: dict[str, Any] = conventions.checked(
        coupon_frequency, day_count, settlement, calendar, ex_dividend
    )
    if compounding:
        given["compounding"] = compounding
    if face_value is not None and not (np.isreal(face_value) and 0 < face_value < np.inf):
        raise DataError(f"face_value is {face_value!r}. Give what prices are per, such as 100.")
    name, grids = source_grids(source, options, "bonds")
    notes: list[str] = []
    rows = read_rows(grids, options, None if date is None else one_day(date, "date"), notes)
    rows = one_issuer(rows[within(rows["date"].to_numpy(), start, end)], issuer, notes)
    rows = _one_kind(rows, indexed, notes)
    rows = _thinned(rows, frequency).sort_values(["date", "maturity"], kind="stable")

    market, usual = conventions.recognise_market(rows["text"].tolist())
    bonds, account = price(rows, replace(usual, **given), market, given, face_value, options, notes)
    days = np.unique(quoted := terms_of(bonds).days)
    notice(
        f"Read {name}: {count(len(quoted), 'quote')} of bonds on {count(len(days), 'date')} "
        f"from {iso(days[0])} to {iso(days[-1])}. {account} {' '.join(notes)}".rstrip()
    )
    spacing = frequency or ("monthly" if len(days) == 1 else infer_frequency(days)) or "daily"
    return Bonds(bonds.to_frame(), terms_of(bonds)._replace(frequency=spacing))


def _one_kind(rows: pd.DataFrame, indexed: bool, notes: list[str]) -> pd.DataFrame:
    """Keep the nominal bonds or the indexed ones, and of those only the plain."""
    if unusual := int(rows["unusual"].sum()):
        notes.append(f"Left out {count(unusual, 'quote')} of floating-rate or callable bonds.")
    rows = rows[~rows["unusual"]]
    real = rows["indexed"].to_numpy()
    if not len(rows):
        raise DataError("Every bond is marked as floating-rate or callable. List fixed-rate ones.")
    if indexed and not real.any():
        raise DataError(
            "No bond is marked as indexed. Leave `indexed` out, or add a column `type` that says "
            '"indexed" where it is so.'
        )
    if real.all():
        notes.append("The bonds are indexed, so their yields are real.")
        return rows
    if indexed:
        notes.append(f"These are the indexed bonds; {(~real).sum():,} nominal quotes are left out.")
    elif real.any():
        notes.append(
            f"Left out {count(real.sum(), 'quote')} of indexed bonds, which indexed=True / "
            "--indexed reads instead."
        )
    return rows[real == indexed]


def _thinned(rows: pd.DataFrame, frequency: str | None) -> pd.DataFrame:
    if frequency is None:
        return rows
    days = np.unique(rows["date"])
    return rows[rows["date"].isin(days[period_ends(days, infer_frequency(days), frequency)])]
