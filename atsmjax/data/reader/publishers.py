"""What publishers' series codes and house styles mean. All else is read by general rules."""

from __future__ import annotations

import re
from typing import NamedTuple


class Code(NamedTuple):
    """A family of series.

    The groups `y`, `m` and `cy` of its pattern hold years, months and 1/100 years. The groups
    `beta` and `tau` hold the number of a Svensson parameter.
    """

    pattern: str
    kind: str | None
    compounding: str | None = None
    units: str | None = "percent"
    real: bool = False
    on_360: bool = False  # interest is for the actual days over 360


_ECB_TERM = r"_(?=\d)(?:(?P<y>\d+)Y)?(?:(?P<m>\d+)M)?"
_TERM = r"(?:(?P<m>\d\d?)M|(?P<y>\d\d?)(?:YR?)?)"
# Governments whose bonds' yields are quoted with annual compounding, by the vendors' prefixes.
_ANNUAL_COUNTRIES = "AT|BE|CH|CZ|DE|DK|ES|EU|FI|FR|GR|HU|IE|IT|NL|NO|PL|PT|SE"
_ANNUAL_GENERICS = "GDBR|GFRN|GBTPGR|GSPG|GNTH|GBGB|GAGB|GSWISS|GSGB|GECU|GT(?:DEM|FRF|ITL|ESP|EUR)"
_CODES = (
    # Federal Reserve Board: Gürkaynak, Sack and Wright; Kim and Wright; H.15
    Code(r"SVENY(?P<y>\d\d)", "zero", "continuous"),
    Code(r"TIPSY(?P<y>\d\d)", "zero", "continuous", real=True),
    Code(r"SVENPY(?P<y>\d\d)", "par", "semiannual"),
    Code(r"TIPSPY(?P<y>\d\d)", "par", "semiannual", real=True),
    Code(r"(?:SVEN|TIPS)\d?F(?P<y>\d\d)", "forward"),
    Code(r"BKEVEN(?:\d?F)?(?P<y>\d\d)", "other"),
    Code(r"THREEFY(?:(?P<cy>\d{4})|(?P<y>\d\d?))", "zero", "continuous"),
    Code(r"THREEF(?:F|[YF]TP)(?:(?P<cy>\d{4})|(?P<y>\d\d?))", "other"),
    Code(r"RIFLGFC(?:M(?P<m>\d\d)|Y(?P<y>\d\d))_N\.\w+", "par", "semiannual"),
    Code(r"RIFLGFCY(?P<y>\d\d)_XII_N\.\w+", "par", "semiannual", real=True),
    # FRED and the US Treasury
    Code(r"[DW]?GS(?:(?P<m>\d+)MO?|(?P<y>\d+))", "par", "semiannual"),
    Code(r"[DWM]SWP(?P<y>\d+)", "par", "semiannual"),
    Code(r"BC_(?:(?P<m>\d+)MONTH|(?P<y>\d+)YEAR)", "par", "semiannual"),
    Code(r"(?:[DW]?FII|TC_)(?P<y>\d+)(?:YEAR)?", "par", "semiannual", real=True),
    Code(r"(?:DTB|WTB|TB)(?:(?P<m>\d)(?:MS)?|(?P<y>1)YR)", "other"),  # on a discount basis
    Code(r"(?:ACMTP|ACMRNY)(?P<y>\d+)", "other"),
    Code(r"T(?P<y>\d+)Y(?:IE|FF|\d+[YM])", "other"),
    # New York Fed
    Code(r"ACMY(?P<y>\d\d)", "zero", "continuous"),
    # European Central Bank
    Code(rf"SR{_ECB_TERM}", "zero", "continuous"),
    Code(rf"PY{_ECB_TERM}", "par", "continuous"),
    Code(rf"IF{_ECB_TERM}", "forward"),
    # Bundesbank
    Code(r"ZST\.[\w.]*\.R(?P<y>\d\d)XX", "zero", "annual"),
    Code(r"ZAR\.[\w.]*\.R(?P<y>\d\d)XX", "par", "annual"),
    Code(r"ZST\.(?:B(?P<beta>[0-3])|T(?P<tau>[12]))", None, "annual"),
    # Reserve Bank of Australia
    Code(r"FZCY(?P<cy>\d+)D", "zero"),
    Code(r"FCMYGBAG(?P<y>\d+)D?", "par", "semiannual"),
    Code(r"FCMYGBAGID?", "par", "semiannual", real=True),
    # Bank of Canada
    Code(r"ZC(?P<cy>\d{3,4})YR", "zero", None, "decimal"),
    Code(r"BD\.CDN\.(?:(?P<y>\d+)YR|LONG)", "par", "semiannual"),
    Code(r"BD\.CDN\.RRB", "par", "semiannual", real=True),
    # Reuters: benchmark bonds, and swaps whose fixed leg is annual or semiannual
    Code(rf"[A-Z]{{2}}{_TERM}(?:TIP|IL)T?=\w+", "par", real=True),
    Code(rf"(?:{_ANNUAL_COUNTRIES}){_TERM}T=\w+", "par", "annual"),
    Code(rf"(?:US|GB|JP|CA|AU|NZ){_TERM}T=\w+", "par", "semiannual"),
    Code(rf"[A-Z]{{2}}{_TERM}T=\w+", "par"),
    Code(rf"[A-Z]{{3}}(?:CPI|HICP|HCPX|RPI|CPIZ|CPIZC){_TERM}=\w*", "other"),
    Code(rf"(?:USD|EUR|CHF)(?:AM\d[A-Z]|SROIS|EST|EON){_TERM}=\w*", "par", "annual", on_360=True),
    Code(rf"(?:USD|EUR|CHF){_TERM}OIS=\w*", "par", "annual", on_360=True),
    Code(rf"[A-Z]{{3}}{_TERM}OIS=\w*", "par", "annual"),
    Code(rf"[A-Z]{{3}}A[BM]\d[A-Z]{_TERM}=\w*", "par", "annual"),
    Code(rf"[A-Z]{{3}}(?:S[BM]\d[A-Z]|IRS){_TERM}=\w*", "par"),
    # Bloomberg: generic bonds, and swaps
    Code(rf"(?:USGGT|GT(?:[A-Z]{{3}})?II){_TERM}", "par", real=True),
    Code(rf"(?:[A-Z]{{2}}GGBE|[A-Z]{{2}}SWI[A-Z]?){_TERM}", "other"),  # breakevens, inflation swaps
    Code(rf"(?:USOSFR|USSO|EESWE|EUSWE|SFSNT){_TERM}", "par", "annual", on_360=True),
    Code(rf"(?:{_ANNUAL_GENERICS}|EUSA|BPSWS|JYSO){_TERM}", "par", "annual"),
    Code(rf"(?:USGG|GUKG|GJGB|GCAN|GACGB|GNZGB|USSW|USSWAP|BPSW){_TERM}", "par", "semiannual"),
    Code(rf"GT(?:[A-Z]{{3}})?{_TERM}(?= +GOVT)", "par"),
    Code(r"G[A-Z]{3}(?P<y>\d\d?)YR?(?= +INDEX)", "par"),
)
_COMPILED = [(re.compile(rf"(?<![A-Z\d])(?:{code.pattern})(?!\w)"), code) for code in _CODES]

