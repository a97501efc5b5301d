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
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.models.parts.forms.chain_form import chain_matrix, chain_pattern
from atsmjax.models.parts.observed.exact import Exact
from atsmjax.models.parts.observed.measurement import Observed
from atsmjax.models.parts.pricing import by_regime, gaussian
from atsmjax.models.parts.pricing.by_regime import Curves
from atsmjax.models.parts.scales import speed
from atsmjax.numerics import small_linalg


def chain_template(measurement: Observed) -> np.ndarray:
    return chain_matrix(np.ones(measurement.n_spanned), "any", speed(measurement.per_year))


def chain_constraints(measurement: Observed) -> dict[str, Constraint]:
    n, tau = measurement.n_spanned, speed(measurement.per_year)
    drift = free(np.arange(n) == n - 1, tau * measurement.shock_size)
    return {"mu_g_q": drift, "phi_g_q": Constraint(chain_pattern(n, "any"), tau)}


class Priced:
    """The fitted bonds, and any longer ones among `maturities`. Arrays have an axis of regimes.

    The shocks in `law` are those of the latent factors or, if `observed`, of the portfolios.
    """

    def __init__(
        self,
        measurement: Observed,
        law: Var,
        moves: Array,
        maturities: Months,
        observed: bool = True,
    ) -> None:
        longest = gaussian.longest(measurement.periods((*measurement.months, *maturities)))
        self.measurement, self.moves, curves = (
            measurement,
            moves,
            by_regime.slopes(law.phi, moves, longest),
        )
        if observed:
            law = law._replace(impact=small_linalg.solve(self._exact(curves).slope, law.impact))
        self.law, self.curves = law, by_regime.with_intercepts(curves, law, moves)
        self.exact = self._exact(self.curves)  # the portfolios' loadings on the latent factors

    def _exact(self, curves: Curves) -> Loadings:
        weights = self.measurement.portfolios[: self.measurement.n_spanned]
        intercept, slope = curves.loadings(self.measurement.periods())
        return Loadings(intercept @ weights.T, weights @ slope)

    def loadings(self, maturities: Months = ()) -> Loadings:
        """Of yields on the exact portfolios."""
        latent = self.curves.loadings(self.measurement.periods(maturities))
        slope = latent.slope @ small_linalg.inverse(self.exact.slope)
        return Loadings(latent.intercept - jnp.matvec(slope, self.exact.intercept), slope)

    def drift(self, law: Var) -> Float[Array, "K K N 1+N"]:
        """The mean of the next portfolios is drift[i, j] @ (1, portfolios), moving from i to j."""
        intercept, slope = self.exact

        def leaving(back: Array, old: Array) -> Array:
            phi = slope @ law.phi @ back
            mu = intercept + jnp.matvec(slope, law.mu) - phi @ old
            return jnp.concatenate([mu[..., None], phi], axis=2)

        return jax.vmap(leaving)(small_linalg.inverse(slope), intercept)

    def errors(self, y: Observations) -> Float[Array, "K errors dates"]:
        n, values = self.measurement.n_spanned, cast(Exact, self.measurement).values(y)
        intercept, slope = self.loadings()
        return values[n:] - self.measurement.directions @ (
            intercept[..., None] + slope @ values[:n]
        )

    def error_terms(self, params: Params, y: Observations) -> Float[Array, "dates-1 K"]:
        measurement = cast(Exact, self.measurement)
        return jax.vmap(lambda e: measurement.error_terms(params, e, y)[0], out_axes=1)(
            self.errors(y)
        )
