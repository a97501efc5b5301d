import jax
import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from atsmjax.filters import kalman
from tests.support import assert_mean

DATES, N, SERIES = 25, 3, 5
run_filter, smooth = jax.jit(kalman.run_filter), jax.jit(kalman.smooth)


def problem(seed, unit=1.0):
    """A random system with a third of its cells missing, and two whole dates."""
    rng = np.random.default_rng(seed)
    root = np.tril(rng.standard_normal((N, N))) + 2 * np.eye(N)
    system = kalman.LinearSystem(
        mu=unit * rng.standard_normal(N),
        phi=0.8 * np.eye(N) + 0.1 * rng.standard_normal((N, N)),
        cov=unit**2 * (root @ root.T + np.eye(N)),
        intercept=unit * rng.standard_normal(SERIES),
        design=rng.standard_normal((SERIES, N)),
        noise=unit**2 * rng.uniform(0.05, 1, SERIES),
        first_mean=unit * rng.standard_normal(N),
        first_precision=np.eye(N) / (3 * unit) ** 2,
    )
    y = 3 * unit * rng.standard_normal((DATES, SERIES))
    y[rng.random(y.shape) < 1 / 3] = y[0] = y[11] = np.nan
    return system, y


def dense(s, y):
    """The log-likelihood, and the mean and covariance of all the states, from their joint law."""
    inverse = np.linalg.inv(np.eye(DATES * N) - np.kron(np.eye(DATES, k=-1), s.phi))
    shocks = np.kron(np.eye(DATES), s.cov)
    shocks[:N, :N] = np.linalg.inv(s.first_precision)
    mean, cov = (
        inverse @ np.r_[s.first_mean, np.tile(s.mu, DATES - 1)],
        inverse @ shocks @ inverse.T,
    )
    seen = ~np.isnan(y.ravel())
    design = np.kron(np.eye(DATES), s.design)[seen]
    gap = (y - s.intercept).ravel()[seen] - design @ mean
    total = design @ cov @ design.T + np.diag(np.tile(s.noise, DATES)[seen])
    gain = np.linalg.solve(total, design @ cov).T
    loglik = stats.multivariate_normal.logpdf(gap, cov=total)
    return loglik, (mean + gain @ gap).reshape(DATES, N), cov - gain @ design @ cov


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e4])
@pytest.mark.parametrize("seed", range(3))
def test_filter_and_smoother_match_the_dense_joint_gaussian(seed, unit):
    system, y = problem(seed, unit)
    loglik, mean, cov = dense(system, y)
    smoothed = smooth(system, y)
    assert run_filter(system, y)[0].sum() == pytest.approx(loglik, abs=1e-8)
    np.testing.assert_allclose(smoothed.mean / unit, mean / unit, atol=1e-8)
    blocks = np.einsum("titj->tij", cov.reshape(DATES, N, DATES, N))
    np.testing.assert_allclose(smoothed.cov / unit**2, blocks / unit**2, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_filter_and_smoother_match_statsmodels(seed):
    s, y = problem(seed)
    peer = KalmanSmoother(SERIES, N, tolerance=0)
    peer.bind(y)
    peer["design"], peer["obs_intercept"], peer["obs_cov"] = s.design, s.intercept, np.diag(s.noise)
    peer["transition"], peer["state_intercept"], peer["state_cov"] = s.phi, s.mu, s.cov
    peer["selection"] = np.eye(N)
    peer.initialize_known(s.first_mean, np.linalg.inv(s.first_precision))
    expected, (terms, filtered) = peer.smooth(), run_filter(s, y)
    np.testing.assert_allclose(terms, expected.llf_obs, atol=1e-8, rtol=0)
    np.testing.assert_allclose(filtered.mean, expected.filtered_state.T, atol=1e-8, rtol=0)
    np.testing.assert_allclose(smooth(s, y).mean, expected.smoothed_state.T, atol=1e-8, rtol=0)


def test_gradient_matches_differences_of_the_dense_likelihood():
    system, y = problem(0)
    direction = problem(1)[0]
    gradient = jax.jit(jax.grad(lambda s: kalman.run_filter(s, y)[0].sum()))(system)
    ends = [
        dense(jax.tree.map(lambda a, b, h=h: a + h * b, system, direction), y)[0]
        for h in (1e-6, -1e-6)
    ]
    slope = sum(np.vdot(a, b) for a, b in zip(gradient, direction, strict=True))
    assert slope == pytest.approx((ends[0] - ends[1]) / 2e-6, rel=1e-6)


def test_sampled_paths_have_the_joint_smoothing_law():
    system, y = problem(0)
    _, mean, cov = dense(system, y)
    paths = jax.jit(kalman.sample_paths, static_argnums=3)(jax.random.key(0), system, y, 20_000)
    assert_mean(paths, mean)
    gaps = (np.asarray(paths) - mean)[:, 10:13].reshape(-1, 3 * N)
    assert_mean(gaps[:, None] * gaps[..., None], cov[10 * N : 13 * N, 10 * N : 13 * N])
