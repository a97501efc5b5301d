"""Unspanned factors: they forecast the Gaussian factors under P, and do not enter bond prices.

With m the current values, M = (m, its lags) and p the exactly priced portfolios,

    g' = … + Φ_gm M,        m' = μ_m + Φ_mp p + Ψ_mp p' + Φ_m M + Σ_m u'.

With Gaussian yield factors this is the joint VAR of Joslin, Priebsch and Singleton (2014). Written
in p, the equation for m is a regression on observables, the same in every family and rotation.
The state is (x, M), where x is the family's own, and p = `exact.intercept + exact.slope @ x`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.models.contract import (
    Constraint,
    Loadings,
    Measure,
    Moments,
    Observations,
    State,
    free,
)
from atsmjax.models.parts.dynamics.gamma import Gamma
from atsmjax.models.parts.params import D, DiscreteParams
from atsmjax.numerics import loops, small_linalg
from atsmjax.numerics.module import Floats
from atsmjax.numerics.padding import masked
from atsmjax.numerics.regression import least_squares, normal_logpdf

CONCENTRATED = ("mu_m", "phi_mp", "psi_mp", "phi_m", "sigma_m")


def constraints(params: DiscreteParams, shock: float) -> dict[str, Constraint]:
    scales = {"mu_m": 0.1, "phi_mp": 0.01 / shock, "psi_mp": 0.1 / shock, "phi_m": 0.1}
    declared = {k: free(True, scale) for k, scale in scales.items()}
    return declared | {"sigma_m": free(np.tri(len(params.mu_m)), 0.1, cholesky=True)}


def density(
    params: D, p: Floats, series: Float[np.ndarray, "dates k"], y: Observations, concentrate: bool
) -> tuple[Array, D]:
    """The log-density of m by date, given the (dates, portfolios) that are exact."""
    (old, new), n = y.pairs, p.shape[1]
    outcomes = series[new, : len(params.mu_m)]
    regressors = jnp.hstack([jnp.ones_like(outcomes[:, :1]), p[old], p[new], series[old]])
    if concentrate:
        coef, cov = least_squares(*(masked(part.T, y.counted).T for part in (regressors, outcomes)))
        cov = cov if y.counted is None else cov / y.counted.mean()
        mu, *slopes = jnp.split(coef, [1, 1 + n, 1 + 2 * n], axis=1)
        best = mu[:, 0], *slopes, small_linalg.cholesky(cov)
        params = params.replace(**dict(zip(CONCENTRATED, best, strict=True)))
    coef = jnp.column_stack([getattr(params, name) for name in CONCENTRATED[:-1]])
    return normal_logpdf((outcomes - regressors @ coef.T).T, params.sigma_m), params


def _padded(rows: Array, size: int) -> Array:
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


class WithMacro(NamedTuple):
    """The dynamics of (x, M)."""

    params: DiscreteParams
    measure: Measure
    exact: Loadings

    def moments(self) -> Moments:
        params, measure, exact = self
        moments = Gamma(params, measure).moments()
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

    def simulate(self, key: Array, first: State, periods: int) -> Array:
        """From a path of x without feedback. As g is linear, the feedback just adds."""
        params, measure, exact = self
        const, old, new, own, impact, feedback = _system(params, exact)
        n, n_vol = len(feedback), len(params.nu)
        path = Gamma(params, measure).simulate(key, first[:n], periods)
        decay = jnp.pad(params.drift(measure).phi_g, ((n_vol, 0), (n_vol, 0)))

        def step(carry: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[tuple, Array]:
            state, added = carry
            added = decay @ added + (measure == "P") * feedback @ state[n:]
            x = inputs[0] + added
            state = jnp.concatenate(
                [x, const + old @ state[:n] + new @ x + own @ state[n:] + inputs[1]]
            )
            return (state, added), state

        shocks = (
            jax.random.normal(jax.random.fold_in(key, 2), (periods, impact.shape[1])) @ impact.T
        )
        return loops.scan(step, (jnp.asarray(first), jnp.zeros(n)), (path, shocks))[1]


def with_dynamics(params: D, exact: Loadings, mu: np.ndarray, phi: np.ndarray) -> D:
    """The inverse of `WithMacro.moments` under P, without volatility factors."""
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
