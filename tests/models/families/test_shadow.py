"""The shadow-rate model."""

from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import solve_discrete_lyapunov
from scipy.optimize import least_squares
from scipy.stats import multivariate_normal, norm

import atsmjax as atsm
from atsmjax.analysis import forecasts
from atsmjax.filters import extended, kalman
from atsmjax.models.defaults.expectations import expectations_of
from tests.support import assert_mean, assert_recovered, monthly_panel

MONTHS = (3.0, 6.0, 12.0, 24.0, 60.0, 120.0)
TRUTH = {
    "delta0": 0.06 / 12,
    "phi_g_q": np.diag([0.99, 0.92]),
    "mu_g": [-1e-4, 0],
    "phi_g": [[0.97, 0.01], [0, 0.93]],
    "sigma0_g": np.array([[4e-3, 0], [-2e-3, 4e-3]]) / 12,
}
LOW = np.array([-0.05, -0.015]) / 12  # a shadow rate of −0.5%


def setting(months=MONTHS, **options):
    model = atsm.Shadow(2, **options).resolve(
        monthly_panel(np.full((30, len(months)), 0.01), months)
    )
    params = model.template()
    return model, params.replace(**TRUTH, sigma_eta=np.eye(len(params.sigma_eta)) * 5e-4 / 12)


@cache
def near_the_bound():
    model, params = setting(bound=0.25)
    return atsm.evaluate(model, params, atsm.simulate(model, params, 200, first=LOW))


def textbook_filter(p, bound, forwards, horizons):
    """Wu and Xia's extended Kalman filter, in covariance form and annualised decimals."""
    shocks, rows = p.sigma0_g @ p.sigma0_g.T, []
    for h in horizons:
        b = np.array([p.delta_g @ np.linalg.matrix_power(p.phi_g_q, j) for j in range(h + 1)])
        total = b[:h].sum(0)
        size = np.sqrt(np.trace(b[:h] @ shocks @ b[:h].T))
        rows.append(12 * np.r_[p.delta0 - total @ shocks @ total / 2, size, b[h]])
    a, size, b = np.array(rows)[:, 0], np.array(rows)[:, 1], np.array(rows)[:, 2:]
    x = np.linalg.solve(np.eye(len(shocks)) - p.phi_g, p.mu_g)
    cov, value = solve_discrete_lyapunov(p.phi_g, shocks), 0.0
    for observed in forwards:
        z, seen = (a + b @ x - bound) / size, ~np.isnan(observed)
        errors = (observed - bound - size * (z * norm.cdf(z) + norm.pdf(z)))[seen]
        slopes = (norm.cdf(z)[:, None] * b)[seen]
        spread = slopes @ cov @ slopes.T + np.diag((12 * np.diag(p.sigma_eta)[seen]) ** 2)
        value += multivariate_normal.logpdf(errors, cov=spread)
        gain = np.linalg.solve(spread, slopes @ cov).T
        x = p.mu_g + p.phi_g @ (x + gain @ errors)
        cov = p.phi_g @ (cov - gain @ slopes @ cov) @ p.phi_g.T + shocks
    return value


def one_month_forwards(panel):
    return np.diff(panel.yields * panel.maturities, axis=1)[:, ::2]


def test_the_likelihood_of_forwards_is_that_of_the_textbook_filter():
    starts = (3, 12, 36, 120)
    months = np.add.outer(starts, [0, 1]).ravel()
    model, params = setting(months, bound=-0.3, forwards=starts, initial="stationary")
    panel = atsm.simulate(model, params, 80, first=LOW)
    y = np.array(panel.yields)
    y[5, 2] = y[9, 7] = np.nan
    panel = replace(panel, yields=y)
    expected = textbook_filter(params, -0.003, one_month_forwards(panel), starts)
    assert atsm.loglik(model, params, panel) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("kind", [pytest.param("extended", marks=pytest.mark.slow), "iterated"])
def test_a_far_bound_gives_the_gaussian_model(kind):
    (model, params), panel = setting(bound=-100, filter=kind), near_the_bound().panel
    values = TRUTH | {"sigma_eta": params.sigma_eta}
    gaussian = atsm.evaluate("A0(2)", values, panel, method="kalman", errors="scalar")
    fit = atsm.evaluate(model, params, panel)
    assert fit.loglik == pytest.approx(gaussian.loglik, abs=1e-6)
    for table in ("term_premium", "volatility") if kind == "extended" else ():
        np.testing.assert_allclose(getattr(fit, table)(), getattr(gaussian, table)(), atol=1e-8)


