"""Give each quoted bond its payments, its prices and its yield, whichever of them was quoted."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd

from atsmjax.data.bonds import agreement
from atsmjax.data.bonds.conventions import Conventions, business_days
from atsmjax.data.bonds.flows import quoted_yields
from atsmjax.data.bonds.quotes import Bonds, Terms
from atsmjax.data.bonds.readings import Reading, at_simple_yields, payment_days, read_as
from atsmjax.data.bonds.units import in_common_units
from atsmjax.data.curves import TIMES_A_YEAR
from atsmjax.data.options import Options, spell
from atsmjax.data.panel import as_dates
from atsmjax.data.reader.body import count
from atsmjax.data.reader.bond_columns import PRICES, RATES
from atsmjax.data.reader.bond_rows import GROUP, LONGEST_BILL
from atsmjax.errors import DataError

_KINDS = {
    "dirty_price": "dirty prices",
    "clean_price": "clean prices",
    "yield": "yields",
    "simple_yield": "simple yields",
    "discount_rate": "rates of discount on a 360-day year",
}


def price(
    rows: pd.DataFrame,
    conventions: Conventions,
    market: str | None,
    given: Collection[str],
    face: float | None,
    options: Options,
    notes: list[str],
) -> tuple[Bonds, str]:
    """Return the bonds, and a statement of the quotes and conventions used."""
    calendar = business_days(conventions.calendar, rows["date"].min(), rows["maturity"].max())
    rows = _outstanding(rows, conventions, calendar, notes)
    discounted = conventions.treasury_bills or not market
    rows, face = in_common_units(rows, face, discounted, options, notes)
    reading = read_as(rows, conventions, calendar)
    if (rescaled := agreement.for_accrued(rows, reading, notes)) is not rows:
        rows, reading = rescaled, read_as(rescaled, conventions, calendar)
    # Even in a known market, a list may value its bonds for another day than they would settle.
    free = {"settlement", *(() if market else ("coupon_frequency", "day_count"))} - set(given)
    reading = agreement.best_reading(rows, reading, free, calendar, notes)
    agreement.check(rows, reading, notes)

    # The kind of quote that most bonds have comes first, so that the others only fill its gaps.
    dirty, used = np.full(len(rows), np.nan), []
    for kind in sorted(reading.dirty, key=lambda kind: _gaps(reading, kind)):
        if (gaps := np.isnan(dirty) & ~np.isnan(reading.dirty[kind])).any():
            dirty[gaps] = reading.dirty[kind][gaps]
            used.append(kind)
    if "clean_price" in used and "price" in rows:
        notes.append("Prices are taken to be clean, without accrued interest.")
    if closed := int((reading.accrued < 0).sum()):
        notes.append(f"Ex-dividend: {count(closed, 'quote')}.")
    quotes = ", then ".join(_KINDS[kind] + f" per {face:,g}" * (kind in PRICES) for kind in used)
    shown = [*given, *(x for x in free if vars(conventions)[x] != vars(reading.conventions)[x])]
    account = f"Used {quotes}. {_statement(reading.conventions, market, shown, rows)}"
    return _bonds(
        rows, reading, dirty, "yield" in used and not set(PRICES) & set(reading.dirty)
    ), account


def _gaps(reading: Reading, kind: str) -> tuple[int, bool]:
    """A bill's rate of discount is as good as a price, and a price is better than a yield."""
    missing = np.isnan(reading.dirty[kind])
    if kind in (*PRICES, "discount_rate") and "discount_rate" in reading.dirty:
        missing &= np.isnan(reading.dirty["discount_rate"]) & (kind in PRICES)
    return int(missing.sum()), kind.endswith("yield")


