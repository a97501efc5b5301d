"""From quoted yields to the panel asked for, with an account of every step."""

from __future__ import annotations

import itertools

import numpy as np

from atsmjax.data.curves import bootstrap, to_continuous
from atsmjax.data.frequency import describe_gaps, infer_frequency, period_ends, stops_early
from atsmjax.data.maturities import list_maturities, locate
from atsmjax.data.options import Options, spell
from atsmjax.data.outliers import warn_of_outliers
from atsmjax.data.panel import YieldPanel
from atsmjax.data.reader.body import count
from atsmjax.data.reader.quotes import Quotes
from atsmjax.data.reader.units import PER_UNIT, infer_units
from atsmjax.data.window import DateLike, iso, within
from atsmjax.errors import DataError

_PAYMENTS = {"annual": 1, "semiannual": 2}
_UNIT_NAMES = {"percent": "percent", "decimal": "decimals", "bp": "basis points"}


def to_panel(
    quotes: Quotes,
    wanted: tuple[float, ...] | None,
    start: DateLike | None,
    end: DateLike | None,
    options: Options,
) -> tuple[YieldPanel, str]:
    """Return the panel, and what was understood and done on the way."""
    if not np.isfinite(quotes.values).any():
        raise DataError("The yield columns hold no numbers. Check that the download is complete.")
    units = options.units or infer_units(quotes)
    kind = quotes.kind if quotes.kind == "svensson" else options.kind or quotes.kind or "zero"
    default = "semiannual" if kind == "par" else "continuous"
    stated = quotes.compounding if quotes.kind in (None, kind) else None
    compounding = options.compounding or stated or default
    if kind == "par" and compounding == "continuous":
        raise DataError(
            "Par yields compound as often as the bonds pay coupons, not continuously. Give "
            f"{spell('compounding', 'semiannual', 'annual')}."
        )

    # Every par yield bears on the zero-coupon yields beyond it, so none is set aside yet.
    months = quotes.months
    if wanted is not None and kind != "par":
        months = tuple(sorted(months[column] for column in locate(wanted, months)))
    values = quotes.values[:, locate(months, quotes.months)] / PER_UNIT[units]
    notes = list(quotes.notes)
    rows, frequency = _choose_rows(quotes.days, values, start, end, options.frequency, notes)
    days = quotes.days[rows]
    warn_of_outliers(quotes.days, months, values, rows)

    if kind == "par":
        targets = _par_targets(months, wanted, notes)
        yields = bootstrap(days, months, values[rows], targets, _PAYMENTS[compounding])
        months = targets
    elif compounding != "continuous":
        yields = to_continuous(values[rows], _PAYMENTS[compounding])
    else:
        yields = values[rows]

    filled = ~np.isnan(yields).all(axis=0)
    if wanted is None and filled.any() and not filled.all():
        notes.append(f"Dropped, as empty: {list_maturities(np.compress(~filled, months))} months.")
        yields, months = yields[:, filled], tuple(itertools.compress(months, filled))
    if missing := int(np.isnan(yields).sum()):
        notes.append(f"Missing: {count(missing, 'cell')}.")
    if gaps := describe_gaps(days, frequency):
        notes.append(f"The dates have {gaps}.")
    assumed = not (options.kind or quotes.kind), not (options.compounding or stated)
    summary = (
        f"{count(len(days), f'{frequency} date')} from {iso(days[0])} to {iso(days[-1])}, at "
        f"{list_maturities(months)} months. {_describe(kind, units, compounding, *assumed)}"
    )
    return YieldPanel(yields, days, months, frequency), " ".join([summary, *notes])


def _describe(
    kind: str, units: str, compounding: str, kind_assumed: bool, compounding_assumed: bool
) -> str:
    what = {"zero": "Zero-coupon yields", "par": "Par yields", "svensson": "Svensson curves"}[kind]
    text = f"{what}{' (assumed)' * kind_assumed} in {_UNIT_NAMES[units]}, {compounding} "
    text += f"compounding{' (assumed)' * compounding_assumed}"
    if kind == "par":
        return f"{text}, bootstrapped to continuously compounded zero-coupon yields."
    return f"{text}." if compounding == "continuous" else f"{text}, converted to continuous."


def _par_targets(
    quoted: tuple[float, ...], wanted: tuple[float, ...] | None, notes: list[str]
) -> tuple[float, ...]:
    if wanted is None:
        return quoted
    locate([months for months in wanted if not quoted[0] < months < quoted[-1]], quoted)
    if between := sorted(set(wanted) - set(quoted)):
        notes.append(f"Interpolated, as not quoted: {list_maturities(between)} months.")
    return tuple(sorted(wanted))


def _choose_rows(
    days: np.ndarray,
    values: np.ndarray,
    start: DateLike | None,
    end: DateLike | None,
    frequency: str | None,
    notes: list[str],
) -> tuple[np.ndarray, str]:
    """Return the rows to keep, and their frequency."""
    native = infer_frequency(days)
    if len(days) == 1:
        native = frequency or "monthly"  # one date has no spacing, so any name will do
    if native is None and frequency is None:
        raise DataError(
            f"The spacing of the {count(len(days), 'date')} is not daily, weekly, monthly, "
            f"quarterly or annual. Check them, or set {spell('frequency', 'monthly')} to keep the "
            f"last of each month. With {spell('frequency', 'daily')} all are kept, for the "
            "diffusions such as DS1(3), which take uneven dates."
        )
    frequency = frequency or ("monthly" if native == "daily" else str(native))
    inside = np.flatnonzero(within(days, start, end))
    rows = inside[~np.isnan(values[inside]).all(axis=1)]
    if not rows.size:
        raise DataError(
            f"The chosen maturities have no yields from {iso(days[inside[0]])} to "
            f"{iso(days[inside[-1]])}. Choose other maturities or dates."
        )
    if native == frequency != "daily":
        # An empty day is a holiday. An empty month stays, as dropping it would leave a gap.
        rows = np.arange(rows[0], rows[-1] + 1)
    if empty := len(inside) - len(rows):
        notes.append(f"Dropped {count(empty, 'date')} with no yields.")
    ends = rows[period_ends(days[rows], native, frequency)]
    if native != frequency:
        period = {"daily": "day", "annual": "year"}.get(frequency, frequency.removesuffix("ly"))
        notes.append(
            f"Kept the last date of each {period} from {len(rows):,} {native or 'irregular'} dates"
            + (
                f"; the last {period} is incomplete."
                if stops_early(int(days[inside[-1]]), native, frequency)
                else "."
            )
        )
    return ends, frequency
