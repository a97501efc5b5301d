"""What each heading of a table of instruments names, and which headings must not be passed over."""

from __future__ import annotations

import difflib
import re

from atsmjax.data.reader.bond_columns import plain_heading
from atsmjax.errors import DataError

_HEADINGS = {
    "type": "type, instrument type, product type, option type, trade type",
    "name": "name, instrument name, trade name",
    "expiry": "expiry, expiration, option expiry, option tenor, option maturity, start",
    "tenor": "tenor, swap tenor, underlying tenor, term, length",
    "maturity": "maturity, end, bond maturity, swap maturity",
    "strike": "strike, k, strike rate, strike price, exercise price, fixed rate",
    "coupon": "coupon, cpn, coupon rate",
    "frequency": "frequency, freq, coupon frequency, payment frequency, fixed frequency",
    "day_count": "day count, daycount, day count convention, basis",
    "notional": "notional, notional amount, face, face value, principal, nominal, amount, size",
    "style": "style, exercise, exercise style, exercise type, option style",
}
_ROLES = {heading: role for role, words in _HEADINGS.items() for heading in words.split(", ")}
# These serve for want of the others. A first column with no heading is a frame's index.
_SECOND_BEST = {"type": ("kind", "instrument", "product"), "name": ("id", "trade id", "label")}
_SUFFIX = re.compile(
    r" (?:in )?(?:(?P<y>y|yrs?|years?)|(?P<m>months?)|date|pct|percent|per 100|per year)$"
)
_TIMES = ("expiry", "tenor", "maturity")
_SIDE = re.compile(r"side|direction|position|sign|buy ?sell|long ?short|quantity|qty|units")
_KIND = re.compile(r"pay(er)? ?rec\w*|call ?put|put ?call|cap ?floor")
LISTED = ", ".join(role for role in _HEADINGS if role != "style")


def role_of(heading: str) -> str | None:
    plain = plain_heading(heading)
    role = _ROLES.get(plain) or _ROLES.get(_SUFFIX.sub("", plain))
    return None if unit_of(heading) and role not in _TIMES else role


def unit_of(heading: str) -> str:
    """The unit that a heading such as "Tenor (years)" gives to bare numbers: "y", "m" or none."""
    suffix = _SUFFIX.search(plain_heading(heading))
    return (suffix and suffix.lastgroup) or ""


def find_roles(header: list[str]) -> dict[str, list[int]]:
    roles: dict[str, list[int]] = {}
    for column, heading in enumerate(header):
        if role := role_of(heading):
            roles.setdefault(role, []).append(column)
    plain = [plain_heading(heading) for heading in header]
    for role, words in _SECOND_BEST.items():
        for word in words:
            if word in plain:
                roles.setdefault(role, [plain.index(word)])
    return roles


def _misspelt(plain: str) -> str | None:
    for role in LISTED.split(", "):
        swapped = plain[:1] == role[0] and sorted(plain) == sorted(role)
        if swapped or difflib.SequenceMatcher(None, plain, role).ratio() >= 0.75:
            return role
    return None


def check_unknown(heading: str, roles: dict[str, list[int]]) -> None:
    """Refuse a column if ignoring it could price another instrument than was meant."""
    plain = plain_heading(heading)
    absent = [role for role in _HEADINGS if role not in (*roles, "name", "style")]
    named = [role for role in absent if role.replace("_", " ") in plain]
    misspelt = _misspelt(plain) if len(plain.split()) == 1 else None
    if _SIDE.fullmatch(plain):
        remedy = "Put the size in `notional`, negative for a short position"
    elif _KIND.fullmatch(plain):
        remedy = "Say it in `type`, as payer, receiver, call, put, cap or floor"
    elif plain == "rate" and {"strike", "coupon"} <= set(absent):
        remedy = "Head it `strike` or `coupon`"
    elif meant := misspelt or next(iter(named), None):
        remedy = f"If it is the {meant}, head it `{meant}` and use that column's unit"
    else:
        return
    raise DataError(
        f"The column {heading[:40]!r} is not understood, and may bear on the prices. {remedy}, or "
        f"remove it. The columns are: {LISTED}."
    )
