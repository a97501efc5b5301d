"""Figures of the curves that were fitted date by date."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from atsmjax.data.panel import YieldPanel
from atsmjax.data.window import DateLike, within
from atsmjax.errors import DataError
from atsmjax.results.curves.curve_review import Review
from atsmjax.results.render.plot_style import COLOURS, INK, axes, draw_line, finish, nearest, spell


def one_date(curves: Review, date: DateLike | None, ax: Axes | None) -> Axes:
    dates = curves.params.index[
        within(np.asarray(curves.panel.days), date, date) & curves.params["level"].notna()
    ]
    if dates.empty:
        raise DataError(f"There is no curve in {date}. Choose another date.")
    ax, quotes = axes(ax), curves.quotes.loc[[dates[-1]]]
    used, years = quotes["used"].to_numpy(), quotes["months"].to_numpy() / 12
    months = np.geomspace(12 * years[used].min(), min(12 * years[used].max(), 1200), 200)
    curve = curves.fitted(np.unique(months.round(2))).loc[dates[-1]]
    draw_line(
        ax, pd.Series(curve.to_numpy(), np.array(curve.index, float) / 12), 0, "zero-coupon curve"
    )
    size, yields = 4.5 if len(quotes) < 50 else 2.5, quotes["yield"].to_numpy()
    ax.plot(years[used], yields[used], "o", color=INK, markersize=size, label="quoted yield")
    if "fitted_yield" in quotes:
        fitted = quotes["fitted_yield"].to_numpy()[used]
        ax.plot(
            years[used], fitted, "+", color=COLOURS[2], markersize=size + 2, label="fitted yield"
        )
    if not used.all():
        low, high = ax.get_ylim()  # a wild quote is drawn at the edge, and does not set the scale
        shown = np.clip(yields[~used], 2 * low - high, 2 * high - low)
        ax.plot(years[~used], shown, "x", color=COLOURS[1], label="outlier, left out")
    unit = "percent, continuously compounded"
    return finish(ax, f"The curve on {dates[-1]:%Y-%m-%d}", unit, by_maturity=True)


def overview(curves: Review, zeros: YieldPanel) -> Figure:
    """The last curve and, if there are several, the history of the yields and of the errors."""
    rows = 1 if len(zeros.days) == 1 else 3
    figure = Figure(figsize=(8, 0.6 + 3 * rows), layout="constrained")
    one_date(curves, None, figure.add_subplot(rows, 1, 1))
    if rows > 1:
        yields, errors = figure.add_subplot(3, 1, 2), figure.add_subplot(3, 1, 3)
        table, sizes = zeros.to_frame(), curves.sizes()
        lines = [
            draw_line(yields, table.iloc[:, zeros.maturities.index(months)], rank, spell(months))
            for rank, months in enumerate(nearest(zeros.maturities, 3, 24, 120))
        ]
        lines.append(draw_line(errors, sizes, 0, "root mean square"))
        for line in lines if len(table) < 25 else ():
            line.set(marker="o", markersize=4)
        finish(yields, "Zero-coupon yields", "percent")
        finish(errors, "Errors of the quotes used", "basis points").set_ylim(
            0, 1.3 * sizes.max() + 0.01
        )
    return figure
