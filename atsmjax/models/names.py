"""The table of short names. A new family needs one line here."""

import inspect
import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from atsmjax.errors import ModelError
from atsmjax.models.acm.model import ACM
from atsmjax.models.contract import Model
from atsmjax.models.gaussian.model import Gaussian
from atsmjax.models.macro_finance.mf1 import MF1
from atsmjax.models.macro_finance.mf12 import MF12
from atsmjax.models.spanned.model import Spanned
from atsmjax.models.unspanned.model import Unspanned


class Family(NamedTuple):
    pattern: str  # its named groups are integer arguments of `build`
    build: Callable[..., Model]
    examples: tuple[str, ...]  # the contract test runs on each
    description: str


FAMILIES = (
    Family(
        r"A0\((?P<n_factors>\d+)\)",
        Gaussian,
        ("A0(3)",),
        "A0(N): N Gaussian factors, up to 6. Methods ml, mcse and kalman",
    ),
    Family(
        r"A(?P<n_vol>\d+)\((?P<n_factors>\d+)\)",
        Spanned,
        ("A1(3)", "A2(3)", "A3(3)"),
        "AH(N): N factors, up to 6, of which H drive volatility and are spanned by yields",
    ),
    Family(
        r"U(?P<n_vol>\d+)\((?P<n_factors>\d+)\)",
        Unspanned,
        ("U1(4)", "U2(6)"),
        "UH(N): H volatility factors that yields do not span, and N − H Gaussian factors",
    ),
    Family(
        "jsz",
        partial(Gaussian, form="jsz"),
        ("jsz",),
        "A0(3) in the form of Joslin, Singleton and Zhu, with one error variance",
    ),
    Family(
        "hw",
        partial(Gaussian, form="hamilton-wu"),
        ("hw",),
        "A0(3) as the latent-factor model of Hamilton and Wu, with diagonal errors",
    ),
    Family("acm", ACM, ("acm",), "Adrian, Crump and Moench. Methods regression and ssc"),
    Family("mf1", MF1, ("mf1",), "Spanned macro factors in an unrestricted VAR(1). Needs macro"),
    Family(
        "mf12", MF12, ("mf12",), "Ang and Piazzesi: spanned macro factors, 12 lags. Needs macro"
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
