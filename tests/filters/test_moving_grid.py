import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from atsmjax.filters import moving_grid
from atsmjax.filters.moving_grid import Chain, Normal


@pytest.mark.parametrize("step", [0.5, 0.02, 0.001])
def test_a_random_walk_far_from_zero_has_its_gaussian_likelihood_however_small_its_steps(step):
    dates = np.arange(100)
    law = stats.multivariate_normal(
        np.full(100, 50.0), 1 + step**2 * np.minimum.outer(dates, dates) + 4 * np.eye(100)
    )
    y = law.rvs(random_state=0)

    def move(seen, x):
        return jax.scipy.stats.norm.logpdf(seen, x, 2.0), Normal(x, jnp.full_like(x, step**2))

    found = jax.jit(lambda y: moving_grid.run_filter(Chain(Normal(50.0, 1.0), y, move), 32))(y)
    assert found.terms.sum() == pytest.approx(law.logpdf(y), abs=0.05)  # what a fit allows
