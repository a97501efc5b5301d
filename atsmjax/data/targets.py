"""What a column of forecasts is a forecast of, and the name that says so in a panel."""

import re
from typing import NamedTuple, TypeAlias

from atsmjax.data.panel import YieldPanel

# How a model lists a column: by its name or, for the short rate at one horizon, by those months.
Key: TypeAlias = str | float

LONG_RUN = 120.0, 180.0  # the months ahead between which a belief's short rate is averaged
TERMS = "short", "long"
INFLATION = -1.0  # in place of a maturity
_SHORT_TERM = 24.0  # the months within which a short forecast's target ends
_POINT = re.compile(r"short rate in (\S+)m")
_AVERAGE = re.compile(r"forecast of the (?:short rate|(\S+)m yield), (\S+)m to (\S+)m ahead")
_INFLATION = re.compile(r"forecast of inflation, (\S+)m to (\S+)m ahead")
_BELIEF = re.compile(r"long-run short rate, sd (\S+)")


class Target(NamedTuple):
    """A rate, averaged from `start` to `end` months ahead. A maturity of 0 is the short rate."""

    maturity: float
    start: float
    end: float
    sd: float = 0.0  # in percentage points, if this is a belief and not a survey

    @property
    def rate(self) -> str:
        if self.maturity == INFLATION:
            return "inflation"
        return f"the {self.maturity:g}m yield" if self.maturity else "the short rate"

    @property
    def term(self) -> str:
        return TERMS[self.end > _SHORT_TERM]

    @property
    def name(self) -> str:
        if self.sd:
            return f"long-run short rate, sd {self.sd:g}"
        return f"forecast of {self.rate}, {self.start:g}m to {self.end:g}m ahead"


def name_of(key: Key) -> str:
    return key if isinstance(key, str) else f"short rate in {key:g}m"


def target_of(key: Key) -> Target | None:
    """None if this is the name of some other series."""
    if found := _POINT.fullmatch(name := name_of(key)):
        months = float(found[1] if isinstance(key, str) else key)
        return Target(0.0, months, months)
    if found := _AVERAGE.fullmatch(name):
        return Target(float(found[1] or 0), float(found[2]), float(found[3]))
    if found := _INFLATION.fullmatch(name):
        return Target(INFLATION, float(found[1]), float(found[2]))
    return Target(0.0, *LONG_RUN, float(found[1])) if (found := _BELIEF.fullmatch(name)) else None


def targets(names: tuple[Key, ...]) -> dict[str, Target]:
    return {name_of(key): found for key in names if (found := target_of(key))}


def keys(panel: YieldPanel) -> tuple[Key, ...]:
    """Those of the panel's forecasts and belief."""
    found = targets(panel.series_names)
    return tuple(one.end if _POINT.fullmatch(name) else name for name, one in found.items())


def described(listed: tuple[Key, ...]) -> list[str]:
    """A phrase for each rate that is forecast, however many horizons it has."""
    found = targets(tuple(key for key in listed if isinstance(key, str))).values()
    phrases = [name_of(key) for key in listed if not isinstance(key, str)]
    for rate in dict.fromkeys(one.rate for one in found if not one.sd):
        own = [one for one in found if one.rate == rate and not one.sd]
        count, most = f"{len(own)} horizon{'s' * (len(own) > 1)}", max(one.end for one in own)
        phrases.append(f"forecasts of {rate} at {count}, up to {most:g} months")
    return phrases + [f"a long-run belief with sd {one.sd:g}" for one in found if one.sd]


def of_inflation(listed: tuple[Key, ...]) -> bool:
    return any(one.maturity == INFLATION for one in targets(listed).values())
