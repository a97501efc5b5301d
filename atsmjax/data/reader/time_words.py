"""Other languages' words for year, month, week and day, from Unicode's CLDR."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from functools import cache

from atsmjax.data.maturities import MONTHS_IN_UNIT

_LANGUAGES = (
    "af ar az be bg bn bs ca cs cy da de el es et eu fa fi fil fr ga gl he hi hr hu hy id is it ja "
    "ka kk ko lt lv mk mn ms nb nl pl pt ro ru sk sl sq sr sr_Latn sv ta th tr uk ur uz vi zh "
    "zh_Hant"
)
_SYMBOLS = {"year": "y", "month": "m", "week": "w", "day": "d"}
_PLURALS = (1, 1.5, 2, 3, 5, 11, 21, 100)  # counts that bring out each form of a word
_COUNTED = re.compile(r"(?<=\d)[\s.-]*([^\x00-@\[-`{-\xbf\s\d]+)")
_BARE = re.compile(r"\W*[\d.,]+[\s-]*\w+\W*")


@cache
def _symbols() -> dict[str, str]:
    """By word, if it has one meaning in all the languages. Loading them takes a moment."""
    from babel.units import format_unit

    meanings = defaultdict(set)
    for language in _LANGUAGES.split():
        for unit, symbol in _SYMBOLS.items():
            for length in ("long", "short"):
                for number in _PLURALS:
                    text = format_unit(number, f"duration-{unit}", length, locale=language)
                    for word in _COUNTED.findall(unicodedata.normalize("NFKC", text).lower()):
                        meanings[word].add(symbol)
    return {word: symbols.pop() for word, symbols in meanings.items() if len(symbols) == 1}


def in_english(plain: str) -> str:
    """Put y, m, w or d for such a word after a number, so that "3 месяца" is "3 m"."""

    def translated(match: re.Match[str]) -> str:
        word = match[1]
        # A code can have any two letters after a digit.
        risky = word.isascii() and len(word) < 3 and not (len(word) > 1 and _BARE.fullmatch(plain))
        if word in MONTHS_IN_UNIT or risky:
            return match[0]
        # Chinese, Japanese and Korean run on into the next word.
        sizes = range(4, 0, -1) if unicodedata.east_asian_width(word[0]) == "W" else [len(word)]
        for size in sizes:
            if word[:size] in _symbols():
                return f" {_symbols()[word[:size]]} {word[size:]}"
        return match[0]

    return _COUNTED.sub(translated, plain)
