"""The recursion behind every Gaussian price in discrete time. Rates are decimals per period.

With the short rate δ_0 + δ' x, and x' = μ + Φ x + Σ N(0, I) under Q, −log P_n = a_n + b_n' x, where

    b_(n+1) = δ + Φ' b_n,        a_(n+1) − a_n = δ_0 + b_n' μ − ½ |Σ' b_n|²,        a_0 = b_0 = 0.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.models.contract import Loadings
from atsmjax.models.contract.periods import interpolating
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.numerics.module import Floats
from atsmjax.numerics.recursion import Affine, states


def longest(periods: Float[np.ndarray, " maturities"]) -> int:
    """The whole periods over which to recurse, for bonds of these lives."""
    return int(np.ceil(periods.max() - 1e-9))


def slopes(
    delta: Float[Floats, " n"], phi: Float[Floats, "n n"], periods: int
) -> Float[Array, "periods+1 n"]:
    """b_0 to b_periods."""
    if not len(delta):
        return jnp.zeros((periods + 1, 0))
    return states(
        Affine(jnp.asarray(phi).T[None], jnp.asarray(delta)[None]),
        jnp.zeros(len(delta)),
        periods + 1,
    )


def intercept_steps(
    b: Float[Array, "periods *regimes n"], law: Var
) -> Float[Array, "periods *regimes"]:
    """a_(n+1) − a_n − δ_0."""
    exposures = jnp.einsum("p...f,...fs->p...s", b, law.impact)
    return jnp.einsum("p...f,...f->p...", b, law.mu) - 0.5 * (exposures**2).sum(-1)


def yield_weights(
    periods: Float[np.ndarray, " maturities"],
) -> Float[np.ndarray, "maturities periods"]:
    """Yields per period, from −log P of 0, 1, 2, … periods, which is interpolated linearly."""
    return interpolating(periods) / periods[:, None]


def as_yields(
    steps: Float[Array, " periods"],
    b: Float[Array, "periods n"],
    periods: Float[np.ndarray, " maturities"],
) -> Loadings:
    """Per period, from the steps in a and from b, both up to the `longest` bond."""
    weights = yield_weights(periods)
    later = np.cumsum(weights[:, :0:-1], axis=1)[:, ::-1]  # the weight of each step in a
    return Loadings(later @ steps[:-1], weights @ b)
