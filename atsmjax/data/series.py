"""Series that ride along with the yields: macro factors, surveys, and data on inflation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from atsmjax.data import alignment, indexed, targets
from atsmjax.data import surveys as columns
from atsmjax.data.panel import YieldPanel, take
from atsmjax.data.window import iso
from atsmjax.errors import DataError, notice


def lagged_names(names: Sequence[str], lags: int) -> tuple[str, ...]:
    return tuple(name + (f"(-{lag})" if lag else "") for lag in range(lags) for name in names)


def macro_names(panel: YieldPanel) -> tuple[str, ...]:
    """The macro factors in the panel, without their lags."""
    names = [n for n in panel.series_names if not (targets.target_of(n) or indexed.is_indexed(n))]
    return tuple(name for name in names if not (name.endswith(")") and "(-" in name))


def _attached(panel: YieldPanel, values: np.ndarray, names: tuple[str, ...]) -> YieldPanel:
    kept = [i for i, name in enumerate(panel.series_names) if name not in names]
    if kept:
        values = np.hstack([panel.series[:, kept], values])
    names = (*(panel.series_names[i] for i in kept), *names)
    return YieldPanel(panel.yields, panel.days, panel.maturities, panel.frequency, values, names)


def _with_columns(panel: YieldPanel, found: dict[str, np.ndarray]) -> YieldPanel:
    return _attached(panel, np.column_stack([*found.values()]), tuple(found)) if found else panel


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


def attach(panel: YieldPanel, macro: Any, lags: int, sample: YieldPanel) -> YieldPanel:
    """The panel with any macro series. `sample` is the panel estimated from."""
    return panel if macro is None else _with_macro(panel, macro, lags, sample)


def with_indexed(
    panel: YieldPanel, sources: indexed.Sources, lag: int, sample: YieldPanel
) -> YieldPanel:
    """The panel with any real yields, inflation and liquidity."""
    return _with_columns(panel, indexed.columns(panel, sources, lag, sample))


def anchored(
    panel: YieldPanel,
    surveys: Any,
    long_run: Any,
    sample: YieldPanel,
    known: tuple[targets.Key, ...] = (),
    inflation: bool = False,
) -> YieldPanel:
    """The panel with any surveys and belief. A fitted model has the columns that are `known`.

    Forecasts of inflation are kept only for a model of `inflation`.
    """
    inflation = targets.of_inflation(known) if known else inflation
    found = {} if surveys is None else columns.forecasts(panel, surveys, sample, inflation)
    if surveys is not None and any(isinstance(key, str) for key in known):
        wanted = [name for name, one in targets.targets(known).items() if not one.sd]
        if found and not found.keys() & wanted and panel.days[0] <= sample.days[0]:
            raise DataError("These are not the surveys that were fitted. Pass those, or refit.")
        if count := sum(np.isfinite(found[name]).sum() for name in found.keys() - wanted):
            notice(
                f"{count} forecasts are left out, since the fit had none of their rate and "
                "horizon. Refit to use them."
            )
        found = {name: found.get(name, np.full(len(panel.days), np.nan)) for name in wanted}
    if long_run is not None:
        found |= (held := columns.belief(panel, long_run, sample))
        if known and not held.keys() <= set(known):
            raise DataError(
                "The fit has no long-run belief with this standard deviation. Give the one that "
                "was fitted, or refit."
            )
    return _with_columns(panel, found)


def with_belief_of(panel: YieldPanel, earlier: YieldPanel) -> YieldPanel:
    """The panel with the belief that `earlier` held by each date, unless it has its own."""
    for name, one in targets.targets(earlier.series_names).items():
        if one.sd and name not in panel.series_names:
            rows = np.searchsorted(earlier.days, panel.days, side="right") - 1
            held = earlier.series[rows.clip(0), earlier.series_names.index(name)]
            return _attached(panel, held[:, None], (name,))
    return panel
