"""The arbitrage-free Nelson–Siegel model, in the discrete time of Niu and Zeng (2012).

With x the decay over one period, let the one-period rate have the Nelson–Siegel loadings, and

    Φ^Q = [[1, 0, 0], [0, e⁻ˣ, x e⁻ˣ], [0, 0, e⁻ˣ]],        μ^Q = 0.

Then every yield has those loadings Λ_n, and the n-period yield has the intercept

    −(Δ / 2n) Σ_(j<n) j² |Σ' Λ_j|²,        with Δ the period in years.

As Δ shrinks this tends to the yield adjustment of Christensen, Diebold and Rudebusch (2011).
"""

from typing import Any

import numpy as np
from jax import Array

from atsmjax.models.affine import Loadings
from atsmjax.models.nelson_siegel import static
from atsmjax.models.nelson_siegel.base import NelsonSiegel
from atsmjax.numerics.regression import whiten


class AFNS(NelsonSiegel):
    """Nelson–Siegel loadings with the intercept that rules out arbitrage. Options as for `DNS`."""

    @property
    def name(self) -> str:
        return "afns"

    def loadings(self, params: Any, maturities: tuple[float, ...]) -> Loadings:
        """Between whole periods, the intercept of the log price is interpolated linearly."""
        per_year, months = self.periods_per_year, np.array(maturities)
        periods = months[:, None] * per_year / 12
        steps = np.arange(1, max(np.ceil(periods.max() - 1e-9), 2))
        exposures = params.sigma.T @ static.loadings(params.decay, steps * 12 / per_year)
        weights = np.clip(periods - steps, 0, 1) * steps**2 / (2 * periods * per_year)
        return Loadings(-weights @ (exposures**2).sum(0), static.loadings(params.decay, months).T)

    def prices_of_risk(self, params: Any, states: Any) -> dict[str, Array]:
        gap = params.mu + states @ (params.phi - self.moments(params, "Q").phi).T
        return dict(zip(self.state_names, whiten(params.sigma, gap.T), strict=True))
