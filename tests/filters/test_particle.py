import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from atsmjax.filters import particle, quadrature
from tests.filters.examples import (
    N_DATES,
    Volatility,
    assert_lowers_for_cuda,
    assert_mean_is,
    autoregression,
    volatility_on_grid,
)

KEYS = jax.random.split(jax.random.key(0), 100)


def filter_and_smooth(key, model, n_particles=500, n_paths=50, n_moves=3):
    forward, backward = jax.random.split(key)
    filtered = particle.run_filter(forward, model, N_DATES, n_particles, keep_history=True)
    paths = particle.sample_paths(backward, model, filtered.history, n_paths, n_moves=n_moves)
    return filtered.loglik_terms, paths


def replicate(function):
    return jax.jit(lambda keys: jax.lax.map(function, keys))(KEYS)


@pytest.mark.slow
def test_likelihood_and_paths_match_the_gaussian_answer():
    model = autoregression()
    terms, mean, covariance = model.exact()
    estimates, paths = replicate(lambda key: filter_and_smooth(key, model))
    assert_mean_is(np.exp(np.cumsum(estimates - terms, axis=1)), 1.0)
    centred = np.asarray(paths[..., 0]) - mean
    assert_mean_is(centred.mean(axis=1), 0.0)
    assert_mean_is((centred**2).mean(axis=1), np.diag(covariance))
    assert_mean_is((centred[..., 1:] * centred[..., :-1]).mean(axis=1), np.diag(covariance, 1))


@pytest.mark.parametrize(
    ("shape", "persistence"),
    [([1.0], [0.95]), pytest.param([1.0, 1.8], [0.9, 0.7], marks=pytest.mark.slow)],
)
def test_likelihood_and_paths_match_quadrature(shape, persistence):
    shape, persistence = jnp.array(shape), jnp.array(persistence)
    chains, log_observation = jax.jit(volatility_on_grid)(shape, persistence)
    exact = jax.jit(quadrature.smooth)(chains, log_observation)
    model = jax.jit(lambda: Volatility(shape, persistence))()
    estimates, paths = replicate(lambda key: filter_and_smooth(key, model, n_paths=20))
    assert_mean_is(np.exp((estimates - exact.loglik_terms).sum(axis=1)), 1.0)
    for i, nodes in enumerate(np.meshgrid(*(chain.nodes for chain in chains), indexing="ij")):
        mean = (exact.smoothed * nodes).reshape(N_DATES, -1).sum(axis=1)
        assert_mean_is(paths[..., i].mean(axis=1), mean)


@pytest.mark.slow
def test_metropolis_moves_undo_the_merging_of_ancestors():
    def distinct_starts(n_moves):
        run = jax.jit(lambda: filter_and_smooth(KEYS[0], autoregression(), 200, 200, n_moves))
        return len(np.unique(run()[1][:, 0]))

    assert distinct_starts(3) > 4 * distinct_starts(0)


def test_vmap_over_keys_and_parameters_matches_single_runs():
    def run(key, rho):
        return particle.run_filter(key, autoregression(rho), N_DATES, 100)

    rhos, single = jnp.array([0.2, 0.9]), jax.jit(run)
    batch = jax.jit(jax.vmap(run))(KEYS[:2], rhos)
    assert batch.history is None
    for i in range(2):
        alone = single(KEYS[i], rhos[i])
        np.testing.assert_allclose(batch.loglik_terms[i], alone.loglik_terms, rtol=1e-10)
        np.testing.assert_allclose(batch.ess[i], alone.ess, rtol=1e-10)


def test_resampling_follows_the_effective_sample_size():
    result = particle.run_filter(KEYS[0], autoregression(), N_DATES, 100, keep_history=True)
    weights = np.exp(result.history.log_weights)
    np.testing.assert_allclose(result.ess, 1 / (weights**2).sum(axis=1))
    resampled = (result.history.ancestors[1:] != np.arange(100)).any(axis=1)
    np.testing.assert_array_equal(resampled, result.ess[:-1] < 50)
    assert 0 < resampled.sum() < N_DATES - 1


def test_outlying_and_impossible_observations_give_no_nan():
    model = autoregression()
    model = eqx.tree_at(lambda m: m.y, model, model.y.at[5].set(1e4).at[20].set(jnp.inf))
    terms, ess, _ = particle.run_filter(KEYS[0], model, N_DATES, 100)
    assert ess[5] == pytest.approx(1)
    assert (terms[20], ess[20]) == (-np.inf, 0)
    assert np.isfinite(np.delete(terms, 20)).all()


def test_lowers_for_cuda():
    assert_lowers_for_cuda(
        lambda key, shape: filter_and_smooth(key, Volatility(shape, 0.9)), KEYS[0], jnp.ones(2)
    )
