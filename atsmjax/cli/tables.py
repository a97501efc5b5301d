"""Tables as CSV, in which a user's text stays text when a spreadsheet opens it."""

import re
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"\s*[-=+@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?\d*\.?\d+")


def _as_text(value: Any) -> Any:
    """A leading apostrophe tells a spreadsheet that what follows is no formula."""
    risky = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if risky else value


def safe_csv(frame: "pd.DataFrame", **options: Any) -> str:
    """As `frame.to_csv(**options)`."""
    frame = frame.rename(index=_as_text, columns=_as_text)
    frame = frame.rename_axis(index=_as_text, columns=_as_text)
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            frame.isetitem(place, frame.iloc[:, place].map(_as_text))
    return frame.to_csv(lineterminator="\n", **options)


def tidy_csv(frame: "pd.DataFrame") -> str:
    """A table indexed by date: ISO dates, 12 significant digits, and NaN left empty."""
    return safe_csv(frame, date_format="%Y-%m-%d", float_format="%.12g")
