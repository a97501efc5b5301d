"""What the words in a list of bonds say: a bond's kind, its coupon, and prices in fractions."""

import re
import unicodedata

import numpy as np

from atsmjax.data.reader.labels import says_real
from atsmjax.data.reader.numbers import parse_number

_INDEXED = re.compile(r"\b(tii|dbri|obli|ukti|i/l|ipca|uvr|udi|bcu|btu|boncer|cib|iib)\b", re.I)
_UNUSUAL = re.compile(r"\b(frn|float\w*|variable|lft|selic|cct\w*|(?<!non.)callable)\b", re.I)
_BILL = re.compile(r"\b((t.?)?bills?|zeros?|strips?|ltn|cetes|letras?)\b", re.I)
_PAYS_COUPONS = re.compile(r"\b(notes?|bonds?|gilts?|bunds?|btps?|oats?)\b", re.I)
_THIRTY_SECONDS = re.compile(r"(\d+)[-':]([0-2]\d|3[01]) ?([+0-7]?|[¼½¾⅛⅜⅝⅞]|[1357]/[248])")
# Decimals would fall in the first third of a point this often by chance once in 10,000 lists.
_FEWEST_TICKS, _FEWEST_POINTS = 8, 4
_FRACTION = r"(\d+)??\s*(?:(\d)/(\d\d?)|([¼½¾⅛⅜⅝⅞]))"
_IN_NAME = re.compile(rf"(?<![\d.,/])(\d+(?:[.,]\d+)?|{_FRACTION}) ?%")


def fraction(text: str) -> float:
    """Read a price of "99-16+", in 32nds, or a coupon of "4 1/4" or "4¼"; or "$99.5"."""
    text = text.rstrip("% ")
    if (bare := re.sub(r"R?[$€£¥]", "", text)) != text:
        return parse_number(bare)
    if ticks := _THIRTY_SECONDS.fullmatch(text):
        rest = {"": "0", "+": "4"}.get(ticks[3], ticks[3])
        part = int(rest) / 8 if rest in "01234567" else fraction(rest)
        return int(ticks[1]) + (int(ticks[2]) + part) / 32
    if (parts := re.fullmatch(_FRACTION, text)) and int(parts[3] or 1):
        part = unicodedata.numeric(parts[4]) if parts[4] else int(parts[2]) / int(parts[3])
        return int(parts[1] or 0) + part
    return np.nan


def from_pointed_ticks(prices: np.ndarray) -> np.ndarray | None:
    """Read 99.164 as 99 and 16 4/8 thirty-seconds, if every price is so written and many show it.

    Values that are too small for a price per 100, such as the rates of bills, stay as they are.
    """
    priced = (prices > 30) & (prices < 300)
    points, digits = np.divmod((1000 * prices[priced]).round(6), 1000)
    ticks, eighths = np.divmod(digits, 10)
    possible = ((ticks < 32) & np.isin(eighths, range(8))).all()
    many = len(set(digits)) >= _FEWEST_TICKS and len(set(points[digits > 0])) >= _FEWEST_POINTS
    if not (possible and many):
        return None
    converted = prices.copy()
    converted[priced] = points + (ticks + eighths / 8) / 32
    return converted


def pays_coupons(text: str) -> bool:
    return bool(_PAYS_COUPONS.search(text)) and not is_bill(text)


def is_bill(text: str) -> bool:
    return bool(_BILL.search(text))


def is_unusual(text: str) -> bool:
    """Whether its payments are not fixed: it floats, or can be called."""
    return bool(_UNUSUAL.search(text.replace("_", " ")))


def is_indexed(text: str) -> bool:
    return bool(says_real(text) or _INDEXED.search(text))


def coupon_in_name(text: str) -> float:
    if not (match := _IN_NAME.search(text)):
        return np.nan
    return fraction(match[1]) if match[3] or match[5] else float(match[1].replace(",", "."))
