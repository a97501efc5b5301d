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
from atsmjax.models.contract import Measure, Months, P, State, States
from atsmjax.models.defaults.expectations import Expectations, each_state
from atsmjax.numerics import loops
from atsmjax.numerics.module import Floats

_PATHS = 256  # antithetic pairs behind an expectation with state-dependent transitions


class System(NamedTuple):
    """On a move from i to j, x' = drift[i, j] @ (1, x) + factor[j] @ N(0, I).

    The odds of that move against staying are odds[i, j] · exp(tilt[i, j] @ (1, x)).
    """

    drift: Float[Array, "#K K N 1+N"]
    factor: Float[Array, "K N N"]
    odds: Float[Array, "K K"]
    tilt: Float[Array, "K K 1+N"] | None = None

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
        keep = jnp.broadcast_to(np.eye(x.shape[-1] + 1)[0], system.drift[:, :, :1].shape)
        move = system.transition(x)[..., None, None] * jnp.concatenate([keep, system.drift], axis=2)

        def step(now: Array, _: None) -> tuple[Array, Array]:
            return jnp.einsum("jml,ijlk->imk", now, move), now

        ahead = loops.scan(step, curve, length=periods)[1]
        return jnp.einsum("...i,himk,...k->...hm", weights, ahead, _one(x))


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
