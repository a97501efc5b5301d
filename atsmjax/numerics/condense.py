"""A few pairs of rows that stand in for a long series in any Gaussian VAR(1) likelihood."""

from typing import NamedTuple

import numpy as np


class Pairs(NamedTuple):
    """Rows 0 and 1 are one (before, after) pair, rows 2 and 3 the next, and so on."""

    rows: np.ndarray
    weight: np.ndarray  # the number of true pairs that each stands for


def condense(series: np.ndarray) -> Pairs:
    """2m + 1 pairs with the mean and covariance of the consecutive pairs of m columns."""
    pairs = np.hstack([series[:-1], series[1:]])
    mean = pairs.mean(0)
    root = np.linalg.qr(pairs - mean, mode="r")
    count = len(root) + 1
    # Cosine waves: orthogonal to each other and to a constant, with mean square 1.
    waves = np.sqrt(2) * np.cos(
        np.outer(np.arange(count) + 0.5, np.arange(1, count)) * np.pi / count
    )
    rows = mean + waves @ root / np.sqrt(len(pairs))
    return Pairs(rows.reshape(2 * count, -1), np.array(len(pairs) / count))
