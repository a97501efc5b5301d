"""What headings and titles say: maturities, the kind of rate, compounding and units."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from atsmjax.data.maturities import LONGEST_MATURITY, MONTHS_IN_UNIT, snap
from atsmjax.data.reader import vocabulary
from atsmjax.data.reader.publishers import look_up
from atsmjax.data.reader.time_words import in_english

_MOST_DAYS = 36_600

_NUMBER = r"\d+(?:[.,]\d+)?(?:e[+-]?\d\d?)?|\.\d+"
_UNIT = "|".join(sorted(MONTHS_IN_UNIT, key=len, reverse=True))
_TERM = re.compile(rf"(?<![\d.])({_NUMBER})[\s-]*({_UNIT})(?![a-zà-ɏ])")
_FROM_R = re.compile(r"x([\d.]*\d)\.([^\W\d].*)")  # R writes "3 Mo" as X3.Mo
_FRENCH = re.compile(r"\d ?(ans?|mois|semaines?)\b")
_BARE = re.compile(rf"(?P<prefix>[^\W\d][^\d]{{0,19}}?)?[\s(]*(?P<number>{_NUMBER})[\s%()\[\]]*")
_PARAMETER = re.compile(r"(?:^|\W)(?:(?:beta|β|b(?=\d)) ?([0-4])|(?:tau|τ|t(?=\d)) ?([12]?))\W*$")
_WORDS = ["one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"]
_SPELLED = {word: number for number, word in enumerate(_WORDS, 1)} | {"twenty": 20, "thirty": 30}

_WORKING = r"(business|trading|working).days|dias.[úu]teis"
_MATURITY_UNITS = {
    unit: rf"^{name}:?$|^{name}?:|(maturit|tenor|term)\w*\W+(\w+ )?(in )?{name}"
    rf"|\b{name}.to.(maturity|expiry)"
    for unit, name in (("months", "months"), ("years", "years"), ("days", "days"))
} | {
    "business-days": rf"^({_WORKING}|du):?$|(maturit|tenor|term|prazo)\w*\W+(\w+ )?({_WORKING})"
    rf"|({_WORKING}).to.(maturity|expiry)"
}
_MATURITY_UNITS["months"] += "|^month:?$"
_MATURITY_UNITS["days"] += r"|^(calendar.days|dias.corridos|dtm):?$"


@dataclass(frozen=True)
class Label:
    """What is known of one series.

    Attributes:
        name: its heading.
        months: its maturity, when that is known with its unit.
        bare: its maturity as a number with no unit.
        days: its maturity as a count of days, which may turn out to be business days.
        parameter: "beta0" to "beta4", "tau1" or "tau2" for a Svensson parameter.
        kind: "zero", "par", "price", "forward" or "other", when stated.
        real: whether it is the yield of an inflation-indexed bond, when stated.
        on_360: whether its interest is for the actual days over 360.
        overnight: whether it is a swap against an overnight rate, whose coupons are annual.
    """

    name: str
    months: float | None = None
    bare: float | None = None
    parameter: str | None = None
    kind: str | None = None
    compounding: str | None = None
    units: str | None = None
    real: bool | None = None
    days: float | None = None
    on_360: bool = False
    overnight: bool = False

    @property
    def meaning(self) -> float | str | None:
        return self.months or self.bare or self.parameter


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text[:2000]).lower().replace("_", " ").strip()


def _words(text: str) -> str:
    """Part the words that a heading runs together, as in "real5y" and "TipsYield"."""
    return _plain(re.sub(r"(?<=[A-Za-z])(?=\d)|(?<=[a-z])(?=[A-Z][a-z])", " ", text[:2000]))


def _matches(table: dict[str, str], text: str) -> list[str]:
    plain = _words(text)
    return [name for name, pattern in table.items() if re.search(pattern, plain, re.MULTILINE)]


def _only(candidates: list[str]) -> str | None:
    return candidates[0] if len(candidates) == 1 else None


def stated_maturity_unit(text: str) -> str | None:
    units = _matches(_MATURITY_UNITS, text)
    return "business-days" if units == ["days", "business-days"] else _only(units)


def says_real(text: str) -> bool | None:
    """Whether a text speaks of inflation-indexed bonds or of nominal ones, if of just one kind."""
    plain = _words(text)
    real, nominal = (
        bool(re.search(vocabulary.INDEXED, plain)),
        bool(re.search(r"\bnominal\b", plain)),
    )
    return None if real == nominal else real


def describe(label: Label, text: str, *, is_title: bool = False) -> Label:
    """Fill in what `text` states and the label lacks."""
    # Vendors call any quote a "last price", a yield too.
    text = re.sub(r"(?i)(last|mid|close|closing|bid|ask).price", "", text[:2000])
    kinds = _matches(vocabulary.TITLE_KINDS if is_title else vocabulary.HEADING_KINDS, text)
    if is_title and re.search(vocabulary.TITLE_INSTRUMENTS, _plain(text), re.MULTILINE):
        kinds.append("par")
    return replace(
        label,
        kind=label.kind or next(iter(kinds), None),
        compounding=label.compounding or _only(_matches(vocabulary.COMPOUNDINGS, text)),
        units=label.units or _only(_matches(vocabulary.UNITS, text)),
        real=says_real(text) if label.real is None else label.real,
        on_360=label.on_360 or bool(re.search(vocabulary.ACTUAL_360, _words(text), re.MULTILINE)),
        overnight=label.overnight or bool(re.search(vocabulary.OVERNIGHT, _words(text))),
    )


def from_code(name: str, text: str) -> Label | None:
    """Label a series by the publisher's code in `text`, if there is one."""
    if re.search(r"\bflags?$", _plain(text)) or not (known := look_up(text[:2000])):
        return None
    months, parameter, code = known
    stated = code.kind, code.compounding, code.units, code.real
    return Label(name, months, None, parameter, *stated, on_360=code.on_360)


