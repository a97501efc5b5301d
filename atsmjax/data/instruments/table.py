"""From a table of bonds and options to `Instruments`, with each row's terms checked together."""

from __future__ import annotations

from typing import Any

import numpy as np

from atsmjax.data.bonds.schedule import months_before
from atsmjax.data.instruments import cells
from atsmjax.data.instruments.flows import CAPS, ON_BONDS, Instruments, Periods, cash_flows
from atsmjax.data.instruments.periods import DAYS_A_YEAR, STUB_DAYS, Terms, periods_of
from atsmjax.data.instruments.sheet import Sheet, read_sheet
from atsmjax.data.maturities import LONGEST_MATURITY
from atsmjax.data.reader.units import looks_like_decimals
from atsmjax.data.window import iso
from atsmjax.errors import notice

_KINDS = {"zero": "bond", "caplet": "cap", "floorlet": "floor", "swaption": "payer"}
_RATES = -5.0, 25.0  # percent. Others are believed only with a percent sign
_EIGHTH = 0.125  # the least coupon of Treasuries and gilts
_LEAST_PRICE = 2.0


def _tell(sheet: Sheet, where: np.ndarray, role: str, choice: str) -> None:
    if where.any():
        others = f" So for {where.sum() - 1:,} more." * bool(where.sum() > 1)
        notice(f"{sheet.where(int(where.argmax()), role)} {choice}{others}")


def _later(days: np.ndarray, months: np.ndarray) -> np.ndarray:
    """Whole months go by the calendar, and keep to a month's end. NaN gives NaN."""
    known = np.isfinite(days + months)
    start, steps = (np.where(known, part, 0) for part in (days, months))
    whole = months_before(start.astype(np.int64), -steps.astype(np.int64))
    return np.where(known & (steps % 1 == 0), whole, days + np.round(months * DAYS_A_YEAR / 12))


