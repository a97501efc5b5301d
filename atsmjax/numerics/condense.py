"""A few pairs of rows that stand in for a long series in any Gaussian VAR(1) likelihood."""

import numpy as np

from atsmjax.numerics.module import Floats
from atsmjax.numerics.small_linalg import namespace, upper_root


def condense(series: Floats) -> tuple[np.ndarray, np.ndarray]:
    """2m + 1 pairs with the mean and covariance of the consecutive pairs of m columns.

    Rows 0 and 1 are one (before, after) pair, rows 2 and 3 the next, and so on. The second result
    is the number of true pairs that each stands for.
    """
    xp = namespace(series)
    pairs = xp.hstack([series[:-1], series[1:]])
    mean = pairs.mean(0)
    root = np.linalg.qr(pairs - mean, mode="r") if xp is np else upper_root(pairs - mean)
    count = len(root) + 1
    # Cosine waves: orthogonal to each other and to a constant, with mean square 1.
    angles = np.outer(np.arange(count) + 0.5, np.arange(1, count)) * np.pi / count
    rows = mean + np.sqrt(2 / len(pairs)) * np.cos(angles) @ root
    return rows.reshape(2 * count, -1), np.array(len(pairs) / count)
