import jax.numpy as jnp
import numpy as np
import pytest

from atsmjax.estimation import batch
from atsmjax.estimation.optimiser import Status, minimise


def solve(fun, z, budget=2000):
    return minimise(lambda z: (fun(z), ()), np.array(z, float), 1e-2 * np.eye(len(z)), budget)


def rosenbrock(z):
    return (100 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2).sum()


def test_a_badly_scaled_quadratic_is_solved_with_its_inverse_hessian():
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((8, 8)))[0]
    root = np.logspace(0, 5, 8)[:, None] * axes
    found = solve(lambda z: 0.5 * ((root @ (z - 1)) ** 2).sum(), np.zeros(8))
    assert found.status == Status.CONVERGED
    assert found.value < 1e-7
    whitened = root @ found.metric
    np.testing.assert_allclose(whitened @ whitened.T, np.eye(8), atol=1e-3)


def test_it_leaves_a_saddle_where_the_gradient_is_zero():
    found = solve(lambda z: z[0] ** 2 + 50 * (z[1] ** 2 - 1) ** 2, [0.0, 0.0])
    assert found.status == Status.CONVERGED
    assert abs(found.z[1]) == pytest.approx(1, abs=1e-4)


def test_it_backs_away_from_points_that_are_not_finite():
    found = solve(lambda z: (z - 0.01 * jnp.log(z)).sum(), [3.0, 0.5])
    np.testing.assert_allclose(found.z, 0.01, rtol=1e-2)


def test_failure_has_a_status():
    assert solve(lambda z: jnp.log(z).sum(), [-1.0]).status == Status.NOT_FINITE
    assert solve(rosenbrock, [-1.2, 1.0], budget=8).status == Status.RUNNING
    assert solve(rosenbrock, [-1.2, 1.0], budget=0).evaluations == 1


def test_threads_and_vmap_give_the_same_minima(monkeypatch):
    def program(shift, z):
        return minimise(lambda z: (rosenbrock(z - shift), ()), z, 1e-2 * np.eye(3), 2000)

    starts = list(np.random.default_rng(0).standard_normal((5, 3)))
    for vectorise in "01":
        monkeypatch.setenv("ATSMJAX_VECTORISE", vectorise)
        found = batch.run(program, 2.0, starts)
        assert [s.status for s in found] == [Status.CONVERGED] * 5
        np.testing.assert_allclose([s.z for s in found], 3.0, atol=2e-3)
