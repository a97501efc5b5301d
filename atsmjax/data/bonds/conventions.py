"""How a market's bonds pay, count days and settle."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from atsmjax.data.curves import TIMES_A_YEAR, times_a_year
from atsmjax.errors import DataError

DAY_COUNTS = ("act/act", "act/365", "act/360", "30/360", "30e/360", "bus/252")


@dataclass(frozen=True)
class Conventions:
    """`read_bonds` documents most fields. With no `compounding`, yields compound as coupons fall.

    Attributes:
        simple_at_end: a yield is simple interest once only the last coupon is left.
        treasury_bills: bills are quoted at a discount, and their yields are on a 365-day year.
        one_issuer: the identifiers that show the market belong to one issuer.
    """

    coupon_frequency: int = 2
    day_count: str = "act/act"
    settlement: int = 0
    calendar: str | None = None
    compounding: str | None = None
    ex_dividend: int = 0
    simple_at_end: bool = False
    treasury_bills: bool = False
    one_issuer: bool = False


def _isin(countries: str) -> str:
    return rf"\b({countries})[0-9A-Z]{{9}}\d\b"


_US = Conventions(2, "act/act", 1, "USGS", simple_at_end=True, treasury_bills=True, one_issuer=True)
_EURO = Conventions(1, "act/act", 2, "XECB")
# Each market's conventions, and a pattern for the identifiers or the types of its bonds.
_MARKETS = (
    ("US Treasuries", _US, r"\b(US)?912[0-9A-Z]{6}\d?\b"),
    (
        "Brazil's federal bonds",
        Conventions(2, "bus/252", 0, "ANBIMA", "annual", one_issuer=True),
        r"\b(LTN|NTN.?[BCF]|LFT|BRSTNC\w{6}|TESOURO (PREFIXADO|IPCA|SELIC))\b",
    ),
    ("gilts", Conventions(2, "act/act", 1, "XLON", ex_dividend=7), _isin("GB")),
    ("Italy's bonds", replace(_EURO, coupon_frequency=2, compounding="annual"), _isin("IT")),
    ("euro-area bonds", replace(_EURO, simple_at_end=True), _isin("DE")),
    ("euro-area bonds", _EURO, _isin("AT|BE|CY|DE|EE|ES|EU|FI|FR|GR|IE|LT|LU|LV|NL|PT|SI|SK")),
    ("Swiss and Swedish bonds", Conventions(1, "30e/360", 2), _isin("CH|SE")),
    ("other European bonds", Conventions(1, "act/act", 2), _isin("CZ|DK|HU|NO|PL|RO")),
)


def recognise_market(descriptions: Sequence[str]) -> tuple[str | None, Conventions]:
    """Name the market that nearly all of the bonds belong to, if it is a known one."""
    sample = [text.upper() for text in descriptions[:: len(descriptions) // 500 + 1]]
    for name, conventions, pattern in _MARKETS:
        if sum(bool(re.search(pattern, text)) for text in sample) > 0.8 * len(sample):
            return name, conventions
    return None, Conventions()


def checked(
    coupon_frequency: int | str | None,
    day_count: str | None,
    settlement: int | None,
    calendar: str | None,
    ex_dividend: int | None,
) -> dict[str, int | str]:
    """The conventions that the user gave, by field."""
    given: dict[str, int | str] = {}
    if coupon_frequency is not None:
        if not (times := times_a_year(coupon_frequency)):
            raise DataError(
                f"coupon_frequency is {coupon_frequency!r}. Give the coupons in a year, such as 2, "
                f"or one of: {', '.join(TIMES_A_YEAR)}."
            )
        given["coupon_frequency"] = times
    if day_count is not None:
        given["day_count"] = str(day_count).lower().replace("actual", "act").replace(" ", "")
        if given["day_count"] not in DAY_COUNTS:
            raise DataError(f"day_count is {day_count!r}. Choose from: {', '.join(DAY_COUNTS)}.")
    if settlement is not None:
        if settlement not in range(31):
            raise DataError(
                f"settlement is {settlement!r}. Give the business days from a quote to its "
                "payment, from 0 to 30."
            )
        given["settlement"] = int(settlement)
    if ex_dividend is not None:
        if ex_dividend not in range(31):
            raise DataError(
                f"ex_dividend is {ex_dividend!r}. Give the business days before a coupon at which "
                "the register closes, from 0 to 30."
            )
        given["ex_dividend"] = int(ex_dividend)
    if calendar is not None:
        given["calendar"] = str(calendar).upper()
    return given


def business_days(calendar: str | None, first: int, last: int) -> np.busdaycalendar:
    """The working days of a country or an exchange, between two days since 1970."""
    if calendar in (None, "WEEKENDS"):
        return np.busdaycalendar()
    import holidays
    from dateutil.easter import easter

    start, stop = np.array([first, last]).astype("M8[D]").astype("M8[Y]").astype(int) + 1970
    years = range(start, stop + 2)
    if calendar == "ANBIMA":  # Brazil's banks also close for Carnival and for Corpus Christi
        moving = np.array([easter(year) for year in years], "M8[D]")[:, None] + [-48, -47, 60]
        national = np.array(list(holidays.country_holidays("BR", years=years)), "M8[D]")
        return np.busdaycalendar(holidays=np.append(national, moving))
    for find in (holidays.financial_holidays, holidays.country_holidays):
        try:
            closed = find(str(calendar), years=years)
        except NotImplementedError:
            continue
        week = [day not in closed.weekend for day in range(7)]
        return np.busdaycalendar(week, sorted(closed))
    raise DataError(
        f"There is no calendar {calendar!r}. Give a country's code such as ZA, an exchange's such "
        'as XLON, as the `holidays` package names them, "ANBIMA" for Brazil, or "weekends".'
    )
