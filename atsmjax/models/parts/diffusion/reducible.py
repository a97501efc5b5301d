"""The likelihood expansion of Aït-Sahalia (2008) for a diffusion that reduces to unit variance.

If no x_k enters the covariance of g, then y = (2√x, Ω_0^(−½) g) has dy = μ(y) dt + dW, and

    log p(y | y0) = −(N/2) log 2πΔ − |y − y0|² / 2Δ + C_0 + C_1 Δ + C_2 Δ² / 2 + …

Write R_p f for ∫ uᵖ f(y0 + u (y − y0)) du over [0, 1]. The forward equation gives

    C_0 = (y − y0) · R_0 μ,        C_k = k R_(k−1) G_k,
    G_1 = −½ (div μ + |μ|²) + ½ (div A + |A|²),        G_2 = A · ∇C_1 + ½ ∇²C_1,

where A = ∇C_0 − μ = R_0 W, and W = (∇μ − ∇μ') (y − y0) vanishes if μ is a gradient. Everything
is needed only on the segment from y0 to y, and ∇R_p = R_(p+1) ∇. So each function is held at a few
Gauss nodes on it, with its gradient and Laplacian, and the recursion runs on those.
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.models.parts.dynamics.process import Diffusion
from atsmjax.numerics import collocation, small_linalg
from atsmjax.numerics.regression import LOG_2PI

_NODES = 5


def _ray(values: Any, power: int) -> Array:
    return collocation.averages(_NODES, collocation.gauss(_NODES)[0], power) @ values


@dataclass(frozen=True)
class _Field:
    """Functions on the segments, of shape (components, nodes, dates), with their derivatives."""

    value: Any
    gradient: Any  # the direction is a new first axis
    laplacian: Any

    def map(self, linear: Any) -> "_Field":
        return _Field(linear(self.value), linear(self.gradient), linear(self.laplacian))

    def __add__(self, other: "_Field") -> "_Field":
        return _Field(
            self.value + other.value,
            self.gradient + other.gradient,
            self.laplacian + other.laplacian,
        )

    def __sub__(self, other: "_Field") -> "_Field":
        return self + other.map(jnp.negative)

    def __mul__(self, other: "_Field") -> "_Field":
        cross = 2 * (self.gradient * other.gradient).sum(0)
        return _Field(
            self.value * other.value,
            self.value * other.gradient + self.gradient * other.value,
            self.value * other.laplacian + cross + self.laplacian * other.value,
        )

    def mixed(self, matrix: Array) -> "_Field":
        return self.map(lambda part: (matrix[..., None, None] * part[..., None, :, :, :]).sum(-3))

    def ray(self, power: int) -> "_Field":
        parts = self.value, self.gradient, self.laplacian
        return _Field(*(_ray(part, power + i) for i, part in enumerate(parts)))


def _own(value: Any, first: Any, second: Any) -> _Field:
    """Each component is a function of its own coordinate, with these derivatives."""
    ones = jnp.ones_like(value)
    return _Field(value, np.eye(len(value))[..., None, None] * (first * ones), second * ones)


def logpdf(
    process: Diffusion, old: Array, new: Array, years: Any, order: int, coupled: bool = True
) -> Array:
    """The log-density of each column of `new`. Unless `coupled`, `process.b` is diagonal."""
    m, n = process.n_vol, len(process.a)
    vol = (np.arange(n) < m)[:, None, None]
    root = jnp.diag(vol[:, 0, 0] * 1.0) + jnp.pad(
        small_linalg.cholesky(process.omega[0]), ((m, 0), (m, 0))
    )
    unit = small_linalg.solve_triangular(root, jnp.eye(n))
    a, b = (unit @ process.a)[:, None, None] - vol / 4, unit @ process.b @ root
    y0, y1 = (jnp.vstack([2 * jnp.sqrt(x[:m]), unit[m:] @ x])[:, None] for x in (old, new))
    nodes, weights = collocation.gauss(_NODES)
    moved = nodes[:, None] * (y1 - y0)
    y = y0 + moved

    # Each state is h(y), with volatility σ = h'. The drift is (a + b h) / σ, and r is σ' / σ.
    volatility = jnp.where(vol, y / 2, 1.0)
    r = vol / volatility / 2
    state = _own(jnp.where(vol, y * y / 4, y), volatility, vol / 2)
    inverse = _own(1 / volatility, -r / volatility, 2 * r * r / volatility)
    bend = inverse.map(lambda part: part * vol / 2)
    own = jnp.diag(b)[:, None, None]
    pull = state.mixed(b) if coupled else state.map(lambda part: own * part)
    drift = _Field(a + pull.value, pull.gradient, pull.laplacian) * inverse
    twice = (bend - drift) * drift  # 2 G_1 by component, but for the constant −tr b
    if coupled:
        cross = b * (1 - np.eye(n))
        sigma, step = _own(volatility, vol / 2, 0.0), _own(moved, 1.0, 0.0)
        forward = inverse * (sigma * step).mixed(cross)
        backward = sigma * (inverse * step).mixed(cross.T)
        curl = (backward - forward).ray(0)
        twice += curl * curl + (bend * (backward + forward)).ray(1)
    first = twice.map(lambda part: part.sum(-3) / 2)

    total = weights @ ((y1 - y0) * drift.value).sum(0)
    total += years * (weights @ first.value - jnp.trace(b) / 2)
    if order > 1:
        first = first.ray(0)
        second = first.laplacian / 2 + ((curl.value * first.gradient).sum(0) if coupled else 0.0)
        total += years**2 * ((weights * nodes) @ second)
    jacobian = jnp.log(new[:m]).sum(0) / 2 + jnp.log(jnp.abs(jnp.diag(root))).sum()
    distance = ((y1 - y0) ** 2).sum((0, 1)) / years
    return total - jacobian - (n * (LOG_2PI + jnp.log(years)) + distance) / 2
