"""The panel of zero-coupon yields that every model is a density over."""

from __future__ import annotations

from typing import TYPE_CHECKING

import equinox as eqx
import numpy as np

if TYPE_CHECKING:
    import pandas as pd

PERIODS_PER_YEAR = {"daily": 252, "weekly": 52, "monthly": 12, "quarterly": 4, "annual": 1}


class YieldPanel(eqx.Module):
    """Zero-coupon yields by date and maturity. A pytree, so it passes through `jax.jit`.

    Attributes:
        yields: (dates, maturities), continuously compounded, in annualised decimals; NaN is
            a missing cell.
        days: the dates, ascending, as days since 1970-01-01.
        maturities: ascending, in months.
        frequency: a key of `PERIODS_PER_YEAR`.
    """

    yields: np.ndarray
    days: np.ndarray
    maturities: tuple[float, ...] = eqx.field(static=True)
    frequency: str = eqx.field(static=True)

    @property
    def dates(self) -> pd.DatetimeIndex:
        import pandas as pd

        stamps = np.asarray(self.days).astype("datetime64[D]").astype("datetime64[s]")
        return pd.DatetimeIndex(stamps, name="date")

    @property
    def periods_per_year(self) -> int:
        return PERIODS_PER_YEAR[self.frequency]
