"""Restrictions that a regression cannot impose: on Q, between P and Q, or nonlinear.

    phi_h = phi_h_q                        any parameter, or whole arrays
    phi_g_q[1,1] = phi_g_q[0,0] ** 2       with + − * / **, exp, log and sqrt
    nu + nu_q = 5 +- 0.5                   a ridge penalty, whose sides may both be expressions

An exact one is solved as it is written, so one side is a parameter alone. The text is parsed into a
tree of those operations, and is never run as code.
"""

import ast
import graphlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.errors import ModelError
from atsmjax.models.contract import Chart, Constraint, P, Params
from atsmjax.numerics.module import Floats
from atsmjax.numerics.small_linalg import namespace

_OPERATORS = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide"}
_FUNCTIONS = ("exp", "log", "sqrt")
_LONGEST = 500  # characters


class Expression(NamedTuple):
    value: Callable[[Floats], Any]  # from the flat parameters
    reads: frozenset[int]
    places: np.ndarray | None = None  # if it is a parameter alone


class Tie(NamedTuple):
    text: str
    left: Expression
    right: Expression
    deviation: float  # 0 if it is exact


def unreadable(equation: str) -> ModelError:
    return ModelError(
        f"Cannot read the restriction {equation[:_LONGEST]!r}. Write one equation in the "
        "parameters, with + - * / **, exp, log and sqrt, such as 'phi_g[0,1] = 0', 'phi_g = "
        "phi_g_q +- 0.01' or 'phi_g_q[1,1] = phi_g_q[0,0] ** 2'."
    )


def sides(equation: str) -> tuple[ast.expr, ast.expr, float]:
    """The two trees, and the number after any +-."""
    try:
        body, soft, spread = equation.replace("±", "+-").replace("^", "**").partition("+-")
        if len(body) > _LONGEST:
            raise ValueError
        left, right = (ast.parse(side.strip(), mode="eval").body for side in body.split("="))
        deviation = float(spread) if soft else 0.0
    except (SyntaxError, ValueError):
        raise unreadable(equation) from None
    if not 0 <= deviation < np.inf:
        raise ModelError(f"{equation!r} needs finite numbers, and a positive one after +-.")
    return left, right, deviation


def _applied(name: str, *parts: Expression) -> Expression:
    def value(flat: Floats) -> Any:
        return getattr(namespace(flat), name)(*(part.value(flat) for part in parts))

    return Expression(value, frozenset().union(*(part.reads for part in parts)))


def _expression(node: ast.expr, template: Params) -> Expression:
    match node:
        case ast.Constant(value=int() | float() as number) if np.isfinite(real := float(number)):
            return Expression(lambda _: real, frozenset())
        case ast.Name() | ast.Subscript():
            places, less = template.locate_difference(ast.unparse(node))
            own = [
                Expression(lambda flat, at=at: flat[at], frozenset(at.ravel().tolist()), at)  # type: ignore[misc]
                for at in (places, less)
                if at is not None
            ]
            return own[0] if less is None else _applied("subtract", *own)
        case ast.UnaryOp(op=ast.USub()):
            return _applied("negative", _expression(node.operand, template))
        case ast.BinOp(op=op) if type(op) in (*_OPERATORS, ast.Pow):
            parts = (_expression(side, template) for side in (node.left, node.right))
            return _applied(_OPERATORS.get(type(op), "power"), *parts)
        case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
            return _applied(name, _expression(argument, template))
    raise ValueError("not an expression")


def _tie(equation: str, template: Params) -> Tie:
    *trees, deviation = sides(equation)
    try:
        left, right = (_expression(tree, template) for tree in trees)
        left, right = (right, left) if left.places is None else (left, right)
        with np.errstate(all="ignore"):
            shapes = [np.shape(side.value(np.ones(template.flat().size))) for side in (left, right)]
        whole = np.broadcast_shapes(*shapes)
    except ModelError:
        raise
    except (ValueError, OverflowError):
        raise unreadable(equation) from None
    if not deviation and (left.places is None or whole != shapes[0] or left.reads & right.reads):
        raise ModelError(
            f"The restriction {equation!r} is not linear in the P drift of g, so it is solved as "
            "it is written. Put one parameter alone on the left, and not on the right, as in "
            "'nu = 5 - nu_q'. Or make it a penalty, by ending it in '+- 0.01'."
        )
    return Tie(equation, left, right, deviation)


