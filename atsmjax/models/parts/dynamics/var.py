"""A Gaussian VAR(1): x' = mu + phi x + impact N(0, I). Pricing may stack one for each regime."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.models.contract import Moments, State
from atsmjax.models.parts.dynamics.compound import Compound
from atsmjax.numerics.jordan import largest_root
from atsmjax.numerics.recursion import Affine, states

_MOST_PERSISTENT_START = 0.995


class Var(NamedTuple):
    mu: Float[Array, "*regimes n"]
    phi: Float[Array, "*regimes n n"]
    impact: Float[Array, "*regimes n shocks"]

    def moments(self) -> Moments:
        return Moments(self.mu, self.phi, self.impact @ self.impact.T, jnp.zeros(self.mu.shape * 3))

    def compound(self) -> Compound:
        return Compound.gaussian(*self)

    def path(self, first: State, shocks: Array) -> Array:
        return states(Affine(self.phi[None], self.mu + shocks), first, after=True)

    def simulate(self, key: Array, first: State, periods: int) -> Array:
        """Any further entries of `first` stay where they are."""
        n = len(self.mu)
        path = self.path(first[:n], jax.random.normal(key, (periods, n)) @ self.impact.T)
        return jnp.hstack([path, jnp.tile(first[n:], (periods, 1))])


def regressed(x: np.ndarray, linked: np.ndarray | None = None) -> tuple[np.ndarray, ...]:
    """Host: mu, phi and the shocks' covariance by least squares, with zeros where not `linked`."""
    linked = np.ones((x.shape[1],) * 2) if linked is None else linked
    known, drift = (
        np.column_stack([np.ones(len(x) - 1), x[:-1]]),
        np.pad(0 * linked, ((0, 0), (1, 0))),
    )
    for i, used in enumerate(np.pad(linked > 0, ((0, 0), (1, 0)), constant_values=True)):
        drift[i, used] = np.linalg.lstsq(known[:, used], x[1:, i])[0]
    return drift[:, 0], drift[:, 1:], np.cov((x[1:] - known @ drift.T).T) * linked


def stable(mu: np.ndarray, phi: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Host: a starting VAR, made stationary around `mean` if it is not safely so."""
    if (largest := largest_root(phi)) <= _MOST_PERSISTENT_START:
        return mu, phi
    phi = phi * _MOST_PERSISTENT_START / largest
    return mean - phi @ mean, phi
