"""Give each quoted bond its payments, its prices and its yield, whichever of them was quoted."""

from __future__ import annotations

import warnings
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from atsmjax.data.bonds.conventions import Conventions, business_days
from atsmjax.data.bonds.flows import FACE, Flows, cash_flows, discounted, quoted_yields
from atsmjax.data.bonds.quotes import Bonds, Terms
from atsmjax.data.curves import TIMES_A_YEAR
from atsmjax.data.options import Options, spell
from atsmjax.data.panel import as_dates
from atsmjax.data.reader import units
from atsmjax.data.reader.body import count
from atsmjax.errors import DataError, DataWarning

_KINDS = {"dirty_price": "dirty prices", "clean_price": "clean prices", "yield": "yields"}
_AGREEMENT, _CONFLICT = 3e-4, 25e-4  # between a quoted yield and that of the quoted price


class _Priced(NamedTuple):
    """One reading of the quotes. `dirty` has the price that each kind of quote gives."""

    flows: Flows
    coupons: np.ndarray
    accrued: np.ndarray
    compounds: np.ndarray
    dirty: dict[str, np.ndarray]

    def mismatch(self) -> float:
        """The typical distance, as a yield, between the quoted yields and the quoted prices."""
        prices = [self.dirty[kind] for kind in self.dirty if kind != "yield"]
        if "yield" not in self.dirty or not prices:
            return 0.0
        years = discounted(self.flows, self.flows.years, np.zeros(len(self.accrued)))[1]
        apart = np.abs(np.log(prices[0] / self.dirty["yield"])) / years
        apart = apart[np.isfinite(apart) & (years > 1)]
        return float(np.quantile(apart, 0.7)) if apart.size else 0.0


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
    quotes, face = _in_common_units(rows, face, options, notes)
    priced, inferred = _reading(rows, quotes, conventions, calendar), False
    if priced.mismatch() > 1e-5 and not market and "coupon_frequency" not in given:
        for times in (1, 4):
            other = replace(conventions, coupon_frequency=times)
            reading = _reading(rows, quotes, other, calendar)
            if 3 * reading.mismatch() < priced.mismatch() and reading.mismatch() < _AGREEMENT:
                priced, conventions, inferred = reading, other, True
    _check_agreement(priced.mismatch())

    # The kind of quote that most bonds have comes first, so that the others only fill its gaps.
    dirty, used = np.full(len(rows), np.nan), []
    for kind in sorted(priced.dirty, key=lambda kind: np.isnan(priced.dirty[kind]).sum()):
        if (gaps := np.isnan(dirty) & ~np.isnan(priced.dirty[kind])).any():
            dirty[gaps] = priced.dirty[kind][gaps]
            used.append(_KINDS[kind] + (f" per {face:,g}" if kind != "yield" else ""))
    if inferred:
        notes.append("The frequency of coupons is the one at which prices and yields agree.")
    account = f"Used {', then '.join(used)}. {_statement(conventions, market, given, rows)}"
    return _bonds(rows, priced, dirty), account


def _outstanding(
    rows: pd.DataFrame, conventions: Conventions, calendar: np.busdaycalendar, notes: list[str]
) -> pd.DataFrame:
    """Add the day of `payment`, and keep the quotes of bonds that are still to mature."""
    days = rows["date"].to_numpy()
    if conventions.settlement:
        later = np.busday_offset(
            days.astype("M8[D]"), conventions.settlement, "backward", busdaycal=calendar
        )
        days = later.astype(np.int64)
    if "settlement" in rows:
        days = rows["settlement"].fillna(pd.Series(days, rows.index)).to_numpy().astype(np.int64)
    ends = days.astype("M8[D]"), rows["maturity"].to_numpy().astype("M8[D]")
    alive = np.busday_count(*ends, busdaycal=calendar) > 0
    quoted = rows.filter(list(_KINDS)).notna().any(axis=1).to_numpy()
    if not (alive & quoted).any():
        raise DataError(
            "No bond has both a quote and a maturity after its date. Check the columns, or name "
            f"them, as in {spell('columns', 'A=date,B=maturity,C=clean_price')}."
        )
    if dropped := int((~(alive & quoted)).sum()):
        notes.append(f"Dropped {count(dropped, 'row')} with no quote, or of a matured bond.")
    return rows.assign(payment=days)[alive & quoted]


