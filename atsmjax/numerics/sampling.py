"""Random draws made a whole array at a time.

A particle filter spends most of its time on random numbers, and on a CPU those of `jax.random`
run through loops and library calls that XLA cannot vectorise. The draws here are plain
arithmetic on arrays. They take ordinary JAX keys, under the usual rule of one use a key.

Uniforms are SplitMix64 (Steele, Lea and Flood): draw i is a hash of seed + i·γ. Normals come in
pairs, by Box and Muller: √(−2 log U₁) · (cos 2πU₂, sin 2πU₂).

`gamma` is the exact rejection sampler of Marsaglia and Tsang. With d = a − 1/3, a ≥ 1, and Z
normal, propose d·V with V = (1 + Z / √(9d))³, and accept it if V > 0 and

    log U < Z²/2 + d (1 − V + log V).

Over 95% of proposals pass, so a few rounds over the whole array settle every element. Smaller
shapes follow from Gamma(a) = Gamma(a + 1) · U^(1/a).

Rejection makes a draw jump as a changes. `GammaTable` inverts the distribution function instead,
G = F_a⁻¹(Φ(Z)), which is smooth in a. The cube root of G is nearly linear in Z (Wilson and
Hilferty), so a short table of cubics holds it, and a draw costs one look-up.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln
from jax.typing import ArrayLike
from jaxtyping import Float

from atsmjax.numerics import loops

_REACH = 8.6  # no normal made from a 53-bit uniform is larger
_PIECES = 256
_NEWTON_STEPS = 3
_TAIL_NODES = 48
GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # γ


def mixed(x: Array) -> Array:
    x = (x ^ (x >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> 27)) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> 31)


def unit_interval(bits: Array) -> Array:
    """Uniforms strictly inside (0, 1), from 64 random bits each."""
    one_to_two = lax.bitcast_convert_type(bits >> 12 | np.uint64(0x3FF << 52), jnp.float64)
    return one_to_two - (1 - 2.0**-53)


def _uniform(key: Array, size: tuple[int, ...], stream: int) -> Array:
    """One key gives an independent array for each stream."""
    words = jax.random.key_data(key).astype(jnp.uint64)
    count = math.prod(size)
    index = lax.iota(jnp.uint64, count).reshape(size) + np.uint64(stream * count + 1)
    return unit_interval(mixed(mixed(words[-2] << 32 | words[-1]) + index * GOLDEN))


def cosine(turns: Array) -> Array:
    """cos(2π · turns), to rounding, by a Taylor series. Unlike `jnp.cos`, this vectorises."""
    x = 2 * jnp.pi * (0.25 - jnp.abs(turns - jnp.round(turns)))
    total = jnp.zeros_like(x)
    for k in reversed(range(11)):
        total = total * (x * x) + (-1) ** k / math.factorial(2 * k + 1)
    return x * total


def _polar(key: Array, size: tuple[int, ...]) -> tuple[Array, Array]:
    """The radius, and the angle in turns, of standard normal points in the plane."""
    return jnp.sqrt(-2 * jnp.log(_uniform(key, size, 0))), _uniform(key, size, 1)


def normal_pair(key: Array, size: tuple[int, ...]) -> Float[Array, "2 *size"]:
    """Two independent arrays of standard normals."""
    radius, angle = _polar(key, (math.prod(size),))
    # On a CPU the loop makes XLA store the normals. Without it they are fused into a later table
    # look-up and recomputed there, one element at a time, at seven times the cost.
    shifts = jnp.array([0.0, 0.25])
    pair = loops.scan(lambda _, shift: (None, radius * cosine(angle - shift)), None, shifts)[1]
    return pair.reshape(2, *size)


def gamma(key: Array, shape: ArrayLike, size: tuple[int, ...]) -> Array:
    """Exact Gamma(shape, 1) draws. `shape` ≥ 0 broadcasts to `size`; below 0 the draw is NaN.

    To differentiate in the shape, use `GammaTable`.
    """
    shape = jnp.asarray(shape, float)
    d = jnp.where(shape < 1, shape + 1, shape) - 1 / 3
    valid = jnp.isfinite(shape) & (shape >= 0)

    def propose(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        key, draws = carry
        key, round_key = jax.random.split(key)
        radius, angle = _polar(round_key, size)
        z = radius * cosine(angle)
        v = (1 + z / jnp.sqrt(9 * d)) ** 3
        accept = jnp.log(_uniform(round_key, size, 2)) < z * z / 2 + d * (1 - v + jnp.log(v))
        return key, jnp.where((draws < 0) & accept, d * v, draws)

    key, boost_key = jax.random.split(key)
    pending = jnp.broadcast_to(jnp.where(valid, -1.0, jnp.nan), size)
    _, draws = lax.while_loop(lambda carry: jnp.any(carry[1] < 0), propose, (key, pending))
    boost = jnp.exp(jnp.log(_uniform(boost_key, size, 0)) / shape)
    return draws * jnp.where(shape < 1, boost, 1.0)


class GammaTable(NamedTuple):
    """Turns standard normals into Gamma(shape, 1) draws, differentiable in the shape.

    For shapes from ½ to 1,000 the distribution function of the draws is within 1e-7 of the true
    one. Building a table costs as much as many thousands of draws, so do it outside any loop.
    """

    cubics: Float[Array, "dim pieces 4"]

    @classmethod
    def build(cls, shape: Float[Array, " dim"]) -> "GammaTable":
        """Tabulate the quantiles for each of a vector of shapes."""
        z, width = np.linspace(-_REACH, _REACH, _PIECES + 1, retstep=True)
        log_x, slope = _log_quantile(shape[:, None], z)
        root = jnp.exp(log_x / 3)
        tangent = root * slope * width / 3
        rise, left, right = jnp.diff(root), tangent[:, :-1], tangent[:, 1:]
        hermite = [root[:, :-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
        return cls(jnp.stack(hermite, axis=-1))

    def draw(self, normal: Float[Array, "*batch dim"]) -> Float[Array, "*batch dim"]:
        """The gamma variates at the same quantiles as these normals."""
        position = (normal + _REACH) * (_PIECES / (2 * _REACH))
        piece = position.astype(jnp.int32)
        x = position - piece
        rows = piece + _PIECES * jnp.arange(len(self.cubics), dtype=jnp.int32)
        c = jnp.take(self.cubics.reshape(-1, 4), rows, axis=0, mode="clip")
        return (c[..., 0] + x * (c[..., 1] + x * (c[..., 2] + x * c[..., 3]))) ** 3


def _log_quantile(shape: Array, z: np.ndarray) -> tuple[Array, Array]:
    """y = log F⁻¹(Φ(z)) and dy/dz.

    The density of y is proportional to exp(a·y − e^y). Its nearer tail is integrated by
    Gauss–Legendre, which compiles several times faster than `gammainc`. The log of a tail is
    concave in y, so Newton's method on it converges from any start. At the root, differentiating
    one step gives the derivative of the root itself.
    """
    outward = np.where(z < 0, -1.0, 1.0)
    log_target = np.log([math.erfc(abs(value) / math.sqrt(2)) / 2 for value in z])
    points, weights = np.polynomial.legendre.leggauss(_TAIL_NODES)

    def log_density(a: Array, y: Array) -> Array:
        return a * y - jnp.exp(y) - gammaln(a)

    def newton(a: Array, y: Array) -> Array:
        x, span = jnp.exp(y), 30 + 8 * jnp.sqrt(a)  # the density falls by e^30 or more over `span`
        length = jnp.where(z < 0, span / a, jnp.log1p(span / x))
        s = (outward * length)[..., None] * (points + 1) / 2
        ratio = jnp.exp(a[..., None] * s - x[..., None] * (jnp.exp(s) - 1)) @ weights * length / 2
        return y + outward * ratio * (jnp.log(ratio) + log_density(a, y) - log_target)

    a = lax.stop_gradient(shape)
    wilson_hilferty = jnp.log(a * jnp.maximum(1 - 1 / (9 * a) + z / jnp.sqrt(9 * a), 0) ** 3)
    power_tail = jnp.where(z < 0, (log_target + gammaln(a + 1)) / a, -jnp.inf)
    start = jnp.maximum(wilson_hilferty, power_tail)
    y = newton(shape, lax.fori_loop(0, _NEWTON_STEPS, lambda _, y: newton(a, y), start))
    return y, jnp.exp(-z * z / 2 - log_density(shape, y)) / math.sqrt(2 * math.pi)
