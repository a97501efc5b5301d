"""From quoted yields to the panel asked for, with an account of every step."""

from __future__ import annotations

import itertools
import warnings

import numpy as np

from atsmjax.data.curves import TIMES_A_YEAR, bootstrap, to_continuous
from atsmjax.data.frequency import closing_rows, describe_gaps, infer_frequency, stops_early
from atsmjax.data.maturities import list_maturities, locate
from atsmjax.data.options import Options, spell
from atsmjax.data.outliers import warn_of_outliers
from atsmjax.data.panel import YieldPanel
from atsmjax.data.reader import sanity_checks
from atsmjax.data.reader.body import count
from atsmjax.data.reader.quotes import Quotes
from atsmjax.data.reader.units import PER_UNIT, face_value, infer_units, looks_like_prices
from atsmjax.data.reader.vocabulary import not_understood
from atsmjax.data.window import DateLike, iso, within
from atsmjax.errors import DataError, DataWarning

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
    kind, kind_assumed = _kind(quotes, options)
    stated = quotes.compounding if quotes.kind in (None, kind) else None
    compounding = options.compounding or stated or ("semiannual" if kind == "par" else "continuous")
    if kind == "price":
        compounding = "continuous"
        rates, what = _from_prices(quotes)
    else:
        units = options.units or _units(quotes)
        rates = quotes.values / PER_UNIT[units]
        what = _describe(
            kind, units, compounding, kind_assumed, not (options.compounding or stated)
        )
        if quotes.on_360 and quotes.kind in (None, kind):
            rates = rates * np.where(np.isin(quotes.months, quotes.on_360), 365.25 / 360, 1)
            what += " Rates on actual/360 are put on a full year."
    if quotes.strange and "(assumed)" in what and not (options.kind or options.series):
        what += f" {not_understood(list(quotes.strange))}."
        what += " If that means anything but yields, do not use the result." * kind_assumed

    # Every par yield bears on the zero-coupon yields beyond it, so none is set aside yet.
    months = quotes.months
    if wanted is not None and kind != "par":
        months = tuple(sorted(months[column] for column in locate(wanted, months)))
    values = rates[:, locate(months, quotes.months)]
    notes = ["They are real yields."] * quotes.real + quotes.notes
    rows, frequency = _choose_rows(quotes.days, values, start, end, options.frequency, notes)
    days = quotes.days[rows]
    if kind != "svensson" and (step := sanity_checks.find_fault(days, months, values[rows])):
        if not options.series:
            raise DataError(
                f"{step} List the columns of one curve with {spell('columns', 'NAME,OTHER')}; "
                "columns that are listed are taken as they are."
            )
        warnings.warn(step, DataWarning, stacklevel=3)
    warn_of_outliers(quotes.days, months, values, rows)

    if kind == "par":
        targets = _par_targets(months, wanted, notes)
        yields = bootstrap(days, months, values[rows], targets, TIMES_A_YEAR.get(compounding))
        months = targets
    elif compounding != "continuous":
        yields = to_continuous(values[rows], TIMES_A_YEAR[compounding])
    else:
        yields = values[rows]

    filled = ~np.isnan(yields).all(axis=0)
    if wanted is None and filled.any() and not filled.all():
        notes.append(f"Dropped, as empty: {list_maturities(np.compress(~filled, months))} months.")
        yields, months = yields[:, filled], tuple(itertools.compress(months, filled))
    if wanted is None and not options.series:
        sanity_checks.check_filled(yields)
    if missing := int(np.isnan(yields).sum()):
        notes.append(f"Missing: {count(missing, 'cell')}.")
    if gaps := describe_gaps(days, frequency):
        notes.append(f"The dates have {gaps}.")
    summary = (
        f"{count(len(days), f'{frequency} date')} from {iso(days[0])} to {iso(days[-1])}, at "
        f"{list_maturities(months)} months. {what}"
    )
    return YieldPanel(yields, days, months, frequency), " ".join([summary, *notes])


def _kind(quotes: Quotes, options: Options) -> tuple[str, bool]:
    """Return what the numbers are, and whether that is only assumed."""
    if quotes.kind == "svensson":
        return "svensson", False
    if options.kind:
        return options.kind, False
    prices = not quotes.percent_signs and looks_like_prices(quotes.months, quotes.values)
    if quotes.kind == "price":
        if prices:
            return "price", False
        known = quotes.values[np.isfinite(quotes.values)]
        if quotes.percent_signs or not ((known > 0) & (known < 1.25)).all():
            return "zero", True  # some vendors head a yield so
        prices = True
    if prices and options.units != "bp":
        raise DataError(
            f"The numbers, from {np.nanmin(quotes.values):g} to {np.nanmax(quotes.values):g}, look "
            f"like prices of zero-coupon bonds and not like yields. If they are, give "
            f"{spell('kind', 'price')}; if not, {spell('kind', 'zero')}."
        )
    return quotes.kind or "zero", not quotes.kind


def _units(quotes: Quotes) -> str:
    if quotes.percent_signs:
        return "percent"
    remark = f" If they are prices, give {spell('kind', 'price')}."
    could_be = face_value(quotes.values) is not None
    return infer_units(quotes.values, max(quotes.months), quotes.units, remark * could_be)


def _from_prices(quotes: Quotes) -> tuple[np.ndarray, str]:
    """Return continuously compounded yields, and what was understood."""
    face = face_value(quotes.values[:, :3])
    if face is None or np.nanmedian(quotes.values) > 1.25 * face:
        raise DataError(
            f"The numbers, from {np.nanmin(quotes.values):g} to {np.nanmax(quotes.values):g}, are "
            "not prices of zero-coupon bonds per 1, 100 or 1,000 of face value. If they are "
            "yields, leave `kind` out."
        )
    for row, column in np.argwhere(quotes.values <= 0)[:1]:
        raise DataError(
            f"The {quotes.months[column]:g}-month price on {iso(quotes.days[row])} is "
            f"{quotes.values[row, column]:g}. Correct it, or leave the cell empty."
        )
    return (
        -np.log(quotes.values / face) * 12 / np.array(quotes.months),
        f"Zero-coupon prices per {face:,.0f}, converted to continuously compounded yields.",
    )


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
    closing, moved = closing_rows(days[rows], values[rows], native, frequency)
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
    if moved:
        notes.append(f"Took an earlier date in {count(moved, 'period')} whose last lacks yields.")
    return rows[closing], frequency
