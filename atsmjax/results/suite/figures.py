"""The figures of a suite. Each draws on the axes that it is given."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from atsmjax.data.panel import as_dates
from atsmjax.results.render.plot_style import COLOURS, INK, draw_band, draw_line, finish, spell
from atsmjax.results.suite.latest_date import LEVEL
from atsmjax.results.suite.members import PLAIN_NAMES
from atsmjax.results.suite.pool import Pool
from atsmjax.results.tables import delta_method
from atsmjax.results.tables.forecast import Forecast

_MOST_POINTS = 800  # of a line, which is more than a page can show


def _series(pool: Pool, values: np.ndarray, column: int) -> pd.Series:
    """Of many years of daily dates, only every few days and the last."""
    days, spacing = pool.panel.days, np.ptp(pool.panel.days) // _MOST_POINTS + 1
    shown = np.append(np.diff(days // spacing) > 0, True)
    return pd.Series(values[shown, column], as_dates(days[shown]))


def history(pool: Pool, column: int, ax: Axes) -> Axes:
    premium = _series(pool, 100 * pool.premium, column)
    half = _series(pool, delta_method.half_width(pool.variance, LEVEL), column)
    ax.axhline(0, color="#888888", linewidth=0.7)
    draw_line(ax, premium, 0, "estimate")
    draw_band(ax, premium - half, premium + half, f"{LEVEL:.0%} band")
    return finish(ax, f"The {spell(pool.recipe.maturities[column])} term premium", "percent")


def members(pool: Pool, column: int, ax: Axes) -> Axes:
    """The more weight a member has, the heavier its line."""
    for rank, (name, one) in enumerate(pool.members.items()):
        premium = _series(pool, 100 * (one.yields - one.expected), column)
        width = 0.7 + 1.4 * min(pool.shares[rank, -1], 0.5)
        draw_line(ax, premium, rank, PLAIN_NAMES[name]).set_linewidth(width)
    premium = _series(pool, 100 * pool.premium, column)
    ax.plot(premium.index, premium.to_numpy(), color=INK, linewidth=1.8, label="Estimate")
    narrow = ax.get_position().width * ax.figure.bbox.width < 4.5 * ax.figure.dpi
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + (0.55 if narrow else 0.35) * (high - low))  # room for the legend
    finish(ax, f"The {spell(pool.recipe.maturities[column])} premium by model", "percent")
    columns = 2 if narrow else 3
    ax.legend(
        fontsize="x-small", ncols=columns, loc="upper right", frameon=False, columnspacing=0.8
    )
    return ax


def policy(
    forecast: Forecast, forward: np.ndarray, surveys: list[tuple[int, int, float]], ax: Axes
) -> Axes:
    expected = forecast.mean.iloc[:, 0]
    for level in (0.5, LEVEL):
        ends = (end.iloc[:, 0] for end in forecast.bands(level))
        draw_band(ax, next(ends), next(ends), f"{level:.0%} probability", 0.42 - 0.32 * level)
    draw_line(ax, expected, 0, "expected")
    draw_line(ax, pd.Series(forward, expected.index), 1, "forward rate")
    for rank, (first, last, value) in enumerate(surveys):
        days, name = as_dates(np.array([first, (first + last) // 2, last])), "_" * rank + "surveys"
        ax.plot(days, [value] * 3, "o-", color=INK, markevery=[1], ms=3, lw=0.8, label=name)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.25 * (high - low))
    finish(ax, "The short rate ahead", "percent").margins(x=0.03)
    ax.legend(fontsize="x-small", ncols=3, loc="upper left", frameon=False, columnspacing=0.8)
    return ax


def bars(table: pd.DataFrame, title: str, ax: Axes) -> Axes:
    places, first = np.arange(len(table)), table["expectations"]
    stacked = np.where(first * table["premium"] > 0, first, 0)
    ax.axhline(0, color="#888888", linewidth=0.7)
    ax.bar(places, first, color=COLOURS[4], label="expectations")
    ax.bar(places, table["premium"], bottom=stacked, color=COLOURS[0], label="premium")
    ax.plot(places, table["yield"].to_numpy(), "o", color=INK, markersize=4, label="yield")
    ax.use_sticky_edges = False
    ax.margins(y=0.08)
    ax.set_xticks(places, table.index, fontsize="small")
    ax.set_title(title, loc="left", fontweight="bold")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.45, -0.13),
        ncols=3,
        frameon=False,
        fontsize="small",
        columnspacing=0.7,
        handlelength=1,
        handletextpad=0.4,
    )
    return ax
