"""The files of the bundled examples. NOTICE.md gives their sources and terms."""

from pathlib import Path
from typing import NamedTuple

from atsmjax.errors import DataError

FOLDER = Path(__file__).parent
MACRO = "us-treasury-macro"
SERIES = (MACRO, "us-cpi")  # those that are not yields


class Example(NamedTuple):
    kind: str
    compounding: str
    remark: str
    curve: str = "nominal"


PANELS = {
    "mcculloch-kwon": Example("zero", "continuous", "Source: McCulloch and Kwon (1993)."),
    "us-treasury": Example(
        "par", "semiannual", "Source: the Federal Reserve's H.15. The yields are monthly averages."
    ),
    "us-treasury-real": Example(
        "par",
        "semiannual",
        "Source: the Federal Reserve's H.15. They are monthly averages of real yields.",
        "real",
    ),
}


def find_panel(name: str) -> Example:
    if name not in PANELS:
        raise DataError(
            f"There is no example of yields named {name!r}. Choose from: {', '.join(PANELS)}. In "
            f'Python, example("{MACRO}") gives inflation and activity, and "us-cpi" prices.'
        )
    return PANELS[name]
