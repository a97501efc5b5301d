"""The table of short names. A new family needs one line here."""

import inspect
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from atsmjax.errors import ModelError
from atsmjax.models.contract import Model
from atsmjax.models.spanned.model import Spanned
from atsmjax.models.unspanned.model import Unspanned


class Family(NamedTuple):
    pattern: str  # its named groups are integer arguments of `build`
    build: Callable[..., Model]
    examples: tuple[str, ...]  # the contract test runs on each
    description: str


FAMILIES = (
    Family(
        r"A(?P<n_vol>\d+)\((?P<n_factors>\d+)\)",
        Spanned,
        ("A0(3)", "A1(3)", "A2(3)", "A3(3)"),
        "AH(N): N factors, up to 6, of which H drive volatility and are spanned by yields",
    ),
    Family(
        r"U(?P<n_vol>\d+)\((?P<n_factors>\d+)\)",
        Unspanned,
        ("U1(4)", "U2(6)"),
        "UH(N): H volatility factors that yields do not span, and N − H Gaussian factors",
    ),
)


def from_name(name: str, **options: Any) -> Model:
    """The model with this short name, built with these options."""
    for family in FAMILIES:
        if match := re.fullmatch(family.pattern, re.sub(r"[\s_]", "", name), re.IGNORECASE):
            sizes = {key: int(value) for key, value in match.groupdict().items()}
            known = [key for key in inspect.signature(family.build).parameters if key not in sizes]
            if unknown := [key for key in options if key not in known]:
                raise ModelError(
                    f"{name} has no option {unknown[0]!r}. Its options are {', '.join(known)}."
                )
            return family.build(**sizes, **options)
    examples = ", ".join(example for family in FAMILIES for example in family.examples)
    raise ModelError(f"There is no model named {name!r}. Try one of {examples}.")
