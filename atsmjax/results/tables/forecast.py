"""The result of a forecast."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from atsmjax.data.frames import by_maturity
from atsmjax.data.maturities import locate
from atsmjax.results import arguments
from atsmjax.results.render.text import Summarised, Summary
from atsmjax.results.tables.rates import Bands

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNLIKELY = 1e-3


def _chance(p_value: float) -> str:
    return f"{p_value:.2g}" if p_value > 1e-9 else "under one in a billion"


def doubt_of(p_value: float | None) -> str:
    """Why a scenario is not to be trusted, if it is not."""
    if p_value is None or p_value >= _UNLIKELY:
        return ""
    return (
        "Do not trust this scenario: the model finds it all but impossible. The chance of values "
        f"as far from its own forecast is {_chance(p_value)}, so the other yields are wild "
        "extrapolations. Give milder values, a smoother curve or path, or fewer values."
    )


@dataclass(frozen=True, repr=False, eq=False)
class Forecast(Summarised):
    """Future yields, as tables by date and maturity in annualised percent.

    Attributes:
        mean: the expected yields.
        level: the probability between `lower` and `upper`.
        p_value: the chance of values at least as far from the model's own forecast as those in
            `given`, or None if there were none. Under 0.001, the forecast is not to be trusted.
    """

    mean: pd.DataFrame
    level: float
    _paths: np.ndarray  # (draws, dates, maturities)
    _past: pd.DataFrame
    parameters_known: bool = True  # false if the bands include uncertainty about them
    _given: str = ""
    _real: bool = False
    p_value: float | None = None

    def bands(self, level: float) -> Bands:
        """The central interval that holds each yield with probability `level`.

        Args:
            level: the probability that the band holds the true value.
        """
        ends = np.quantile(self._paths, arguments.tails(level), axis=0)
        return Bands(*(by_maturity(end, self.mean.index, self.mean.columns) for end in ends))

    @cached_property
    def _bands(self) -> Bands:
        return self.bands(self.level)

    @property
    def lower(self) -> pd.DataFrame:
        """The lower end of the band."""
        return self._bands.lower

    @property
    def upper(self) -> pd.DataFrame:
        """The upper end of the band."""
        return self._bands.upper

    def scenarios(self) -> pd.DataFrame:
        """Every simulated path, indexed by scenario and date."""
        index = pd.MultiIndex.from_product(
            [range(len(self._paths)), self.mean.index], names=["scenario", "date"]
        )
        return by_maturity(self._paths.reshape(len(index), -1), index, self.mean.columns)

    def to_frame(self) -> pd.DataFrame:
        """The columns `mean`, `lower` and `upper`, indexed by date and maturity."""
        tables = {"mean": self.mean, "lower": self.lower, "upper": self.upper}
        index = pd.MultiIndex.from_product([self.mean.index, self.mean.columns])
        return pd.DataFrame({name: t.to_numpy().ravel() for name, t in tables.items()}, index)

    def plot(self, maturity: str | float | None = None, ax: Axes | None = None) -> Axes:
        """A fan after the recent past, by default for the maturity nearest ten years.

        Args:
            maturity: in months or as "10y". By default the fitted one nearest ten years.
            ax: the matplotlib axes to draw on. By default a new figure.
        """
        from atsmjax.results.render.plot_style import fan, one_of, spell

        months = tuple(map(float, self.mean.columns))
        (i,) = locate([one_of(maturity, months)], months)
        levels = sorted({self.level, 0.5})
        bands = {level: [end.iloc[:, i] for end in self.bands(level)] for level in levels}
        name = f"{spell(months[i])}{' real' * self._real} yield"
        return fan(self._past.iloc[:, i], self.mean.iloc[:, i], bands, name, ax)

    def summary(self) -> Summary:
        """The mean and the bands, as text."""
        facts = {
            "From": f"{self._past.index[-1]:%Y-%m-%d}",
            "Unit": "annualised percent, by maturity in months",
            "Bands": f"{100 * self.level:g}%, from {len(self._paths):,} scenarios",
        }
        if self.p_value is not None:
            facts["Given"] = self._given
            facts["Chance"] = f"{_chance(self.p_value)}, of values as far from the model's forecast"
        dates = self.mean.index.strftime("%Y-%m-%d")
        tables = {"Mean": self.mean, "Lower band": self.lower, "Upper band": self.upper}
        text = {name: t.map("{:.2f}".format).set_axis(dates) for name, t in tables.items()}
        taken = "take the parameters as known" if self.parameters_known else "cover the posterior"
        but = ", but for those of the values given" * bool(self._given)
        remark = f"The bands {taken}, and leave out pricing errors{but}."
        remarks = tuple(filter(None, (doubt_of(self.p_value), remark)))
        return Summary(f"Forecast of {'real ' * self._real}yields", facts, text, remarks)
