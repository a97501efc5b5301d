import jax
import jax.numpy as jnp
import numpy as np
import pytest

from atsmjax.filters import continuous, quadrature
from tests.filters.examples import (
    N_DATES,
    Volatility,
    assert_lowers_for_cuda,
    assert_mean_is,
    autoregression,
    volatility_on_grid,
)

KEYS = jax.random.split(jax.random.key(0), 30)


def gaussian_loglik(rho, key, n_particles):
    return continuous.loglik_terms(key, autoregression(rho), N_DATES, n_particles).sum()


def volatility_loglik(params, key):
    return continuous.loglik_terms(key, Volatility(*params), N_DATES, 1000).sum()


@pytest.mark.slow
def test_value_and_gradient_match_the_gaussian_answer():
    run = jax.jit(jax.value_and_grad(gaussian_loglik), static_argnums=2)
    values, slopes = np.array([run(0.6, key, 2000) for key in KEYS]).T
    below, at, above = (autoregression(0.6 + h).exact()[0].sum() for h in (-1e-5, 0, 1e-5))
    assert_mean_is(np.exp(values - at), 1.0)
    assert_mean_is(slopes, (above - below) / 2e-5)


def test_the_likelihood_has_no_jumps():
    # A jump keeps its size however close the points are; a slope shrinks with their distance.
    curve = jax.jit(jax.vmap(lambda rho: gaussian_loglik(rho, KEYS[0], 50)))
    rhos = np.linspace(0.7, 0.8, 201)
    for _ in range(3):
        steps = np.abs(np.diff(curve(rhos)))
        assert steps.max() < 200 * (rhos[1] - rhos[0])
        rhos = np.linspace(*rhos[steps.argmax() :][:2], 201)


@pytest.mark.slow
def test_value_and_gradient_match_quadrature():
    params = jnp.array([1.0, 0.93])

    def exact_terms(params):
        terms = quadrature.loglik_terms(*volatility_on_grid(*params[:, None]))
        return terms, terms.sum()

    scores, value = jax.jit(jax.jacfwd(exact_terms, has_aux=True))(params)
    run = jax.jit(jax.value_and_grad(volatility_loglik))
    values, gradients = zip(*(run(params, key) for key in KEYS), strict=True)
    assert_mean_is(np.exp(np.array(values) - value), 1.0)
    assert_mean_is(gradients, scores.sum(axis=0))
    # Noise in the gradient is small beside the sampling error of the score itself.
    assert (np.std(gradients, axis=0) < 0.25 * np.linalg.norm(scores, axis=0)).all()


def test_a_vector_state_is_refused():
    with pytest.raises(ValueError, match="scalar state"):
        jax.eval_shape(volatility_loglik, jnp.full((2, 2), 0.9), KEYS[0])


def test_lowers_for_cuda():
    assert_lowers_for_cuda(jax.grad(volatility_loglik), jnp.array([1.0, 0.9]), KEYS[0])
