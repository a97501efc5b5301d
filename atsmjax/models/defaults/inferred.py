"""What the observations say about the state. Unless a model says more, they reveal it."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias, runtime_checkable

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from atsmjax.models.contract.model import Model, P
from atsmjax.models.contract.observations import Observations
from atsmjax.models.contract.params import Params

Points: TypeAlias = tuple[Float[Array, "dates points states"], Float[Array, "dates points"]]


class Inferred(NamedTuple):
    # Points and their probabilities given the yields up to each date or, if smoothed, all of them.
    distribution: Callable[[bool], Points]
    # From a key and a count: (draws, dates, states), whole paths given the yields of every date.
    paths: Callable[[Array, int], Array] | None = None
    filtered: Array | None = None  # the mean of the first of those laws, if it is at hand
    terms: Array | None = None  # the log-likelihood by date, if the filter gives it
    covariance: Array | None = None  # a Gaussian filter's, of the states that it carries
    penalty: Array | None = None  # what an approximate filter takes from the objective

    @classmethod
    def known(cls, states: Array, smoothed: Callable[[], Array] | None = None) -> "Inferred":
        """One point for each date."""

        def distribution(later: bool) -> Points:
            points = smoothed() if later and smoothed else states
            return points[:, None], jnp.ones((len(states), 1))

        return cls(distribution, lambda _, n: jnp.broadcast_to(states, (n, *states.shape)), states)

    def mean(self, smoothed: bool = False) -> Float[Array, "dates states"]:
        if not smoothed and self.filtered is not None:
            return self.filtered
        points, weights = self.distribution(smoothed)
        return (weights[..., None] * points).sum(1)

    def mapped(self, affine: Callable[[Array], Array]) -> "Inferred":
        """The law of a function that takes and gives arrays of shape (…, dates, states)."""

        def distribution(smoothed: bool) -> Points:
            points, weights = self.distribution(smoothed)
            return affine(points.swapaxes(0, 1)).swapaxes(0, 1), weights

        draw, filtered = self.paths, None if self.filtered is None else affine(self.filtered)
        paths = (lambda key, draws: affine(draw(key, draws))) if draw else None
        return self._replace(distribution=distribution, paths=paths, filtered=filtered)


def infer(model: Model[P], params: P, y: Observations) -> Inferred:
    if isinstance(model, Smoothing):
        return model.infer(params, y)
    return Inferred.known(model.states(params, y))


@runtime_checkable
class Smoothing(Protocol):
    def infer(self, params: Params, y: Observations) -> Inferred: ...