def test_the_iterated_filter_finds_the_most_probable_state():
    def measure(x, _):
        return jax.numpy.exp(x), jax.numpy.diag(jax.numpy.exp(x))

    y, noise, zero = np.array([[2.0, 0.4]]), np.array([0.01, 0.04]), np.zeros(2)
    precision = np.array([[2, 0.5], [0.5, 1]])
    system = kalman.LinearSystem(
        zero, np.eye(2), np.eye(2), zero, np.eye(2), noise, zero, precision
    )
    root = np.linalg.cholesky(precision).T
    best = least_squares(
        lambda x: np.r_[(np.exp(x) - y[0]) / noise**0.5, root @ x], zero, xtol=1e-14
    ).x
    once, often = (extended.run_filter(system, measure, y, y, zero, n)[1].mean[0] for n in (1, 15))
    np.testing.assert_allclose(often, best, atol=1e-5)
    assert np.abs(once - best).max() > 0.1


def paths(model, params, periods, measure, draws=40_000):
    keys = jax.random.split(jax.random.key(0), draws)
    return jax.jit(jax.vmap(lambda k: model.simulate_states(params, k, LOW, periods, measure)))(
        keys
    )


def test_the_approximations_against_simulated_bond_prices():
    model, params = setting(bound=0.25)
    x = np.asarray(paths(model, params, 119, "Q"))
    rates = np.maximum(
        12 * params.delta0 + 12 * np.c_[np.full(len(x), LOW.sum()), x.sum(2)], 0.0025
    )
    averages = np.cumsum(rates, 1)[:, np.array(MONTHS, int) - 1] / MONTHS
    first_order = setting(bound=0.25, approximation="ichiue-ueno")[0].yields(params, LOW, MONTHS)
    assert_mean(averages, first_order)  # it leaves out convexity, and nothing else
    # The simulated convexity has far less noise than the simulated yield.
    years = np.array(MONTHS) / 12
    exact = first_order - np.log(np.exp(-years * (averages - averages.mean(0))).mean(0)) / years
    second_order = model.yields(params, LOW, MONTHS)
    assert np.abs(second_order - exact).max() < (first_order - exact)[-1] / 4


def test_expectations_and_variances_at_the_bound_match_simulation():
    model, params = setting(bound=0.25)
    months, x = (1.0, 3.0, 24.0, 120.0), paths(model, params, 12, "P")
    later = np.asarray(jax.jit(lambda x: model.yields(params, x, months))(x[:, ::11]))
    assert later.min() >= 0.0025
    assert_mean(later, forecasts.expected(model, params, LOW[None], months, 12)[0, ::11])
    assert_mean(later[..., 0], expectations_of(model, params).short_rates(LOW, 13)[1::11])
    variance = jax.jit(lambda: expectations_of(model, params).variance(LOW, months))()
    assert_mean((later[:, 0] - later[:, 0].mean(0)) ** 2, variance)


@pytest.mark.slow
def test_bands_are_the_normal_quantiles_of_the_shadow_rate():
    fit = near_the_bound()
    lower, upper = (end["shadow rate"] for end in fit.indicator_bands(0.9, smoothed=True))
    draws = 1200 * (fit.params.delta0 + fit.factor_paths(4000).sum(axis=1)).unstack().to_numpy()
    assert_mean(((lower.to_numpy() < draws) & (draws < upper.to_numpy()))[:, ::20], 0.9)
    assert_mean(draws[:, ::20], fit.indicators(smoothed=True)["shadow rate"][::20])


@pytest.mark.slow
def test_lift_off_has_the_normal_orthant_probabilities():
    fit = near_the_bound()
    row = (fit.indicators()["shadow rate"][:-4] - 0.2).abs().argmin()
    p, date = fit.params, fit.panel.dates[row]
    table = fit.lift_off(3, date=date, draws=100_000)
    points = np.asarray(fit.model.infer(p, fit._core.y).distribution(False)[0][row])
    # The shadow rates at horizons 0 to 3 are linear in today's state and three shocks.
    mean, weights = (
        points.mean(0),
        np.c_[np.linalg.cholesky(np.cov(points.T, ddof=0)), np.zeros((2, 6))],
    )
    means, rows = [], []
    for h in range(4):
        means.append(12 * (p.delta0 + mean.sum()) - 0.0025)
        rows.append(12 * weights.sum(0))
        mean, weights = p.mu_g + p.phi_g @ mean, p.phi_g @ weights
        weights[:, 2 * h + 2 : 2 * h + 4] += p.sigma0_g[:, : 2 * (h < 3)]
    law = np.array(means), np.array(rows) @ np.array(rows).T
    never = multivariate_normal(*law, seed=0).cdf(np.zeros(4))
    assert 0.05 < never < 0.95
    assert table["cumulative"][3] == pytest.approx(1 - never, abs=0.01)
    assert table["date"].tolist() == fit.panel.dates[row : row + 4].tolist()
    always = multivariate_normal(-law[0], law[1], seed=0).cdf(np.zeros(4))
    held = fit.lift_off(1, date=date, sustained=4, draws=100_000)
    assert held["probability"][0] == pytest.approx(always, abs=0.01)


