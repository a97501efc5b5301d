"""What the words in a list of bonds say: a bond's kind, its coupon, and prices in fractions."""

import re
import unicodedata

import numpy as np

from atsmjax.data.reader.labels import says_real
from atsmjax.data.reader.numbers import parse_number

_INDEXED = re.compile(r"\b(tii|dbri|obli|ukti|i/l|ipca|uvr|udi|bcu|btu|boncer|cib|iib)\b", re.I)
_UNUSUAL = re.compile(r"\b(frn|float\w*|variable|lft|selic|cct\w*|(?<!non.)callable)\b", re.I)
_BILL = re.compile(r"\b((t.?)?bills?|zeros?|strips?|ltn|cetes|letras?)\b", re.I)
_THIRTY_SECONDS = re.compile(r"(\d+)[-':]([0-2]\d|3[01])([+0-7]?)")
_FRACTION = r"(\d+)??\s*(?:(\d)/(\d\d?)|([¼½¾⅛⅜⅝⅞]))"
_IN_NAME = re.compile(rf"(?<![\d.,/])(\d+(?:[.,]\d+)?|{_FRACTION}) ?%")


def fraction(text: str) -> float:
    """Read a price of "99-16+", in 32nds, or a coupon of "4 1/4" or "4¼"; or "$99.5"."""
    text = text.rstrip("% ")
    if (bare := re.sub(r"R?[$€£¥]", "", text)) != text:
        return parse_number(bare)
    if ticks := _THIRTY_SECONDS.fullmatch(text):
        eighths = 4 if ticks[3] == "+" else int(ticks[3] or 0)
        return int(ticks[1]) + (int(ticks[2]) + eighths / 8) / 32
    if (parts := re.fullmatch(_FRACTION, text)) and int(parts[3] or 1):
        part = unicodedata.numeric(parts[4]) if parts[4] else int(parts[2]) / int(parts[3])
        return int(parts[1] or 0) + part
    return np.nan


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