def _spans(sheet: Sheet, types: np.ndarray, day: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whether each row has a date, and its start and end: in days if so, and otherwise months."""
    expiry, tenor, maturity = cells.read_times(sheet, day)
    sheet.require(np.isnan(tenor.days), "tenor", "That is a date, so put it under `maturity`.")
    dated = np.isfinite(expiry.days) | np.isfinite(maturity.days)
    today = np.where(dated, day, 0.0)

    def point(when: cells.When) -> np.ndarray:
        return np.where(dated, np.fmax(when.days, _later(today, when.months)), when.months)

    start, stated = np.where(sheet.filled("expiry"), point(expiry), today), point(maturity)
    bond, cap = np.isin(types, ("bond", "zero")), np.isin(types, CAPS)
    sheet.require(
        ~bond | (start == today),
        "expiry",
        "A bond has none. Give its end under `maturity`, or make its type call or put.",
    )
    sheet.require(
        ~cap | (start >= today),
        "expiry",
        f"It starts before {iso(day)}. Leave that empty, and give its end under `maturity`, to "
        "price the periods that are not yet fixed.",
    )
    sheet.require(
        bond | cap | (start > today),
        "expiry",
        f"An option needs one after the valuation date, {iso(day)}: a time such as 1y, or a date.",
    )
    sheet.require(
        sheet.filled("tenor") | sheet.filled("maturity"),
        "tenor",
        "Give the length of the bond, swap or cap, such as 10y, or its end under `maturity`.",
    )
    counted = np.where(dated, _later(start, tenor.months), start + tenor.months)
    sheet.require(
        ~(np.abs(counted - stated) > np.where(dated, STUB_DAYS, 1e-4)),
        "maturity",
        "Its `tenor`, which runs from its expiry, ends at another time. Give only one of them.",
    )
    end = np.where(np.isnan(stated), counted, stated)
    sheet.require(~(tenor.months == 0), "tenor", "Give a positive length, such as 10y.")
    sheet.require(end > today, "maturity", f"It has ended by the valuation date, {iso(day)}.")
    sheet.require(
        end > start,
        "maturity",
        "That is not after its expiry. A maturity counts from today, and a `tenor` from expiry.",
    )
    far = dated & (np.fmax(stated, start) - day > (LONGEST_MATURITY / 12 + 1) * DAYS_A_YEAR)
    for role in ("maturity", "expiry"):
        sheet.require(~(far & sheet.filled(role)), role, "It is over 100 years away. Correct it.")
    return dated, start, end


def _check_percent(sheet: Sheet, role: str, rates: np.ndarray) -> None:
    """A tiny rate is taken for a decimal, unless others in its column show that rates are low."""
    signed = np.array([text.endswith("%") for text in sheet.texts(role)])
    unlikely = ~signed & ((rates <= _RATES[0]) | (rates >= _RATES[1]))
    sheet.require(
        ~(unlikely | (rates <= -100)),
        role,
        "Give a rate in percent, such as 3.5, and not basis points or a price. If it is right, "
        "write it with a percent sign.",
    )
    tiny = looks_like_decimals(rates) & (rates != 0) & ~signed
    believed = tiny & (rates == _EIGHTH) & (role == "coupon")
    low = ((rates != 0) & (rates < 1) & ~tiny).any()
    for row in np.flatnonzero(tiny & ~believed & ~low)[:1].tolist():
        sheet.refuse(
            row,
            role,
            f"That looks like a decimal, and rates are in percent. Write {100 * rates[row]:g} for "
            f'{100 * rates[row]:g}%, or "{rates[row]:g}%" if it is that low. A spreadsheet holds a '
            "cell that is formatted as a percentage as a decimal.",
        )
    _tell(sheet, tiny, role, "It is read as percent, and not as a decimal.")


def _coupons(sheet: Sheet, types: np.ndarray, on_bond: np.ndarray) -> np.ndarray:
    given = cells.read_coupons(sheet)
    coupons = np.nan_to_num(given)
    sheet.require(on_bond | (coupons == 0), "coupon", "The rate of a cap or swaption is `strike`.")
    sheet.require((types != "zero") | (coupons == 0), "coupon", "A zero has none. Call it a bond.")
    sheet.require(coupons >= 0, "coupon", "A coupon cannot be negative. Correct it.")
    _check_percent(sheet, "coupon", coupons)
    expected = (types == "bond") | (on_bond & (types != "zero") & coupons.any())
    _tell(sheet, np.isnan(given) & expected, "coupon", "The bond is a zero-coupon one.")
    return coupons / 100


def _check_prices(sheet: Sheet, prices: np.ndarray, periods: Periods) -> None:
    """A strike must be a price at which the bond has a believable yield."""
    years = periods.end - periods.start[periods.firsts()][periods.row]
    amounts = periods.interest + np.roll(periods.firsts(), -1)
    cheap = 100 * np.bincount(periods.row, amounts * np.exp(-_RATES[1] / 100 * years))
    dear = 300 * np.bincount(periods.row, amounts)
    sheet.require(
        ~((prices < cheap.clip(_LEAST_PRICE, _RATES[1])) | (prices > dear)),
        "strike",
        "That of an option on a bond is a clean price per 100 of face value, such as 98.5, and "
        "not a yield or a price per 1. For an option on a rate use cap, floor, payer or receiver.",
    )


def _strikes(sheet: Sheet, types: np.ndarray, kinds: np.ndarray, periods: Periods) -> np.ndarray:
    strikes, bond = cells.read_strikes(sheet), kinds == "bond"
    sheet.require(
        ~bond | (np.nan_to_num(strikes) == 0),
        "strike",
        "A bond has none. Give its rate under `coupon`, or make its type call or put.",
    )
    sheet.require(
        (types != "swaption") | np.isnan(strikes),
        "type",
        "With a strike, say which it is: payer or receiver.",
    )
    _tell(sheet, types == "swaption", "type", "At the money it is priced as a payer.")
    _check_percent(sheet, "strike", np.where(np.isin(kinds, ON_BONDS), np.nan, strikes))
    _check_prices(sheet, np.where(np.isin(kinds, ("call", "put")), strikes, np.nan), periods)
    return np.where(bond, 0, strikes / 100)


def _terms(sheet: Sheet, types: np.ndarray, kinds: np.ndarray, day: int) -> Terms:
    on_bond, single = np.isin(kinds, ON_BONDS), np.isin(types, ("caplet", "floorlet"))
    dated, start, end = _spans(sheet, types, day)
    coupons, given = _coupons(sheet, types, on_bond), cells.read_frequencies(sheet)
    sheet.require(
        (given >= 0) | (on_bond & (coupons == 0)),
        "frequency",
        "It pays interest, so give the payments in a year, such as 2.",
    )
    months = np.where(dated, (end - start - STUB_DAYS) * 12 / DAYS_A_YEAR, end - start)
    sheet.require(
        ~single | (given * months < 12.1),
        "frequency",
        "A caplet or floorlet has one period, and this has more. Make its type cap or floor.",
    )
    frequency = np.where(given > 0, given, np.where(np.isin(kinds, CAPS), 4, 2))
    day_counts = cells.read_day_counts(sheet)
    _tell(sheet, dated & (day_counts == "bus/252"), "day_count", "The holidays are Brazil's.")
    return Terms(on_bond, single, dated, start, end, coupons, frequency, day_counts)


def read_instruments(source: Any, day: int) -> Instruments:
    """Read a frame, one or a list of dictionaries, or a file, as of `day`, in days since 1970."""
    sheet, names = read_sheet(source)
    types = cells.read_types(sheet)
    kinds = np.array([_KINDS.get(kind, kind) for kind in types.tolist()])
    periods = periods_of(_terms(sheet, types, kinds, int(day)), int(day))
    first = periods.take(periods.firsts())
    spot = np.isin(kinds, CAPS) & (first.start == 0)
    sheet.require(
        ~spot | (np.bincount(periods.row) > 1),
        "expiry",
        "It starts today and has one period, whose rate is already fixed. Give a later start, or "
        "a longer tenor.",
    )
    flows = cash_flows(kinds, periods, _strikes(sheet, types, kinds, periods))
    notional, accrued = cells.read_notionals(sheet), first.accrued * (kinds == "bond")
    if sheet.filled("notional").any():
        _tell(sheet, ~sheet.filled("notional"), "notional", "It is 100.")
    return Instruments(flows, names, tuple(kinds.tolist()), notional, accrued)
