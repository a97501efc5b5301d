"""Unspanned factors: they forecast the Gaussian factors under P, and do not enter bond prices.

With m the current values, M = (m, its lags) and p the exactly priced portfolios,

    g' = … + Φ_gm M,        m' = μ_m + Φ_mp p + Ψ_mp p' + Φ_m M + Σ_m u'.

With Gaussian yield factors this is the joint VAR of Joslin, Priebsch and Singleton (2014). Written
in p, the equation for m is a regression on observables, the same in every family and rotation.
The state is (x, M), where x is the family's own, and p = `exact.intercept + exact.slope @ x`.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from atsmjax.models.contract.constraints import Constraint, free
from atsmjax.models.contract.model import Measure
from atsmjax.models.contract.outlook import Loadings, Moments
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.numerics.regression import least_squares, normal_logpdf

CONCENTRATED = ("mu_m", "phi_mp", "psi_mp", "phi_m", "sigma_m")


def constraints(params: DiscreteParams, shock: float) -> dict[str, Constraint]:
    scales = {"mu_m": 0.1, "phi_mp": 0.01 / shock, "psi_mp": 0.1 / shock, "phi_m": 0.1}
    declared = {k: free(np.ones(getattr(params, k).shape), scale) for k, scale in scales.items()}
    return declared | {"sigma_m": free(np.tri(len(params.mu_m)), 0.1, cholesky=True)}


def density(
    params: DiscreteParams, p: tuple[Array, Array], macro: tuple[Array, Array], concentrate: bool
) -> tuple[Array, DiscreteParams]:
    """The log-density of m by date. Each pair holds the earlier and the later (dates, series)."""
    outcomes, n = macro[1][:, : len(params.mu_m)], p[0].shape[1]
    regressors = jnp.hstack([jnp.ones_like(outcomes[:, :1]), *p, macro[0]])
    if concentrate:
        coef, cov = least_squares(regressors, outcomes)
        mu, *slopes = jnp.split(coef, [1, 1 + n, 1 + 2 * n], axis=1)
        best = mu[:, 0], *slopes, jnp.linalg.cholesky(cov)
        params = params.replace(**dict(zip(CONCENTRATED, best, strict=True)))
    coef = jnp.column_stack([getattr(params, name) for name in CONCENTRATED[:-1]])
    return normal_logpdf((outcomes - regressors @ coef.T).T, params.sigma_m), params


def _padded(rows: Any, size: int) -> Array:
    """Rows for m, then zeros for its lags."""
    return jnp.pad(rows, [(0, size - len(rows))] + [(0, 0)] * (rows.ndim - 1))


def _system(params: DiscreteParams, exact: Loadings) -> tuple[Array, ...]:
    """M' = const + old x + new x' + own M + impact u', and the feedback from M to x'."""
    p, (count, size) = params, params.phi_m.shape
    const = p.mu_m + (p.phi_mp + p.psi_mp) @ exact.intercept
    parts = const, p.phi_mp @ exact.slope, p.psi_mp @ exact.slope, p.phi_m, p.sigma_m
    const, old, new, own, impact = (_padded(part, size) for part in parts)
    feedback = jnp.pad(p.phi_gm, ((len(p.nu), 0), (0, 0)))
    return const, old, new, own + np.eye(size, k=-count), impact, feedback


def extend(moments: Moments, params: DiscreteParams, exact: Loadings, measure: Measure) -> Moments:
    """The moments of (x, M), from those of x alone."""
    const, old, new, own, impact, feedback = _system(params, exact)
    n, size = feedback.shape
    lift = jnp.vstack([jnp.eye(n), new])
    phi = lift @ jnp.hstack([moments.phi, feedback * (measure == "P")])
    return Moments(
        (lift @ moments.mu).at[n:].add(const),
        phi.at[n:].add(jnp.hstack([old, own])),
        (lift @ moments.cov @ lift.T).at[n:, n:].add(impact @ impact.T),
        _padded(lift @ moments.cov_slope @ lift.T, n + size),
    )


def with_dynamics(params: DiscreteParams, exact: Loadings, mu: Any, phi: Any) -> DiscreteParams:
    """The inverse of `extend` under P, without volatility factors."""
    n, m = len(params.mu_g), slice(len(params.mu_g), len(params.mu_g) + len(params.mu_m))
    new = params.psi_mp @ exact.slope
    rest = phi[m] - new @ phi[:n]
    phi_mp = rest[:, :n] @ np.linalg.inv(exact.slope)
    mu_m = mu[m] - new @ mu[:n] - (phi_mp + params.psi_mp) @ exact.intercept
    return params.replace(
        mu_g=mu[:n],
        phi_g=phi[:n, :n],
        phi_gm=phi[:n, n:],
        mu_m=mu_m,
        phi_mp=phi_mp,
        phi_m=rest[:, n:],
    )


def simulate(
    params: DiscreteParams, exact: Loadings, key: Array, first: Array, path: Array, measure: Measure
) -> Array:
    """A path of (x, M) from one of x without feedback. As g is linear, the feedback just adds."""
    const, old, new, own, impact, feedback = _system(params, exact)
    n, n_vol = path.shape[1], len(params.nu)
    decay = jnp.pad(params.drift(measure).phi_g, ((n_vol, 0), (n_vol, 0)))

    def step(carry: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[tuple, Array]:
        state, added = carry
        added = decay @ added + (measure == "P") * feedback @ state[n:]
        x = inputs[0] + added
        state = jnp.concatenate(
            [x, const + old @ state[:n] + new @ x + own @ state[n:] + inputs[1]]
        )
        return (state, added), state

    shocks = jax.random.normal(key, (len(path), impact.shape[1])) @ impact.T
    return lax.scan(step, (first, jnp.zeros(n)), (path, shocks))[1]
