"""The table of short names. A new family needs one line here, and is imported on first use."""

import inspect
import pkgutil
import re
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from atsmjax.errors import ModelError

if TYPE_CHECKING:
    from atsmjax.models.contract.model import Model


class Family(NamedTuple):
    pattern: str  # its named groups are integer arguments of the class
    source: str  # "module:Class", under `atsmjax.models`
    examples: tuple[str, ...]  # the contract test runs on each
    description: str
    presets: dict[str, Any] | None = None  # other arguments that the name stands for

    @property
    def kind(self) -> type["Model"]:
        return pkgutil.resolve_name(f"{__package__}.{self.source}")


FAMILIES = (
    Family(
        r"A0\((?P<n_factors>\d+)\)",
        "families.spanned.gaussian:Gaussian",
        ("A0(3)",),
        "A0(N): N Gaussian factors, up to 6. Methods ml, mcse and kalman",
    ),
    Family(
        r"A(?P<n_vol>\d+)\((?P<n_factors>\d+)\)",
        "families.spanned.model:Spanned",
        ("A1(3)", "A2(3)", "A3(3)"),
        "AH(N): N factors, up to 6, of which H drive volatility and are spanned by yields",
    ),
    Family(
        r"U(?P<n_vol>\d+)\((?P<n_factors>\d+)\)",
        "families.unspanned.model:Unspanned",
        ("U1(4)", "U2(6)"),
        "UH(N): H volatility factors that yields do not span, and N − H Gaussian factors",
    ),
    Family(
        "jsz",
        "families.spanned.gaussian:Gaussian",
        ("jsz",),
        "A0(3) in the form of Joslin, Singleton and Zhu, with one error variance",
        {"form": "jsz"},
    ),
    Family(
        "hw",
        "families.spanned.gaussian:Gaussian",
        ("hw",),
        "A0(3) as the latent-factor model of Hamilton and Wu, with diagonal errors",
        {"form": "hamilton-wu"},
    ),
    Family(
        "acm",
        "families.acm.model:ACM",
        ("acm",),
        "Adrian, Crump and Moench. Methods regression and ssc",
    ),
    Family(
        "mf1",
        "families.macro_finance.mf1:MF1",
        ("mf1",),
        "Spanned macro factors in an unrestricted VAR(1). Needs macro",
    ),
    Family(
        "mf12",
        "families.macro_finance.mf12:MF12",
        ("mf12",),
        "Ang and Piazzesi: spanned macro factors, 12 lags. Needs macro",
    ),
    Family(
        r"DS(?P<n_vol>\d+)\((?P<n_factors>\d+)\)",
        "families.canonical.model:Canonical",
        ("DS0(1)", "DS1(2)"),
        "DSM(N): Dai and Singleton's diffusions, with N factors of which M drive volatility",
    ),
    Family(
        "vasicek", "families.canonical.model:Canonical", (), "DS0(1)", {"n_factors": 1, "n_vol": 0}
    ),
    Family(
        "cir",
        "families.canonical.model:Canonical",
        (),
        "DS1(1)",
        {"n_factors": 1, "n_vol": 1, "shift": False},
    ),
    Family(
        r"CGJ1\((?P<n_factors>\d+)\)",
        "families.observable.model:Observable",
        ("CGJ1(3)",),
        "CGJ1(N): the diffusion of the short rate, its drift and its variance",
    ),
    Family(
        r"CGJ1\((?P<n_factors>\d+)\)USV",
        "families.observable.model:Observable",
        ("CGJ1(4)USV",),
        "CGJ1(N)USV: the same with a variance that yields do not span",
        {"unspanned": True},
    ),
    Family(
        "dns",
        "families.nelson_siegel.dns:DNS",
        ("dns",),
        "Dynamic Nelson–Siegel. Methods ml, em and two-step",
    ),
    Family("afns", "families.nelson_siegel.afns:AFNS", ("afns",), "Arbitrage-free Nelson–Siegel"),
    Family(
        "shadow", "families.shadow.model:Shadow", ("shadow",), "A shadow rate under a lower bound"
    ),
    Family(
        "regimes",
        "families.regimes.model:Regimes",
        ("regimes",),
        "Gaussian factors in Markov regimes. Methods ml and em",
    ),
    Family(
        "stars",
        "families.stars.model:Stars",
        ("stars",),
        "Bauer and Rudebusch: rates revert to a trend, observed or estimated",
    ),
    Family(
        "stars-zlb",
        "families.stars.bound:BoundStars",
        ("stars-zlb",),
        "The same with a regime in which the short rate sits at its lower bound",
    ),
)


def from_name(name: str, **options: Any) -> "Model":
    """The model with this short name, built with these options."""
    for family in FAMILIES:
        if match := re.fullmatch(family.pattern, re.sub(r"[\s_]", "", name), re.IGNORECASE):
            sizes = {key: int(value) for key, value in match.groupdict().items()}
            build: Callable[..., Model] = partial(family.kind, **family.presets or {})
            accepted = inspect.signature(build).parameters if options else ()
            known = [key for key in accepted if key not in sizes]
            if unknown := [key for key in options if key not in known]:
                raise ModelError(
                    f"{name} has no option {unknown[0]!r}. Its options are {', '.join(known)}."
                )
            return build(**sizes, **options)
    examples = ", ".join(example for family in FAMILIES for example in family.examples)
    raise ModelError(f"There is no model named {name!r}. Try one of {examples}.")
