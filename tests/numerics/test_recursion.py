"""The driver of recursions, in each of its ways, against a loop in NumPy."""

import jax
import numpy as np
import pytest

from atsmjax.numerics import kernels, recursion
from atsmjax.numerics.compiling import with_kernels
from atsmjax.numerics.kernels import Kernels
from atsmjax.numerics.recursion import Affine, Congruence, Linear, Moebius
from tests.support import primitives

WAYS = {"sequence": kernels.CPU, "log time": Kernels(1), "unrolled": Kernels(2**16)}
FORMULAE = {
    Linear: ([(2, 2)], (2,), lambda x, a: a @ x),
    Affine: ([(2, 2), (2,)], (2,), lambda x, a, b: a @ x + b),
    Congruence: ([(2, 2), (2, 2)], (2, 2), lambda x, a, b: a @ x @ a.T + b),
    Moebius: ([(2,)] * 3, (2,), lambda x, p, q, r: (p * x + q) / (r * x + 1)),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", FORMULAE)
def test_the_states_are_those_of_a_loop(kind, way):
    rng, (shapes, shape, formula) = np.random.default_rng(0), FORMULAE[kind]
    for steps in (1, 2, 3, 8, 13):
        after, reverse, heavy = (rng.random(3) < 0.5).tolist()
        maps = [rng.uniform(0.2, 0.7, (rng.choice([1, steps]), *one)) for one in shapes]
        path = [first := rng.random(shape)]
        for t in range(steps)[:: -1 if reverse else 1]:
            path.append(formula(path[-1], *(leaf[t % len(leaf)] for leaf in maps)))
        expected = (path[1:] if after else path[:-1])[:: -1 if reverse else 1]
        options = {"steps": steps, "after": after, "reverse": reverse, "heavy": heavy}
        run = jax.jit(with_kernels(recursion.states, WAYS[way]), static_argnames=list(options))
        np.testing.assert_allclose(run(kind(*maps), first, **options), expected, 1e-12)


@pytest.mark.parametrize(("way", "turns"), [("sequence", 480), ("log time", 0), ("unrolled", 60)])
def test_the_way_follows_the_device_and_the_width(way, turns):
    def traced(maps):
        return jax.make_jaxpr(
            with_kernels(lambda m: recursion.states(m, np.ones(2), 480), WAYS[way])
        )(maps)

    assert primitives(traced(Linear(np.ones((480, 2, 2)))))["steps"] == turns
    # Steps that are all alike cost nothing more in log time, however many lanes there are.
    assert primitives(traced(Linear(np.ones((1, 2, 2)))))["steps"] == 480 * (way == "sequence")
