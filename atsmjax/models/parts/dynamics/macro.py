"""Unspanned factors: they forecast the Gaussian factors under P, and do not enter bond prices.

With m the current values, M = (m, its lags) and p the exactly priced portfolios,

    g' = … + Φ_gm M,        m' = μ_m + Φ_mp p + Ψ_mp p' + Φ_m M + Σ_m u'.

With Gaussian yield factors this is the joint VAR of Joslin, Priebsch and Singleton (2014). Written
in p, the equation for m is a regression on observables, the same in every family and rotation.
The state is (x, M), where x is the family's own, and p = `exact.intercept + exact.slope @ x`. In a
filter p has no pricing error. Any hidden factors are the first entries of m, and have no lags.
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
    P,
    Params,
    State,
    free,
)
from atsmjax.models.contract.params import with_arrays
from atsmjax.models.parts.dynamics.compound import Compound
from atsmjax.models.parts.dynamics.gamma import Gamma
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.models.parts.params import D, DiscreteParams
from atsmjax.numerics import loops, small_linalg
from atsmjax.numerics.module import Floats
from atsmjax.numerics.padding import masked
from atsmjax.numerics.regression import least_squares, normal_logpdf

CONCENTRATED = ("mu_m", "phi_mp", "psi_mp", "phi_m", "sigma_m")


def with_arrays_for(params: P, n_factors: int, count: int) -> P:
    """With those of `count` macro factors, for a family whose parameters lack them."""
    n, k = n_factors, count
    shapes = dict(
        zip(("phi_gm", *CONCENTRATED), ((n, k), k, (k, n), (k, n), (k, k), (k, k)), strict=True)
    )
    return with_arrays(params, {name: np.zeros(shape) for name, shape in shapes.items() if count})


def constraints(
    params: Params, shock: float, hidden: int = 0, feedback: bool = False
) -> dict[str, Constraint]:
    """`shock` is a typical one to p. With `feedback`, p moves hidden factors."""
    if "phi_m" not in (p := vars(params)):
        return {}
    (count, size), n = p["phi_m"].shape, p["phi_mp"].shape[1]
    macro, own = np.arange(count) >= hidden, np.eye(count, size) * (np.arange(size) < hidden)
    rows, fed = np.outer(macro, np.ones(n)), np.outer(~macro, np.ones(n)) * feedback
    lower, upper = np.where(own, -0.999 * feedback, -np.inf), np.where(own, 0.999, np.inf)
    lagged = own + np.outer(macro, np.arange(size) >= hidden)
    return {
        "phi_gm": free(True, shock / 10),
        "mu_m": free(macro, 0.1),
        "phi_mp": free(rows + fed, np.where(fed, 1.0, 0.01) / shock),
        "psi_mp": free(rows, 0.1 / shock),
        "phi_m": free(lagged, np.where(own, 1.0, 0.1), lower=lower, upper=upper),
        "sigma_m": free(np.tri(count) * np.outer(macro, macro), 0.1, cholesky=True),
    }


def autoregressions(series: Float[np.ndarray, "dates k"]) -> tuple[np.ndarray, np.ndarray]:
    """Host: a root and a shock's size for each standardised series, whatever its gaps."""
    roots = []
    for column in series.T:
        values, gap = column[seen := np.isfinite(column)], np.median(np.diff(np.flatnonzero(seen)))
        roots.append(np.clip(values[1:] @ values[:-1] / (values @ values), 0.1, 0.995) ** (1 / gap))
    return np.array(roots), np.sqrt(1 - np.array(roots) ** 2)


def started(params: P, series: Float[np.ndarray, "dates k"]) -> P:
    """Host: with macro factors that follow their own past, and move nothing."""
    (roots, sizes), p = autoregressions(series), vars(params)
    phi, sigma, own = (
        p["phi_m"].copy(),
        p["sigma_m"].copy(),
        np.arange(len(p["mu_m"]))[-len(roots) :],
    )
    phi[own, own], sigma[own, own] = roots, sizes
    return params.replace(phi_m=phi, sigma_m=sigma)


def density(
    params: D, p: Floats, series: Float[np.ndarray, "dates k"], y: Observations, concentrate: bool
) -> tuple[Array, D]:
    """The log-density of m by date, given the (dates, portfolios) that are exact."""
    (old, new), n = y.pairs, p.shape[1]
    hidden = params.phi_m.shape[1] - series.shape[1]
    outcomes = series[new, : len(params.mu_m) - hidden]
    regressors = jnp.hstack([jnp.ones_like(outcomes[:, :1]), p[old], p[new], series[old]])
    if concentrate:
        coef, cov = least_squares(*(masked(part.T, y.counted).T for part in (regressors, outcomes)))
        cov = cov if y.counted is None else cov / y.counted.mean()
        mu, *slopes = jnp.split(coef, [1, 1 + n, 1 + 2 * n], axis=1)
        best = mu[:, 0], *slopes, small_linalg.cholesky(cov)
        params = params.replace(**dict(zip(CONCENTRATED, best, strict=True)))
    coef = jnp.column_stack([params.mu_m, params.phi_mp, params.psi_mp, params.phi_m[:, hidden:]])
    shocks = (outcomes - regressors @ coef[hidden:].T).T
    return normal_logpdf(shocks, params.sigma_m[hidden:, hidden:]), params


