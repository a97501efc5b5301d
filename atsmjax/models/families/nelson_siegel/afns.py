"""The arbitrage-free Nelson–Siegel model, in the discrete time of Niu and Zeng (2012).

With x the decay over one period, let the one-period rate have the Nelson–Siegel loadings, and

    Φ^Q = [[1, 0, 0], [0, e⁻ˣ, x e⁻ˣ], [0, 0, e⁻ˣ]],        μ^Q = 0.

Then every yield has those loadings Λ_n, and the n-period yield has the intercept

    −(Δ / 2n) Σ_(j<n) j² |Σ' Λ_j|²,        with Δ the period in years.

As Δ shrinks this tends to the yield adjustment of Christensen, Diebold and Rudebusch (2011).
"""

from typing import ClassVar

import numpy as np
from jax import Array
from numpy.random import Generator

from atsmjax.data.coverage import filled
from atsmjax.models.contract import Loadings, Months, Observations, Params, States
from atsmjax.models.families.nelson_siegel.base import NelsonSiegel, NelsonSiegelParams
from atsmjax.models.parts.pricing import nelson_siegel
from atsmjax.numerics.regression import whiten

_DECAYS = 1.0, 1.15, 1.3, 1.5  # as multiples of a mode's own
_TRIALS, _WIDEST = 2000, 20.0  # added shocks, and the largest in standard deviations


class AFNS(NelsonSiegel):
    """Nelson–Siegel loadings with the intercept that rules out arbitrage.

    Args:
        maturities: those to fit. By default all of the panel's, or about eight if it has over 12.
        dynamics: "full", or "independent" for factors that do not affect each other.
        errors: a variance for each maturity ("diagonal"), or one for all ("scalar").
        decay: the rate per month at which loadings decay, to hold it. By default it is estimated.
        initial: the first state is "diffuse", so that the likelihood is given the first date; or it
            is "stationary", and the likelihood covers that date too.
    """

    name: ClassVar = "afns"

    def loadings(self, params: NelsonSiegelParams, maturities: Months) -> Loadings:
        """Between whole periods, the intercept of the log price is interpolated linearly."""
        per_year, months = self.periods_per_year, np.array(maturities)
        periods = months[:, None] * per_year / 12
        steps = np.arange(1, max(np.ceil(periods.max() - 1e-9), 2))
        exposures = params.sigma.T @ nelson_siegel.loadings(params.decay, steps * 12 / per_year)
        weights = np.clip(periods - steps, 0, 1) * steps**2 / (2 * periods * per_year)
        return Loadings(-weights @ (exposures**2).sum(0), self.slopes(params, maturities))

    def own_moves(
        self, params: NelsonSiegelParams, y: Observations, rng: Generator
    ) -> list[Params]:
        """Also to where a shock is larger than the dynamics show.

        The intercept is all that can fit the mean curve. When the errors are small, a mode may
        pay for a shock several times too large, for the sake of its convexity.
        """
        starts, whole = super().own_moves(params, y, rng), filled(y.yields, self.measurement.months)
        sizes = self._sizes(params)
        decays = np.clip(params.decay * np.array(_DECAYS), *self.decay_bounds)
        for decay in decays[: None if self.decay is None else 1]:
            plain = self._regressed(whole, decay, sizes)
            wide = plain.replace(sigma=self._widened(plain, whole, rng))
            starts.append(self._with_shocks(whole, wide, sizes))
        return starts

    def _widened(self, p: NelsonSiegelParams, y: np.ndarray, rng: Generator) -> np.ndarray:
        """`sigma` with the added shock that best trades the mean errors against its own cost."""
        shocks = rng.standard_normal((_TRIALS, 3)) * _WIDEST ** rng.random((_TRIALS, 1)) / 3**0.5
        added = shocks @ p.sigma.T
        if self.independent:
            added *= np.eye(3)[np.arange(_TRIALS) % 3]
        # The intercept is linear in the covariance, so six shocks give it for all.
        squares = (added[:, :, None] * added[:, None]).reshape(_TRIALS, -1)
        known = [self._intercept(p.replace(sigma=np.outer(one, [1, 0, 0]))) for one in added[:6]]
        intercepts = self._intercept(p) + squares @ np.linalg.lstsq(squares[:6], known)[0]
        sizes = p.sigma_eta[: y.shape[1]]
        design = self._design(p.decay).T / sizes[:, None]
        left = (np.eye(len(design)) - design @ np.linalg.pinv(design)) / sizes
        errors = np.log((y @ left.T).var(0) + ((y.mean(0) - intercepts) @ left.T) ** 2)
        cost = np.log1p((np.linalg.solve(p.sigma, added.T) ** 2).sum(0))
        best = added[np.argmin(errors @ np.diag(left * sizes) + cost)]
        return np.linalg.cholesky(p.sigma @ p.sigma.T + np.outer(best, best))

    def prices_of_risk(self, params: NelsonSiegelParams, states: States) -> dict[str, Array]:
        gap = params.mu + states @ (self.moments(params).phi - self.moments(params, "Q").phi)[:3].T
        return dict(zip(self.state_names, whiten(params.sigma, gap.T), strict=False))
