"""The panel of zero-coupon yields that every model is a density over."""

from __future__ import annotations

from typing import TYPE_CHECKING

import equinox as eqx
import numpy as np

from atsmjax.data.maturities import (
    Maturities,
    list_maturities,
    locate,
    maturity_label,
    parse_maturities,
)
from atsmjax.data.window import DateLike, iso, within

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

    def to_frame(self) -> pd.DataFrame:
        """Return the yields in annualised percent, by date, with columns named in months."""
        import pandas as pd

        labels = [maturity_label(months) for months in self.maturities]
        whole = all(isinstance(label, int) for label in labels)
        columns = pd.Index(labels, dtype=int if whole else object)
        return pd.DataFrame(100 * np.asarray(self.yields), index=self.dates, columns=columns)

    def select(
        self,
        maturities: Maturities | None = None,
        start: DateLike | None = None,
        end: DateLike | None = None,
    ) -> YieldPanel:
        """Return the panel cut to some maturities, in ascending order, and a span of dates.

        `start` and `end` are inclusive: `end="1991-02"` keeps all of February 1991.
        """
        columns = list(range(len(self.maturities)))
        if maturities is not None:
            columns = sorted(locate(parse_maturities(maturities), self.maturities))
        days = np.asarray(self.days)
        rows = within(days, start, end)
        return YieldPanel(
            yields=np.asarray(self.yields)[rows][:, columns],
            days=days[rows],
            maturities=tuple(self.maturities[column] for column in columns),
            frequency=self.frequency,
        )

    def __repr__(self) -> str:
        try:
            days = np.asarray(self.days)
            span = f"{len(days)} {self.frequency} dates, {iso(days[0])} to {iso(days[-1])}"
        except (TypeError, IndexError):  # traced, batched or empty leaves
            span = self.frequency
        return f"YieldPanel({span}; months {list_maturities(self.maturities)})"
