"""The base of the continuous-time families."""

from typing import ClassVar, NamedTuple, Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from atsmjax.data.coverage import filled
from atsmjax.data.frequency import describe_gaps
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import DataError
from atsmjax.models.bases import stages
from atsmjax.models.bases.assembled import (
    NEARLY_GAUSSIAN,
    Assembled,
    FamilyExpectations,
    lower_bound_notes,
)
from atsmjax.models.bases.stages import Stage
from atsmjax.models.contract import (
    Loadings,
    Measure,
    Moments,
    Months,
    Objective,
    Observations,
    State,
    States,
    choose,
)
from atsmjax.models.contract.capabilities import Transform
from atsmjax.models.defaults.inferred import Inferred
from atsmjax.models.parts.diffusion import densities
from atsmjax.models.parts.diffusion.densities import Structure
from atsmjax.models.parts.diffusion.standard import DiffusionParams, Frame, S
from atsmjax.models.parts.diffusion.starts import Sample
from atsmjax.models.parts.dynamics import process
from atsmjax.models.parts.dynamics.compound import Compound
from atsmjax.models.parts.dynamics.process import Diffusion, Interval
from atsmjax.models.parts.inference.kalman import Kalman
from atsmjax.models.parts.observed.exact import ERROR_KINDS, Exact
from atsmjax.models.parts.observed.measurement import Observed
from atsmjax.models.parts.pricing import riccati
from atsmjax.models.parts.pricing.transform import ContinuousTransform
from atsmjax.numerics import small_linalg
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.jordan import describe_roots
from atsmjax.numerics.module import Floats, changed

_MOST_HOLIDAYS = 0.1  # of the steps of a daily panel whose dates count as consecutive
_FLAT = 500  # an a_k at which x_k varies by 3% of its mean
_INSTANT = 5  # a root this many times the sampling frequency, or the shortest maturity's inverse


def _is_uneven(panel: YieldPanel) -> bool:
    days = np.asarray(panel.days)
    if describe_gaps(days, panel.frequency):
        return True
    if panel.frequency != "daily" or len(days) < 2:
        return False
    dates = days.astype("datetime64[D]")
    return bool((np.busday_count(dates[:-1], dates[1:]) != 1).mean() > _MOST_HOLIDAYS)


class Framed(NamedTuple):
    """The dynamics of the family's own states."""

    standard: Diffusion
    frame: Frame
    step: Interval
    short: tuple[Array, Array]  # δ0 and δ

    def compound(self) -> Compound:
        """With the interest as its last outcome."""
        law = process.discretised(self.standard, *self.short, cast(float, self.step.even))
        (offset, basis), inverse = self.frame, small_linalg.inverse(self.frame.basis)
        law = law.mapped(block_diag(basis, 1.0))
        phi, slope = law.phi @ inverse, law.units.slope @ inverse
        mu = law.mu + jnp.append(offset, 0.0) - phi @ offset
        return law._replace(mu=mu, phi=phi, units=Loadings(-slope @ offset, slope))

    def moments(self) -> Moments:
        mu, phi, cov, slope = process.moments(self.standard, self.step.even)
        offset, basis = self.frame
        inverse = small_linalg.inverse(basis)
        phi, slope = basis @ phi @ inverse, jnp.tensordot(inverse.T, basis @ slope @ basis.T, 1)
        cov = basis @ cov @ basis.T - jnp.tensordot(offset, slope, 1)
        return Moments(offset + basis @ mu - phi @ offset, phi, cov, slope)

    def simulate(self, key: Array, first: State, periods: int) -> Array:
        start = self.frame.standard(first)
        return self.frame.own(process.simulate(self.standard, key, start, periods, self.step))


class Instantaneous(FamilyExpectations[S]):
    def average_rates(self, states: States, maturities: Months, measure: Measure = "P") -> Array:
        """Of the instantaneous rate, so that it does not depend on the spacing of the dates."""
        model, x = self.params.standard(), self.params.frame().standard(states)
        rates = model.delta @ process.average_state(model.under(measure), np.array(maturities) / 12)
        return model.delta0 + rates[:, 0] + x @ rates[:, 1:].T


