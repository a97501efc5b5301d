"""Hold-out likelihoods, and tests of pricing errors, forecasts and volatility."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import atsmjax as atsm
from atsmjax.analysis import garch, hypotheses
from tests.support import (
    assert_mean,
    monthly_panel,
    one_factor,
    sample,
    simulated_panel,
    stored,
)


@cache
def held_out(name):
    """Estimates that are given, on the dates to 1980, and the same applied to the later dates."""
    early = atsm.evaluate(stored(name).model, stored(name).params, sample().select(end="1980"))
    return early, early.update(sample().select(start="1981"))


def test_the_likelihoods_of_a_sample_and_of_its_hold_out_add_up_to_that_of_both():
    names = "A0(3)", "A1(3)"
    found = atsm.compare([held_out(name)[1] for name in names]).criteria
    np.testing.assert_allclose(
        found["loglik"] + found["holdout"], [stored(name).loglik for name in names], atol=1e-5
    )
    assert held_out("A0(3)")[1].loglik_by_date().index.equals(sample().select(start="1981").dates)
    assert "holdout" not in atsm.compare([held_out(name)[0] for name in names]).criteria


@pytest.mark.parametrize("root", [0.0, 0.6, 0.9])
def test_the_test_of_a_mean_holds_its_size_with_persistent_errors(root):
    noise = np.random.default_rng(0).standard_normal((1000, 500))
    errors = signal.lfilter([1], [1, -root], noise)[:, 100:]
    assert_mean([hypotheses.zero_mean(row)[1] < 0.05 for row in errors], 0.05, sigmas=3)
    shifted = errors[:100] + 0.25 / (1 - root)  # five standard errors
    assert np.mean([hypotheses.zero_mean(row)[1] < 0.05 for row in shifted]) > 0.9


def test_a_shifted_yield_is_found_to_be_biased_and_an_exact_one_is_not_tested():
    model, truth = one_factor()
    frame = simulated_panel(model, truth, np.zeros(1), 300, seed=0)[0].to_frame()
    fair, shifted = (atsm.evaluate(model, truth, f) for f in (frame, frame + np.array([0, 0.1])))
    found, errors = fair.pricing_bias(), fair.pricing_errors()[60]
    assert found[60]["statistic"] == pytest.approx(stats.ttest_1samp(errors, 0).statistic, rel=0.2)
    assert np.isnan(found[12]["p_value"])
    assert shifted.pricing_bias()[60]["mean"] == pytest.approx(errors.mean() + 10)
    assert shifted.pricing_bias()[60]["p_value"] < 1e-6
    worse = atsm.evaluate(model, truth.replace(delta0=0.006), frame)
    test = atsm.diebold_mariano(fair, worse).loc[60]
    assert (test["n"], test["first"]) == pytest.approx((300, np.sqrt((errors**2).mean())))
    assert test["statistic"] < -4
    with pytest.raises(atsm.DataError, match="same yields"):
        atsm.diebold_mariano(fair, shifted)
    with pytest.raises(atsm.ModelError, match="two fits, or two backtests"):
        atsm.diebold_mariano(fair, errors)


@pytest.mark.slow
def test_two_backtests_are_judged_on_the_origins_that_they_share():
    first, second = (
        atsm.backtest("acm", sample(), n_factors=n, horizons=1, first_origin=day, refit_every="20y")
        for n, day in ((3, "1985-12"), (2, "1986-12"))
    )
    found = atsm.diebold_mariano(first, second).loc[1, 3]
    gaps = (first.errors[3] ** 2 - second.errors[3] ** 2).dropna()
    assert found["n"] == 50
    assert found[["statistic", "p_value"]].tolist() == pytest.approx(stats.ttest_1samp(gaps, 0)[:2])


def test_garch_recovers_the_variances_of_a_simulated_garch():
    rng, variances, changes = np.random.default_rng(0), [1.0], []
    for shock in rng.standard_normal(5000):
        changes.append(np.sqrt(variances[-1]) * shock)
        variances.append(0.05 + 0.1 * changes[-1] ** 2 + 0.85 * variances[-1])
    found = garch.forecasts(np.array(changes[:4000]), np.array(changes))
    assert np.log(found / variances[:-1]).std() < 0.1 < np.log(variances).std() / 3


@pytest.mark.slow
def test_true_volatility_forecasts_are_unbiased_and_beat_a_constant():
    fit = stored("A1(3)")
    panel = atsm.simulate(fit.model, fit.params, 3000)
    found = atsm.evaluate(fit.model, fit.params, panel).volatility_scores().loc[60]
    assert found.loc["model", "bias_p_value"] > 0.01
    assert found.loc["constant", "statistic"] < -2
    assert found.loc["model", "correlation"] > found.loc["garch", "correlation"] > 0.1


def test_realised_variance_is_the_sum_of_each_months_squared_daily_changes():
    model, truth = one_factor()
    days = pd.bdate_range("2000-01-01", "2004-12-31")
    walks = 5 + 0.05 * np.random.default_rng(0).standard_normal((len(days), 2)).cumsum(0)
    daily = pd.DataFrame(walks, days, [12, 60])
    fit = atsm.evaluate(model, truth, atsm.read_yields(daily, frequency="monthly"))
    found = fit.volatility_scores(daily[[60]]).loc[60, "model"]
    realised = ((100 * daily[60].diff()) ** 2).resample("ME").sum()[1:]
    assert found["n"] == 59
    assert found["bias"] == pytest.approx(
        realised.mean() - 1e4 * fit.volatility(60).iloc[0, 0] ** 2
    )
    with pytest.raises(atsm.DataError, match="12 periods"):
        fit.volatility_scores(daily[:100])


def test_model_free_states_are_the_derivatives_of_the_curve_at_zero():
    # Vasicek's model under Q, with a speed of 0.4, a mean of 6% and no convexity.
    months, rng = np.array([1, 3, 6, 9, 12]), np.random.default_rng(0)
    rate, x = 4 + np.sqrt(0.25 / 12) * rng.standard_normal(2000).cumsum(), 0.4 * months / 12
    yields = 6 - np.outer(rate - 6, np.expm1(-x) / x)
    yields[5, 2], yields[7, :2] = np.nan, np.nan
    found = atsm.model_free_states(monthly_panel(yields / 100, months))
    expected = np.column_stack([rate, 0.4 * (6 - rate), -0.16 * (6 - rate)])
    expected[7] = np.nan
    np.testing.assert_allclose(found[["r", "mu", "theta"]], expected, rtol=0.02, atol=1e-3)
    assert found["V"].mean() == pytest.approx(0.25, rel=4 * np.sqrt(2 / 2000))
    early = atsm.model_free_states(monthly_panel(yields[:20] / 100, months))
    np.testing.assert_allclose(early, found[:20])


def test_the_autoregressive_form_of_a_gaussian_fit_is_the_regression_of_its_exact_yields():
    fit, y = stored("A0(3)"), sample().to_frame()[[1, 12, 60]].to_numpy()
    slopes = np.linalg.lstsq(np.column_stack([np.ones(len(y) - 1), y[:-1]]), y[1:])[0].T
    for found in (fit.autoregression(), fit.in_form("hamilton-wu").autoregression()):
        np.testing.assert_allclose(
            np.column_stack([found.intercept, found.slopes]), slopes, atol=1e-5
        )
        np.testing.assert_allclose(found.covariance_slopes, 0)
    with pytest.raises(atsm.ModelError, match="name 3 maturities"):
        fit.autoregression([3, 120])
