"""The blocks that a model of inflation observes beside nominal yields."""

from typing import Self

import numpy as np
from jaxtyping import Float

from atsmjax.data.indexed import INFLATION, LIQUIDITY, MONTH, real_name
from atsmjax.data.maturities import list_maturities
from atsmjax.data.panel import YieldPanel, with_series
from atsmjax.errors import ModelError
from atsmjax.models.contract import Months, Observations, counted
from atsmjax.numerics.module import Part, changed, empty

_FEWEST_YEARS = 3  # from which to estimate the seasons


def column(panel: YieldPanel, name: str) -> np.ndarray:
    return with_series(panel, (name,)).series[..., 0]


class Indexed(Part):
    """Real yields, the change in the published price index, and a measure of liquidity."""

    taken: bool = False  # whether the model takes any of them
    lag: int = 1  # months from that which an index measures to that in which it is published
    months: Months = ()  # the maturities of the real yields
    prices: bool = False  # whether inflation is observed
    liquidity: bool = False  # whether liquidity is
    # What is usual for each calendar month less the mean, annualised, after a zero for no month.
    seasons: Float[np.ndarray, " 13"] = empty(13)

    @classmethod
    def of(cls, lag: int, months: Months | None) -> Self:
        return cls(True, counted("publication_lag", lag, 0, 6), months or ())

    @property
    def names(self) -> tuple[str, ...]:
        others = (INFLATION, MONTH) * self.prices + (LIQUIDITY,) * self.liquidity
        return (*map(real_name, self.months), *others)

    @property
    def described(self) -> list[str]:
        real = [f"the real yields at {list_maturities(self.months)} months"] * bool(self.months)
        return real + ["inflation"] * self.prices + ["liquidity"] * self.liquidity

    def require_among(self, offered: Months) -> None:
        if absent := [months for months in self.months if months not in offered]:
            has = f"it has {list_maturities(offered)}" if offered else "there is none"
            raise ModelError(
                f"`real_maturities` asks for {list_maturities(absent)} months, which the real "
                f"curve lacks: {has}. Pass a curve as `real`, and choose from its maturities."
            )

    def with_seasons(self, panel: YieldPanel) -> Self:
        """Host: those of a regression on the calendar month and the rate over the year around."""
        rates, months = column(panel, INFLATION), np.nan_to_num(column(panel, MONTH)).astype(int)
        seen, per_year = np.isfinite(rates) & (months > 0), panel.periods_per_year
        if per_year == 1 or seen.sum() < _FEWEST_YEARS * per_year:
            return self
        window = np.convolve(np.ones(per_year), [0.5, 0.5])
        sums, counts = (np.convolve(x, window, "same") for x in (np.where(seen, rates, 0), seen))
        gaps, months = rates[seen] - sums[seen] / counts[seen], months[seen]
        present = np.bincount(months, minlength=13)
        means = np.bincount(months, gaps, 13) / np.maximum(present, 1)
        return self.replace(seasons=(means - means[present > 0].mean()) * (present > 0))

    def observe(self, y: Observations, panel: YieldPanel) -> Observations:
        if self.months:
            y = changed(y, indexed=with_series(panel, self.names[: len(self.months)]).series)
        if self.prices:
            usual = (column(panel, MONTH)[..., None] == np.arange(13)) @ self.seasons
            y = changed(y, inflation=column(panel, INFLATION) - usual)
        return changed(y, liquidity=column(panel, LIQUIDITY)) if self.liquidity else y

    def raw(self, y: Observations) -> np.ndarray:
        """Host: the columns that `names` lists. This inflation has no season, and so no month."""
        month = None if y.inflation is None else np.zeros(len(y))
        blocks = y.indexed, y.inflation, month, y.liquidity
        return np.column_stack([y.yields[:, :0], *(part for part in blocks if part is not None)])
