"""Forecasts as weights on the yields expected in each period ahead, and the sizes of their errors.

A forecast of inflation has weights on the index as published, so its window comes later by the lag.
Between the ends of two periods an expected yield is taken to move linearly. A belief about the long
run is observed on every date. Its errors are as persistent as the belief, so they are given a
variance under which ten years of them count as one observation.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from atsmjax.data.targets import INFLATION, TERMS, Key, targets
from atsmjax.models.contract import Months
from atsmjax.models.contract.periods import over_window

_BELIEF_YEARS = 10


class Design(NamedTuple):
    maturities: Months  # `INFLATION` stands for that expected over the coming period
    weights: Float[np.ndarray, "surveys periods maturities"]
    estimated: tuple[str, ...]  # the errors whose sizes are parameters
    entry: np.ndarray  # by survey: which of those it has, or one past the last if it has none
    fixed: np.ndarray  # by survey: the annualised size that it has instead


@cache
def design(listed: tuple[Key, ...], per_year: int, held: tuple[float, ...], lag: int) -> Design:
    """`held` has the size of the errors at each of the `TERMS`, in percent, or 0 to estimate it."""
    found, sizes = targets(listed), dict(zip(TERMS, held, strict=True))
    months = np.array([one.maturity or 12 / per_year for one in found.values()])
    windows = np.array([[one.start, one.end] for one in found.values()]) * per_year / 12
    prices = (months == INFLATION)[:, None]
    windows += prices * lag * per_year / 12
    weights = over_window(windows)
    overlap = np.diff((windows[..., None] - np.arange(weights.shape[1])).clip(0, 1), axis=1)[:, 0]
    weights = np.where(prices, overlap / np.maximum(np.diff(windows), 1e-9), weights)
    weights = weights[..., None] * (months[:, None, None] == np.unique(months))
    beliefs = np.sqrt(_BELIEF_YEARS * per_year) * np.array([one.sd for one in found.values()])
    fixed = np.where(beliefs, beliefs, [sizes[one.term] for one in found.values()]) / 100
    names = [
        f"{one.rate} at {one.term} horizons" if isinstance(key, str) else name
        for key, (name, one) in zip(listed, found.items(), strict=True)
    ]
    own = tuple(dict.fromkeys(name for name, size in zip(names, fixed, strict=True) if not size))
    entry = np.where(fixed, len(own), [(*own, name).index(name) for name in names])
    return Design(tuple(np.unique(months).tolist()), weights, own, entry, fixed)
