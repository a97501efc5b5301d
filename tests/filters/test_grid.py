import jax
import numpy as np
from scipy import stats

from atsmjax.filters.gamma_chains import on_grid
from atsmjax.filters.grid import resolution

build = jax.jit(on_grid, static_argnums=2)


def test_the_gamma_chain_on_a_grid_has_the_right_moments():
    shape, persistence = 1.5, 0.9
    nodes, initial, transition = map(np.asarray, build(shape, persistence, 60, 400.0))
    np.testing.assert_allclose([initial.sum(), initial @ nodes], [1, shape / (1 - persistence)])
    np.testing.assert_allclose(initial @ transition, initial, atol=1e-12)
    inner = nodes < 150
    np.testing.assert_allclose((transition @ nodes)[inner], shape + persistence * nodes[inner])


def test_resolution_tells_few_nodes_from_a_short_range():
    def judge(persistence, upper):
        chain = build(1.0, persistence, 60, upper)
        return resolution(chain, chain.initial[None] / chain.initial.sum())

    good, coarse, short = judge(0.9, 250.0), judge(0.999, 25_000.0), judge(0.9, 30.0)
    assert max(good) < 1e-7
    assert coarse.row_error > 0.01 and coarse.edge_mass < 1e-7
    law = stats.expon(scale=10)
    np.testing.assert_allclose(short.edge_mass, 1 - law.cdf(24) / law.cdf(30), rtol=0.15)
