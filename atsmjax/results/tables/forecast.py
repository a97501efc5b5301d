"""The result of a forecast."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from atsmjax.data.frames import by_maturity
from atsmjax.data.maturities import locate, parse_maturity
from atsmjax.data.records import as_days
from atsmjax.data.surveys import DAYS_IN_MONTH
from atsmjax.data.window import DateLike, first_and_last, iso
from atsmjax.errors import ModelError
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
    _covers: str = "the posterior"  # if the parameters are not known

    def _row(self, date: DateLike) -> int:
        """The forecast's date nearest a time ahead or a day, or its last in a month or a year."""
        days, origin = as_days(self.mean.index), as_days(self._past.index[-1:])[0]
        if isinstance(date, str) and date.strip()[-1:].isalpha():
            first = last = origin + round(parse_maturity(date) * DAYS_IN_MONTH)
        else:
            first, last = first_and_last(date, "date")
        gaps = np.abs(days - days.clip(first, last))
        row = len(days) - 1 - int(gaps[::-1].argmin())
        if gaps[row] > (days[0] - origin + 3) / 2:
            raise ModelError(
                f"The forecast runs from {iso(days[0])} to {iso(days[-1])}, and does not reach "
                f"{date}. Choose a date among those, or a longer `horizon`."
            )
        return row

    def probability(
        self,
        maturity: str | float,
        date: DateLike | None = None,
        *,
        above: float | None = None,
        below: float | None = None,
    ) -> float | pd.Series:
        """The chance that a yield is above or below a level, or between two, by the scenarios.

        Args:
            maturity: one of the forecast's, in months or as "10y".
            date: a date such as "2027-06", or a time ahead such as "1y". The forecast's nearest
                date is used. By default there is a value for each.
            above: a level in percent.
            below: a level in percent.
        """
        levels = [one for one in (above, below) if one is not None]
        if not levels or not all(isinstance(one, Real) and np.isfinite(one) for one in levels):
            raise ModelError("Give a level in percent as `above` or `below`, such as above=2.5.")
        low, high = -np.inf if above is None else above, np.inf if below is None else below
        if low >= high:
            raise ModelError(f"No yield is both above {low:g} and below {high:g}. Swap the two.")
        (column,) = locate([parse_maturity(maturity)], tuple(map(float, self.mean.columns)))
        paths = self._paths[..., column]
        chances = pd.Series(((paths > low) & (paths < high)).mean(0), self.mean.index)
        return (
            chances.rename("probability") if date is None else float(chances.iloc[self._row(date)])
        )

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
        taken = "take the parameters as known" if self.parameters_known else f"cover {self._covers}"
        but = ", but for those of the values given" * bool(self._given)
        remark = f"The bands {taken}, and leave out pricing errors{but}."
        remarks = tuple(filter(None, (doubt_of(self.p_value), remark)))
        return Summary(f"Forecast of {'real ' * self._real}yields", facts, text, remarks)
