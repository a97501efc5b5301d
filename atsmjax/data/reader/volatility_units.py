"""Tell normal volatilities from lognormal ones, and their unit, and refuse to when it is open."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from atsmjax.data.maturities import abbreviated
from atsmjax.data.reader import volatility_words as words
from atsmjax.data.reader.body import count
from atsmjax.data.reader.volatility_layouts import Quotes
from atsmjax.data.variables import OptionVolatility
from atsmjax.errors import DataError, DataWarning

BASIS_POINTS = {"bp": 1.0, "bp/day": np.sqrt(252), "percent": 100.0, "decimal": 10_000.0}
UNIT_NAMES = {"bp": "basis points a year", "bp/day": "basis points a day", "decimal": "decimals"}
# By kind and unit, the median quotes that are possible, and those that show the unit unaided.
_SIZES: dict[str, dict[str, tuple[tuple[float, float], ...]]] = {
    "normal": {
        "decimal": ((0.0002, 0.2), (0.0002, 0.04)),
        "percent": ((0.02, 20), (0.1, 1.8)),
        "bp/day": ((0.2, 60), (3, 9)),
        "bp": ((2, 2000), (15, 2000)),
    },
    "lognormal": {"decimal": ((0.02, 4), (0.02, 1.5)), "percent": ((2, 400), (4, 400))},
}
_BLACK = 0.04, 60.0  # the medians that could well be lognormal, as decimals or percent
_LOW_RATE = 0.015  # below which lognormal volatilities are often higher still
_STEP, _LOGNORMAL_STEP, _APART, _TOGETHER = OptionVolatility.most_step, 30, 10, 2.5  # times
_ASK = "If a fit reads them, pass it the result of read_volatilities(SOURCE, {}=...)."


def option_name(option: tuple[float, float]) -> str:
    return " x ".join(map(abbreviated, option))


def _stated(quotes: Quotes, read: Callable[[str], str | None]) -> pd.Series:
    """By quote, what its own words say, or else the title."""
    texts, titled = quotes.rows["words"], read(quotes.title)
    return texts.map({text: read(text) or titled or "" for text in texts.unique()})


def of_one_kind(quotes: Quotes, kind: str | None, notes: list[str]) -> tuple[Quotes, str | None]:
    """Where the words name both kinds, keep that which is asked for, or else the normal."""
    stated = _stated(quotes, words.stated_kind)
    named = set(stated) - {""}
    if kind and named and kind not in named and "" not in set(stated):
        raise DataError(
            f"The headings say that the volatilities are {named.pop()}, and `kind` or `shift` that "
            f"they are {kind}. Correct one of them."
        )
    if not named:
        return quotes, kind
    kind = kind or ("normal" if "normal" in named else "lognormal")
    kept = stated == (kind if kind in named else "")
    if not kept.all():
        notes.append(f"Left out {count((~kept).sum(), 'quote')} not marked as {kind}.")
    return quotes._replace(rows=quotes.rows[kept]), kind


def stated_units(quotes: Quotes) -> str | None:
    rows = quotes.rows
    named = set(_stated(quotes, words.stated_units)) - {""}
    if len(named - {"some bp"} if named & {"bp", "bp/day"} else named) > 1:
        raise DataError(
            f"The headings give several units: {', '.join(sorted(named))}. Keep the quotes of one."
        )
    return "percent" if rows["signed"].mean() > 0.5 else min(named, default=None)


def may_be_bp(table: pd.DataFrame) -> bool:
    (low, high), _ = _SIZES["normal"]["bp"]
    return bool(low <= np.nanmedian(table) <= high)


def infer_kind(table: pd.DataFrame, stated: str | None, highest_rate: Callable[[], float]) -> str:
    """By the unit and the size, also of the longest option, as lognormal quotes are least there."""
    size = float(np.nanmedian(table))
    if "bp" in (stated or "") or size < _BLACK[0]:
        return "normal"
    if stated == "percent" and size >= _SIZES["lognormal"]["percent"][1][0]:
        return "lognormal"
    farthest = table[max(table.columns, key=sum)].median()
    if min(size, farthest) > _BLACK[1] and not highest_rate() < _LOW_RATE:
        return "normal"
    raise DataError(
        f"The volatilities, around {size:.3g}, could be normal or lognormal (Black's). Say which "
        'in the headings, or with kind="normal" or kind="lognormal". ' + _ASK.format("kind")
    )


def infer_units(table: pd.DataFrame, kind: str, stated: str | None, given: str | None) -> str:
    size, sizes = float(np.nanmedian(table)), _SIZES[kind]
    possible = [unit for unit, ((low, high), _) in sizes.items() if low <= size <= high]
    likely = [unit for unit, (_, (low, high)) in sizes.items() if low <= size <= high]
    if given:
        if given in possible:
            return given
        raise DataError(
            f'The volatilities, around {size:.3g}, cannot be {kind} ones in units="{given}". Check '
            "`units` and `kind`."
        )
    if stated in possible and (stated == "bp" or likely in ([], [stated])):
        return str(stated)
    # A spreadsheet holds a cell shown as 25% as 0.25, and a lognormal shift may be in bp.
    allowed = {"percent": ("decimal",), "some bp": ("bp", "bp/day")}.get(stated or "", ())
    if likely and (not stated or likely[0] in allowed or (kind == "lognormal" and "bp" in stated)):
        return likely[0]
    heading = f", and their headings mention {stated.removeprefix('some ')}" if stated else ""
    choices = " or ".join(f'units="{unit}"' for unit in possible or sizes)
    raise DataError(
        f"The unit of the {kind} volatilities is unclear: they are around {size:.3g}{heading}. "
        f"Check `kind`, or say which it is: {choices}. {_ASK.format('units')}"
    )


def check_one_unit(table: pd.DataFrame, kind: str | None) -> None:
    """No market moves or slopes by so large a factor, and bp a day are a sixteenth of a year's."""
    limit = _LOGNORMAL_STEP if kind == "lognormal" else _STEP
    before = table.ffill().shift()
    steps = np.log(table / before).to_numpy()
    for row, column in np.argwhere(np.abs(steps) > np.log(limit))[:1]:
        raise DataError(
            f"The {option_name(table.columns[column])} volatility goes from "
            f"{before.iat[row, column]:g} to {table.iat[row, column]:g} on "
            f"{table.index[row]:%Y-%m-%d}. Check for a change of unit or a slipped decimal point."
        )
    medians = table.median().sort_values()
    for i in np.flatnonzero(np.diff(np.log(medians)) > np.log(max(limit, _APART)))[:1]:
        (small, large), names = medians.iloc[i : i + 2], medians.index[i : i + 2]
        raise DataError(
            f"The {option_name(names[0])} volatility is around {small:.3g}, and the "
            f"{option_name(names[1])} one {large:.3g}. Check that all have the same unit."
        )
    known = np.isfinite(steps).sum(axis=1)
    together = np.maximum(*((sign * steps > np.log(_TOGETHER)).sum(axis=1) for sign in (1, -1)))
    for row in np.flatnonzero((known > 3) & (together == known) & (kind != "lognormal"))[:1]:
        warnings.warn(
            f"Every volatility moves by a factor of over {_TOGETHER:g} on "
            f"{table.index[row]:%Y-%m-%d}. Check that they do not turn from lognormal to normal.",
            DataWarning,
            stacklevel=3,
        )
