"""`Premium`: the public names and descriptions of what a `Pool` gives."""

import os
import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from atsmjax.data.extras import Extras
from atsmjax.data.frames import by_maturity
from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.data.window import DateLike
from atsmjax.errors import ReliabilityWarning, notice
from atsmjax.numerics.threads import one_blas_thread
from atsmjax.results import arguments, provenance, refitting
from atsmjax.results.arguments import Horizon
from atsmjax.results.checks import reliability
from atsmjax.results.compare import real_time
from atsmjax.results.compare.real_time import RealTime
from atsmjax.results.fit import Fit
from atsmjax.results.methods.moves import Moves
from atsmjax.results.moves.split import Account
from atsmjax.results.refusals import refuse
from atsmjax.results.render.text import Summarised, Summary
from atsmjax.results.suite import latest_date, outlook, updates
from atsmjax.results.suite.pool import Heading, Pool
from atsmjax.results.tables import delta_method, rates
from atsmjax.results.tables.forecast import Forecast
from atsmjax.results.tables.rates import Bands

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Premium(Moves, Summarised):
    """The term premium from a suite of models. Tables are by date and maturity, in percent.

    A premium is the fitted yield less the short rate expected on average over the bond's life.
    """

    _pool: Pool

    _FINER: ClassVar = (
        "The five-factor member follows them more closely: use fits['acm'].events, or --model acm."
    )

    def _account(self) -> tuple[Account, int]:
        return latest_date.account(self._pool), len(self._pool.panel.days) - 1

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            own = "Its own premium is `estimate`. " * (name == "term_premium")
            refuse(self, name, "A suite", f"{own}Each of its `fits` has it, as fits['jsz'].")
            return object.__getattribute__(self, name)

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
        """Each member's own premia, by its name. They are blank after it has left the suite."""
        named = self._pool.members.items()
        return {name: self._table(100 * (one.yields - one.expected)) for name, one in named}

    @property
    def weights(self) -> pd.Series:
        """By member, on the last date. They sum to 1, and are the same at every maturity."""
        return pd.Series(self._pool.weights(), name="weight").rename_axis("model")

    @property
    def weights_by_date(self) -> pd.DataFrame:
        """By date and member. They change only when a member fails on a new date, and leaves."""
        names = pd.Index(list(self._pool.members), name="model")
        return pd.DataFrame(self._pool.shares.T, self._pool.panel.dates, names, copy=True)

    @property
    def fits(self) -> dict[str, Fit]:
        """Each member's `Fit`, by its name."""
        return {name: Fit(fit) for name, fit in self._pool.fits.items()}

    @property
    def left_out(self) -> dict[str, str]:
        """By name, why each other model that was tried is not used on the last date."""
        return dict(self._pool.left_out)

    @property
    def device(self) -> str | None:
        """Where it was estimated: "gpu" if any member was, or "cpu". None by an earlier release."""
        return self._pool.device

    @property
    def provenance(self) -> list[dict[str, Any]]:
        """How it was made, as for `Fit.provenance`: the call of `premium`, then each update."""
        return provenance.listed(self._pool.provenance)

    @property
    def reliable(self) -> bool:
        """Whether the suite passes its `checks`."""
        return self._pool.reliable

    def checks(self) -> pd.DataFrame:
        """Whether enough members pass their own checks, an anchored one among them if any was
        tried. A check has `passed` if its `figure` reaches its `limit`.
        """
        return pd.DataFrame(self._pool.checks).set_index("name").rename_axis("check")

    def forecast(
        self,
        horizon: Horizon = 12,
        maturities: Maturities | None = None,
        *,
        level: float = 0.9,
        draws: int = 10_000,
        seed: int = 0,
    ) -> Forecast:
        """As `Fit.forecast`, but each scenario draws a member by its weight, and its parameters.

        Args:
            horizon: a number of the models' periods, or a time such as "2y".
            maturities: in months or as "10y". Any will do, and the default is those fitted.
            level: the probability that the band holds the true value.
            draws: the number of scenarios behind the bands.
            seed: of the random draws. The same seed gives the same answer.
        """
        return outlook.forecast(self._pool, horizon, maturities, level, draws, seed)

    def forward_premium(
        self, maturities: Maturities | None = None, tenor: str | float | None = None
    ) -> pd.DataFrame:
        """The weighted average of the members' `Fit.forward_premium`.

        Args:
            maturities: at which each loan starts. By default those fitted.
            tenor: the length of the loan, such as "5y". By default one period.
        """
        months = outlook.months_of(self._pool, maturities)
        return outlook.pooled(
            self._pool, lambda fit: rates.forward_premium(fit, months, tenor, "expectations")
        )

    def expected_excess_returns(
        self, maturities: Maturities | None = None, horizon: Horizon = 1
    ) -> pd.DataFrame:
        """The weighted average of the members' `Fit.expected_excess_returns`.

        Args:
            maturities: in months or as "10y". By default the fitted ones beyond the horizon.
            horizon: a number of the models' periods, or a time such as "2y".
        """
        pool, months = self._pool, outlook.months_of(self._pool, maturities)
        held = (
            12 * arguments.periods("horizon", horizon, pool.sample) / pool.sample.periods_per_year
        )
        if maturities is None:
            months = tuple(m for m in months if m > held) or months
        return outlook.pooled(pool, lambda fit: rates.expected_excess_returns(fit, months, horizon))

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
            return estimate.average(
                lambda one: rates.term_premium(
                    refitting.extend(one.fit.original, panel), months, "expectations"
                ).to_numpy(),
                row=int(estimate.panel.days.searchsorted(estimate.sample.days[0])),
            )

        def estimator(window: YieldPanel, longer: YieldPanel) -> tuple[np.ndarray, bool]:
            estimate = Pool.estimated(refitting.drop_empty_series(window), pool.recipe)
            return premia(estimate, longer), estimate.reliable

        final = by_maturity(premia(pool, pool.sample), pool.sample.dates, months)
        return real_time.replay(
            estimator, pool.sample, final, first_origin, refit_every, "the suite"
        )

    @one_blas_thread()
    def update(
        self, panel: Any, *, surveys: Any = None, long_run: Any = None, revise: bool = False
    ) -> "Premium":
        """The same estimates and weights applied to newer or daily yields, with no refit.

        It adds rows, and changes no earlier estimate or band. A member that fails on a new date
        has no weight from then on. A suite with surveys needs those too. A long-run belief stays as
        it last was, unless `long_run` gives another mean.

        Args:
            panel: the new yields, as a panel, a frame or a file.
            surveys: forecasts of rates or inflation: what `read_surveys` gives, or files that it
                reads.
            long_run: a belief about the short rate 10 to 15 years ahead: its mean and standard
                deviation, in percent.
            revise: let the values given replace those of dates that the suite has, and say what
                moved.
        """
        record = provenance.of_call("update", locals())
        anchors, pool = Extras(surveys=surveys, long_run=long_run), self._pool
        if (later := updates.updated(pool, panel, anchors, bool(revise))) is not pool:
            later = replace(later, provenance=(*pool.provenance, record))
        return announce(later, pool.left_out)

    def plot(self, maturity: str | float | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the estimate and its 90% band, as at the top of the briefing.

        Args:
            maturity: in months or as "10y". By default the fitted one nearest ten years.
            ax: the matplotlib axes to draw on. By default a new figure.
        """
        from atsmjax.results.render import plot_style
        from atsmjax.results.suite import figures

        column = latest_date.headline(self._pool, maturity)
        return figures.history(self._pool, column, plot_style.axes(ax))

    def briefing(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        maturity: str | float | None = None,
        market: str | None = None,
        source: str | None = None,
    ) -> None:
        """Write one self-contained HTML page, for readers who did not estimate the models.

        Args:
            path: the file to write. It is replaced whole, or not at all.
            title: its heading. By default "The term premium on" the last date.
            maturity: the one to lead with. By default the fitted one nearest ten years.
            market: whose bonds these are, such as "Euro area, AAA".
            source: of the data. By default the names of the files that were read.
        """
        from atsmjax.results.suite import briefing

        briefing.write(self._pool, path, Heading(title, maturity, market, source))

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