class Ties(NamedTuple):
    """Each exact one comes after those that set what it reads."""

    exact: tuple[Tie, ...] = ()
    soft: tuple[Tie, ...] = ()

    @classmethod
    def of(cls, equations: list[str], template: Params) -> "Ties":
        every = [_tie(equation, template) for equation in equations]
        exact = [tie for tie in every if not tie.deviation]
        earlier = {
            i: [j for j, other in enumerate(exact) if other.left.reads & tie.right.reads]
            for i, tie in enumerate(exact)
        }
        ties = cls(tuple(exact), tuple(tie for tie in every if tie.deviation))
        try:
            order = list(graphlib.TopologicalSorter(earlier).static_order())
        except graphlib.CycleError:
            order = []
        if len(order) < len(exact) or len(ties.dependent) < sum(len(t.left.reads) for t in exact):
            raise ModelError("Some restrictions repeat or contradict the others. Remove them.")
        return ties._replace(exact=tuple(exact[i] for i in order))

    @property
    def dependent(self) -> frozenset[int]:
        return frozenset().union(*(tie.left.reads for tie in self.exact))

    def arrays(self, template: Params) -> set[str]:
        """The names of those that they involve."""
        labels, every = template.labels(), (*self.exact, *self.soft)
        return {labels[i].partition("[")[0] for t in every for i in t.left.reads | t.right.reads}

    def impose(self, params: P, share: Floats | None = None) -> P:
        """With a `share`, each entry moves only that much of the way."""
        if not self.exact:
            return params
        flat = params.flat() if share is None else jnp.asarray(params.flat())
        for _, left, right, _ in self.exact:
            own, value = left.value(flat), right.value(flat)
            value = value if share is None else own + share * (value - own)
            if isinstance(flat, np.ndarray):
                flat[left.places] = value
            else:
                flat = flat.at[left.places].set(value)
        return params.unflat(flat)

    def penalty(self, params: Params) -> Array:
        flat = jnp.asarray(params.flat())
        gaps = ((t.left.value(flat) - t.right.value(flat)) / t.deviation for t in self.soft)
        return sum((0.5 * jnp.sum(gap**2) for gap in gaps), jnp.zeros(()))

    def constraints(
        self, declared: Mapping[str, Constraint], params: Params
    ) -> dict[str, Constraint]:
        """Without the entries that they set."""
        if not self.exact:
            return dict(declared)
        loose = params.unflat(~np.isin(np.arange(params.flat().size), [*self.dependent])).to_dict()

        def left(one: Constraint, mask: np.ndarray) -> Constraint:
            each = 1 if one.pattern.ndim else 1 + np.arange(mask.size).reshape(mask.shape)
            return replace(one, pattern=one.pattern * each * mask)

        return {name: left(one, loose[name]) for name, one in declared.items()}

    def check(self, chart: Chart, late: frozenset[int], solved: frozenset[int]) -> None:
        """Host: raise unless each can be imposed on the free parameters of this chart.

        The `late` entries are set after all that follow from others, but for the `solved` ones.
        """
        labels, free = chart.template.labels(), frozenset(np.flatnonzero(chart.sign).tolist())
        for text, left, right, _ in self.exact:
            idle = _idle(left, right, free, chart.template.flat())
            equal = np.flatnonzero(np.isin(chart.source, chart.source[[*left.reads & free]]))
            faults = {
                "sets {}, which the normalisation or another restriction already sets": (
                    left.reads - free - idle | left.reads & solved
                ),
                "leaves out {}, which the model keeps equal to what it sets": (
                    free.intersection(equal.tolist()) - left.reads
                ),
                "uses {}, which is not itself estimated": (
                    right.reads & solved if left.reads <= late else right.reads - free - idle
                ),
            }
            for fault, entries in faults.items():
                if entries:
                    names = dict.fromkeys(labels[i].partition("[")[0] for i in sorted(free))
                    raise ModelError(
                        f"The restriction {text!r} {fault.format(labels[min(entries)])}. Write it "
                        f"in the entries of {', '.join(names)} that have standard errors."
                    )

    def broken(self, params: Params, chart: Chart) -> str | None:
        """Host: whether one takes an entry outside its bounds in this chart."""
        values = chart.values(params)
        outside = (values < chart.lower - 1e-12) | (values > chart.upper + 1e-12)
        for entry in self.dependent.intersection(chart.entry[outside].tolist()):
            return f"a restriction takes {params.labels()[entry]} outside its bounds"
        return None


def _idle(left: Expression, right: Expression, free: frozenset[int], flat: np.ndarray) -> set[int]:
    """Pairs of entries of two arrays that are both held at zero, as off the diagonal of phi_h."""
    if left.places is None or right.places is None or not left.reads & free:
        return set()
    pairs = np.column_stack([a.ravel() for a in np.broadcast_arrays(left.places, right.places)])
    return {
        i for pair in pairs.tolist() if free.isdisjoint(pair) and not flat[pair].any() for i in pair
    }
