"""Prices, moments and rotations of the discrete-time process, at parameters in no normal form."""

import jax
import numpy as np
import pytest

from atsmjax import ModelError
from atsmjax.models.parts.dynamics import gamma
from atsmjax.models.parts.pricing.recursion import yield_loadings
from tests.support import assert_mean, random_params, typical_state

SIZES = [(0, 2), (1, 2), (2, 1), (2, 0)]


def paths(params, periods, measure, count):
    keys = jax.random.split(jax.random.key(1), count)
    first = typical_state(params)
    draw = jax.vmap(lambda key: gamma.Gamma(params, measure).simulate(key, first, periods))
    return np.asarray(jax.jit(draw)(keys))


@pytest.mark.parametrize(("n_vol", "n_gaussian"), SIZES)
def test_bond_prices_match_simulated_discount_factors(n_vol, n_gaussian):
    params = random_params(np.random.default_rng(n_vol), n_vol, n_gaussian)
    # Large rates make the convexity terms many times the Monte Carlo error.
    params = params.replace(delta_h=8 * params.delta_h, delta_g=8 * params.delta_g)
    delta, first = np.r_[params.delta_h, params.delta_g], typical_state(params)
    rates = params.delta0 + paths(params, 23, "Q", 40_000) @ delta
    total = params.delta0 + first @ delta + np.cumsum(rates, axis=1)
    periods = np.arange(2.0, 25)
    intercept, slope = yield_loadings(params, periods)
    prices = np.exp(-periods * (intercept + slope @ first))
    assert_mean(np.exp(-total), prices)
    error = np.exp(-total[:, -1]).std() / 200
    assert prices[-1] - np.exp(-total[:, -1].mean()) > 10 * error


@pytest.mark.slow
@pytest.mark.parametrize(("n_vol", "n_gaussian"), SIZES)
def test_moments_match_simulation(n_vol, n_gaussian):
    params = random_params(np.random.default_rng(5), n_vol, n_gaussian)
    draws, first = paths(params, 1, "P", 100_000)[:, 0], typical_state(params)
    mu, phi, cov, cov_slope = map(np.asarray, gamma.Gamma(params, "P").moments())
    assert_mean(draws, mu + phi @ first)
    shocks = 1e3 * (draws - mu - phi @ first)
    assert_mean(
        shocks[:, None] * shocks[..., None], 1e6 * (cov + np.tensordot(first, cov_slope, 1))
    )


def test_one_gaussian_factor_has_vasiceks_yields():
    params = random_params(np.random.default_rng(0), 0, 1).replace(delta_g=1.0, mu_g_q=0.0)
    phi, sigma, n = params.phi_g_q.item(), params.sigma0_g.item(), np.array([1.0, 7, 60])
    b = (1 - phi**n) / (1 - phi)
    convexity = sigma**2 / (1 - phi) ** 2 * (n - 2 * b + (1 - phi ** (2 * n)) / (1 - phi**2)) / 2
    intercept, slope = yield_loadings(params, n)
    np.testing.assert_allclose(slope[:, 0], b / n, rtol=1e-12)
    np.testing.assert_allclose(intercept, params.delta0 - convexity / n, rtol=1e-12)


def test_log_prices_are_linear_between_whole_periods():
    params = random_params(np.random.default_rng(0), 1, 2)
    periods = np.array([1 / 3, 1, 4, 4.25, 5])
    logs = np.column_stack(yield_loadings(params, periods)) * periods[:, None]
    np.testing.assert_allclose(logs[0], logs[1] / 3, rtol=1e-12)
    np.testing.assert_allclose(logs[3], 0.75 * logs[2] + 0.25 * logs[4], rtol=1e-12)


def test_a_price_that_does_not_exist_is_not_a_number():
    params = random_params(np.random.default_rng(0), 1, 0).replace(delta_h=-3000.0)
    assert np.isnan(yield_loadings(params, np.array([60.0])).intercept).all()


def test_prices_of_risk_are_standardised_gaps_between_the_measures():
    params = random_params(np.random.default_rng(2), 1, 2)
    x = typical_state(params)
    gaussian, shape, poisson = (np.asarray(a)[:, 0] for a in gamma.prices_of_risk(params, x[None]))
    means = [m.mu + m.phi @ x for m in (gamma.Gamma(params, k).moments() for k in "PQ")]
    w = (x[:1] - params.mu_h) / params.sigma_h[0]
    rate = params.phi_h[0] * w
    gap_h = params.sigma_h[0] * (shape * np.sqrt(params.nu + rate) + poisson * np.sqrt(rate))
    cov = params.sigma0_g @ params.sigma0_g.T
    cov = cov + params.sigma_g[0] @ params.sigma_g[0].T * (x[0] - params.mu_h[0])
    gap_g = np.linalg.cholesky(cov) @ gaussian + params.sigma_gh @ gap_h
    np.testing.assert_allclose(np.r_[gap_h, gap_g], means[0] - means[1], rtol=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nu": 0.9}, "Feller"),
        ({"nu_q": 0.5}, "nu_q"),
        ({"phi_h": [[0.9, -0.5], [0, 0.9]]}, "Poisson rate"),
        ({"sigma_h": 0.0}, "invertible"),
        ({"mu_h": -1.0}, "negative"),
        ({"delta0": np.nan}, "finite"),
    ],
)
def test_inadmissible_parameters_are_named(change, message):
    params = random_params(np.random.default_rng(0), 2, 1)
    params.check_admissible()
    with pytest.raises(ModelError, match=message):
        params.replace(**change).check_admissible()


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 1], [0, 1]], "do not load"),
        ([[-1, 0], [0, 1]], "negative"),
        ([[1, 0], [1, 0]], "invert"),
    ],
)
def test_inadmissible_rotations_are_refused(matrix, message):
    with pytest.raises(ModelError, match=message):
        random_params(np.random.default_rng(0), 1, 1).rotate(matrix)
