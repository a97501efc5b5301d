"""The panel of zero-coupon yields that every model is a density over."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np

from atsmjax.data.maturities import Maturities, list_maturities, locate, parse_maturities
from atsmjax.data.window import DateLike, iso, within
from atsmjax.errors import DataError
from atsmjax.numerics.module import Module, changed

if TYPE_CHECKING:
    import pandas as pd

PERIODS_PER_YEAR = {"daily": 252, "weekly": 52, "monthly": 12, "quarterly": 4, "annual": 1}


def as_dates(days: np.ndarray) -> pd.DatetimeIndex:
    import pandas as pd

    stamps = np.asarray(days).astype("datetime64[D]").astype("datetime64[s]")
    return pd.DatetimeIndex(stamps, name="date")


class YieldPanel(Module):
    """Zero-coupon yields by date and maturity. A pytree, so it passes through `jax.jit`.

    Attributes:
        yields: (dates, maturities), continuously compounded, in annualised decimals; NaN is
            a missing cell.
        days: the dates, ascending, as days since 1970-01-01.
        maturities: ascending, in months.
        frequency: a key of `PERIODS_PER_YEAR`.
        series: any macro factors, surveys, real yields or inflation that a fit attached, by date.
        series_names: their names.
    """

    yields: np.ndarray
    days: np.ndarray
    maturities: tuple[float, ...] = eqx.field(static=True)
    frequency: str = eqx.field(static=True)
    series: Any = None
    series_names: tuple[str, ...] = eqx.field(static=True, default=())

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The dates, as pandas timestamps."""
        return as_dates(self.days)

    @property
    def periods_per_year(self) -> int:
        """12 for monthly dates, and so on."""
        return PERIODS_PER_YEAR[self.frequency]

    def to_frame(self) -> pd.DataFrame:
        """Return the yields in annualised percent, by date, with columns named in months."""
        from atsmjax.data.frames import by_maturity

        return by_maturity(100 * np.asarray(self.yields), self.dates, self.maturities)

    def select(
        self,
        maturities: Maturities | None = None,
        start: DateLike | None = None,
        end: DateLike | None = None,
    ) -> YieldPanel:
        """Return the panel cut to some maturities, in ascending order, and a span of dates.

        `start` and `end` are inclusive: `end="1991-02"` keeps all of February 1991.

        Args:
            maturities: those to keep, in months or as "10y". By default all.
            start: the first date, such as "1990" or "1990-01".
            end: the last date. A month, quarter or year is included whole.
        """
        whole = start is None and end is None
        panel = take(self, slice(None) if whole else within(np.asarray(self.days), start, end))
        if maturities is None or (isinstance(maturities, tuple) and maturities == self.maturities):
            return panel
        columns = sorted(locate(parse_maturities(maturities), self.maturities))
        kept = tuple(self.maturities[column] for column in columns)
        return changed(panel, yields=panel.yields.take(columns, axis=1), maturities=kept)

    def __repr__(self) -> str:
        try:
            days = np.asarray(self.days)
            span = f"{len(days)} {self.frequency} dates, {iso(days[0])} to {iso(days[-1])}"
        except (TypeError, IndexError):  # traced, batched or empty leaves
            span = self.frequency
        return f"YieldPanel({span}; months {list_maturities(self.maturities)})"


def take(panel: YieldPanel, rows: np.ndarray | slice) -> YieldPanel:
    """Return the panel at some rows: positions, a mask or a slice."""
    yields, days = np.asarray(panel.yields)[rows], np.asarray(panel.days)[rows]
    series = None if panel.series is None else np.asarray(panel.series)[rows]
    return changed(panel, yields=yields, days=days, series=series)


def followed_by(panel: YieldPanel, later: YieldPanel) -> YieldPanel:
    """Return the panel with later dates of the same maturities and series appended."""
    return jax.tree.map(
        lambda a, b: np.concatenate([a, b]), panel, changed(later, frequency=panel.frequency)
    )


def with_series(panel: YieldPanel, names: tuple[str, ...]) -> YieldPanel:
    """Return the panel with only these of its series."""
    if names == panel.series_names:
        return panel
    if absent := [name for name in names if name not in panel.series_names]:
        raise DataError(
            f"The model also needs the series {', '.join(absent[:4])}. Pass them with macro=, "
            "surveys=, real=, cpi= or liquidity= (or the flags of those names), or use "
            "`fit.panel`, which holds them."
        )
    columns = np.array([panel.series_names.index(name) for name in names], int)
    return changed(panel, series=panel.series[..., columns] if names else None, series_names=names)
