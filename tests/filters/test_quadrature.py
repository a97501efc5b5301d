import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import logsumexp
from scipy import stats

from atsmjax.filters import quadrature
from atsmjax.filters.grid import GridChain
from tests.filters.examples import assert_lowers_for_cuda, autoregression, volatility_on_grid

smooth = jax.jit(quadrature.smooth)


def gaussian_grid(model, reach=12.0, n_nodes=121):
    x, step = np.linspace(-reach, reach, n_nodes, retstep=True)
    transition = stats.norm.pdf(x, float(model.rho) * x[:, None]) * step
    chain = GridChain(x, stats.norm.pdf(x) * step, transition)
    return chain, stats.norm.logpdf(np.asarray(model.y)[:, None], x)


def test_matches_the_gaussian_answer():
    model = autoregression()
    terms, mean, covariance = model.exact()
    chain, log_observation = gaussian_grid(model)
    result = smooth([chain], log_observation)
    np.testing.assert_allclose(result.loglik_terms, terms, rtol=1e-10)
    np.testing.assert_allclose(result.smoothed @ chain.nodes, mean, atol=1e-10)
    np.testing.assert_allclose(result.smoothed @ chain.nodes**2, mean**2 + np.diag(covariance))
    early = type(model)(model.rho, model.y[:10]).exact()[1]
    np.testing.assert_allclose(result.filtered[9] @ chain.nodes, early[-1])


def small_product(theta):
    """Chains of two and of three nodes over three dates, every entry depending on theta."""
    rng = np.random.default_rng(0)

    def entries(*shape):
        return jnp.exp(rng.normal(size=(*shape, 3)) @ theta)

    chains = [GridChain(jnp.arange(n), entries(n), entries(n, n)) for n in (2, 3)]
    return chains, jnp.log(entries(3, 2, 3)) ** 2


def enumerated_terms(theta):
    (a, b), log_observation = small_product(theta)
    initial, transition = jnp.kron(a.initial, b.initial), jnp.kron(a.transition, b.transition)
    totals = [0.0]
    for length in (1, 2, 3):
        paths = np.array(list(itertools.product(range(6), repeat=length)))
        prior = initial[paths[:, 0]] * transition[paths[:, :-1], paths[:, 1:]].prod(axis=1)
        fit = log_observation.reshape(3, 6)[np.arange(length), paths].sum(axis=1)
        totals.append(logsumexp(fit, b=prior))
    return jnp.diff(jnp.array(totals))


@pytest.mark.parametrize(
    "transform",
    [lambda f: f, jax.jacfwd, jax.jacrev, pytest.param(jax.hessian, marks=pytest.mark.slow)],
    ids=["value", "forward", "reverse", "hessian"],
)
def test_a_product_grid_and_its_derivatives_match_enumeration(transform):
    theta = jnp.array([0.3, -0.5, 0.2])
    ours = transform(lambda theta: quadrature.loglik_terms(*small_product(theta)))
    np.testing.assert_allclose(
        jax.jit(ours)(theta), jax.jit(transform(enumerated_terms))(theta), atol=1e-11
    )


@pytest.mark.parametrize("outlier", [35.0, 1e4])
def test_an_outlier_does_not_underflow(outlier):
    model = autoregression()
    model = type(model)(model.rho, model.y.at[7].set(outlier))
    chain, log_observation = gaussian_grid(model, reach=60.0, n_nodes=401)
    result = smooth([chain], log_observation)
    gradient = jax.jit(jax.grad(lambda c: quadrature.loglik_terms([c], log_observation).sum()))
    assert all(np.isfinite(a).all() for a in (*result, *gradient(chain)))
    np.testing.assert_allclose(result.smoothed.sum(axis=1), 1)
    if outlier < 60:
        np.testing.assert_allclose(result.loglik_terms, model.exact()[0], rtol=1e-9)


def test_an_impossible_observation_gives_minus_infinity():
    chain, log_observation = gaussian_grid(autoregression())
    log_observation[3] = -np.inf
    terms = smooth([chain], log_observation).loglik_terms
    assert terms[3] == -np.inf
    assert np.isfinite(np.delete(terms, 3)).all()


def test_a_mismatched_grid_is_refused():
    chain, log_observation = gaussian_grid(autoregression())
    with pytest.raises(ValueError, match="axis of dates"):
        quadrature.loglik_terms([chain], log_observation.T)


def test_lowers_for_cuda():
    def loglik(params):
        return quadrature.loglik_terms(*volatility_on_grid(*params)).sum()

    assert_lowers_for_cuda(jax.grad(loglik), jnp.array([[1.0, 1.5], [0.9, 0.8]]))
