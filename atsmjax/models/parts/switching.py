"""The likelihood and the forecasts of any model whose portfolios switch between Gaussian VARs.

The state is the exact portfolios x, then the probability of each regime. As x is known in every
regime, each expectation is linear in those probabilities. With constant transitions the vector
u = (1, x) ⊗ (the regime's indicator) has a linear conditional mean, so forecasts are exact.
"""

import abc
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from atsmjax.errors import DataError
from atsmjax.filters import hamilton
from atsmjax.models.contract.model import Measure, Objective
from atsmjax.models.parts.portfolio import PortfolioModel, Priced
from atsmjax.models.parts.pricing import by_regime
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.regression import LOG_2PI
from atsmjax.numerics.small import inverse_and_log_det

_PATHS = 256  # antithetic pairs behind an expectation with state-dependent transitions


class System(NamedTuple):
    """On a move from i to j, x' = drift[i, j] @ (1, x) + factor[j] @ N(0, I).

    The odds of that move against staying are odds[i, j] · exp(tilt[i, j] @ (1, x)).
    """

    drift: Float[Array, "#K K N 1+N"]
    factor: Float[Array, "K N N"]
    odds: Float[Array, "K K"]
    tilt: Float[Array, "K K 1+N"] | None = None

    def transition(self, x: Any) -> Float[Array, "*#dates K K"]:
        if self.tilt is None:
            return probabilities(self.odds)
        return probabilities(self.odds * jnp.exp(jnp.einsum("ijk,...k->...ij", self.tilt, _one(x))))

    def means(self, x: Any) -> Float[Array, "*dates #K K N"]:
        return jnp.einsum("ijnk,...k->...ijn", self.drift, _one(x))

    def step(self, x: Array, regime: Array, uniform: Array, shock: Array) -> tuple[Array, Array]:
        moves = self.transition(x)[regime]
        later = (uniform > jnp.cumsum(moves)[:-1]).sum()
        drift = self.drift[regime % len(self.drift), later]
        return (drift * _one(x)).sum(1) + (self.factor[later] * shock).sum(1), later


def probabilities(odds: Any) -> Any:
    return odds / odds.sum(-1, keepdims=True)


def _one(x: Any) -> Array:
    return jnp.concatenate([jnp.ones((*x.shape[:-1], 1)), x], axis=-1)


def _walk(system: System, x: Array, regime: Array, draws: tuple[Array, Array]) -> tuple:
    system = jax.tree.map(jnp.asarray, system)

    def step(now: tuple[Array, Array], draw: tuple[Array, Array]) -> tuple[tuple, tuple]:
        later = system.step(*now, *draw)
        return later, later

    return lax.scan(step, (x, regime), draws)[1]