@pytest.mark.slow
def test_a_bound_by_date_holds_until_the_next_and_survives_saving(tmp_path):
    fixed = near_the_bound()
    fit = atsm.evaluate(
        "shadow",
        fixed.params.replace(bound=0),
        fixed.panel,
        n_factors=2,
        bound={"1999-01-01": 0.25, "2005-03-15": -0.5},
    )
    bounds = fit.indicators()["lower bound"]
    np.testing.assert_allclose(bounds, np.where(bounds.index < "2005-03-15", 0.25, -0.5))
    np.testing.assert_allclose(fit.fitted()[:"2005-02"], fixed.fitted()[:"2005-02"], atol=1e-9)
    assert not np.allclose(fit.fitted()["2005-03":], fixed.fitted()["2005-03":], atol=1e-3)
    fit.save(tmp_path / "fit.atsm")
    assert atsm.load(tmp_path / "fit.atsm").fitted().equals(fit.fitted())


@pytest.mark.slow
def test_simulated_parameters_and_the_bound_are_recovered():
    model, params = setting(bound="estimate", filter="iterated")
    params = params.replace(bound=-0.002 / 12)
    assert assert_recovered(model, params, LOW, 400).stderr.bound > 0


@pytest.mark.slow
def test_wu_and_xia(reference_data):
    starts = (3, 6, 12, 24, 60, 84, 120)
    panel = atsm.read_yields(
        reference_data / "layouts" / "gsw_daily_parameters.xlsx",
        maturities=np.add.outer(starts, [0, 1]).ravel(),
        start="1990",
        end="2013",
    )
    fit = atsm.fit(
        "shadow", panel, forwards=starts, bound=0.25, roots="repeated", initial="stationary"
    )
    forwards = one_month_forwards(panel)
    assert fit.converged
    assert fit.loglik == pytest.approx(
        textbook_filter(fit.params, 0.0025, forwards, starts), abs=1e-4
    )
    assert fit.loglik - forwards.size * np.log(100) > 853.5
    np.testing.assert_allclose(np.diag(fit.params.phi_g_q), [0.9978, 0.9502, 0.9502], atol=5e-4)
    published = pd.read_csv(reference_data / "published" / "wu_xia_shadow_rate.csv", index_col=0)
    ours = fit.indicators()["shadow rate"]["2009":]
    assert np.corrcoef(ours, published["shadow_rate"]["2009":"2014"])[0, 1] > 0.95


@pytest.mark.slow
def test_the_euro_panel_gets_a_negative_bound(reference_data, caplog):
    fit = atsm.fit("shadow", atsm.read_yields(reference_data / "panels" / "euro_aaa.csv"))
    assert "lower bound is estimated" in caplog.text
    bound = 1200 * fit.params.bound
    assert fit.converged
    assert -1.2 < bound < -0.5
    assert (fit.expected_short_rate() >= bound).all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bound": "low"}, "a rate in percent"),
        ({"bound": {"2010-01-01": 0.0}}, "The bound starts on 2010-01-01"),
        ({"forwards": [3, 12, 24, 60]}, "need the yields at 4, 13, 25, 61 months"),
        ({"filter": "unscented"}, "extended, iterated"),
        ({"maturities": [3, 12, 60]}, "more maturities than its 3 factors"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(atsm.InputError, match=message):
        atsm.fit("shadow", near_the_bound().panel, **options)


def test_responses_at_the_bound_add_up_to_the_variance_of_simulated_news():
    fit = near_the_bound()
    date = (fit.indicators()["shadow rate"] - 0.25).abs().idxmin()
    found = fit.impulse_responses(6, [3, 60], date=date)
    keys, state = jax.random.split(jax.random.key(0), 20_000), fit.factors().loc[date].to_numpy()
    model, params, months = fit.model, fit.params, (3.0, 60.0)
    later = jax.vmap(lambda key: model.simulate_states(params, key, state, 1)[0])(keys)
    news = (
        model.yields(params, later, months),
        forecasts.expected(model, params, later, months, 6)[:, -1],
    )
    for horizon, values in zip((0, 6), 100 * np.array(news), strict=True):
        responses = found.xs(horizon, level="horizon").to_numpy()
        assert_mean((values - values.mean(0)) ** 2, (responses**2).sum(0))
        shocks = np.linalg.solve(params.sigma0_g, np.asarray(later).T)
        slopes = np.cov(shocks, values.T)[:2, 2:]
        np.testing.assert_allclose(
            responses / np.linalg.norm(responses, axis=0),
            slopes / np.linalg.norm(slopes, axis=0),
            atol=0.03,
        )
