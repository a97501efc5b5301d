"""Prices when the factors are the exact portfolios, in one regime or several.

Behind them are latent factors in chain form. Rates are decimals per period.
"""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.models.contract import Constraint, Loadings, Months, Observations, Params, free
from atsmjax.models.parts.forms.chain_form import chain_matrix, chain_pattern
from atsmjax.models.parts.observed.exact import Exact
from atsmjax.models.parts.observed.measurement import Blocks
from atsmjax.models.parts.pricing import by_regime
from atsmjax.models.parts.pricing.by_regime import Curves, Law
from atsmjax.models.parts.scales import speed
from atsmjax.numerics import small_linalg


def chain_template(blocks: Blocks) -> np.ndarray:
    return chain_matrix(np.ones(blocks.n_spanned), "any", speed(blocks.per_year))


def chain_constraints(blocks: Blocks) -> dict[str, Constraint]:
    n, tau = blocks.n_spanned, speed(blocks.per_year)
    drift = free(np.arange(n) == n - 1, tau * blocks.shock_size)
    return {"mu_g_q": drift, "phi_g_q": Constraint(chain_pattern(n, "any"), tau)}


class Priced:
    """The fitted bonds, and any longer ones among `maturities`. Arrays have an axis of regimes.

    The shocks in `law` are those of the latent factors or, if `observed`, of the portfolios.
    """

    def __init__(
        self, blocks: Blocks, law: Law, moves: Array, maturities: Months, observed: bool = True
    ) -> None:
        longest = int(np.ceil(blocks.periods((*blocks.months, *maturities)).max() - 1e-9))
        self.blocks, self.moves, curves = blocks, moves, by_regime.slopes(law.phi, moves, longest)
        if observed:
            law = law._replace(factor=small_linalg.solve(self._exact(curves).slope, law.factor))
        self.law, self.curves = law, by_regime.with_intercepts(curves, law, moves)
        self.exact = self._exact(self.curves)  # the portfolios' loadings on the latent factors

    def _exact(self, curves: Curves) -> Loadings:
        weights = self.blocks.portfolios[: self.blocks.n_spanned]
        intercept, slope = curves.loadings(self.blocks.periods())
        return Loadings(intercept @ weights.T, weights @ slope)

    def loadings(self, maturities: Months = ()) -> Loadings:
        """Of yields on the exact portfolios."""
        latent = self.curves.loadings(self.blocks.periods(maturities))
        slope = latent.slope @ small_linalg.inverse(self.exact.slope)
        return Loadings(latent.intercept - jnp.matvec(slope, self.exact.intercept), slope)

    def drift(self, law: Law) -> Float[Array, "K K N 1+N"]:
        """The mean of the next portfolios is drift[i, j] @ (1, portfolios), moving from i to j."""
        intercept, slope = self.exact

        def leaving(back: Array, old: Array) -> Array:
            phi = slope @ law.phi @ back
            mu = intercept + jnp.matvec(slope, law.mu) - phi @ old
            return jnp.concatenate([mu[..., None], phi], axis=2)

        return jax.vmap(leaving)(small_linalg.inverse(slope), intercept)

    def errors(self, y: Observations) -> Float[Array, "K errors dates"]:
        n, values = self.blocks.n_spanned, cast(Exact, self.blocks).values(y)
        intercept, slope = self.loadings()
        return values[n:] - self.blocks.directions @ (intercept[..., None] + slope @ values[:n])

    def error_terms(self, params: Params, y: Observations) -> Float[Array, "dates-1 K"]:
        blocks = cast(Exact, self.blocks)
        return jax.vmap(lambda e: blocks.error_terms(params, e, y)[0], out_axes=1)(self.errors(y))
