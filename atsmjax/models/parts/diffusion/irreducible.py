"""The likelihood expansion of Aït-Sahalia (2008) for any affine diffusion.

With drift μ, covariance v and d = x − x0, write

    log p = −(N/2) log 2πΔ + Σ_k E_k(d) Δᵏ,        k = −1, 0, …, K.

Put this in the forward equation and collect the power Δ^(k−1):

    k E_k = L E_(k−1) + ½ Σ_(i+j=k−1) ∇E_i' v ∇E_j + (N/2) [k = 0] − div μ [k = 1],
    L f = ½ div(v ∇f) + (½ div v − μ) · ∇f.

In coordinates where v(x0) = I, E_(−1) starts at −½ |d|², and its product with the part of E_k of
degree n is −n times that part. So each part follows from those of lower degree or lower k. E_k is
kept to degree 2 (K − k), except that the term −½ log det v(x) of E_0 is kept whole.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from atsmjax.models.parts.dynamics.process import Diffusion, at
from atsmjax.numerics.homogeneous import Homogeneous
from atsmjax.numerics.regression import LOG_2PI
from atsmjax.numerics.small_linalg import whitener


def _product(left: Array, right: Array) -> Array:
    """Of matrices whose batch axis is last."""
    return (left[:, :, None] * right).sum(1)


def logpdf(process: Diffusion, old: Array, new: Array, years: Any, order: int) -> Array:
    """The log-density of each column of `new`, given the same column of `old`."""
    n, m = len(process.a), process.n_vol
    space = Homogeneous(n, 2 * order + 2)
    points = space.points[..., None]
    covariances = jnp.moveaxis(process.covariances(), 0, -1)[..., None]
    start = at(covariances, old)
    white = whitener(start)[0]
    root = _product(start, white.swapaxes(0, 1))
    d = (white * (new - old)).sum(1)

    # In the new coordinates v is I + Σ_k d_k slopes[k], and μ is drift + feedback d.
    slopes = jnp.array(
        [
            _product(_product(white, covariances[:, :, 1 + k]), white.swapaxes(0, 1)) * root[k, k]
            for k in range(m)
        ]
    ).reshape(m, n, n, d.shape[1])
    drift = (white * (process.a[:, None] + process.b @ old)).sum(1)
    feedback = _product(_product(white, process.b[..., None]), root)
    steady = (sum(slopes[k, k] for k in range(m)) / 2 - drift)[:, None]
    growing = -(feedback[:, :, None] * points).sum(1)
    change = (slopes[:, :, :, None] * points[:m, None, None]).sum(0)

    # By k and degree: the parts of ∇E_k, and of v ∇E_k. One that is not known yet counts as zero.
    gradients: dict[tuple[int, int], Any] = {}
    fluxes: dict[tuple[int, int], Any] = {}

    def record(k: int, degree: int, gradient: Any) -> None:
        gradients[k, degree] = gradient
        fluxes[k, degree] = fluxes.get((k, degree), 0.0) + gradient
        fluxes[k, degree + 1] = (change * gradient).sum(1)

    def known(k: int, degree: int) -> Array:
        """The part of this degree of the right-hand side."""
        pairs = [
            gradient * fluxes[k - 1 - i, degree - p] / 2
            for (i, p), gradient in gradients.items()
            if (k - 1 - i, degree - p) in fluxes
        ]
        for factor, p in ((steady, degree), (growing, degree - 1)):
            pairs += [factor * gradients[k - 1, p]] if (k - 1, p) in gradients else []
        series = jnp.sum(sum(pairs[1:], pairs[0]), 0)
        return (
            series + space.divergence(fluxes[k - 1, degree + 1], degree + 1) / 2
            if k >= 0
            else series
        )

    record(-1, 1, -points * jnp.ones(d.shape[1]))
    monomials = space.monomials(d)
    total = -(d * d).sum(0) / (2 * years) - years * jnp.trace(process.b)
    for k in range(-1, order + 1):
        for degree in range({-1: 3, 0: 1}.get(k, 0), 2 * (order - k) + 1):
            part = space.coefficients(known(k, degree), degree) / (k + degree)
            total += (part * monomials[degree]).sum(0) * years**k
            if degree:
                record(k, degree - 1, space.gradient(part, degree))

    # Replace the Taylor series of −½ log det v(x), which E_0 holds, with the function itself.
    power = relative = (slopes * d[:m, None, None]).sum(0)
    for j in range(1, 2 * order + 1):
        total -= (-1) ** j * jnp.trace(power) / (2 * j)
        power = _product(power, relative)
    return total - (whitener(at(covariances, new))[1] + n * (LOG_2PI + jnp.log(years))) / 2
