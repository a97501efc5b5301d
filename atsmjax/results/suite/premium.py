"""`Premium`: the public names and descriptions of what a `Pool` gives."""

import os
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from atsmjax.data.frames import by_maturity
from atsmjax.data.maturities import locate
from atsmjax.data.panel import YieldPanel
from atsmjax.data.window import DateLike
from atsmjax.errors import ReliabilityWarning, notice
from atsmjax.numerics.threads import one_blas_thread
from atsmjax.results import refitting
from atsmjax.results.arguments import Horizon
from atsmjax.results.checks import reliability
from atsmjax.results.compare import real_time
from atsmjax.results.compare.real_time import RealTime
from atsmjax.results.fit import Fit
from atsmjax.results.render.text import Summarised, Summary
from atsmjax.results.suite import latest_date
from atsmjax.results.suite.pool import Pool
from atsmjax.results.tables import delta_method, rates
from atsmjax.results.tables.rates import Bands

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Premium(Summarised):
    """The term premium from a suite of models. Tables are by date and maturity, in percent.

    A premium is the fitted yield less the short rate expected on average over the bond's life.
    """

    _pool: Pool

    def _table(self, percent: np.ndarray) -> pd.DataFrame:
        return by_maturity(percent, self._pool.panel.dates, self._pool.recipe.maturities)

    @property
    def estimate(self) -> pd.DataFrame:
        """The weighted average of the members' premia."""
        return self._table(100 * self._pool.premium)

    def bands(self, level: float) -> Bands:
        """A band that holds both the members' own uncertainty and their disagreement.

        Args:
            level: the probability that the band holds the true value.
        """
        premium, half = (
            100 * self._pool.premium,
            delta_method.half_width(self._pool.variance, level),
        )
        return Bands(self._table(premium - half), self._table(premium + half))

    @property
    def lower(self) -> pd.DataFrame:
        """The lower end of the 90% band."""
        return self.bands(latest_date.LEVEL).lower

    @property
    def upper(self) -> pd.DataFrame:
        """The upper end of the 90% band."""
        return self.bands(latest_date.LEVEL).upper

    @property
    def expected_short_rate(self) -> pd.DataFrame:
        """The short rate expected on average over each bond's life, with the same weights."""
        return self._table(100 * self._pool.mean(lambda one: one.expected))

    @property
    def members(self) -> dict[str, pd.DataFrame]:
        """Each member's own premia, by its name."""
        named = self._pool.members.items()
        return {name: self._table(100 * (one.yields - one.expected)) for name, one in named}

    @property
    def weights(self) -> pd.Series:
        """By member. They sum to 1, and are the same on every date and at every maturity."""
        names = pd.Index(list(self._pool.members), name="model")
        return pd.Series(self._pool.weights, names, name="weight", copy=True)

    @property
    def fits(self) -> dict[str, Fit]:
        """Each member's `Fit`, by its name."""
        return {name: Fit(one.fit) for name, one in self._pool.members.items()}

    @property
    def left_out(self) -> dict[str, str]:
        """By name, why each other model that was tried is not used."""
        return dict(self._pool.left_out)

    @property
    def device(self) -> str | None:
        """Where it was estimated: "gpu" if any member was, or "cpu". None by an earlier release."""
        return self._pool.device

    @property
    def reliable(self) -> bool:
        """Whether the suite passes its `checks`."""
        return self._pool.reliable

    def checks(self) -> pd.DataFrame:
        """Whether enough members pass their own checks, an anchored one among them if any was
        tried. A check has `passed` if its `figure` reaches its `limit`.
        """
        return pd.DataFrame(self._pool.checks).set_index("name").rename_axis("check")

    def changes(self) -> pd.DataFrame:
        """What moved each yield `over` the last month, quarter and year, in basis points.

        The change in the `yield`, `since` an earlier date, is the sum of those in `expectations`,
        the `premium` and the pricing error, which is `unexplained`.
        """
        return latest_date.changes(self._pool)

    def policy_path(self) -> pd.DataFrame:
        """For up to ten years from the last date: the `expected` short rate, the `forward` rate,
        and the rate that each member expects.
        """
        return latest_date.policy_path(self._pool)

    def summary(self) -> Summary:
        """Any failed checks, the latest premia with their bands, and the members."""
        return latest_date.summarise(self._pool)

    def real_time(
        self, *, first_origin: DateLike | None = None, refit_every: Horizon = "1y"
    ) -> RealTime:
        """As `Fit.real_time`. The members and their weights are also chosen afresh each time.

        Args:
            first_origin: the first date to give. By default the middle one of the sample.
            refit_every: how often to estimate afresh on all the dates so far.
        """
        pool, months = self._pool, self._pool.recipe.maturities

        def premia(estimate: Pool, panel: YieldPanel) -> np.ndarray:
            return estimate.mean(
                lambda one: rates.term_premium(
                    refitting.extend(one.fit.original, panel), months, "expectations"
                ).to_numpy()
            )

        def estimator(window: YieldPanel, longer: YieldPanel) -> tuple[np.ndarray, bool]:
            estimate = Pool.estimated(refitting.drop_empty_series(window), pool.recipe)
            return premia(estimate, longer), estimate.reliable

        final = by_maturity(premia(pool, pool.sample), pool.sample.dates, months)
        return real_time.replay(
            estimator, pool.sample, final, first_origin, refit_every, "the suite"
        )

    @one_blas_thread()
    def update(self, panel: Any, *, surveys: Any = None, long_run: Any = None) -> "Premium":
        """The same estimates and weights applied to newer or daily yields, with no refit.

        Earlier dates stay in the tables. A suite with surveys needs those too. A long-run belief
        stays as it last was, unless `long_run` gives another mean.

        Args:
            panel: the new yields, as a panel, a frame or a file.
            surveys: forecasts of rates or inflation: what `read_surveys` gives, or files that it
                reads.
            long_run: a belief about the short rate 10 to 15 years ahead: its mean and standard
                deviation, in percent.
        """
        return announce(self._pool.updated(panel, surveys, long_run), self._pool.left_out)

    def plot(self, maturity: str | float | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the estimate and its 90% band, as at the top of the briefing.

        Args:
            maturity: in months or as "10y". By default the fitted one nearest ten years.
            ax: the matplotlib axes to draw on. By default a new figure.
        """
        from atsmjax.results.render import plot_style
        from atsmjax.results.suite import briefing

        months = self._pool.recipe.maturities
        (column,) = locate([plot_style.one_of(maturity, months)], months)
        return briefing.history(self._pool, column, plot_style.axes(ax))

    def briefing(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page, for readers who did not estimate the models.

        Args:
            path: the file to write. It is replaced whole, or not at all.
        """
        from atsmjax.results.suite import briefing

        briefing.write(self._pool, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the members, their tables and the weights to a file that `atsm.load` opens.

        Args:
            path: the file to write. It is replaced whole, or not at all.
        """
        from atsmjax.results.suite import storage

        storage.save(self._pool, path)


def announce(pool: Pool, known: dict[str, str]) -> Premium:
    """Tell of any member left out that is not yet `known`, and warn of any failed check."""
    for name in pool.left_out.keys() - known.keys():
        notice(f"{name} is left out of the suite. {pool.left_out[name]}")
    if not pool.reliable:
        message = " ".join(["Do not trust this term premium.", *reliability.failures(pool.checks)])
        warnings.warn(message, ReliabilityWarning, stacklevel=4)
    return Premium(pool)


def pool_of(premium: Premium) -> Pool:
    return premium._pool  # noqa: SLF001
