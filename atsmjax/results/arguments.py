"""Checks of the small arguments that verbs and results share."""

from numbers import Real
from typing import Any

import numpy as np

from atsmjax.data.maturities import parse_maturity
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import DataError, ModelError
from atsmjax.models.contract import Model

Horizon = int | str  # a number of the model's periods, or a time such as "2y"

_LONGEST_YEARS = 100
_MOST_CELLS = 10**8


def whole_number(name: str, value: Any, least: int) -> int:
    if not isinstance(value, int | np.integer) or not least <= value < 2**63:
        raise ModelError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def periods(name: str, value: Horizon, model: Model | YieldPanel) -> int:
    """A horizon as a number of the model's periods."""
    count = np.nan
    if isinstance(value, int | np.integer) or (isinstance(value, str) and value.isdecimal()):
        count = int(value)
    elif isinstance(value, str) and value[-1:].isalpha():
        try:
            count = parse_maturity(value) * model.periods_per_year / 12
        except DataError:
            count = np.nan
    if not 0.99 < count <= _LONGEST_YEARS * model.periods_per_year or (
        abs(count - round(count)) > 0.01
    ):
        raise ModelError(
            f"{name} must be a whole number of {model.frequency} periods, from 1 up to "
            f"{_LONGEST_YEARS} years, written as 12 or as '1y'. It is {value!r}."
        )
    return round(count)


def tails(level: float) -> np.ndarray:
    """The probabilities at the two ends of a central band."""
    if not isinstance(level, Real) or not 0 < level < 1:
        raise ModelError(f"level is a probability between 0 and 1, such as 0.9, not {level!r}.")
    return np.array([1 - level, 1 + level]) / 2


def count(name: str, value: Any, least: int, cells_each: int) -> int:
    """A number of things, each of which holds so many values in memory."""
    if whole_number(name, value, least) > (most := _MOST_CELLS // cells_each):
        raise ModelError(
            f"{name} is {value:,}, which needs too much memory or time. Ask for at most {most:,}."
        )
    return int(value)


def draws(value: int, cells_each: int) -> int:
    return count("draws", value, 1, cells_each)
