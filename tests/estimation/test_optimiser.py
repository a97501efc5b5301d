import jax
import jax.numpy as jnp
import numpy as np
import pytest

from atsmjax.estimation import batch, lanes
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


def test_shared_lanes_give_each_problem_the_climb_that_it_has_alone():
    def loss(shift, z):
        return rosenbrock(z - shift) + jnp.log(z[0] + 9), z.sum()

    rng, count = np.random.default_rng(0), 60
    shifts, z = rng.standard_normal(64), rng.standard_normal((64, 3))
    z[5, 0] = -10  # where it is not finite
    start = z, np.tile(1e-2 * np.eye(3), (64, 1, 1)), rng.choice([0, 1, 12, 2000], 64)
    run = jax.jit(lanes.minimise, static_argnums=0)
    found, ended, _ = run(loss, shifts, start, count, 0)
    alone = jax.jit(lambda shift, *own: minimise(lambda z: loss(shift, z), *own))
    expected = batch.stacked([alone(*row) for row in zip(shifts, *start, strict=True)][:count])
    assert ended.all()
    assert not found.evaluations[count:].any()
    assert set(expected.status) == {Status.CONVERGED, Status.RUNNING, Status.NOT_FINITE}
    np.testing.assert_array_equal(found.status[:count], expected.status)
    np.testing.assert_array_equal(found.evaluations[:count], expected.evaluations)
    np.testing.assert_allclose(found.z[:count], expected.z, atol=1e-6)
    np.testing.assert_allclose(found.aux[:count], expected.aux, atol=1e-6)
    assert 0 < (~run(loss, shifts, start, count, 5).ended).sum() <= 5


@pytest.mark.parametrize(("endless", "most_turns"), [(1, 20), (8, 20 + 3 * lanes._LINGERING)])
def test_the_last_problems_get_a_while_to_end_unless_they_are_very_few(endless, most_turns):
    """A budget of 0 ends a problem at once, and a slope has no minimum."""
    budgets = np.r_[np.full(endless, 2000), 8, np.zeros(15 - endless, int)]
    start = np.zeros((16, 3)), np.tile(np.eye(3), (16, 1, 1)), budgets
    _, ended, spent = lanes.minimise(lambda _, z: (z.sum(), ()), (), start, 16, 9)
    assert ended.tolist() == (budgets < 2000).tolist()
    assert spent <= most_turns * lanes.count_for(16, 3)


def test_a_finished_lane_takes_the_next_problem(monkeypatch):
    monkeypatch.setattr(lanes, "count_for", lambda *_: 16)
    z = np.random.default_rng(0).standard_normal((256, 3)) * 3
    start = z, np.tile(1e-2 * np.eye(3), (256, 1, 1)), np.full(256, 2000)
    found, _, spent = lanes.minimise(lambda _, z: (rosenbrock(z), ()), (), start, 256)
    assert (found.status == Status.CONVERGED).all()
    assert found.evaluations.sum() > 0.8 * spent
    assert found.evaluations.mean() < 0.7 * found.evaluations.max()  # which `vmap` would give
