"""Many minimisations on a fixed number of lanes, none of which waits for another.

Under `vmap` a minimiser's loop would run in every lane until the slowest had ended. Here the
problems wait in a table, and each turn deals the lanes out afresh, in the table's order: one to a
problem that is stepping, and one for each probe to a problem that is measuring its Hessian. So a
lane whose problem has ended takes up the next.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from atsmjax.estimation import optimiser
from atsmjax.estimation.optimiser import Solution, State
from atsmjax.numerics import kernels

_NEARLY_FREE = 1024  # lanes that take a GPU little longer than one
_TURNS = 8  # problems for each lane, in a large table
_LINGERING = 6  # turns for each coordinate, in which most of the last problems still end


class Outcome(NamedTuple):
    solutions: Solution
    ended: Array  # for each problem
    evaluations: Array  # of all the lanes, idle ones included


def count_for(problems: int, coordinates: int) -> int:
    """How many lanes a table needs. A problem takes about two, on average."""
    return max(min(2 * problems, max(_NEARLY_FREE, problems // _TURNS)), 2 * coordinates)


def _dealt(wanted: Array, lanes: int) -> tuple[Array, Array, Array]:
    """For each lane: its problem, its rank among that problem's lanes, and whether it is in use."""
    ends = jnp.cumsum(wanted)
    served, starts = (wanted > 0) & (ends <= lanes), ends - wanted
    marks = jnp.zeros(lanes, int).at[jnp.where(served, starts, lanes)]
    owner = lax.cummax(marks.set(jnp.arange(len(wanted)), mode="drop"))
    rank = jnp.arange(lanes) - starts[owner]
    return owner, rank, rank < wanted[owner]


def minimise(
    fun: Callable[[Any, Array], tuple[Array, Any]],
    data: Any,
    start: tuple[Array, Array, Array],
    count: Array,
    leave: Array | int = 0,
) -> Outcome:
    """`optimiser.minimise` for the first `count` rows of `data` and of `start`.

    `fun` takes one row of the data. It may stop with up to `leave` problems still going: once
    they are down to an eighth of that, or have had a while to end.
    """
    (problems, n), one = start[0].shape, lambda rows, i: jax.tree.map(lambda a: a[i], rows)
    lanes, evaluate = count_for(problems, n), jax.jit(jax.value_and_grad(fun, 1, has_aux=True))
    with kernels.side_by_side(lanes):
        aux = evaluate.eval_shape(one(data, 0), start[0][0])[0][1]
    first = jax.vmap(partial(optimiser.init, aux=aux))(*start)
    # Each state is one row of numbers, so that one kernel fetches it and one stores it.
    packed = jax.vmap(lambda state: ravel_pytree(state)[0])
    unpacked = jax.vmap(ravel_pytree(one(first, 0))[1])

    def stored(table: tuple[Array, Array], rows: Array, states: State) -> tuple[Array, Array]:
        new = packed(states), jax.vmap(optimiser.wanted)(states)
        return jax.tree.map(lambda old, own: old.at[rows].set(own, mode="drop"), table, new)

    def going(table: tuple[Array, Array]) -> Array:
        return (table[1] > 0).sum()

    def unfinished(carry: tuple) -> Array:
        table, _, late = carry
        return going(table) > jnp.where(late < _LINGERING * n, leave // 8, leave)

    def turn(carry: tuple) -> tuple:
        table, turns, late = carry
        owner, rank, busy = _dealt(table[1], lanes)
        states = unpacked(table[0][owner])
        points = jax.vmap(optimiser.point)(states, rank)
        with kernels.side_by_side(lanes):
            (values, aux), gradients = jax.vmap(evaluate)(one(data, owner), points)
        stepped = jax.vmap(optimiser.step)(states, values, aux, gradients)
        table = stored(table, jnp.where(busy & ~states.probing, owner, problems), stepped)

        opens = busy & states.probing & (rank == 0)
        (heads,) = jnp.nonzero(opens, size=min(lanes // n, problems), fill_value=lanes - 1)
        probed, probes = one(states, heads), gradients[heads[:, None] + jnp.arange(n)]
        measured = lax.cond(
            opens.any(), lambda: jax.vmap(optimiser.measure)(probed, probes), lambda: probed
        )
        real = jnp.arange(len(heads)) < opens.sum()
        table = stored(table, jnp.where(real, owner[heads], problems), measured)
        return table, turns + 1, late + (going(table) <= leave)

    table, zero = (packed(first), (jnp.arange(problems) < count).astype(int)), jnp.zeros((), int)
    (rows, wanted), turns, _ = lax.while_loop(unfinished, turn, (table, zero, zero))
    return Outcome(unpacked(rows).at, wanted == 0, turns * lanes)


@dataclass(frozen=True)
class Minimiser:
    """A program for `batch`, whose items are (data, z, metric, budget).

    `loss(shared, data, z)` gives the value to minimise, and anything to keep from the best point.
    """

    loss: Callable[[Any, Any, Array], tuple[Array, Any]]
    __name__: str

    def __call__(self, shared: Any, item: tuple) -> Solution:
        return optimiser.minimise(partial(self.loss, shared, item[0]), *item[1:])

    def together(self, shared: Any, rows: tuple, count: Array) -> Solution:
        return minimise(partial(self.loss, shared), rows[0], rows[1:], count).solutions
