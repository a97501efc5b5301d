"""Descriptions of a panel that need no dynamic model: static curves and principal components."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from atsmjax.data.curves import svensson_yields
from atsmjax.data.frames import by_maturity
from atsmjax.data.maturities import Maturities, parse_maturities
from atsmjax.data.panel import YieldPanel


@dataclass(frozen=True, repr=False, eq=False)
class Curves:
    """A Nelson–Siegel or Svensson curve for each date.

    Attributes:
        params: by date, `level`, `slope` and `curvature` in percent and `decay` per month, and for
            Svensson's form `curvature2` and `decay2`. They are NaN on a date with no yield.
    """

    panel: YieldPanel
    form: str
    params: pd.DataFrame

    def _months(self, maturities: Maturities | None) -> np.ndarray:
        return np.array(
            self.panel.maturities if maturities is None else parse_maturities(maturities)
        )

    def fitted(self, maturities: Maturities | None = None) -> pd.DataFrame:
        """Zero-coupon yields in percent, at any maturities."""
        months, p = self._months(maturities), {k: self.params[k].to_numpy() for k in self.params}
        second = (p["curvature2"], 1 / p["decay2"]) if "decay2" in p else ()
        first = p["level"], p["slope"], p["curvature"], 1 / p["decay"]
        return by_maturity(svensson_yields(months, *first, *second), self.panel.dates, months)

    def instantaneous_forwards(self, maturities: Maturities | None = None) -> pd.DataFrame:
        """The rate, in percent, for an instant's loan at each maturity."""
        months, p = self._months(maturities), {k: self.params[[k]].to_numpy() for k in self.params}
        rates = p["level"] + p["slope"] * np.exp(-p["decay"] * months)
        for suffix in ("", "2") if "decay2" in p else ("",):
            x = p["decay" + suffix] * months
            rates += p["curvature" + suffix] * x * np.exp(-x)
        return by_maturity(rates, self.panel.dates, months)

    def pricing_errors(self) -> pd.DataFrame:
        """Observed less fitted yields, in basis points."""
        return 100 * (100 * self.panel.yields - self.fitted())

    def __repr__(self) -> str:
        size = np.sqrt(np.nanmean(self.pricing_errors() ** 2))
        return f"<{self.form} curves for {len(self.params)} dates: RMSE {size:.2f} bp>"


@dataclass(frozen=True, repr=False, eq=False)
class Components:
    """Principal components, named `pc1`, `pc2` and so on.

    Attributes:
        mean: by maturity, in percent.
        loadings: a row of unit length for each component kept, by maturity.
        factors: by date, in percent. They are NaN on a date with no yield.
        explained: the `variance`, `share` and `cumulative` share of every component.
    """

    mean: pd.Series
    loadings: pd.DataFrame
    factors: pd.DataFrame
    explained: pd.DataFrame

    @property
    def n_factors(self) -> int:
        return len(self.loadings)

    def fitted(self) -> pd.DataFrame:
        """What the components kept make of the data, in percent."""
        values = self.mean.to_numpy() + self.factors.to_numpy() @ self.loadings.to_numpy()
        return by_maturity(values, self.factors.index, map(float, self.loadings.columns))

    def __repr__(self) -> str:
        share = self.explained["cumulative"].iloc[self.n_factors - 1]
        return f"<{self.n_factors} principal components: {share:.3%} of the variance>"
