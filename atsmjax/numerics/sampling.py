"""Random draws made a whole array at a time.

`gamma` is the rejection sampler of Marsaglia and Tsang. With d = a − 1/3, a ≥ 1, and Z normal,
propose d·V with V = (1 + Z / √(9d))³, and accept it if V > 0 and

    log U < Z²/2 + d (1 − V + log V).

Over 95% of proposals pass, so a few rounds over the whole array settle every element. Smaller
shapes follow from Gamma(a) = Gamma(a + 1) · U^(1/a).
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike


def gamma(key: Array, shape: ArrayLike, size: tuple[int, ...]) -> Array:
    """Exact Gamma(shape, 1) draws. `shape` ≥ 0 broadcasts to `size`; below 0 the draw is NaN."""
    shape = jnp.asarray(shape, float)
    d = jnp.where(shape < 1, shape + 1, shape) - 1 / 3
    valid = jnp.isfinite(shape) & (shape >= 0)

    def propose(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        key, draws = carry
        key, normal_key, uniform_key = jax.random.split(key, 3)
        z = jax.random.normal(normal_key, size)
        v = (1 + z / jnp.sqrt(9 * d)) ** 3
        accept = jnp.log(jax.random.uniform(uniform_key, size)) < z * z / 2 + d * (
            1 - v + jnp.log(v)
        )
        return key, jnp.where((draws < 0) & accept, d * v, draws)

    key, boost_key = jax.random.split(key)
    pending = jnp.broadcast_to(jnp.where(valid, -1.0, jnp.nan), size)
    _, draws = lax.while_loop(lambda carry: jnp.any(carry[1] < 0), propose, (key, pending))
    boost = jnp.exp(jnp.log(jax.random.uniform(boost_key, size)) / shape)
    return draws * jnp.where(shape < 1, boost, 1.0)
