"""Paths of the Gaussian factors, on which interest accrues at no less than the bound."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from atsmjax.models.contract import Loadings, State
from atsmjax.models.parts.dynamics.compound import CompoundProcess
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.models.parts.pricing.shadow import ShadowParams
from atsmjax.numerics.path_noise import PathNoise


class Floored(NamedTuple):
    """A `Process`. A bound that is given by date is the last state, and stays where it is."""

    shadow: CompoundProcess
    bound: Array
    per_year: int

    @classmethod
    def of(cls, law: Var, params: ShadowParams, per_year: int) -> Self:
        slope = jnp.pad(params.delta_g, (0, len(law.mu) - len(params.delta_g)))
        rate = Loadings(jnp.atleast_1d(params.delta0), slope[None])
        return cls(CompoundProcess.of(law.compound().with_outcome(rate)), params.bound, per_year)

    @property
    def _size(self) -> int:
        return self.shadow.law.phi.shape[1]

    def starts(self, state: State) -> tuple[Array, Array]:
        return self.shadow.starts(state)

    def draw(self, noise: PathNoise, step: Array | int) -> Array:
        return self.shadow.draw(noise, step)

    def step(self, states: Array, drawn: Array) -> Array:
        x, dated = jnp.split(states, [self._size])
        outcome, bound = (
            self.shadow.step(x, drawn),
            dated / self.per_year if len(dated) else self.bound,
        )
        return jnp.concatenate([outcome[:-1], dated, jnp.maximum(outcome[-1:], bound)])

    def logpdf(self, states: Array, outcome: Array) -> Array:
        n = self._size
        return self.shadow.logpdf(states[:n], outcome[: n + 1])
