"""The base of every family: a model that is put together from four parts.

| part | how a family picks it | choices |
|---|---|---|
| pricing | `loadings`, or `expectations` of its own | `pricing/` |
| dynamics | `dynamics` | `dynamics/` |
| measurement | the field `measurement` | `Exact` or `Noisy`, and its blocks |
| inference | the field `inference`, or an `infer` and `objective` of its own | `inference/` |

Pricing and dynamics are built around the parameters, so they hold nothing to save. A method whose
name starts with `own_` is the family's part of the one without: this base adds that of the blocks.
"""

import abc
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import ClassVar, Protocol, Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.random import Generator

from atsmjax.errors import ModelError, UnsupportedError
from atsmjax.models.bases import stages
from atsmjax.models.bases.stages import Stage
from atsmjax.models.contract import (
    Loadings,
    Measure,
    Model,
    Moments,
    Months,
    Objective,
    Observations,
    P,
    Params,
    Reporting,
    SearchPlan,
    State,
    States,
    choose,
)
from atsmjax.models.contract.capabilities import BY_EM, Process, RealCurve, Transform, as_capability
from atsmjax.models.contract.pairings import require_takes
from atsmjax.models.contract.params import with_arrays
from atsmjax.models.defaults.expectations import AffineExpectations, Expectations
from atsmjax.models.defaults.inferred import Inferred
from atsmjax.models.parts.dynamics.compound import Compound, CompoundProcess
from atsmjax.models.parts.observed.exact import Exact
from atsmjax.models.parts.observed.measurement import Observed
from atsmjax.models.parts.observed.noisy import Noisy
from atsmjax.models.parts.observed.own import OwnBlock, own_blocks
from atsmjax.models.parts.observed.series import Series
from atsmjax.models.parts.observed.volatilities import Volatilities
from atsmjax.models.parts.pricing.transform import DiscreteTransform
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.jordan import largest_root

NEARLY_GAUSSIAN = "a volatility factor tends to a Gaussian one, so fewer would fit as well"
_QUASI = (
    "This is a quasi-likelihood: the Kalman filter takes each shock to be normal, with the "
    "variance that the filtered volatility gives it. Use the sandwich standard errors, which allow "
    "for that."
)


class Dynamics(Protocol):
    def moments(self) -> Moments: ...

    def compound(self) -> Compound: ...

    def simulate(self, key: Array, first: State, periods: int) -> Array: ...


class FamilyExpectations(AffineExpectations[P]):
    model: "Assembled[P]"

    def loadings(self, maturities: Months) -> Loadings:
        return self.model.loadings(self.params, maturities)

    def moments(self, measure: Measure = "P") -> Moments:
        return self.model.moments(self.params, measure)


