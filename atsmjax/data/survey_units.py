"""Find a series of survey forecasts that is in decimals or basis points, where percent is meant.

Tables have a row for each forecast, as `read_surveys` gives them, with days since 1970 for dates.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from atsmjax.data.panel import YieldPanel
from atsmjax.data.window import iso
from atsmjax.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

_TIMES = 25  # forecasts this much larger or smaller than their yardstick are in another unit
_LOW = 0.5  # percent. Beside rates under this, any forecast may be near zero
_RUN = 6  # forecasts in a row that show a change of unit within a series
_MONTH = 365.25 / 12


def _horizons(table: pd.DataFrame) -> pd.Series:
    """Months from each forecast to the middle of its target."""
    return ((table["start"] + table["end"]) / 2 - table["date"]) / _MONTH


def series_names(table: pd.DataFrame) -> pd.Series:
    """Forecasts with no heading are one series if they share a rate and, roughly, a horizon."""
    rates = table["maturity"].map(lambda m: f"the {m:g}m yield" if m else "the short rate")
    quarters = ((table["end"] - table["date"]) / _MONTH / 3).round().clip(lower=1)
    ahead = quarters.map(lambda n: f"{3 * n:.0f} months" if n < 7 else f"{n / 4:.0f} years")
    words = rates.where(table["maturity"].notna(), "inflation") + " up to " + ahead + " ahead"
    return table["series"].where(table["series"] != "", words)


def check_series(name: str, days: np.ndarray, values: np.ndarray, usual: np.ndarray) -> None:
    """`usual` is, for each value, a rate that should be about as large. Both are in percent."""
    known = np.isfinite(values) & np.isfinite(usual)
    if not known.any():
        return
    days, values, usual = days[known], np.abs(values[known]), np.abs(usual[known])
    small = (values < usual / _TIMES) & (usual > 2 * _LOW)
    runs = np.flatnonzero(np.convolve(small, np.ones(_RUN))[_RUN - 1 :] == _RUN)
    if usual.mean() > _LOW and values.mean() < usual.mean() / _TIMES:
        unit, row = "decimals", int(usual.argmax())
    elif values.mean() > _TIMES * max(usual.mean(), 2 * _LOW):
        unit, row = "basis points", int(values.argmax())
    elif runs.size:
        unit, row = f"decimals from {iso(days[runs[0]])}", runs[0]
    else:
        return
    raise DataError(
        f"The survey's forecasts of {name} look like {unit}: that of {iso(days[row])} is "
        f"{values[row]:.3g}, where comparable rates are near {usual[row]:.3g}%. Give them in "
        "percent."
    )


def check_among_themselves(table: pd.DataFrame) -> None:
    """A forecast may be far above those of the same rate for sooner, but hardly far below them."""
    table = table.assign(horizon=_horizons(table), size=table["value"].abs())
    table = table.sort_values(["date", "horizon"], kind="stable")
    keys = [table["date"], table["maturity"].fillna(-1)]
    sooner = table["size"].groupby(keys).cummax().groupby(keys).shift()
    for name, own in table[table["horizon"] > 24].groupby("series"):
        columns = (x.to_numpy() for x in (own["date"], own["value"], sooner[own.index]))
        check_series(str(name), *columns)


def comparable_yields(panel: YieldPanel, days: np.ndarray, months: np.ndarray) -> np.ndarray:
    """In percent: each day's yield nearest that maturity, or NaN outside the panel's dates."""
    rows = np.searchsorted(panel.days, days).clip(max=len(panel.days) - 1)
    gaps = np.abs(np.log((months[:, None] + 6) / (np.array(panel.maturities) + 6)))
    gaps = np.where(np.isnan(panel.yields[rows]), np.inf, gaps)
    # Near a lower bound a long yield is no yardstick for a short forecast, so it counts for less.
    longer = np.array(panel.maturities)[gaps.argmin(1)] > 3 * (months + 6)
    yields = 100 * panel.yields[rows, gaps.argmin(1)] / np.where(longer, 3, 1)
    return np.where(np.abs(panel.days[rows] - days) <= 366, yields, np.nan)


def check_against_yields(table: pd.DataFrame, panel: YieldPanel) -> None:
    months = (_horizons(table) + table["maturity"].fillna(0)).to_numpy()
    table = table.assign(usual=comparable_yields(panel, table["date"].to_numpy(), months))
    for name, own in table.groupby("series"):
        days, values, usual = (own[x].to_numpy() for x in ("date", "value", "usual"))
        # Inflation can be near zero for years while yields are not.
        if own["maturity"].isna().all():
            usual = np.minimum(np.abs(usual), max(np.quantile(np.abs(values), 0.9), 2 * _LOW))
        check_series(str(name), days, values, usual)
