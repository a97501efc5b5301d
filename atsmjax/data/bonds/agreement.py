"""Clean prices, dirty prices, accrued interest and yields must agree, and so show conventions."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from atsmjax.data.bonds.conventions import DAY_COUNTS
from atsmjax.data.bonds.readings import SAME_DAYS, Reading, listed_accrued, read_as
from atsmjax.data.options import spell
from atsmjax.data.reader.body import count
from atsmjax.data.reader.bond_columns import PRICES, RATES
from atsmjax.data.window import iso
from atsmjax.errors import DataError, DataWarning

_AGREEMENT, _CONFLICT = 3e-4, 25e-4  # between a quoted yield and that of the quoted price
_SAME_PRICE = 0.05  # per 100
_MOST = 0.7  # the share of the bonds that must agree
_SAMPLE = 300  # quotes on which other conventions are tried
_ONE_QUOTE = f"name the one quote to use, as in {spell('columns', 'NAME=clean_price')}."


def _typical(gaps: np.ndarray) -> float:
    gaps = gaps[np.isfinite(gaps)]
    return float(np.quantile(gaps, _MOST)) if gaps.size else 0.0


def _pairs(reading: Reading) -> list[tuple[np.ndarray, np.ndarray]]:
    """The dirty prices from two kinds of quote, of which the second is a rate."""
    pairs = itertools.combinations(reading.dirty, 2)
    return [(reading.dirty[one], reading.dirty[other]) for one, other in pairs if other in RATES]


def _mismatch(reading: Reading) -> float:
    """The typical distance, as a yield, between the quoted yields and the quoted prices."""
    years = reading.durations()
    gaps = (np.abs(np.log(one / other)) / years for one, other in _pairs(reading))
    return max((_typical(gap[years > 1]) for gap in gaps), default=0.0)


def _by_accrued(
    rows: pd.DataFrame, reading: Reading, free: Collection[str], calendar: np.busdaycalendar
) -> Reading:
    """Under the conventions that give the list's accrued interest, with the fewest changes."""
    if (own := _typical(reading.days_apart)) < 0.01:
        return reading
    choices: dict[str, tuple] = {
        "settlement": (0, 1, 2, 3),
        "coupon_frequency": (1, 2, 4),
        "day_count": DAY_COUNTS[:-1],
    }
    sample = rows[np.isfinite(reading.days_apart)]
    sample, fields = sample[:: len(sample) // _SAMPLE + 1], [x for x in choices if x in free]
    for size in range(1, len(fields) + 1):
        for names in itertools.combinations(fields, size):
            for values in itertools.product(*(choices[name] for name in names)):
                other = replace(reading.conventions, **dict(zip(names, values, strict=True)))
                if _typical(read_as(sample, other, calendar).days_apart) < min(0.01, own / 3):
                    return read_as(rows, other, calendar)
    return reading


def _clearly_better(other: Reading, reading: Reading) -> bool:
    agrees = _typical(other.days_apart) <= max(_typical(reading.days_apart), SAME_DAYS)
    return agrees and _mismatch(other) < min(_mismatch(reading) / 3, _AGREEMENT)


def best_reading(
    rows: pd.DataFrame,
    reading: Reading,
    free: Collection[str],
    calendar: np.busdaycalendar,
    notes: list[str],
) -> Reading:
    """The conventions that are `free` change if the quotes then agree."""
    if (best := _by_accrued(rows, reading, free, calendar)) is not reading:
        notes.append("The conventions are those that give the list's accrued interest.")
    for times in (1, 4) if "coupon_frequency" in free and _mismatch(best) > 1e-5 else ():
        other = read_as(rows, replace(best.conventions, coupon_frequency=times), calendar)
        if _clearly_better(other, best):
            notes.append("The frequency of coupons is the one at which prices and yields agree.")
            return other
    if _mismatch(best) > _AGREEMENT and "yield" in rows and "simple_yield" not in rows:
        other = read_as(rows.rename(columns={"yield": "simple_yield"}), best.conventions, calendar)
        if _clearly_better(other, best):
            notes.append("The yields agree with the prices as simple yields.")
            return other
    return best


def for_accrued(rows: pd.DataFrame, reading: Reading, notes: list[str]) -> pd.DataFrame:
    """The rows with their accrued interest per 100 of face value, and with no uplift in it."""
    if _typical(reading.days_apart) <= SAME_DAYS:
        return rows
    if rows["indexed"].all() and "clean_price" in rows:
        notes.append("Ignored accrued interest and dirty prices, which seem to include the index.")
        return rows.drop(columns=["accrued", "dirty_price"], errors="ignore")
    if "accrued" in rows:
        with np.errstate(all="ignore"):
            powers = np.log10(rows["accrued"].to_numpy() / reading.accrued)
        powers = powers[np.isfinite(powers) & ~reading.odd]
        if powers.size and (power := round(np.median(powers))):
            return rows.assign(accrued=rows["accrued"] / 10.0**power)
    return rows


def _naming(rows: pd.DataFrame, marked: np.ndarray) -> str:
    first = rows.iloc[marked.argmax()]
    return f"{count(marked.sum(), 'quote')}, first that of {first['bond']} on {iso(first['date'])}"


def check(rows: pd.DataFrame, reading: Reading, notes: list[str]) -> None:
    """Raise if most of the quotes contradict each other, and warn of any that do."""
    listed, rounding = listed_accrued(rows)
    if (days := _typical(reading.days_apart)) > SAME_DAYS:
        source = "accrued interest" if "accrued" in rows else "dirty less the clean price"
        raise DataError(
            f"The list's {source} is about {days:.0f} days of interest from what its coupons give, "
            f"in {_naming(rows, reading.days_apart > SAME_DAYS)}. Check the columns, "
            f"coupon_frequency, day_count and settlement, or {_ONE_QUOTE}"
        )
    if (mismatch := _mismatch(reading)) > _AGREEMENT:
        text = (
            f"The quoted yields differ by about {1e4 * mismatch:.0f} bp from those of the quoted "
            "prices, so a convention is wrong, or the prices are clean where they were taken for "
            "dirty or the reverse. Check coupon_frequency, day_count, settlement and compounding, "
            f"or {_ONE_QUOTE}"
        )
        if mismatch > _CONFLICT:
            raise DataError(text)
        warnings.warn(text, DataWarning, stacklevel=4)

    apart = (reading.days_apart > SAME_DAYS) & ~reading.odd
    if set(PRICES) <= set(rows):
        gaps = np.abs((rows["dirty_price"] - rows["clean_price"]).to_numpy() - listed)
        if _typical(gaps) > _SAME_PRICE:
            raise DataError(
                "The clean price and the accrued interest do not add up to the dirty price, in "
                f"{_naming(rows, gaps > _SAME_PRICE)}. Check the columns, or {_ONE_QUOTE}"
            )
        apart |= gaps > _SAME_PRICE + rounding
    years = reading.durations()
    for one, other in _pairs(reading):
        wide = np.abs(np.log(one / other)) > (_CONFLICT / 2.5 + 2 * mismatch) * years
        apart |= wide & (np.abs(one - other) > _SAME_PRICE)
    if apart.any():
        warnings.warn(
            f"Prices, accrued interest and yields contradict each other in {_naming(rows, apart)}. "
            "Check those rows. If they are ex-dividend or in an odd first coupon period, give "
            "`ex_dividend`, or a column of accrued interest or of issue dates.",
            DataWarning,
            stacklevel=4,
        )
    if reading.odd.any():
        notes.append(f"The accrued interest shows an odd coupon in {_naming(rows, reading.odd)}.")
