"""The base of the continuous-time families."""

import abc
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.data.frequency import describe_gaps
from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import DataError
from atsmjax.models.contract.constraints import Constraint
from atsmjax.models.contract.model import Measure, Objective
from atsmjax.models.contract.options import choose
from atsmjax.models.contract.outlook import Loadings, Moments
from atsmjax.models.parts.diffusion import densities
from atsmjax.models.parts.diffusion.standard import Standard
from atsmjax.models.parts.diffusion.starts import Sample
from atsmjax.models.parts.dynamics import process
from atsmjax.models.parts.dynamics.process import Interval
from atsmjax.models.parts.measurement import error_laws, portfolios
from atsmjax.models.parts.measurement.exact import ExactModel
from atsmjax.models.parts.pricing import riccati
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.jordan import describe_roots
from atsmjax.numerics.small import inverse_and_log_det, whitener

_MOST_HOLIDAYS = 0.1  # of the steps of a daily panel whose dates count as consecutive
_NEARLY_GAUSSIAN = 500  # an a_k at which x_k varies by 3% of its mean
_INSTANT = 5  # a root this many times the sampling frequency, or the shortest maturity's inverse


class Frame(NamedTuple):
    """The family's own states are `offset + basis @ standard state`."""

    offset: Any
    basis: Any


def _is_uneven(panel: YieldPanel) -> bool:
    days = np.asarray(panel.days)
    if describe_gaps(days, panel.frequency):
        return True
    if panel.frequency != "daily" or len(days) < 2:
        return False
    dates = days.astype("datetime64[D]")
    return bool((np.busday_count(dates[:-1], dates[1:]) != 1).mean() > _MOST_HOLIDAYS)


