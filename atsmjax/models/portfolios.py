"""Choosing the maturities that a model uses and the portfolios that it prices exactly."""

import numpy as np

from atsmjax.data.maturities import list_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.data.window import iso
from atsmjax.errors import DataError, ModelError, notice

MOST_MATURITIES = 12
_MOST_INCOMPLETE = 2
_SHORT, _LONG = 12, 120  # without these, the short rate or the ten-year yield is an extrapolation
_MOST_DROPPED = 1 / 4  # of the dates, by a late start
_STANDARD = (3, 6, 12, 24, 36, 60, 84, 120)


class LateStart(DataError):
    """The panel cannot support a default fit, but its dates from `row` on can."""

    def __init__(self, reason: str, row: int = 0) -> None:
        super().__init__(f"{reason}. Shorten the sample with `start`, or name other maturities.")
        self.reason, self.row = reason, row


def default_maturities(panel: YieldPanel, exact: tuple[float, ...], need: int) -> tuple[float, ...]:
    """Every maturity of a narrow panel; of a wide one, the complete ones nearest a standard set.

    A wide panel comes from a smooth fitted curve, so its columns are all but linearly dependent,
    and a likelihood over all of them would mostly fit their rounding. A narrow one also loses its
    incomplete maturities if they are many, since their errors' covariance has no closed form.

    Raises:
        LateStart: leaving out some early dates would bring in an end of the curve.
    """
    every = np.array(panel.maturities)
    complete = every[~np.isnan(panel.yields).any(0)]
    narrow, incomplete = len(every) <= MOST_MATURITIES, len(every) - len(complete)
    ends = {} if narrow else {f"{_LONG} months or more": every >= _LONG}
    ends[f"{_SHORT} months or less"] = every <= _SHORT
    for words, columns in ends.items():
        starts = _complete_from(panel.yields[:, columns])
        if not exact and starts.size and 0 < starts.min() <= _MOST_DROPPED * len(panel.days):
            raise LateStart(f"No yield of {words} is complete", int(starts.min()))
    if narrow and (incomplete <= _MOST_INCOMPLETE or len(complete) < need):
        return panel.maturities
    chosen = set(exact)
    if narrow:
        chosen |= set(complete.tolist())
    elif len(complete):
        nearest = np.abs(np.log(complete[:, None] / _STANDARD)).argmin(0)
        chosen |= set(complete[nearest].tolist())
    while len(chosen) < need and (rest := sorted(set(complete.tolist()) - chosen)):
        chosen.add(max(rest, key=lambda m: min(abs(np.log(m / c)) for c in chosen)))
    message = (
        f"Using {len(chosen)} of the panel's {len(every)} maturities: "
        f"{list_maturities(sorted(chosen))} months. To choose others, pass maturities= to the "
        "fit, or --maturities."
    )
    if incomplete:
        message += f" {incomplete} have missing values" + _shorter_from(panel, chosen) + "."
    notice(message)
    return tuple(sorted(chosen))


def _complete_from(y: np.ndarray) -> np.ndarray:
    """The row after each column's last missing cell."""
    return (np.isnan(y) * np.arange(1, len(y) + 1)[:, None]).max(0)


def _shorter_from(panel: YieldPanel, chosen: set[float]) -> str:
    """The start that would bring in the short end, on which expected short rates lean."""
    for months, row in zip(panel.maturities, _complete_from(panel.yields), strict=True):
        if _STANDARD[0] <= months < min(chosen, default=0) and 0 < row <= len(panel.days) / 2:
            return (
                f"; a start of {iso(panel.days[row])} would bring in the {months:g}-month yield, "
                "and short yields matter for term premia"
            )
    return ""


def build(
    y: np.ndarray, maturities: tuple[float, ...], exact: tuple[float, ...], n_exact: int
) -> np.ndarray:
    """An orthogonal matrix of portfolio weights whose first `n_exact` rows are priced exactly.

    They are the maturities in `exact` or, if it is empty, the leading principal components of
    the maturities that are never missing. A maturity with missing cells has a row of its own.
    """
    identity, complete = np.eye(len(maturities)), ~np.isnan(y).any(0)
    if exact:
        if absent := [m for m in exact if m not in maturities]:
            raise ModelError(
                f"The exactly priced maturities {list_maturities(absent)} are not among those "
                f"fitted: {list_maturities(maturities)}. Choose `exact` from these."
            )
        chosen = np.isin(maturities, exact)
        return np.concatenate([identity[chosen], identity[~chosen]])
    if complete.sum() < n_exact:
        reason = (
            f"The factors need {n_exact} maturities with no missing value, and the panel has "
            f"{complete.sum()}"
        )
        if (row := int(np.sort(_complete_from(y))[n_exact - 1])) <= _MOST_DROPPED * len(y):
            raise LateStart(reason, row)
        raise DataError(
            f"{reason}. Shorten the sample with `start` and `end`, or use other maturities."
        )
    centred = y[:, complete] - y[:, complete].mean(0)
    components = np.linalg.eigh(centred.T @ centred)[1].T[::-1]
    components *= np.where(components[:, -1:] < 0, -1, 1)
    return np.concatenate([components @ identity[complete], identity[~complete]])


def check_observed(
    panel: YieldPanel, y: np.ndarray, maturities: tuple[float, ...], weights: np.ndarray
) -> None:
    """Raise if a yield that enters one of the exactly priced portfolios is missing."""
    missing = np.isnan(y) & np.asarray(weights).any(0)
    for row, column in np.argwhere(missing)[:1] if missing.any() else ():
        raise DataError(
            f"The {maturities[column]:g}-month yield is priced exactly, but is missing on "
            f"{missing[:, column].sum()} dates, the first {iso(panel.days[row])}. "
            "Choose other maturities with `exact`, or shorten the sample with `start` and `end`."
        )


def check_sample(
    name: str, y: np.ndarray, n_yields: int, n_factors: int, n_exact: int, full: bool
) -> None:
    """Raise unless `y`, whose first columns are yields, has enough dates and distinct yields."""
    fewest = 2 * (y.shape[1] + n_factors + 2)
    if len(y) < fewest:
        raise DataError(
            f"{name} on {y.shape[1]} series needs at least {fewest} dates, and the "
            f"panel has {len(y)}. Use a longer sample, or fewer maturities or factors."
        )
    complete = y[:, ~np.isnan(y).any(0) & (np.arange(y.shape[1]) < n_yields)]
    rank = np.linalg.matrix_rank(complete - complete.mean(0), rtol=1e-10)
    if rank < complete.shape[1] and (full or rank <= n_exact):
        raise DataError(
            f"The {complete.shape[1]} yields are exact linear combinations of {rank} series, "
            "as when some were interpolated, so the likelihood has no maximum. Leave out the "
            "derived maturities."
        )


def filled(y: np.ndarray, maturities: tuple[float, ...]) -> np.ndarray:
    """Missing cells from the neighbouring maturities, and empty dates from those around them."""
    y, missing = np.array(y), np.isnan(y)
    empty = missing.all(1)
    for row in np.flatnonzero(missing.any(1) & ~empty):
        y[row] = np.interp(maturities, np.array(maturities)[~missing[row]], y[row, ~missing[row]])
    for column in y.T if empty.any() else ():
        column[empty] = np.interp(np.flatnonzero(empty), np.flatnonzero(~empty), column[~empty])
    return y
