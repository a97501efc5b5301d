"""From rates by period to averages by maturity."""

import numpy as np


def averaging(maturities: tuple[float, ...], per_year: int) -> np.ndarray:
    """(periods, maturities): the weight of each period in the life of each bond."""
    periods = np.maximum(np.array(maturities) * per_year / 12, 1)  # a shorter life is all the first
    longest = int(np.ceil(periods.max() - 1e-9))
    return np.clip(periods - np.arange(longest)[:, None], 0, 1) / periods