class DiffusionModel(Assembled[S]):
    """Some portfolios of yields are exact. The estimators are the transition densities."""

    takes_options: ClassVar = True

    measurement: Observed
    uneven: bool = False

    def __init__(self, exact: Exact) -> None:
        choose("errors", exact.errors, ERROR_KINDS)
        self.measurement = exact.counted(self.name).replace(annual=True, takes_gaps=True)

    def for_method(self, method: str) -> Self:
        """The other families call their default "ml", so that is accepted too."""
        return self if method == "ml" else super().for_method(method)

    def conflicts(self) -> dict[str, str]:
        reason = (
            "A macro factor moves the drift once a period, as a step of a VAR, and the factors "
            "would then be no diffusion between dates. Use its counterpart in discrete time, such "
            "as A1(3)."
        )
        return dict.fromkeys(("macro", "gaps"), reason)

    @property
    def inference(self) -> Kalman | None:
        return Kalman() if self.filtered else None

    def stage(self, y: Observations) -> Stage | None:
        return stages.without_blocks(self, y) or stages.with_exact_yields(
            self, self.with_exact_yields(), y
        )

    def with_exact_yields(self) -> Self:
        return super().with_exact_yields().replace(method="qml")

    def gamma_units(self, params: S) -> Loadings:
        """Over one step, x is half the step times a gamma variable."""
        (offset, basis), count = params.frame(), len(params.standard().omega) - 1
        slope = 2 * self.periods_per_year * small_linalg.inverse(basis)[:count]
        return Loadings(-slope @ offset, slope)

    def own_search_form(self) -> Self:
        return self.replace(searching=True)

    def settings(self) -> dict[str, str]:
        step = "the days between dates" if self.uneven else f"1/{self.periods_per_year} year"
        return super().settings() | {"Parameter unit": "decimals and years", "Time step": step}

    def resolve(self, panel: YieldPanel) -> Self:
        if np.diff(panel.days).max(initial=0) > process.MOST_DAYS:
            raise DataError("Two dates are over 22 years apart. Cut the sample with start or end.")
        if self.filtered and not self.measurement.resolved and _is_uneven(panel):
            raise DataError(
                f"{self.name} cannot take uneven dates together with method='kalman', whose filter "
                "has one time step. Use exact yields, or give the missing dates empty rows."
            )
        if self.filtered:
            return super().resolve(panel)
        return super().resolve(panel).replace(uneven=_is_uneven(panel))

    def observe(self, panel: YieldPanel) -> Observations:
        y, xp = super().observe(panel), small_linalg.namespace(panel.days)
        if not self.uneven:
            return y
        return changed(
            y, inputs={"days": xp.maximum(xp.diff(panel.days, prepend=panel.days[:1]), 1.0)}
        )

    def interval(self, y: Observations) -> Interval:
        """A study's samples are even, whatever the model was fitted to."""
        days = y.inputs.get("days")
        return Interval(1 / self.periods_per_year) if days is None else Interval(None, days[1:])

    def sample(self, y: Observations) -> Sample:
        months, portfolios = self.measurement.months, self.measurement.portfolios
        values, steps = (
            portfolios @ filled(y.yields, months).T,
            self.interval(y).years * np.ones(len(y) - 1),
        )
        return Sample(portfolios, values, tuple(m / 12 for m in months), steps)

    # The parameters.

    def error_start(self) -> np.ndarray:
        return 1e-3 * np.eye(self.measurement.n_errors)

    @property
    def concentrated(self) -> tuple[str, ...]:
        return self.measurement.concentrated if isinstance(self.measurement, Exact) else ()

    @staticmethod
    def q_roots(b_q: np.ndarray) -> str:
        return f"Q roots {describe_roots(np.linalg.eigvals(b_q))} a year"

    def diverging_limit(self, params: S) -> str | None:
        model = params.standard()
        m, shortest = len(model.omega) - 1, min(self.measurement.months) / 12
        if (model.a[:m] > _FLAT).any():
            return NEARLY_GAUSSIAN
        speeds = [np.abs(np.linalg.eigvals(b)).max() for b in (model.b, model.b_q)]
        if speeds[0] > _INSTANT * self.periods_per_year or speeds[1] * shortest > _INSTANT:
            return "a factor's mean reversion tends to infinity, so that it acts as a pricing error"
        return None

    def excluded(self, params: S) -> str | None:
        """Dates a step apart cannot tell a whole turn from none, and a turn can mimic any shock."""
        turns = np.abs(np.linalg.eigvals(params.standard().b).imag).max() / (2 * np.pi)
        if turns > self.periods_per_year / 2:
            return "the factors turn over half a circle between two dates, which no data can show"
        return None

    def floor_notes(self, params: S, y: Observations, names: tuple[str, ...]) -> list[str]:
        """Remarks on those of the first factors, which `names` lists, that come close to zero."""
        if self.filtered:
            return []
        states = np.asarray(compiled(_inverted_states)(self, params, y.padded()))
        lowest = states[: len(names)].min(1)
        return lower_bound_notes(names, lowest < densities.FLOOR / self.periods_per_year)

    # The density.

    def portfolio_loadings(self, params: S) -> Loadings:
        """On the standard state."""
        measurement = self.measurement
        return _standard_loadings(params, measurement.months, "Q").mixed(measurement.portfolios)

    def inverted_objective(
        self, params: S, y: Observations, concentrate: bool, relax: bool, structure: Structure
    ) -> Objective:
        if not isinstance(measurement := self.measurement, Exact):
            return Assembled.objective(self, params, y, concentrate, relax)
        dynamics, loadings = params.standard().under("P"), self.portfolio_loadings(params)
        x, terms, params = measurement.invert(params, y, loadings, concentrate)
        x, penalty = densities.admissible(
            x, dynamics.n_vol, 1 / self.periods_per_year, relax, y.mask
        )
        pairs = x[:, :-1], x[:, 1:]
        terms += densities.logpdf(self.methods[0], dynamics, *pairs, self.interval(y), structure)
        own, objective = params.frame().own(x.T), Objective(terms, penalty, params)
        return measurement.with_block_terms(objective, self, y, own, concentrate)

    # What the model implies, in the family's own states.

    def infer(self, params: S, y: Observations) -> Inferred:
        if self.filtered:
            return Kalman().infer(self, params, y)
        return Inferred.known(params.frame().own(_inverted_states(self, params, y).T))

    def loadings(self, params: S, maturities: Months) -> Loadings:
        return _own_loadings(params, maturities, "Q")

    def risk_neutral_yields(self, params: S, states: States, maturities: Months) -> Array:
        return _own_loadings(params, maturities, "P").at(states)

    def expectations(self, params: S) -> Instantaneous:
        return Instantaneous(self, params)

    def dynamics(self, params: S, measure: Measure) -> Framed:
        model, step = params.standard(), Interval(1 / self.periods_per_year)
        return Framed(model.under(measure), params.frame(), step, (model.delta0, model.delta))

    def step_law(self, params: S, measure: Measure) -> Compound:
        return self.dynamics(params, measure).compound()

    def transform(self, params: S) -> Transform:
        model = params.standard()
        return ContinuousTransform(model.under("Q"), model.delta0, model.delta, *params.frame())

    def simulate_over(self, params: S, key: Array, first: State, y: Observations) -> Array:
        dynamics = self.dynamics(params, "P")._replace(step=self.interval(y))
        return dynamics.simulate(key, first, len(y) - 1)

    def prices_of_risk(self, params: S, states: States) -> dict[str, Array]:
        """The shocks are orthogonalised in turn, those to volatility first."""
        prices = self._sharpe_ratios(params, states, np.eye(self.n_factors))
        return {f"W{i + 1}": row for i, row in enumerate(prices)}

    def _sharpe_ratios(self, params: S, states: States, basis: Floats) -> Array:
        """Of the shocks to `basis @ standard state`, orthogonalised in turn."""
        model, x = params.standard(), params.frame().standard(states).T
        covariances = basis @ model.under("P").covariances() @ basis.T
        cov = process.at(jnp.moveaxis(covariances, 0, -1)[..., None], x)
        premia = basis @ ((model.a - model.a_q)[:, None] + (model.b - model.b_q) @ x)
        return (small_linalg.whitener(cov)[0] * premia).sum(1) / np.sqrt(self.periods_per_year)


def _standard_loadings(params: DiffusionParams, maturities: Months, measure: Measure) -> Loadings:
    model = params.standard()
    dynamics = model.under(measure)
    curve = riccati.solve(dynamics, model.delta, tuple(months / 12 for months in maturities))
    return Loadings(model.delta0 + curve.reach @ dynamics.a - curve.convexity, curve.slope)


def _own_loadings(params: DiffusionParams, maturities: Months, measure: Measure) -> Loadings:
    (intercept, slope), (offset, basis) = (
        _standard_loadings(params, maturities, measure),
        params.frame(),
    )
    slope = slope @ small_linalg.inverse(basis)
    return Loadings(intercept - slope @ offset, slope)


def _inverted_states(model: DiffusionModel[S], params: S, y: Observations) -> Array:
    measurement = cast(Exact, model.measurement)
    return measurement.invert(params, y, model.portfolio_loadings(params), False)[0]
