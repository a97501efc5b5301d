import jax
import numpy as np

from atsmjax.filters.gamma_chains import on_grid

build = jax.jit(on_grid, static_argnums=2)


def test_the_gamma_chain_on_a_grid_has_the_right_moments():
    shape, persistence = 1.5, 0.9
    nodes, initial, transition = map(np.asarray, build(shape, persistence, 60, 400.0))
    np.testing.assert_allclose([initial.sum(), initial @ nodes], [1, shape / (1 - persistence)])
    np.testing.assert_allclose(initial @ transition, initial, atol=1e-12)
    inner = nodes < 150
    np.testing.assert_allclose((transition @ nodes)[inner], shape + persistence * nodes[inner])
