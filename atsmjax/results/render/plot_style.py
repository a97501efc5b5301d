"""The style that every figure shares."""

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from atsmjax.data.maturities import parse_maturity

Maturity = str | float | None

# Okabe and Ito's colours, which stay apart for colour-blind readers; the dashes survive printing.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", (0, (4, 1.2)), (0, (1, 1)), (0, (5, 1, 1, 1)))
INK = "#222222"


def spell(months: float) -> str:
    return f"{months / 12:g}-year" if months % 12 == 0 else f"{months:g}-month"


def nearest(maturities: Sequence[float], *targets: float) -> tuple[float, ...]:
    """The maturities closest to the targets, each once."""
    closest = {min(maturities, key=lambda months: abs(months - target)) for target in targets}
    return tuple(sorted(map(float, closest)))


def one_of(maturity: Maturity, among: Sequence[float]) -> float:
    return nearest(among, 120)[0] if maturity is None else parse_maturity(maturity)


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(8, 4), layout="constrained")[1]


def draw_line(ax: Axes, series: pd.Series, rank: int, label: str) -> Line2D:
    return ax.plot(
        series.index,
        series.to_numpy(),
        color=COLOURS[rank % len(COLOURS)],
        linestyle=_DASHES[rank % len(_DASHES)],
        marker="o" if len(series) == 1 else "",
        linewidth=1.3,
        label=label.replace("$", r"\$"),
    )[0]


def draw_band(
    ax: Axes, lower: pd.Series, upper: pd.Series, label: str, alpha: float = 0.22
) -> None:
    ends = lower.to_numpy(), upper.to_numpy()
    ax.fill_between(lower.index, *ends, color=COLOURS[0], alpha=alpha, linewidth=0, label=label)


def finish(ax: Axes, title: str, unit: str, by_maturity: bool = False) -> Axes:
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


def fan(
    past: pd.Series,
    mean: pd.Series,
    bands: Mapping[float, list[pd.Series]],
    name: str,
    ax: Axes | None,
) -> Axes:
    """A forecast after the recent past, with the ends of a band for each level."""
    past, ax = past[past.index >= past.index[-1] - 2 * (mean.index[-1] - past.index[-1])], axes(ax)
    ax.plot(past.index, past.to_numpy(), color=INK, linewidth=1.3, label="fitted yield")
    draw_line(ax, pd.concat([past.iloc[-1:], mean]), 0, "mean")
    for level, ends in bands.items():
        lower, upper = (pd.concat([past.iloc[-1:], end]) for end in ends)
        draw_band(ax, lower, upper, f"{100 * level:g}% band", 0.5 - 0.38 * level)
    return finish(ax, f"Forecast of the {name}", "percent")