def _padded(rows: Array, size: int) -> Array:
    """Rows for m, then zeros for its lags."""
    return jnp.pad(rows, [(0, size - len(rows))] + [(0, 0)] * (rows.ndim - 1))


def _system(params: Params, exact: Loadings, hidden: int = 0) -> tuple[Array, ...]:
    """M' = const + old x + new x' + own M + impact u'."""
    mu, old, new, own, impact = (vars(params)[name] for name in CONCENTRATED)
    count, size = own.shape
    parts = mu + (old + new) @ exact.intercept, old @ exact.slope, new @ exact.slope, own, impact
    const, old, new, own, impact = (_padded(part, size) for part in parts)
    lags = np.eye(size, k=hidden - count) * (np.arange(size) >= count)[:, None]
    return const, old, new, own + lags, impact


def widened(law: Var, params: Params, exact: Loadings, effect: Floats) -> Var:
    """The VAR of (x, m) from that of x. `effect` is that of m on the next x."""
    const, old, new, own, impact = _system(params, exact)
    n, lift = len(law.mu), jnp.vstack([np.eye(len(law.mu)), new])
    return Var(
        (lift @ law.mu).at[n:].add(const),
        (lift @ jnp.hstack([law.phi, effect])).at[n:].add(jnp.hstack([old, own])),
        jnp.hstack([lift @ law.impact, jnp.pad(impact, ((n, 0), (0, 0)))]),
    )


def first_of(n_factors: int, n_states: int) -> Loadings:
    """For a family whose first states are p."""
    return Loadings(jnp.zeros(n_factors), jnp.eye(n_factors, n_states))


class WithMacro(NamedTuple):
    """The dynamics of (x, M)."""

    params: DiscreteParams
    measure: Measure
    exact: Loadings
    hidden: int = 0

    @property
    def _feedback(self) -> Array:
        """From M to x'."""
        return jnp.pad(self.params.phi_gm, ((len(self.params.nu), 0), (0, 0)))

    def moments(self) -> Moments:
        (params, measure, exact, hidden), feedback = self, self._feedback
        moments = Gamma(params, measure).moments()
        const, old, new, own, impact = _system(params, exact, hidden)
        n, size = feedback.shape
        lift = jnp.vstack([jnp.eye(n), new])
        phi = lift @ jnp.hstack([moments.phi, feedback * (measure == "P")])
        return Moments(
            (lift @ moments.mu).at[n:].add(const),
            phi.at[n:].add(jnp.hstack([old, own])),
            (lift @ moments.cov @ lift.T).at[n:, n:].add(impact @ impact.T),
            _padded(lift @ moments.cov_slope @ lift.T, n + size),
        )

    def compound(self) -> Compound:
        (params, measure, exact, hidden), (mu, phi, _, _) = self, self.moments()
        _, _, new, _, impact = _system(params, exact, hidden)
        n, (size, count) = new.shape[1], impact.shape
        law = Gamma(params, measure).compound().mapped(jnp.vstack([jnp.eye(n), new]))
        roots, own = jnp.pad(law.roots, ((0, 0), (0, count), (0, count))), np.s_[-count:]
        return law._replace(
            mu=mu,
            phi=phi,
            exposure=jnp.hstack([law.exposure, jnp.pad(impact, ((n, 0), (0, 0)))]),
            roots=roots.at[0, own, own].set(np.eye(count)),
            units=law.units._replace(slope=jnp.pad(law.units.slope, ((0, 0), (0, size)))),
        )

    def simulate(self, key: Array, first: State, periods: int) -> Array:
        """From a path of x without feedback. As g is linear, the feedback just adds."""
        (params, measure, exact, hidden), feedback = self, self._feedback
        const, old, new, own, impact = _system(params, exact, hidden)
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
    if not len(params.mu_m):
        return params.replace(mu_g=mu, phi_g=phi)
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


def with_hidden_in_order(p: D, hidden: int) -> D:
    """Each raises the expected short rate, and the most persistent is first."""
    xp, turn = small_linalg.backend(p.phi_m, p.phi_gm), np.eye(p.phi_m.shape[1])
    order = xp.argsort(-xp.diag(p.phi_m)[:hidden], stable=True)
    signs = xp.where(p.delta_g @ p.phi_gm[:, :hidden] < 0, -1.0, 1.0)
    turn = small_linalg.with_block(turn, np.s_[:hidden, :hidden], xp.diag(signs)[order])
    rows = turn[: len(p.mu_m), : len(p.mu_m)]
    moved = {"mu_m": rows @ p.mu_m, "phi_mp": rows @ p.phi_mp, "phi_m": rows @ p.phi_m @ turn.T}
    return p.replace(phi_gm=p.phi_gm @ turn.T, **moved)
