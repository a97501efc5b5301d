import numpy as np
import pytest
from scipy import stats

from atsmjax.analysis import forecasts, responses
from atsmjax.data.frequency import following_days
from atsmjax.models.defaults.expectations import Expectations, expectations_of
from tests.support import assert_mean, stored


def gaussian_system():
    """A0(3) as plain matrices, with yields in percent."""
    fit = stored("A0(3)")
    intercept, slope = (100 * np.array(a) for a in fit.model.loadings(fit.params, fit.maturities))
    return fit, fit.params, intercept, slope


def test_the_first_forecast_is_for_the_period_after_the_last_date():
    fit, p, intercept, slope = gaussian_system()
    mean = fit.forecast("1y").mean
    assert f"{fit.panel.dates[-1]:%F}" == "1991-02-28"
    assert list(mean.index[[0, -1]].strftime("%F")) == ["1991-03-31", "1992-02-29"]
    step = p.mu_g + p.phi_g @ fit.factors().to_numpy()[-1]
    np.testing.assert_allclose(mean.iloc[0], intercept + slope @ step)


@pytest.mark.parametrize(
    ("last", "frequency", "following"),
    [
        ("2021-01-29", "monthly", ["2021-02-28", "2021-03-31"]),
        ("2021-01-01", "monthly", ["2021-02-01", "2021-03-01"]),
        ("2021-09-30", "quarterly", ["2021-12-31", "2022-03-31"]),
        ("2021-01-29", "daily", ["2021-02-01", "2021-02-02"]),
        ("2021-01-29", "weekly", ["2021-02-05", "2021-02-12"]),
    ],
)
def test_forecast_dates_keep_the_calendar_of_the_data(last, frequency, following):
    days = following_days(np.datetime64(last).astype(int), frequency, 2)
    assert days.astype("datetime64[D]").astype(str).tolist() == following


def test_gaussian_bands_are_normal_quantiles():
    fit, p, _, slope = gaussian_system()
    outlook, covariance = fit.forecast(12), np.zeros((3, 3))
    error = np.sqrt(0.05 * 0.95 / 10_000) / stats.norm.pdf(stats.norm.ppf(0.95))
    for row in range(12):
        covariance = p.phi_g @ covariance @ p.phi_g.T + p.sigma0_g @ p.sigma0_g.T
        sd = np.sqrt(np.diag(slope @ covariance @ slope.T))
        for end, share in ((outlook.lower, 0.05), (outlook.upper, 0.95)):
            found = (end - outlook.mean).iloc[row] / sd
            np.testing.assert_allclose(found, stats.norm.ppf(share), atol=4.5 * error)


def test_means_and_bands_agree_with_other_scenarios_under_stochastic_volatility():
    fit = stored("A1(3)")
    outlook, other = (fit.forecast(24, [3, 36, 120], seed=seed) for seed in (0, 1))
    paths = other.scenarios().to_numpy().reshape(10_000, 24, 3)
    assert_mean(paths, outlook.mean.to_numpy())
    for outside in (paths < outlook.lower.to_numpy(), paths > outlook.upper.to_numpy()):
        assert_mean(outside, 0.05, sigmas=4.5 * np.sqrt(2))  # the band is simulated too
    assert outlook.upper.equals(fit.forecast(24, [3, 36, 120]).upper)
    assert outlook.to_frame().loc[("1991-03-31", 120), "upper"] == outlook.upper["10y"].iloc[0]


@pytest.mark.slow
def test_the_simulated_moments_of_the_contract_match_the_affine_ones():
    fit = stored("A0(3)")
    model, p, x = fit.model, fit.params, fit.factors().to_numpy()[-2:]
    exact = np.asarray(forecasts.expected(model, p, x, (12.0,), 3))
    error = np.sqrt(3 * expectations_of(model, p).variance(x[0], (12.0,))[0] / 4096)
    np.testing.assert_allclose(
        Expectations(model, p).expected(x, (12.0,), 4)[:, 1:], exact, atol=4.5 * error
    )
    covariance = p.sigma0_g @ p.sigma0_g.T
    scale = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    found = Expectations(model, p).state_covariance(x[0])
    np.testing.assert_allclose(found / scale, covariance / scale, atol=4.5 * np.sqrt(2 / 4096))


def test_responses_and_variance_shares_are_those_of_the_var_in_statsmodels():
    from statsmodels.tsa.vector_ar.var_model import VARProcess

    fit, p, _, slope = gaussian_system()
    order = [2, 0, 1]
    covariance = (p.sigma0_g @ p.sigma0_g.T)[np.ix_(order, order)]
    process = VARProcess(p.phi_g[np.ix_(order, order)][None], None, covariance)
    expected = slope[:, order] @ process.orth_ma_rep(12)
    found = fit.impulse_responses(12, order=["g3"])
    assert list(found.index.unique("shock")) == ["g3", "g1", "g2"]
    np.testing.assert_allclose(found.loc["g1"], expected[..., 1], atol=1e-10)
    total = np.diag(slope[:, order] @ process.mse(12)[-1] @ slope[:, order].T)
    shares = fit.variance_decomposition(12, order=["g3"])
    np.testing.assert_allclose(shares.loc["g3", 12], (expected[:12, :, 0] ** 2).sum(0) / total)


def test_the_impacts_on_a_date_add_up_to_its_volatility():
    fit = stored("A1(3)")
    impacts = fit.impulse_responses(1, date="1981-09").xs(0, level="horizon")
    np.testing.assert_allclose(np.sqrt((impacts**2).sum()), fit.volatility().loc["1981-09-30"])


def test_a_state_with_no_shock_of_its_own_is_left_out():
    factor = np.array([[2.0, 0], [0, 0], [1, 3], [2, 0]])
    shocks = responses.orthogonal_shocks(factor @ factor.T, range(4))
    assert list(shocks) == [0, 2]
    np.testing.assert_allclose(np.transpose(list(shocks.values())), factor)
