"""Choosing the maturities that a model uses and the portfolios that it prices exactly."""

import numpy as np

from atsmjax.data.maturities import list_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.data.window import iso
from atsmjax.errors import DataError, ModelError, notice

MOST_MATURITIES = 12
_STANDARD = (3, 6, 12, 24, 36, 60, 84, 120)


def default_maturities(panel: YieldPanel, exact: tuple[float, ...], need: int) -> tuple[float, ...]:
    """Every maturity of a narrow panel; of a wide one, the complete ones nearest a standard set.

    A wide panel comes from a smooth fitted curve, so its columns are all but linearly dependent,
    and a likelihood over all of them would mostly fit their rounding.
    """
    every = np.array(panel.maturities)
    if len(every) <= MOST_MATURITIES:
        return panel.maturities
    complete = every[~np.isnan(panel.yields).any(0)]
    chosen = set(exact)
    if len(complete):
        nearest = np.abs(np.log(complete[:, None] / _STANDARD)).argmin(0)
        chosen |= set(complete[nearest].tolist())
    while len(chosen) < need and (rest := sorted(set(complete.tolist()) - chosen)):
        chosen.add(max(rest, key=lambda m: min(abs(np.log(m / c)) for c in chosen)))
    notice(
        f"Using {len(chosen)} of the panel's {len(every)} maturities: "
        f"{list_maturities(sorted(chosen))} months. To choose others, pass maturities= to the "
        "fit, or --maturities."
    )
    return tuple(sorted(chosen))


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
        raise DataError(
            f"The factors need {n_exact} maturities with no missing value, and the panel has "
            f"{complete.sum()}. Shorten the sample with `start` and `end`, or use other maturities."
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
    for row, column in np.argwhere(missing)[:1]:
        raise DataError(
            f"The {maturities[column]:g}-month yield is priced exactly, but is missing on "
            f"{missing[:, column].sum()} dates, the first {iso(panel.days[row])}. "
            "Choose other maturities with `exact`, or shorten the sample with `start` and `end`."
        )
