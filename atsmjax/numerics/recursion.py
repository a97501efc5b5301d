"""Recursions whose steps compose, run in sequence, unrolled, or in logarithmic time.

A recursion is given as its *maps*: a named tuple of arrays that acts on a state when called, and
whose `then` gives the one map that does what two do in turn. With W_s(t) the map of the s steps
from t on, and the first s states known,

    x(t + s) = W_s(t) x(t),        W_2s(t) = W_s(t) then W_s(t + s),

so each round doubles the states that are known, and 500 steps take nine rounds. If the steps are
all alike that is no more arithmetic than the loop. Otherwise it is nine times as much, which pays
only while an accelerator has lanes to spare.

Maps are written with any axis of time last, where it broadcasts, so one text serves every way.
"""

import math
from typing import Any, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from atsmjax.numerics import kernels, loops
from atsmjax.numerics.small_linalg import product, sandwich

# Lanes times the numbers in one step's map, above which the unrolled loop is the quicker. On an
# H100 that was at about 450 lanes for a Kalman filter with three states, whose map has 27.
_WIDEST = 12_000


class Maps(Protocol):
    def __call__(self, state: Array, /) -> Array: ...

    def then(self, later: Self) -> Self: ...


class Linear(NamedTuple):
    """x ↦ matrix x."""

    matrix: Array

    def __call__(self, state: Array) -> Array:
        return (self.matrix * state).sum(1)

    def then(self, later: Self) -> "Linear":
        return Linear(product(later.matrix, self.matrix))


class Affine(NamedTuple):
    """x ↦ matrix x + shift."""

    matrix: Array
    shift: Array

    def __call__(self, state: Array) -> Array:
        return (self.matrix * state).sum(1) + self.shift

    def then(self, later: Self) -> "Affine":
        return Affine(product(later.matrix, self.matrix), later(self.shift))


class Congruence(NamedTuple):
    """X ↦ matrix X matrix' + shift."""

    matrix: Array
    shift: Array

    def __call__(self, state: Array) -> Array:
        return sandwich(self.matrix, state) + self.shift

    def then(self, later: Self) -> "Congruence":
        return Congruence(product(later.matrix, self.matrix), later(self.shift))


class Moebius(NamedTuple):
    """x ↦ (p x + q) / (r x + 1), entry by entry."""

    p: Array
    q: Array
    r: Array

    def __call__(self, state: Array) -> Array:
        return (self.p * state + self.q) / (self.r * state + 1)

    def then(self, later: Self) -> "Moebius":
        scale = 1 / (later.r * self.q + 1)
        return Moebius(
            scale * (later.p * self.p + later.q * self.r),
            scale * (later.p * self.q + later.q),
            scale * (later.r * self.p + self.r),
        )


def _in_sequence(maps: Any, first: Array, steps: int, after: bool, reverse: bool) -> Array:
    shared = [leaf[0] if len(leaf) == 1 else None for leaf in maps]

    def step(old: Array, own: list) -> tuple[Array, Array]:
        new = type(maps)(*(b if a is None else a for a, b in zip(shared, own, strict=True)))(old)
        return new, new if after else old

    varying = [None if len(leaf) == 1 else leaf for leaf in maps]
    return loops.scan(step, first, varying, length=steps, reverse=reverse)[1]


def _between(maps: Any, start: int, stop: int) -> Any:
    return type(maps)(*(leaf if leaf.shape[-1] == 1 else leaf[..., start:stop] for leaf in maps))


def _doubling(maps: Any, first: Array, count: int) -> Array:
    """The first `count` states, with time last."""
    states = first[..., None]
    while (known := states.shape[-1]) < count:
        new = min(known, count - known)
        states = jnp.concatenate([states, _between(maps, 0, new)(states[..., :new])], -1)
        if (starts := count - 2 * known) > 0:
            maps = _between(maps, 0, starts).then(_between(maps, known, known + starts))
    return states


def _doubling_in_a_loop(maps: Any, first: Array, count: int) -> Array:
    """The same with arrays of one size, so that a round is compiled once."""

    def one_round(carry: tuple[Array, Any], known: Any) -> tuple[tuple[Array, Any], None]:
        states, maps = carry
        states = jnp.where(times < known, states, jnp.roll(maps(states), known, -1))
        return (states, maps.then(jax.tree.map(lambda a: jnp.roll(a, -known, -1), maps))), None

    times = np.arange(count)
    maps = jax.tree.map(lambda leaf: leaf[..., np.minimum(times, leaf.shape[-1] - 1)], maps)
    start = jnp.broadcast_to(first[..., None], (*first.shape, count)), maps
    return lax.scan(one_round, start, 2 ** np.arange((count - 1).bit_length()))[0][0]


def states(
    maps: Maps,
    first: Any,
    steps: int | None = None,
    *,
    after: bool = False,
    reverse: bool = False,
    heavy: bool = False,
) -> Array:
    """The state before each step, or `after` it, with time first.

    Each array of `maps` has time first too: a row for each step, or one row that all share. With
    `reverse` the last step is taken first. A map is `heavy` if its `then` takes long to compile.
    """
    rows: Any = jax.tree.map(jnp.asarray, maps)
    first, varying = jnp.asarray(first, float), [len(leaf) for leaf in rows if len(leaf) != 1]
    steps = max(varying, default=1) if steps is None else steps
    numbers = sum(math.prod(leaf.shape[1:]) for leaf in rows)
    if not kernels.lanes() or steps < 2 or (varying and kernels.lanes() * numbers > _WIDEST):
        return _in_sequence(rows, first, steps, after, reverse)
    order = slice(None, None, -1 if reverse else 1)
    columns = jax.tree.map(lambda leaf: jnp.moveaxis(leaf[order], 0, -1), rows)
    path = (_doubling_in_a_loop if heavy else _doubling)(columns, first, steps + after)
    return jnp.moveaxis(path[..., int(after) :], -1, 0)[order]


def powers(rows: Array, matrix: Array, count: int) -> Array:
    """rows, rows @ matrix, rows @ matrix², …, stacked. `rows` may be a single vector."""
    if rows.ndim > 1:
        return jax.vmap(lambda row: powers(row, matrix, count), out_axes=1)(rows)
    return states(Linear(matrix.T[None]), rows, count)
