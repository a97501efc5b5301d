import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import atsmjax as atsm
from atsmjax.models.defaults.expectations import expectations_of
from atsmjax.models.parts.observed.series import Series
from tests.support import assert_mean, assert_recovered, sample, stored, treasury

MONTHS = (3.0, 12.0, 60.0, 120.0)


def small(proxy=False, **options):
    panel = sample().select(MONTHS)
    model = atsm.Stars(2, exact=(3, 120), **options).resolve(panel)
    if proxy:
        series = Series(1, ("trend",), 12, np.array([[0.0], [100.0]]))
        model = model.replace(measurement=model.measurement.with_blocks(series))
    params = model.template().replace(
        mu_g_q=[0, 3e-5],
        phi_g_q=[[1, 0.1], [-0.002, 0.93]],
        level=[0, 1e-3],
        gamma=[0, 1.1],
        phi_g=[[0.9, 0.05], [0.02, 0.8]],
        sigma0_g=[[3e-4, 0], [1e-4, 1.5e-4]],
        first_trend=0.004,
        sigma_eta=8e-5 * np.eye(2),
    )
    return model, jax.device_get(model.complete(params))


def test_the_trend_filter_matches_the_dense_joint_gaussian():
    model, p = small()
    x, dates = sample().select((3, 120), start="1970", end="1970").yields / 12, 12
    # Every series as a mean plus loadings on all the shocks.
    first, shocks = np.eye(3 * dates - 2)[0], np.eye(3 * dates - 2)[1:].reshape(dates - 1, 3, -1)
    trend, cycle = [p.sigma_trend * first], [-p.sigma_trend * np.outer(p.gamma, first)]
    means = [x[0] - p.level - p.gamma * p.first_trend]
    for shock in shocks:
        trend.append(trend[-1] + p.sigma_trend * shock[2])
        cycle.append(p.phi_g @ cycle[-1] + p.sigma0_g @ shock[:2])
        means.append(p.phi_g @ means[-1])
    trend = np.array(trend)
    rows = np.vstack((np.array(cycle) + p.gamma[:, None] * trend[:, None])[1:])
    gaps = (x - p.level - p.gamma * p.first_trend - means)[1:].ravel()

    found = model.infer(p, model.observe(sample().select(start="1970", end="1970")))
    dense = multivariate_normal.logpdf(1e4 * gaps, None, 1e8 * rows @ rows.T) + 22 * np.log(1e4)
    assert found.terms.sum() == pytest.approx(dense, abs=1e-7)
    for smoothed, seen in ((True, 22), (False, 10)):
        gain = np.linalg.solve(rows[:seen] @ rows[:seen].T, rows[:seen] @ trend[5])
        points = np.asarray(found.distribution(smoothed)[0][5, :, -1])
        assert points.mean() == pytest.approx(p.first_trend[0] + gain @ gaps[:seen], rel=1e-9)
        size = np.linalg.norm(trend[5] - gain @ rows[:seen])
        assert points.std() == pytest.approx(size, rel=1e-6)
    paths = found.paths(jax.random.key(0), 4000)
    assert_mean(paths[..., -1], found.mean(smoothed=True)[:, -1], sigmas=4.5)


def test_the_trend_is_the_long_run_forecast_of_the_short_rate():
    model, p = small()
    rates = expectations_of(model, p).short_rates(np.array([0.008, 0.006, 0.003]), 600)
    assert rates[-1] == pytest.approx(12 * 0.003, abs=1e-10)


def test_a_constant_trend_is_the_gaussian_model():
    plain = stored("jsz")
    p, chain = plain.params, plain.model.search_form().normalise(plain.params)
    mean = np.linalg.solve(np.eye(3) - p.phi_g, p.mu_g)
    endpoint = p.delta0 + p.delta_g @ mean
    model = atsm.Stars(exact=(1, 12, 60), shrinkage=0).resolve(sample())
    values = {name: getattr(p, name) for name in ("phi_g", "sigma0_g", "sigma_eta")}
    values |= {"mu_g_q": chain.mu_g_q, "phi_g_q": chain.phi_g_q, "sigma_trend": 0.0}
    values |= {"gamma": 1.0, "level": mean - endpoint, "first_trend": endpoint}
    same = atsm.evaluate(model, values, sample())
    assert same.loglik == pytest.approx(plain.loglik, abs=1e-5)
    np.testing.assert_allclose(same.term_premium(), plain.term_premium(), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"proxy": True}, {"shrinkage": np.inf}])
def test_simulated_parameters_are_recovered(options):
    model, p = small(**options)
    fit = assert_recovered(model, p, [0.004, 0.0054, 0.004], 1500)
    assert ("sigma_trend" in fit.estimates().index) == ("proxy" in options)


@pytest.mark.slow
def test_an_observed_trend_is_reported_as_given():
    proxy = treasury().to_frame()[120].ewm(halflife=36).mean().rename("i_star") - 1.5
    fit = atsm.fit("stars", treasury(), macro=proxy.to_frame())
    assert fit.converged
    np.testing.assert_allclose(fit.indicators()["trend"], proxy)
    assert "together with i_star" in str(fit.summary())


def test_bad_input_names_the_remedy():
    macro = atsm.example("us-treasury-macro")
    with pytest.raises(atsm.DataError, match="Pass that column alone"):
        atsm.fit("stars", treasury(), macro=macro)
    with pytest.raises(atsm.DataError, match="in percent"):
        atsm.fit("stars", treasury(), macro=pd.DataFrame(macro["unemployment"] / 100))
    with pytest.raises(atsm.ModelError, match="fit jsz"):
        atsm.Stars(trend_volatility=0)
    with pytest.raises(atsm.ModelError, match="in percent"):
        atsm.fit("stars-zlb", treasury(), bound="zero")


@pytest.mark.slow
def test_the_bound_regime_is_found_where_rates_were_at_zero():
    fit = stored("stars-zlb")
    at_bound, short = fit.factors(smoothed=True)["at_bound"], fit.panel.to_frame()[3]
    assert at_bound["2011":"2013"].mean() > 0.9
    assert at_bound[short > 2].max() < 0.1
    assert abs(1200 * fit.params.bound) < 0.25


@pytest.mark.slow
def test_the_bound_model_recovers_simulated_parameters():
    fit = stored("stars-zlb")
    model = fit.model.replace(lowest=np.asarray(12 * fit.params.bound))
    params = fit.params.replace(odds_q=[[1, 0.02], [0.05, 1]]).replace(
        rho=0.4, sigma_bound=2e-5, odds=[[1, 0.02], [0.05, 1]], phi_g=[[0.93, 0.02], [0, 0.9]]
    )
    assert_recovered(model, params, fit.factors().iloc[-1], 1500, init=params)


@pytest.mark.slow
@pytest.mark.xdist_group("stars-zlb")
def test_a_first_date_with_rates_of_15_percent_is_not_at_the_bound():
    fit = stored("stars-zlb")
    assert fit.factors().iloc[0, -2:].max() > 0.999
    assert fit.volatility("10y").iloc[0, 0] < 1.5 * fit.volatility("10y").iloc[1, 0]