def _in_common_units(
    rows: pd.DataFrame, face: float | None, options: Options, notes: list[str]
) -> tuple[dict[str, np.ndarray], float]:
    """Prices per 100, and yields and coupons as decimals."""
    quotes = {kind: rows[kind].to_numpy() for kind in _KINDS if kind in rows and rows[kind].count()}
    prices = [kind for kind in quotes if kind != "yield"]
    if prices and not face:
        face = units.face_value(np.concatenate([quotes[kind] for kind in prices]))
        if "yield" in quotes and (not face or rows["indexed"].all()):
            notes.append("Ignored the prices, as their face value is not known.")
            quotes, prices = {"yield": quotes["yield"]}, []
        elif face != FACE and rows["indexed"].all():
            raise DataError(
                "The prices of these indexed bonds seem to include the rise in the index. Give "
                f"their real yields, or prices without it and {spell('face_value', '1000')}."
            )
        elif not face:
            raise DataError(
                f"The prices, around {np.nanmedian(quotes[prices[0]]):g}, are not near 1, 100 or "
                f"1,000. Say what they are per, as in {spell('face_value', '100')}."
            )
    for kind in prices:
        quotes[kind] = quotes[kind] * FACE / float(face or FACE)
    unit = options.units
    if "yield" in quotes:
        longest = (rows["maturity"] - rows["date"]).max() * 12 / 365
        unit = unit or ("percent" if rows["yield_in_percent"].dropna().all() else None)
        unit = unit or units.infer_units(quotes["yield"], longest, None)
        quotes["yield"] = quotes["yield"] / units.PER_UNIT[unit]
    quotes["coupon"] = rows["coupon"].to_numpy() / _coupon_scale(rows, unit)
    return quotes, float(face or FACE)


def _coupon_scale(rows: pd.DataFrame, unit: str | None) -> float:
    """Coupons of 0.1 are 10% in one file and a tenth of a percent in another."""
    coupons = rows["coupon"].to_numpy()
    paying = np.unique(coupons[coupons > 0])
    if not paying.size or paying.max() >= 0.25 or rows["coupon_in_percent"].all():
        return 100.0
    if not np.isin(paying.round(6), (0.005, 0.01, 0.05, 0.1, 0.125, 0.15, 0.2)).all():
        return 1.0
    if unit not in ("percent", "decimal"):
        raise DataError(
            f"The coupons, up to {paying.max():g}, could be percent or decimals. Say which: "
            f"{spell('units', 'percent', 'decimal')}."
        )
    return units.PER_UNIT[unit]


def _reading(
    rows: pd.DataFrame,
    quotes: dict[str, np.ndarray],
    conventions: Conventions,
    calendar: np.busdaycalendar,
) -> _Priced:
    own = rows["frequency"] if "frequency" in rows else pd.Series(np.nan, rows.index)
    times = own.fillna(conventions.coupon_frequency).to_numpy().astype(np.int64)
    ends = rows["payment"].to_numpy(), rows["maturity"].to_numpy()
    flows, accrued = cash_flows(*ends, quotes["coupon"], times, conventions.day_count, calendar)
    # Compounding so often is continuous to the last digit.
    named = (TIMES_A_YEAR | {"continuous": 2.0**60}).get(str(conventions.compounding))
    compounds = np.full(len(times), named) if named else times
    dirty = {kind: quotes[kind] for kind in _KINDS if kind in quotes}
    if "clean_price" in dirty:
        dirty["clean_price"] = dirty["clean_price"] + accrued
    if "yield" in dirty:
        with np.errstate(all="ignore"):  # a yield so wild that it has no price
            rates = compounds * np.log1p(dirty["yield"] / compounds)
            prices = discounted(flows, flows.counted, rates)[0]
        dirty["yield"] = np.where(np.isfinite(prices) & (prices > 0), prices, np.nan)
    return _Priced(flows, quotes["coupon"], accrued, compounds, dirty)


def _check_agreement(mismatch: float) -> None:
    text = (
        f"The quoted yields differ by about {1e4 * mismatch:.0f} bp from those of the quoted "
        "prices, so a convention is wrong, or the prices are clean where they were taken for "
        "dirty or the reverse. Check coupon_frequency, day_count, settlement and compounding, or "
        f"name the one quote to use, as in {spell('columns', 'NAME=dirty_price')}."
    )
    if mismatch > _CONFLICT:
        raise DataError(text)
    if mismatch > _AGREEMENT:
        warnings.warn(text, DataWarning, stacklevel=4)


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
    listed = {"coupon_frequency": "frequency", "settlement": "settlement"}
    for field, column in listed.items():
        if column in rows:
            parts[field] = f"{field.replace('_', ' ')} as listed"
    known = [*given, *(field for field, column in listed.items() if column in rows)]
    texts = [text + " (assumed)" * (not market and x not in known) for x, text in parts.items()]
    return f"Conventions{f' of {market}' if market else ''}: {', '.join(texts)}."


def _bonds(rows: pd.DataFrame, priced: _Priced, dirty: np.ndarray) -> Bonds:
    yields, durations = quoted_yields(priced.flows, dirty, priced.compounds)
    days = rows["date"].to_numpy()
    table = {
        "bond": rows["bond"].to_numpy(),
        "maturity": as_dates(rows["maturity"].to_numpy()).to_numpy(),
        "coupon": 100 * priced.coupons,
        "settlement": as_dates(rows["payment"].to_numpy()).to_numpy(),
        "clean_price": dirty - priced.accrued,
        "accrued": priced.accrued,
        "dirty_price": dirty,
        "yield": 100 * yields,
        "duration": durations,
    }
    return Bonds(
        pd.DataFrame(table, as_dates(days)), Terms(days, "daily", priced.flows, priced.compounds)
    )