class SwitchingModel(PortfolioModel):
    rugged: ClassVar = True

    @property
    @abc.abstractmethod
    def regime_names(self) -> tuple[str, ...]: ...

    @abc.abstractmethod
    def _physical(self, params: Any, priced: Priced) -> System: ...

    @property
    def state_names(self) -> tuple[str, ...]:
        return (*self.portfolio_names, *self.regime_names)

    @property
    def fewest_dates(self) -> int:
        """In a regime. With very few, its covariance can collapse and the likelihood explode."""
        return 4 * (self.n_factors + 1)

    def check_sample(self, y: np.ndarray) -> None:
        super().check_sample(y)
        if len(y) < (need := 2 * self.fewest_dates * len(self.regime_names)):
            raise DataError(
                f"{self.name} needs at least {need} dates to tell its regimes apart, and the "
                f"panel has {len(y)}. Use a longer sample, or fewer regimes or factors."
            )

    def system(self, params: Any, priced: Priced, measure: Measure = "P") -> System:
        if measure == "P":
            return self._physical(params, priced)
        drift = by_regime.portfolio_drift(priced.law, priced.exact)
        return System(drift, priced.exact.slope @ priced.law.factor, params.odds_q)

    # The density.

    def _shocks(self, system: System, x: Any) -> tuple[Float[Array, "moves #K K N"], Array]:
        """Whitened, and the log-determinant of each regime's factor."""
        inverse, log_det = jax.vmap(inverse_and_log_det)(system.factor)
        return (inverse * (x[1:, None, None] - system.means(x[:-1]))[..., None, :]).sum(-1), log_det

    def chain(self, params: Any, y: Any) -> hamilton.Chain:
        priced, x, size = self.priced(params), self._factors(y), len(self.regime_names)
        system = self.system(params, priced)
        shocks, log_det = self._shocks(system, x)
        density = self._error_terms(params, priced, y)[:, None] - log_det
        density -= 0.5 * (shocks**2 + LOG_2PI).sum(-1)
        return hamilton.Chain(jnp.full(size, 1 / size), system.transition(x[:-1]), density)

    def objective(self, params: Any, y: Any, *, concentrate: bool, relax: bool) -> Objective:
        params = self.complete(params)
        terms, filtered = hamilton.run_filter(self.chain(params, y))
        short = jnp.maximum(self.fewest_dates - filtered.sum(0), 0.0)
        return Objective(terms, relax * (short**3).sum(), params)

    def remarks(self, params: Any, y: np.ndarray) -> list[str]:
        dates = np.asarray(compiled(SwitchingModel.states)(self, params, y)).sum(0)
        return [
            f"The regime {name!r} holds only {count:.0f} dates, and a penalty keeps it from "
            "shrinking further. The data do not support it."
            for name, count in zip(self.regime_names, dates[self.n_factors :], strict=True)
            if count < self.fewest_dates
        ]

    def states(self, params: Any, y: Any) -> Array:
        return jnp.hstack([self._factors(y), hamilton.run_filter(self.chain(params, y))[1]])

    def state_distribution(self, params: Any, y: Any, smoothed: bool) -> tuple[Array, Array]:
        if not smoothed:
            return super().state_distribution(params, y, False)
        states = jnp.hstack([self._factors(y), hamilton.smooth(self.chain(params, y))])
        return states[:, None], jnp.ones((len(y), 1))

    def sample_states(self, params: Any, y: Any, key: Array, draws: int) -> Array:
        paths, x = hamilton.sample_paths(key, self.chain(params, y), draws), self._factors(y)
        regimes = jax.nn.one_hot(paths, len(self.regime_names))
        return jnp.concatenate([jnp.broadcast_to(x, (draws, *x.shape)), regimes], axis=-1)

    # What the model implies.

    def _split(self, states: Any) -> tuple[Array, Array]:
        states = jnp.asarray(states)
        return states[..., : self.n_factors], states[..., self.n_factors :]

    def _curve(self, priced: Priced, maturities: tuple[float, ...]) -> Float[Array, "K M 1+N"]:
        """Annualised yields are curve[regime] @ (1, x)."""
        intercept, slope = self._loadings(priced, maturities)
        return self.periods_per_year * jnp.concatenate([intercept[..., None], slope], axis=2)

    def yields(self, params: Any, states: Any, maturities: tuple[float, ...]) -> Array:
        x, weights = self._split(states)
        curve = self._curve(self.priced(params, maturities), maturities)
        return jnp.einsum("...i,imk,...k->...m", weights, curve, _one(x))

    def yield_variance(self, params: Any, states: Any, maturities: tuple[float, ...]) -> Array:
        (x, weights), priced = self._split(states), self.priced(params, maturities)
        system, curve = self.system(params, priced), self._curve(priced, maturities)
        moves = (weights[..., None] * system.transition(x))[..., None]
        means = (curve * _one(system.means(x))[..., None, :]).sum(-1)
        spread = means - (moves * means).sum((-3, -2), keepdims=True)
        return (moves * (spread**2 + ((curve[..., 1:] @ system.factor) ** 2).sum(2))).sum((-3, -2))

    def _expected(
        self,
        params: Any,
        states: Any,
        maturities: tuple[float, ...],
        periods: int,
        measure: Measure,
    ) -> Float[Array, "*dates periods maturities"]:
        """The yields 0, 1, …, `periods` − 1 periods ahead."""
        (x, weights), priced = self._split(states), self.priced(params, maturities)
        system, curve = self.system(params, priced, measure), self._curve(priced, maturities)
        if system.tilt is not None:
            by_regime = lax.map(_simulated(system, curve, periods), x.reshape(-1, x.shape[-1]))
            by_regime = by_regime.reshape(*weights.shape, *by_regime.shape[-2:])
            return (weights[..., None, None] * by_regime).sum(-3)
        keep = jnp.broadcast_to(np.eye(x.shape[-1] + 1)[0], system.drift[:, :, :1].shape)
        move = system.transition(x)[..., None, None] * jnp.concatenate([keep, system.drift], axis=2)

        def step(now: Array, _: None) -> tuple[Array, Array]:
            return jnp.einsum("jml,ijlk->imk", now, move), now

        ahead = lax.scan(step, curve, length=periods)[1]
        return jnp.einsum("...i,himk,...k->...hm", weights, ahead, _one(x))

    def expected_short_rates(
        self, params: Any, states: Any, periods: int, measure: Measure = "P"
    ) -> Array:
        return self._expected(params, states, (12 / self.periods_per_year,), periods, measure)[
            ..., 0
        ]

    def expected_yields(
        self, params: Any, states: Any, maturities: tuple[float, ...], periods: int
    ) -> Array:
        return self._expected(params, states, maturities, periods + 1, "P")[:, 1:]

    def simulate_states(
        self, params: Any, key: Array, first: Any, periods: int, measure: Measure = "P"
    ) -> Array:
        (x, weights), keys = self._split(first), jax.random.split(key)
        uniform = jax.random.uniform(keys[0], (periods + 1,))
        regime = (uniform[0] > jnp.cumsum(weights)[:-1]).sum()
        draws = uniform[1:], jax.random.normal(keys[1], (periods, len(x)))
        path, regimes = _walk(self.system(params, self.priced(params), measure), x, regime, draws)
        return jnp.hstack([path, jax.nn.one_hot(regimes, len(weights))])


def _simulated(system: System, curve: Array, periods: int) -> Any:
    """From x, the (K, periods, maturities) mean yields over paths that start in each regime."""
    keys = jax.random.split(jax.random.key(0))
    uniform = jax.random.uniform(keys[0], (_PATHS, periods - 1))
    normal = jax.random.normal(keys[1], (_PATHS, periods - 1, curve.shape[-1] - 1))
    draws = jnp.vstack([uniform, uniform]), jnp.concatenate([normal, -normal])

    def mean(x: Array, regime: Array) -> Array:
        paths, regimes = jax.vmap(lambda draw: _walk(system, x, regime, draw))(draws)
        moments = jnp.einsum("phi,phk->hik", jax.nn.one_hot(regimes, len(curve)), _one(paths))
        later = jnp.einsum("hik,imk->hm", moments, curve) / len(paths)
        return jnp.vstack([curve[regime] @ _one(x), later])

    return lambda x: jax.vmap(mean, (None, 0))(x, jnp.arange(len(curve)))
