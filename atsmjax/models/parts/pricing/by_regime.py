"""Bond prices in each regime: −log P_n = a_i + b_i' f, where the short rate is f[0].

Under Q the chain moves from i to j with probability Π_ij, and then f' = μ_j + Φ_j f + N(0, Ω_j):

    b_i ← e_1 + Σ_j Π_ij Φ_j' b_j,
    a_i ← −log Σ_j Π_ij exp(−a_j − b_j' μ_j + ½ b_j' Ω_j b_j).

This is exact if Φ is common to the regimes (Dai, Singleton and Yang, 2007). Otherwise the line
for b is the log-linear approximation of Bansal and Zhou (2002). Keeping the line for a exact
makes the common model a special case of the other. Everything has a leading axis of regimes.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.models.contract import Loadings
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.models.parts.pricing import gaussian
from atsmjax.numerics.module import Floats
from atsmjax.numerics.recursion import Linear, states


class Curves(NamedTuple):
    """The coefficients of bonds of 0, 1, 2, … periods."""

    a: Float[Array, "periods K"]
    b: Float[Array, "periods K N"]

    def loadings(self, periods: np.ndarray) -> Loadings:
        """Of yields per period: (K, maturities) and (K, maturities, N)."""
        weights = gaussian.yield_weights(periods)
        size = weights.shape[1]
        return Loadings(
            (weights @ self.a[:size]).T, jnp.einsum("mn,nkf->kmf", weights, self.b[:size])
        )


def slopes(phi: Floats, transition: Floats, periods: int) -> Curves:
    """b, with a left at zero."""
    k, n = phi.shape[:2]
    matrix = jnp.asarray(transition)[:, None, :, None] * jnp.transpose(phi, (2, 0, 1))
    short = np.tile(np.eye(n)[0], k)
    b = gaussian.slopes(short, matrix.reshape(k * n, k * n).T, periods).reshape(-1, k, n)
    return Curves(jnp.zeros(b.shape[:2]), b)


def with_intercepts(curves: Curves, law: Var, transition: Floats) -> Curves:
    """`law` is that on entering each regime."""
    growth = gaussian.intercept_steps(curves.b, law)
    if len(transition) == 1:
        return curves._replace(a=jnp.cumsum(growth, axis=0) - growth)
    discounts = Linear(jnp.exp(-growth)[:, None] * transition)  # the recursion is linear in e⁻ᵃ
    return curves._replace(a=-jnp.log(states(discounts, jnp.ones(len(transition)))))
