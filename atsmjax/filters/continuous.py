"""A particle likelihood that is continuous in the parameters (Malik and Pitt, 2011).

With the random numbers held fixed, an ordinary filter's likelihood still jumps: a small change
in the weights makes resampling pick another particle, which may lie anywhere. If the particles
are sorted, and the steps of their distribution function are joined by straight lines, the
resampled values slide instead. Done at every date, this makes the estimate continuous and
piecewise smooth, so automatic differentiation gives a gradient that an optimiser can climb.
The interpolation adds a bias, which vanishes as the particles grow in number. Second derivatives
miss the kinks, and are not to be used.

The method rests on the order of the real line. The plane has no order that varies continuously
with the points, so the state must be a scalar. For two independent chains the product grid of
`atsmjax.filters.quadrature` gives a smooth likelihood, with no Monte Carlo error.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from atsmjax.filters import resampling
from atsmjax.filters.state_space import StateSpace


def _sort(x: Array) -> Array:
    """Sort, differentiably.

    XLA sorts one array of integers several times faster than it sorts floats with their indices.
    So each float becomes an integer of the same rank, whose lowest bits give way to its index.
    Values that differ only in those bits may be left out of order.
    """
    bits = lax.bitcast_convert_type(lax.stop_gradient(x), jnp.int64)
    rank = jnp.where(bits < 0, bits ^ jnp.iinfo(jnp.int64).max, bits)
    mask = (1 << len(x).bit_length()) - 1
    return x[lax.sort(rank & ~mask | jnp.arange(len(x)), is_stable=False) & mask]


def loglik_terms(
    key: Array, model: StateSpace, n_dates: int, n_particles: int
) -> Float[Array, " dates"]:
    """Estimates of log p(y_t | y_0..t−1), continuous in the model's parameters for a fixed key.

    The model's draws must themselves be continuous in its parameters: no rejection sampling.
    """
    first_key, move_key, offset_key = jax.random.split(key, 3)
    first = model.initial(first_key, n_particles)
    if first.shape[1] != 1:
        raise ValueError(
            f"Continuous resampling needs a scalar state, but this one has {first.shape[1]} "
            "components. Use the quadrature filter on a product grid."
        )

    def step(states: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        date, move_key, offset = inputs
        ordered = _sort(states[:, 0])
        log_total, weights, _ = resampling.normalise(model.log_observation(date, ordered[:, None]))
        parents = resampling.continuous(ordered, weights, offset)
        return model.transition(move_key, parents[:, None]), log_total - jnp.log(n_particles)

    inputs = (
        jnp.arange(n_dates),
        jax.random.split(move_key, n_dates),
        jax.random.uniform(offset_key, (n_dates,)),
    )
    return lax.scan(step, first, inputs)[1]
