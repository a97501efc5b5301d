"""The settings of `read_yields` that overrule what it would infer."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from atsmjax.data.maturities import parse_maturity
from atsmjax.data.panel import PERIODS_PER_YEAR
from atsmjax.errors import DataError

Columns = str | Sequence[str] | Mapping[str, str | float]

CHOICES = {
    "frequency": tuple(PERIODS_PER_YEAR),
    "units": ("percent", "decimal", "bp"),
    "kind": ("zero", "par", "svensson", "price"),
    "curve": ("nominal", "real"),
    "compounding": ("continuous", "annual", "semiannual"),
    "maturity_unit": ("months", "years", "days", "business-days"),
}


def spell(option: str, *values: str) -> str:
    """Spell an option for a message, both as a keyword and as a flag."""
    flag = "--" + option.replace("_", "-")
    return " or ".join(f'{option}="{value}" / {flag} {value}' for value in values)


def without_options(message: str) -> str:
    """A message for a file that takes no reading options, with another remedy in their place."""
    kept = []
    for sentence in re.split(r"(?<=[a-z')]\.) (?=[A-Z])", message):
        if '" / --' in sentence:
            sentence = (
                "Write the dates as 2020-12-31, in a column headed `date`."
                if "date" in sentence
                else "Save it as a workbook, or as CSV in UTF-8."
            )
        kept.append(sentence)
    return " ".join(kept)


@dataclass(frozen=True)
class Options:
    """None means "infer it". `read_yields` documents each field."""

    frequency: str | None = None
    units: str | None = None
    kind: str | None = None
    compounding: str | None = None
    maturity_unit: str | None = None
    date_format: str | None = None
    columns: Columns | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    curve: str | None = None

    def __post_init__(self) -> None:
        for option, choices in CHOICES.items():
            value = getattr(self, option)
            if value is not None and value not in choices:
                raise DataError(f"{option} is {value!r}. Choose from: {', '.join(choices)}.")
        pattern = self.date_format
        if pattern not in (None, "day-first", "month-first") and "%" not in str(pattern):
            raise DataError(
                f"date_format is {pattern!r}. Give day-first, month-first, or a strptime pattern "
                "such as %d/%m/%Y."
            )

    @property
    def roles(self) -> dict[str, str]:
        """Each name in `columns`, with what it was said to be, or an empty text."""
        if isinstance(self.columns, Mapping):
            pairs = [(str(name), str(role)) for name, role in self.columns.items()]
        else:
            items = self.columns.split(",") if isinstance(self.columns, str) else self.columns
            pairs = [str(item).partition("=")[::2] for item in items or ()]
        return {name.strip(): role.strip() for name, role in pairs if name.strip()}

    @property
    def date_column(self) -> str | None:
        """The name that `columns` gives the role "date"."""
        return next((name for name, role in self.roles.items() if role == "date"), None)

    @property
    def series(self) -> dict[str, float | None]:
        """The other names in `columns`, each with its months if they were given."""
        roles = self.roles.items()
        return {name: parse_maturity(r) if r else None for name, r in roles if r != "date"}
