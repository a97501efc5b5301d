"""The result of a fit."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from atsmjax.data.maturities import Maturities
from atsmjax.errors import ModelError
from atsmjax.estimation import uncertainty
from atsmjax.estimation.identification import information_rank
from atsmjax.models.contract.capabilities import unsupported
from atsmjax.models.contract.params import Params
from atsmjax.results import autoregression, evaluation, inference, updating
from atsmjax.results.autoregression import Autoregression
from atsmjax.results.draws import Bootstrap
from atsmjax.results.dynamics import Dynamics
from atsmjax.results.identification import Identification
from atsmjax.results.summary import summarise
from atsmjax.results.text import Summary

if TYPE_CHECKING:
    from atsmjax.results.plots import Plots


class Fit(Dynamics):
    """A model, its parameters and the panel. Tables are indexed by date, in annualised percent.

    Methods that take `maturities` accept any, in months or as "10y", and default to those fitted.
    Those that take a `horizon` accept a number of the model's periods, or a time such as "2y".
    Those that take `stderr` accept "sandwich", "hessian", "opg" (the outer product of scores) or
    "hac" (the sandwich, allowing for serial correlation).
    """

    @property
    def loglik(self) -> float:
        """The log-density of the yields in annualised decimals, given the first date."""
        return self._mode.loglik

    @property
    def loglik_error(self) -> float:
        """The Monte Carlo standard error of `loglik`; 0 where it is not simulated."""
        return self._mode.loglik_error

    @property
    def converged(self) -> bool:
        """Whether the parameters are a verified local maximum. `reliable` asks for more."""
        return self._mode.converged

    @property
    def reliable(self) -> bool:
        """Whether the fit passes all its `checks`."""
        return all(check.passed for check in self._checks)

    def checks(self) -> pd.DataFrame:
        """Whether the estimator did its job, and whether the results can be believed.

        Each row is a check. It has `passed` if its `figure` is within its `limit`. The `finding`
        gives the figure in words, and a check that failed has a `remedy`.
        """
        return pd.DataFrame(self._checks).set_index("name").rename_axis("check")

    @property
    def n_obs(self) -> int:
        """The number of dates estimated from. The likelihood has one term fewer."""
        return len(self._sample.days)

    @cached_property
    def n_params(self) -> int:
        """The number of estimated parameters, those at a bound included."""
        return uncertainty.working_form(self.model, self.params, self._fixed)[1].size

    @property
    def aic(self) -> float:
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        return self.n_params * float(np.log(self.n_obs - 1)) - 2 * self.loglik

    @property
    def modes(self) -> pd.DataFrame:
        """The distinct local maxima, best first, and how many starts reached each."""
        rows = [
            (mode.loglik, mode.reached, mode.converged, mode.model.describe(mode.params))
            for mode in self._estimate.modes
        ]
        table = pd.DataFrame(rows, columns=["loglik", "reached", "converged", "meaning"])
        return table.rename_axis("mode")

    def at_mode(self, mode: int) -> Fit:
        """The fit at another row of `modes`."""
        if mode not in range(count := len(self._estimate.modes)):
            raise ModelError(f"There is no mode {mode!r}. Choose from 0 to {count - 1}.")
        return replace(self, _rank=mode)

    # Uncertainty. It is measured on first use.

    @cached_property
    def _uncertainty(self) -> uncertainty.Uncertainty:
        return uncertainty.measure(self.model, self.params, self._y, self._fixed)

    @property
    def stderr(self) -> Any:
        """Sandwich standard errors, shaped like `params`.

        They are 0 where a value is set rather than estimated, and NaN for the parameters that
        `at_bound` and `unidentified` name.
        """
        return self._stderr("sandwich")

    def _stderr(self, kind: str) -> Params:
        sizes = np.linalg.norm(self._uncertainty.factor(kind), axis=1)
        return self.params.unflat(sizes)

    @property
    def at_bound(self) -> list[str]:
        """Parameters that lie on a bound. Standard errors hold them there."""
        return self._noted("at bound")

    @property
    def unidentified(self) -> list[str]:
        """Parameters that can change without changing the likelihood."""
        return self._noted("unidentified")

    def _noted(self, note: str) -> list[str]:
        pairs = zip(self.params.labels(), self._uncertainty.notes, strict=True)
        return [label for label, found in pairs if found == note]

    def estimates(self, stderr: str = "sandwich") -> pd.DataFrame:
        """Each parameter that the normalisation leaves open, its standard error, and a note."""
        columns = {
            "estimate": self.params.flat(),
            "stderr": self._stderr(stderr).flat(),
            "note": self._uncertainty.notes,
        }
        table = pd.DataFrame(columns, index=pd.Index(self.params.labels(), name="parameter"))
        return table[table["note"] != "normalised"]

    def covariance(self, stderr: str = "sandwich") -> pd.DataFrame:
        """The covariance of the parameters that have a standard error."""
        factor = self._uncertainty.factor(stderr)
        kept = np.isin(self._uncertainty.notes, ("", "implied"))
        labels = np.array(self.params.labels())[kept]
        return pd.DataFrame(factor[kept] @ factor[kept].T, index=labels, columns=labels)

    def summary(self, stderr: str = "sandwich") -> Summary:
        """Any failed checks, then the specification, estimates, errors, modes and remarks."""
        return summarise(self, stderr)

    # Further inference.

    def in_form(self, form: str) -> Fit:
        """A Gaussian fit in another form: "creal-wu", "jsz", "dai-singleton" or "hamilton-wu"."""
        return inference.in_form(self, form)

    def identification(self) -> Identification:
        """The rank of the information in the reported parameters, and the directions it misses."""
        return Identification.of(information_rank(self.model, self.params, self._y, self._fixed))

    def overidentification(self) -> pd.Series:
        """The chi-square distance from the unrestricted VAR, its `df` and its `p_value`.

        `certified` says that it is zero, so that the fit is a global maximum.
        """
        if (test := inference.overidentification(self)) is None:
            raise unsupported(
                self.model.name,
                "overidentification test",
                "That needs a Gaussian model with exactly priced portfolios, no missing yield, no "
                "unspanned factor, no shrinkage and serially independent errors.",
            )
        return test

    def bias_corrected(self, seed: int = 0, *, method: str = "conditional") -> Fit:
        """A Gaussian fit with its P dynamics corrected for small-sample bias.

        The `method` "conditional" removes less of the bias the more the sample trends. "brw" is
        the estimator of Bauer, Rudebusch and Wu (2012), which also makes the factors revert to
        their sample mean, and can be far worse than no correction in a trending sample.
        """
        return inference.bias_corrected(self, seed, method)

    def bootstrap(self, draws: int = 1000, seed: int = 0) -> Bootstrap:
        """Refits to samples simulated from this fit: small-sample errors, and bands."""
        return inference.bootstrap(self, draws, seed)

    def autoregression(self, maturities: Maturities | None = None) -> Autoregression:
        """The model as a vector autoregression in as many yields as it has factors.

        Unlike the parameters, this does not depend on the normalisation. The default maturities
        are those priced exactly, or else are spread over those fitted.
        """
        return autoregression.build(self, maturities)

    # Evaluation on the dates of `panel`. After `update`, they can be a hold-out sample.

    def loglik_by_date(self) -> pd.Series:
        """The log-density of each date's observations, given those before it."""
        return evaluation.loglik_by_date(self)

    def pricing_bias(self) -> pd.DataFrame:
        """Tests that each maturity's pricing errors average zero, allowing for their persistence.

        The rows are their `mean` in basis points, its t `statistic` and `p_value`, their `rmse`
        and their `autocorrelation`. A yield that is priced exactly has no test.
        """
        return evaluation.pricing_bias(self)

    def volatility_scores(self, daily: Any = None) -> pd.DataFrame:
        """Forecasts of next period's variance by the model, by GARCH(1,1) and by a constant.

        They are scored against each period's squared change or, given `daily` yields, against the
        sum of its squared daily changes. The unit is squared basis points. A negative `statistic`
        favours the model over the rival in that row.
        """
        return evaluation.volatility_scores(self, daily)

    # Other data, figures and files.

    def update(self, panel: Any, *, macro: Any = None, surveys: Any = None) -> Fit:
        """The same estimates applied to newer or denser yields, with no refit.

        Tables by date then cover the dates of `panel`, and forecasts start from its last. The
        likelihood, the standard errors and the modes still describe the sample estimated from.
        The model keeps its own time step: on daily data a monthly model's volatility is still
        that of the month ahead. A fit with macro factors or surveys needs those too, and each
        date takes the last values known by then. One new date is enough.
        """
        return updating.update(self, panel, macro, surveys)

    @property
    def plot(self) -> Plots:
        """The figures, as in `fit.plot.volatility()`. Each returns matplotlib axes."""
        from atsmjax.results.plots import Plots

        return Plots(self)

    def report(self, path: str | os.PathLike[str], stderr: str = "sandwich") -> None:
        """Write one self-contained HTML page of figures and tables."""
        from atsmjax.results import report

        report.write(self, path, stderr)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the panel, the model and every mode to a file that `atsm.load` opens."""
        from atsmjax.results import storage

        storage.save(self, path)

    def __repr__(self) -> str:
        state = ", not converged" if not self.converged else "" if self.reliable else ", unreliable"
        return f"<Fit of {self.model.name} to {self.n_obs} dates: loglik {self.loglik:.3f}{state}>"
