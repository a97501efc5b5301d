"""From instruments and a curve to prices, per unit of notional."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.analysis.options import exercise, simulated
from atsmjax.analysis.options.exercise import Options
from atsmjax.data.instruments.flows import CashFlows
from atsmjax.models.contract import Model, Params
from atsmjax.models.contract.capabilities import DiscountedTransform, as_capability
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.module import Floats
from atsmjax.numerics.small_linalg import namespace

PATHS = 2**16


def _sums(values: Floats, groups: np.ndarray, count: int) -> Any:
    if isinstance(values, np.ndarray):
        return np.add.reduceat(values, np.searchsorted(groups, np.arange(count)), -1)
    return jax.ops.segment_sum(values.T, groups, count, indices_are_sorted=True).T


def by_leg(flows: CashFlows, values: Floats) -> Any:
    """The sums over the last axis, which has the payments."""
    return _sums(values, flows.leg, len(flows.expiry))


def by_instrument(flows: CashFlows, values: Floats) -> Any:
    """Likewise."""
    return _sums(values, flows.instrument[flows.leg], len(flows.strike))


def forward_strikes(flows: CashFlows, discounts: Floats) -> Any:
    """Those at which each option is at the money, and 0 for a bond."""
    optional = np.bincount(flows.instrument, flows.expiry) > 0
    fixed, each = (by_instrument(flows, one * discounts) for one in (flows.fixed, flows.per_strike))
    return -fixed * optional / (each + ~optional)


def amounts(flows: CashFlows, discounts: Floats) -> Any:
    """What each payment is, if it is made. `discounts` are today's, which set any open strike."""
    at_the_money = forward_strikes(flows, discounts) * np.isnan(flows.strike)
    strikes = np.nan_to_num(flows.strike) + at_the_money
    return flows.fixed + strikes[flows.instrument[flows.leg]] * flows.per_strike


def options_after(flows: CashFlows, years: float = 0.0) -> tuple[np.ndarray, Options]:
    """Those that are still open then, with the numbers of their payments."""
    rows = np.flatnonzero((open_ := flows.expiry > years + 1e-9)[flows.leg])
    legs = flows.leg[rows]
    lives = np.round(flows.years[rows] - flows.expiry[legs], 9)
    return rows, Options(flows.expiry[open_] - years, np.cumsum(open_)[legs] - 1, lives)


def _on_host(function: Callable, *static: str) -> Callable:
    return compiled(function, *static, hot=True)


def traceable(function: Callable, *static: str) -> Callable:
    return jax.jit(function, static_argnames=static)


class Pricer(NamedTuple):
    model: Model
    params: Params
    program: Callable[..., Callable] = _on_host
    paths: int = PATHS
    seed: int = 0

    @property
    def simulates(self) -> bool:
        return as_capability(self.model, DiscountedTransform) is None

    def exercised(
        self, options: Options, states: Floats, values: Floats
    ) -> Float[Array, "cases batches payments"]:
        """There is one batch, unless the chances are simulated."""
        if self.simulates:
            paths = -(-self.paths // (pairs := 2 * simulated.BATCHES)) * pairs
            run, plan = (
                self.program(simulated.by_simulation, "plan", "paths"),
                simulated.plan_of(options),
            )
            return run(self.model, self.params, states, values, self.seed, plan, paths)
        longest = tuple(math.ceil(one.max() - 1e-9) for one in (options.expiry, options.life))
        run = self.program(exercise.by_transform, "longest")
        return run(self.model, self.params, options, states, values, longest)[:, None]

    def chances(self, flows: CashFlows, state: Floats, values: Floats) -> Any:
        """(batches, payments): that each payment is made, under the measure of its own bond."""
        rows, options = options_after(flows)
        if not len(rows):
            return np.ones((1, len(flows.leg)))
        chances: Any = self.exercised(options, state[None], values[rows][None])[0]
        places = np.zeros(len(flows.leg), int)
        places[rows] = 1 + np.arange(len(rows))
        if self.program is _on_host:
            chances = np.asarray(chances)
        return namespace(chances).pad(chances, ((0, 0), (1, 0)), constant_values=1.0)[:, places]


def model_discounts(model: Model, params: Params, state: Floats, years: tuple[float, ...]) -> Array:
    """The model's own log discount factors, at any times from 0."""
    distinct, places = np.unique(np.maximum(years, 1e-6), return_inverse=True)
    rates = model.yields(params, state, tuple((12 * distinct).tolist()))
    return -jnp.asarray(rates)[..., places] * np.array(years)
