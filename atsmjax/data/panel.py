"""The panel of zero-coupon yields that every model is a density over."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from atsmjax.data import origins
from atsmjax.data.maturities import Maturities, list_maturities, locate, parse_maturities
from atsmjax.data.series_names import read_name
from atsmjax.data.variables import Variable
from atsmjax.data.window import DateLike, iso, within
from atsmjax.errors import DataError
from atsmjax.numerics.module import Module, changed

if TYPE_CHECKING:
    import pandas as pd

PERIODS_PER_YEAR = {"daily": 252, "weekly": 52, "monthly": 12, "quarterly": 4, "annual": 1}

V = TypeVar("V", bound=Variable)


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
        series_names: their names. Any other field is private.
    """

    yields: np.ndarray
    days: np.ndarray
    maturities: tuple[float, ...] = eqx.field(static=True)
    frequency: str = eqx.field(static=True)
    series: Any = None
    series_names: tuple[str, ...] = eqx.field(static=True, default=())
    variables: tuple[Variable, ...] = eqx.field(static=True, kw_only=True)  # what each one is
    # Like `series`: the day on which each piece of news was known. None if that is its own date.
    known: Any = eqx.field(kw_only=True)

    def __init__(
        self,
        yields: np.ndarray,
        days: np.ndarray,
        maturities: tuple[float, ...],
        frequency: str,
        series: Any = None,
        series_names: tuple[str, ...] = (),
        variables: tuple[Variable, ...] = (),
        known: Any = None,
    ) -> None:
        if names_of(variables) != tuple(series_names):
            variables, known = tuple(map(read_name, series_names)), None
        self.yields, self.days, self.maturities, self.frequency = (
            yields,
            days,
            tuple(maturities),
            frequency,
        )
        self.series, self.series_names, self.variables = series, tuple(series_names), variables
        self.known = known if np.shape(known) == np.shape(series) else None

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
        every = isinstance(maturities, tuple) and maturities == self.maturities
        if not (maturities is None or every):
            columns = sorted(locate(parse_maturities(maturities), self.maturities))
            kept = tuple(self.maturities[column] for column in columns)
            panel = changed(panel, yields=panel.yields.take(columns, axis=1), maturities=kept)
        return origins.derive(
            panel, self, "read_yields", maturities=maturities, start=start, end=end
        )

    def __repr__(self) -> str:
        try:
            days = np.asarray(self.days)
            span = f"{len(days)} {self.frequency} dates, {iso(days[0])} to {iso(days[-1])}"
        except (TypeError, IndexError):  # traced, batched or empty leaves
            span = self.frequency
        return f"YieldPanel({span}; months {list_maturities(self.maturities)})"


class Column(NamedTuple):
    values: Float[np.ndarray, " dates"]
    known: Float[np.ndarray, " dates"] | None = None  # for news: the day on which it was known


def names_of(variables: tuple[Variable, ...]) -> tuple[str, ...]:
    return tuple(variable.name for variable in variables)


def variables_of(panel: YieldPanel, kind: type[V]) -> tuple[V, ...]:
    return tuple(variable for variable in panel.variables if isinstance(variable, kind))


def take(panel: YieldPanel, rows: np.ndarray | slice) -> YieldPanel:
    """Return the panel at some rows: positions, a mask or a slice."""
    return jax.tree.map(lambda array: np.asarray(array)[rows], panel)


def days_known(panel: YieldPanel) -> Float[np.ndarray, "dates series"]:
    """Return the day on which each piece of news was known. Other cells are NaN."""
    if panel.known is not None:
        return panel.known
    news = np.array([variable.is_news for variable in panel.variables], bool)
    return np.where(news & ~np.isnan(panel.series), panel.days[:, None], np.nan)


def followed_by(panel: YieldPanel, later: YieldPanel) -> YieldPanel:
    """Return the panel with later dates of the same maturities and series appended."""
    both = [panel, changed(with_series(later, panel.variables), frequency=panel.frequency)]
    if any(one.known is not None for one in both):
        both = [changed(one, known=days_known(one)) for one in both]
    return jax.tree.map(lambda *parts: np.concatenate(parts), *both)


def with_series(panel: YieldPanel, variables: tuple[Variable, ...]) -> YieldPanel:
    """Return the panel with only these of its series."""
    if variables == panel.variables:
        return panel
    if absent := [one.name for one in variables if one not in panel.variables]:
        raise DataError(
            f"The model also needs the series {', '.join(absent[:4])}. Pass them with macro=, "
            "surveys=, real=, cpi=, liquidity=, volatilities= (or the flags of those names) or "
            "blocks=, or use `fit.panel`, which holds them."
        )
    columns = np.array([panel.variables.index(one) for one in variables], int)
    dated = panel.known is not None and any(one.is_news for one in variables)
    return changed(
        panel,
        series=panel.series[..., columns] if variables else None,
        series_names=names_of(variables),
        variables=variables,
        known=panel.known[..., columns] if dated else None,
    )


def values_of(panel: YieldPanel, variable: Variable) -> Float[np.ndarray, " dates"]:
    return with_series(panel, (variable,)).series[..., 0]


def with_columns(panel: YieldPanel, columns: Mapping[V, Column]) -> YieldPanel:
    """Return the panel with these series added, in place of any that it has of them."""
    if not columns:
        return panel
    held = {
        variable: Column(panel.series[:, i], days_known(panel)[:, i] if variable.is_news else None)
        for i, variable in enumerate(panel.variables)
        if variable not in columns
    }
    variables: tuple[Variable, ...] = (*held, *columns)
    values, known = zip(*held.values(), *columns.values(), strict=True)
    blank = np.full(len(panel.days), np.nan)
    days = np.column_stack([blank if one is None else one for one in known])
    return changed(
        panel,
        series=np.column_stack(values),
        series_names=names_of(variables),
        variables=variables,
        known=days if any(one is not None for one in known) else None,
    )


def changes(panel: YieldPanel) -> np.ndarray:
    """Of the yields from each date to the next, and NaN across a gap in the dates."""
    skips = np.diff(panel.days) > 1.5 * 365 / panel.periods_per_year + 3
    return np.where(skips[:, None], np.nan, np.diff(panel.yields, axis=0))
