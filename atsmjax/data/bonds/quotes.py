"""`Bonds`: quotes of bonds by date, each with its price, its yield and its payments."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from atsmjax.data.bonds.flows import Flows
from atsmjax.data.panel import as_dates
from atsmjax.data.window import iso


class Terms(NamedTuple):
    days: np.ndarray  # each quote's date, ascending
    frequency: str  # the dates' spacing, or "daily" if they have none
    flows: Flows
    compounds: np.ndarray  # how often a year each quote's yield compounds
    groups: dict[str, np.ndarray]  # masks of the quotes, by a phrase such as "the bills"
    misread: dict[str, np.ndarray]  # the dirty prices, were the quotes of another kind


@dataclass(frozen=True, repr=False, eq=False)
class Bonds:
    """What `read_bonds` returns, and `fit_curves` takes."""

    _table: pd.DataFrame
    _terms: Terms

    def to_frame(self) -> pd.DataFrame:
        """A row for each quote, by date and maturity.

        The columns are `bond`, `maturity`, `coupon` in percent, `settlement`, `clean_price`,
        `accrued` and `dirty_price` per 100, `yield` in percent as the market compounds it, and
        Macaulay's `duration` in years.
        """
        return self._table.copy()

    def cash_flows(self) -> pd.DataFrame:
        """A row for each payment still to come: its `bond`, its day `paid` and its `amount`."""
        names = self._table["bond"].iloc[self._terms.flows.quote].to_frame()
        return names.assign(paid=as_dates(self._terms.flows.days), amount=self._terms.flows.amounts)

    def __repr__(self) -> str:
        days = self._terms.days
        return (
            f"<{len(days):,} quotes of {self._table['bond'].nunique():,} bonds on "
            f"{len(np.unique(days)):,} dates, {iso(days[0])} to {iso(days[-1])}>"
        )


def terms_of(bonds: Bonds) -> Terms:
    return bonds._terms  # noqa: SLF001
