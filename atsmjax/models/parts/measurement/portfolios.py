"""The portfolios of yields that a model prices exactly, and the data that they need."""

import numpy as np

from atsmjax.data.maturities import list_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.data.window import iso
from atsmjax.errors import DataError, ModelError
from atsmjax.models.contract.coverage import MOST_DROPPED, Incomplete, complete_from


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
        row = int(np.sort(complete_from(y))[n_exact - 1])
        raise Incomplete(reason, slice(row, len(y)) if row <= MOST_DROPPED * len(y) else None)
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
    name: str, y: np.ndarray, n_yields: int, n_factors: int, n_exact: int, errors: str
) -> None:
    """Raise unless `y`, whose first columns are yields, has enough dates and distinct yields.

    The factors' dynamics need dates. So does a full covariance of the errors, one for each error,
    and a VAR in them as many again. Their variances alone need none.
    """
    n_errors = n_yields - n_exact
    full = {"full": 1, "var1": 2}.get(errors, 0)
    fewest = 2 * (y.shape[1] - n_errors + n_factors + 2) + full * n_errors
    if len(y) < fewest:
        remedy = "fewer maturities or factors, or errors='scalar'" if full else "or fewer factors"
        raise DataError(
            f"{name} on {y.shape[1]} series needs at least {fewest} dates, and the "
            f"panel has {len(y)}. Use a longer sample, {remedy}."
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
