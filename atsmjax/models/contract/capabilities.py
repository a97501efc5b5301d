"""The tools that only some models have, and the one way to refuse them.

A test runs every tool on every model, and holds this table to what it finds.
"""

from atsmjax.errors import UnsupportedError

_GAUSSIAN = ("A0(N)", "jsz", "hw")
_MACRO = ("mf1", "mf12")
_DIFFUSIONS = ("DSM(N)", "CGJ1(N)", "CGJ1(N)USV")
_DISCRETE = (*_GAUSSIAN, "AH(N)", "UH(N)", *_MACRO)
_TRENDS = ("stars", "stars-zlb")
_DENSITIES = (*_DISCRETE, *_DIFFUSIONS, "dns", "afns", "shadow", "regimes", *_TRENDS)

HAVE = {
    "bias correction": (*_GAUSSIAN, "acm", "mf1", "dns", "afns"),
    "posterior": _DENSITIES,
    "Monte Carlo study": (*_DENSITIES, "acm"),
    "particle likelihood": ("UH(N)",),
    "other forms": _GAUSSIAN,
    "overidentification test": (*_GAUSSIAN, *_MACRO),
    "autoregressive form": (
        *(*_GAUSSIAN, "AH(N)", "acm", "mf1", "DSM(N)", "CGJ1(N)", "dns", "afns"),
    ),
    "prices of risk": (*_DISCRETE, "acm", *_DIFFUSIONS, "afns", "shadow"),
    "risk-neutral yields": ("acm", *_DIFFUSIONS),
    "paths of the state": (*(name for name in _DENSITIES if name != "UH(N)"), "acm"),
    "indicators": ("shadow", "regimes", *_TRENDS),
    "lower bound": ("shadow", "stars-zlb"),
}


def unsupported(name: str, capability: str, reason: str = "") -> UnsupportedError:
    """`reason` is in whole sentences, and includes any remedy short of another model."""
    opening = f"This {name} model has no {capability}. {reason}".strip()
    return UnsupportedError(f"{opening} Models that offer this: {', '.join(HAVE[capability])}.")
