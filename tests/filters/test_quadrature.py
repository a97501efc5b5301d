from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from atsmjax.filters import quadrature
from atsmjax.filters.grid import GridChain
from tests.filters.examples import assert_lowers_for_cuda, autoregression, volatility_on_grid

smooth = jax.jit(quadrature.smooth)
loglik_gradient = jax.jit(jax.grad(lambda *inputs: quadrature.loglik_terms(*inputs).sum()))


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


def small_model(theta, sizes):
    """Chains of a few nodes over three dates, every entry depending on theta."""
    rng = np.random.default_rng(0)

    def linear(*shape):
        return rng.normal(size=(*shape, 3)) @ theta

    chains = [GridChain(jnp.arange(n), jnp.exp(linear(n)), jnp.exp(linear(n, n))) for n in sizes]
    return chains, linear(3, *sizes) ** 2


def enumerated_terms(chains, log_observation):
    initial = reduce(jnp.kron, [chain.initial for chain in chains])
    transition = reduce(jnp.kron, [chain.transition for chain in chains])
    joint, totals = initial, [0.0]
    for log_g in log_observation.reshape(3, -1):
        joint = joint * jnp.exp(log_g)  # one axis for each date so far, one entry for each path
        totals.append(jnp.log(joint.sum()))
        joint = joint[..., None] * transition
    return jnp.diff(jnp.array(totals))


@pytest.mark.parametrize("sizes", [(3,), (2, 3)], ids=["one", "product"])
@pytest.mark.parametrize(
    "transform",
    [lambda f: f, jax.jacfwd, jax.jacrev, pytest.param(jax.hessian, marks=pytest.mark.slow)],
    ids=["value", "forward", "reverse", "hessian"],
)
def test_terms_and_their_derivatives_match_enumeration(transform, sizes):
    def evaluate(terms):
        function = transform(lambda theta: terms(*small_model(theta, sizes)))
        return jax.jit(function)(jnp.array([0.3, -0.5, 0.2]))

    np.testing.assert_allclose(
        evaluate(quadrature.loglik_terms), evaluate(enumerated_terms), atol=1e-11
    )


@pytest.mark.parametrize("product", [False, True])
@pytest.mark.parametrize("outlier", [35.0, 1e4])
def test_an_outlier_does_not_underflow(outlier, product):
    model = autoregression()
    model = type(model)(model.rho, model.y.at[7].set(outlier))
    chain, log_observation = gaussian_grid(model, reach=60.0, n_nodes=401)
    chains = [chain]
    if product:
        chains.append(GridChain(np.arange(2.0), np.full(2, 0.5), np.eye(2)))
        log_observation = np.stack([log_observation] * 2, axis=-1)
    result = smooth(chains, log_observation)
    gradient = loglik_gradient(chains, log_observation)[0]
    assert all(np.isfinite(a).all() for a in (*result, *gradient))
    np.testing.assert_allclose(result.smoothed.reshape(len(model.y), -1).sum(axis=1), 1)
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