class Assembled(Model[P], SearchPlan[P], Reporting[P]):
    fixed_factors: ClassVar[bool] = False  # no normalisation changes what the factors are
    takes_options: ClassVar[bool] = False  # as observations

    measurement: Observed
    _: KW_ONLY
    n_factors: int = 0
    method: str = ""  # the estimator, if it has its own objective and is not the default
    searching: bool = False  # the parameters are in the search form

    @abc.abstractmethod
    def loadings(self, params: P, maturities: Months) -> Loadings:
        """Of yields in annualised decimals."""

    @abc.abstractmethod
    def dynamics(self, params: P, measure: Measure) -> Dynamics: ...

    def expectations(self, params: P) -> Expectations:
        return FamilyExpectations(self, params)

    @abc.abstractmethod
    def infer(self, params: P, y: Observations) -> Inferred: ...

    @abc.abstractmethod
    def own_template(self) -> P: ...

    @abc.abstractmethod
    def own_starts(self, y: Observations, rng: Generator) -> Sequence[Params]: ...

    def own_moves(self, params: P, y: Observations, rng: Generator) -> Sequence[Params]:
        return []

    def own_search_form(self) -> Self:
        return self

    @property
    def own_restricted(self) -> bool:
        return False

    def conflicts(self) -> dict[str, str]:
        return {}

    def stage(self, y: Observations) -> Stage | None:
        """The way to starts from a simpler model, unless `own_starts` has them."""
        return stages.without_blocks(self, y) or stages.without_macro(self, y)

    # What the blocks add.

    def template(self) -> P:
        return with_arrays(self.own_template(), self.measurement.arrays())

    def starts(self, y: Observations, rng: Generator) -> Sequence[Params]:
        if (stage := self.stage(y)) is None:
            return self.own_starts(y, rng)
        return stage.lifted(stage.model.starts(stage.y, rng), self.template(), rng)

    def moves(self, params: P, y: Observations, rng: Generator) -> Sequence[Params]:
        if (stage := self.stage(y)) is None:
            return self.own_moves(params, y, rng)
        moved = cast(Assembled, stage.model).moves(stage.lowered(params), stage.y, rng)
        return stage.lifted(moved, self.template(), rng)

    @property
    def _on_factors(self) -> list[OwnBlock]:
        """The blocks that mean something only in the normalisation that is reported."""
        if self.fixed_factors:
            return []
        same = {"", *Series.of(self.measurement).columns}
        blocks = (block for block in own_blocks(self.measurement) if not block.muted)
        return [block for block in blocks if {one.factor for one in block.questions()} - same]

    def search_form(self) -> Self:
        form, muted = self.own_search_form(), [one.replace(muted=True) for one in self._on_factors]
        return form.replace(measurement=form.measurement.with_blocks(*muted)) if muted else form

    @property
    def traced_normalise(self) -> bool:
        return True

    @property
    def restricted(self) -> bool:
        return self.own_restricted or bool(self._on_factors)

    # Yields that are exact by default.

    @property
    def filtered(self) -> bool:
        return isinstance(self.measurement, Noisy)

    @property
    def quasi(self) -> bool:
        """Whether a normal filter stands in for the law of volatility factors."""
        return self.filtered and bool(getattr(self, "n_vol", 0))

    def with_noisy_yields(self) -> Self:
        """The same model with an error in every yield, if it has the method "kalman"."""
        if not isinstance(exact := self.measurement, Exact):
            return self
        if exact.errors == "var1":
            raise ModelError(
                "errors='var1' cannot go with method='kalman', whose errors are independent over "
                "time. Use scalar or diagonal errors, or exact yields."
            )
        return self.replace(measurement=Noisy.like(exact), method="")

    def with_exact_yields(self) -> Self:
        """The inverse, on a model that is resolved."""
        noisy = self.measurement
        return self.replace(measurement=noisy.as_exact()) if isinstance(noisy, Noisy) else self

    def rough_form(self) -> Self:
        form, options = self.own_rough_form(), Volatilities.of(self.measurement)
        if (fewer := options.replace(sketched=True)).priced == options.priced:
            return form
        return form.replace(measurement=form.measurement.with_blocks(fewer))

    def own_rough_form(self) -> Self:
        """With one small error for all yields, the filter has the modes of exact portfolios."""
        if not self.quasi:
            return self
        more = getattr(self, "hidden", 0) or Series.of(self.measurement).names
        if self.measurement.errors == "scalar" and not more:
            return self.with_exact_yields()
        return self.replace(measurement=self.measurement.replace(rough=True))

    def rough_sample(self, y: Observations) -> Observations:
        exact = self.filtered and not self.rough_form().filtered
        return stages.without_gaps(self.measurement, y) if exact else y

    def starts_from(self, params: P, y: Observations) -> Sequence[Params]:
        exact = self.quasi and len(vars(params)["sigma_eta"]) < self.measurement.n_errors
        return [stages.with_every_error(self, params) if exact else params]

    @property
    def has_density(self) -> bool:
        return not self.quasi

    # What follows from the parts.

    @property
    def estimators(self) -> tuple[str, ...]:
        return ("ml",)

    @property
    def methods(self) -> tuple[str, ...]:
        return tuple(sorted(self.estimators, key=lambda method: method != self.method))

    @property
    def by_chi_square(self) -> bool:
        """Whether its objective is a distance from a reduced form, and not the likelihood."""
        return self.methods[0] == "mcse"

    def for_method(self, method: str) -> Self:
        if method == "kalman" and method not in self.methods:
            require_takes(self, "noise")
        super().for_method(method)
        if self.measurement.noisy_blocks and method in (*BY_EM, "two-step", "mcse"):
            raise UnsupportedError(
                f"{self.name} cannot take {self.measurement.others} together with the method "
                f"{method!r}, whose steps are regressions that would ignore them. Use method='ml'."
            )
        model = self.replace(method="" if method in (self.estimators[0], *BY_EM) else method)
        return model.with_noisy_yields() if method == "kalman" else model

    def settings(self) -> dict[str, str]:
        series, stated = Series.of(self.measurement), self.measurement.settings()
        if series.names and self.unspanned_macro:
            stated["Macro factors"] = (
                f"{', '.join(series.names)}: standardised, unspanned, VAR({series.lags})"
            )
        return stated | ({"Likelihood": "quasi, by the Kalman filter"} if self.quasi else {})

    def units(self) -> dict[str, tuple[float, str]]:
        annual = self.measurement.unit
        rates = dict.fromkeys(("delta0", "k_inf", "bound"), (100.0 * annual, "% a year"))
        return rates | {"sigma_eta": (1e4 * annual, "bp")}

    @property
    def unspanned_macro(self) -> bool:
        """Whether that is what any macro series are."""
        return True

    def check_sample(self, y: Observations) -> None:
        self.measurement.check_sample(self.name, y, self.n_factors)

    def notes(self, params: P, y: Observations) -> list[str]:
        effects = {
            "P": "long-horizon expectations and term premia",
            "Q": "yields and options beyond those fitted",
        }
        return [
            f"The largest {measure} root over one period is {root:.6f}, above 1: treat "
            f"{effects[measure]} with caution."
            for measure, phi in zip(effects, compiled(_feedback)(self, params), strict=True)
            if (root := largest_root(phi)) > 1
        ] + [_QUASI] * self.quasi

    @property
    def paddable(self) -> bool:
        return self.method != "mcse"

    def objective(self, params: P, y: Observations, concentrate: bool, relax: bool) -> Objective:
        inferred = self.infer(params, y)
        penalty = jnp.zeros(()) if inferred.penalty is None else inferred.penalty
        return Objective(cast(Array, inferred.terms), penalty, params)

    def loglik_terms(self, params: P, y: Observations) -> Array:
        model = self.for_method("ml") if self.by_chi_square else self
        terms = model.objective(params, y, concentrate=False, relax=False).terms
        return jnp.where(jnp.isnan(terms), -jnp.inf, terms)

    def states(self, params: P, y: Observations) -> Array:
        return self.infer(params, y).mean()

    def yields(self, params: P, states: States, maturities: Months) -> Array:
        return self.expectations(params).yields(states, maturities)

    def moments(self, params: P, measure: Measure = "P") -> Moments:
        return self.dynamics(params, measure).moments()

    def step_law(self, params: P, measure: Measure) -> Compound:
        """Of the next state and the interest until then."""
        per_year = self.periods_per_year
        short = self.loadings(params, (12 / per_year,)).mixed(np.eye(1) / per_year)
        return self.dynamics(params, measure).compound().with_outcome(before=short)

    def transform(self, params: P) -> Transform:
        return DiscreteTransform(self.step_law(params, "Q"), self.periods_per_year)

    @property
    def exact_prices(self) -> bool:
        return True

    def process(self, params: P, measure: Measure) -> Process:
        law, real = self.step_law(params, measure), as_capability(self, RealCurve)
        return CompoundProcess.of(
            law.with_outcome(after=real.price_growth(params)) if real else law
        )

    def simulate_states(
        self, params: P, key: Array, first: State, periods: int, measure: Measure = "P"
    ) -> Array:
        choose("The measure", measure, ("P", "Q"))
        return self.dynamics(params, measure).simulate(key, first, periods)

    def simulate_observations(self, params: P, key: Array, states: States) -> Observations:
        return self.measurement.simulate(self.expectations(params), key, states)


def _feedback(model: Assembled[P], params: P) -> tuple[Array, Array]:
    return model.moments(params, "P").phi, model.moments(params, "Q").phi


def lower_bound_notes(names: Sequence[str], low: np.ndarray) -> list[str]:
    """Notes on the volatility factors, the first of `names`, that the yields push to zero."""
    return [
        f"The volatility factor {names[i]} is held at its lower bound on at least one "
        "date. The estimates depend on that bound, and standard errors treat it as binding."
        for i in np.flatnonzero(low).tolist()
    ]
