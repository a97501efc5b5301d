"""What a family with a latent state supplies, so that it can be estimated by particle EM."""

import abc
from typing import Any

from jax import Array
from jaxtyping import Float

from atsmjax.filters.state_space import StateSpace
from atsmjax.models.contract.model import Model, Objective


class LatentModel(Model):
    """Each term of the likelihood has a part that is known, and a part that a filter integrates."""

    @property
    def costly(self) -> bool:
        return True

    @property
    @abc.abstractmethod
    def n_latent(self) -> int:
        """The dimension of the latent state."""

    @abc.abstractmethod
    def state_space(
        self, params: Any, y: Any, *, concentrate: bool
    ) -> tuple[StateSpace, Objective]:
        """What to filter, and the objective less the filter's terms. Both have one date a term."""

    @property
    def concentrated_given_paths(self) -> tuple[str, ...]:
        """The parameter arrays that `path_objective` can solve for."""
        return self.concentrated

    @abc.abstractmethod
    def path_objective(
        self, params: Any, y: Any, paths: Float[Array, "paths dates latent"], *, concentrate: bool
    ) -> Objective:
        """One term for each path: its joint log-density with the yields.

        With `concentrate`, the arrays in `concentrated_given_paths` first take the values that
        maximise the mean of the terms less the penalty.
        """
