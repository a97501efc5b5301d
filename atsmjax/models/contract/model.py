"""What a model family supplies. Everything above `models/` uses a family through this alone.

Throughout, `y` is a (dates, maturities) array of yields in annualised decimals with the model's
maturities as its columns, and maturities are in months. Methods marked "host" take concrete
values and may raise; all others are pure and work under `jit`, `grad` and `vmap`.
"""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.data.maturities import locate
from atsmjax.data.panel import PERIODS_PER_YEAR, YieldPanel
from atsmjax.errors import DataError, ModelError
from atsmjax.models.contract.capabilities import unsupported
from atsmjax.models.contract.constraints import Constraint
from atsmjax.models.contract.params import Params
from atsmjax.models.contract.periods import averaging
from atsmjax.numerics.module import Module
from atsmjax.numerics.serial import Memory

Measure = Literal["P", "Q"]
COMMON_FOOTING = "the yields, given the first date"
_DRAWS = 4096  # behind a moment that the family does not give in closed form


class Objective(NamedTuple):
    """What an estimator maximises: `terms.sum() - penalty`, attained at `params`."""

    terms: Float[Array, " dates"]
    penalty: Float[Array, ""]
    params: Any


class Indicator(NamedTuple):
    """How to present the series that a family is fitted for, such as a shadow rate."""

    title: str
    unit: Literal["percent", "probability"]  # the first for rates
    caption: str


