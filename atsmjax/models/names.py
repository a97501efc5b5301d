"""The tables of classes and of short names. A family is imported on first use."""

import inspect
import pkgutil
import re
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from atsmjax.errors import ModelError

if TYPE_CHECKING:
    from atsmjax.models.contract import Model


# By the key that saved files hold, which never changes: "module:Class", under `families`.
CLASSES = {
    "gaussian": "spanned.model:Gaussian",
    "spanned": "spanned.model:Spanned",
    "unspanned": "unspanned.model:Unspanned",
    "acm": "acm.model:ACM",
    "mf1": "macro_finance.mf1:MF1",
    "mf12": "macro_finance.mf12:MF12",
    "canonical": "canonical.model:Canonical",
    "observable": "observable.model:Observable",
    "dns": "nelson_siegel.dns:DNS",
    "afns": "nelson_siegel.afns:AFNS",
    "shadow": "shadow.model:Shadow",
    "regimes": "regimes.model:Regimes",
    "stars": "stars.model:Stars",
    "stars-zlb": "regimes.bound:BoundStars",
    "inflation": "inflation.model:Inflation",
    "acm-real": "acm.real:RealACM",
}
REGISTERED: dict[str, type["Model"]] = {}  # users' own, by name


class Family(NamedTuple):
    pattern: str  # its named groups are integer arguments of the class
    key: str
    examples: tuple[str, ...]  # the contract test runs on each
    description: str
    presets: dict[str, Any] | None = None  # other arguments that the name stands for

    @property
    def kind(self) -> type["Model"]:
        return kind_of(self.key)


FAMILIES = (
    Family(
        r"A0\((?P<n_factors>\d+)\)",
        "gaussian",
        ("A0(3)",),
        "A0(N): N Gaussian factors, up to 6. Methods ml, mcse and kalman",
    ),
    Family(
        r"A(?P<n_vol>\d+)\((?P<n_factors>\d+)\)",
        "spanned",
        ("A1(3)", "A2(3)", "A3(3)"),
        "AH(N): N factors, up to 6, of which H drive volatility and are spanned by yields",
    ),
    Family(
        r"U(?P<n_vol>\d+)\((?P<n_factors>\d+)\)",
        "unspanned",
        ("U1(4)", "U2(6)"),
        "UH(N): 1 or 2 volatility factors that yields do not span, and 2 to 6 Gaussian factors",
    ),
    Family(
        "jsz",
        "gaussian",
        ("jsz",),
        "A0(3) in the form of Joslin, Singleton and Zhu, with one error variance",
        {"form": "jsz"},
    ),
    Family(
        "hw",
        "gaussian",
        ("hw",),
        "A0(3) as the latent-factor model of Hamilton and Wu, with diagonal errors",
        {"form": "hamilton-wu"},
    ),
    Family(
        "acm",
        "acm",
        ("acm",),
        "Adrian, Crump and Moench. Methods regression and ssc. It can take real and cpi",
    ),
    Family("mf1", "mf1", ("mf1",), "Spanned macro factors in an unrestricted VAR(1). Needs macro"),
    Family(
        "mf12", "mf12", ("mf12",), "Ang and Piazzesi: spanned macro factors, 12 lags. Needs macro"
    ),
    Family(
        r"DS(?P<n_vol>\d+)\((?P<n_factors>\d+)\)",
        "canonical",
        ("DS0(1)", "DS1(2)"),
        "DSM(N): Dai and Singleton's diffusions, with N factors of which M drive volatility",
    ),
    Family("vasicek", "canonical", (), "DS0(1)", {"n_factors": 1, "n_vol": 0}),
    Family("cir", "canonical", (), "DS1(1)", {"n_factors": 1, "n_vol": 1, "shift": False}),
    Family(
        r"CGJ1\((?P<n_factors>\d+)\)",
        "observable",
        ("CGJ1(3)",),
        "CGJ1(N): the diffusion of the short rate, its drift and its variance",
    ),
    Family(
        r"CGJ1\((?P<n_factors>\d+)\)USV",
        "observable",
        ("CGJ1(4)USV",),
        "CGJ1(N)USV: the same with a variance that yields do not span",
        {"unspanned": True},
    ),
    Family("dns", "dns", ("dns",), "Dynamic Nelson–Siegel. Methods ml, em and two-step"),
    Family("afns", "afns", ("afns",), "Arbitrage-free Nelson–Siegel"),
    Family("shadow", "shadow", ("shadow",), "A shadow rate under a lower bound"),
    Family(
        "regimes", "regimes", ("regimes",), "Gaussian factors in Markov regimes. Methods ml and em"
    ),
    Family(
        "stars",
        "stars",
        ("stars",),
        "Bauer and Rudebusch: rates revert to a trend, observed or estimated",
    ),
    Family(
        "stars-zlb",
        "stars-zlb",
        ("stars-zlb",),
        "The same with a regime in which the short rate sits at its lower bound",
    ),
    Family(
        "inflation",
        "inflation",
        ("inflation",),
        "D'Amico, Kim and Wei: real and nominal curves, with liquidity. Needs real or cpi",
    ),
)


def kind_of(key: str) -> type["Model"]:
    return pkgutil.resolve_name(f"{__package__}.families.{CLASSES[key]}")


def key_of(kind: type) -> str | None:
    source = f"{kind.__module__}:{kind.__name__}".removeprefix(f"{__package__}.families.")
    return next((key for key, own in CLASSES.items() if own == source), None)


def registered_as(kind: type) -> str | None:
    """A notebook defines a class anew each time its cell runs, so its name is what counts."""
    matches = (name for name, own in REGISTERED.items() if own.__qualname__ == kind.__qualname__)
    return next((name for name, own in REGISTERED.items() if own is kind), next(matches, None))


def family_of(name: str) -> tuple[Family, dict[str, int]] | None:
    for family in FAMILIES:
        if match := re.fullmatch(family.pattern, re.sub(r"[\s_]", "", name), re.IGNORECASE):
            return family, {key: int(value) for key, value in match.groupdict().items()}
    return None


def from_name(name: str, **options: Any) -> "Model":
    """The model with this short name, built with these options."""
    if name in REGISTERED:
        return REGISTERED[name](**options)
    if not (matched := family_of(name)):
        examples = [*(example for family in FAMILIES for example in family.examples), *REGISTERED]
        raise ModelError(f"There is no model named {name!r}. Try one of {', '.join(examples)}.")
    family, sizes = matched
    build: Callable[..., Model] = partial(family.kind, **family.presets or {})
    known = [
        key for key in (inspect.signature(build).parameters if options else ()) if key not in sizes
    ]
    if unknown := [key for key in options if key not in known]:
        raise ModelError(
            f"{name} has no option {unknown[0]!r}. Its options are {', '.join(known)}."
        )
    return build(**sizes, **options)
