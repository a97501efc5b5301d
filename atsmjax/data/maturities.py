"""Maturities as people write them. A bare number is months."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable

from atsmjax.errors import DataError

Maturities = str | float | Iterable[str | float]

LONGEST_MATURITY = 1200.0

_UNIT_NAMES = {
    12 / 365: "d day days",
    12 / 252: "bd du",
    12 / 52: "w wk wks week weeks",
    1.0: "m mo mos mon mth mths month months monat monate mois mes meses mesi ヶ月 か月 月",
    12.0: "y yr yrs year years j jahr jahre an ans año años ano anos anni jaar år 年",
}
MONTHS_IN_UNIT = {name: months for months, names in _UNIT_NAMES.items() for name in names.split()}

_NUMBER_AND_UNIT = re.compile(r"(\d+(?:\.\d*)?|\.\d+)[\s_-]*([^\d\s.]*)\.?")


def snap(months: float) -> float:
    """Remove the rounding of a unit conversion, so that 0.0833 years is one month."""
    whole = round(months)
    return float(whole) if whole and abs(months - whole) < 0.005 else round(months, 6)


def parse_maturity(maturity: str | float) -> float:
    """Return a maturity in months: `3`, `"3"` and `"3m"` are 3.0, and `"10y"` is 120.0."""
    match = _NUMBER_AND_UNIT.fullmatch(unicodedata.normalize("NFKC", str(maturity)).strip().lower())
    months = float(match[1]) * MONTHS_IN_UNIT.get(match[2] or "m", math.nan) if match else math.nan
    if not 0 < months <= LONGEST_MATURITY:
        raise DataError(
            f"{str(maturity)!r} is not a maturity. Give a positive number of months, or a number "
            "and a unit such as 3m or 10y, up to 100 years."
        )
    return snap(months)


def parse_maturities(maturities: Maturities) -> tuple[float, ...]:
    """Return months, in the order given, from a list, a string such as `"3m,10y"` or one value."""
    items: list[str | float]
    if isinstance(maturities, str):
        items = [item for item in maturities.split(",") if item.strip()]
    elif isinstance(maturities, Iterable) and getattr(maturities, "ndim", None) != 0:
        items = list(maturities)
    else:
        items = [str(maturities)]
    months = tuple(parse_maturity(item) for item in items)
    if not months:
        raise DataError("The list of maturities is empty. Give some, such as 3m,1y,10y.")
    for position, value in enumerate(months):
        if value in months[:position]:
            raise DataError(f"The {value:g}-month maturity is listed twice. List each once.")
    return months


def maturity_label(months: float) -> int | float:
    """Return the column name of a maturity: its months, as an int when whole."""
    return int(months) if float(months).is_integer() else float(months)


def abbreviated(months: float) -> str:
    """Return a maturity as a table shows it: "3m" or "10y"."""
    return f"{months / 12:g}y" if months % 12 == 0 else f"{months:g}m"


def list_maturities(months: Iterable[float]) -> str:
    """Spell out maturities for a message, eliding the middle of a long list."""
    labels = [f"{value:g}" for value in months]
    return ", ".join(labels if len(labels) <= 18 else [*labels[:10], "...", *labels[-3:]])


def locate(wanted: Iterable[float], available: tuple[float, ...]) -> list[int]:
    """Return the position of each wanted maturity among those available."""
    positions, exact = [], {months: i for i, months in enumerate(available)}
    for months in wanted:
        if (nearest := exact.get(months)) is None:
            nearest = min(range(len(available)), key=lambda i: abs(available[i] - months))
        if not math.isclose(available[nearest], months, rel_tol=1e-5):
            raise DataError(
                f"The data have no {months:g}-month yield. Choose from these maturities, "
                f"in months: {list_maturities(available)}."
            )
        positions.append(nearest)
    return positions
