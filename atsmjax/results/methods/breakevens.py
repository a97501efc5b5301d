"""The methods of `Fit` that split a breakeven into its parts, in a model of both curves."""

import pandas as pd

from atsmjax.data.maturities import Maturities
from atsmjax.results import real_curve
from atsmjax.results.core import Core


class Breakevens:
    _core: Core

    def breakeven(
        self, maturities: Maturities | None = None, tenor: str | float | None = None
    ) -> pd.DataFrame:
        """The fitted nominal yield less that of an indexed bond.

        Args:
            maturities: by default the fitted nominal ones. Where only real yields inform inflation,
                those shorter than every real yield are left out.
            tenor: gives the forward rate that starts at each maturity and lasts this long. Five
                years in five years is `breakeven("5y", tenor="5y")`.
        """
        return real_curve.table(self._core, "breakeven", maturities, tenor)

    def expected_inflation(
        self, maturities: Maturities | None = None, tenor: str | float | None = None
    ) -> pd.DataFrame:
        """The inflation expected on average over the life of each bond, continuously compounded.

        Args:
            maturities: as for `breakeven`.
            tenor: the length of a loan that starts at each maturity, such as "5y". It makes the
                result a forward rate.
        """
        return real_curve.table(self._core, "expected_inflation", maturities, tenor)

    def inflation_risk_premium(
        self, maturities: Maturities | None = None, tenor: str | float | None = None
    ) -> pd.DataFrame:
        """What a nominal bond pays beyond a liquid indexed one and expected inflation.

        Args:
            maturities: as for `breakeven`.
            tenor: the length of a loan that starts at each maturity, such as "5y". It makes the
                result a forward rate.
        """
        return real_curve.table(self._core, "inflation_risk_premium", maturities, tenor)

    def liquidity_premium(
        self, maturities: Maturities | None = None, tenor: str | float | None = None
    ) -> pd.DataFrame:
        """What an indexed bond pays for being less liquid. It is NaN before the first real yield.

        Args:
            maturities: as for `breakeven`.
            tenor: the length of a loan that starts at each maturity, such as "5y". It makes the
                result a forward rate.
        """
        return real_curve.table(self._core, "liquidity_premium", maturities, tenor)
