"""Many paths of a switching model at once. On each the regime is known."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr
from jaxtyping import Float

from atsmjax.models.contract import State
from atsmjax.models.families.regimes.system import System
from atsmjax.models.parts.inference.state_space import beside
from atsmjax.numerics.path_noise import PathNoise
from atsmjax.numerics.small_linalg import inverse_and_log_det


class RegimeProcess(NamedTuple):
    """A `Process`."""

    system: System
    short: Float[Array, "K 1+N"]  # the rate per period in each regime, on (1, x)

    def starts(self, state: State) -> tuple[Array, Array]:
        x, weights = self.system.split(state)
        return beside(x, jnp.eye(len(weights))), weights

    def draw(self, noise: PathNoise, step: Array | int) -> Array:
        return noise.normals(step, self.short.shape[1])

    def step(self, states: Array, drawn: Array) -> Array:
        system = jax.tree.map(jnp.asarray, self.system)

        def one(state: Array, normals: Array) -> Array:
            x, regime = system.split(state)
            new, later = system.step(x, regime.argmax(), ndtr(normals[0]), normals[1:])
            interest = (regime[:, None] * self.short * jnp.append(1.0, x)).sum()
            return jnp.hstack([new, jax.nn.one_hot(later, len(regime)), interest])

        return jax.vmap(one, 1, 1)(states, drawn)

    def logpdf(self, states: Array, outcome: Array) -> Array:
        system = self.system
        (x, old), (new, later) = system.split(states.T), system.split(outcome[:-1].T)
        inverse, log_det = jax.vmap(inverse_and_log_det)(system.factor)
        shocks = (inverse * (new[:, None, None] - system.means(x))[..., None, :]).sum(-1)
        by_move = jnp.log(system.transition(x)) - log_det - 0.5 * (shocks**2).sum(-1)
        return jnp.where(old[:, :, None] * later[:, None] > 0, by_move, 0.0).sum((1, 2))
