"""A few pairs of rows that stand in for a long series in any Gaussian VAR(1) likelihood."""

from typing import Any, NamedTuple

import numpy as np


class Pairs(NamedTuple):
    """Rows 0 and 1 are one (before, after) pair, rows 2 and 3 the next, and so on."""

    rows: Any
    weight: Any  # the number of true pairs that each stands for


def condense(series: Any) -> Pairs:
    """2m + 1 pairs with the mean and covariance of the consecutive pairs of m columns."""
    xp = series.__array_namespace__()
    pairs = xp.hstack([series[:-1], series[1:]])
    mean = pairs.mean(0)
    root = xp.linalg.qr(pairs - mean, mode="r")
    count = len(root) + 1
    # Cosine waves: orthogonal to each other and to a constant, with mean square 1.
    angles = np.outer(np.arange(count) + 0.5, np.arange(1, count)) * np.pi / count
    rows = mean + np.sqrt(2 / len(pairs)) * np.cos(angles) @ root
    return Pairs(rows.reshape(2 * count, -1), np.array(len(pairs) / count))


def unpack(data: Any) -> tuple[Any, int, Any]:
    """The rows of a series or of pairs, the step from one pair to the next, and a pair's weight."""
    return (data.rows, 2, data.weight) if isinstance(data, Pairs) else (data, 1, 1.0)


def split(data: Any) -> tuple[Any, Any, Any]:
    """The earlier and the later row of every pair, and a pair's weight."""
    rows, stride, weight = unpack(data)
    return rows[:-1:stride], rows[1::stride], weight
