"""Tell a list of bonds by its header, and say what each of its columns holds."""

from __future__ import annotations

import re
import unicodedata

from atsmjax.data.options import Options
from atsmjax.data.reader.dates import Date, recognise
from atsmjax.data.reader.grid import Grid

_HEAD_ROWS, _PROBES = 60, 12
_YIELD = r"\byield|\byld|\bytm\b|\btir\b|rendi|rendement|\btaxa\b|\btasa\b|\btx\b"
_PRICE = r"price|\bpx\b|\bkurs|\bprix|\bcours\b|\bprecio|\bpreco|\bprezzo"
_SIMPLE = r"\bsimple|einfach|semplice"
_NO_SIZE = r"^(?!.*\b(days|amount|size|volume|price|yield|rate|outstanding|nominal)\b).*"
# Patterns for headings in lower case, without accents or punctuation. The first to match wins.
# Those that begin with "t" and have no spaces are the names in CRSP's files.
_ROLES = {
    "accrued": r"^(?!.*\b(days|date|price|incl\w*|excl\w*)\b).*(\baccrued|^accr? ?int|^ai$"
    r"|^t[dm]accint$|^int acc$|stu(e)?ckzins|coupon couru|cupon corrido|\brateo\b)",
    "first_coupon": _NO_SIZE + r"\b(first|1st) (coupon|cpn|interest pay\w*|payment|dividend)\b",
    "issue": _NO_SIZE + r"(\b(issued?|issuance|dated|emissao|emision|emission\w*)\b|^tdatdt$"
    r"|\baccrual (start|date)|\bint\w* (acc\w* (dt|date)|start)|zinslauf)",
    "discount_rate": r"^(bank )?discount (rate|yield|basis)\b",
    "": r"\b(issued?|issuance|auction|call|dated|next|last coupon|first|previous|prev|ex div\w*"
    r"|emissao|emision|change|chg|spread|duration|current yield|running|discount|amount|volume"
    r"|outstanding|type of coupon|coupon (type|dates?)"
    r"|days|years|residual|remaining|time to)\b",
    "settlement": r"settle|\bvalue date|liquidac|valuta",
    "frequency": r"\bfreq|(coupons|payments) (per|a) year",
    "index_ratio": r"index(ation)? (ratio|factor|coefficient)",
    "simple_yield": rf"^(?=.*({_SIMPLE})).*({_YIELD})",
    "yield": _YIELD,
    "maturity": r"\bmaturit|\bmat\b|\bmatures|redemption|\bexpir|vencim|falligk|echeance|scadenza"
    r"|\bdue\b|^end date|^t?matdt$",
    "dirty_price": r"dirty|\b(full|invoice|gross|all in) price|^pu\b|\bincl\w* accrued",
    "clean_price": r"clean|\b(flat|net|quoted) price|\bexcl\w* accrued",
    "coupon": r"coupon|\bcpn\b|kupon|\bcupo[nm]|cedola|^(interest )?rate$|^t?couprt$",
    "date": r"^(?!.*accrued).*\bdate\b|^data\b|datum|fecha|^time(stamp)?$|^day$|\bas ?of\b"
    r"|^m?caldt$",
    "price": rf"{_PRICE}|^(close|last|mid|end of day|bid|ask|asked|offer|buy|sell)$"
    r"|^t[dm](nomprc|bid|ask)$",
    "id": r"\b(isin|t?cusip|sedol|ric|wkn|id|ticker|code|kytreasno)\b",
    "issuer": r"^(issuer|country|sovereign|emittente?|emetteur|emiss?or|pays|pais|paese|land)"
    r"( name)?$",
}
ROLES = tuple(role for role in _ROLES if role)
PRICES, RATES = ("dirty_price", "clean_price"), ("yield", "simple_yield", "discount_rate")
QUOTES = (*PRICES, "price", *RATES)
BY_DATE = "quotes"  # the role of columns that are headed by their dates


def plain_heading(text: str) -> str:
    letters = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:100]))
    return " ".join(re.findall(r"[a-z\d]+", letters.encode("ascii", "ignore").decode().lower()))


def _columns(cells: list[str], named: dict[str, str]) -> dict[str, list[int]]:
    """The columns of each role. A role that the user has `named` goes by that alone."""
    by_role: dict[str, list[int]] = {}
    taken = set(named.values())
    taken |= {*QUOTES, "accrued"} if set(QUOTES) & taken else set()
    for column, text in enumerate(cells):
        role = named.get(text) or named.get(f"#{column + 1}")
        if role is None and text and not text[0].isdigit():
            plain = plain_heading(text)
            role = next((role for role, words in _ROLES.items() if re.search(words, plain)), None)
            role = None if role in taken else role
        elif role == "yield" and re.search(f"{_SIMPLE}|単利", text, re.IGNORECASE):
            role = "simple_yield"
        if role:
            by_role.setdefault(role, []).append(column)
    return by_role


def find_header(grid: Grid, options: Options) -> tuple[int, dict[str, list[int]]] | None:
    """The row that heads a column of maturity dates and one of quotes, and its columns by role."""
    named = {name: role for name, role in options.roles.items() if role in ROLES}
    for row in range(min(len(grid.index), _HEAD_ROWS)):
        by_role = _columns(grid.row(row), named)
        by_role["maturity"] = [
            c for c in by_role.get("maturity", ()) if _has_days(grid, row, c, options)
        ]
        if by_role["maturity"] and any(role in by_role for role in QUOTES):
            return row, by_role
        if by_role["maturity"] and "coupon" in by_role and "date" not in by_role:
            dates = [read_date(text, options) for text in grid.row(row)]
            if dated := [column for column, date in enumerate(dates) if date]:
                return row, by_role | {BY_DATE: dated}
    return None


def quote_named_in(title: str) -> str | None:
    """The one kind of quote that a title speaks of."""
    lines = [plain_heading(line) for line in title.splitlines()]
    said = [role for role in QUOTES if any(re.search(_ROLES[role], line) for line in lines)]
    if len({role in RATES for role in said}) != 1:
        return None
    return "simple_yield" if "simple_yield" in said else said[0]


def read_date(text: str, options: Options) -> Date | None:
    """The user's pattern may fit only one of the columns of dates."""
    return recognise(text, options.date_format) or recognise(text)


def _has_days(grid: Grid, header: int, column: int, options: Options) -> bool:
    """Whether most of a column's first cells are dates that name their day."""
    below = grid.take(grid.index[header + 1 : header + _HEAD_ROWS, column]).to_pylist()
    texts = [text for text in below if any(map(str.isdigit, text))][:_PROBES]
    days = [date for text in texts if (date := read_date(text, options)) and date.day]
    # Maturities of 10950 days would read as spreadsheet dates, of the 1920s.
    return 2 * len([date for date in days if not date.numeric or date.year > 1945]) > len(texts)


def lists_bonds(grid: Grid, options: Options) -> bool:
    """Maturity dates make a list of bonds, unless the user has given series their maturities."""
    mapped = any(role and role not in ROLES for role in options.roles.values())
    return not mapped and find_header(grid, options) is not None


def has_coupons(header: list[str]) -> bool:
    return any(plain_heading(name) in ("coupon", "coupon rate", "cpn") for name in header)
