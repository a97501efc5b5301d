"""The spanning and trend regressions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal, stats
from statsmodels.tsa.stattools import adfuller

import atsmjax as atsm
from tests.support import monthly_panel, treasury

MONTHS = np.array([12, 24, 36, 48, 60])


def persistent(rng, root, dates):
    return signal.lfilter([1], [1, -root], rng.standard_normal(dates + 300))[300:]


def economy(seed, effect=0.0, dates=300):
    """Two factors price the yields. With an `effect`, a third series predicts the level."""
    rng = np.random.default_rng(seed)
    shocks = rng.standard_normal(dates)
    other = signal.lfilter([1], [1, -0.98], 0.5 * shocks + rng.standard_normal(dates))
    level = signal.lfilter([1], [1, -0.99], shocks + effect * np.r_[0, other[:-1]])
    yields = 5 + 0.3 * level[:, None] + 0.2 * np.outer(persistent(rng, 0.93, dates), 12 / MONTHS)
    panel = monthly_panel((yields + 0.02 * rng.standard_normal(yields.shape)) / 100, MONTHS)
    return panel, pd.DataFrame({"other": other}, panel.dates)


def assert_size(p_values, level):
    assert (
        stats.binomtest(int((np.array(p_values) <= level).sum()), len(p_values), level).pvalue
        > 0.002
    )


def test_the_spanning_regression_is_that_of_statsmodels():
    panel, other = economy(0)
    found = atsm.spanning_test(panel, other, n_factors=2, draws=19)
    y = panel.to_frame()
    returns = (
        sum(n * y[12 * n] - (n - 1) * y[12 * n - 12].shift(-12) for n in range(2, 6)) / 4 - y[12]
    )
    x = sm.add_constant(atsm.principal_components(panel, 2).factors.join(other))
    theirs = sm.OLS(returns, x, missing="drop").fit(cov_type="HAC", cov_kwds={"maxlags": 18})
    np.testing.assert_allclose(found.coefficients["estimate"], theirs.params[1:], rtol=1e-7)
    np.testing.assert_allclose(found.coefficients["stderr"], theirs.bse[1:], rtol=1e-7)
    assert found.r_squared["all"] == pytest.approx(theirs.rsquared)
    assert found.statistic == pytest.approx(theirs.tvalues["other"] ** 2)
    assert "bootstrap p-value" in str(found)


@pytest.mark.slow
def test_the_spanning_test_holds_its_size_where_the_usual_one_does_not_and_has_power():
    tests = [atsm.spanning_test(*economy(i), n_factors=2, draws=99, seed=i) for i in range(400)]
    for level in (0.05, 0.1):
        assert_size([test.p_value for test in tests], level)
    assert np.mean([test.coefficients["normal_p_value"]["other"] < 0.05 for test in tests]) > 0.15
    false = [atsm.spanning_test(*economy(i, 0.12), n_factors=2, draws=99) for i in range(20)]
    assert np.mean([test.p_value <= 0.05 for test in false]) > 0.6


def test_growth_and_inflation_predict_returns_less_surely_than_they_seem_to(reference_data):
    files = (reference_data / "panels" / f"us_jps{end}.csv" for end in ("", "_macro"))
    found = atsm.spanning_test(*files)
    assert (found.coefficients["normal_p_value"][-2:] < 0.01).all()
    assert 0.02 < found.p_value < 0.2


def trended(seed, slope, root, dates=400):
    rng = np.random.default_rng(seed)
    trend = 4 + 0.1 * rng.standard_normal(dates).cumsum()
    panel = monthly_panel(
        (slope * trend + 0.1 * persistent(rng, root, dates))[:, None] / 100, [120]
    )
    return panel, pd.Series(trend, panel.dates, name="trend")


@pytest.mark.filterwarnings("ignore:adfuller currently returns")
def test_the_trend_regression_is_dynamic_least_squares():
    panel, trend = trended(0, 1.5, 0.8)
    found = atsm.trend_regression(panel, trend, lags=2, draws=199)
    x = pd.concat([trend, *(trend.diff().shift(k) for k in range(-2, 3))], axis=1).to_numpy()
    theirs = sm.OLS(100 * panel.yields[:, 0], sm.add_constant(x), missing="drop")
    theirs = theirs.fit(cov_type="HAC", cov_kwds={"maxlags": 26})
    np.testing.assert_allclose(found.coefficients.iloc[0], [theirs.params[1], theirs.bse[1]], 1e-7)
    assert found.statistic == pytest.approx(adfuller(found.residuals, 2, autolag=None)[0])
    assert found.p_value < 0.05
    assert found.half_life == pytest.approx(np.log(0.5) / np.log(0.8) / 12, rel=0.4)


@pytest.mark.slow
def test_the_trend_test_holds_its_size_when_the_yield_has_a_trend_of_its_own():
    tests = [
        atsm.trend_regression(*trended(i, 1, 1), lags=3, draws=99, seed=i + 999) for i in range(300)
    ]
    assert_size([test.p_value for test in tests], 0.05)
    assert "spurious" in str(max(tests, key=lambda test: test.p_value))


@pytest.mark.parametrize("verb", [atsm.spanning_test, atsm.trend_regression])
def test_bad_series_are_explained(verb):
    macro = atsm.example("us-treasury-macro").iloc[:, :1]
    gapped = treasury().to_frame()
    gapped.iloc[50, -1] = np.nan
    for panel, series, message in (
        (treasury(), macro.assign(again=2 * macro.iloc[:, 0]), "combination"),
        (treasury(), macro * 0 + 2, "constant"),
        (treasury(), macro[:30], "at least"),
        (treasury(), None, "Pass the other series"),
        (gapped, macro, "120 months have missing"),
    ):
        with pytest.raises(atsm.DataError, match=message):
            verb(panel, series)
    with pytest.raises(atsm.ModelError, match="horizon must lie"):
        atsm.spanning_test(treasury(), macro, horizon=1)
