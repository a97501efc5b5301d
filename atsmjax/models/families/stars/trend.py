"""Filtering the trend from the portfolios, and starts from guesses at its path.

The news z' = x' − μ − Φ (x − μ) is d τ plus a shock, with d = (I − Φ) γ. That shock has the
covariance Ω = Σ Σ' + σ² γ γ', and reveals part of the trend's own: with k = σ² Ω⁻¹ γ,

    τ' = (1 − k'd) τ + k'z' + N(0, σ² (1 − k'γ)).

So τ is the state of an ordinary Kalman filter, with an intercept that varies by date. The first
τ is a parameter plus one shock. Were it certain, it could fit one date exactly, with no maximum.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.ndimage import gaussian_filter1d

from atsmjax.filters import kalman
from atsmjax.models.families.spanned.starts import gaussian_round
from atsmjax.numerics.regression import whiten

if TYPE_CHECKING:
    from atsmjax.models.families.stars.model import Stars

_CERTAIN = 1e-26  # the variance of what is known, since the filter inverts variances
_YEARS = (0.5, 1, 2, 4, 8, 16)  # over which the starts smooth the level of the curve
_BASES = 7  # Gaussian cross-sections, which the starts take in turn
_WALKS = 18  # further starts, which add a random walk to those


class Filter(NamedTuple):
    system: kalman.LinearSystem
    terms: Array
    ahead: kalman.Gaussians  # the trend given the portfolios up to one date later

    @classmethod
    def of(cls, p: Any, x: Array) -> Filter:
        factor = jnp.linalg.cholesky(p.shocks @ p.shocks.T)
        news = whiten(factor, (x[1:] - p.level - (x[:-1] - p.level) @ p.phi_g.T).T).T
        gamma, design = whiten(factor, p.gamma), whiten(factor, p.gamma - p.phi_g @ p.gamma)
        gain = p.sigma_trend**2 * gamma
        decay, variance = 1 - gain @ design, p.sigma_trend**2 * (1 - gain @ gamma) + _CERTAIN
        n = len(design)
        system = kalman.LinearSystem(
            jnp.append(news @ gain, 0.0)[:, None],
            decay[None, None],
            variance[None, None],
            jnp.zeros(n),
            design[:, None],
            jnp.ones(n),
            p.first_trend,
            jnp.full((1, 1), 1 / (p.sigma_trend**2 + _CERTAIN)),
        )
        terms, filtered = kalman.run_filter(system, jnp.vstack([news, jnp.full(n, jnp.nan)]))
        terms = terms[:-1] - jnp.log(jnp.diag(factor)).sum()
        return cls(system._replace(mu=system.mu[:-1]), terms, filtered)

    def distribution(self, smoothed: bool) -> tuple[Array, Array]:
        """(dates, points) of the trend, and their probabilities."""
        s, (mean, cov) = self.system, self.ahead
        if smoothed:
            law = kalman.smooth_filtered(s, self.ahead)[0]
        else:
            law = kalman.Gaussians(
                jnp.vstack([s.first_mean, s.mu + s.phi[0] * mean[:-1]]),
                jnp.concatenate([1 / s.first_precision[None], s.phi**2 * cov[:-1] + s.cov]),
            )
        points, weights = law.points_along(jnp.ones(1))
        return points[..., 0], weights

    def paths(self, key: Array, draws: int) -> Array:
        return kalman.sample_filtered(key, self.system, self.ahead, draws)[..., 0]


def starts(model: Stars, y: np.ndarray, rng: np.random.Generator) -> list[Any]:
    """Regressions on the proxy, or on either end of the curve smoothed by various amounts."""
    yields, per_year = y[:, : len(model.maturities or ())], model.periods_per_year
    bases, x, found = gaussian_round(model.gaussian, yields, rng, _BASES), model._factors(y), []
    if model.proxy:
        guesses = [y[:, -1]] * len(bases)
    else:
        complete = yields[:, ~np.isnan(yields).any(0)]
        ends = complete[:, 0], complete[:, -1] + (complete[:, 0] - complete[:, -1]).mean()
        widths = per_year * np.array(_YEARS) * rng.uniform(0.7, 1.4, len(_YEARS))
        guesses = [gaussian_filter1d(ends[i % 2], w, mode="nearest") for i, w in enumerate(widths)]
        steps = model.trend_volatility / 100 * rng.standard_normal((_WALKS, len(y)))
        walks = steps.cumsum(1) / np.sqrt(per_year)
        guesses += [guesses[i % len(_YEARS)] + walk - walk.mean() for i, walk in enumerate(walks)]
    for i, guess in enumerate(np.array(guesses) / per_year):
        base, regressors = bases[i % len(bases)], np.column_stack([np.ones(len(x)), guess])
        coef = np.linalg.lstsq(regressors, x)[0]
        cycle = x - regressors @ coef
        phi = np.linalg.lstsq(cycle[:-1], cycle[1:])[0]
        shocks = cycle[1:] - cycle[:-1] @ phi
        params = model.template().replace(
            mu_g_q=base.mu_g_q,
            phi_g_q=base.phi_g_q,
            level=coef[0],
            gamma=coef[1],
            phi_g=phi.T,
            sigma0_g=np.linalg.cholesky(shocks.T @ shocks / len(shocks)),
            first_trend=guess[: 1 - len(model.proxy)],
            sigma_eta=base.sigma_eta,
        )
        found.append(params.replace(sigma_trend=np.diff(guess).std()) if model.proxy else params)
    return found
