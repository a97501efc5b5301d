"""Turning a program's thin matrix products into multiplications and sums.

On a GPU each product is otherwise a call to a library's GEMM, which is tuned while compiling,
cannot fuse with its neighbours, and is slow on many tiny matrices. Whether a product is thin is
known only after `vmap` and differentiation have made it, so the finished program is rewritten.
That serves a user's own model too.
"""

import math
from collections.abc import Callable
from functools import cache, partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, jaxpr_as_fun

from atsmjax.numerics.small_linalg import TINY

_THIN = 8
# A product with more rows or columns than this is written out term by term. As a reduction it would
# go through memory, and often be transposed there.
_LONG = 64


def _multiplied_and_summed(axes: tuple, left: Array, right: Array) -> Array:
    """As `lax.dot_general`, whose result has the batch axes, then the left's, then the right's."""
    (summed, batch), sides = axes, []
    for array, last, first in zip((left, right), summed, batch, strict=True):
        own = [axis for axis in range(array.ndim) if axis not in (*first, *last)]
        sides.append(array.transpose(*first, *own, *last))
    start, count = len(batch[0]), len(summed[0])
    middle, inner = left.ndim - count, math.prod(left.shape[axis] for axis in summed[0])
    long = max(math.prod(side.shape[start : side.ndim - count]) for side in sides) > _LONG
    left = jnp.expand_dims(sides[0], range(middle, middle + right.ndim - start - count))
    right = jnp.expand_dims(sides[1], range(start, middle))
    if long and 0 < inner <= _THIN:
        left, right = (a.reshape(*a.shape[: a.ndim - count], inner) for a in (left, right))
        return reduce(jnp.add, (left[..., k] * right[..., k] for k in range(inner)))
    return (left * right).sum(tuple(range(-count, 0)))


def is_thin(equation: JaxprEqn) -> bool:
    if equation.primitive.name != "dot_general":
        return False
    left, right, result = (one.aval for one in (*equation.invars, *equation.outvars))
    shapes: Any = left, right, result
    if any(one.dtype != jnp.float64 for one in shapes):
        return False
    (summed, _), (batch, _) = equation.params["dimension_numbers"]
    inner, count = (math.prod(shapes[0].shape[axis] for axis in axes) for axes in (summed, batch))
    narrow, wide = sorted(one.size // max(inner * count, 1) for one in shapes[:2])
    return inner <= _THIN or max(inner, wide) <= TINY or (count > 1 and narrow <= _THIN)


@cache
def _replacement(axes: tuple, left: tuple[int, ...], right: tuple[int, ...]) -> JaxprEqn:
    operands = (jax.ShapeDtypeStruct(shape, jnp.float64) for shape in (left, right))
    return jax.make_jaxpr(jax.jit(partial(_multiplied_and_summed, axes)))(*operands).eqns[0]


def _rewritten(value: Any, done: dict[int, Any]) -> Any:
    """An equation's parameter, with any programs in it rewritten. Shared ones stay shared."""
    if isinstance(value, tuple) and any(isinstance(one, ClosedJaxpr | Jaxpr) for one in value):
        parts = [_rewritten(one, done) for one in value]
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    if not isinstance(value, ClosedJaxpr | Jaxpr):
        return value
    if id(value) not in done:
        if isinstance(value, Jaxpr):
            done[id(value)] = value.replace(eqns=[_equation(one, done) for one in value.eqns])
        else:
            done[id(value)] = value.replace(jaxpr=_rewritten(value.jaxpr, done))
    return done[id(value)]


def _equation(old: JaxprEqn, done: dict[int, Any]) -> JaxprEqn:
    if not is_thin(old):
        return old.replace(params={key: _rewritten(one, done) for key, one in old.params.items()})
    operands: Any = old.invars
    new = _replacement(old.params["dimension_numbers"], *(one.aval.shape for one in operands))
    return old.replace(primitive=new.primitive, params=new.params)


def fused(compute: Callable[[], Any]) -> Any:
    """While tracing: `compute()`, with no thin product left in it."""
    program, shapes = jax.make_jaxpr(compute, return_shape=True)()
    results = jaxpr_as_fun(_rewritten(program, {}))()
    return jax.tree.unflatten(jax.tree.structure(shapes), results)
