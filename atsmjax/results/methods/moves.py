"""The methods that `Fit` and `Premium` share: what moved yields."""

import abc
from typing import Any, ClassVar

import pandas as pd

from atsmjax.data.window import DateLike
from atsmjax.results.moves import changes, events
from atsmjax.results.moves.events import Events, Window
from atsmjax.results.moves.split import Account


class Moves(abc.ABC):
    _FINER: ClassVar = (
        "A fit with more factors follows them more closely, such as acm with its five."
    )

    @abc.abstractmethod
    def _account(self) -> tuple[Account, int]:
        """With the row of the last date of the tables."""

    def changes(
        self,
        start: DateLike | None = None,
        end: DateLike | None = None,
        *,
        level: float = 0.9,
        cumulative: bool = False,
    ) -> pd.DataFrame:
        """What moved each yield between two dates, in basis points, with a row for each maturity.

        The change in the `yield` is the sum of those in `expectations`, the `premium` and the
        pricing error, which is `unexplained`. Further columns give the ends of the bands.
        With no `start` there are no bands, and the rows are `over` the last month, quarter and
        year, each `since` an earlier date.

        Args:
            start: the last date on or before this one. A month or a year stands for its end.
            end: likewise. By default the last date.
            level: the probability that a band holds the true value.
            cumulative: give the change from `start` to every date up to `end`.
        """
        return changes.changes(*self._account(), start, end, level, bool(cumulative))

    def events(self, dates: Any, window: Window = 1, *, level: float = 0.9) -> Events:
        """The same split around each announcement, and added up. It needs daily yields.

        Args:
            dates: the days of the announcements, as a list, or a file or frame with a column of
                them.
            window: the number of trading days: 1 is the day itself, 2 adds the day after, and 3
                the day before too. A pair such as (0, 4) gives the days before and after.
            level: the probability that a band holds the true value.
        """
        return events.study(self._account()[0], dates, window, level, self._FINER)
