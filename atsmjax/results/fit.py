"""`Fit`: the public names and descriptions of all that the other modules compute from a `Core`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from atsmjax.data.indexed import Sources
from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.data.window import DateLike
from atsmjax.errors import ModelError
from atsmjax.estimation.identification import information_rank
from atsmjax.models.contract import Measure, Model
from atsmjax.results import (
    autoregression,
    checks,
    dynamics,
    estimates,
    evaluation,
    inference,
    inflation,
    real_time,
    tables,
    updating,
)
from atsmjax.results.arguments import Horizon
from atsmjax.results.autoregression import Autoregression
from atsmjax.results.breakevens import Breakevens
from atsmjax.results.core import Core
from atsmjax.results.draws import Bootstrap
from atsmjax.results.forecast import Forecast
from atsmjax.results.identification import Identification
from atsmjax.results.real_time import RealTime
from atsmjax.results.summary import summarise
from atsmjax.results.tables import Bands
from atsmjax.results.text import Summary

if TYPE_CHECKING:
    from atsmjax.results.plots import Plots


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Breakevens):
    """A model, its parameters and the panel. Tables are indexed by date, in annualised percent.

    Methods that take `maturities` accept any, in months or as "10y", and default to those fitted.
    Those that take a `horizon` accept a number of the model's periods, or a time such as "2y".
    Those that take `stderr` accept "sandwich", "hessian", "opg" (the outer product of scores) or
    "hac" (the sandwich, allowing for serial correlation). Those that take a `curve` accept
    "nominal" or, in a model of both curves, "real".
    """

    _core: Core

    @property
    def model(self) -> Model:
        """The model, with every default resolved."""
        return self._core.model

    @property
    def params(self) -> Any:
        """The parameters, in the normalisation and time unit that the summary names."""
        return self._core.params

    @property
    def panel(self) -> YieldPanel:
        """The yields that tables by date cover: those fitted, unless the fit was updated."""
        return self._core.panel

    @property
    def method(self) -> str:
        return self._core.method

    @property
    def maturities(self) -> tuple[float, ...]:
        return self._core.maturities

    @property
    def loglik(self) -> float:
        """The log-density of the yields in annualised decimals, given the first date."""
        return self._core.mode.loglik

    @property
    def loglik_error(self) -> float:
        """The Monte Carlo standard error of `loglik`; 0 where it is not simulated."""
        return self._core.mode.loglik_error

    @property
    def converged(self) -> bool:
        """Whether the parameters are a verified local maximum. `reliable` asks for more."""
        return self._core.mode.converged

    @property
    def reliable(self) -> bool:
        """Whether the fit passes all its `checks`."""
        return checks.passed(self._core)

    def checks(self) -> pd.DataFrame:
        """Whether the estimator did its job, and whether the results can be believed.

        Each row is a check. It has `passed` if its `figure` is within its `limit`. The `finding`
        gives the figure in words, and a check that failed has a `remedy`.
        """
        return checks.table(self._core)

    @property
    def n_obs(self) -> int:
        """The number of dates estimated from. The likelihood has one term fewer."""
        return self._core.n_obs

    @property
    def n_params(self) -> int:
        """The number of estimated parameters, those at a bound included."""
        return self._core.n_params

    @property
    def aic(self) -> float:
        return self._core.aic

    @property
    def bic(self) -> float:
        return self._core.bic

    @property
    def modes(self) -> pd.DataFrame:
        """The distinct local maxima, best first, and how many starts reached each."""
        return estimates.modes(self._core)

    def at_mode(self, mode: int) -> Fit:
        """The fit at another row of `modes`."""
        if mode not in range(count := len(self._core.estimate.modes)):
            raise ModelError(f"There is no mode {mode!r}. Choose from 0 to {count - 1}.")
        return Fit(replace(self._core, rank=mode))

    # Uncertainty. It is measured on first use.

    @property
    def stderr(self) -> Any:
        """Sandwich standard errors, shaped like `params`.

        They are 0 where a value is set rather than estimated, and NaN for the parameters that
        `at_bound` and `unidentified` name.
        """
        return estimates.standard_errors(self._core, "sandwich")

    @property
    def at_bound(self) -> list[str]:
        """Parameters that lie on a bound. Standard errors hold them there."""
        return estimates.noted(self._core, "at bound")

    @property
    def unidentified(self) -> list[str]:
        """Parameters that can change without changing the likelihood."""
        return estimates.noted(self._core, "unidentified")

    def estimates(self, stderr: str = "sandwich") -> pd.DataFrame:
        """Each parameter that the normalisation leaves open, its standard error, and a note."""
        return estimates.table(self._core, stderr)

    def covariance(self, stderr: str = "sandwich") -> pd.DataFrame:
        """The covariance of the parameters that have a standard error."""
        return estimates.covariance(self._core, stderr)

    def summary(self, stderr: str = "sandwich") -> Summary:
        """Any failed checks, then the specification, estimates, errors, modes and remarks."""
        return summarise(self._core, stderr)

    # Tables by date.

    def factors(self, smoothed: bool = False) -> pd.DataFrame:
        """The expected state, in the unit of the parameters.

        It is given the yields up to each date or, if `smoothed`, those of every date.
        """
        return tables.factors(self._core, smoothed)

    def factor_paths(self, draws: int = 100, seed: int = 0) -> pd.DataFrame:
        """Whole paths of the state given every date of the sample, indexed by draw and date."""
        return tables.factor_paths(self._core, draws, seed)

    def fitted(
        self, maturities: Maturities | None = None, *, curve: str = "nominal"
    ) -> pd.DataFrame:
        """The model's yields. The real ones are those of indexed bonds, with their liquidity."""
        if inflation.is_real(curve):
            return inflation.table(self._core, "indexed_yield", maturities)
        return tables.fitted(self._core, maturities)

    def pricing_errors(self, *, curve: str = "nominal") -> pd.DataFrame:
        """Observed less fitted yields, in basis points."""
        return (inflation if inflation.is_real(curve) else tables).pricing_errors(self._core)

    def expected_short_rate(
        self,
        maturities: Maturities | None = None,
        tenor: str | float | None = None,
        *,
        curve: str = "nominal",
    ) -> pd.DataFrame:
        """The short rate expected on average over the life of each bond.

        With a `tenor` it is the average over a loan that starts at each maturity and lasts so long.
        """
        if inflation.is_real(curve):
            return inflation.table(self._core, "expected_real_rate", maturities, tenor)
        return tables.expected_short_rate(self._core, maturities, tenor)

    def term_premium(
        self,
        maturities: Maturities | None = None,
        definition: str | None = None,
        *,
        curve: str = "nominal",
    ) -> pd.DataFrame:
        """The fitted yield less the average expected short rate. It includes `convexity`.

        That is the `definition` "expectations". For ACM the default is its own, "risk-neutral":
        the yield less what it would be with no prices of risk. The real term premium leaves out
        the `liquidity_premium`.
        """
        if inflation.is_real(curve):
            return inflation.table(self._core, "real premium", maturities, None, definition)
        return tables.term_premium(self._core, maturities, definition)

    def convexity(self, maturities: Maturities | None = None) -> pd.DataFrame:
        """The fitted yield less the average short rate expected under Q."""
        return tables.convexity(self._core, maturities)

    def forward_rates(
        self,
        maturities: Maturities | None = None,
        tenor: str | float | None = None,
        *,
        curve: str = "nominal",
    ) -> pd.DataFrame:
        """The rate for a loan that starts at each maturity and lasts `tenor`, or one period.

        The five-year rate five years ahead is `forward_rates("5y", tenor="5y")`.
        """
        if inflation.is_real(curve):
            return inflation.forward(self._core, "indexed_yield", maturities, tenor)
        return tables.forward_rates(self._core, maturities, tenor)

    def forward_premium(
        self,
        maturities: Maturities | None = None,
        tenor: str | float | None = None,
        definition: str = "expectations",
        *,
        curve: str = "nominal",
    ) -> pd.DataFrame:
        """The forward rate less the short rate expected on average over the same loan.

        With the `definition` "risk-neutral" it is the forward rate less the risk-neutral one.
        """
        if inflation.is_real(curve):
            return inflation.forward(self._core, "real premium", maturities, tenor, definition)
        return tables.forward_premium(self._core, maturities, tenor, definition)

    def expected_excess_returns(
        self, maturities: Maturities | None = None, horizon: Horizon = 1
    ) -> pd.DataFrame:
        """The annualised log return expected from holding each bond for `horizon`, less that of
        the bond which then matures. The default maturities are the fitted ones that are longer.
        """
        return tables.expected_excess_returns(self._core, maturities, horizon)

    def volatility(
        self, maturities: Maturities | None = None, smoothed: bool = False
    ) -> pd.DataFrame:
        """The standard deviation of next period's fitted yield, in percentage points.

        It is taken at `factors(smoothed)`.
        """
        return tables.volatility(self._core, maturities, smoothed)

    def volatility_bands(
        self, maturities: Maturities | None = None, level: float = 0.9, smoothed: bool = False
    ) -> Bands:
        """Where `volatility` lies with probability `level`, when the state is not observed.

        The parameters are taken as known, so the ends meet if yields reveal the whole state.
        """
        return tables.volatility_bands(self._core, maturities, level, smoothed)

    def prices_of_risk(self) -> pd.DataFrame:
        """The Sharpe ratio of each shock over one period, or NaN if bonds cannot identify it."""
        return tables.prices_of_risk(self._core)

    def indicators(self, smoothed: bool = False) -> pd.DataFrame:
        """The family's own series: a shadow rate or a trend in percent, or regime probabilities.

        They are expected values given the yields up to each date or, if `smoothed`, all yields.
        """
        return tables.indicators(self._core, smoothed)

    def indicator_bands(self, level: float = 0.9, smoothed: bool = False) -> Bands:
        """Where `indicators` lie with probability `level`, taking the parameters as known."""
        return tables.indicator_bands(self._core, level, smoothed)

    # Forecasts, responses to shocks, and simulated samples.

    def forecast(
        self,
        horizon: Horizon = 12,
        maturities: Maturities | None = None,
        *,
        level: float = 0.9,
        draws: int = 10_000,
        seed: int = 0,
        given: Any = None,
        curve: str = "nominal",
    ) -> Forecast:
        """The fitted yields in each of the `horizon` periods after the panel's last date.

        The bands come from `draws` simulated scenarios, each from its own draw of today's state.
        They take the parameters as known, and leave out pricing errors.

        `given` sets some yields or macro series on the way. `{"3m": {"1y": 2.0}}` says that the
        3-month yield is 2% in a year. Each maturity or series has values by horizon or by date, a
        list from the next period on, or one value for every period. A frame will do too.
        """
        return dynamics.forecast(self._core, horizon, maturities, level, draws, seed, given, curve)

    def lift_off(
        self,
        horizon: Horizon = "10y",
        *,
        date: DateLike | None = None,
        sustained: Horizon = 1,
        measure: Measure = "P",
        draws: int = 10_000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The distribution of the time until the short rate is above its lower bound.

        A row for each horizon from 0 has its `date`, the `probability` of lift-off then, and the
        `cumulative` probability. It is simulated, with the parameters taken as known.

        Args:
            date: the origin, from the yields up to it. By default the panel's last date.
            sustained: lift-off is the start of the first spell above the bound that is this long.
            measure: "P" for the forecast, "Q" for what bond prices imply.
        """
        return dynamics.lift_off(self._core, horizon, date, sustained, measure, draws, seed)

    def impulse_responses(
        self,
        horizon: Horizon = 60,
        maturities: Maturities | None = None,
        *,
        order: Sequence[str] = (),
        date: DateLike | None = None,
    ) -> pd.DataFrame:
        """The response of yields, in percentage points, by shock and by horizon from 0.

        A shock is one standard deviation of a factor's surprise, and moves no factor before it.

        Args:
            order: the factors to put first. The others follow as in `factors()`.
            date: whose state sets the size of the shocks; by default the average state.
        """
        return dynamics.impulse_responses(self._core, horizon, maturities, order, date)

    def variance_decomposition(
        self,
        horizon: Horizon = 60,
        maturities: Maturities | None = None,
        *,
        order: Sequence[str] = (),
        date: DateLike | None = None,
    ) -> pd.DataFrame:
        """Each shock's share of the variance of forecast errors, by shock and by horizon from 1.

        The shocks are those of `impulse_responses`, and keep their size over the horizon.
        """
        return dynamics.variance_decomposition(self._core, horizon, maturities, order, date)

    def campbell_shiller(
        self, horizon: Horizon | None = None, *, level: float = 0.9, draws: int = 500, seed: int = 0
    ) -> pd.DataFrame:
        """Slopes of the change in long yields on the scaled spread, in the data and the model.

        The expectations hypothesis makes them 1. The rows `model`, `lower` and `upper` are the
        median and a band over simulated samples like the one fitted. `horizon` is by default the
        shortest fitted maturity. Other yields are interpolated, in data and simulations alike.
        """
        return dynamics.campbell_shiller(self._core, horizon, level, draws, seed)

    def volatility_curve(
        self, *, level: float = 0.9, draws: int = 500, seed: int = 0
    ) -> pd.DataFrame:
        """The standard deviation of one-period changes in yields, in percentage points.

        The rows are those of `campbell_shiller`.
        """
        return dynamics.volatility_curve(self._core, level, draws, seed)

    # Further inference.

    def in_form(self, form: str) -> Fit:
        """A Gaussian fit in another form: "creal-wu", "jsz", "dai-singleton" or "hamilton-wu"."""
        return Fit(inference.in_form(self._core, form))

    def identification(self) -> Identification:
        """The rank of the information in the reported parameters, and the directions it misses."""
        core = self._core
        return Identification.of(information_rank(core.model, core.params, core.y, core.fixed))

    def overidentification(self) -> pd.Series:
        """The chi-square distance from the unrestricted VAR, its `df` and its `p_value`.

        `certified` says that it is zero, so that the fit is a global maximum.
        """
        return inference.overidentification(self._core)

    def bias_corrected(self, seed: int = 0, *, method: str = "conditional") -> Fit:
        """A Gaussian fit with its P dynamics corrected for small-sample bias.

        The `method` "conditional" removes less of the bias the more the sample trends. "brw" is
        the estimator of Bauer, Rudebusch and Wu (2012), which also makes the factors revert to
        their sample mean, and can be far worse than no correction in a trending sample.
        """
        return Fit(inference.bias_corrected(self._core, seed, method))

    def bootstrap(self, draws: int = 1000, seed: int = 0) -> Bootstrap[Fit]:
        """Refits to samples simulated from this fit: small-sample errors, and bands."""
        return Bootstrap(self, self._core, *inference.bootstrap(self._core, draws, seed))

    def autoregression(self, maturities: Maturities | None = None) -> Autoregression:
        """The model as a vector autoregression in as many yields as it has factors.

        Unlike the parameters, this does not depend on the normalisation. The default maturities
        are those priced exactly, or else are spread over those fitted.
        """
        return autoregression.build(self._core, maturities)

    # Evaluation on the dates of `panel`. After `update`, they can be a hold-out sample.

    def loglik_by_date(self) -> pd.Series:
        """The log-density of each date's observations, given those before it."""
        return evaluation.loglik_by_date(self._core)

    def pricing_bias(self) -> pd.DataFrame:
        """Tests that each maturity's pricing errors average zero, allowing for their persistence.

        The rows are their `mean` in basis points, its t `statistic` and `p_value`, their `rmse`
        and their `autocorrelation`. A yield that is priced exactly has no test.
        """
        return evaluation.pricing_bias(self._core)

    def volatility_scores(self, daily: Any = None) -> pd.DataFrame:
        """Forecasts of next period's variance by the model, by GARCH(1,1) and by a constant.

        They are scored against each period's squared change or, given `daily` yields, against the
        sum of its squared daily changes. The unit is squared basis points. A negative `statistic`
        favours the model over the rival in that row.
        """
        return evaluation.volatility_scores(self._core, daily)

    def real_time(
        self,
        maturities: Maturities | None = None,
        *,
        first_origin: DateLike | None = None,
        refit_every: Horizon = "1y",
        seed: int = 0,
    ) -> RealTime:
        """The term premium on each date from the data up to then, and its later revision.

        Args:
            first_origin: the first date to give; by default the middle one of the sample.
            refit_every: how often to estimate afresh on all the dates so far. In between, the last
                estimates are applied to the new yields. Each estimation costs as much as a `fit`.
        """
        return real_time.of_fit(self._core, maturities, first_origin, refit_every, seed)

    # Other data, figures and files.

    def update(
        self,
        panel: Any,
        *,
        macro: Any = None,
        surveys: Any = None,
        long_run: Any = None,
        real: Any = None,
        cpi: Any = None,
        liquidity: Any = None,
    ) -> Fit:
        """The same estimates applied to newer or denser yields, with no refit.

        Tables by date then cover the dates of `panel`, and forecasts start from its last. The
        likelihood, the standard errors and the modes still describe the sample estimated from.
        The model keeps its own time step: on daily data a monthly model's volatility is still
        that of the month ahead. A fit with macro factors, surveys or data on inflation needs those
        too, and each date takes the last values known by then. A long-run belief stays as it last
        was, unless `long_run` gives another mean. One new date is enough.
        """
        indexed = Sources(real, cpi, liquidity)
        return Fit(updating.update(self._core, panel, macro, surveys, long_run, indexed))

    @property
    def plot(self) -> Plots:
        """The figures, as in `fit.plot.volatility()`. Each returns matplotlib axes."""
        from atsmjax.results.plots import Plots

        return Plots(self._core)

    def report(self, path: str | os.PathLike[str], stderr: str = "sandwich") -> None:
        """Write one self-contained HTML page of figures and tables."""
        from atsmjax.results import report

        report.write(self._core, path, stderr)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the panel, the model and every mode to a file that `atsm.load` opens."""
        from atsmjax.results.storage import schema

        schema.save(self._core, None, path)

    def __repr__(self) -> str:
        state = ", not converged" if not self.converged else "" if self.reliable else ", unreliable"
        return f"<Fit of {self.model.name} to {self.n_obs} dates: loglik {self.loglik:.3f}{state}>"


def core_of(fit: Fit) -> Core:
    return fit._core  # noqa: SLF001
