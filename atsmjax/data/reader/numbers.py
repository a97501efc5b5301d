"""Numbers as publishers and spreadsheets write them.

No yield reaches a thousand percent, so a lone comma or point is always the decimal mark.
"""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_BLOCK = 250_000
_PLAIN = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_DASHES = str.maketrans(dict.fromkeys("−–—‐‑‒", "-"))
_DECORATED = re.compile(
    r"(?P<open>\()?(?P<number>[+-]?(?:[\d.,]*\d[.,]?(?:e[+-]?\d+)?|inf(?:inity)?))(?P<minus>-)?%?"
    r"(?(open)\))%?(?:[*†‡]+|[(\[][a-z][)\]]|[pr])?"
)
_MISSING = re.compile(r"\W*|#.*|n\W?[acd]\W?|nan|nat|null|none|nil|missing|<na>|x|\\n")
SENTINELS = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0, 999.99, 9999.0)


class Numbers(NamedTuple):
    """Parsed cells. `values` is NaN where a cell is missing, a word or garbled.

    Attributes:
        words: cells with text that is not a known mark for a missing value.
        garbled: cells that have digits but are not a number.
        percent: cells that end in a percent sign.
    """

    values: np.ndarray
    words: np.ndarray
    garbled: np.ndarray
    percent: np.ndarray


def _tidy(text: str) -> str:
    return "".join(unicodedata.normalize("NFKC", text).translate(_DASHES).lower().split())


def is_missing(text: str) -> bool:
    return bool(_MISSING.fullmatch(_tidy(text)))


def parse_number(text: str) -> float:
    """Return the number in one cell, or NaN."""
    match = _DECORATED.fullmatch(_tidy(text))
    if not match:
        return np.nan
    number = match["number"]
    if re.fullmatch(r"[+-]?\d{1,3}([.,])\d{3}(?!\1)[.,]\d+", number):
        number = re.sub(r"[.,]", "", number, count=1)
    try:
        return float(number.replace(",", ".")) * (-1 if match["open"] or match["minus"] else 1)
    except ValueError:
        return np.nan


def parse_numbers(cells: pa.Array) -> Numbers:
    """Parse cells a block at a time, which bounds the memory that copies of the text take."""
    blocks = [_parse_block(cells.slice(i, _BLOCK)) for i in range(0, len(cells) or 1, _BLOCK)]
    return Numbers(*map(np.concatenate, zip(*blocks, strict=True)))


def _parse_block(cells: pa.Array) -> Numbers:
    """Parse ordinary cells in bulk, and each distinct unusual cell once."""
    percent = pc.ends_with(cells, "%").to_numpy(zero_copy_only=False)
    simple = pc.replace_substring(pc.ascii_rtrim(cells, "% ") if percent.any() else cells, ",", ".")
    is_plain = pc.match_substring_regex(simple, _PLAIN)
    plain = is_plain.to_numpy(zero_copy_only=False)
    values = np.empty(len(cells))
    values[plain] = simple.filter(is_plain).cast(pa.float64()).to_numpy()

    others = cells.filter(pc.invert(is_plain)).dictionary_encode()
    texts, which = others.dictionary.to_pylist(), others.indices.to_numpy()
    parsed = np.array([parse_number(text) for text in texts])
    unknown = np.isnan(parsed) & np.array([not is_missing(t) for t in texts], bool)
    has_digit = np.array([any(map(str.isdigit, text)) for text in texts], dtype=bool)
    words, garbled = np.zeros((2, len(cells)), dtype=bool)
    values[~plain] = parsed[which]
    words[~plain] = (unknown & ~has_digit)[which]
    garbled[~plain] = (unknown & has_digit)[which]
    return Numbers(values, words, garbled, percent)
