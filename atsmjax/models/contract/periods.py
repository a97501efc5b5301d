"""Between rates by period and yields by maturity."""

import numpy as np


def averaging(maturities: tuple[float, ...], per_year: int) -> np.ndarray:
    """(periods, maturities): the weight of each period in the life of each bond."""
    periods = np.maximum(np.array(maturities) * per_year / 12, 1)  # a shorter life is all the first
    longest = int(np.ceil(periods.max() - 1e-9))
    return np.clip(periods - np.arange(longest)[:, None], 0, 1) / periods


def interpolating(periods: np.ndarray) -> np.ndarray:
    """Each row gives the value at one of these `periods` from those at 0, 1, 2, …, linearly."""
    longest = int(np.ceil(periods.max() - 1e-9))
    return np.maximum(1 - np.abs(periods[:, None] - np.arange(longest + 1)), 0.0)


def over_window(windows: np.ndarray) -> np.ndarray:
    """For each row (start, end), in periods: the mean between them, as weights on 0, 1, 2, ….

    Values between whole periods are interpolated linearly. The two ends may be equal.
    """
    gaps = (windows.T[..., None] - np.arange(np.ceil(windows.max() - 1e-9) + 1)).clip(-1, 1)
    areas, lengths = gaps - gaps * np.abs(gaps) / 2, np.diff(windows)
    return np.where(lengths, (areas[1] - areas[0]) / np.maximum(lengths, 1e-9), 1 - np.abs(gaps[0]))
