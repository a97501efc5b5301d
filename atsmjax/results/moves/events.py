"""An event study: what moved yields in the days around each announcement, and over all of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from atsmjax.data.frequency import LONGEST_CLOSURE
from atsmjax.data.maturities import abbreviated, locate, parse_maturity
from atsmjax.data.panel import as_dates
from atsmjax.data.reader.body import count
from atsmjax.data.steps import Days
from atsmjax.data.window import iso
from atsmjax.errors import DataError, ModelError, notice
from atsmjax.results import arguments
from atsmjax.results.moves.changes import as_text, by_maturity
from atsmjax.results.moves.split import PARTS, Account, Rows, split
from atsmjax.results.render.text import Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Window = int | tuple[int, int]

_MUCH = 0.25  # of the size of the moves, left unexplained
_SHOWN = 8  # events


def _reach(window: Window) -> tuple[int, int]:
    """The trading days before an event's own, and those after."""
    if isinstance(window, tuple | list) and len(window) == 2:
        before, after = (arguments.whole_number("Each end of window", n, 0) for n in window)
        return before, after
    if not isinstance(window, int | np.integer) or window < 1:
        raise ModelError(
            "window is a number of trading days, such as 3, or those before and after the day "
            f"itself, such as (0, 1). It is {window!r}."
        )
    return (int(window) - 1) // 2, int(window) // 2


class Windows(NamedTuple):
    events: Days
    starts: Rows  # the last date before each window
    ends: Rows
    remarks: tuple[str, ...]


def _windows(days: Days, events: Days, before: int, after: int) -> Windows:
    """A day that two windows share goes to the first."""
    own = np.searchsorted(days, events)  # on a day with no yields, the next
    before, after = min(before, len(days)), min(after, len(days))
    starts, ends = own - before - 1, own + after
    # A break is too long for a holiday, or is a week between dates that are not daily.
    steps = np.diff(days)
    sparse = np.minimum(steps, np.minimum(np.r_[steps[1:], 99], np.r_[99, steps[:-1]])) > 4
    breaks = np.r_[0, np.cumsum((steps > LONGEST_CLOSURE) | sparse)]
    usable = (starts >= 0) & (ends < len(days))
    usable[usable] = breaks[starts[usable]] == breaks[ends[usable]]
    if not usable.any():
        raise DataError(
            f"No event has daily yields all through its window. The events run from "
            f"{iso(events[0])} to {iso(events[-1])}, and the yields from {iso(days[0])} to "
            f"{iso(days[-1])}. Add daily yields for those dates with `update`: read them with "
            'frequency="daily" / --frequency daily.'
        )
    said = {
        "left out, for want of daily yields all through the window": events[~usable],
        "moved to the next date that has yields": events[usable][
            days[own[usable]] > events[usable]
        ],
    }
    events, starts, ends = events[usable], starts[usable], ends[usable]
    clipped = np.maximum(starts, np.r_[0, ends[:-1]])
    said["without the days that an earlier window has counted"] = events[clipped > starts]
    remarks = (
        f"{count(len(which), 'event')} {'is' if len(which) == 1 else 'are'} {words}. The first is "
        f"{iso(which[0])}."
        for words, which in said.items()
        if len(which)
    )
    return Windows(events, clipped, ends, tuple(remarks))


