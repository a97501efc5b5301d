"""Turn lognormal (Black's) volatilities at the money into normal (Bachelier's) ones."""

from __future__ import annotations

import numpy as np
import pandas as pd

from atsmjax.data.frequency import calendar_periods, ends_trading
from atsmjax.data.interpolation import spline_weights
from atsmjax.data.panel import YieldPanel
from atsmjax.data.reader.body import count
from atsmjax.data.reader.volatility_units import option_name
from atsmjax.errors import DataError

_STALE_DAYS = 5
_FIXED_MONTHS = 6


def _rows_of(days: np.ndarray, dated: np.ndarray) -> np.ndarray:
    """The last of `dated` on or just before each day, or −1.

    Yields that are dated by the calendar's month end are those of its last trading day.
    """
    rows = np.searchsorted(dated, days, side="right") - 1
    fresh = (rows >= 0) & (days - dated[rows] <= _STALE_DAYS)
    following = np.minimum(rows + 1, len(dated) - 1)
    same_month = calendar_periods(dated[following], "monthly") == calendar_periods(days, "monthly")
    closing = (dated[following] > days) & same_month & ends_trading(days)
    return np.where(fresh, rows, np.where(closing, following, -1))


def forward_swap_rates(table: pd.DataFrame, panel: YieldPanel) -> tuple[np.ndarray, np.ndarray]:
    """For each cell: the rate, NaN on a date with no yields, and whether the curve was extended."""
    yields, months = np.asarray(panel.yields), np.array(panel.maturities)
    quoted = np.isfinite(yields).any(axis=1)
    rates, beyond = np.full(table.shape, np.nan), np.zeros(table.shape, bool)
    if not quoted.any():
        return rates, beyond
    rows = _rows_of(table.index.to_numpy("M8[D]").astype(int), np.asarray(panel.days)[quoted])
    curves = yields[quoted][rows]
    patterns, which = np.unique(np.isfinite(curves), axis=0, return_inverse=True)
    schedules = [
        expiry + np.append(0, np.arange(tenor, 1e-6, -_FIXED_MONTHS)[::-1])
        for expiry, tenor in table.columns
    ]
    times = np.unique(np.concatenate(schedules))
    for i, known in enumerate(patterns):
        own = (which.ravel() == i) & (rows >= 0)
        weights = spline_weights(months[known] / 12, times / 12)
        discounts = np.exp(-curves[own][:, known] @ weights.T)
        for column, schedule in enumerate(schedules):
            factors = discounts[:, np.searchsorted(times, schedule)]
            annuity = factors[:, 1:] @ np.diff(schedule) / 12
            rates[own, column] = (factors[:, 0] - factors[:, -1]) / annuity
            beyond[own, column] = schedule[-1] > months[known][-1] + 1e-6
    return rates, beyond


def to_normal(
    table: pd.DataFrame, panel: YieldPanel, shift: float, notes: list[str]
) -> pd.DataFrame:
    """Equal prices at the money give σ_N = (F + shift) √(2π/T) erf(σ √(T/8)). All are decimals."""
    from scipy.special import erf

    rates, beyond = forward_swap_rates(table, panel)
    quoted, undated = table.notna().to_numpy(), np.isnan(rates).all(axis=1)
    if undated.all():
        raise DataError(
            f"Lognormal volatilities need that day's forward rates, and `yields` has none on or up "
            f"to {_STALE_DAYS} days before their dates, {table.index[0]:%Y-%m-%d} to "
            f"{table.index[-1]:%Y-%m-%d}. Give yields of those dates."
        )
    for row, column in np.argwhere(quoted & (rates + shift <= 0))[:1]:
        raise DataError(
            f"On {table.index[row]:%Y-%m-%d} the {option_name(table.columns[column])} forward rate "
            f"is {100 * rates[row, column]:.2f}%, so with a shift of {100 * shift:g}% it has no "
            "lognormal volatility. Give the quotes' shift in percent, as in shift=2."
        )
    shifted = f" and a shift of {100 * shift:g}%" * bool(shift)
    notes.append(f"They are made normal with the forward swap rates of `yields`{shifted}.")
    if undated.any():
        notes.append(f"Left out {count(undated.sum(), 'date')} with no yields.")
    if extended := (beyond & quoted).sum():
        notes.append(
            f"For {count(extended, 'quote')} the swap ends after the longest yield, and the last "
            "forward is held flat."
        )
    years = table.columns.get_level_values("expiry").to_numpy(float) / 12
    normal = (rates + shift) * np.sqrt(2 * np.pi / years) * erf(table * np.sqrt(years / 8))
    return normal[~undated].dropna(axis=1, how="all")
