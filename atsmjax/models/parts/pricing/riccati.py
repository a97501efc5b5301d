"""Bond prices exp(−A(τ) − B(τ)·state), when the short rate is δ0 + δ·state.

    B' = δ + b'B − ½ [B' v_k B]_k,        A' = δ0 + a·B − ½ B' v_0 B,        A(0) = B(0) = 0.

These are solved at every maturity at once, by Gauss collocation in log(1 + τ / ¼). On that clock
every decaying exponential is equally smooth, so a few dozen nodes serve fast and slow roots alike,
and no root makes the method unstable. The equations of the Gaussian factors are linear. Those of
the volatility factors take Newton steps, and derivatives come from the implicit function theorem.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from atsmjax.models.parts.dynamics.process import Diffusion
from atsmjax.numerics import collocation

_SHORT = 0.25  # years
_NODES_PER_FOLD, _FEWEST_NODES = 9, 16
_MOST_STEPS = 30
_UNRESOLVED = 1e-4  # the relative size of the last Legendre coefficients, near an explosion


class Curve(NamedTuple):
    """Yields are `δ0 + reach @ a − convexity + slope @ state`."""

    reach: Float[Array, "maturities N"]
    convexity: Float[Array, " maturities"]
    slope: Float[Array, "maturities N"]


@cache
def _grid(years: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """From values at the nodes: the integrals up to each node, and the means up to `years`."""
    span = math.log1p(max(years) / _SHORT)
    n = max(math.ceil(_NODES_PER_FOLD * span), _FEWEST_NODES)
    nodes, clock = collocation.gauss(n)[0], np.log1p(np.array(years) / _SHORT)
    pace = np.exp(span * nodes)
    integrals = nodes[:, None] * collocation.averages(n, nodes) * _SHORT * span * pace
    share = np.divide(clock, np.expm1(clock), out=np.ones(len(years)), where=clock > 0)
    return integrals, share[:, None] * collocation.averages(n, clock / span) * pace


def _system(integrals: np.ndarray, slopes: Array) -> Array:
    """The matrix of f − slopes · ∫f, for slopes of shape (k, k, nodes)."""
    size = len(slopes) * len(integrals)
    return jnp.eye(size) - (slopes[..., None] * integrals).swapaxes(1, 2).reshape(size, size)


def _residual(integrals: np.ndarray, rates: Array, feedback: Array, forcing: Array) -> Array:
    loadings = rates @ integrals.T
    return rates - forcing - feedback @ loadings + loadings**2 / 2


def _solved(factors: tuple, right: Array, trans: int = 0) -> Array:
    return jax.scipy.linalg.lu_solve(factors, right.ravel(), trans).reshape(right.shape)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _volatility_rates(years: tuple, feedback: Array, forcing: Array) -> tuple[Array, tuple]:
    """The solution f, by factor and node, of f = forcing + feedback B − ½ B², with B = ∫f.

    With it come the LU factors of the equation's Jacobian.
    """
    integrals = _grid(years)[0]

    def newton(state: tuple) -> tuple:
        rates, _, _, steps = state
        slopes = feedback[..., None] - np.eye(len(rates))[..., None] * (rates @ integrals.T)
        factors = jax.scipy.linalg.lu_factor(_system(integrals, slopes))
        change = _solved(factors, _residual(integrals, rates, feedback, forcing))
        moving = jnp.abs(change).max() > 1e-9 * jnp.abs(rates).max()
        return rates - change, factors, moving, steps + 1

    blank = jnp.zeros((forcing.size, forcing.size)), jnp.zeros(forcing.size, jnp.int32)
    rates, factors, moving, _ = lax.while_loop(
        lambda state: state[2] & (state[3] < _MOST_STEPS),
        newton,
        (jnp.zeros(forcing.shape), blank, True, 0),
    )
    return jnp.where(moving, jnp.nan, rates), factors


@_volatility_rates.defjvp
def _volatility_rates_jvp(years: tuple, primals: tuple, dots: tuple) -> tuple[tuple, tuple]:
    """The factors only speed a linear solve that JAX differentiates, so every order is exact."""
    residual, (rates, factors) = (
        partial(_residual, _grid(years)[0]),
        _volatility_rates(years, *primals),
    )
    change = lax.custom_linear_solve(
        lambda step: jax.jvp(lambda rates: residual(rates, *primals), (rates,), (step,))[1],
        -jax.jvp(partial(residual, rates), primals, dots)[1],
        lambda _, right: _solved(factors, right),
        lambda _, right: _solved(factors, right, trans=1),
    )
    still = jnp.zeros_like(factors[0]), np.zeros(factors[1].shape, jax.dtypes.float0)
    return (rates, factors), (change, still)


@partial(jax.jit, static_argnames="years")
def solve(process: Diffusion, delta: Array, years: tuple[float, ...]) -> Curve:
    """The curve under these risk-neutral dynamics. It is NaN if bond prices explode."""
    m, n = process.n_vol, len(delta)
    if not max(years):
        return Curve(
            jnp.zeros((len(years), n)), jnp.zeros(len(years)), jnp.tile(delta, (len(years), 1))
        )
    integrals, means = _grid(years)
    ones = np.ones(len(integrals))
    rates = jnp.zeros((0, len(ones)))
    if n > m:
        system = _system(integrals, process.b.T[m:, m:, None] * ones)
        rates = jnp.linalg.solve(system, jnp.repeat(delta[m:], len(ones))).reshape(n - m, -1)
    gaussian = rates @ integrals.T
    variances = (gaussian * (process.omega @ gaussian)).sum(1) / 2
    if m:
        forcing = delta[:m, None] + process.b[m:, :m].T @ gaussian - variances[1:]
        rates = jnp.vstack([_volatility_rates(years, process.b[:m, :m].T, forcing)[0], rates])
    tail = jnp.abs(rates @ collocation.coefficients(len(ones))[-2:].T).max()
    rates = jnp.where(tail > _UNRESOLVED * jnp.abs(rates).max(), jnp.nan, rates)
    return Curve((rates @ (means @ integrals).T).T, variances[0] @ means.T, (rates @ means.T).T)
