"""Stepping many paths of any model. Path i depends on the seed and on i alone."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from atsmjax.models.contract import Measure, Model, Params, State
from atsmjax.models.contract.capabilities import Process, Stepwise
from atsmjax.numerics.module import Part
from atsmjax.numerics.path_noise import PathNoise

_FIRST_DRAW = 2**40  # the step whose draw picks a path's start


class OwnProcess(Part):
    """The `Process` of a user's model, which draws for itself and has no density of a step."""

    model: Model
    params: Params
    measure: Measure = "P"

    def starts(self, state: State) -> tuple[Array, Array]:
        return jnp.asarray(state)[None], jnp.ones(1)

    def draw(self, noise: PathNoise, step: Array | int) -> Array:
        return noise.keys(step)

    def step(self, states: Array, drawn: Array) -> Array:
        model, per_year = self.model, self.model.periods_per_year

        def one(state: Array, key: Array) -> Array:
            return model.simulate_states(self.params, key, state, 1, self.measure)[0]

        interest = model.yields(self.params, states.T, (12 / per_year,)) / per_year
        return jnp.vstack([jax.vmap(one, (1, 0), 1)(states, drawn), interest.T])

    def logpdf(self, states: Array, outcome: Array) -> Array:
        raise NotImplementedError


def process_of(model: Model, params: Params, measure: Measure) -> Process:
    if isinstance(model, Stepwise):
        return model.process(params, measure)
    return OwnProcess(model, params, measure)


class Position(NamedTuple):
    """Of each path, in columns."""

    period: Int[Array, ""]
    states: Float[Array, "states paths"]
    sums: Float[Array, "_ paths"]  # of the interest, and of any rise in the log price level
    log_ratio: Float[Array, " paths"]  # of the density under Q to that of the paths
    drawn: Array  # for the next step. Holding them here keeps XLA from computing them many times


class Walk(NamedTuple):
    process: Process
    pricing: Process | None  # the law under Q, if the paths are to have deflators
    state: State
    noise: PathNoise

    @classmethod
    def under_q(cls, model: Model, params: Params, state: State, seed: Array, paths: int) -> Self:
        """With antithetic pairs, where the model allows."""
        noise = PathNoise.of(seed, jnp.arange(paths), isinstance(model, Stepwise))
        return cls(process_of(model, params, "Q"), None, state, noise)

    def start(self) -> Position:
        (points, chances), drawn = self.process.starts(self.state), self.process.draw(self.noise, 0)
        uniform = jax.scipy.special.ndtr(self.noise.normals(_FIRST_DRAW, 1))
        states = points[(uniform > jnp.cumsum(chances)[:-1, None]).sum(0)].T
        size, paths = jax.eval_shape(self.process.step, states, drawn).shape
        sums = jnp.zeros((size - len(states), paths))
        return Position(jnp.zeros((), int), states, sums, sums[0], drawn)

    def advance(self, position: Position, periods: Array | int) -> Position:
        def step(_: Array, now: Position) -> Position:
            outcome, ratio = self.process.step(now.states, now.drawn), now.log_ratio
            if self.pricing is not None:
                ratio += self.pricing.logpdf(now.states, outcome)
                ratio -= self.process.logpdf(now.states, outcome)
            (states, added), later = jnp.split(outcome, [len(now.states)]), now.period + 1
            drawn = self.process.draw(self.noise, later)
            return Position(later, states, now.sums + added, ratio, drawn)

        return lax.fori_loop(0, periods, step, position)
