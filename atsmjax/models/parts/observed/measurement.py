"""The blocks that a model observes, which are yields, other series and surveys, and their errors.

A survey is the yield expected under P, averaged over its target, plus an independent error. The
parameter `sigma_eta` holds the sizes of the yields' errors and then those of the surveys' that are
estimated, either as a Cholesky factor or as a vector of standard deviations.
"""

from collections.abc import Sequence
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.typing import ArrayLike

from atsmjax.data.coverage import require_complete, require_dates
from atsmjax.data.maturities import list_maturities
from atsmjax.data.panel import YieldPanel, with_series
from atsmjax.data.targets import described, name_of
from atsmjax.errors import ModelError
from atsmjax.models.contract import Constraint, Measurement, Months, Observations, Params, States
from atsmjax.models.defaults.expectations import Expectations
from atsmjax.models.parts.observed import error_laws
from atsmjax.models.parts.observed.real import Indexed
from atsmjax.models.parts.observed.series import Series
from atsmjax.models.parts.observed.surveys import Design, design
from atsmjax.models.parts.scales import shock_size
from atsmjax.numerics.module import Floats, changed, empty

_SURVEY_ERROR = 0.005  # where a search starts
# A survey's errors persist. Were they allowed to vanish, a factor could be spent on fitting them.
_LEAST = 0.001


