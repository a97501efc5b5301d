import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from atsmjax.numerics import sampling

N = 200_000
SHAPES = np.array([0.5, 0.7, 1.0, 2.5, 20.0, 1000.0])

gamma = jax.jit(sampling.gamma, static_argnums=2)
normal_pair = jax.jit(sampling.normal_pair, static_argnums=1)


def quantiles(shape, z):
    return sampling.GammaTable.build(shape).draw(z)


def exact_quantiles(shape, z):
    tail = stats.norm.sf(np.abs(z))
    return np.where(z < 0, stats.gamma.ppf(tail, shape), stats.gamma.isf(tail, shape))


def test_normals_are_normal_and_independent_across_pairs_places_and_keys():
    first, second = np.asarray(normal_pair(jax.random.key(0), (N,)))
    other, _ = np.asarray(normal_pair(jax.random.key(1), (N,)))
    for draws in (first, second, (first + second) / np.sqrt(2)):
        assert stats.kstest(draws, "norm").pvalue > 1e-3
    columns = np.stack([first, second, np.roll(first, 1), other])
    correlation = np.corrcoef(np.vstack([columns, columns**2]))
    assert np.abs(correlation - np.eye(8)).max() < 4.5 / np.sqrt(N)


def test_cosine_is_exact_to_rounding():
    turns = np.linspace(-0.25, 1, 1001)
    np.testing.assert_allclose(sampling.cosine(turns), np.cos(2 * np.pi * turns), atol=2e-15)


@pytest.mark.parametrize("shape", [0.05, 0.5, 0.999, 1.0, 3.3, 1e4])
def test_gamma_draws_have_the_right_law(shape):
    draws = gamma(jax.random.key(2), shape, (N,))
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 1e-3


def test_gamma_returns_on_degenerate_shapes():
    draws = gamma(jax.random.key(0), jnp.array([0.0, -2.0, jnp.nan, jnp.inf]), (4,))
    np.testing.assert_array_equal(draws, [0.0, np.nan, np.nan, np.nan])


def test_table_inverts_the_distribution_function():
    z = np.linspace(-8.57, 8.57, 3001)[:, None]
    draws = jax.jit(quantiles)(SHAPES, z)
    np.testing.assert_allclose(draws, exact_quantiles(SHAPES, z), rtol=3e-4)
    assert np.abs(stats.gamma.cdf(draws, SHAPES) - stats.norm.cdf(z)).max() < 1e-7


def test_table_is_differentiable_in_the_shape():
    z, h = np.linspace(-4, 4, 41)[:, None], 1e-5 * SHAPES
    slope = jax.jit(lambda a: jax.jvp(lambda a: quantiles(a, z), (a,), (jnp.ones_like(a),))[1])
    expected = (exact_quantiles(SHAPES + h, z) - exact_quantiles(SHAPES - h, z)) / (2 * h)
    np.testing.assert_allclose(slope(SHAPES), expected, rtol=1e-4)
