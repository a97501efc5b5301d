"""What a particle filter needs to know of a model."""

from typing import Protocol

from jax import Array
from jaxtyping import Float, Int


class StateSpace(Protocol):
    """A Markov chain x_0, x_1, … of vectors, with one observation y_t on each x_t.

    Every method acts on a whole array of particles. The object holds the parameters and the data;
    make it a pytree, such as an equinox module, to pass it through `jit`, `vmap` and `grad`.
    """

    def initial(self, key: Array, n_particles: int) -> Float[Array, "particles dim"]:
        """Draws of x_0."""

    def transition(
        self, key: Array, states: Float[Array, "particles dim"]
    ) -> Float[Array, "particles dim"]:
        """A draw of x_(t+1) for each x_t."""

    def log_transition(
        self, new: Float[Array, "particles dim"], old: Float[Array, "particles dim"]
    ) -> Float[Array, " particles"]:
        """log p(x_(t+1) = new | x_t = old), row by row. Only backward simulation uses it."""

    def log_observation(
        self, date: Int[Array, ""], states: Float[Array, "particles dim"]
    ) -> Float[Array, " particles"]:
        """log p(y_t | x_t) at the traced index t = `date`."""
