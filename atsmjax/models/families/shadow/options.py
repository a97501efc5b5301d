"""The lower bound, and the rates that a shadow-rate model observes."""

import os
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from atsmjax.data.maturities import list_maturities, snap
from atsmjax.data.panel import YieldPanel
from atsmjax.data.window import iso
from atsmjax.errors import DataError, ModelError

NO_DATES = np.zeros((2, 0))


def read_bound(bound: Any) -> tuple[str, float, np.ndarray]:
    """Its kind, its value if fixed, and the days and values of one given by date, in decimals."""
    if bound is None or (isinstance(bound, str) and bound == "estimate"):
        return "default" if bound is None else "estimated", 0.0, NO_DATES
    if isinstance(bound, Real) and not isinstance(bound, bool) and np.isfinite(float(bound)):
        return "fixed", float(bound) / 100, NO_DATES
    is_file = isinstance(bound, str | os.PathLike) and os.path.isfile(bound)
    if not (is_file or isinstance(bound, Mapping) or hasattr(bound, "to_csv")):
        raise ModelError(
            'bound is a rate in percent, "estimate", or rates by date as a mapping, a pandas '
            f"series or an existing file. It is {bound!r}."
        )
    from atsmjax.data.reader.series import read_series

    frame = read_series(bound, "bound").dropna()
    if frame.shape[1] != 1 or not np.isfinite(frame.to_numpy()).all():
        raise DataError("A bound by date needs one column of finite rates, in percent.")
    days = frame.index.to_numpy().astype("datetime64[D]").astype(int)
    return "dated", 0.0, np.array([days, frame.to_numpy()[:, 0] / 100])


def in_force(schedule: Any, panel: YieldPanel) -> Any:
    """The last bound dated on or before each of the panel's dates. Either may be traced."""
    reached = schedule[0, 1:] <= panel.days[:, None]
    return schedule[1, 0] + (reached * (schedule[1, 1:] - schedule[1, :-1])).sum(1)


def check_covers(schedule: np.ndarray, panel: YieldPanel) -> None:
    if panel.days[0] < schedule[0, 0]:
        raise DataError(
            f"The bound starts on {iso(int(schedule[0, 0]))}, after the first yields on "
            f"{iso(panel.days[0])}. Give it an earlier value, or start the sample later."
        )


def forward_ends(starts: tuple[float, ...], per_year: int) -> tuple[float, ...]:
    return tuple(snap(start + 12 / per_year) for start in starts)


def forward_maturities(starts: tuple[float, ...], panel: YieldPanel) -> tuple[float, ...]:
    """The yields behind the one-period forward rates that start at these months."""
    needed = sorted({*starts, *forward_ends(starts, panel.periods_per_year)})
    if absent := [months for months in needed if months not in panel.maturities]:
        raise DataError(
            f"These forward rates need the yields at {list_maturities(absent)} months, which the "
            "panel lacks. Read those too, or use forwards=True for the rates between maturities."
        )
    return tuple(needed)


def forward_weights(maturities: tuple[float, ...], ends: tuple[float, ...]) -> np.ndarray:
    """Each row makes the rate from the maturity before one of the `ends`, or from now, to it."""
    months = np.array(maturities)
    every = np.diff(np.diag(months), axis=0, prepend=0) / np.diff(months, prepend=0)[:, None]
    return every[np.isin(months, ends)]
