"""A user's own model, given surveys or blocks. Each adds a term at the model's `states`.

If those are filtered, the observation is of what the yields so far imply, which is also all that a
forecaster could have known. It does not then move the state.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, ClassVar, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.data.panel import YieldPanel
from atsmjax.models.contract import Constraint, Model, Observations, Params, States
from atsmjax.models.contract.params import added_arrays, carried, with_arrays
from atsmjax.models.defaults.expectations import expectations_of
from atsmjax.models.parts.observed.measurement import Observed, at_each
from atsmjax.models.parts.observed.own import own_blocks
from atsmjax.models.parts.observed.surveys import Surveys
from atsmjax.numerics.module import changed, from_fields


class Beside(Observed):
    """The blocks alone. The yields and their errors are the model's affair."""

    sizes_name: ClassVar = "sigma_surveys"

    @property
    def n_own(self) -> int:
        return 0

    def _sizes(self, params: Params) -> Array:
        return jnp.asarray(vars(params).get(self.sizes_name, np.zeros(0)))

    def arrays(self) -> dict[str, np.ndarray]:
        sizes = {self.sizes_name: self.with_block_errors(np.zeros(0))} if self.n_errors else {}
        return sizes | super().arrays()

    def constraints(self) -> dict[str, Constraint]:
        sizes = (declared := super().constraints()).pop("sigma_eta")
        return declared | ({self.sizes_name: sizes} if self.n_errors else {})


class _WithBlocks:
    """It comes before the user's class among the bases of the one that is fitted."""

    measurement: Beside

    @property
    def _own(self) -> Any:
        return super()

    def resolve(self, panel: YieldPanel) -> Self:
        model = self._own.resolve(panel)
        model.template()  # fails now, if two parameters have one name
        return model

    def template(self) -> Params:
        return with_arrays(self._own.template(), self.measurement.arrays())

    def constraints(self, params: Params) -> dict[str, Constraint]:
        added, declared = added_arrays(params), self._own.constraints(params)
        own = {name: one for name, one in declared.items() if name not in added}
        return own | self.measurement.constraints()

    def starts(self, y: Observations, rng: np.random.Generator) -> Sequence[Params]:
        def extended(start: Params) -> Params:
            arrays = self.measurement.arrays()
            for block in own_blocks(self.measurement):
                arrays |= block.start(self.measurement, rng)
            return with_arrays(start, arrays)

        return [extended(start) for start in self._own.starts(y, rng)]

    def complete(self, params: Params) -> Params:
        return carried(self._own.complete(params), params)

    def loglik_terms(self, params: Params, y: Observations) -> Array:
        expectations = expectations_of(model := cast(Model, self), params)
        added = self.measurement.block_terms(expectations, y, model.states(params, y))
        return self._own.loglik_terms(params, y) + added[1:]

    def simulate_observations(self, params: Params, key: Array, states: States) -> Observations:
        expectations, arrays = expectations_of(cast(Model, self), params), {}
        variances = self.measurement.block_variances(params)
        for i, block in enumerate(self.measurement.noisy_blocks, 1):
            mean = at_each(block.predict(expectations), states)
            normal = jax.random.normal(jax.random.fold_in(key, i), mean.shape)
            arrays[block.name] = mean + jnp.sqrt(variances[block.name]) * normal
        return changed(self._own.simulate_observations(params, key, states), blocks=arrays)


@cache
def _extended(kind: type) -> type:
    """It has the name of the user's class, which is what a saved file knows it by."""
    body = {name: getattr(kind, name) for name in ("__module__", "__qualname__", "__doc__")}
    return type(kind)(kind.__name__, (_WithBlocks, kind), body)


def taking_blocks(model: Model) -> Model:
    """A user's own model, ready for them."""
    if isinstance(model.measurement, Observed):
        return model
    beside = Beside(**vars(model.measurement), annual=True, as_vector=True, blocks=(Surveys(),))
    return from_fields(_extended(type(model)), vars(model) | {"measurement": beside})
