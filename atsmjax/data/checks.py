"""What a panel must satisfy before a model is fitted to it."""

from __future__ import annotations

import numpy as np

from atsmjax.data.frequency import describe_gaps, period_numbers
from atsmjax.data.panel import YieldPanel
from atsmjax.data.window import iso
from atsmjax.errors import DataError

_CHOOSE = "with maturities=[...] / --maturities"


def check_for_estimation(panel: YieldPanel, gaps: bool = False) -> None:
    """Raise `DataError` for infinite, constant or repeated yields and, unless `gaps`, for gaps.

    Missing cells pass: whether a model can use them is the model's to say.
    """
    yields, days = np.asarray(panel.yields), np.asarray(panel.days)
    if yields.shape != (len(days), len(panel.maturities)):
        raise DataError(
            f"The panel has {len(days)} dates and {len(panel.maturities)} maturities, but yields "
            f"of shape {yields.shape}. Give one row a date and one column a maturity."
        )
    if len(days) < 2:
        raise DataError("The panel has too few dates to estimate from. Use a longer sample.")
    check_dates(days, panel.frequency, gaps)
    for row, column in np.argwhere(np.isinf(yields))[:1] if np.isinf(yields).any() else ():
        raise DataError(
            f"The {panel.maturities[column]:g}-month yield on {iso(days[row])} is infinite. "
            "Correct it, or leave the cell empty."
        )
    if _plainly_distinct(yields):
        return
    seen: dict[bytes, float] = {}
    for months, column in zip(panel.maturities, yields.T, strict=True):
        known = column[~np.isnan(column)]
        if not known.size:
            raise DataError(
                f"The {months:g}-month yield is missing on every date. Leave it out {_CHOOSE}."
            )
        if np.ptp(known) < 1e-12:
            raise DataError(
                f"The {months:g}-month yield is constant at {100 * known[0]:g}%, so its variance "
                f"cannot be estimated. Leave it out {_CHOOSE}."
            )
        first = seen.setdefault(np.nan_to_num(column.round(12) + 0.0, nan=np.inf).tobytes(), months)
        if first != months:
            raise DataError(
                f"The {first:g}-month and {months:g}-month yields are identical: one column is a "
                f"duplicate of the other. Leave one out {_CHOOSE}."
            )


def _plainly_distinct(yields: np.ndarray) -> bool:
    """A quick pass for the usual panel: complete, with every column moving and its own mean."""
    moves, means = np.abs(yields[-1] - yields[0]), np.sort(yields.mean(0))
    return bool(
        (moves > 1e-12).all() and np.isfinite(means).all() and (np.diff(means) > 1e-11).all()
    )


def check_dates(days: np.ndarray, frequency: str, gaps: bool = False) -> None:
    """Raise `DataError` unless there is one date a period (or fewer, if `gaps`), in order."""
    for row in np.flatnonzero(np.diff(period_numbers(days, frequency)) < 1)[:1]:
        raise DataError(
            f"{iso(days[row + 1])} follows {iso(days[row])}, but a {frequency} panel has one date "
            "a period, in ascending order. Build the panel with read_yields."
        )
    if not gaps and (missing := describe_gaps(days, frequency)):
        raise DataError(
            f"The {frequency} dates have {missing}, and this model takes consecutive dates to be "
            "one period apart. Fill the gap, or choose an unbroken span with start= and end= / "
            "--start and --end. The diffusions, such as DS1(3), take uneven dates."
        )
