"""What a series beside the yields measures. Its name is only a label for readers."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from atsmjax.data.maturities import abbreviated

LONG_RUN = 120.0, 180.0  # the months ahead between which a belief's short rate is averaged
TERMS = "short", "long"
INFLATION = -1.0  # in place of a maturity
_SHORT_TERM = 24.0  # the months within which a short forecast's target ends

KINDS: dict[str, type["Variable"]] = {}  # by the word that stands for each in a saved file


@dataclass(frozen=True)
class Variable(abc.ABC):
    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        KINDS[cls.kind] = cls

    def __post_init__(self) -> None:
        """A saved name has six digits, and has to give back an equal variable."""
        for field, value in vars(self).items():
            if isinstance(value, float):
                object.__setattr__(self, field, float(f"{value:g}"))

    @property
    @abc.abstractmethod
    def name(self) -> str: ...

    @property
    def is_news(self) -> bool:
        """Whether a value is observed once. Otherwise it stays in force until the next."""
        return False


@dataclass(frozen=True)
class Macro(Variable):
    """A user's own series, as it stood `lag` periods earlier."""

    kind: ClassVar = "macro"
    series: str
    lag: int = 0

    @property
    def name(self) -> str:
        return self.series + (f"(-{self.lag})" if self.lag else "")


@dataclass(frozen=True)
class MacroRelease(Macro):
    """The same for a filter, which sees each value once, and nothing on the dates between."""

    kind: ClassVar = "macro release"
    is_news: ClassVar = True


@dataclass(frozen=True)
class Reading(Variable):
    """A column of the data of a user's own block."""

    kind: ClassVar = "reading"
    is_news: ClassVar = True
    block: str
    column: str

    @property
    def name(self) -> str:
        return f"{self.block}: {self.column}"


@dataclass(frozen=True)
class RealYield(Variable):
    kind: ClassVar = "real yield"
    maturity: float

    @property
    def name(self) -> str:
        return f"real yield at {self.maturity:g}m"


@dataclass(frozen=True)
class OptionVolatility(Variable):
    """The normal volatility of an at-the-money swaption. Its times are in months."""

    kind: ClassVar = "option volatility"
    is_news: ClassVar = True
    most_step: ClassVar = 6  # the factor by which it may change from one date to the next
    expiry: float
    tenor: float

    @property
    def label(self) -> str:
        return f"{abbreviated(self.expiry)} × {abbreviated(self.tenor)}"

    @property
    def name(self) -> str:
        return f"normal volatility, {self.expiry:g}m into {self.tenor:g}m"


@dataclass(frozen=True)
class PublishedInflation(Variable):
    """The annualised change in the price index over the last period for which it is published."""

    kind: ClassVar = "published inflation"
    name: ClassVar = kind
    is_news: ClassVar = True


@dataclass(frozen=True)
class IndexMonth(Variable):
    """The calendar month, from 1 to 12, in which that period ends."""

    kind: ClassVar = "month of the index"
    name: ClassVar = kind
    is_news: ClassVar = True


@dataclass(frozen=True)
class Illiquidity(Variable):
    """A measure that is zero when indexed bonds are as liquid as nominal ones."""

    kind: ClassVar = "liquidity of real bonds"
    name: ClassVar = kind


@dataclass(frozen=True)
class Target(Variable):
    """A rate's mean from `start` to `end` months ahead. A maturity of 0 is the short rate."""

    kind: ClassVar = "forecast"
    maturity: float
    start: float
    end: float
    sd: float = 0.0  # in percentage points, if this is a belief and not a survey
    by_horizon: bool = False  # it is from a table with a column for each horizon of the short rate

    @classmethod
    def at_horizon(cls, months: float) -> "Target":
        return cls(0.0, months, months, by_horizon=True)

    @classmethod
    def belief(cls, sd: float) -> "Target":
        return cls(0.0, *LONG_RUN, sd)

    @property
    def is_news(self) -> bool:
        return not self.sd

    @property
    def of_inflation(self) -> bool:
        return self.maturity == INFLATION

    @property
    def rate(self) -> str:
        if self.of_inflation:
            return "inflation"
        return f"the {self.maturity:g}m yield" if self.maturity else "the short rate"

    @property
    def term(self) -> str:
        return TERMS[self.end > _SHORT_TERM]

    @property
    def name(self) -> str:
        if self.sd:
            return f"long-run short rate, sd {self.sd:g}"
        if self.by_horizon:
            return f"short rate in {self.end:g}m"
        return f"forecast of {self.rate}, {self.start:g}m to {self.end:g}m ahead"


def describe_targets(targets: Sequence[Target]) -> list[str]:
    """A phrase for each rate that is forecast, however many horizons it has."""
    phrases = [one.name for one in targets if one.by_horizon]
    surveys = [one for one in targets if not (one.by_horizon or one.sd)]
    for rate in dict.fromkeys(one.rate for one in surveys):
        ends = [one.end for one in surveys if one.rate == rate]
        count = f"{len(ends)} horizon{'s' * (len(ends) > 1)}"
        phrases.append(f"forecasts of {rate} at {count}, up to {max(ends):g} months")
    return phrases + [f"a long-run belief with sd {one.sd:g}" for one in targets if one.sd]