class Blocks(Measurement):
    n_spanned: int = 0  # the factors that yields reveal, or would without their errors
    exact: Months = ()  # the yields that define them; empty for principal components
    given: np.ndarray = empty(0, 0)  # the user's own weights, in place of either
    portfolios: np.ndarray = empty(0, 0)  # orthogonal; the first `n_spanned` rows are those
    annual: bool = False  # the parameters are annualised rates, and not rates per period
    least_error: float = 1e-6  # a hundredth of a basis point; a filter divides by the variance
    series: Series = eqx.field(default_factory=Series)
    indexed: Indexed = eqx.field(default_factory=Indexed)

    @property
    def unit(self) -> int:
        """What a rate in the parameters' unit is multiplied by to annualise it."""
        return 1 if self.annual else self.per_year

    @property
    def shock_size(self) -> float:
        return shock_size(self.per_year)

    def periods(self, maturities: Months = ()) -> np.ndarray:
        """Of these maturities, or of those fitted."""
        return np.array(maturities or self.months) * self.per_year / 12

    @property
    def series_names(self) -> tuple[str, ...]:
        return (*self.series.columns, *self.indexed.names, *map(name_of, self.surveys))

    @property
    def macro_lags(self) -> int:
        return self.series.lags

    @property
    def publication_lag(self) -> int | None:
        return self.indexed.lag if self.indexed.taken else None

    def settings(self) -> dict[str, str]:
        unit = {} if self.annual else {"Parameter unit": f"decimals per {self.frequency} period"}
        surveys = {"Surveys": ", ".join(described(self.surveys))} if self.surveys else {}
        return {"Errors": self.errors} | unit | surveys

    def observe(self, panel: YieldPanel) -> Observations:
        y = self.indexed.observe(super().observe(panel), panel)
        if self.series.names:
            y = changed(y, series=self.series.observe(panel))
        if self.surveys:
            y = changed(y, surveys=with_series(panel, tuple(map(name_of, self.surveys))).series)
        return y

    def raw_series(self, y: Observations) -> np.ndarray:
        return np.hstack([self.series.raw(y.series), self.indexed.raw(y), y.surveys])

    def check_sample(self, name: str, y: Observations, n_factors: int) -> None:
        """Host: raise `DataError` unless there is enough in `y` to estimate from."""
        require_dates(name, (~np.isnan(y.yields)).any(1).sum(), 6 * (n_factors + 1))

    def no_free_var(self, options: Sequence[str]) -> str:
        """Why the P dynamics are not those of least squares, given the options that hold them."""
        held = " and ".join(f"`{name}`" for name in [*options, *["surveys"] * bool(self.surveys)])
        return held and f"That is for a least-squares VAR. Fit without {held}."

    def choose_portfolios(self, yields: np.ndarray) -> np.ndarray:
        """Host. A maturity with missing cells has a row of its own."""
        n, identity, used = self.n_spanned, np.eye(len(self.months)), ~np.isnan(yields).any(0)
        if self.given.size:
            usable = self.given.shape == (n, len(identity)) and np.isfinite(self.given).all()
            if not usable or np.linalg.matrix_rank(self.given) < n:
                raise ModelError(
                    f"`exact` must be {n} independent rows of weights on the {len(identity)} "
                    f"fitted maturities, in ascending order. It has shape {self.given.shape}."
                )
            used = self.given.any(0)
            basis = np.linalg.qr(self.given[:, used].T, mode="complete").Q.T
        elif self.exact:
            if absent := [m for m in self.exact if m not in self.months]:
                raise ModelError(
                    f"The exactly priced maturities {list_maturities(absent)} are not among those "
                    f"fitted: {list_maturities(self.months)}. Choose `exact` from these."
                )
            used, basis = np.isin(self.months, self.exact), np.eye(n)
        else:
            require_complete(yields, n)
            centred = yields[:, used] - yields[:, used].mean(0)
            basis = np.linalg.eigh(centred.T @ centred)[1].T[::-1]
            basis *= np.where(basis[:, -1:] < 0, -1, 1)
        return np.concatenate([basis @ identity[used], identity[~used]])

    # The errors.

    @property
    def n_own(self) -> int:
        """The number of errors in the yields."""
        return len(self.months)

    @property
    def n_errors(self) -> int:
        return self.n_own + len(self._survey_errors)

    @property
    def directions(self) -> Float[np.ndarray, "own maturities"]:
        """What each of those errors adds to the yields."""
        return np.eye(self.n_own)

    @property
    def design(self) -> Design:
        return design(self.surveys, self.per_year, self.survey_errors, self.indexed.lag)

    @property
    def _survey_errors(self) -> tuple[str, ...]:
        return self.design.estimated if self.surveys else ()

    def variances(self, params: Params) -> Float[Array, " errors"]:
        """Annualised, of the yields' errors if they are independent, and then of each survey's."""
        sizes = self.unit * jnp.diag(error_laws.factor(params))
        if not self.surveys:
            return sizes**2
        asked = jnp.append(sizes[self.n_own :], 0.0)[self.design.entry] + self.design.fixed
        return jnp.append(sizes[: self.n_own], asked) ** 2

    def survey_sizes(self, params: Params) -> dict[str, float]:
        if not (names := self._survey_errors):
            return {}
        sizes = self.unit * np.diag(error_laws.factor(params))[self.n_own :]
        spelled = (f"the {name}" if name in self.series_names else name for name in names)
        return dict(zip(spelled, sizes.tolist(), strict=True))

    def with_surveys(self, own: Floats, entries: ArrayLike | None = None) -> np.ndarray:
        """An array like the yields' part of `sigma_eta`, with these entries for the surveys."""
        entries = _SURVEY_ERROR / self.unit if entries is None else entries
        added = np.pad(np.broadcast_to(entries, count := len(self._survey_errors)), (len(own), 0))
        return np.pad(own, (0, count)) + (np.diag(added) if own.ndim == 2 else added)

    def _with_survey_errors(self, own: Constraint) -> dict[str, Constraint]:
        """Columns named by horizon share one variance if the yields do."""
        if not (count := len(self._survey_errors)):
            return {"sigma_eta": own}
        shared = self.errors == "scalar" and not isinstance(self.surveys[0], str)
        groups = own.pattern.max() + 1 + np.arange(count) * (not shared)
        least = [
            self.least_error if n in self.series_names else _LEAST for n in self._survey_errors
        ]
        lower = self.with_surveys(
            np.full(own.pattern.shape, own.lower), np.divide(least, self.unit)
        )
        return {
            "sigma_eta": replace(own, pattern=self.with_surveys(own.pattern, groups), lower=lower)
        }

    def constraints(self) -> dict[str, Constraint]:
        groups = 1 + np.arange(self.n_own) * (self.errors == "diagonal")
        if self.annual:
            return self._with_survey_errors(Constraint(groups, 1e-3, self.least_error))
        scale, lower = self.shock_size / 3, self.least_error / self.unit
        return self._with_survey_errors(Constraint(np.diag(groups), scale, lower))

    def simulate(self, expectations: Expectations, key: Array, states: States) -> Observations:
        errors = self.unit * error_laws.simulate(self.errors, expectations.params, key, len(states))
        own, surveys = errors[:, : self.n_own], errors[:, :0]
        if self.surveys:
            (months, weights, *_), shape = self.design, (len(states), len(self.surveys))
            sizes = jnp.sqrt(self.variances(expectations.params)[self.n_own :])
            surveys = sizes * jax.random.normal(jax.random.fold_in(key, 1), shape)
            expected = expectations.expected(states, months, weights.shape[1])
            surveys += jnp.einsum("dpm,spm->ds", expected, weights)
        series = self.series.unit * states[:, states.shape[1] - len(self.series.columns) :]
        y = Observations(expectations.yields(states, self.months) + own @ self.directions)
        return changed(y, series=series, surveys=surveys)
