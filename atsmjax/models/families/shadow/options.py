"""Reading the lower bound."""

import os
from collections.abc import Mapping
from numbers import Real

import numpy as np

from atsmjax.data.panel import YieldPanel
from atsmjax.data.window import iso
from atsmjax.errors import DataError, ModelError

NO_DATES = np.zeros((2, 0))


def read_bound(bound: object) -> tuple[str, float, np.ndarray]:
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


def in_force(schedule: np.ndarray, panel: YieldPanel) -> np.ndarray:
    """The last bound dated on or before each of the panel's dates. Either may be traced."""
    reached = schedule[0, 1:] <= panel.days[:, None]
    return schedule[1, 0] + (reached * (schedule[1, 1:] - schedule[1, :-1])).sum(1)


def check_covers(schedule: np.ndarray, panel: YieldPanel) -> None:
    if panel.days[0] < schedule[0, 0]:
        raise DataError(
            f"The bound starts on {iso(int(schedule[0, 0]))}, after the first yields on "
            f"{iso(panel.days[0])}. Give it an earlier value, or start the sample later."
        )