_TREASURY_ALWAYS = {"3 Mo", "6 Mo", "1 Yr", "2 Yr", "3 Yr", "5 Yr", "7 Yr", "10 Yr"}
_TREASURY_LONG = {"20 Yr", "30 Yr"}
_TREASURY_SHORT = {"1 Mo", "1.5 Month", "1.5 Mo", "2 Mo", "4 Mo"}


def look_up(text: str) -> tuple[float | None, str | None, Code] | None:
    """Return the maturity in months or the parameter, and the family, of a code in `text`."""
    upper = text.upper()
    for pattern, code in _COMPILED if upper.strip("0123456789. ") else ():
        if match := pattern.search(upper):
            parts = {name: int(n) for name, n in match.groupdict().items() if n}
            months = 12 * parts.get("y", 0) + parts.get("m", 0) + 12 * parts.get("cy", 0) / 100
            parameter = next((f"{x}{parts[x]}" for x in ("beta", "tau") if x in parts), None)
            return months or None, parameter, code
    return None


def unstated_par_source(headings: set[str], title: str) -> str | None:
    """Name the publisher of a table that holds par yields without saying so."""
    headings = {re.sub(r"^X([\d.]+)\.(?=\D)", r"\1 ", name) for name in headings}  # as R has them
    if (
        headings >= _TREASURY_ALWAYS
        and headings & _TREASURY_LONG
        and headings <= _TREASURY_ALWAYS | _TREASURY_LONG | _TREASURY_SHORT
    ):
        return "the US Treasury"
    if "国債金利情報" in title or re.match(r"Interest Rate\b.*\(Unit : %\)", title, re.DOTALL):
        return "Japan's Ministry of Finance"
    return None
