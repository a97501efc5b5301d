"""Portfolios that switch between Gaussian VARs, and what is expected of yields that load on them.

The state is the exact portfolios x, then the probability of each regime. As x is known in every
regime, each expectation is linear in those probabilities. With constant transitions the vector
u = (1, x) ⊗ (the regime's indicator) has a linear conditional mean, so forecasts are exact.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.models.bases.assembled import Assembled
from atsmjax.models.contract import Measure, Months, P, Params, State, States
from atsmjax.models.defaults.expectations import Expectations, Prediction, each_state
from atsmjax.models.parts.dynamics import macro
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.numerics import loops
from atsmjax.numerics.module import Floats
from atsmjax.numerics.recursion import powers

_PATHS = 256  # antithetic pairs behind an expectation with state-dependent transitions


class System(NamedTuple):
    """On a move from i to j, x' = drift[i, j] @ (1, x) + factor[j] @ N(0, I).

    The odds of that move against staying are odds[i, j] · exp(tilt[i, j] @ (1, x)).
    """

    drift: Float[Array, "#K K N 1+N"]
    factor: Float[Array, "K N N"]
    odds: Float[Array, "K K"]
    tilt: Float[Array, "K K 1+N"] | None = None

    def with_macro(self, params: Params, measure: Measure) -> "System":
        """With any macro factors, whose law and whose effect are the same in every regime."""
        if (effect := vars(params).get("phi_gm")) is None:
            return self
        n, count = effect.shape

        def widened(drift: Array, factor: Array) -> tuple[Array, Array]:
            law, own = Var(drift[:, 0], drift[:, 1:], factor), effect * (measure == "P")
            mu, phi, impact = macro.widened(law, params, macro.first_of(n, n), own)
            return jnp.column_stack([mu, phi]), impact

        drift, factor = jax.vmap(jax.vmap(widened), (0, None))(self.drift, self.factor)
        tilt = None if self.tilt is None else jnp.pad(self.tilt, ((0, 0), (0, 0), (0, count)))
        return System(drift, factor[0], self.odds, tilt)

    def transition(self, x: Floats) -> Float[Array, "*#dates K K"]:
        if self.tilt is None:
            return probabilities(self.odds)
        return probabilities(self.odds * jnp.exp(jnp.einsum("ijk,...k->...ij", self.tilt, _one(x))))

    def means(self, x: Floats) -> Float[Array, "*dates #K K N"]:
        return jnp.einsum("ijnk,...k->...ijn", self.drift, _one(x))

    def step(self, x: Array, regime: Array, uniform: Array, shock: Array) -> tuple[Array, Array]:
        moves = self.transition(x)[regime]
        later = (uniform > jnp.cumsum(moves)[:-1]).sum()
        drift = self.drift[regime % len(self.drift), later]
        return (drift * _one(x)).sum(1) + (self.factor[later] * shock).sum(1), later

    def walk(self, x: Array, regime: Array, draws: tuple[Array, Array]) -> tuple[Array, Array]:
        system = jax.tree.map(jnp.asarray, self)
        return loops.scan(lambda now, draw: (system.step(*now, *draw),) * 2, (x, regime), draws)[1]

    def split(self, states: States) -> tuple[Array, Array]:
        x, weights = jnp.split(states, [self.factor.shape[1]], axis=-1)
        return x, weights

    def simulate(self, key: Array, first: State, periods: int) -> Array:
        (x, weights), keys = self.split(first), jax.random.split(key)
        uniform = jax.random.uniform(keys[0], (periods + 1,))
        regime = (uniform[0] > jnp.cumsum(weights)[:-1]).sum()
        path, regimes = self.walk(
            x, regime, (uniform[1:], jax.random.normal(keys[1], (periods, len(x))))
        )
        return jnp.hstack([path, jax.nn.one_hot(regimes, len(weights))])


def probabilities(odds: Array) -> Array:
    return odds / odds.sum(-1, keepdims=True)


def _one(x: Floats) -> Array:
    return jnp.concatenate([jnp.ones((*x.shape[:-1], 1)), x], axis=-1)


class Switching(Expectations[P]):
    model: Assembled[P]

    def _parts(self, maturities: Months, measure: Measure = "P") -> tuple[System, Array]:
        """Annualised yields are curve[regime] @ (1, x)."""
        intercept, slope = self.model.loadings(self.params, maturities)
        curve = jnp.concatenate([intercept[..., None], slope], axis=2)
        return cast(System, self.model.dynamics(self.params, measure)), curve

    def yields(self, states: States, maturities: Months) -> Array:
        intercept, slope = self.model.loadings(self.params, maturities)
        x, weights = jnp.split(states, [slope.shape[-1]], axis=-1)
        return weights @ intercept + jnp.einsum("...i,imk,...k->...m", weights, slope, x)

    def variance(self, states: States, maturities: Months) -> Array:
        system, curve = self._parts(maturities)
        x, weights = system.split(states)
        moves = (weights[..., None] * system.transition(x))[..., None]
        means = (curve * _one(system.means(x))[..., None, :]).sum(-1)
        spread = means - (moves * means).sum((-3, -2), keepdims=True)
        return (moves * (spread**2 + ((curve[..., 1:] @ system.factor) ** 2).sum(2))).sum((-3, -2))

    def expected(
        self, states: States, maturities: Months, periods: int, measure: Measure = "P"
    ) -> Array:
        system, curve = self._parts(maturities, measure)
        x, weights = system.split(states)
        if system.tilt is not None:
            by_regime = each_state(_simulated(system, curve, periods), x)
            return (weights[..., None, None] * by_regime).sum(-3)
        return jnp.einsum("...i,hmik,...k->...hm", weights, _ahead(system, curve, periods), _one(x))

    def weighted(self, maturities: Months, weights: Floats) -> Prediction:
        system, curve = self._parts(maturities)
        if system.tilt is not None:
            return super().weighted(maturities, weights)
        rows = jnp.tensordot(weights, _ahead(system, curve, weights.shape[1]), 2)

        def predicted(state: Array) -> Array:
            x, regime = system.split(state)
            return jnp.einsum("i,sik,k->s", regime, rows, _one(x))

        return predicted


def _ahead(system: System, curve: Array, periods: int) -> Float[Array, "periods maturities K 1+N"]:
    """The yields that are expected, as weights on u, if the transitions are constant."""
    size, width = len(curve), curve.shape[-1]
    keep = jnp.broadcast_to(np.eye(width)[0], system.drift[:, :, :1].shape)
    move = probabilities(system.odds)[..., None, None] * jnp.concatenate([keep, system.drift], 2)
    step = move.transpose(1, 2, 0, 3).reshape(size * width, -1)
    rows = powers(curve.swapaxes(0, 1).reshape(-1, size * width), step, periods)
    return rows.reshape(periods, -1, size, width)


def _simulated(system: System, curve: Array, periods: int) -> Callable[[Array], Array]:
    """From x, the (K, periods, maturities) mean yields over paths that start in each regime."""
    keys = jax.random.split(jax.random.key(0))
    uniform = jax.random.uniform(keys[0], (_PATHS, periods - 1))
    normal = jax.random.normal(keys[1], (_PATHS, periods - 1, curve.shape[-1] - 1))
    draws = jnp.vstack([uniform, uniform]), jnp.concatenate([normal, -normal])

    def mean(x: Array, regime: Array) -> Array:
        paths, regimes = jax.vmap(lambda draw: system.walk(x, regime, draw))(draws)
        moments = jnp.einsum("phi,phk->hik", jax.nn.one_hot(regimes, len(curve)), _one(paths))
        later = jnp.einsum("hik,imk->hm", moments, curve) / len(paths)
        return jnp.vstack([curve[regime] @ _one(x), later])

    return lambda x: jax.vmap(mean, (None, 0))(x, jnp.arange(len(curve)))
