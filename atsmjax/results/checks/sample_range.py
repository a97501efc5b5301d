"""Results that pass every check, but lie where the sample has no yields to support them."""

import numpy as np

from atsmjax.analysis.evidence import Plausible
from atsmjax.data.window import iso

_POINT = 0.01


def departure(
    rates: np.ndarray, days: np.ndarray, months: tuple[float, ...], data: Plausible, name: str
) -> str:
    """The rate, of a table by date and maturity, that is furthest outside, if by over a point."""
    beyond = np.nan_to_num(data.beyond(rates), posinf=0)
    date, maturity = np.unravel_index(beyond.argmax(), beyond.shape)
    if beyond[date, maturity] <= _POINT:
        return ""
    return (
        f"The {months[maturity]:g}-month {name} is {100 * rates[date, maturity]:.2f}% on "
        f"{iso(days[date])}, where yields range from {100 * data.lowest:.2f}% to "
        f"{100 * data.highest:.2f}%."
    )


def expectations(
    expected: np.ndarray, days: np.ndarray, months: tuple[float, ...], data: Plausible
) -> list[str]:
    finding = departure(expected, days, months, data, "average expected short rate")
    advice = (
        "That rests on the model's dynamics alone, and so does the term premium there. A longer "
        "sample, surveys or `long_run` would anchor it."
    )
    return [f"{finding} {advice}"] if finding else []
