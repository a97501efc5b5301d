"""The spacing of dates: its name, its gaps, and thinning to a lower frequency."""

from __future__ import annotations

import numpy as np

from atsmjax.data.panel import PERIODS_PER_YEAR
from atsmjax.data.window import iso
from atsmjax.errors import DataError

_MONTHS_IN_PERIOD = {"monthly": 1, "quarterly": 3, "annual": 12}
_TYPICAL_STEP = {"daily": (1, 4), "weekly": (5, 9), "monthly": (25, 35), "quarterly": (85, 97)}
_TYPICAL_STEP["annual"] = (355, 375)
# Tokyo's ten-day holiday of 2019 put 11 days between two trading dates.
_LONGEST_CLOSURE = 12


def _months(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def month_end(months: np.ndarray) -> np.ndarray:
    """Return the last day of each month, both counted from the start of 1970."""
    return (months + 1).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) - 1


def _calendar_periods(days: np.ndarray, frequency: str) -> np.ndarray:
    if frequency == "daily":
        return days
    if frequency == "weekly":
        return (days + 3) // 7  # weeks run from Monday; day 0 was a Thursday
    return _months(days) // _MONTHS_IN_PERIOD[frequency]


def period_numbers(days: np.ndarray, frequency: str) -> np.ndarray:
    """Number the dates of a panel so that neighbouring periods differ by one.

    A holiday can push a date into the next calendar week or month, so a step of about one period
    counts as one wherever it falls.
    """
    periods = _calendar_periods(days, frequency)
    if frequency == "daily":
        return periods
    steps, calendar_steps = np.diff(days), np.diff(periods)
    shortest, longest = (3, 11) if frequency == "weekly" else _TYPICAL_STEP[frequency]
    counts = np.where((steps >= shortest) & (steps <= longest), 1, calendar_steps)
    if frequency == "weekly":
        counts = np.where((calendar_steps == 1) & (steps < 14), 1, counts)
    return np.concatenate([periods[:1], periods[:1] + np.cumsum(counts)])


def infer_frequency(days: np.ndarray) -> str | None:
    """Name the finest spacing that is common among ascending dates; None if there is none."""
    steps = np.diff(days)
    for name, (shortest, longest) in _TYPICAL_STEP.items():
        typical = np.count_nonzero((steps >= shortest) & (steps <= longest))
        if typical and typical >= len(steps) / 4 and np.diff(period_numbers(days, name)).all():
            return name
    return None


def describe_gaps(days: np.ndarray, frequency: str) -> str:
    """Describe the missing periods, as in "a gap between ... and ..."; empty if there are none."""
    allowed = _LONGEST_CLOSURE if frequency == "daily" else 1
    gaps = np.flatnonzero(np.diff(period_numbers(days, frequency)) > allowed)
    if not gaps.size:
        return ""
    first = f"between {iso(days[gaps[0]])} and {iso(days[gaps[0] + 1])}"
    if gaps.size == 1:
        return f"a gap {first}"
    return f"{gaps.size} gaps, the first {first} and the last ending {iso(days[gaps[-1] + 1])}"


def period_ends(days: np.ndarray, native: str | None, wanted: str) -> np.ndarray:
    """Mark the last date of each period of the wanted frequency."""
    if native is not None and PERIODS_PER_YEAR[wanted] > PERIODS_PER_YEAR[native]:
        raise DataError(
            f"The data are {native}, so they cannot be made {wanted}. Ask for {native} or a lower "
            "frequency."
        )
    if native == wanted:
        return np.ones(len(days), dtype=bool)
    return np.append(np.diff(_calendar_periods(days, wanted)) > 0, True)


def stops_early(day: int, native: str | None, wanted: str) -> bool:
    """Say whether a later observation could still fall in the same period as `day`."""
    if native is None or native == wanted:
        return False
    if native == "daily":
        following = np.busday_offset(np.datetime64(day, "D"), 1, roll="backward").astype(int)
    elif native == "weekly":
        following = day + 7
    else:
        following = month_end(_months(np.array(day)) + _MONTHS_IN_PERIOD[native])
    this, later = _calendar_periods(np.array([day, following]), wanted)
    return bool(this == later)
