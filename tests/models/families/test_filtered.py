"""Gaussian models under the Kalman filter."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import atsmjax as atsm
from tests.support import MATURITIES, fitted, monthly_panel, sample, stored

slow = pytest.mark.slow


def test_the_likelihood_is_the_dense_gaussian_one_given_the_first_date():
    exact, dates = stored("A0(3)").params, 12
    y = sample().yields[:dates].copy()
    y[2, :5] = y[5] = y[8:, 3] = np.nan
    names = ("delta0", "phi_g_q", "mu_g", "phi_g", "sigma0_g")
    values = {name: getattr(exact, name) for name in names} | {"sigma_eta": 1e-4 * np.eye(7)}
    fit = atsm.evaluate("A0(3)", values, monthly_panel(y, MATURITIES), method="kalman")
    a, b = map(np.asarray, fit.model.loadings(fit.params, fit.maturities))

    # Given the first date and a flat prior, the first state is its least-squares estimate.
    means, shocks = [np.linalg.lstsq(b, y[0] - a)[0]], np.kron(np.eye(dates), exact.sigma0_g)
    shocks[:3, :3] = 12e-4 * np.linalg.cholesky(np.linalg.inv(b.T @ b))
    for _ in range(dates - 1):
        means.append(exact.mu_g + exact.phi_g @ means[-1])
    spread = np.linalg.solve(np.eye(3 * dates) - np.kron(np.eye(dates, k=-1), exact.phi_g), shocks)
    seen = ~np.isnan(y[1:].ravel())
    root = (np.kron(np.eye(dates), b) @ spread)[7:][seen]
    gaps = (y - a - np.array(means) @ b.T)[1:].ravel()[seen]
    cov = root @ root.T + 12e-4**2 * np.eye(len(root))
    assert fit.loglik == pytest.approx(stats.multivariate_normal.logpdf(gaps, cov=cov), abs=1e-5)


@slow
@pytest.mark.parametrize(
    ("file", "maturities"),
    [("uk_boe", 53), ("us_quarterly", 17)],
)
def test_ragged_panels_fit_whole(reference_data, file, maturities):
    panel = atsm.read_yields(reference_data / "panels" / f"{file}.csv")
    fit = atsm.fit("A0(3)", panel, method="kalman")
    assert (len(fit.maturities), fit.n_obs) == (maturities, len(panel.days))
    assert np.isfinite(fit.term_premium("10y")).all(axis=None)
    assert fit.modes["reached"][0] > 1


@slow
def test_paths_of_the_factors_average_to_the_smoothed_ones():
    fit = fitted("jsz", method="kalman")
    by_date = fit.factor_paths(400).groupby("date")
    assert (abs(by_date.mean() - fit.factors(smoothed=True)) < 5 * by_date.std() / 20).all(
        axis=None
    )


@slow
def test_a_hidden_factor_and_surveys_are_recovered_and_surveys_sharpen_expectations():
    panel, plain = sample(), fitted("jsz", method="kalman")
    surveys = pd.DataFrame({"6m": 5.0, "5y": 5.0}, panel.dates)
    values = {k: v for k, v in plain.params.to_dict().items() if v.size and "eta" not in k}
    values |= {
        "phi_gm": 0.3 * plain.params.sigma0_g[:, :1],
        "phi_m": 0.8,
        "sigma_eta": np.diag([1e-4] * 7 + [3e-4] * 2),
    }
    truth = atsm.evaluate("jsz", values, panel, surveys=surveys, hidden=1, exact=(1, 12, 60))
    first = np.r_[plain.factors().iloc[0], 0.0]
    simulated = atsm.simulate(truth.model, truth.params, 470, first=first, seed=1)
    y = np.hstack([simulated.yields, simulated.series])
    drawn = atsm.YieldPanel(y[:, :7], panel.days, panel.maturities, "monthly")
    quarterly = pd.DataFrame(100 * y[:, 7:], panel.dates, ["6m", "5y"])[::3]
    fit = atsm.fit("jsz", drawn, surveys=quarterly, hidden=1, exact=(1, 12, 60))
    table = fit.estimates().query("note == ''")
    true = dict(zip(truth.params.labels(), truth.params.flat(), strict=True))
    assert (abs(table["estimate"] - table.index.map(true)) / table["stderr"]).max() < 4.5

    without = atsm.fit("jsz", drawn, method="kalman", exact=(1, 12, 60))
    target = atsm.evaluate(truth.model, truth.params, fit.panel).expected_short_rate("10y")
    misses = [
        ((f.expected_short_rate("10y") - target) ** 2).mean(axis=None) for f in (fit, without)
    ]
    assert misses[0] < misses[1]
    with pytest.raises(atsm.ModelError, match="Fit both to the same series"):
        atsm.compare([fit, without])