def _outstanding(
    rows: pd.DataFrame, conventions: Conventions, calendar: np.busdaycalendar, notes: list[str]
) -> pd.DataFrame:
    """Keep the quotes of bonds that are still to mature."""
    days = payment_days(rows, conventions.settlement, calendar)
    ends = days.astype("M8[D]"), rows["maturity"].to_numpy().astype("M8[D]")
    alive = np.busday_count(*ends, busdaycal=calendar) > 0
    quoted = rows.filter([*PRICES, *RATES]).notna().any(axis=1).to_numpy()
    if not (alive & quoted).any():
        raise DataError(
            "No bond has both a quote and a maturity after its date. Check the columns, or name "
            f"them, as in {spell('columns', 'A=date,B=maturity,C=clean_price')}."
        )
    if dropped := int((~(alive & quoted)).sum()):
        notes.append(f"Dropped {count(dropped, 'row')} with no quote, or of a matured bond.")
    return rows[alive & quoted]


def _statement(
    conventions: Conventions, market: str | None, given: Collection[str], rows: pd.DataFrame
) -> str:
    times, lag = conventions.coupon_frequency, conventions.settlement
    often = {number: name for name, number in TIMES_A_YEAR.items()}.get(times, f"{times} yearly")
    parts = {
        "coupon_frequency": f"{often} coupons",
        "day_count": f"day count {conventions.day_count}",
        "settlement": f"settlement after {count(lag, 'business day')}",
        "compounding": f"yields with {conventions.compounding or often} compounding",
    }
    if lag or conventions.day_count == "bus/252":
        parts["calendar"] = f"calendar {conventions.calendar or 'weekends'}"
    if conventions.simple_at_end and not conventions.compounding:
        parts["compounding"] += " but simple interest in the last period"
    if conventions.ex_dividend:
        parts["ex_dividend"] = f"ex-dividend for {count(conventions.ex_dividend, 'business day')}"
    listed = {"coupon_frequency": "frequency", "settlement": "settlement"}
    for field, column in listed.items():
        if column in rows:
            parts[field] = f"{field.replace('_', ' ')} as listed"
    known = [*given, *(field for field, column in listed.items() if column in rows)]
    texts = [text + " (assumed)" * (not market and x not in known) for x, text in parts.items()]
    return f"Conventions{f' of {market}' if market else ''}: {', '.join(texts)}."


def _groups(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """The kinds of bond that one misreading would affect alike, each with a mask of its quotes."""
    short = (rows["maturity"] - rows["date"] <= LONGEST_BILL).to_numpy()
    groups = {"the bills": short & (rows["coupon"].to_numpy() == 0)}
    for column in [name for name in rows if name.startswith(GROUP)]:
        for label in rows[column].dropna().unique():
            name = f"the bonds with {label!r} under {column.removeprefix(GROUP)!r}"
            groups[name] = (rows[column] == label).to_numpy()
    return groups


def _bonds(rows: pd.DataFrame, reading: Reading, dirty: np.ndarray, by_yield: bool) -> Bonds:
    yields, durations = quoted_yields(reading.flows, dirty, reading.compounds)
    days, maturity, coupons = (rows[name].to_numpy() for name in ("date", "maturity", "coupon"))
    table = {
        "bond": rows["bond"].to_numpy(),
        "maturity": as_dates(maturity).to_numpy(),
        "coupon": 100 * coupons,
        "settlement": as_dates(reading.payment).to_numpy(),
        "clean_price": dirty - reading.accrued,
        "accrued": reading.accrued,
        "dirty_price": dirty,
        "yield": 100 * yields,
        "duration": durations,
    }
    others = {"dirty_price": dirty - reading.accrued, "clean_price": dirty + reading.accrued}
    if by_yield:
        with np.errstate(all="ignore"):
            clean = at_simple_yields(yields, coupons, reading.payment, maturity)
        others = {"simple_yield": clean + reading.accrued}
    terms = Terms(days, "daily", reading.flows, reading.compounds, _groups(rows), others)
    return Bonds(pd.DataFrame(table, as_dates(days)), terms)
