"""Linear restrictions on the P dynamics of the Gaussian factors, written as equations.

    phi_g[0,1] = 0                     exact
    mu_g[0] + 2 * mu_g[1] = 0          any linear combination
    phi_g[1] = phi_g_q[1]              rows and whole arrays, and ties to other parameters
    lambda1[0,2] = 0                   lambda0 is mu_g − mu_g_q, and lambda1 is phi_g − phi_g_q
    phi_g[0,0] = 0.98 +- 0.01          a ridge penalty: ½ ((left − right) / 0.01)²

Each becomes rows of `matrix @ flat_parameters = value`, with a standard deviation of 0 if exact.
Any other equation is one of the `ties`.
"""

import ast
from dataclasses import dataclass

import numpy as np

from atsmjax.errors import ModelError
from atsmjax.models.parts.dynamics.ties import Ties, sides
from atsmjax.models.parts.params import DiscreteParams


@dataclass(frozen=True)
class Restrictions:
    matrix: np.ndarray
    value: np.ndarray
    deviation: np.ndarray
    coefficients: np.ndarray  # the flat entries of [mu_g, phi_gh, phi_g, phi_gm], row by row
    dependent: np.ndarray  # the flat entries that the exact rows determine


def parse(equations: tuple[str, ...], template: DiscreteParams) -> tuple[Restrictions | None, Ties]:
    from scipy.linalg import qr

    size = template.flat().size
    places = template.unflat(np.arange(size))
    coefficients = np.column_stack(
        [places.mu_g, places.phi_gh, places.phi_g, places.phi_gm]
    ).ravel()
    measurement, deviations, others = [], [], []
    for equation in equations:
        left, right, deviation = sides(equation)
        try:
            rows = (_linear(left, template) - _linear(right, template)).reshape(-1, size + 1)
        except ModelError:
            raise
        except (ValueError, OverflowError):
            rows = np.zeros((1, size + 1))
        if not np.isfinite(rows).all():
            raise ModelError(f"{equation!r} needs finite numbers, and a positive one after +-.")
        if not rows[:, coefficients].any(1).all():
            others.append(equation)
            continue
        measurement.append(rows)
        deviations += [deviation] * len(rows)
    ties = Ties.of(others, template)
    if not measurement:
        return None, ties
    rows, spreads = np.concatenate(measurement), np.array(deviations)
    exact = rows[spreads == 0][:, coefficients]
    if len(exact) and np.linalg.matrix_rank(exact) < len(exact):
        raise ModelError("Some restrictions repeat or contradict the others. Remove them.")
    pivots = qr(exact, pivoting=True, mode="r")[1][: len(exact)] if len(exact) else []
    linear = Restrictions(rows[:, :-1], -rows[:, -1], spreads, coefficients, coefficients[pivots])
    return linear, ties


def _linear(node: ast.expr, template: DiscreteParams) -> np.ndarray:
    """An expression's weights on the flat parameters, then its constant, along the last axis."""
    basis = np.eye(template.flat().size + 1)
    match node:
        case ast.Constant(value=int() | float() as number):
            return number * basis[-1]
        case ast.Name() | ast.Subscript():
            places, less = template.locate_difference(ast.unparse(node))
            return basis[places] - (0 if less is None else basis[less])
        case ast.UnaryOp(op=ast.USub()):
            return -_linear(node.operand, template)
        case ast.BinOp():
            left, right = _linear(node.left, template), _linear(node.right, template)
            if isinstance(node.op, ast.Add | ast.Sub):
                return left + right if isinstance(node.op, ast.Add) else left - right
            if isinstance(node.op, ast.Mult) and not left[..., :-1].any():
                return left[..., -1:] * right
            if isinstance(node.op, ast.Mult) and not right[..., :-1].any():
                return left * right[..., -1:]
    raise ValueError("not a linear expression")
