"""Reading what a series is from its name, for older saved files and panels that users build."""

import re
from collections.abc import Callable

from atsmjax.data.variables import (
    INFLATION,
    Illiquidity,
    IndexMonth,
    Macro,
    OptionVolatility,
    PublishedInflation,
    RealYield,
    Target,
    Variable,
)

_NUMBER = r"(\d+\.?\d*(?:e[-+]\d+)?)"
_WINDOW = f"{_NUMBER}m to {_NUMBER}m ahead"
_PATTERNS: dict[str, Callable[..., Variable]] = {
    f"short rate in {_NUMBER}m": Target.at_horizon,
    f"forecast of the short rate, {_WINDOW}": lambda *window: Target(0.0, *window),
    f"forecast of the {_NUMBER}m yield, {_WINDOW}": Target,
    f"forecast of inflation, {_WINDOW}": lambda *window: Target(INFLATION, *window),
    f"long-run short rate, sd {_NUMBER}": Target.belief,
    f"real yield at {_NUMBER}m": RealYield,
    f"normal volatility, {_NUMBER}m into {_NUMBER}m": OptionVolatility,
    **{kind.name: kind for kind in (PublishedInflation, IndexMonth, Illiquidity)},
}


def read_name(name: str) -> Variable:
    for pattern, kind in _PATTERNS.items():
        if match := re.fullmatch(pattern, name):
            return kind(*map(float, match.groups()))
    match = re.fullmatch(r"(.*)\(-([1-9]\d*)\)", name)
    return Macro(match[1], int(match[2])) if match else Macro(name)
