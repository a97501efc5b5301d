"""Figures. Each draws on the axes given, or on a new pyplot figure, and returns the axes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from atsmjax.analysis import curves
from atsmjax.data.maturities import Maturities, parse_maturities, parse_maturity
from atsmjax.models.contract import reporting_of
from atsmjax.models.contract.capabilities import Indicators, require
from atsmjax.numerics.compiling import compiled
from atsmjax.results import real_curve
from atsmjax.results.core import Core
from atsmjax.results.real_curve import Tenor
from atsmjax.results.render.plot_style import (
    COLOURS,
    INK,
    Maturity,
    axes,
    draw_band,
    draw_line,
    finish,
    nearest,
    one_of,
    spell,
)
from atsmjax.results.tables import against_data, rates


def _against_data(ax: Axes, table: pd.DataFrame) -> None:
    rows = table.set_axis(np.array(table.columns, float) / 12, axis=1).T
    draw_line(ax, rows["model"], 0, "model")
    draw_band(ax, rows["lower"], rows["upper"], "90% of simulated samples")
    ax.plot(rows.index, rows["data"].to_numpy(), "o", color=INK, markersize=4.5, label="data")


def _against_hypothesis(ax: Axes, table: pd.DataFrame, value: float) -> None:
    """With a line at the value that the expectations hypothesis gives."""
    _against_data(ax, table)
    ax.axhline(value, color="#666666", linewidth=1, linestyle=":", label="expectations hypothesis")


@dataclass(frozen=True, repr=False)
class Plots:
    """The figures of a fit. `fit.plot` gives them, and each returns matplotlib axes."""

    _fit: Core

    def fitted(self, maturities: Maturities | None = None, ax: Axes | None = None) -> Axes:
        """Fitted yields over the observed ones; by default a short, a medium and a long one.

        Args:
            maturities: those to draw.
            ax: the matplotlib axes to draw on. By default a new figure.
        """
        fit = self._fit
        default = nearest(fit.maturities, 3, 30, 120)
        months = default if maturities is None else parse_maturities(maturities)
        table, observed, ax = rates.fitted(fit, months), fit.panel.to_frame(), axes(ax)
        for rank, m in enumerate(m for m in months if m in fit.maturities):
            label = "_observed" if rank else "observed"
            ax.plot(table.index, observed[m].to_numpy(), color="#cfcfcf", linewidth=3, label=label)
        for rank, m in enumerate(months):
            draw_line(ax, table[m], rank, spell(m))
        return finish(ax, "Fitted and observed yields", "percent")

    def loadings(self, ax: Axes | None = None) -> Axes:
        """What one sample standard deviation of each factor adds to yields, at the mean state.

        Args:
            ax: the matplotlib axes to draw on. By default a new figure.
        """
        fit = self._fit
        months = np.unique(np.linspace(fit.maturities[0], fit.maturities[-1], 60))
        x = fit.states if len(fit.states) > 1 else fit.original.states
        slopes = compiled(curves.sensitivities, "maturities")(
            fit.model, fit.params, x.mean(0), tuple(months.tolist())
        )
        effects, ax = 100 * x.std(0)[:, None] * np.asarray(slopes), axes(ax)
        for rank, name in enumerate(fit.model.state_names):
            draw_line(ax, pd.Series(effects[rank], months / 12), rank, name)
        return finish(ax, "Loadings, per standard deviation", "percentage points", True)

    def factors(self, smoothed: bool = False, ax: Axes | None = None) -> Axes:
        """Each factor, less its sample mean and over its standard deviation.

        Args:
            smoothed: use the data of every date, and not only those up to each date.
            ax: the matplotlib axes to draw on. By default a new figure.
        """
        table, ax = rates.factors(self._fit, smoothed), axes(ax)
        scaled = (table - table.mean()) / table.std(ddof=0).replace(0, 1)
        for rank, name in enumerate(table):
            draw_line(ax, scaled[name], rank, name).set(linestyle="-", linewidth=0.9)
        return finish(ax, "Factors", "standard deviations from the mean")

    def _parts(
        self, names: dict[str, str], title: str, maturity: Maturity, tenor: Tenor, ax: Axes | None
    ) -> Axes:
        """The first of `names` is the whole. Each is mapped to its label."""
        fit, ax = self._fit, axes(ax)
        months = one_of(maturity, real_curve.usual_months(fit))
        ax.axhline(0, color="#888888", linewidth=0.7)
        for rank, (name, label) in enumerate(names.items(), -1):
            series = real_curve.table(fit, name, months, tenor)[months]
            if rank < 0:
                ax.plot(series.index, series.to_numpy(), color=INK, linewidth=1.3, label=label)
            elif name != "liquidity_premium" or "liquidity" in fit.model.state_names:
                draw_line(ax, series, rank, label)
        later = "" if tenor is None else f", {months / 12:g} years ahead,"
        length = spell(months if tenor is None else parse_maturity(tenor))
        finish(ax, f"The {length} {title}{later} and its parts", "percent")
        low, high = ax.get_ylim()  # so many lines leave no corner free for the legend
        ax.set_ylim(low, high + 0.2 * (high - low))
        ax.legend(fontsize="small", frameon=False, loc="upper left", ncols=3)
        return ax

    def breakeven(
        self, maturity: Maturity = None, tenor: Tenor = None, ax: Axes | None = None
    ) -> Axes:
        """A breakeven, or with a `tenor` a forward one, and its three parts.

        Args:
            maturity: in months or as "10y". By default the fitted one nearest ten years.
            tenor: the length of a loan that starts at each maturity, such as "5y". It makes the
                result a forward rate.
            ax: the matplotlib axes to draw on. By default a new figure.
        """
        names = "breakeven", "expected_inflation", "inflation_risk_premium", "liquidity_premium"
        return self._parts({n: n.replace("_", " ") for n in names}, names[0], maturity, tenor, ax)

    def decomposition(
        self, maturity: Maturity = None, ax: Axes | None = None, *, curve: str = "nominal"
    ) -> Axes:
        """A fitted yield, and the expected short rate and premia that sum to it.

        Args:
            maturity: in months or as "10y". By default the fitted one nearest ten years.
            ax: the matplotlib axes to draw on. By default a new figure.
            curve: "nominal" or, in a model of both curves, "real".
        """
        if real_curve.is_real(curve):
            names = {
                "indexed_yield": "fitted yield",
                "expected_real_rate": "average expected real rate",
                "real premium": "real term premium",
                "liquidity_premium": "liquidity premium",
            }
            return self._parts(names, "real yield", maturity, None, ax)
        fit, months = self._fit, one_of(maturity, self._fit.maturities)
        whole, premium = (
            rates.fitted(fit, months)[months],
            rates.term_premium(fit, months)[months],
        )
        ax = axes(ax)
        ax.axhline(0, color="#888888", linewidth=0.7)
        ax.plot(whole.index, whole.to_numpy(), color=INK, linewidth=1.3, label="fitted yield")
        draw_line(ax, premium, 0, "term premium")
        neutral = reporting_of(fit.model).premium == "risk-neutral"
        draw_line(
            ax,
            whole - premium,
            1,
            "risk-neutral yield" if neutral else "average expected short rate",
        )
        return finish(ax, f"The {spell(months)} yield and its parts", "percent")

    def volatility(
        self,
        maturity: Maturity = None,
        level: float = 0.9,
        smoothed: bool = False,
        ax: Axes | None = None,
    ) -> Axes:
        """A yield's volatility, its band if it is latent, and the size of recent changes.

        Args:
            maturity: in months or as "10y". By default the fitted one nearest ten years.
            level: the probability that the band holds the true value.
            smoothed: use the data of every date, and not only those up to each date.
            ax: the matplotlib axes to draw on. By default a new figure.
        """
        fit, months = self._fit, one_of(maturity, self._fit.maturities)
        lower, upper = (end[months] for end in rates.volatility_bands(fit, months, level, smoothed))
        ax = axes(ax)
        draw_line(ax, rates.volatility(fit, months, smoothed)[months], 0, "model")
        if (upper - lower).max() > 1e-9:
            draw_band(ax, lower, upper, f"{100 * level:g}% band")
        if fit.panel.frequency == fit.model.frequency and months in fit.maturities:
            per_year = fit.model.periods_per_year
            window = max(per_year if per_year < 52 else per_year // 4, 4)
            squares = fit.panel.to_frame()[months].diff() ** 2
            realised = np.sqrt(squares.rolling(window, center=True).mean())
            draw_line(ax, realised, 1, f"data: RMS of {window} changes")
        ax.set_ylim(bottom=0)
        title = f"{str(fit.model.frequency).capitalize()} volatility of the {spell(months)} yield"
        return finish(ax, title, "percentage points")

    def indicators(self, level: float = 0.9, smoothed: bool = True, ax: Axes | None = None) -> Axes:
        """The family's own series. The first rate has its band, if it is latent.

        Args:
            level: the probability that the band holds the true value.
            smoothed: use the data of every date, and not only those up to each date.
            ax: the matplotlib axes to draw on. By default a new figure.
        """
        table, lower, upper = rates.indicator_tables(self._fit, level, smoothed)
        title, unit, _ = require(self._fit.model, Indicators).indicator
        ax, first = axes(ax), table.columns[0]
        if unit == "probability":
            ax.stackplot(table.index, table.T, labels=table.columns, colors=COLOURS, alpha=0.7)
            ax.set_ylim(0, 1)
            return finish(ax, title, unit)
        for rank, name in enumerate(table):
            draw_line(ax, table[name], rank, name)
        if (upper - lower)[first].max() > 1e-9:
            draw_band(ax, lower[first], upper[first], f"{100 * level:g}% band")
        return finish(ax, title, unit)

    def campbell_shiller(self, ax: Axes | None = None) -> Axes:
        """The slopes of `Fit.campbell_shiller`, by maturity.

        Args:
            ax: the matplotlib axes to draw on. By default a new figure.
        """
        table, ax = against_data.campbell_shiller(self._fit), axes(ax)
        _against_hypothesis(ax, table, 1)
        return finish(ax, "Campbell–Shiller slopes", "slope", True)

    def fama_bliss(self, ax: Axes | None = None) -> Axes:
        """The slopes of `Fit.fama_bliss`, by maturity.

        Args:
            ax: the matplotlib axes to draw on. By default a new figure.
        """
        table, ax = against_data.fama_bliss(self._fit), axes(ax)
        _against_hypothesis(ax, table.loc["slope"], 0)
        return finish(ax, "Fama–Bliss slopes", "slope", True)

    def cochrane_piazzesi(self, ax: Axes | None = None) -> Axes:
        """The weights of `Fit.cochrane_piazzesi`, by the maturity at which each forward rate ends.

        Args:
            ax: the matplotlib axes to draw on. By default a new figure.
        """
        table, ax = against_data.cochrane_piazzesi(self._fit), axes(ax)
        _against_hypothesis(ax, table.loc["weight"], 0)
        return finish(ax, "Cochrane–Piazzesi weights on forward rates", "weight", True)

    def volatility_curve(self, ax: Axes | None = None) -> Axes:
        """The standard deviations of `Fit.volatility_curve`, by maturity.

        Args:
            ax: the matplotlib axes to draw on. By default a new figure.
        """
        table, ax = against_data.volatility_curve(self._fit), axes(ax)
        _against_data(ax, table)
        ax.set_ylim(bottom=0)
        title = f"Volatility of {self._fit.model.frequency} changes"
        return finish(ax, title, "percentage points", True)
