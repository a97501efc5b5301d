"""What runs on the device for one block of paths: their values by date, or only their means.

A *curve* is the nominal one and, in a model of inflation, then the real one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from atsmjax.analysis.paths import Position, Walk
from atsmjax.models.contract import Loadings, Model, Months, Params, State
from atsmjax.models.contract.capabilities import Process
from atsmjax.models.parts.dynamics.compound import times
from atsmjax.numerics.module import Part
from atsmjax.numerics.path_noise import PathNoise
from atsmjax.numerics.small_linalg import namespace


class Source(NamedTuple):
    process: Process
    pricing: Process | None
    state: State
    seed: Any
    antithetic: Any


class Bonds(Part):
    """The model's own log prices: by their loadings if it has any, or else from its yields."""

    loadings: Loadings | None  # by curve and maturity
    model: tuple[Model, Params] | None
    months: Months = ()

    def __call__(self, states: Float[Array, "states paths"]) -> Float[Array, "curves M paths"]:
        if self.loadings is None:
            model, params = self.model  # type: ignore[misc]
            return (-model.yields(params, states.T, self.months) * np.array(self.months) / 12).T[
                None
            ]
        intercept, slope = self.loadings
        return intercept[..., None] + jnp.stack([times(rows, states) for rows in slope])


class Dates(NamedTuple):
    """The dates that are recorded, and the deterministic shift on each."""

    gaps: Int[Any, " dates"]  # periods since the one before
    sums: Float[np.ndarray, "dates curves"]  # added to the log discount factor and price level
    bonds: Float[np.ndarray, "dates curves M"]  # added to log prices
    # Today's log prices of what is paid on each date, and then each maturity later.
    today: Float[Any, "dates curves 1+M"]


class Values(NamedTuple):
    """All but the states are logs."""

    states: Float[Any, "states *paths"]
    discount: Float[Any, "*paths"]
    deflator: Float[Any, "*paths"]
    price_level: Float[Any, "curves-1 *paths"]
    bonds: Float[Any, "curves M *paths"]

    def payoffs(self) -> Float[Any, "curves 1+M *paths"]:
        """Deflated: of cash and of each bond, and then of the same in real terms."""
        xp = namespace(self.bonds)
        paid = xp.concatenate([self.deflator[None], self.deflator + self.price_level])[:, None]
        return xp.concatenate([paid, paid + self.bonds], 1)


def _by_date(
    source: Source, bonds: Bonds, dates: Dates, paths: Array, keep: Callable[[Values, Array], Any]
) -> Any:
    noise = PathNoise.of(source.seed, paths, source.antithetic)
    walk = Walk(source.process, source.pricing, source.state, noise)

    def record(position: Position, date: Dates) -> tuple[Position, Any]:
        now = walk.advance(position, date.gaps)
        discount, level = date.sums[0] - now.sums[0], date.sums[1:, None] + now.sums[1:]
        prices = bonds(now.states) + date.bonds[..., None]
        prices = jnp.where(now.period > 0, prices, date.today[:, 1:, None])
        values = Values(now.states, discount, discount + now.log_ratio, level, prices)
        return now, keep(values, date.today)

    return lax.scan(record, walk.start(), dates)[1]


def values(source: Source, bonds: Bonds, dates: Dates, first: Array, size: int) -> Values:
    """The last two axes of each are the paths and the dates."""
    by_date = _by_date(source, bonds, dates, first + jnp.arange(size), lambda values, _: values)
    return Values(*(jnp.moveaxis(part, 0, -1) for part in by_date))


def moments(
    source: Source, bonds: Bonds, dates: Dates, first: Array, end: Array, size: int
) -> Float[Array, "dates 2 curves 1+M"]:
    """Sums of deflated payoffs over their prices less one, and of the squares, until path `end`.

    Each path of an antithetic pair counts as the mean of the two.
    """
    paths = first + jnp.arange(size)

    def sums(values: Values, today: Array) -> Array:
        logs = values.payoffs() - today[..., None]
        pairs = jnp.where(paths < end, jnp.exp(logs) - 1, 0.0).reshape(*today.shape, -1, 2)
        one, other = pairs[..., 0], pairs[..., 1]
        squares = jnp.where(source.antithetic, (one + other) ** 2 / 2, one**2 + other**2)
        return jnp.stack([(one + other).sum(-1), squares.sum(-1)])

    return _by_date(source, bonds, dates, paths, sums)
