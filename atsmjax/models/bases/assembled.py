"""The base of every family: a model that is put together from four parts.

| part | how a family picks it | choices |
|---|---|---|
| pricing | `loadings`, or `expectations` of its own | `pricing/` |
| dynamics | `dynamics` | `dynamics/` |
| measurement | the field `measurement` | `Exact` or `Noisy`, and its blocks |
| inference | the field `inference`, or an `infer` and `objective` of its own | `inference/` |

Pricing and dynamics are built around the parameters, so they hold nothing to save.
"""

import abc
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Protocol, Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.models.contract import (
    Loadings,
    Measure,
    Model,
    Moments,
    Months,
    Objective,
    Observations,
    P,
    Reporting,
    SearchPlan,
    State,
    States,
    choose,
)
from atsmjax.models.contract.capabilities import unsupported
from atsmjax.models.defaults.expectations import AffineExpectations, Expectations
from atsmjax.models.defaults.inferred import Inferred
from atsmjax.models.parts.observed.measurement import Observed
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.jordan import largest_root

NEARLY_GAUSSIAN = "a volatility factor tends to a Gaussian one, so fewer would fit as well"


class Dynamics(Protocol):
    def moments(self) -> Moments: ...

    def simulate(self, key: Array, first: State, periods: int) -> Array: ...


class FamilyExpectations(AffineExpectations[P]):
    model: "Assembled[P]"

    def loadings(self, maturities: Months) -> Loadings:
        return self.model.loadings(self.params, maturities)

    def moments(self, measure: Measure = "P") -> Moments:
        return self.model.moments(self.params, measure)


class Assembled(Model[P], SearchPlan[P], Reporting[P]):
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

    def with_noisy_yields(self) -> Self:
        """The same model with an error in every yield, if it has the method "kalman"."""
        return self

    # What follows from the parts.

    @property
    def estimators(self) -> tuple[str, ...]:
        return ("ml",)

    @property
    def methods(self) -> tuple[str, ...]:
        return tuple(sorted(self.estimators, key=lambda method: method != self.method))

    def for_method(self, method: str) -> Self:
        super().for_method(method)
        if self.measurement.noisy_blocks and method in ("em", "two-step"):
            raise unsupported(self.name, "surveys", f"The method {method!r} would ignore them.")
        return self.replace(method="" if method in (self.estimators[0], "em") else method)

    def settings(self) -> dict[str, str]:
        return self.measurement.settings()

    def check_sample(self, y: Observations) -> None:
        self.measurement.check_sample(self.name, y, self.n_factors)

    def notes(self, params: P, y: Observations) -> list[str]:
        effects = {
            "P": "long-horizon expectations and term premia",
            "Q": "yields beyond those fitted",
        }
        return [
            f"The largest {measure} root over one period is {root:.6f}, above 1: treat "
            f"{effects[measure]} with caution."
            for measure, phi in zip(effects, compiled(_feedback)(self, params), strict=True)
            if (root := largest_root(phi)) > 1
        ]

    @property
    def paddable(self) -> bool:
        return self.method != "mcse"

    def objective(self, params: P, y: Observations, concentrate: bool, relax: bool) -> Objective:
        return Objective(cast(Array, self.infer(params, y).terms), jnp.zeros(()), params)

    def loglik_terms(self, params: P, y: Observations) -> Array:
        model = self.for_method("ml") if self.methods[0] == "mcse" else self
        terms = model.objective(params, y, concentrate=False, relax=False).terms
        return jnp.where(jnp.isnan(terms), -jnp.inf, terms)

    def states(self, params: P, y: Observations) -> Array:
        return self.infer(params, y).mean()

    def yields(self, params: P, states: States, maturities: Months) -> Array:
        return self.expectations(params).yields(states, maturities)

    def moments(self, params: P, measure: Measure = "P") -> Moments:
        return self.dynamics(params, measure).moments()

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
