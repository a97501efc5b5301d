"""Give a unit to maturities that are bare numbers, and turn counts of days into months."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from atsmjax.data.maturities import LONGEST_MATURITY, list_maturities, snap
from atsmjax.data.options import spell
from atsmjax.data.reader.labels import Label
from atsmjax.errors import DataError

MONTHS_IN = {"months": 1.0, "years": 12.0, "days": 12 / 365, "business-days": 12 / 252}
_CALENDAR_YEARS = (365, 365.25, 360, 364)
_DAY_COUNTS = {7, 14, 28, 91, 182, 273, 730}
_NEAR = 0.125  # in months: 270 days are nine months, and 28 days are one


def _like_business_days(numbers: list[float]) -> bool:
    """A month has 21 business days, so these run 21, 63, 126, 252."""
    longer = [number for number in numbers if number >= 21]
    return len(longer) > 1 and bool({126, 252} & set(longer)) and all(n % 21 == 0 for n in longer)


def _calendar_year(numbers: list[float]) -> float | None:
    """The length of year that makes the long maturities whole months, if there is one."""
    long = np.array([number for number in numbers if number >= 300])
    for year in _CALENDAR_YEARS:
        if (np.abs(12 * long / year - np.round(12 * long / year)) < _NEAR).all():
            return year
    return None


def _infer_unit(numbers: list[float]) -> str:
    longest, fractional, given = max(numbers), min(numbers) < 1, set(numbers)
    like_days = {30, 90} <= given or len(given & _DAY_COUNTS) > 1 or bool({364, 365} & given)
    choices: tuple[str, ...] = ("months", *["years"] * (longest <= 50), "days", "business-days")
    if longest > LONGEST_MATURITY:
        if _like_business_days(numbers):
            return "business-days"
        if _calendar_year(numbers):
            return "days"
        choices = choices[1:]
    elif given & {12, 24, 36} or not (like_days or _like_business_days(numbers)):
        if fractional and longest <= 50:
            return "years"
        if longest > 100 or (longest > 50 and not fractional):
            return "months"
        typical_of_years = {5, 10} <= given or {7, 10} <= given
        if longest in (12, 18, 24, 36, 48) and not typical_of_years:
            return "months"
        choices = ("months", "years")
    raise DataError(
        f"The maturities {list_maturities(sorted(given))} could be "
        f"{' or '.join(choices).replace('-', ' ')}. Say which: {spell('maturity_unit', *choices)}."
    )


def _from_days(numbers: list[float], year: float) -> dict[float, float]:
    """Months for each count of days. The count nearest a whole month stands for that month."""
    months = {number: snap(12 * number / year) for number in numbers}
    taken = set()
    for number in sorted(months, key=lambda n: abs(months[n] - round(months[n]))):
        whole = round(months[number])
        if whole and whole not in taken and abs(months[number] - whole) < _NEAR:
            taken.add(whole)
            months[number] = whole
    return months


def _in_months(numbers: list[float], unit: str) -> dict[float, float]:
    if unit == "business-days":
        return _from_days(numbers, 252)
    if unit == "days":
        return _from_days(numbers, _calendar_year(numbers) or 365)
    scale = MONTHS_IN[unit]
    # Years are often rounded to two places: 0.08 is one month.
    return {
        number: whole if whole and round(whole / scale, 2) == number else snap(number * scale)
        for number in numbers
        for whole in [round(number * scale)]
    }


def resolve_terms(
    labels: list[Label], given: str | None, stated: str | None, notes: list[str]
) -> list[Label]:
    """Give every maturity in months. The user has `given` the unit, or the file `stated` it."""
    counts = [label.days for label in labels if label.days]
    unit = given or stated
    if counts and (unit == "business-days" or (given != "days" and _like_business_days(counts))):
        unit = "business-days"
        labels = [replace(x, months=None, bare=x.days) if x.days else x for x in labels]
    numbers = [label.bare for label in labels if label.bare]
    if not numbers:
        return labels
    if unit is None:
        beside_years = [label.months for label in labels if label.months]
        shorter = beside_years and max(numbers) < min(beside_years) and min(beside_years) >= 12
        unit = "months" if shorter and max(numbers) < 12 else _infer_unit(numbers)
    elif unit == "days" and not given and _like_business_days(numbers):
        unit = "business-days"
    spelled = {"days": "calendar days", "business-days": "business days, 252 a year"}
    notes.append(f"Maturities are in {spelled.get(unit, unit)}.")
    months = _in_months(numbers, unit)
    if max(months.values()) > LONGEST_MATURITY:
        raise DataError(
            f"The heading {max(numbers):g} would be over 100 years if it counted {unit}. Give "
            f"another unit, as in {spell('maturity_unit', 'days')}, or list the columns to use "
            f"with {spell('columns', 'NAME,OTHER')}."
        )
    return [replace(x, months=float(months[x.bare]), bare=None) if x.bare else x for x in labels]
