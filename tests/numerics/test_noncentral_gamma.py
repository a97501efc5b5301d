import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from atsmjax.numerics import noncentral_gamma

logpdf = jax.jit(noncentral_gamma.logpdf)
sample = jax.jit(noncentral_gamma.sample)


def law(shape, rate):
    return stats.ncx2(2 * shape, 2 * rate, scale=0.5) if rate else stats.gamma(shape)


@pytest.mark.parametrize("shape", [0.5, 1.0, 2.3, 40.0])
def test_logpdf_matches_scipy(shape):
    for rate in [0.0, 1e-7, 9e-6, 1e-3, 1.0, 150.0, 1e5]:
        w = law(shape, rate).ppf([1e-6, 0.01, 0.5, 0.99, 1 - 1e-6])
        np.testing.assert_allclose(
            logpdf(w, shape, rate), law(shape, rate).logpdf(w), rtol=1e-10, atol=1e-11
        )


def test_score_at_and_near_rate_zero():
    score = jax.jit(jax.grad(noncentral_gamma.logpdf, argnums=(0, 1, 2)))
    w = 1.7
    for shape in [1.0, 2.5]:
        expected = [(shape - 1) / w - 1, np.log(w) - special.digamma(shape), w / shape - 1]
        for rate in [0.0, 1e-300, 1e-14]:
            np.testing.assert_allclose(score(w, shape, rate), expected, rtol=1e-12)
        below, above = (score(w, shape, 1e-5 / w * (1 + e)) for e in (-1e-9, 1e-9))
        np.testing.assert_allclose(below, above, rtol=1e-8)


@pytest.mark.parametrize("shape", [0.5, 1.0, 1.5, 12.0])
def test_draws_have_the_right_law(shape):
    for seed, rate in enumerate([0.0, 0.3, 50.0, 2e5, 1e7]):
        draws = sample(jax.random.key(seed), shape, jnp.full(5_000, rate))
        assert stats.kstest(draws, law(shape, rate).cdf).pvalue > 1e-3


def test_shape_and_rate_broadcast():
    shape, rate = jnp.array([1.0, 6.0]), jnp.full((5_000, 1), 2.0)
    draws = sample(jax.random.key(0), shape, rate)
    assert draws.shape == (5_000, 2)
    for column, a in zip(draws.T, [1.0, 6.0], strict=True):
        assert stats.kstest(column, law(a, 2.0).cdf).pvalue > 1e-3


def test_a_shape_below_one_half_gives_nan():
    assert np.isnan(sample(jax.random.key(0), 0.4, jnp.ones(5_000))).all()
