import jax
import numpy as np
from scipy import stats

from atsmjax.filters.grid import positive_nodes
from atsmjax.filters.quantiles import weighted_quantile

LEVELS = np.array([0.05, 0.5, 0.95])


def test_equal_weights_give_the_sample_quantiles():
    values = np.random.default_rng(0).normal(size=(4, 31))
    np.testing.assert_allclose(
        jax.jit(weighted_quantile)(values, np.ones(31), LEVELS),
        np.quantile(values, LEVELS, axis=1, method="hazen").T,
    )


def test_a_grid_gives_the_quantiles_of_its_density():
    nodes, weights = map(np.asarray, positive_nodes(200, 60.0))
    law = stats.gamma(np.array([[2.0], [9.0]]))
    bands = jax.jit(weighted_quantile)(nodes, law.pdf(nodes) * weights, LEVELS)
    np.testing.assert_allclose(bands, law.ppf(LEVELS), rtol=5e-3)
