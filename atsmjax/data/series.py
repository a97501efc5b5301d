"""Series that ride along with the yields: macro factors with their lags, and survey forecasts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from atsmjax.data import alignment
from atsmjax.data.maturities import parse_maturity
from atsmjax.data.panel import YieldPanel, take
from atsmjax.data.window import iso
from atsmjax.errors import DataError, notice

_SURVEY = "short rate in "


def survey_name(months: float) -> str:
    return f"{_SURVEY}{months:g}m"


def survey_horizons(panel: YieldPanel) -> tuple[float, ...]:
    names = [name for name in panel.series_names if name.startswith(_SURVEY)]
    return tuple(parse_maturity(name.removeprefix(_SURVEY)) for name in names)


def lagged_names(names: Sequence[str], lags: int) -> tuple[str, ...]:
    return tuple(name + (f"(-{lag})" if lag else "") for lag in range(lags) for name in names)


def macro_names(panel: YieldPanel) -> tuple[str, ...]:
    """The macro factors in the panel, without their lags."""
    names = [name for name in panel.series_names if not name.startswith(_SURVEY)]
    return tuple(name for name in names if not (name.endswith(")") and "(-" in name))


def _attached(panel: YieldPanel, values: np.ndarray, names: tuple[str, ...]) -> YieldPanel:
    kept = [i for i, name in enumerate(panel.series_names) if name not in names]
    if kept:
        values = np.hstack([panel.series[:, kept], values])
    names = (*(panel.series_names[i] for i in kept), *names)
    return YieldPanel(panel.yields, panel.days, panel.maturities, panel.frequency, values, names)


def _with_macro(panel: YieldPanel, source: Any, lags: int, sample: YieldPanel) -> YieldPanel:
    """The panel with these series and their lags, cut to the dates that have them all."""
    from atsmjax.data.reader.series import read_series

    frame, frequency = read_series(source, "macro"), sample.frequency
    values = alignment.levels(frame, panel, sample, lags)
    names = lagged_names(list(frame.columns), lags)
    rows = np.flatnonzero(np.isfinite(values).all(1))
    spans = (
        f"The macro series run from {frame.index[0]:%Y-%m-%d} to {frame.index[-1]:%Y-%m-%d}, and "
        f"the yields from {iso(panel.days[0])} to {iso(panel.days[-1])}"
    )
    if not len(rows):
        raise DataError(
            f"No date has every macro series and its lags. {spans}. They need a value in every "
            f"{frequency} period: interpolate them, or read the yields at a lower frequency."
        )
    inside = slice(rows[0], rows[-1] + 1)
    for row, column in np.argwhere(~np.isfinite(values[inside]))[:1]:
        raise DataError(
            f"The macro series {names[column]} has no value for {iso(panel.days[inside][row])}. It "
            f"needs one in every {frequency} period: fill the gap, shorten the sample, or read the "
            f"yields at a lower frequency."
        )
    if len(rows) < len(values):
        notice(
            f"{spans}. Using the {len(rows)} dates from {iso(panel.days[rows[0]])} to "
            f"{iso(panel.days[rows[-1]])}, which have both{' and the lags' * (lags > 1)}."
        )
    return take(_attached(panel, values, names), inside)


def _with_surveys(panel: YieldPanel, source: Any, sample: YieldPanel) -> YieldPanel:
    """The panel with forecasts of the short rate, in percent, in columns named by horizon."""
    from atsmjax.data.reader.series import read_series

    frame = read_series(source, "surveys")
    try:
        names = tuple(survey_name(parse_maturity(column)) for column in frame.columns)
    except DataError as error:
        raise DataError(
            f"Survey columns are named by their horizon, as in 6m or 1y. {error}"
        ) from None
    values = alignment.news(frame, panel, sample) / 100
    known, short = np.isfinite(values), np.nanmean(np.abs(panel.yields))
    if panel.days[0] <= sample.days[0] and not known.any(0).all():
        raise DataError(
            f"The survey column {frame.columns[known.any(0).argmin()]} has no forecast made from "
            f"{iso(panel.days[0])} to {iso(panel.days[-1])}. Date each by when it was made."
        )
    if known.any() and np.abs(values[known]).mean() < short / 30:
        raise DataError("The survey forecasts look like decimals. Give them in percent.")
    return _attached(panel, np.where(known, values, np.nan), names)


def attach(
    panel: YieldPanel, macro: Any, surveys: Any, lags: int, sample: YieldPanel
) -> YieldPanel:
    """The panel with whichever of the two is given. `sample` is the panel estimated from."""
    if macro is not None:
        panel = _with_macro(panel, macro, lags, sample)
    return panel if surveys is None else _with_surveys(panel, surveys, sample)
