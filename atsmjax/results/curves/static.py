"""Descriptions of a panel that need no dynamic model: static curves and principal components."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from atsmjax.data.curves import svensson_yields
from atsmjax.data.frames import by_maturity
from atsmjax.data.maturities import Maturities, parse_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.data.window import DateLike
from atsmjax.results.curves.curve_review import Review

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def parameters(coefficients: np.ndarray, decays: np.ndarray, dates: pd.Index) -> pd.DataFrame:
    names = ["level", "slope", "curvature", "curvature2"][: coefficients.shape[1]]
    names += ["decay", "decay2"][: decays.shape[1]]
    return pd.DataFrame(np.hstack([100 * coefficients, decays]), dates, names)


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
        """Zero-coupon yields in percent, at any maturities.

        Args:
            maturities: in months or as "10y". Any will do, and the default is those fitted.
        """
        months, p = self._months(maturities), {k: self.params[k].to_numpy() for k in self.params}
        second = (p["curvature2"], 1 / p["decay2"]) if "decay2" in p else ()
        first = p["level"], p["slope"], p["curvature"], 1 / p["decay"]
        return by_maturity(svensson_yields(months, *first, *second), self.panel.dates, months)

    def instantaneous_forwards(self, maturities: Maturities | None = None) -> pd.DataFrame:
        """The rate, in percent, for an instant's loan at each maturity.

        Args:
            maturities: in months or as "10y". Any will do, and the default is those fitted.
        """
        months, p = self._months(maturities), {k: self.params[[k]].to_numpy() for k in self.params}
        rates = p["level"] + p["slope"] * np.exp(-p["decay"] * months)
        for suffix in ("", "2") if "decay2" in p else ("",):
            x = p["decay" + suffix] * months
            rates += p["curvature" + suffix] * x * np.exp(-x)
        return by_maturity(rates, self.panel.dates, months)

    def pricing_errors(self) -> pd.DataFrame:
        """Observed less fitted yields, in basis points."""
        return 100 * (100 * self.panel.yields - self.fitted())

    @property
    def reliable(self) -> bool:
        """Whether every date's curve describes its quotes."""
        return not self._review.doubts()

    def plot(self, date: DateLike | None = None, ax: Axes | None = None) -> Axes:
        """Draw the quotes and the curve of the last date, or of the last in a month or a year.

        Args:
            date: the date, month or year to draw.
            ax: the matplotlib axes to draw on. By default a new figure.
        """
        from atsmjax.results.curves.curve_plots import one_date

        return one_date(self._review, date, ax)

    def _quotes(self) -> pd.DataFrame:
        rows, columns = np.nonzero(~np.isnan(self.panel.yields))
        table = {
            "months": np.array(self.panel.maturities)[columns],
            "yield": 100 * self.panel.yields[rows, columns],
            "error": self.pricing_errors().to_numpy()[rows, columns],
        }
        return pd.DataFrame(table, self.params.index[rows]).assign(used=True)

    def _doubts(self, doubts: list[str]) -> list[str]:
        return doubts

    @cached_property
    def _review(self) -> Review:
        return Review(self.panel, self.form, self.params, self._quotes(), self.fitted, self._doubts)

    def __repr__(self) -> str:
        return f"<{self._review.summary()}>"


def review_of(curves: Curves) -> Review:
    return curves._review  # noqa: SLF001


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
