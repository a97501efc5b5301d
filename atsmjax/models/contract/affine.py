"""The two things that are affine in the state: rates, and the moments of the next state."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from atsmjax.models.contract.model import States
from atsmjax.numerics.module import Floats


class Loadings(NamedTuple):
    """Yields are `intercept + slope @ state`."""

    intercept: Float[Array, " maturities"]
    slope: Float[Array, "maturities states"]

    def at(self, states: States) -> Float[Array, "*dates maturities"]:
        return self.intercept + states @ self.slope.T

    def __call__(self, states: States) -> Float[Array, "*dates maturities"]:
        return self.at(states)

    def mixed(self, weights: Floats) -> "Loadings":
        """Those of the portfolios in the rows of `weights`."""
        return Loadings(*(jnp.matmul(weights, part) for part in self))


class Moments(NamedTuple):
    """Next period's state has mean `mu + phi @ x` and covariance `cov + Σ_k x_k cov_slope[k]`."""

    mu: Float[Array, " states"]
    phi: Float[Array, "states states"]
    cov: Float[Array, "states states"]
    cov_slope: Float[Array, "states states states"]
