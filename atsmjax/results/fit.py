"""The result of a fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from atsmjax.analysis import curves
from atsmjax.data.frames import by_maturity
from atsmjax.data.maturities import Maturities, list_maturities, parse_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import ModelError
from atsmjax.estimation import uncertainty
from atsmjax.estimation.estimate import Estimate, Mode
from atsmjax.models.contract import Model
from atsmjax.models.params import Params
from atsmjax.numerics.compiling import compiled
from atsmjax.results.summary import Summary, summarise


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """A model, its parameters and the panel. Tables are indexed by date, in annualised percent.

    Methods that take `maturities` accept any, in months or as "10y", and default to those fitted.
    Those that take `stderr` accept "sandwich", "hessian" or "opg" (the outer product of scores).
    """

    panel: YieldPanel
    method: str
    _estimate: Estimate
    _fixed: tuple[int, ...] = ()  # flat entries that the user held
    _rank: int = 0  # which of the modes this is

    @property
    def _mode(self) -> Mode:
        return self._estimate.modes[self._rank]

    @property
    def model(self) -> Model:
        """The model, with every default resolved."""
        return self._mode.model

    @property
    def params(self) -> Any:
        """The parameters, in the normalisation and time unit that the summary names."""
        return self._mode.params

    @property
    def loglik(self) -> float:
        """The log-density of the yields in annualised decimals, given the first date."""
        return self._mode.loglik

    @property
    def converged(self) -> bool:
        """Whether the parameters are a verified local maximum."""
        return self._mode.converged

    @property
    def maturities(self) -> tuple[float, ...]:
        return self.model.maturities or ()

    @property
    def n_obs(self) -> int:
        """The number of dates. The likelihood has one term fewer."""
        return len(self.panel.days)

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
        """The specification, the estimates, the pricing errors, the modes and any warnings."""
        return summarise(self, stderr)

    # What the model implies.

    @cached_property
    def _y(self) -> np.ndarray:
        return np.asarray(self.model.observations(self.panel))

    @cached_property
    def _states(self) -> np.ndarray:
        return np.asarray(compiled(type(self.model).states)(self.model, self.params, self._y))

    def _curve(self, compute: Any, maturities: Maturities | None, **options: Any) -> pd.DataFrame:
        months = self.maturities if maturities is None else parse_maturities(maturities)
        values = np.asarray(
            compiled(compute, "maturities", *options)(
                self.model, self.params, self._states, months, **options
            )
        )
        if not np.isfinite(values).all():
            raise ModelError(
                f"The model's bond prices explode before {list_maturities([max(months)])} months. "
                "Ask for shorter maturities."
            )
        return by_maturity(100 * values, self.panel.dates, months)

    def factors(self) -> pd.DataFrame:
        """The state at each date, in the unit of the parameters."""
        names = list(self.model.state_names)
        return pd.DataFrame(self._states.copy(), index=self.panel.dates, columns=names)

    def fitted(self, maturities: Maturities | None = None) -> pd.DataFrame:
        """The model's yields."""
        return self._curve(curves.yields, maturities)

    def pricing_errors(self) -> pd.DataFrame:
        """Observed less fitted yields, in basis points."""
        return 100 * (100 * self._y - self.fitted())

    def expected_short_rate(self, maturities: Maturities | None = None) -> pd.DataFrame:
        """The short rate expected on average over the life of each bond."""
        return self._curve(curves.average_short_rate, maturities)

    def term_premium(self, maturities: Maturities | None = None) -> pd.DataFrame:
        """The fitted yield less the average expected short rate. It includes `convexity`."""
        return self.fitted(maturities) - self.expected_short_rate(maturities)

    def convexity(self, maturities: Maturities | None = None) -> pd.DataFrame:
        """The fitted yield less the average short rate expected under Q."""
        neutral = self._curve(curves.average_short_rate, maturities, measure="Q")
        return self.fitted(maturities) - neutral

    def volatility(self, maturities: Maturities | None = None) -> pd.DataFrame:
        """The standard deviation of next period's fitted yield, in percentage points."""
        return self._curve(curves.volatility, maturities)

    def prices_of_risk(self) -> pd.DataFrame:
        """The Sharpe ratio of each shock over one period."""
        found = compiled(type(self.model).prices_of_risk)(self.model, self.params, self._states)
        return pd.DataFrame(jax.device_get(found), index=self.panel.dates)

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        return f"<Fit of {self.model.name} to {self.n_obs} dates: loglik {self.loglik:.3f}{state}>"
