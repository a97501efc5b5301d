"""Static curves beside their quotes: their errors, and how far they reach."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from atsmjax.data.maturities import Maturities, list_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import DataError, notice

# A curve reaches so many months below the shortest quote, and such a share beyond the longest.
_BELOW, _BEYOND = 3, 0.05
# Errors are too large above so many basis points, and above such a share of the yields.
_MOST_ERROR, _MOST_SHARE = 30, 0.05


def name_dates(marked: pd.Series) -> str:
    """Spell out the first few dates that are marked, for a message."""
    dates = marked.index[marked].strftime("%Y-%m-%d")
    return ", ".join(dates[:3]) + f" and {len(dates) - 3} more dates" * (len(dates) > 3)


@dataclass(frozen=True, repr=False, eq=False)
class Review:
    panel: YieldPanel
    form: str
    params: pd.DataFrame
    quotes: pd.DataFrame  # by date: `months`, the continuous `yield`, `error`, and if it was `used`
    fitted: Callable[[Maturities], pd.DataFrame]
    further: Callable[[list[str]], list[str]]  # more doubts, given those about the errors

    def used(self) -> pd.DataFrame:
        return self.quotes[self.quotes["used"]]

    def sizes(self) -> pd.Series:
        """Each date's root mean squared error, in basis points."""
        return np.sqrt((self.used()["error"] ** 2).groupby("date").mean())

    def doubts(self) -> list[str]:
        sizes, levels = self.sizes(), self.used()["yield"].abs().groupby("date").median()
        poor = sizes > np.maximum(_MOST_ERROR, 100 * _MOST_SHARE * levels)
        text = f"The curve misses its quotes by up to {sizes[poor].max():.0f} bp RMSE on "
        return self.further([text + f"{name_dates(poor)}."] if poor.any() else [])

    def supported(self, months: np.ndarray) -> np.ndarray:
        """Mark, by date, the maturities that lie among the quotes or just outside them."""
        ends = self.used()["months"].groupby("date").agg(["min", "max"]).reindex(self.params.index)
        low, high = ends.to_numpy().T[..., None]
        return (months >= low - _BELOW) & (months <= high * (1 + _BEYOND))

    def zeros(self, wanted: tuple[float, ...] | None, usual: tuple[float, ...]) -> YieldPanel:
        """The supported yields that are wanted, or else the usual ones that most curves support."""
        months = np.array(wanted or usual)
        share = self.supported(months)[self.params["level"].notna()].mean(0)
        if not (share.all() if wanted else share.any()):
            quoted = self.used()["months"]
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
        yields = np.where(self.supported(months[kept]), self.fitted(chosen) / 100, np.nan)
        return YieldPanel(yields, self.panel.days, chosen, self.panel.frequency)

    def summary(self) -> str:
        size = np.sqrt(np.mean(self.used()["error"] ** 2))
        dates = len(self.params)
        return f"{self.form} curves for {dates} date{'s' * (dates != 1)}: RMSE {size:.2f} bp"
