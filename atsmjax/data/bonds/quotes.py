"""`Bonds`: quotes of bonds by date, each with its price, its yield and its payments."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from atsmjax.data.bonds.flows import Flows
from atsmjax.data.panel import as_dates
from atsmjax.data.window import iso


@dataclass(frozen=True, repr=False, eq=False)
class Bonds:
    """What `read_bonds` returns, and `fit_curves` takes.

    Its fields are private. `_days` has each quote's date, ascending, and `_compounds` how often a
    year its yield compounds. `_frequency` is the dates' spacing, or "daily" if they have none.
    """

    _days: np.ndarray
    _frequency: str
    _table: pd.DataFrame
    _flows: Flows
    _compounds: np.ndarray

    def to_frame(self) -> pd.DataFrame:
        """A row for each quote, by date and maturity.

        The columns are `bond`, `maturity`, `coupon` in percent, `settlement`, `clean_price`,
        `accrued` and `dirty_price` per 100, `yield` in percent as the market compounds it, and
        Macaulay's `duration` in years.
        """
        return self._table.copy()

    def cash_flows(self) -> pd.DataFrame:
        """A row for each payment still to come: its `bond`, its day `paid` and its `amount`."""
        names = self._table["bond"].iloc[self._flows.quote].to_frame()
        return names.assign(paid=as_dates(self._flows.days), amount=self._flows.amounts)

    def __repr__(self) -> str:
        return (
            f"<{len(self._days):,} quotes of {self._table['bond'].nunique():,} bonds on "
            f"{len(np.unique(self._days)):,} dates, {iso(self._days[0])} to {iso(self._days[-1])}>"
        )
