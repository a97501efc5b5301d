"""Curves that were fitted to the prices of bonds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from atsmjax.data.maturities import Maturities
from atsmjax.data.options import spell
from atsmjax.results.curves.curve_review import name_dates
from atsmjax.results.curves.static import Curves

_MOST_OUTLIERS = 0.25


@dataclass(frozen=True, repr=False, eq=False)
class BondCurves(Curves):
    """A curve for each date, which is NaN beyond the maturities that its bonds support.

    Attributes:
        panel: the curves' zero-coupon yields, to fit a model to.
    """

    _bonds: pd.DataFrame
    _rather: str | None  # the kind of quote that fits far better than the one that was read
    _groups: tuple[str, ...]  # what is amiss with any kind of bond as a whole

    def fitted(self, maturities: Maturities | None = None) -> pd.DataFrame:
        """Zero-coupon yields in percent.

        Args:
            maturities: in months or as "10y". Any will do, and the default is those fitted.
        """
        return super().fitted(maturities).where(self._review.supported(self._months(maturities)))

    def instantaneous_forwards(self, maturities: Maturities | None = None) -> pd.DataFrame:
        """The rate, in percent, for an instant's loan at each maturity.

        Args:
            maturities: in months or as "10y". Any will do, and the default is those fitted.
        """
        return (
            super()
            .instantaneous_forwards(maturities)
            .where(self._review.supported(self._months(maturities)))
        )

    def pricing_errors(self) -> pd.DataFrame:
        """A row for each quote, with its `yield` and `fitted_yield` in percent.

        `error` is the first less the second, in basis points, and `price_error` is the price less
        the fitted price, per 100. `status` is "used", "outlier", "too short", or "no curve" on a
        date with too few bonds.
        """
        return self._bonds.drop(columns=["months", "compounds"])

    def _quotes(self) -> pd.DataFrame:
        judged = self._bonds[self._bonds["status"].isin(["used", "outlier"])]
        times, names = 100 * judged["compounds"].to_numpy(), ("yield", "fitted_yield")
        with np.errstate(all="ignore"):  # a wild quote
            continuous = {x: times * np.log1p(judged[x].to_numpy() / times) for x in names}
        return judged.assign(used=judged["status"] == "used", **continuous)

    def _doubts(self, doubts: list[str]) -> list[str]:
        by_date = (~self._quotes()["used"]).groupby("date")
        many = (by_date.mean() > _MOST_OUTLIERS) & (by_date.sum() > 2)
        if many.any():
            doubts.append(f"Over a quarter of the bonds are outliers on {name_dates(many)}.")
        doubts += self._groups
        if self._rather:
            doubts.append(
                f"The quotes fit far better as {self._rather.replace('_', ' ')}s than as they were "
                f"read. If that is what they are, give {spell('columns', f'NAME={self._rather}')}."
            )
        elif doubts:
            doubts.append(
                "Look at the bonds' errors. The list may mix issuers, or nominal and indexed "
                "bonds, or kinds of quote, or a convention may be wrong."
            )
        return doubts
