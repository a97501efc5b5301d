"""What headings say of option volatilities: the option, the model, the unit and the strike."""

from __future__ import annotations

import re
from contextlib import suppress

from atsmjax.data.maturities import parse_maturity
from atsmjax.data.reader.bond_columns import plain_heading
from atsmjax.errors import DataError

_TIME = r"\d+(?:[.,]\d+)?[ _]?(?:years?|yrs?|y|months?|mths?|mos?|m|weeks?|wks?|w|days?|d)"
_PAIR = re.compile(
    rf"(?<![\d.])({_TIME})[\s_]*(?:into|[x×*/,:;|–.-])?[\s_]*({_TIME})(?![a-z])", re.IGNORECASE
)
# Beside a third time, such as that of the index in "EUR 6M 5Y5Y".
_PAIR_APART = re.compile(
    rf"(?<![^\s_])({_TIME})(?:\s*(?:into|[x×])\s*)?({_TIME})(?![^\s_])", re.IGNORECASE
)
_TUPLE = re.compile(r"\('?([\d.]+\w?)'?, ?'?([\d.]+\w?)'?\)")
_LONE = re.compile(rf"(?<![\d.]){_TIME}(?![a-z])|^[\d.]+$", re.IGNORECASE)
_AWAY = re.compile(r"(?:\+|(?:^|\s|atmf?)[-−])\s?0*[.,]?0*[1-9]|strike\W*\d|\bk ?=", re.IGNORECASE)
_ROLES = {
    "expiry": r"(option |opt )?(expiry|expiration|exp)|(option|opt) (tenor|term|maturity|length)",
    "tenor": r"(swap |underlying )?(tenor|tail)|(swap|underlying) (term|length|maturity)",
    "strike": r"(?!.*\b(atmf?|vol\w*)\b).*\b(strike|moneyness|offset|k)\b.*",
    "shift": r"(?!.*\bvol).*\b(shift|displacement)\b.*",
}
_UNIT = r"( in)?( (?P<y>y|yrs?|years?)| (?P<m>m|months?))?"
_NO_VOLATILITY = re.compile(
    r"\b(premium|prem|price|forward|fwd|rate|strike|annuity|volume|vega|delta|change|chg|skew"
    r"|reali[sz]ed|historical)s?\b"
)
_VOLATILITY = re.compile(r"vol(?!ume)|\b(sigma|iv|value|quote|mid|last|close|atm|bps?)\b")
_LOGNORMAL = re.compile(r"\b(black(?! ?rock)|log ?normal|ln ?vol|b?s?ln\b|b76|shifted)")
_NORMAL = re.compile(r"(?<!log )\b(norm(al\w*|vol)?|bachelier|n ?vols?|bp ?vols?)\b")
_BASIS_POINTS = re.compile(r"\b(bps?|basis points?|bp ?vols?|bppa|a?bpv)\b")
_DAILY = re.compile(
    r"\bbps? (vol )?(a |per )?(d|day|daily)\b|\b(per|a) day\b|\bdaily bp|\bbpp?d\b|\bdaily vol$"
)
_YEARLY = re.compile(r"\bbps? (a |per )?(y|yr|year|pa)\b|\b(per|a) (year|annum)|\bannual|\bbppa\b")


def time_in(text: str, unit: str = "") -> float | None:
    """Months. A bare number takes the `unit`."""
    with suppress(DataError):
        return parse_maturity(text.replace(",", ".") + unit * text[-1:].isdigit())
    return None


def pair_in(text: str) -> tuple[str, str, str] | None:
    """The expiry and the tenor in a heading such as "USD 1Yx10Y", and the rest of it."""
    pattern = _PAIR if len(re.findall(_TIME, text, re.IGNORECASE)) < 3 else _PAIR_APART
    if not (match := pattern.search(text) or _TUPLE.fullmatch(text)):
        return None
    return match[1], match[2], f"{text[: match.start()]} {text[match.end() :]}".strip()


def tenor_in(text: str) -> tuple[str, str] | None:
    """The one time in a heading, and the rest of it."""
    times = _LONE.findall(text)
    return (times[0], _LONE.sub(" ", text).strip()) if len(times) == 1 else None


def role_of(heading: str) -> tuple[str | None, str]:
    """What a column holds, and the unit that its heading gives to bare numbers."""
    plain = plain_heading(heading)
    for role, words in _ROLES.items():
        if match := re.fullmatch(f"(?:{words}){_UNIT}", plain):
            return role, "y" if match["y"] else "m" if match["m"] else ""
    return None, ""


def is_other(text: str) -> bool:
    """Whether a heading names another thing than a volatility at the money."""
    rest = re.sub(".*vol(?!ume)|interest rates?|(last|mid|close) price", "", _plain(text))
    return bool(_AWAY.search(text) or _NO_VOLATILITY.search(rest))


def names_volatility(text: str) -> bool:
    return bool(_VOLATILITY.search(plain_heading(text)) or stated_kind(text))


def is_at_the_money(text: str) -> bool:
    return bool(re.fullmatch(r"atmf?( 0+ ?(bps?)?)?|at the money|", plain_heading(text)))


def _plain(text: str) -> str:
    return " ".join(map(plain_heading, text.splitlines()))


def stated_kind(text: str) -> str | None:
    lognormal, normal = (bool(words.search(_plain(text))) for words in (_LOGNORMAL, _NORMAL))
    return None if lognormal == normal else "normal" if normal else "lognormal"


def says_shifted(text: str) -> bool:
    return bool(re.search(r"\b(shift|displace|sln\b)", _plain(text)))


def stated_units(text: str) -> str | None:
    """One of the units, or "some bp" for basis points that may be a day's or a year's."""
    plain = _plain(text)
    if _DAILY.search(plain):
        return "bp/day"
    if _BASIS_POINTS.search(plain):
        return "bp" if _YEARLY.search(plain) else "some bp"
    if "%" in text or re.search(r"\b(per ?cent|pct)", plain):
        return "percent"
    return "decimal" if "decimal" in plain else None
