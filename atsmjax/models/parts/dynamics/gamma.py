"""The state's conditional moments, exact simulation and prices of risk."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from atsmjax.models.contract import Loadings, Measure, Moments, State, States
from atsmjax.models.parts.dynamics.compound import Compound
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.numerics import loops, noncentral_gamma, small_linalg

FLAT = 100  # a gamma shape at which h varies by a tenth of its mean


def gamma_units(params: DiscreteParams, h: Float[Array, "H dates"]) -> Float[Array, "H dates"]:
    """w = Σ_h⁻¹ (h − μ_h)."""
    return small_linalg.inverse(params.sigma_h) @ (h - params.mu_h[:, None])


def feedback(params: DiscreteParams, measure: Measure = "P") -> Float[Array, "H H"]:
    """The matrix that gives the Poisson rates from w."""
    return small_linalg.inverse(params.sigma_h) @ params.drift(measure).phi_h @ params.sigma_h


def variance_slopes(params: DiscreteParams) -> Float[Array, "H G G"]:
    """What one unit of each w adds to the covariance of the Gaussian shock."""
    factors = params.sigma_g
    return factors @ factors.swapaxes(1, 2) * params.sigma_h.sum(0)[:, None, None]


def gaussian_covariance(params: DiscreteParams, w: Array) -> Float[Array, "G G dates"]:
    """The covariance of the Gaussian shock. Without volatility factors the last axis has size 1."""
    constant = (params.sigma0_g @ params.sigma0_g.T)[..., None]
    slopes = variance_slopes(params)
    return constant + sum(slopes[i, :, :, None] * w[i] for i in range(len(slopes)))


class Gamma(NamedTuple):
    """The process of `DiscreteParams`: Gaussian factors, whose variances are any gamma factors."""

    params: DiscreteParams
    measure: Measure

    def moments(self) -> Moments:
        (p, measure), drift = self, self.params.drift(self.measure)
        n_vol, n_gaussian = len(p.nu), len(p.mu_g)
        mu_h = p.mu_h - drift.phi_h @ p.mu_h + p.sigma_h @ drift.nu
        phi = jnp.block(
            [[drift.phi_h, jnp.zeros((n_vol, n_gaussian))], [drift.phi_gh, drift.phi_g]]
        )
        impact = jnp.concatenate([p.sigma_h, p.sigma_gh @ p.sigma_h])  # of a shock to w on x
        corner = ((n_vol, 0), (n_vol, 0))
        constant = (impact * drift.nu) @ impact.T + jnp.pad(p.sigma0_g @ p.sigma0_g.T, corner)
        by_w = 2 * jnp.einsum("ai,ik,bi->kab", impact, feedback(p, measure), impact)
        by_w += jnp.pad(variance_slopes(p), ((0, 0), *corner))
        by_h = jnp.einsum("kab,kj->jab", by_w, small_linalg.inverse(p.sigma_h))
        return Moments(
            jnp.concatenate([mu_h, drift.mu_g]),
            phi,
            constant - jnp.einsum("jab,j->ab", by_h, p.mu_h),
            jnp.pad(by_h, ((0, n_gaussian), (0, 0), (0, 0))),
        )

    def compound(self) -> Compound:
        (p, measure), (mu, phi, _, _) = self, self.moments()
        n_vol, n_gaussian, to_w = len(p.nu), len(p.mu_g), small_linalg.inverse(p.sigma_h)
        slopes = p.sigma_g * jnp.sqrt(p.sigma_h.sum(0))[:, None, None]
        return Compound(
            mu,
            phi,
            jnp.eye(len(mu), n_gaussian, -n_vol),
            jnp.concatenate([p.sigma0_g[None], slopes]),
            jnp.concatenate([p.sigma_h, p.sigma_gh @ p.sigma_h]),
            p.drift(measure).nu,
            feedback(p, measure),
            Loadings(-to_w @ p.mu_h, jnp.pad(to_w, ((0, 0), (0, n_gaussian)))),
        )

    def simulate(self, key: Array, first: State, periods: int) -> Float[Array, "periods states"]:
        (p, measure), drift = self, self.params.drift(self.measure)
        n_vol, n_gaussian = len(p.nu), len(p.mu_g)
        gamma_key, normal_key = jax.random.split(key)
        # One normal vector for each term of the covariance, so that singular terms need no care.
        normal = jax.random.normal(normal_key, (periods, n_vol + 1, n_gaussian))
        h, shocks = jnp.zeros((periods, 0)), normal[:, 0] @ p.sigma0_g.T
        if n_vol:
            rates = feedback(p, measure)

            def step(w: Array, noise: Any) -> tuple[Array, tuple[Array, Array]]:
                rate = jnp.maximum((rates * w).sum(1), 0.0)
                return (new := noncentral_gamma.transform(noise, rate)), (new, rate)

            start = small_linalg.inverse(p.sigma_h) @ (first[:n_vol] - p.mu_h)
            noise = noncentral_gamma.noise(gamma_key, drift.nu, (periods, n_vol))
            new, rate = loops.scan(step, jnp.maximum(start, 0.0), noise)[1]
            old, h = jnp.vstack([start, new])[:-1], p.mu_h + new @ p.sigma_h.T
            sizes = jnp.sqrt(p.sigma_h.sum(0) * jnp.maximum(old, 0.0))
            shocks += jnp.einsum("ti,igk,tik->tg", sizes, p.sigma_g, normal[:, 1:])
            shocks += (new - drift.nu - rate) @ (p.sigma_gh @ p.sigma_h).T
            shocks += (p.mu_h + old @ p.sigma_h.T) @ drift.phi_gh.T
        if not n_gaussian:
            return h
        return jnp.hstack([h, Var(drift.mu_g, drift.phi_g, p.sigma0_g).path(first[n_vol:], shocks)])


def prices_of_risk(params: DiscreteParams, states: States) -> tuple[Array, Array, Array]:
    """The prices of the Gaussian, gamma and Poisson shocks (Creal and Wu, appendix D).

    The gamma price depends on the Poisson count, which is set to its conditional mean.
    """
    p, n_vol = params, len(params.nu)
    h, g, macro = jnp.split(states.T, [n_vol, n_vol + len(p.mu_g)])
    w = gamma_units(p, h)
    rate = feedback(p) @ w
    rate_gap, shape_gap = rate - feedback(p, "Q") @ w, (p.nu - p.nu_q)[:, None]
    gap = (p.mu_g - p.mu_g_q)[:, None] + (p.phi_g - p.phi_g_q) @ g + (p.phi_gh - p.phi_gh_q) @ h
    gap += p.phi_gm @ macro - p.sigma_gh @ p.sigma_h @ (shape_gap + rate_gap)
    factor = small_linalg.cholesky(jnp.moveaxis(gaussian_covariance(p, w), -1, 0))
    gaussian = small_linalg.solve(factor, gap.T[..., None])[..., 0].T
    return gaussian, shape_gap / jnp.sqrt(p.nu[:, None] + rate), rate_gap / jnp.sqrt(rate)
