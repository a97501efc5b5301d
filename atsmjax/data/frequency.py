"""The spacing of dates: its name, its gaps, and thinning to a lower frequency."""

from __future__ import annotations

from functools import cache

import numpy as np
from jaxtyping import Bool, Int

from atsmjax.data.panel import PERIODS_PER_YEAR
from atsmjax.data.window import iso
from atsmjax.errors import DataError

_MONTHS_IN_PERIOD = {"monthly": 1, "quarterly": 3, "annual": 12}
_TYPICAL_STEP = {"daily": (1, 4), "weekly": (5, 9), "monthly": (25, 35), "quarterly": (85, 97)}
_TYPICAL_STEP["annual"] = (355, 375)
# Tokyo's ten-day holiday of 2019 put 11 days between two trading dates.
LONGEST_CLOSURE = 12


def _months(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def month_end(months: np.ndarray) -> np.ndarray:
    """Return the last day of each month, both counted from the start of 1970."""
    return (months + 1).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) - 1


def calendar_periods(days: np.ndarray, frequency: str) -> np.ndarray:
    """Number each date's day, week, month, quarter or year."""
    if frequency == "daily":
        return days
    if frequency == "weekly":
        return (days + 3) // 7  # weeks run from Monday; day 0 was a Thursday
    return _months(days) // _MONTHS_IN_PERIOD[frequency]


def period_bounds(days: np.ndarray, frequency: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the last day of the period before each date's, and of its own."""
    periods = calendar_periods(days, frequency) + np.array([[0], [1]])
    if frequency in _MONTHS_IN_PERIOD:
        before, own = month_end(periods * _MONTHS_IN_PERIOD[frequency] - 1)
    else:
        before, own = 7 * periods - 4 if frequency == "weekly" else periods - 1
    return before, own


def period_numbers(days: np.ndarray, frequency: str) -> np.ndarray:
    """Number the dates of a panel so that neighbouring periods differ by one.

    A holiday can push a date into the next calendar week or month, so a step of about one period
    counts as one wherever it falls.
    """
    periods = calendar_periods(days, frequency)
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
    allowed = LONGEST_CLOSURE if frequency == "daily" else 1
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
    return np.append(np.diff(calendar_periods(days, wanted)) > 0, True)


def closing_rows(
    days: np.ndarray, yields: np.ndarray, native: str | None, wanted: str
) -> tuple[np.ndarray, int]:
    """Return the row that closes each period, and how many of them are not the period's last.

    On a holiday a publisher may still give a few of its series. So a date is passed over if it has
    under three quarters of the yields of another in the period's last week.
    """
    ends = np.flatnonzero(period_ends(days, native, wanted))
    firsts = np.maximum(np.searchsorted(days, days[ends] - 6), np.append(0, ends[:-1] + 1))
    counts, rows = np.count_nonzero(~np.isnan(yields), axis=1), ends.copy()
    for period in np.flatnonzero(firsts < ends):
        week = counts[firsts[period] : ends[period] + 1]
        rows[period] = firsts[period] + np.flatnonzero(week >= 0.75 * week.max())[-1]
    return rows, int(np.count_nonzero(rows != ends))


@cache
def _closures(year: int) -> list[np.datetime64]:
    """The holidays that can fall on a month's last weekday in the large bond markets."""
    from dateutil.easter import easter

    mondays = (
        np.busday_offset(f"{year}-{day}", 0, "backward", "Mon") for day in ("05-31", "08-31")
    )
    return [
        *(np.datetime64(easter(year)) + np.array([-2, 1], "timedelta64[D]")),
        *mondays,
        np.datetime64(f"{year}-12-31"),
    ]


def ends_trading(days: Int[np.ndarray, " dates"]) -> Bool[np.ndarray, " dates"]:
    """Whether the rest of each day's month is weekends and holidays."""
    months = calendar_periods(days, "monthly")
    years = np.unique(months // 12 + 1970).clip(1583, 4099).tolist()  # where Easter is defined
    closed = np.array([day for year in years for day in _closures(year)], "datetime64[D]")
    first, beyond = ((one + 1).astype("datetime64[D]") for one in (days, month_end(months)))
    return np.busday_count(first, beyond, holidays=closed) == 0


def _next_observation(day: int, native: str) -> int:
    if native == "daily":
        return int(np.busday_offset(np.datetime64(day, "D"), 1, roll="backward").astype(int))
    if native == "weekly":
        return day + 7
    return int(month_end(_months(np.array(day)) + _MONTHS_IN_PERIOD[native]))


def stops_early(day: int, native: str | None, wanted: str) -> bool:
    """Say whether a later observation could still fall in the same period as `day`."""
    if native is None or native == wanted:
        return False
    this, later = calendar_periods(np.array([day, _next_observation(day, native)]), wanted)
    return bool(this == later)


def following_days(day: int, frequency: str, count: int) -> np.ndarray:
    """Return the dates 1 to `count` periods after `day`: month ends if it is the 25th or later."""
    steps = np.arange(1, count + 1)
    if frequency == "daily":
        return np.busday_offset(iso(day), steps, roll="backward").astype(np.int64)
    if frequency == "weekly":
        return day + 7 * steps
    month = _months(np.array(day))
    day_of_month, months = day - month_end(month - 1), month + _MONTHS_IN_PERIOD[frequency] * steps
    return month_end(months) if day_of_month >= 25 else month_end(months - 1) + day_of_month
