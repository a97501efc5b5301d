"""Autoregressive gamma chains, in the form that each filter takes.

Each chain moves by w' ~ Gamma(ν + Poisson(φ w), 1), with shape ν ≥ 1 and persistence 0 ≤ φ < 1,
and starts from its stationary law π, that of Gamma(ν) / (1 − φ).

A step moves √w by about 1/√2 at any level, while π spreads √w over a range proportional to
1/√(1 − φ). So the nodes that a grid needs grow as the square root of its upper end.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from jax.typing import ArrayLike
from jaxtyping import Float

from atsmjax.filters.grid import GridChain, positive_nodes
from atsmjax.numerics import noncentral_gamma, sampling


class GammaChains(eqx.Module):
    """Independent chains, for the particle filters. Add `log_observation` to get a `StateSpace`.

    For a fixed key the draws are smooth in ν and φ, as continuous resampling requires.
    """

    shape: Float[Array, " dim"]
    persistence: Float[Array, " dim"]
    table: sampling.GammaTable

    def __init__(self, shape: ArrayLike, persistence: ArrayLike) -> None:
        self.shape, self.persistence = jnp.broadcast_arrays(
            jnp.atleast_1d(shape).astype(float), jnp.atleast_1d(persistence).astype(float)
        )
        self.table = sampling.GammaTable.build(self.shape - 0.5)

    def _noise(self, key: Array, n_particles: int) -> noncentral_gamma.Noise:
        first, second = sampling.normal_pair(key, (n_particles, len(self.shape)))
        return noncentral_gamma.Noise(first, self.table.draw(second))

    def initial(self, key: Array, n_particles: int) -> Float[Array, "particles dim"]:
        """Draws from the stationary law."""
        central = noncentral_gamma.transform(self._noise(key, n_particles), 0.0)
        return central / (1 - self.persistence)

    def transition(
        self, key: Array, states: Float[Array, "particles dim"]
    ) -> Float[Array, "particles dim"]:
        """One step of each particle."""
        return noncentral_gamma.transform(self._noise(key, len(states)), self.persistence * states)

    def log_transition(
        self, new: Float[Array, "particles dim"], old: Float[Array, "particles dim"]
    ) -> Float[Array, " particles"]:
        """The log-density of one step."""
        return noncentral_gamma.logpdf(new, self.shape, self.persistence * old).sum(axis=-1)


def on_grid(shape: ArrayLike, persistence: ArrayLike, n_nodes: int, upper: ArrayLike) -> GridChain:
    """One chain on (0, upper), for the quadrature filter. All but `n_nodes` may be traced."""
    nodes, weights = positive_nodes(n_nodes, upper)
    shape, decay = jnp.asarray(shape), 1 - jnp.asarray(persistence)
    log_stationary = (
        shape * jnp.log(decay) + (shape - 1) * jnp.log(nodes) - decay * nodes - gammaln(shape)
    )
    # The chain is reversible, π(x) p(y | x) = π(y) p(x | y), so one triangle gives the other.
    rows, columns = np.triu_indices(n_nodes)
    place = np.zeros((n_nodes, n_nodes), np.int32)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    log_step = noncentral_gamma.logpdf(nodes[columns], shape, persistence * nodes[rows])
    log_joint = (log_stationary[rows] + log_step)[place]
    transition = jnp.exp(log_joint - log_stationary[:, None]) * weights
    return GridChain(nodes, jnp.exp(log_stationary) * weights, transition)
