import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from atsmjax.analysis import hypotheses, stylised
from tests.support import assert_mean, sample, stored


def hac_t(values, lags, kernel):
    options = {"maxlags": lags, "kernel": kernel, "use_correction": False}
    return sm.OLS(values, np.ones(len(values))).fit(cov_type="HAC", cov_kwds=options).tvalues[0]


def test_diebold_mariano_is_the_corrected_t_statistic():
    gaps = 0.2 + np.convolve(np.random.default_rng(0).standard_normal(103), np.ones(4), "valid")
    expected = hac_t(gaps, 3, "uniform") * np.sqrt((100 + 1 - 8 + 12 / 100) / 100)
    found = hypotheses.diebold_mariano(gaps, 4)
    np.testing.assert_allclose(found, (expected, 2 * stats.t.sf(abs(expected), 99)))
    np.testing.assert_allclose(hypotheses.diebold_mariano(gaps, 1), stats.ttest_1samp(gaps, 0)[:2])
    assert np.isnan(hypotheses.diebold_mariano(gaps[:8], 4)).all()


def test_vuong_is_the_t_statistic_of_the_penalised_gap():
    gaps = 0.1 + np.random.default_rng(0).standard_normal(400)
    expected = hac_t(gaps - 3 * np.log(400) / 800, 5, "bartlett")
    found = hypotheses.vuong(gaps, 3)
    np.testing.assert_allclose(found, (expected, 2 * stats.norm.sf(abs(expected))))


def test_slopes_are_one_under_the_expectations_hypothesis():
    rng, months = np.random.default_rng(0), np.arange(1.0, 7)
    short = np.zeros((4000, 100))
    for t in range(1, len(short)):
        short[t] = 0.5 * short[t - 1] + rng.standard_normal(100)
    y = short.T[..., None] * (1 - 0.5**months) / 0.5 / months
    y[:, 7, 2] = np.nan
    assert_mean(stylised.campbell_shiller(y, months, 2, 2.0), 1.0)


def test_the_data_rows_are_plain_regressions_and_standard_deviations():
    fit, y = stored("A1(3)"), sample().to_frame()
    line = stats.linregress((y[12] - y[6])[:-6], (y[6].shift(-6) - y[12])[:-6])
    assert fit.campbell_shiller(6).loc["data"]["1y"] == pytest.approx(line.slope)
    np.testing.assert_allclose(fit.volatility_curve().loc["data"], y.diff().std())


def test_a_gaussian_var_reproduces_the_volatility_of_its_exact_yields():
    table = stored("A0(3)").volatility_curve()[[1, 12, 60]]
    assert (table.loc["lower"] < table.loc["data"]).all()
    assert (table.loc["data"] < table.loc["upper"]).all()
