"""Figures. Each draws on the axes given, or on a new pyplot figure, and returns the axes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from atsmjax.analysis import curves
from atsmjax.data.maturities import Maturities, locate, parse_maturities, parse_maturity
from atsmjax.numerics.compiling import compiled

if TYPE_CHECKING:
    from atsmjax.results.fit import Fit
    from atsmjax.results.forecast import Forecast

Maturity = str | float | None

# Okabe and Ito's colours, which stay apart for colour-blind readers; the dashes survive printing.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", (0, (4, 1.2)), (0, (1, 1)), (0, (5, 1, 1, 1)))
_INK = "#222222"


def spell(months: float) -> str:
    return f"{months / 12:g}-year" if months % 12 == 0 else f"{months:g}-month"


def nearest(maturities: Any, *targets: float) -> tuple[float, ...]:
    """The maturities closest to the targets, each once."""
    found = {min(maturities, key=lambda months: abs(months - target)) for target in targets}
    return tuple(sorted(map(float, found)))


def _one(maturity: Maturity, among: Any) -> float:
    return nearest(among, 120)[0] if maturity is None else parse_maturity(maturity)


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(8, 4), layout="constrained")[1]


def _line(ax: Axes, series: pd.Series, rank: int, label: str) -> Line2D:
    return ax.plot(
        series.index,
        series.to_numpy(),
        color=_COLOURS[rank % len(_COLOURS)],
        linestyle=_DASHES[rank % len(_DASHES)],
        marker="o" if len(series) == 1 else "",
        linewidth=1.3,
        label=label.replace("$", r"\$"),
    )[0]


def _band(ax: Axes, lower: pd.Series, upper: pd.Series, label: str, alpha: float = 0.22) -> None:
    ends = lower.to_numpy(), upper.to_numpy()
    ax.fill_between(lower.index, *ends, color=_COLOURS[0], alpha=alpha, linewidth=0, label=label)


def _finish(ax: Axes, title: str, unit: str, by_maturity: bool = False) -> Axes:
    ax.set_title(title, loc="left", fontweight="bold")
    ax.set_ylabel(unit)
    if by_maturity:
        ax.set_xlabel("maturity in years")
        ax.set_xlim(left=0)
    else:
        locator = dates.AutoDateLocator(minticks=4, maxticks=10)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        ax.margins(x=0.01)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#e4e4e4", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.legend(fontsize="small", framealpha=0.8, edgecolor="none")
    return ax


def _against_data(ax: Axes, table: pd.DataFrame) -> None:
    rows = table.set_axis(np.array(table.columns, float) / 12, axis=1).T
    _line(ax, rows["model"], 0, "model")
    _band(ax, rows["lower"], rows["upper"], "90% of simulated samples")
    ax.plot(rows.index, rows["data"].to_numpy(), "o", color=_INK, markersize=4.5, label="data")


@dataclass(frozen=True, repr=False)
class Plots:
    """The figures of a fit. One `maturity` is by default the fitted one nearest ten years."""

    _fit: Fit

    def fitted(self, maturities: Maturities | None = None, ax: Axes | None = None) -> Axes:
        """Fitted yields over the observed ones; by default a short, a medium and a long one."""
        fit = self._fit
        default = nearest(fit.maturities, 3, 30, 120)
        months = default if maturities is None else parse_maturities(maturities)
        table, observed, ax = fit.fitted(months), fit.panel.to_frame(), _axes(ax)
        for rank, m in enumerate(m for m in months if m in fit.maturities):
            label = "_observed" if rank else "observed"
            ax.plot(table.index, observed[m].to_numpy(), color="#cfcfcf", linewidth=3, label=label)
        for rank, m in enumerate(months):
            _line(ax, table[m], rank, spell(m))
        return _finish(ax, "Fitted and observed yields", "percent")

    def loadings(self, ax: Axes | None = None) -> Axes:
        """What one sample standard deviation of each factor adds to yields, at the mean state."""
        fit = self._fit
        months = np.unique(np.linspace(fit.maturities[0], fit.maturities[-1], 60))
        x = fit._states if len(fit._states) > 1 else fit.update(fit._sample)._states
        slopes = compiled(curves.sensitivities, "maturities")(
            fit.model, fit.params, x.mean(0), tuple(months.tolist())
        )
        effects, ax = 100 * x.std(0)[:, None] * np.asarray(slopes), _axes(ax)
        for rank, name in enumerate(fit.model.state_names):
            _line(ax, pd.Series(effects[rank], months / 12), rank, name)
        return _finish(ax, "Loadings, per standard deviation", "percentage points", True)

    def factors(self, smoothed: bool = False, ax: Axes | None = None) -> Axes:
        """Each factor, less its sample mean and over its standard deviation."""
        table, ax = self._fit.factors(smoothed), _axes(ax)
        scaled = (table - table.mean()) / table.std(ddof=0).replace(0, 1)
        for rank, name in enumerate(table):
            _line(ax, scaled[name], rank, name).set(linestyle="-", linewidth=0.9)
        return _finish(ax, "Factors", "standard deviations from the mean")

    def decomposition(self, maturity: Maturity = None, ax: Axes | None = None) -> Axes:
        """A fitted yield, and the expected short rate and term premium that sum to it."""
        fit, months = self._fit, _one(maturity, self._fit.maturities)
        whole, premium = fit.fitted(months)[months], fit.term_premium(months)[months]
        ax = _axes(ax)
        ax.axhline(0, color="#888888", linewidth=0.7)
        ax.plot(whole.index, whole.to_numpy(), color=_INK, linewidth=1.3, label="fitted yield")
        _line(ax, premium, 0, "term premium")
        neutral = fit.model.premium == "risk-neutral"
        _line(
            ax,
            whole - premium,
            1,
            "risk-neutral yield" if neutral else "average expected short rate",
        )
        return _finish(ax, f"The {spell(months)} yield and its parts", "percent")

    def volatility(
        self,
        maturity: Maturity = None,
        level: float = 0.9,
        smoothed: bool = False,
        ax: Axes | None = None,
    ) -> Axes:
        """A yield's volatility, its band if it is latent, and the size of recent changes."""
        fit, months = self._fit, _one(maturity, self._fit.maturities)
        lower, upper = (end[months] for end in fit.volatility_bands(months, level, smoothed))
        ax = _axes(ax)
        _line(ax, fit.volatility(months, smoothed)[months], 0, "model")
        if (upper - lower).max() > 1e-9:
            _band(ax, lower, upper, f"{100 * level:g}% band")
        if fit.panel.frequency == fit.model.frequency and months in fit.maturities:
            per_year = fit.model.periods_per_year
            window = max(per_year if per_year < 52 else per_year // 4, 4)
            squares = fit.panel.to_frame()[months].diff() ** 2
            realised = np.sqrt(squares.rolling(window, center=True).mean())
            _line(ax, realised, 1, f"data: RMS of {window} changes")
        ax.set_ylim(bottom=0)
        title = f"{str(fit.model.frequency).capitalize()} volatility of the {spell(months)} yield"
        return _finish(ax, title, "percentage points")

    def indicators(self, level: float = 0.9, smoothed: bool = True, ax: Axes | None = None) -> Axes:
        """The family's own series. The first rate has its band, if it is latent."""
        table, lower, upper = self._fit._indicators(level, smoothed)
        title, unit, _ = self._fit.model.indicator or ("Indicators", "", "")
        ax, first = _axes(ax), table.columns[0]
        if unit == "probability":
            ax.stackplot(table.index, table.T, labels=table.columns, colors=_COLOURS, alpha=0.7)
            ax.set_ylim(0, 1)
            return _finish(ax, title, unit)
        for rank, name in enumerate(table):
            _line(ax, table[name], rank, name)
        if (upper - lower)[first].max() > 1e-9:
            _band(ax, lower[first], upper[first], f"{100 * level:g}% band")
        return _finish(ax, title, unit)

    def campbell_shiller(self, ax: Axes | None = None) -> Axes:
        """The slopes of `Fit.campbell_shiller`, by maturity."""
        table, ax = self._fit.campbell_shiller(), _axes(ax)
        _against_data(ax, table)
        ax.axhline(1, color="#666666", linewidth=1, linestyle=":", label="expectations hypothesis")
        return _finish(ax, "Campbell–Shiller slopes", "slope", True)

    def volatility_curve(self, ax: Axes | None = None) -> Axes:
        """The standard deviations of `Fit.volatility_curve`, by maturity."""
        table, ax = self._fit.volatility_curve(), _axes(ax)
        _against_data(ax, table)
        ax.set_ylim(bottom=0)
        title = f"Volatility of {self._fit.model.frequency} changes"
        return _finish(ax, title, "percentage points", True)


def fan(forecast: Forecast, maturity: Maturity, ax: Axes | None) -> Axes:
    months = tuple(map(float, forecast.mean.columns))
    column = locate([_one(maturity, months)], months)[0]
    past, future = forecast._past.iloc[:, column], forecast.mean.index
    past = past[past.index >= past.index[-1] - 2 * (future[-1] - past.index[-1])]

    def from_today(table: pd.DataFrame) -> pd.Series:
        return pd.concat([past.iloc[-1:], table.iloc[:, column]])

    ax = _axes(ax)
    ax.plot(past.index, past.to_numpy(), color=_INK, linewidth=1.3, label="fitted yield")
    _line(ax, from_today(forecast.mean), 0, "mean")
    for level in sorted({forecast.level, 0.5}):
        lower, upper = map(from_today, forecast.bands(level))
        _band(ax, lower, upper, f"{100 * level:g}% band", 0.5 - 0.38 * level)
    return _finish(ax, f"Forecast of the {spell(months[column])} yield", "percent")
