"""One column at a time: the types, times, rates and conventions of instruments, as written."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from atsmjax.data.bonds.conventions import DAY_COUNTS, checked
from atsmjax.data.curves import times_a_year
from atsmjax.data.instruments.sheet import Sheet
from atsmjax.data.maturities import parse_maturity
from atsmjax.data.reader.bond_columns import plain_heading
from atsmjax.data.reader.bond_words import fraction
from atsmjax.data.reader.dates import Date, OrderError, recognise, to_days
from atsmjax.data.reader.numbers import parse_number
from atsmjax.data.reader.units import looks_like_years
from atsmjax.data.window import iso
from atsmjax.errors import DataError, notice

_BOND = r"(?:zero |coupon |zcb )*(?:bond )?"
_TYPES = {
    "zero": r"zero(?: coupon)?(?: bond)?|zcb|(?:t )?bill|strip|discount bond",
    "bond": r"(?:fixed )?(?:rate |coupon )?(?:bond|note)",
    **{kind: rf"{_BOND}{kind}(?: on)?(?: a)?(?: bond)?" for kind in ("call", "put")},
    **{kind: rf"(?:interest )?(?:rate )?{kind}" for kind in ("cap", "floor", "caplet", "floorlet")},
    "payer": r"(?:swaption )?pay(?:er|ers|er s| fixed)?(?: swaption)?",
    "receiver": r"(?:swaption )?rec(?:eive|eiver|eivers|eiver s|eive fixed)?(?: swaption)?",
    "swaption": r"swaption",
}
_AT_THE_MONEY = re.compile(r"atmf?|at the money(?: forward)?|a t m")
_TODAY = re.compile(r"0(?:[.,]0*)? ?[dmy]?|spot|today|now", re.IGNORECASE)
_YEARS_AND_MONTHS = re.compile(r"(\d+ ?y[a-z]*) ?(\d+ ?m[a-z]*)", re.IGNORECASE)
_LETTERS = {"a": 1, "s": 2, "sa": 2, "q": 4, "m": 12}
_GROUPED = re.compile(r"\d{1,3}(?P<mark>[.,])(?:\d{2,3}(?P=mark))*\d{3}(?:(?!(?P=mark))[.,]\d+)?")
TIME_COLUMNS = ("expiry", "tenor", "maturity")


class When(NamedTuple):
    """By row, a time or a date. The other is NaN, as both are for an empty cell."""

    months: np.ndarray
    days: np.ndarray


def _type(text: str) -> str | None:
    words = re.sub(r"\b(european|option)\b", "", plain_heading(text)).split()
    plain = " ".join(words)
    return next(
        (kind for kind, form in _TYPES.items() if re.fullmatch(f"(?:{form})s?", plain)), None
    )


def read_types(sheet: Sheet) -> np.ndarray:
    """The seven kinds, and also "zero", "caplet", "floorlet" and a bare "swaption"."""
    sheet.parse(
        "style",
        lambda text: text.lower() in ("", "e", "eu", "euro", "european") or None,
        "Only European options are priced. Leave the others out.",
    )
    remedy = (
        "Choose from: bond, call, put (on a bond), cap, floor, payer, receiver (swaptions). "
        "Options are European."
    )
    return np.array(sheet.parse("type", _type, remedy))


def _when(text: str) -> float | Date | None:
    if not text or _TODAY.fullmatch(text):
        return 0.0 if text else np.nan
    both = _YEARS_AND_MONTHS.fullmatch(text)
    with suppress(DataError):
        return sum(map(parse_maturity, both.groups() if both else [text.replace(",", ".")]))
    date = recognise(text)
    return date if date and date.day else None


def _check_not_years(sheet: Sheet) -> None:
    bare = {
        text: (months, row, role)
        for role in TIME_COLUMNS
        for text, row in {text: row for row, text in enumerate(sheet.texts(role))}.items()
        if 0 < (months := parse_number(text)) <= 1200
    }
    if not bare:
        return
    longest, row, role = max(bare.values())
    if looks_like_years(longest):
        remedy = f"A bare number is months, but this looks like years. Write {longest:g}y"
        sheet.refuse(row, role, f"{remedy} or {longest:g}m, and so on.")
    unsure = [own for own in bare.values() if own[0] < 12 and (longest < 12 or own[0] % 3)]
    for months, row, role in unsure[-1:]:
        notice(f"{sheet.where(row, role)} Bare numbers are months; for years write {months:g}y.")


def _as_days(sheet: Sheet, dates: dict[str, Date], day: int) -> dict[str, int]:
    """Dates are read together, so that any of them can show day from month."""
    year = int(iso(day)[:4])
    for text, date in dates.items():
        if date.year < year - 20 and not date.numeric and str(date.year) not in text:
            dates[text] = date._replace(year=date.year + 100)
    try:
        days = to_days(list(dates), list(dates.values()), None, []) if dates else np.array([])
    except DataError as error:
        text = next(text for text in dates if repr(text) in str(error))
        role = next(role for role in TIME_COLUMNS if text in sheet.texts(role))
        cause = "It could have the day or the month first."
        if not isinstance(error, OrderError):
            cause = str(error).partition(" Correct")[0]
        sheet.refuse(sheet.texts(role).index(text), role, f"{cause} Write dates as 2030-12-31.")
    return dict(zip(dates, days.tolist(), strict=True))


def read_times(sheet: Sheet, day: int) -> list[When]:
    """The expiries, the tenors and the maturities."""
    remedy = "Give a time of up to 100 years, such as 6m or 5y, or a day, such as 2030-12-31."
    parsed = {role: sheet.parse(role, _when, remedy) for role in TIME_COLUMNS}
    _check_not_years(sheet)
    cells = (zip(sheet.texts(role), values, strict=True) for role, values in parsed.items())
    dates = {text: value for pairs in cells for text, value in pairs if isinstance(value, Date)}
    days = _as_days(sheet, dates, day)
    return [
        When(
            np.array([np.nan if isinstance(value, Date) else value for value in values]),
            np.array([days.get(text, np.nan) for text in sheet.texts(role)], float),
        )
        for role, values in parsed.items()
    ]


def _rate(text: str) -> float | None:
    if not text:
        return np.nan
    value = fraction(text) if np.isnan(number := parse_number(text)) else number
    return value if np.isfinite(value) else None


def read_coupons(sheet: Sheet) -> np.ndarray:
    return np.array(sheet.parse("coupon", _rate, "Give a rate in percent, such as 4.25."))


def read_strikes(sheet: Sheet) -> np.ndarray:
    def strike(text: str) -> float | None:
        return np.nan if _AT_THE_MONEY.fullmatch(plain_heading(text)) else _rate(text)

    remedy = (
        'Give a rate in percent, such as 3.5; for an option on a bond, a price per 100; or "atm". '
        "A strike is a level, and not a distance from the forward."
    )
    return np.array(sheet.parse("strike", strike, remedy))


def _frequency(text: str) -> int | None:
    if not text or parse_number(text) == 0:
        return -bool(text)
    if parse_number(text) in (3, 6):  # more likely the months between payments
        return None
    if np.isfinite(number := parse_number(text)):
        return times_a_year(f"{number:g}")
    with suppress(DataError):
        return times_a_year(f"{12 / parse_maturity(text):g}")
    return _LETTERS.get(text.lower()) or times_a_year(text)


def read_frequencies(sheet: Sheet) -> np.ndarray:
    """Payments a year: 0 where it is left out, and −1 where there are said to be none."""
    remedy = "Give the payments in a year, as 1, 2, 4 or 12, or the time between them, as 6m."
    return np.array(sheet.parse("frequency", _frequency, remedy))


def _day_count(text: str) -> str | None:
    plain = re.sub(r"(?<=365)f(ixed)?$|(?<=/act)(ual)?i[cs]ma$", "", re.sub(r"[\s()]", "", text))
    with suppress(DataError):
        given = checked(None, re.sub(r"^a/", "act/", plain) or "act/act", None, None, None)
        return str(given["day_count"])
    return None


def read_day_counts(sheet: Sheet) -> np.ndarray:
    remedy = f"Choose from: {', '.join(DAY_COUNTS)}."
    return np.array(sheet.parse("day_count", lambda text: _day_count(text.lower()), remedy))


def read_notionals(sheet: Sheet) -> np.ndarray:
    """Unlike a rate, an amount can have separators of thousands."""
    grouped = {
        text: _GROUPED.fullmatch(text.strip("$€£¥()+-−– ")) for text in sheet.texts("notional")
    }
    shown = {own["mark"] for own in grouped.values() if own and len(re.findall("[.,]", own[0])) > 1}

    def amount(text: str) -> float | None:
        if own := grouped[text]:
            mark, commas = own["mark"], sheet.delimiter == ","
            if mark in shown or (mark == "," and commas and own[0][0] != "0"):
                text = text.replace(mark, "")
            elif mark == "," or sheet.delimiter == ";" or (own[0][-3:] == "000" and not commas):
                return None
        value = parse_number(re.sub(r"[$€£¥'’]", "", text)) if text else 100.0
        return value if np.isfinite(value) and "%" not in text else None

    remedy = "Give the amount in full, with no letters or separators of thousands, as 1000000."
    return np.array(sheet.parse("notional", amount, remedy))
