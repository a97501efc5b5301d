"""The accelerators' code against the CPU's: the same derivatives, from far fewer steps."""

from functools import cache

import jax
import numpy as np
import pytest

from atsmjax.estimation.regions import Setting
from atsmjax.models.contract import plan
from atsmjax.numerics import envelope, kernels
from atsmjax.numerics.compiling import compiled, with_kernels
from atsmjax.numerics.kernels import Kernels
from tests.support import cases, primitives, stored

WITH_DENSITY = {"leave_out": ("acm", "acm by ssc", "acm with real")}
# The most steps in sequence for a value and gradient. The other models may take 40.
STEPS = {"U1(4)": 140, "U2(6)": 150, "shadow": 320, "CGJ1(4)USV": 320, "CGJ1(3)": 9, "DS0(1)": 9}
STEPS |= {"DS1(2)": 16}
# These solve for bond prices at a few dozen nodes, or regress on many lags. That is not tiny.
LARGE_SYSTEMS = ("DS0(1)", "DS1(2)", "CGJ1(3)", "CGJ1(4)USV", "mf12", "jsz with macro")
SOLVERS = {"lu", "cholesky", "triangular_solve", "eig", "eigh", "qr", "geqrf", "svd", "schur"}


@cache
def setting(name):
    """The arguments of `value`, a little way off the maximum, and a direction."""
    fit = stored(name)
    climber = Setting(fit.model, fit._core.y, True, {}).climber
    params = fit.params if climber.model is fit.model else plan(climber.model).normalise(fit.params)
    chart = climber.chart(params)
    way = 1e-3 * np.random.default_rng(0).standard_normal(chart.size)
    shared = climber.model, plan(climber.model).condense(fit._core.y), chart
    return shared, chart.encode(params) + way, way


def value(shared, z):
    model, y, chart = shared
    with envelope.moving():
        found = plan(model).objective(model.complete(chart.decode(z)), y, True, True)
    return found.terms.sum() - found.penalty


def derivatives(shared, z, way):
    (height, gradient), (_, bend) = jax.jvp(
        lambda z: jax.value_and_grad(value, 1)(shared, z), (z,), (way,)
    )
    return height, gradient, bend


@pytest.mark.parametrize("name", cases(quick=("jsz", "afns"), **WITH_DENSITY))
def test_a_gradient_takes_few_steps_and_calls_no_solver(name):
    program = with_kernels(jax.value_and_grad(value, 1), Kernels(1))
    counts = primitives(jax.make_jaxpr(program)(*setting(name)[:2]))
    assert counts["steps"] <= STEPS.get(name, 40)
    assert SOLVERS.isdisjoint(counts) or (name in LARGE_SYSTEMS and "eig" not in counts)


@pytest.mark.parametrize("name", cases(quick=(), **WITH_DENSITY))
def test_the_first_and_second_derivatives_are_the_same(name):
    kinds = kernels.CPU, Kernels(1)
    theirs, ours = (compiled(derivatives, chosen=k)(*setting(name)) for k in kinds)
    # Where an error is at its floor, as in dns, a gradient has only seven digits on any device.
    for one, other, tolerance in zip(ours, theirs, (1e-11, 1e-6, 1e-7), strict=True):
        assert np.abs(one - other).max() < tolerance * np.abs(other).max()
