"""The logarithm of the modified Bessel function I, differentiable in order and argument.

With R = √(v² + z²), small R uses the power series

    I_v(z) = (z/2)^v / Γ(v + 1) · Σ_k (z²/4)^k / (k! (v + 1)_k),

and large R the uniform expansion of Debye, written in 1/R so that it also holds at v = 0:

    log I_v(z) = R + v log(z / (v + R)) − ½ log(2πR) + log Σ_k U_k(v²/R²) / R^k.

Both sums are short loops that carry their own derivatives. Automatic differentiation gives the
same numbers, but takes seconds longer to compile.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import digamma, gammaln
from jax.typing import ArrayLike
from numpy.polynomial import Polynomial

from atsmjax.numerics import kernels, loops

_SWITCH = 25.0  # R at which the expansion takes over
_SERIES_TERMS = 44
_DEBYE_TERMS = 12
_TURNS = 4  # of each loop on an accelerator. With none, A1(3) takes it twice as long to compile


@cache
def _debye_table() -> np.ndarray:
    """Entry (k, j) is the coefficient of p^(k + 2j) in Debye's polynomial u_k(p)."""
    p, u = Polynomial([0.0, 1.0]), Polynomial([1.0])
    table = np.zeros((_DEBYE_TERMS, _DEBYE_TERMS))
    for k in range(_DEBYE_TERMS):
        table[k, : k + 1] = u.coef[k::2]
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
    return table


def _summed(step: Callable[[Any, Array], list[Array]], start: list[Array], rows: np.ndarray) -> Any:
    """As one array, a loop's sums take one kernel on a CPU. Unrolled, they fuse best apart."""
    held: Callable = list if kernels.lanes() else jnp.stack
    inputs, unroll = jnp.asarray(rows), len(rows) // _TURNS
    return loops.scan(lambda *now: (held(step(*now)), None), held(start), inputs, unroll=unroll)[0]


def _series(v: Array, z: Array) -> tuple[Array, Array, Array]:
    """log I − z and its derivatives in v and z, by Horner's rule on the power series."""
    x = z * z / 4

    def step(carry: Any, k: Array) -> list[Array]:
        total, by_v, by_x = carry
        inverse = 1 / (k * (v + k))
        new = [
            1 + x * inverse * total,
            x * inverse * (by_v - k * inverse * total),
            inverse * (total + x * by_x),
        ]
        return new

    start = [jnp.ones_like(x), jnp.zeros_like(x), jnp.zeros_like(x)]
    total, by_v, by_x = _summed(step, start, np.arange(_SERIES_TERMS, 0.0, -1))
    log_half = jnp.log(z / 2)
    return (
        v * log_half - gammaln(v + 1) + jnp.log(total) - z,
        log_half - digamma(v + 1) + by_v / total,
        v / z + z / 2 * by_x / total - 1,
    )


def _debye(v: Array, z: Array) -> tuple[Array, Array, Array]:
    """log I − z and its derivatives in v and z, by the uniform expansion."""
    r = jnp.sqrt(v * v + z * z)
    q = (v / r) ** 2

    def step(carry: Any, row: Array) -> list[Array]:
        total, by_q, by_inverse = carry
        value, slope = jnp.zeros_like(q), jnp.zeros_like(q)
        for j in reversed(range(_DEBYE_TERMS)):
            value, slope = value * q + row[j], slope * q + value
        return [total / r + value, by_q / r + slope, by_inverse / r + total]

    start = [jnp.zeros_like(q)] * 3
    total, by_q, by_inverse = _summed(step, start, _debye_table()[::-1])
    excess = v * v / (r + z)  # R − z, without the cancellation
    log_ratio = -jnp.log1p((v + excess) / z)
    by_r = -0.5 / r - (2 * q * by_q / r + by_inverse / r**2) / total
    return (
        excess + v * log_ratio - 0.5 * jnp.log(2 * jnp.pi * r) + jnp.log(total),
        log_ratio + by_r * v / r + 2 * v * by_q / (total * r**2),
        excess / z + by_r * z / r,
    )


def _with_derivatives(v: Array, z: Array) -> tuple[Array, ...]:
    small = v * v + z * z < _SWITCH**2
    safe = jnp.where(small, z, 1.0)
    if kernels.lanes():  # a branch would make the host wait for the accelerator
        near = _series(v, safe)
    else:
        near = lax.cond(small.any(), lambda: _series(v, safe), lambda: (safe, safe, safe))
    far = _debye(v, jnp.where(small, _SWITCH, z))
    return tuple(jnp.where(small, a, b) for a, b in zip(near, far, strict=True))


@jax.custom_jvp
def _log_ive(v: Array, z: Array) -> Array:
    return _with_derivatives(v, z)[0]


@_log_ive.defjvp
def _log_ive_jvp(primals: tuple[Array, Array], dots: tuple[Array, Array]) -> tuple[Array, Array]:
    value, by_v, by_z = _with_derivatives(*primals)
    return value, by_v * dots[0] + by_z * dots[1]


def log_ive(order: ArrayLike, z: ArrayLike) -> Array:
    """log(I_order(z) e^(−z)) for order > −1 and z > 0, elementwise with broadcasting."""
    return _log_ive(jnp.asarray(order, float), jnp.asarray(z, float))
