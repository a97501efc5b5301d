import jax
import numpy as np
import pytest

from atsmjax.filters import resampling

WEIGHTS = np.random.default_rng(0).dirichlet(np.full(50, 0.3))
SPARSE = np.zeros(50)
SPARSE[[3, 4, 30]] = 0.25, 0.125, 0.625


@pytest.mark.parametrize("weights", [WEIGHTS, SPARSE])
@pytest.mark.parametrize("offset", [0.0, 0.37, 0.999])
def test_each_scheme_inverts_the_distribution_function(weights, offset):
    points, cumulative = (np.arange(50) + offset) / 50, np.cumsum(weights)
    expected = np.searchsorted(cumulative, points, side="right")
    np.testing.assert_array_equal(jax.jit(resampling.systematic)(weights, offset), expected)
    np.testing.assert_array_equal(jax.jit(resampling.multinomial)(weights, points), expected)

    states = np.sort(np.random.default_rng(1).normal(size=50))
    np.testing.assert_allclose(
        jax.jit(resampling.continuous)(states, weights, offset),
        np.interp(points, cumulative - weights / 2, states),
    )
