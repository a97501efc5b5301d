"""Descriptions of a panel that need no dynamic model: static curves and principal components."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from atsmjax.data.curves import svensson_yields
from atsmjax.data.frames import by_maturity
from atsmjax.data.maturities import Maturities, list_maturities, parse_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.data.window import DateLike
from atsmjax.errors import DataError, notice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A curve reaches so many months below the shortest quote, and such a share beyond the longest.
_BELOW, _BEYOND = 3, 0.05
# Errors are too large above so many basis points, and above such a share of the yields.
_MOST_ERROR, _MOST_SHARE = 30, 0.05


def parameters(coefficients: np.ndarray, decays: np.ndarray, dates: pd.Index) -> pd.DataFrame:
    names = ["level", "slope", "curvature", "curvature2"][: coefficients.shape[1]]
    names += ["decay", "decay2"][: decays.shape[1]]
    return pd.DataFrame(np.hstack([100 * coefficients, decays]), dates, names)


def name_dates(marked: pd.Series) -> str:
    """Spell out the first few dates that are marked, for a message."""
    dates = marked.index[marked].strftime("%Y-%m-%d")
    return ", ".join(dates[:3]) + f" and {len(dates) - 3} more dates" * (len(dates) > 3)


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

    @property
    def reliable(self) -> bool:
        """Whether every date's curve describes its quotes."""
        return not self._doubts()

    def plot(self, date: DateLike | None = None, ax: Axes | None = None) -> Axes:
        """Draw the quotes and the curve of the last date, or of the last in a month or a year."""
        from atsmjax.results.curve_plots import one_date

        return one_date(self, date, ax)

    def _quotes(self) -> pd.DataFrame:
        """By date, each quote's `months`, continuous `yield`, `error`, and if it was `used`."""
        rows, columns = np.nonzero(~np.isnan(self.panel.yields))
        table = {
            "months": np.array(self.panel.maturities)[columns],
            "yield": 100 * self.panel.yields[rows, columns],
            "error": self.pricing_errors().to_numpy()[rows, columns],
        }
        return pd.DataFrame(table, self.params.index[rows]).assign(used=True)

    def _used(self) -> pd.DataFrame:
        quotes = self._quotes()
        return quotes[quotes["used"]]

    def _sizes(self) -> pd.Series:
        """Each date's root mean squared error, in basis points."""
        return np.sqrt((self._used()["error"] ** 2).groupby("date").mean())

    def _doubts(self) -> list[str]:
        sizes, levels = self._sizes(), self._used()["yield"].abs().groupby("date").median()
        poor = sizes > np.maximum(_MOST_ERROR, 100 * _MOST_SHARE * levels)
        if not poor.any():
            return []
        worst = sizes[poor].max()
        return [f"The curve misses its quotes by up to {worst:.0f} bp RMSE on {name_dates(poor)}."]

    def _supported(self, maturities: Maturities | None) -> np.ndarray:
        """Mark, by date, the maturities that lie among the quotes or just outside them."""
        ends = self._used()["months"].groupby("date").agg(["min", "max"]).reindex(self.params.index)
        months, (low, high) = self._months(maturities), ends.to_numpy().T[..., None]
        return (months >= low - _BELOW) & (months <= high * (1 + _BEYOND))

    def _zeros(self, wanted: tuple[float, ...] | None, usual: tuple[float, ...]) -> YieldPanel:
        """The supported yields that are wanted, or else the usual ones that most curves support."""
        months = np.array(wanted or usual)
        share = self._supported(months)[self.params["level"].notna()].mean(0)
        if not (share.all() if wanted else share.any()):
            quoted = self._used()["months"]
            raise DataError(
                f"The quotes run from {quoted.min():.0f} to {quoted.max():.0f} months, so they do "
                f"not fix the curve at {list_maturities(months[share == 0])} months. Choose other "
                "`maturities` / --maturities."
            )
        kept = share >= (0 if wanted else min(0.5, share.max()))
        text = f"The zero-coupon yields are at {list_maturities(months[kept])} months."
        if partly := list_maturities(months[kept & (share < 1)]):
            text += f" At {partly} they are missing on dates whose quotes do not reach so far."
        notice(text)
        chosen = tuple(months[kept].tolist())
        yields = np.where(self._supported(chosen), self.fitted(chosen) / 100, np.nan)
        return YieldPanel(yields, self.panel.days, chosen, self.panel.frequency)

    def _summary(self) -> str:
        size = np.sqrt(np.mean(self._used()["error"] ** 2))
        dates = len(self.params)
        return f"{self.form} curves for {dates} date{'s' * (dates != 1)}: RMSE {size:.2f} bp"

    def __repr__(self) -> str:
        return f"<{self._summary()}>"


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
