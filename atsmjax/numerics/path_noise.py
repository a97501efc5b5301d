"""Random numbers that depend on a seed, a path's number and a step, and on nothing else."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, UInt64

from atsmjax.numerics.sampling import GOLDEN, cosine, mixed, unit_interval


class PathNoise(NamedTuple):
    """Each path has a SplitMix64 stream of its own. An antithetic pair shares one."""

    streams: UInt64[Array, " paths"]
    signs: Float[Array, " paths"]

    @classmethod
    def of(cls, seed: Array, paths: Int[Array, " paths"], antithetic: Array | bool) -> Self:
        own = jnp.where(antithetic, paths // 2, paths).astype(jnp.uint64)
        streams = mixed(mixed(mixed(jnp.asarray(seed, jnp.uint64)) + (own + 1) * GOLDEN))
        return cls(streams, 1.0 - 2 * (paths % 2) * antithetic)

    def _bits(self, step: Array | int, count: int) -> UInt64[Array, "count paths"]:
        places = jnp.asarray(step, jnp.uint64) * count + np.arange(1, count + 1, dtype=np.uint64)
        return mixed(self.streams + places[:, None] * GOLDEN)

    def normals(self, step: Array | int, count: int) -> Float[Array, "count paths"]:
        first, second = jnp.split(unit_interval(self._bits(step, count + count % 2)), 2)
        radius = self.signs * jnp.sqrt(-2 * jnp.log(first))
        return jnp.concatenate([radius * cosine(second), radius * cosine(second - 0.25)])[:count]

    def keys(self, step: Array | int) -> Array:
        """A JAX key for each path, for code that makes its own draws."""
        words = self._bits(step, 2).T.astype(jnp.uint32)
        return jax.random.wrap_key_data(words, impl="threefry2x32")
