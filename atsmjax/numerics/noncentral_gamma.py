"""The noncentral gamma law: w ~ Gamma(shape + Poisson(rate), 1).

Twice w is noncentral chi-squared with 2·shape degrees of freedom, and one of those degrees can
carry all the noncentrality. So for shape ≥ ½ a draw needs no Poisson count:

    w = ½ (Z + √(2·rate))² + Gamma(shape − ½),        Z standard normal.

This is exact at any rate and smooth in it. Neither Z nor the gamma part depends on the rate, so
a chain whose rate is its last state can draw the `noise` of a whole path at once and `transform`
it date by date.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, xlogy
from jax.typing import ArrayLike

from atsmjax.numerics import sampling
from atsmjax.numerics.bessel import log_ive

_NEARLY_CENTRAL = 1e-5  # w · rate below which three terms of the Poisson sum are exact to rounding


class Noise(NamedTuple):
    """The part of a draw that does not depend on the rate."""

    normal: Array
    gamma: Array


def logpdf(w: ArrayLike, shape: ArrayLike, rate: ArrayLike) -> Array:
    """The log-density at w > 0, for shape > 0 and rate ≥ 0.

    Summing out the Poisson count gives e^(−w − rate) (w / rate)^(v/2) I_v(2√(w · rate)) with
    v = shape − 1. The exponentials are merged with the Bessel function's, so nothing overflows.
    That form is 0/0 at rate = 0, so near there the first terms of the sum are used instead.
    """
    w, shape, rate = (jnp.asarray(a, float) for a in (w, shape, rate))
    order = shape - 1
    central = w * rate < _NEARLY_CENTRAL
    x = w * rate / shape
    near = xlogy(order, w) - w - rate - gammaln(order + 1) + x - x * x / (2 * (shape + 1))
    root_w, root_rate = (jnp.sqrt(jnp.where(central, 1.0, a)) for a in (w, rate))
    far = (
        order * jnp.log(root_w / root_rate)
        - (root_w - root_rate) ** 2
        + log_ive(order, 2 * root_w * root_rate)
    )
    return jnp.where(central, near, far)


def noise(key: Array, shape: ArrayLike, size: tuple[int, ...]) -> Noise:
    """The noise behind an array of draws of dimensions `size`, to which `shape` ≥ ½ broadcasts."""
    normal_key, gamma_key = jax.random.split(key)
    return Noise(
        jax.random.normal(normal_key, size),
        sampling.gamma(gamma_key, jnp.asarray(shape) - 0.5, size),
    )


def transform(noise: Noise, rate: ArrayLike) -> Array:
    """The draws that `noise` gives at this rate."""
    return 0.5 * (noise.normal + jnp.sqrt(2 * rate)) ** 2 + noise.gamma


def sample(key: Array, shape: ArrayLike, rate: ArrayLike) -> Array:
    """One exact draw for each element of `shape` ≥ ½ and `rate` ≥ 0, broadcast together."""
    size = jnp.broadcast_shapes(jnp.shape(shape), jnp.shape(rate))
    return transform(noise(key, shape, size), rate)