def _months(plain: str) -> float | None:
    """Return the one maturity in a text, where "1y6m" is one and "1y 5y" is not."""
    plain = re.sub(rf"\b({'|'.join(_SPELLED)})\b", lambda word: str(_SPELLED[word[1]]), plain)
    plain = re.sub(r"(?<=[a-z])\.(?=\d)", " ", plain)  # the points in a code are not decimal
    plain = re.sub(_WORKING.replace("days", "days?"), "bd", plain)
    terms = [(float(n.replace(",", ".")), MONTHS_IN_UNIT[unit]) for n, unit in _TERM.findall(plain)]
    if re.search(r"[a-z]\d+d\b", plain):  # in a series code, a final D means "daily"
        return None
    lengths = {number * unit for number, unit in terms}
    if [unit for _, unit in terms] == [12, 1] and terms[1][0] < 12:
        return sum(lengths)
    return lengths.pop() if len(lengths) == 1 else None


def _translated(plain: str) -> str:
    if from_r := _FROM_R.fullmatch(plain):
        plain = f"{from_r[1]} {from_r[2]}"
    english = in_english(plain) if not _TERM.search(plain) or not plain.isascii() else plain
    return english if _TERM.search(english) else plain


def strange_words(texts: Sequence[str]) -> list[str]:
    """The words of some headings that say nothing to any rule here."""
    tables = vocabulary.HEADING_KINDS, vocabulary.COMPOUNDINGS, vocabulary.UNITS, _MATURITY_UNITS
    patterns = [pattern for table in tables for pattern in table.values()]
    rules = "|".join([*patterns, vocabulary.INDEXED, vocabulary.OVERNIGHT, _WORKING])
    plain = [_words(_translated(_plain(text))) for text in texts if not look_up(text[:2000])]
    left = [re.sub(rf"[a-z]*(?:{rules})[a-z]*", " ", text) for text in dict.fromkeys(plain)]
    return vocabulary.unknown_words(left, "|".join([vocabulary.YIELD_WORDS, _UNIT, *_SPELLED]))


def read_label(name: str) -> Label:
    """Read a heading that needs no help from its neighbours."""
    plain = _plain(name)
    if re.search(r"\bflags?$", plain):
        return Label(name)
    if coded := from_code(name, name):
        return coded
    if parameter := _PARAMETER.search(plain):
        key = f"beta{parameter[1]}" if parameter[1] else f"tau{parameter[2] or 1}"
        return Label(name, parameter=key)
    plain = _translated(plain)
    term = _months(plain)
    if not term or term > LONGEST_MATURITY:
        return describe(Label(name), name)
    in_days = [MONTHS_IN_UNIT[unit] for _, unit in _TERM.findall(plain)] == [MONTHS_IN_UNIT["d"]]
    days = round(term / MONTHS_IN_UNIT["d"], 6) if in_days else None
    return describe(Label(name, snap(term), days=days), name)


def read_labels(names: Sequence[str]) -> list[Label]:
    """Read a row of headings, where "y1, y2, y5" are maturities and a lone "M2" is not."""
    labels = [read_label(name) for name in names]
    if any(_FRENCH.search(_plain(name)) for name in names):  # then j is for jour, and not for Jahr
        spelled = {name: re.sub(r"(?i)(?<=\d) ?j\b", " days", name) for name in names}
        labels = [replace(read_label(spelled[name]), name=name) for name in names]
    if not {"beta1", "tau1"} <= {label.parameter for label in labels}:
        labels = [replace(label, parameter=None) for label in labels]
    numbered = {}
    for position, label in enumerate(labels):
        match = None if label.meaning else _BARE.fullmatch(_plain(label.name))
        if match and 0 < (number := float(match["number"].replace(",", "."))) <= _MOST_DAYS:
            numbered[position] = ((match["prefix"] or "").strip(" -."), number)
    # A number too large for months counts days, unless all are as large, as calendar years are.
    short = {prefix for prefix, number in numbered.values() if number <= LONGEST_MATURITY}
    numbered = {position: pair for position, pair in numbered.items() if pair[0] in short}
    prefixes = Counter(prefix for prefix, _ in numbered.values() if prefix != "unnamed:")
    with_units = sum(label.months is not None for label in labels)
    for position, (prefix, number) in numbered.items():
        # A lone prefix "y" may stand for "yield", so it means years only beside another unit.
        unit = MONTHS_IN_UNIT.get(prefix)
        beside_unit = any(other != prefix and other in MONTHS_IN_UNIT for other in prefixes)
        in_a_family = prefixes[prefix] > max(1, with_units, prefixes[""])
        if unit and (beside_unit or (in_a_family and prefix != "y")):
            days = number if unit == MONTHS_IN_UNIT["d"] else None
            if number * unit <= LONGEST_MATURITY:
                labels[position] = replace(labels[position], months=snap(number * unit), days=days)
        elif not prefix or in_a_family:
            labels[position] = replace(labels[position], bare=number)
    return labels