class Model(Module):
    """An immutable specification. Its parameters are a separate pytree."""

    maturities: eqx.AbstractVar[tuple[float, ...] | None]
    frequency: eqx.AbstractVar[str | None]
    premium: ClassVar[str] = "expectations"  # the default definition of the term premium
    takes_gaps: ClassVar[bool] = False  # whether the dates may be unevenly spaced
    rugged: ClassVar[bool] = False  # whether the best mode often has a basin that starts miss
    indicator: ClassVar[Indicator | None] = None

    # The specification.

    @property
    @abc.abstractmethod
    def name(self) -> str:
        """The short name, such as `A1(3)`."""

    @property
    @abc.abstractmethod
    def state_names(self) -> tuple[str, ...]:
        """One name for each column of `states`."""

    @property
    def series_names(self) -> tuple[str, ...]:
        """The panel's other series that the model observes. They follow the yields in `y`."""
        return ()

    @property
    def macro_lags(self) -> int:
        """How many values of each macro series a date needs: 0 if the family takes none."""
        return 0

    @property
    def methods(self) -> tuple[str, ...]:
        """The estimators that apply, the default first."""
        return ("ml",)

    @property
    def costly(self) -> bool:
        """Whether the density or the expectations take long enough to be worth optimised code."""
        return False

    def for_method(self, method: str) -> "Model":
        """Host: the model as this estimator needs it, before it is resolved."""
        if method not in self.methods:
            raise ModelError(
                f"{self.name} has no method {method!r}. Choose from {', '.join(self.methods)}."
            )
        return self

    def in_form(self, form: str) -> "Model":
        """Host: the same model, reported in another normalisation."""
        raise unsupported(self.name, "other forms")

    @abc.abstractmethod
    def settings(self) -> dict[str, str]:
        """The choices that a summary should state, in words."""

    @abc.abstractmethod
    def resolve(self, panel: YieldPanel) -> Self:
        """Host: settle every default from the panel, and check that it supports the model."""

    @abc.abstractmethod
    def check_sample(self, y: np.ndarray) -> None:
        """Host: raise `DataError` unless there is enough in `y` to estimate from."""

    def variants(self) -> tuple["Model", ...]:
        """Host: the specifications that a search compares, each of which reports its own modes."""
        return (self,)

    def simpler(self) -> dict[str, "Model"]:
        """Host: unresolved models to suggest if a fit fails its checks, by the option to pass.

        Each is fitted to find out, so only a family that needs no search should list any.
        """
        return {}

    def refined(self, params: Any, y: np.ndarray) -> Self:
        """Host: the model itself if its numerical resolution suffices here, else a finer one."""
        return self

    @property
    def periods_per_year(self) -> int:
        if self.frequency is None:
            raise ModelError(
                f"{self.name} has no maturities or time step yet. Use `fit.model`, or "
                "`model.resolve(panel)`."
            )
        return PERIODS_PER_YEAR[self.frequency]

    def check_frequency(self, panel: YieldPanel) -> None:
        if self.frequency not in (None, panel.frequency):
            raise DataError(
                f"The model's parameters are for {self.frequency} dates, and the panel is "
                f"{panel.frequency}. Read it with frequency={self.frequency!r}, or refit by name."
            )

    def observations(self, panel: YieldPanel) -> Any:
        """`y`: the panel's yields at the model's maturities, then any `series_names`."""
        y = panel.yields
        if self.maturities != panel.maturities:
            y = y.take(np.array(locate(self.maturities or (), panel.maturities), int), axis=-1)
        if not self.series_names:
            return y
        series = self._standardised(panel._with_series(self.series_names).series)
        return y.__array_namespace__().concatenate([y, series], axis=-1)

    def _standardised(self, series: Any) -> Any:
        return series

    def raw_series(self, standardised: np.ndarray) -> np.ndarray:
        """The other series of `y`, back in the units of the panel."""
        zero, one = self._standardised(np.outer([0, 1], np.ones(standardised.shape[1])))
        return (standardised - zero) / (one - zero)

    # The parameters.

    @abc.abstractmethod
    def template(self) -> Params:
        """Host arrays of the right shapes, with the normalised entries filled in.

        It is also called while tracing, so it must not read the values of the model's arrays.
        """

    @abc.abstractmethod
    def constraints(self, params: Any) -> dict[str, Constraint]:
        """Host: the free entries around normalised `params`. Arrays left out are held."""

    def complete(self, params: Any) -> Params:
        """Fill in the entries that are functions of the free ones."""
        return params

    @abc.abstractmethod
    def check(self, params: Any) -> None:
        """Host: raise `ModelError` unless the parameters are admissible."""

    def search_form(self) -> Self:
        """Host: the model in the normalisation that is best for numerical work.

        It leaves out restrictions that hold only in the reported normalisation.
        """
        return self

    def rough_form(self) -> Self:
        """Host, on the search form: a cheaper density with the same parameters, to start from."""
        return self

    @property
    def restricted(self) -> bool:
        """Whether `search_form` leaves anything out, so that its modes need refining."""
        return False

    def normalise(self, params: Any) -> Params:
        """Host: the equivalent parameters in this model's normalisation."""
        return params

    def ridge(self, params: Any) -> tuple[str, ...]:
        """Host: the arrays along which the likelihood near `params` is a curved ridge, if any."""
        return ()

    def along_ridge(self, straight: Any, centre: Any) -> tuple[Params, Array]:
        """Parameters from coordinates in which that ridge is straight, and the log-Jacobian.

        It changes the arrays that `ridge` names, and is the identity at `centre`.
        """
        return straight, jnp.zeros(())

    @abc.abstractmethod
    def describe(self, params: Any) -> str:
        """Host: the economic meaning of a mode, in a few words."""

    def drifting(self, params: Any) -> str | None:
        """Host: the limit outside the model that `params` of the search form are near, if any."""
        return None

    def excluded(self, params: Any) -> str | None:
        """Host: why a search leaves out these `params`, in any form, if it does."""
        return None

    def remarks(self, params: Any, y: np.ndarray) -> list[str]:
        """Host: whatever a reader of these estimates should be told."""
        return []

    def cautions(self, params: Any, y: np.ndarray) -> list[str]:
        """Host: reasons to doubt the numerical accuracy of these estimates."""
        return []

    # The density.

    @property
    def concentrated(self) -> tuple[str, ...]:
        """The parameter arrays that `objective` can solve for."""
        return ()

    def condense(self, y: Any) -> Any:
        """`y`, or something smaller for which `objective` has the same sum."""
        return y

    @abc.abstractmethod
    def objective(self, params: Any, y: Any, *, concentrate: bool, relax: bool) -> Objective:
        """The log-density of each date after the first given those before, and any penalty.

        With `concentrate`, the arrays named in `concentrated` are first replaced by their best
        values, through which no gradient flows: first derivatives are exact, by the envelope
        theorem, and second derivatives are not. With `relax`, parameters under which the data
        are impossible get a smooth penalty, where they would otherwise get NaN.
        """

    def loglik_terms(self, params: Any, y: Any) -> Float[Array, " dates"]:
        """The log-likelihood by date, −inf where the data are impossible."""
        terms = self.objective(params, y, concentrate=False, relax=False).terms
        return jnp.where(jnp.isnan(terms), -jnp.inf, terms)

    def footing(self, method: str) -> str:
        """What this method's log-likelihood is the density of. Only equal footings are compared."""
        current = [name for name in self.series_names if "(-" not in name]
        return f"the yields together with {', '.join(current)}" if current else COMMON_FOOTING

    def chi_square(self, params: Any, y: Any) -> tuple[Array, int] | None:
        """The Wald distance from an unrestricted reduced form, if there is one, and its size."""
        return None

    def with_dynamics(self, params: Any, mu: np.ndarray, phi: np.ndarray) -> Params:
        """Host: the parameters whose state has this VAR under P, and the same bond prices."""
        raise unsupported(
            self.name,
            "bias correction",
            "That is for factors which follow an unrestricted Gaussian VAR in discrete time. "
            "`bootstrap().estimates()` measures the bias of any model.",
        )

    @abc.abstractmethod
    def starts(self, y: np.ndarray, rng: np.random.Generator) -> Sequence[Params]:
        """Host, on the search form: one round of random starts that covers every region."""

    def moves(self, params: Any, y: np.ndarray, rng: np.random.Generator) -> Sequence[Params]:
        """Host, on the search form: starts that keep part of a mode, and change the rest."""
        return []

    def starts_from(self, params: Any, y: np.ndarray) -> Sequence[Params]:
        """Host, on the search form: a user's start, and any better version that the data give."""
        return [params]

    # What the model implies. Rates are annualised decimals.

    @abc.abstractmethod
    def states(self, params: Any, y: Any) -> Float[Array, "dates states"]:
        """The expected state at each date given the yields up to that date."""

    def state_distribution(
        self, params: Any, y: Any, smoothed: bool
    ) -> tuple[Float[Array, "dates points states"], Float[Array, "dates points"]]:
        """Points and their probabilities, given the yields up to each date or, if smoothed, all."""
        states = self.states(params, y)
        return states[:, None], jnp.ones((len(states), 1))

    def sample_states(self, params: Any, y: Any, key: Array, draws: int) -> Array:
        """(draws, dates, states): whole paths of the state, given the yields of every date."""
        points = self.state_distribution(params, y, True)[0]
        if points.shape[1] > 1:
            raise unsupported(self.name, "paths of the state", "Use `volatility_bands`.")
        return jnp.broadcast_to(points[:, 0], (draws, *points[:, 0].shape))

    @abc.abstractmethod
    def yields(
        self, params: Any, states: Any, maturities: tuple[float, ...]
    ) -> Float[Array, "*dates maturities"]:
        """Yields without measurement error."""

    @abc.abstractmethod
    def expected_short_rates(
        self, params: Any, states: Any, periods: int, measure: Measure = "P"
    ) -> Float[Array, "*dates periods"]:
        """The one-period rate expected 0, 1, …, `periods` − 1 periods ahead."""

    @abc.abstractmethod
    def yield_variance(
        self, params: Any, states: Any, maturities: tuple[float, ...]
    ) -> Float[Array, "*dates maturities"]:
        """The variance of next period's yields, without measurement error."""

    @abc.abstractmethod
    def simulate_states(
        self, params: Any, key: Array, first: Any, periods: int, measure: Measure = "P"
    ) -> Float[Array, "periods states"]:
        """One path of the states over the `periods` periods after the state `first`."""

    @abc.abstractmethod
    def simulate_yields(
        self, params: Any, key: Array, states: Any
    ) -> Float[Array, "dates maturities"]:
        """Observations `y` along a path of states, with measurement error."""

    @property
    def serial_errors(self) -> bool:
        """Whether the model's pricing errors are serially correlated."""
        return False

    def simulate_like(
        self, params: Any, key: Array, first: Any, like: Any, memory: Memory | None = None
    ) -> Array:
        """A sample from the state `first`, with the dates and the missing cells of `like`.

        That is a `y`, or one column of zeros for evenly spaced dates with nothing missing.
        `memory` makes the pricing errors serially correlated.
        """
        state_key, error_key = jax.random.split(key)
        states = jnp.concatenate([first[None], self._states_like(params, state_key, first, like)])
        y = self.simulate_yields(params, error_key, states)
        if memory is not None:
            fitted, size = self.yields(params, states, self.maturities or ()), len(memory.roots)
            y = y.at[:, :size].set(fitted + memory.given_to(y[:, :size] - fitted))
        y = jnp.hstack([y, like[:, y.shape[1] :]])  # any further columns describe the dates
        return jnp.where(jnp.isnan(like), jnp.nan, y)

    def _states_like(self, params: Any, key: Array, first: Any, like: Any) -> Array:
        return self.simulate_states(params, key, first, len(like) - 1)

    def expected_yields(
        self, params: Any, states: Any, maturities: tuple[float, ...], periods: int
    ) -> Float[Array, "dates periods maturities"]:
        """The yields expected 1, 2, …, `periods` periods after each row of `states`.

        By default it is simulated, from the same draws for every state and every call.
        """

        def mean(state: Array) -> Array:
            return self.yields(params, self._paths(params, state, periods), maturities).mean(0)

        return jax.lax.map(mean, jnp.asarray(states))

    def average_short_rates(
        self, params: Any, states: Any, maturities: tuple[float, ...], measure: Measure = "P"
    ) -> Float[Array, "*dates maturities"]:
        """The expected short rate, averaged over the life of each bond."""
        weights = averaging(maturities, self.periods_per_year)
        return self.expected_short_rates(params, states, len(weights), measure) @ weights

    def responses(
        self, params: Any, state: Any, shocks: Any, maturities: tuple[float, ...], periods: int
    ) -> Float[Array, "shocks periods+1 maturities"]:
        """The change in expected yields when each row of `shocks` is added to the next state."""
        starts = state + jnp.vstack([0 * state, shocks])
        now = self.yields(params, starts, maturities)[:, None]
        paths = jnp.hstack([now, self.expected_yields(params, starts, maturities, periods)])
        return paths[1:] - paths[0]

    def state_covariance(self, params: Any, state: Any) -> Float[Array, "states states"]:
        """The covariance of next period's state. By default it is simulated."""
        return jnp.atleast_2d(jnp.cov(self._paths(params, state, 1)[:, 0], rowvar=False))

    def _paths(self, params: Any, state: Any, periods: int) -> Array:
        keys = jax.random.split(jax.random.key(0), _DRAWS)
        return jax.vmap(lambda key: self.simulate_states(params, key, state, periods))(keys)

    def risk_neutral_yields(self, params: Any, states: Any, maturities: tuple[float, ...]) -> Array:
        """The yields if the prices of risk were zero."""
        raise unsupported(self.name, "risk-neutral yields", "Its premium is by expectations only.")

    def prices_of_risk(self, params: Any, states: Any) -> dict[str, Float[Array, " dates"]]:
        """The Sharpe ratio of each shock over one period, by the shock's name."""
        raise unsupported(self.name, "prices of risk")

    def indicators(self, params: Any, states: Any) -> dict[str, Float[Array, "*dates"]]:
        """The series that `indicator` describes, by name."""
        raise unsupported(self.name, "indicators", "Its states are `factors`.")

    def above_bound(self, params: Any, states: Any) -> Array:
        """(*dates): whether the short rate is above its lower bound."""
        raise unsupported(self.name, "lower bound")
