"""What headings and titles say: maturities, the kind of rate, compounding and units."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from atsmjax.data.maturities import LONGEST_MATURITY, MONTHS_IN_UNIT, list_maturities, snap
from atsmjax.data.options import spell
from atsmjax.data.reader.publishers import look_up
from atsmjax.errors import DataError

_NUMBER = r"\d+(?:[.,]\d+)?(?:e[+-]?\d\d?)?|\.\d+"
_UNIT = "|".join(sorted(MONTHS_IN_UNIT, key=len, reverse=True))
_TERM = re.compile(rf"(?<![\d.])({_NUMBER})[\s-]*({_UNIT})(?![a-zà-ÿ])")
_BARE = re.compile(rf"(?P<prefix>[^\W\d][^\d]{{0,19}}?)?[\s(]*(?P<number>{_NUMBER})[\s%()\[\]]*")
_PARAMETER = re.compile(r"(?:^|\W)(?:(?:beta|β|b(?=\d)) ?([0-4])|(?:tau|τ|t(?=\d)) ?([12]?))\W*$")
_WORDS = ["one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"]
_SPELLED = {word: number for number, word in enumerate(_WORDS, 1)} | {"twenty": 20, "thirty": 30}

# The first entry to match wins. A title is prose, so it needs plainer words than a heading.
_HEADING_KINDS = {
    "other": r"spread|premi|inflation|\bcpi\b|break.?even|\breal\b|volat|\bchange|growth|\breturn"
    r"|^tp|discount.(basis|factor)|\bstatus\b",
    "forward": r"forward|\bfwd",
    "zero": r"\bzero|\bspot\b",
    "par": r"\bpar\b|constant.maturity|\bcmt\b",
}
_TITLE_KINDS = {
    "zero": r"\bzero.(coupon|curve|rate|yield)|\bspot\b|^zeros?\b",
    "par": r"\bpar.(yield|rate|curve|bond)|constant.maturity|^par$",
    "forward": r"forward.(rate|curve)|\bfwds?\b|^forwards?$",
}
_COMPOUNDINGS = {
    "continuous": r"continuous(ly)?.compound|compound\w*\W+continuous",
    "semiannual": r"semi.?annual(ly)?.(compound|coupon)|compound\w*\W+semi"
    r"|(bond|coupon).equivalent",
    "annual": r"(?<!semi.)\bannual(ly)?.(compound|coupon)|compound\w*\W+annual",
}
_UNITS = {
    "percent": r"%|per ?cent|prozent|pour.?cent",
    "bp": r"basis.points|\bbps?\b",
    "decimal": r"\bin decimals?\b|\(decimals?\)",
}
_MATURITY_UNITS = {
    "months": r"^months?:?$|^months?:|(maturit|tenor|term)\w*\W+(\w+ )?(in )?months",
    "years": r"^years:?$|^years?:|(maturit|tenor|term)\w*\W+(\w+ )?(in )?years",
}


@dataclass(frozen=True)
class Label:
    """What is known of one series.

    Attributes:
        name: its heading.
        months: its maturity, when that is known with its unit.
        bare: its maturity as a number with no unit.
        parameter: "beta0" to "beta4", "tau1" or "tau2" for a Svensson parameter.
        kind: "zero", "par", "forward" or "other", when stated.
    """

    name: str
    months: float | None = None
    bare: float | None = None
    parameter: str | None = None
    kind: str | None = None
    compounding: str | None = None
    units: str | None = None

    @property
    def meaning(self) -> float | str | None:
        return self.months or self.bare or self.parameter


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text[:2000]).lower().replace("_", " ").strip()


def _matches(table: dict[str, str], text: str) -> list[str]:
    plain = _plain(text)
    return [name for name, pattern in table.items() if re.search(pattern, plain, re.MULTILINE)]


def _only(found: list[str]) -> str | None:
    return found[0] if len(found) == 1 else None


def stated_maturity_unit(text: str) -> str | None:
    return _only(_matches(_MATURITY_UNITS, text))


def describe(label: Label, text: str, *, is_title: bool = False) -> Label:
    """Fill in what `text` states and the label lacks."""
    kinds = _matches(_TITLE_KINDS if is_title else _HEADING_KINDS, text)
    return replace(
        label,
        kind=label.kind or next(iter(kinds), None),
        compounding=label.compounding or _only(_matches(_COMPOUNDINGS, text)),
        units=label.units or _only(_matches(_UNITS, text)),
    )


def _months(plain: str) -> float | None:
    """Return the one maturity in a text, where "1y6m" is one and "1y 5y" is not."""
    plain = re.sub(rf"\b({'|'.join(_SPELLED)})\b", lambda word: str(_SPELLED[word[1]]), plain)
    terms = [(float(n.replace(",", ".")), MONTHS_IN_UNIT[unit]) for n, unit in _TERM.findall(plain)]
    if re.search(r"[a-z]\d+d\b", plain):  # in a series code, a final D means "daily"
        return None
    lengths = {number * unit for number, unit in terms}
    if [unit for _, unit in terms] == [12, 1] and terms[1][0] < 12:
        return sum(lengths)
    return lengths.pop() if len(lengths) == 1 else None


def read_label(name: str) -> Label:
    """Read a heading that needs no help from its neighbours."""
    plain = _plain(name)
    if re.search(r"\bflags?$", plain):
        return Label(name)
    if found := look_up(name[:2000]):
        months, code = found
        return Label(name, months, None, None, code.kind, code.compounding, code.units)
    if parameter := _PARAMETER.search(plain):
        key = f"beta{parameter[1]}" if parameter[1] else f"tau{parameter[2] or 1}"
        return Label(name, parameter=key)
    term = _months(plain)
    return describe(Label(name, snap(term) if term and term <= LONGEST_MATURITY else None), name)


def read_labels(names: Sequence[str]) -> list[Label]:
    """Read a row of headings, where "y1, y2, y5" are maturities and a lone "M2" is not."""
    labels = [read_label(name) for name in names]
    if not {"beta1", "tau1"} <= {label.parameter for label in labels}:
        labels = [replace(label, parameter=None) for label in labels]
    numbered = {}
    for position, label in enumerate(labels):
        match = None if label.meaning else _BARE.fullmatch(_plain(label.name))
        if match and 0 < (number := float(match["number"].replace(",", "."))) <= LONGEST_MATURITY:
            numbered[position] = ((match["prefix"] or "").strip(" -."), number)
    prefixes = Counter(prefix for prefix, _ in numbered.values() if prefix != "unnamed:")
    with_units = sum(label.months is not None for label in labels)
    for position, (prefix, number) in numbered.items():
        # A lone prefix "y" may stand for "yield", so it means years only beside another unit.
        unit = MONTHS_IN_UNIT.get(prefix)
        beside_unit = any(other != prefix and other in MONTHS_IN_UNIT for other in prefixes)
        in_a_family = prefixes[prefix] > max(1, with_units, prefixes[""])
        if unit and (beside_unit or (in_a_family and prefix != "y")):
            labels[position] = replace(labels[position], months=snap(number * unit))
        elif not prefix or in_a_family:
            labels[position] = replace(labels[position], bare=number)
    return labels


def _infer_maturity_unit(numbers: list[float]) -> str:
    longest, fractional = max(numbers), min(numbers) < 1
    if fractional and longest <= 50:
        return "years"
    if longest > 100 or (longest > 50 and not fractional):
        return "months"
    typical_of_years = {5, 10} <= set(numbers) or {7, 10} <= set(numbers)
    if longest in (12, 18, 24, 36, 48) and not typical_of_years:
        return "months"
    raise DataError(
        f"The maturities {list_maturities(sorted(set(numbers)))} could be months or years. Say "
        f"which: {spell('maturity_unit', 'months', 'years')}."
    )


def resolve_bare(labels: list[Label], unit: str | None, notes: list[str]) -> list[Label]:
    """Give a unit to maturities that are bare numbers."""
    numbers = [label.bare for label in labels if label.bare]
    if not numbers:
        return labels
    if unit is None:
        beside_years = [label.months for label in labels if label.months]
        shorter = beside_years and max(numbers) < min(beside_years) and min(beside_years) >= 12
        unit = "months" if shorter and max(numbers) < 12 else _infer_maturity_unit(numbers)
    notes.append(f"Maturities are in {unit}.")
    scale = MONTHS_IN_UNIT[unit]

    def months(number: float) -> float:
        # Years are often rounded to two places: 0.08 is one month.
        whole = round(number * scale)
        return whole if whole and round(whole / scale, 2) == number else snap(number * scale)

    return [replace(x, months=float(months(x.bare)), bare=None) if x.bare else x for x in labels]