@dataclass(frozen=True, repr=False, eq=False)
class Events(Summarised):
    """Changes in yields around announcements, in basis points, by date and maturity.

    The change in the `yield` is the sum of those in `expectations`, the `premium` and the pricing
    error, which is `unexplained`. Further columns give the ends of the bands.

    Attributes:
        changes: over each event's window.
        cumulative: over the windows of all the events up to each.
        windows: each event's `start`, the last date before its window, and its `end`.
        level: the probability that a band holds the true value.
    """

    changes: pd.DataFrame
    cumulative: pd.DataFrame
    windows: pd.DataFrame
    level: float
    _remarks: tuple[str, ...] = ()
    _finer: str = ""  # the advice if much is unexplained

    @property
    def total(self) -> pd.DataFrame:
        """Over all the windows, by maturity."""
        return pd.DataFrame(self.cumulative.xs(self.windows.index[-1]))

    @property
    def unexplained(self) -> pd.Series:
        """By maturity, the size of what is unexplained as a share of the size of the moves.

        Both sizes are root mean squares over the events, so errors of either sign count.
        """
        sizes = (self.changes[["unexplained", "yield"]] ** 2).groupby("maturity").mean() ** 0.5
        return (sizes["unexplained"] / sizes["yield"]).fillna(0.0).rename("unexplained")

    def _headline(self, maturity: str | float | None = None) -> float:
        months = tuple(map(float, self.total.index))
        if maturity is None:
            return min(months, key=lambda one: abs(one - 120))
        return months[locate([parse_maturity(maturity)], months)[0]]

    def summary(self) -> Summary:
        """The totals, the largest moves, and how much is unexplained."""
        dates, months, shares = self.windows.index, self._headline(), self.unexplained
        names = {"premium_lower": "premium from", "premium_upper": "to"}

        def text(table: pd.DataFrame) -> pd.DataFrame:
            return as_text(table[[*PARTS, *names]], 1).rename(columns=names)

        total = text(self.total).assign(**{"unexplained share": shares.map("{:.0%}".format)})
        own = self.changes.xs(months, level="maturity")
        largest = text(own.loc[own["yield"].abs().nlargest(_SHOWN).index.sort_values()])
        tables = {
            "Over all the windows": total.rename(index=abbreviated),
            f"The largest moves in the {abbreviated(months)} yield": largest.set_axis(
                largest.index.strftime("%Y-%m-%d")
            ),
        }
        facts = {
            "Events": f"{len(dates)}, from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}",
            "Unit": f"basis points, with the premium's {100 * self.level:g}% band",
        }
        remarks = self._remarks
        if shares[months] > _MUCH:
            remarks += (
                f"The model leaves {shares[months]:.0%} of the size of the moves in the "
                f"{abbreviated(months)} yield unexplained, which widens the bands. {self._finer}",
            )
        return Summary("What moved yields around the events", facts, tables, remarks)

    def plot(self, maturity: str | float | None = None, ax: Axes | None = None) -> Axes:
        """Draw the cumulative change and its parts, with the premium's band.

        Args:
            maturity: in months or as "10y". By default the one nearest ten years.
            ax: the matplotlib axes to draw on. By default a new figure.
        """
        from atsmjax.results.render import plot_style as style

        months, ax = self._headline(maturity), style.axes(ax)
        own = self.cumulative.xs(months, level="maturity")
        ax.axhline(0, color="#888888", linewidth=0.7)
        for rank, part in enumerate(("premium", "expectations", "unexplained")):
            style.draw_line(ax, own[part], rank, part)
        style.draw_line(ax, own["yield"], 0, "yield").set(color=style.INK, linewidth=1.8)
        band = f"the premium's {100 * self.level:g}% band"
        style.draw_band(ax, own["premium_lower"], own["premium_upper"], band, 0.15)
        title = f"The {style.spell(months)} yield around the events, added up"
        return style.finish(ax, title, "basis points")


def study(account: Account, dates: Any, window: Window, level: float, finer: str) -> Events:
    from atsmjax.data.reader.events import read_event_days

    arguments.tails(level)
    panel, reach = account.panel, _reach(window)
    events, starts, ends, remarks = _windows(panel.days, read_event_days(dates), *reach)
    for remark in remarks:
        notice(remark)
    index = as_dates(events)
    each, running = (by_maturity(one, level, index, panel) for one in split(account, starts, ends))
    edges = {"start": as_dates(panel.days[starts]), "end": as_dates(panel.days[ends])}
    return Events(each, running, pd.DataFrame(edges, index), float(level), remarks, finer)