class DiffusionModel(ExactModel):
    """Some portfolios of yields are exact. For uneven dates, `y` ends in the days elapsed."""

    takes_gaps: ClassVar[bool] = True

    method: str | None = eqx.field(static=True)  # None for the default
    uneven: bool = eqx.field(static=True)
    _searching: bool = eqx.field(static=True, repr=False)

    def __init__(
        self, n_factors: int, maturities: Maturities | None, exact: Maturities, errors: str
    ) -> None:
        choose("errors", errors, ("full", "diagonal", "scalar"))
        super().__init__(n_factors, maturities, exact, errors)
        self.method, self.uneven, self._searching = None, False, False

    @property
    @abc.abstractmethod
    def _densities(self) -> tuple[str, ...]:
        """The methods that apply, the default first."""

    @abc.abstractmethod
    def standard(self, params: Any) -> Standard:
        """The model in standard form, on the host if `params` are."""

    def frame(self, params: Any) -> Frame:
        return Frame(np.zeros(self.n_factors), np.eye(self.n_factors))

    # The specification.

    @property
    def methods(self) -> tuple[str, ...]:
        return tuple(sorted(self._densities, key=lambda method: method != self.method))

    def for_method(self, method: str) -> Self:
        if method == "ml":  # the other families' name for their default
            return self
        super().for_method(method)
        return self._with(method=None if method == self._densities[0] else method)

    def search_form(self) -> Self:
        return self._with(_searching=True)

    def settings(self) -> dict[str, str]:
        step = "the days between dates" if self.uneven else f"1/{self.periods_per_year} year"
        return super().settings() | {"Parameter unit": "decimals and years", "Time step": step}

    def resolve(self, panel: YieldPanel) -> Self:
        if np.diff(panel.days).max(initial=0) > process.MOST_DAYS:
            raise DataError("Two dates are over 22 years apart. Cut the sample with start or end.")
        return super().resolve(panel)._with(uneven=_is_uneven(panel))

    def observations(self, panel: YieldPanel) -> Any:
        y = super().observations(panel)
        if not self.uneven:
            return y
        xp: Any = jnp if isinstance(y, Array) or isinstance(panel.days, Array) else np
        return xp.column_stack([y, xp.maximum(xp.diff(panel.days, prepend=panel.days[:1]), 1)])

    def interval(self, y: Any) -> Interval:
        """A study's samples are even, whatever the model was fitted to."""
        if y.shape[1] > len(self.portfolios):
            return Interval(None, y[1:, -1])
        return Interval(1 / self.periods_per_year)

    def check_sample(self, y: np.ndarray) -> None:
        super().check_sample(y[:, : len(self.portfolios)])

    def sample(self, y: np.ndarray) -> Sample:
        months = self.maturities or ()
        values = self.portfolios @ portfolios.filled(y[:, : len(months)], months).T
        steps = self.interval(y).years * np.ones(len(y) - 1)
        return Sample(self.portfolios, values, tuple(m / 12 for m in months), steps)

    # The parameters.

    def error_constraints(self) -> dict[str, Constraint]:
        return error_laws.constraints(self.errors, self.n_errors, 1e-3)

    def error_start(self) -> np.ndarray:
        return 1e-3 * np.eye(self.n_errors)

    @property
    def concentrated(self) -> tuple[str, ...]:
        return () if self.ragged else ("sigma_eta",)

    @staticmethod
    def q_roots(b_q: np.ndarray) -> str:
        return f"Q roots {describe_roots(np.linalg.eigvals(b_q))} a year"

    def drifting(self, params: Any) -> str | None:
        model = self.standard(params)
        m, shortest = len(model.omega) - 1, min(self.maturities or ()) / 12
        if (model.a[:m] > _NEARLY_GAUSSIAN).any():
            return "a volatility factor tends to a Gaussian one, so fewer would fit as well"
        speeds = [np.abs(np.linalg.eigvals(b)).max() for b in (model.b, model.b_q)]
        if speeds[0] > _INSTANT * self.periods_per_year or speeds[1] * shortest > _INSTANT:
            return "a factor's mean reversion tends to infinity, so that it acts as a pricing error"
        return None

    def remarks(self, params: Any, y: np.ndarray) -> list[str]:
        remarks = super().remarks(params, y)
        return [text.replace(" root is ", " root over one period is ") for text in remarks]

    def pressed(self, params: Any, y: np.ndarray, names: tuple[str, ...]) -> list[str]:
        """Remarks on the volatility factors, named thus, that the yields push to zero."""
        lowest = np.asarray(compiled(_inverted_states)(self, params, y))[: len(names)].min(1)
        return [
            f"{name} is pressed against its lower bound on at least one date. The estimates depend "
            "on that bound, and standard errors treat it as binding."
            for name, x in zip(names, lowest, strict=True)
            if x < densities.FLOOR / self.periods_per_year
        ]

    # The density.

    def standard_loadings(
        self, model: Standard, maturities: Any, measure: Measure = "Q"
    ) -> Loadings:
        dynamics = model.under(measure)
        curve = riccati.solve(dynamics, model.delta, tuple(months / 12 for months in maturities))
        return Loadings(model.delta0 + curve.reach @ dynamics.a - curve.convexity, curve.slope)

    def gaps(self, model: Standard, y: Any) -> tuple[Float[Array, "K dates"], Float[Array, "K N"]]:
        """The portfolios less their intercepts, and their loadings on the standard state."""
        intercept, slope = self.standard_loadings(model, self.maturities)
        gaps = y[:, : len(intercept)].T - intercept[:, None]
        known = ~jnp.isnan(y[:, : len(intercept)].T)
        return self.portfolios @ jnp.where(known, gaps, 0.0), self.portfolios @ slope

    def error_terms(
        self, params: Any, errors: Array, y: Any, concentrate: bool
    ) -> tuple[Array, Any]:
        """The log-density of the errors of each date after the first, and the parameters."""
        if not self.n_errors:
            return jnp.zeros(len(y) - 1), params
        seen, errors = self.seen(y), errors[:, 1:]
        if concentrate and seen is None:
            params = error_laws.estimate(self.errors, params, errors, errors)
        return error_laws.logpdf(self.errors, params, errors, errors, seen), params

    def inverted(self, params: Any, y: Any, concentrate: bool) -> tuple[Array, Array, Any]:
        """Where yields reveal it: the standard state, the errors' terms and Jacobian, `params`."""
        n, (gaps, slope) = self.n_factors, self.gaps(self.standard(params), y)
        inverse, log_det = inverse_and_log_det(slope[:n])
        states = inverse @ gaps[:n]
        terms, params = self.error_terms(params, gaps[n:] - slope[n:] @ states, y, concentrate)
        return states, terms - log_det, params

    def inverted_objective(
        self, params: Any, y: Any, concentrate: bool, relax: bool, structure: densities.Structure
    ) -> Objective:
        dynamics = self.standard(params).under("P")
        states, terms, params = self.inverted(params, y, concentrate)
        states, penalty = densities.admissible(
            states, dynamics.n_vol, 1 / self.periods_per_year, relax
        )
        pairs = states[:, :-1], states[:, 1:]
        terms += densities.logpdf(self.methods[0], dynamics, *pairs, self.interval(y), structure)
        return Objective(terms, penalty, params)

    # What the model implies, in the family's own states.

    def _own(self, params: Any, standard_states: Any) -> Array:
        offset, basis = self.frame(params)
        return offset + standard_states @ basis.T

    def _standard_states(self, params: Any, states: Any) -> Array:
        offset, basis = self.frame(params)
        return (states - offset) @ jnp.linalg.inv(basis).T

    def states(self, params: Any, y: Any) -> Array:
        return self._own(params, _inverted_states(self, params, y).T)

    def _loadings(self, params: Any, maturities: tuple[float, ...], measure: Measure) -> Loadings:
        intercept, slope = self.standard_loadings(self.standard(params), maturities, measure)
        offset, basis = self.frame(params)
        slope = slope @ jnp.linalg.inv(basis)
        return Loadings(intercept - slope @ offset, slope)

    def loadings(self, params: Any, maturities: tuple[float, ...]) -> Loadings:
        return self._loadings(params, maturities, "Q")

    def risk_neutral_yields(self, params: Any, states: Any, maturities: tuple[float, ...]) -> Array:
        intercept, slope = self._loadings(params, maturities, "P")
        return intercept + states @ slope.T

    def average_short_rates(
        self, params: Any, states: Any, maturities: tuple[float, ...], measure: Measure = "P"
    ) -> Array:
        """Of the instantaneous rate, so that it does not depend on the spacing of the dates."""
        model = self.standard(params)
        means = process.average_state(model.under(measure), np.array(maturities) / 12)
        rates = model.delta @ means
        return model.delta0 + rates[:, 0] + self._standard_states(params, states) @ rates[:, 1:].T

    def moments(self, params: Any, measure: Measure = "P") -> Moments:
        dynamics = self.standard(params).under(measure)
        mu, phi, cov, slope = process.moments(dynamics, 1 / self.periods_per_year)
        offset, basis = self.frame(params)
        inverse = jnp.linalg.inv(basis)
        phi, slope = basis @ phi @ inverse, jnp.tensordot(inverse.T, basis @ slope @ basis.T, 1)
        cov = basis @ cov @ basis.T - jnp.tensordot(offset, slope, 1)
        return Moments(offset + basis @ mu - phi @ offset, phi, cov, slope)

    def simulate_states(
        self, params: Any, key: Array, first: Any, periods: int, measure: Measure = "P"
    ) -> Array:
        return self._path(params, key, first, periods, Interval(1 / self.periods_per_year), measure)

    def _path(
        self, params: Any, key: Array, first: Any, periods: int, step: Interval, measure: Measure
    ) -> Array:
        dynamics, start = self.standard(params).under(measure), self._standard_states(params, first)
        return self._own(params, process.simulate(dynamics, key, start, periods, step))

    def _states_like(self, params: Any, key: Array, first: Any, like: Any) -> Array:
        return self._path(params, key, first, len(like) - 1, self.interval(like), "P")

    def simulate_yields(self, params: Any, key: Array, states: Any) -> Array:
        errors = jax.random.normal(key, (len(states), self.n_errors)) @ params.sigma_eta.T
        fitted = self.yields(params, states, self.maturities or ())
        return fitted + errors @ self.portfolios[self.n_exact :]

    def prices_of_risk(self, params: Any, states: Any) -> dict[str, Array]:
        """The shocks are orthogonalised in turn, those to volatility first."""
        prices = self._sharpe_ratios(params, states, np.eye(self.n_factors))
        return {f"W{i + 1}": row for i, row in enumerate(prices)}

    def _sharpe_ratios(self, params: Any, states: Any, basis: Any) -> Array:
        """Of the shocks to `basis @ standard state`, orthogonalised in turn."""
        model, x = self.standard(params), self._standard_states(params, states).T
        covariances = basis @ model.under("P").covariances() @ basis.T
        cov = process.at(jnp.moveaxis(covariances, 0, -1)[..., None], x)
        premia = basis @ ((model.a - model.a_q)[:, None] + (model.b - model.b_q) @ x)
        return (whitener(cov)[0] * premia).sum(1) / np.sqrt(self.periods_per_year)


def _inverted_states(model: DiffusionModel, params: Any, y: Any) -> Array:
    return model.inverted(params, y, concentrate=False)[0]
