"""What a model expects of the future, at given parameters. Rates are annualised decimals.

`Expectations` simulates each one, from the same draws for every state and every call.
`AffineExpectations` has closed forms, where yields and the next state's mean and variance are
affine.
"""

from collections.abc import Callable
from typing import Generic, Protocol, TypeAlias, cast, runtime_checkable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from atsmjax.models.contract.affine import Loadings, Moments
from atsmjax.models.contract.model import Measure, Model, Months, P, State, States
from atsmjax.models.contract.params import Params
from atsmjax.models.contract.periods import averaging
from atsmjax.numerics.module import Floats
from atsmjax.numerics.recursion import powers

DRAWS = 4096

# The mean of some observations, from one state. Where that is affine it is a `Loadings`.
Prediction: TypeAlias = Loadings | Callable[[Array], Float[Array, " k"]]


class Expectations(Generic[P]):
    def __init__(self, model: Model[P], params: P) -> None:
        self.model, self.params, self.per_year = model, params, model.periods_per_year
        self.short = (12 / self.per_year,)  # the maturity of the one-period rate

    def yields(self, states: States, maturities: Months) -> Float[Array, "*dates maturities"]:
        return self.model.yields(self.params, states, maturities)

    def _paths(self, state: State, periods: int, measure: Measure = "P") -> Array:
        def path(key: Array) -> Array:
            return self.model.simulate_states(self.params, key, state, periods, measure)

        return jax.vmap(path)(jax.random.split(jax.random.key(0), DRAWS))

    def expected(
        self, states: States, maturities: Months, periods: int, measure: Measure = "P"
    ) -> Float[Array, "*dates periods maturities"]:
        """The yields expected 0, 1, …, `periods` − 1 periods ahead."""

        def mean(state: Array) -> Array:
            later = self.yields(self._paths(state, periods - 1, measure), maturities).mean(0)
            return jnp.vstack([self.yields(state, maturities), later])

        return each_state(mean, states)

    def weighted(
        self, maturities: Months, weights: Float[Floats, "k periods maturities"]
    ) -> Prediction:
        """Weighted sums of the yields that are expected 0, 1, … periods ahead."""
        return lambda x: jnp.tensordot(weights, self.expected(x, maturities, weights.shape[1]), 2)

    def short_rates(self, states: States, periods: int, measure: Measure = "P") -> Array:
        """(*dates, periods): the one-period rate expected 0, 1, …, `periods` − 1 periods ahead."""
        return self.expected(states, self.short, periods, measure)[..., 0]

    def average_rates(self, states: States, maturities: Months, measure: Measure = "P") -> Array:
        """(*dates, maturities): the expected short rate, averaged over the life of each bond."""
        weights = averaging(maturities, self.per_year)
        return self.short_rates(states, len(weights), measure) @ weights

    def variance(self, states: States, maturities: Months) -> Float[Array, "*dates maturities"]:
        """Of next period's yields, without measurement error."""
        return each_state(lambda x: self.yields(self._paths(x, 1)[:, 0], maturities).var(0), states)

    def state_covariance(self, state: State) -> Float[Array, "states states"]:
        """Of next period's state."""
        return jnp.atleast_2d(jnp.cov(self._paths(state, 1)[:, 0], rowvar=False))

    def responses(self, state: State, shocks: Array, maturities: Months, periods: int) -> Array:
        """(shocks, periods + 1, maturities): the effect of adding each shock to the next state."""
        paths = self.expected(state + jnp.vstack([0 * state, shocks]), maturities, periods + 1)
        return paths[1:] - paths[0]


def each_state(compute: Callable[[Array], Array], states: States) -> Array:
    """`compute` at one state after another, so that memory does not grow with their number."""
    values = lax.map(compute, jnp.reshape(states, (-1, states.shape[-1])))
    return values.reshape(*states.shape[:-1], *values.shape[1:])


@runtime_checkable
class ExactMoments(Protocol):
    def state_moments(self, params: Params, state: State, measure: Measure) -> tuple[Array, Array]:
        """The mean and covariance of next period's state. They, and yields, must be affine."""


class AffineExpectations(Expectations[P]):
    """Its two ingredients are read off the model by differentiating at a state of zero."""

    def loadings(self, maturities: Months) -> Loadings:
        zero = jnp.zeros(len(self.model.state_names))
        arguments = self.params, zero, maturities
        return Loadings(self.model.yields(*arguments), jax.jacfwd(self.model.yields, 1)(*arguments))

    def moments(self, measure: Measure = "P") -> Moments:
        def at(state: Array) -> tuple[Array, Array]:
            return cast(ExactMoments, self.model).state_moments(self.params, state, measure)

        zero = jnp.zeros(len(self.model.state_names))
        (mu, cov), (phi, cov_slope) = at(zero), jax.jacfwd(at)(zero)
        return Moments(mu, phi, cov, jnp.moveaxis(cov_slope, -1, 0))

    def yields(self, states: States, maturities: Months) -> Array:
        return self.loadings(maturities).at(states)

    def ahead(self, maturities: Months, periods: int, measure: Measure = "P") -> Loadings:
        """The loadings of the yields expected 0, 1, …, `periods` − 1 periods ahead, stacked."""
        mu, phi, _, _ = self.moments(measure)
        intercept, slope = self.loadings(maturities)
        step = jnp.vstack([jnp.eye(1, 1 + len(mu)), jnp.column_stack([mu, phi])])
        rows = powers(jnp.column_stack([intercept, slope]), step, periods)
        return Loadings(rows[..., 0], rows[..., 1:])

    def expected(
        self, states: States, maturities: Months, periods: int, measure: Measure = "P"
    ) -> Array:
        path = self.ahead(maturities, periods, measure)
        return path.intercept + jnp.einsum("...s,pms->...pm", states, path.slope)

    def weighted(
        self, maturities: Months, weights: Float[Floats, "k periods maturities"]
    ) -> Loadings:
        path = self.ahead(maturities, weights.shape[1])
        return Loadings(*(jnp.tensordot(weights, part, 2) for part in path))

    def state_covariance(self, state: State) -> Array:
        _, _, cov, cov_slope = self.moments()
        return cov + jnp.tensordot(state, cov_slope, 1)

    def variance(self, states: States, maturities: Months) -> Array:
        slope, (_, _, cov, cov_slope) = self.loadings(maturities).slope, self.moments()
        by_state = jnp.einsum("mi,kij,mj->km", slope, cov_slope, slope)
        return jnp.einsum("mi,ij,mj->m", slope, cov, slope) + states @ by_state


@runtime_checkable
class OwnExpectations(Protocol):
    def expectations(self, params: Params) -> Expectations: ...


def expectations_of(model: Model[P], params: P) -> Expectations:
    if isinstance(model, OwnExpectations):
        return model.expectations(params)
    return (AffineExpectations if isinstance(model, ExactMoments) else Expectations)(model, params)
