"""The density of the Gaussian factors' shocks, as a function of the latent volatility.

The shock ε that follows a date has covariance S + V D V'. Here S is its value at w = 1, the two
columns of V are the sources, and D is diagonal, with w − 1 for the factor behind each source.
With A = V' S⁻¹ V and q = V' S⁻¹ ε, Woodbury's identity gives

    log p(ε | w) = log N(ε; S) − ½ log det(I + D A) + ½ q' M q,        M = (I + D A)⁻¹ D.

So a node or a particle costs one 2 × 2 determinant, whatever the number of factors. The part that
depends on w is a product of four numbers for the date and four for the point.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.filters.gamma_chains import GammaChains
from atsmjax.models.families.unspanned import patterns
from atsmjax.models.parts.dynamics import regression
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.numerics import noncentral_gamma
from atsmjax.numerics.regression import LOG_2PI
from atsmjax.numerics.small_linalg import whitener

Factors = Float[Array, "factors dates"]  # the Gaussian ones, then any macro factors


class Covariance(NamedTuple):
    """S⁻¹ = white' white, and the sources in those units."""

    white: Float[Array, "G G"]
    log_det: Float[Array, ""]
    sources: Float[Array, "G 2"]

    @classmethod
    def of(cls, params: DiscreteParams) -> "Covariance":
        factors, places = patterns.Shape.of(params).sources
        sources = params.sigma_g[factors, :, places].T * params.sigma_h[factors, factors] ** 0.5
        white, log_det = whitener(params.sigma0_g @ params.sigma0_g.T + sources @ sources.T)
        return cls(white, log_det, white @ sources)

    @property
    def overlap(self) -> Float[Array, "2 2"]:
        """A."""
        return self.sources.T @ self.sources


def coefficients(overlap: Array, w: Float[Array, "*points H"]) -> tuple[Array, ...]:
    """M_11, M_12, M_22 and −log det(I + D A) at each point."""
    first, last = w[..., 0] - 1, w[..., -1] - 1
    top, bottom = 1 + first * overlap[0, 0], 1 + last * overlap[1, 1]
    cross = first * last * overlap[0, 1]
    det = top * bottom - cross * overlap[0, 1]
    return first * bottom / det, -cross / det, last * top / det, -jnp.log(det)


class Shocks(NamedTuple):
    """log p(ε | w) is `constant + features @ coefficients(overlap, w)`."""

    constant: Float[Array, " dates"]
    features: Float[Array, "dates 4"]
    overlap: Float[Array, "2 2"]

    @classmethod
    def of(cls, params: DiscreteParams, g: Factors) -> "Shocks":
        cov = Covariance.of(params)
        n, slopes = len(params.mu_g), jnp.hstack([params.phi_g, params.phi_gm])
        shocks = cov.white @ (g[:n, 1:] - params.mu_g[:, None] - slopes @ g[:, :-1])
        q = cov.sources.T @ shocks
        features = 0.5 * jnp.stack([q[0] ** 2, 2 * q[0] * q[1], q[1] ** 2, jnp.ones_like(q[0])], 1)
        constant = -0.5 * ((shocks**2).sum(0) + cov.log_det + n * LOG_2PI)
        return cls(constant, features, cov.overlap)


def _latent_part(features: Array, overlap: Array, w: Array) -> Array:
    return sum(features[..., k] * c for k, c in enumerate(coefficients(overlap, w)))  # type: ignore[return-value]


class Volatility(GammaChains):
    """The state space of w, whose observation at a date is the shock that follows it."""

    shocks: Shocks

    def __init__(self, params: DiscreteParams, shocks: Shocks) -> None:
        super().__init__(params.nu, jnp.diag(params.phi_h))
        self.shocks = shocks

    def log_observation(self, date: Array, states: Array) -> Array:
        return _latent_part(self.shocks.features[date], self.shocks.overlap, states)


def log_paths(
    params: DiscreteParams, shocks: Shocks, w: Float[Array, "paths dates H"]
) -> Float[Array, " paths"]:
    """The joint log-density of each path and the shocks, less their `constant`."""
    phi = jnp.diag(params.phi_h)
    first = jax.scipy.stats.gamma.logpdf(w[:, 0], params.nu, scale=1 / (1 - phi))
    steps = noncentral_gamma.logpdf(w[:, 1:], params.nu, phi * w[:, :-1])
    observed = _latent_part(shocks.features, shocks.overlap, w)
    return first.sum(1) + steps.sum((1, 2)) + observed.sum(1)


def with_best_drift(
    params: DiscreteParams, g: Factors, w: Float[Array, "paths dates H"]
) -> DiscreteParams:
    """μ_g and Φ_g by least squares, weighted by each date's mean precision over the paths."""
    cov = Covariance.of(params)
    top, cross, bottom, _ = (c.mean(0) for c in coefficients(cov.overlap, w))
    tilted, middle = cov.white.T @ cov.sources, jnp.array([[top, cross], [cross, bottom]])
    lost = jnp.einsum("ia,abt,jb->ijt", tilted, middle, tilted)
    regressors = jnp.concatenate([jnp.ones_like(g[:1, 1:]), g[:, :-1]])
    precision = (cov.white.T @ cov.white)[..., None] - lost
    best = regression.estimate(
        gaussian_part(params), regressors, g[: len(params.mu_g), 1:], precision, None, 0.0
    )
    return params.replace(mu_g=best.mu_g, phi_g=best.phi_g, phi_gm=best.phi_gm)


def squared_sharpe(params: DiscreteParams, g: Factors) -> Array:
    """The mean squared gap between the P and Q drifts of g at h = 0, in units of g's changes.

    The unit comes from the data: a penalty in the model's own would reward any rise in h.
    """
    slopes = jnp.hstack([params.phi_g - params.phi_g_q, params.phi_gm])
    gap = (params.mu_g - params.mu_g_q)[:, None] + slopes @ g[:, :-1]
    return ((whitener(jnp.cov(jnp.diff(g[: len(gap)])))[0] @ gap) ** 2).sum(0).mean()


def gaussian_part(params: DiscreteParams) -> DiscreteParams:
    """The model without h. It has the same bond prices, and is quicker to price."""
    empty = DiscreteParams.zeros(
        0, len(params.mu_g), len(params.sigma_eta), (*params.phi_m.shape, len(params.mu_g))
    )
    kept = [name for name, value in empty.to_dict().items() if np.size(value)]
    return empty.replace(**{name: getattr(params, name) for name in kept})
