"""What publishers' series codes and house styles mean. All else is read by general rules."""

from __future__ import annotations

import re
from typing import NamedTuple


class Code(NamedTuple):
    """A family of series. The groups `y`, `m` and `cy` hold years, months and 1/100 years."""

    pattern: str
    kind: str
    compounding: str | None = None
    units: str | None = "percent"


_ECB_TERM = r"_(?=\d)(?:(?P<y>\d+)Y)?(?:(?P<m>\d+)M)?"
_CODES = (
    # Federal Reserve Board: Gürkaynak, Sack and Wright; Kim and Wright; H.15
    Code(r"(?:SVEN|TIPS)Y(?P<y>\d\d)", "zero", "continuous"),
    Code(r"(?:SVEN|TIPS)PY(?P<y>\d\d)", "par", "semiannual"),
    Code(r"(?:SVEN|TIPS)\d?F(?P<y>\d\d)", "forward"),
    Code(r"THREEFY(?P<y>\d\d?)", "zero", "continuous"),
    Code(r"RIFLGFC(?:M(?P<m>\d\d)|Y(?P<y>\d\d))_N\.\w+", "par", "semiannual"),
    # FRED and the US Treasury
    Code(r"[DW]?GS(?:(?P<m>\d+)MO?|(?P<y>\d+))", "par", "semiannual"),
    Code(r"BC_(?:(?P<m>\d+)MONTH|(?P<y>\d+)YEAR)", "par", "semiannual"),
    Code(r"(?:DTB|WTB|TB)(?:(?P<m>\d)(?:MS)?|(?P<y>1)YR)", "other"),  # on a discount basis
    Code(r"(?:D?FII|THREEFYTP|ACMTP|ACMRNY)(?P<y>\d+)", "other"),
    Code(r"T(?P<y>\d+)Y(?:IE|FF|\d+[YM])", "other"),
    # New York Fed
    Code(r"ACMY(?P<y>\d\d)", "zero", "continuous"),
    # European Central Bank
    Code(rf"SR{_ECB_TERM}", "zero", "continuous"),
    Code(rf"PY{_ECB_TERM}", "par"),
    Code(rf"IF{_ECB_TERM}", "forward"),
    # Bundesbank
    Code(r"ZST\.[\w.]*\.R(?P<y>\d\d)XX", "zero", "annual"),
    Code(r"ZAR\.[\w.]*\.R(?P<y>\d\d)XX", "par", "annual"),
    # Reserve Bank of Australia
    Code(r"FZCY(?P<cy>\d+)D", "zero"),
    # Bank of Canada
    Code(r"ZC(?P<cy>\d{3,4})YR", "zero", None, "decimal"),
)
_COMPILED = [(re.compile(rf"(?<![A-Z\d])(?:{code.pattern})(?!\w)"), code) for code in _CODES]

_TREASURY_ALWAYS = {"3 Mo", "6 Mo", "1 Yr", "2 Yr", "3 Yr", "5 Yr", "7 Yr", "10 Yr"}
_TREASURY_LONG = {"20 Yr", "30 Yr"}
_TREASURY_SHORT = {"1 Mo", "1.5 Month", "1.5 Mo", "2 Mo", "4 Mo"}


def look_up(text: str) -> tuple[float, Code] | None:
    """Return the maturity in months and the family of a series code in `text`."""
    for pattern, code in _COMPILED:
        if match := pattern.search(text.upper()):
            term = {unit: float(number or 0) for unit, number in match.groupdict().items()}
            return 12 * term.get("y", 0) + term.get("m", 0) + 12 * term.get("cy", 0) / 100, code
    return None


def unstated_par_source(headings: set[str], title: str) -> str | None:
    """Name the publisher of a table that holds par yields without saying so."""
    if (
        headings >= _TREASURY_ALWAYS
        and headings & _TREASURY_LONG
        and headings <= _TREASURY_ALWAYS | _TREASURY_LONG | _TREASURY_SHORT
    ):
        return "the US Treasury"
    if "国債金利情報" in title or re.match(r"Interest Rate\b.*\(Unit : %\)", title, re.DOTALL):
        return "Japan's Ministry of Finance"
    return None
