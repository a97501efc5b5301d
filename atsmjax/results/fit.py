"""`Fit`: the public names and descriptions of all that the other modules compute from a `Core`."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from atsmjax.data.extras import Extras
from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import ModelError
from atsmjax.estimation.identification import information_rank
from atsmjax.models.contract import Model
from atsmjax.numerics import placement
from atsmjax.results import provenance, updating
from atsmjax.results.checks import reliability
from atsmjax.results.core import Core
from atsmjax.results.methods.breakevens import Breakevens
from atsmjax.results.methods.by_date import ByDate
from atsmjax.results.methods.evaluating import Evaluation
from atsmjax.results.methods.markets import Markets
from atsmjax.results.methods.moves import Moves
from atsmjax.results.methods.over_time import OverTime
from atsmjax.results.moves.split import Account
from atsmjax.results.render.text import Summary
from atsmjax.results.reports.summary import summarise
from atsmjax.results.sampling import inference
from atsmjax.results.sampling.draws import Bootstrap
from atsmjax.results.tables import autoregression, estimates
from atsmjax.results.tables.autoregression import Autoregression
from atsmjax.results.tables.identification import Identification

if TYPE_CHECKING:
    from atsmjax.results.reports.plots import Plots


@dataclass(frozen=True, repr=False, eq=False)
class Fit(ByDate, Breakevens, Markets, Moves, OverTime, Evaluation):
    """An estimated model, with the yields that it was fitted to. `atsm.fit` returns one.

    Start with `summary()`, and see that the fit is `reliable`. Tables are pandas frames with a row
    for each date and a column for each maturity in months. They are in annualised percent,
    continuously compounded, unless their description says otherwise.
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
        """The estimator, such as "ml" for maximum likelihood."""
        return self._core.method

    @property
    def device(self) -> str | None:
        """Where it was estimated, "cpu" or "gpu". None if it was not, or by an earlier release."""
        return self._core.estimate.device

    @property
    def provenance(self) -> list[dict[str, Any]]:
        """How it was made: each `call`, with its `inputs`, `seed`, `device` and `versions`.

        An input is a `name` and a `sha256` hash. Files of earlier releases have no such record.
        """
        return provenance.listed(self._core.provenance)

    def _account(self) -> tuple[Account, int]:
        account = Account.of(self._core)
        return account, int(account.panel.days.searchsorted(self.panel.days[-1]))

    def _made(self, method: str, core: Core, /, **arguments: Any) -> Fit:
        records = (*self._core.provenance, provenance.of_call(method, arguments))
        return Fit(replace(core, provenance=records))

    @property
    def maturities(self) -> tuple[float, ...]:
        """Those fitted, in months."""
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
        return reliability.passed(self._core)

    def checks(self) -> pd.DataFrame:
        """Whether the estimator did its job, and whether the results can be believed.

        Each row is a check. It has `passed` if its `figure` is within its `limit`. The `finding`
        gives the figure in words, and a check that failed has a `remedy`.
        """
        return reliability.table(self._core)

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
        """Akaike's information criterion. Lower is better."""
        return self._core.aic

    @property
    def bic(self) -> float:
        """The Bayesian information criterion. Lower is better."""
        return self._core.bic

    @property
    def modes(self) -> pd.DataFrame:
        """The distinct local maxima, best first, and how many starts reached each."""
        return estimates.modes(self._core)

    def at_mode(self, mode: int) -> Fit:
        """The fit at another row of `modes`.

        Args:
            mode: its number, from 0 for the best.
        """
        if mode not in range(count := len(self._core.estimate.modes)):
            raise ModelError(f"There is no mode {mode!r}. Choose from 0 to {count - 1}.")
        return self._made("at_mode", replace(self._core, rank=mode), mode=mode)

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
        """Each parameter that the normalisation leaves open, its standard error, and a note.

        Args:
            stderr: the kind of standard error: "sandwich", "hessian", "opg" (the outer product of
                scores), or "hac" (the sandwich, allowing for serial correlation).
        """
        return estimates.table(self._core, stderr)

    def covariance(self, stderr: str = "sandwich") -> pd.DataFrame:
        """The covariance of the parameters that have a standard error.

        Args:
            stderr: the kind of standard error: "sandwich", "hessian", "opg" (the outer product of
                scores), or "hac" (the sandwich, allowing for serial correlation).
        """
        return estimates.covariance(self._core, stderr)

    def summary(self, stderr: str = "sandwich") -> Summary:
        """Any failed checks, then the specification, estimates, errors, modes and remarks.

        Args:
            stderr: the kind of standard error: "sandwich", "hessian", "opg" (the outer product of
                scores), or "hac" (the sandwich, allowing for serial correlation).
        """
        return summarise(self._core, stderr)

    # Further inference.

    def in_form(self, form: str) -> Fit:
        """A Gaussian fit in another form: "creal-wu", "jsz", "dai-singleton" or "hamilton-wu".

        Args:
            form: one of those four.
        """
        return self._made("in_form", inference.in_form(self._core, form), form=form)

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

        Args:
            seed: of the random draws. The same seed gives the same answer.
            method: "conditional" or "brw".
        """
        core = inference.bias_corrected(self._core, seed, method)
        return self._made("bias_corrected", core, seed=seed, method=method)

    def bootstrap(
        self, draws: int = 1000, seed: int = 0, *, device: str | None = None
    ) -> Bootstrap[Fit]:
        """Refits to samples simulated from this fit: small-sample errors, and bands.

        Args:
            draws: the number of samples.
            seed: of the random draws. The same seed gives the same answer.
            device: "cpu", "gpu" or "auto", as for `fit`.
        """
        with placement.using(device) as ran:
            refits = inference.bootstrap(self._core, draws, seed)
        return Bootstrap(self, self._core, *refits, ran.device)

    def autoregression(self, maturities: Maturities | None = None) -> Autoregression:
        """The model as a vector autoregression in as many yields as it has factors.

        Unlike the parameters, this does not depend on the normalisation. The default maturities
        are those priced exactly, or else are spread over those fitted.

        Args:
            maturities: of the yields, as many as there are factors.
        """
        return autoregression.build(self._core, maturities)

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
        blocks: Any = None,
        volatilities: Any = None,
        revise: bool | None = None,
    ) -> Fit:
        """The same estimates applied to newer or denser yields, with no refit.

        Tables by date then cover the dates of `panel`, and forecasts start from its last. The
        likelihood, the standard errors and the modes still describe the sample estimated from.
        The model keeps its own time step: on daily data a monthly model's volatility is still
        that of the month ahead. A fit with macro factors, surveys or data on inflation needs those
        too, and each date takes the last values known by then. A long-run belief stays as it last
        was, unless `long_run` gives another mean. One new date is enough, and dates may be skipped.
        A date that the fit already has keeps its values.

        Args:
            panel: the new yields, as a panel, a frame or a file.
            macro: macroeconomic series by date, as a frame or a file.
            surveys: forecasts of rates or inflation: what `read_surveys` gives, or files that it
                reads.
            long_run: a belief about the short rate 10 to 15 years ahead: its mean and standard
                deviation, in percent.
            real: the yields of inflation-indexed bonds, as a panel, a frame or a file.
            cpi: the level of the price index, by the month that it measures.
            liquidity: for "acm", the measure of liquidity by date.
            blocks: the fit's own blocks, with their newer data.
            volatilities: newer quotes of the options that were fitted. A date may have none.
            revise: let the values given replace old ones, and say what moved. By default they do
                only if they add no later date, or are plainly other data.
        """
        record = provenance.of_call("update", locals())
        extras = Extras(macro, surveys, long_run, None, real, cpi, liquidity, blocks, volatilities)
        return Fit(updating.update(self._core.recorded(record), panel, extras, revise))

    @property
    def plot(self) -> Plots:
        """The figures, as in `fit.plot.volatility()`. Each returns matplotlib axes."""
        from atsmjax.results.reports.plots import Plots

        return Plots(self._core)

    def report(self, path: str | os.PathLike[str], stderr: str = "sandwich") -> None:
        """Write one self-contained HTML page of figures and tables.

        Args:
            path: the file to write. It is replaced whole, or not at all.
            stderr: the kind of standard error: "sandwich", "hessian", "opg" (the outer product of
                scores), or "hac" (the sandwich, allowing for serial correlation).
        """
        from atsmjax.results.reports import report

        report.write(self._core, path, stderr)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the panel, the model and every mode to a file that `atsm.load` opens.

        Args:
            path: the file to write. It is replaced whole, or not at all.
        """
        from atsmjax.results.storage import schema

        schema.save(self._core, None, path)

    def __repr__(self) -> str:
        state = ", not converged" if not self.converged else "" if self.reliable else ", unreliable"
        return f"<Fit of {self.model.name} to {self.n_obs} dates: loglik {self.loglik:.3f}{state}>"


def core_of(fit: Fit) -> Core:
    return fit._core  # noqa: SLF001
