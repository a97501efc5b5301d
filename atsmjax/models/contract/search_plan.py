"""How to search a likelihood. `plan(model)` gives the defaults unless the model inherits them."""

from collections.abc import Sequence
from typing import ClassVar, Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.data.coverage import require_dates
from atsmjax.errors import ModelError
from atsmjax.models.contract.constraints import Chart
from atsmjax.models.contract.model import Defaults, Model, P
from atsmjax.models.contract.observations import Observations
from atsmjax.models.contract.params import Params
from atsmjax.numerics.small_linalg import positive_columns


class Objective(NamedTuple, Generic[P]):
    """What an estimator maximises: `terms.sum() - penalty`, attained at `params`."""

    terms: Float[Array, " dates-1"]
    penalty: Float[Array, ""]
    params: P

    def loglik(self, y: Observations) -> Array:
        """The sum of the terms, but for those of any rows that were added to `y`."""
        return (self.terms if y.counted is None else jnp.where(y.counted, self.terms, 0.0)).sum()


class SearchPlan(Defaults[P]):
    """All of it runs on the host, but for `objective` and `condense`."""

    multimodal: ClassVar[bool] = False  # whether the best mode often has a basin that starts miss

    @property
    def methods(self) -> tuple[str, ...]:
        """The estimators that apply, the default first."""
        return ("ml",)

    def for_method(self, method: str) -> Model[P]:
        """The model as this estimator needs it, before it is resolved."""
        if method not in self.methods:
            raise ModelError(
                f"{self._model.name} has no method {method!r}. Choose from "
                f"{', '.join(self.methods)}."
            )
        return self._model

    @property
    def expensive(self) -> bool:
        """Whether the density or the expectations take long enough to be worth optimised code."""
        return False

    def check_sample(self, y: Observations) -> None:
        """Raise `DataError` unless there is enough in `y` to estimate from."""
        template = self._model.template()
        fewest = Chart.of(template, self._model.constraints(template)).size + 2
        require_dates(self._model.name, len(y), fewest)

    def check(self, params: P) -> None:
        """Raise `ModelError` unless the parameters are admissible."""
        Chart.of(params, self._model.constraints(params)).check()

    def variants(self) -> Sequence[Model[P]]:
        """The specifications that a search compares, each of which reports its own modes."""
        return (self._model,)

    def simpler(self) -> dict[str, Model]:
        """Unresolved models, quick to fit, to try if a fit fails its checks; by their option."""
        return {}

    def search_form(self) -> Model[P]:
        """The model in the normalisation that is best for numerical work."""
        return self._model

    @property
    def same_constraints(self) -> bool:
        """Whether `constraints` reads only the shapes of the parameters, so starts can share it."""
        return False

    @property
    def restricted(self) -> bool:
        """Whether `search_form` leaves out restrictions, so that its modes need refining."""
        return False

    def loosened(self, share: float) -> Model[P]:
        """With each tied parameter only this share of the way from its own value to its tie.

        It is the model itself if that has no ties.
        """
        return self._model

    def normalise(self, params: P) -> Params:
        """The equivalent parameters in this model's normalisation."""
        signed = [name for name, one in self._model.constraints(params).items() if one.cholesky]
        return params.replace(**{name: positive_columns(getattr(params, name)) for name in signed})

    @property
    def traced_normalise(self) -> bool:
        """Whether `normalise` can also be traced, on parameters of the search form."""
        return False

    @property
    def smooth_normalise(self) -> bool:
        """Whether it can then be differentiated too."""
        return False

    def rough_form(self) -> Model[P]:
        """On the search form: a cheaper density, whose modes `starts_from` takes."""
        return self._model

    def rough_sample(self, y: Observations) -> Observations:
        """`y` as that takes it."""
        return y

    def refined(self, params: P, y: Observations) -> Model[P]:
        """The model itself if its numerical resolution suffices here, else a finer one."""
        return self._model

    def moves(self, params: P, y: Observations, rng: np.random.Generator) -> Sequence[Params]:
        """On the search form: starts that keep part of a mode, and change the rest."""
        return []

    def many_rounds(
        self, y: Observations, rng: np.random.Generator, times: int
    ) -> Sequence[Sequence[Params]]:
        """What so many calls of `starts` give. A family may make them together, to save time."""
        return [self._model.starts(y, rng) for _ in range(times)]

    def many_moves(
        self, params: P, y: Observations, rng: np.random.Generator, times: int
    ) -> Sequence[Params]:
        """Likewise for `moves`, in one list."""
        return [start for _ in range(times) for start in self.moves(params, y, rng)]

    def starts_from(self, params: P, y: Observations) -> Sequence[Params]:
        """On the search form: a user's start, and any better version that the data give."""
        return [params]

    def diverging_limit(self, params: P) -> str | None:
        """The limit outside the model that `params` of the search form are near, if any."""
        return None

    def excluded(self, params: P) -> str | None:
        """Why a search leaves out these `params`, in any form, if it does."""
        return None

    @property
    def concentrated(self) -> tuple[str, ...]:
        """The parameter arrays that `objective` can solve for."""
        return ()

    def condense(self, y: Observations) -> Observations:
        """`y`, or something smaller for which `objective` has the same sum."""
        return y

    @property
    def paddable(self) -> bool:
        """Whether `objective` takes `y.padded()`, and nothing by date rests on later dates."""
        return False

    def objective(self, params: P, y: Observations, concentrate: bool, relax: bool) -> Objective:
        """The log-likelihood by date, and any penalty.

        With `concentrate`, the arrays named in `concentrated` are first replaced by their best
        values, which `numerics.envelope` may hold still for the gradient. With `relax`,
        parameters under which the data are impossible get a smooth penalty, and not NaN.
        """
        return Objective(self._model.loglik_terms(params, y), jnp.zeros(()), params)


def plan(model: Model[P]) -> SearchPlan[P]:
    return model if isinstance(model, SearchPlan) else SearchPlan(model)


def padded(model: Model, y: Observations) -> Observations:
    """`y` at one of a few sizes, if the model takes that. The first rows are the real ones."""
    return y.padded() if plan(model).paddable and y.weight is None else y
