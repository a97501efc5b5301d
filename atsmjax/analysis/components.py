"""Principal components of a panel of yields, and rules for their number. On the host."""

from typing import NamedTuple

import numpy as np

RULES = ("eigenvalue-ratio", "bai-ng")
_MOST_FACTORS = 8  # that a rule may choose
_ROUNDS, _SETTLED = 500, 1e-8
_ROUNDING = 1e-14  # of the largest variance


class Decomposition(NamedTuple):
    mean: np.ndarray
    variances: np.ndarray  # descending
    loadings: np.ndarray  # (maturities, components), with unit columns
    scores: np.ndarray


def decompose(y: np.ndarray) -> Decomposition:
    """Each component is signed to raise the longest yield, but the third to raise the middle."""
    mean = y.mean(0)
    _, singular, rows = np.linalg.svd(y - mean, full_matrices=False)
    signs = np.where(rows[:, -1] < 0, -1.0, 1.0) * np.where(np.arange(len(rows)) == 2, -1.0, 1.0)
    loadings = rows.T * signs
    return Decomposition(mean, singular**2 / (len(y) - 1), loadings, (y - mean) @ loadings)


def imputed(y: np.ndarray, missing: np.ndarray, count: int) -> np.ndarray:
    """`y` with its `missing` cells moved, round by round, to what `count` components predict."""
    for _ in range(_ROUNDS * missing.any()):
        centred = y - y.mean(0)
        basis = np.linalg.eigh(centred.T @ centred)[1][:, -count:]
        change = (centred @ basis @ basis.T - centred) * missing
        y = y + change
        if np.abs(change).max() < _SETTLED:
            break
    return y


def choose(variances: np.ndarray, dates: int, series: int, rule: str | float) -> int:
    """By one of the `RULES`, or the fewest that explain a share of the variance."""
    variances = np.maximum(variances, _ROUNDING * variances[0])
    left = np.cumsum(variances[::-1])[::-1]
    if not isinstance(rule, str):
        return int((left > (1 - rule) * left[0]).sum())
    counts = np.arange(1, max(min(_MOST_FACTORS, len(variances) // 2), 1) + 1)
    if rule == "eigenvalue-ratio":  # Ahn and Horenstein (2013)
        return int(counts[np.argmax(variances[counts - 1] / variances[counts])])
    size = dates * series / (dates + series)  # Bai and Ng (2002), their first criterion
    return int(counts[np.argmin(np.log(left[counts]) + counts * np.log(size) / size)])
