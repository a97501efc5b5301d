"""Excess returns on forward rates: against statsmodels, and against a Gaussian model's formulas."""

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import atsmjax as atsm
from atsmjax.analysis import forward_regressions
from atsmjax.analysis.predictability import Returns
from tests.support import stored

YEARS = [12, 24, 36, 48, 60]
HAC = {"cov_type": "HAC", "cov_kwds": {"maxlags": 18, "use_correction": False}}


@pytest.fixture(scope="module")
def long_fit():
    """A model with large and moving premia, at its true values, on 250 years of its own yields."""
    blank = atsm.YieldPanel(
        np.zeros((3, 5)), np.array([30, 58, 89]), tuple(map(float, YEARS)), "monthly"
    )
    model = atsm.Gaussian(2, exact=(12, 60), errors="scalar").resolve(blank)
    truth = {
        "delta0": 0.004,
        "phi_g_q": np.diag([0.99, 0.95]),
        "phi_g": [[0.9, 0.05], [0.0, 0.85]],
        "sigma0_g": [[3e-4, 0], [-1e-4, 3e-4]],
        "sigma_eta": 4e-5 * np.eye(3),
    }
    return atsm.evaluate(model, truth, atsm.simulate(model, truth, 3000))


def returns_and_forwards(yields):
    prices = -yields * (np.array(YEARS) / 12)
    shorter = prices.shift(axis=1, fill_value=0.0)
    return (shorter.shift(-12) - prices).sub(yields[12], axis=0)[YEARS[1:]], shorter - prices


def by_statsmodels(yields):
    """The two tables' rows for the data."""
    earned, forwards = returns_and_forwards(yields)

    def ols(outcome, regressors):
        return sm.OLS(outcome, sm.add_constant(regressors), missing="drop").fit(**HAC)

    lines = [ols(earned[n], forwards[n] - forwards[12]) for n in earned]
    first = ols(earned.mean(axis=1, skipna=False), forwards)
    second = [ols(earned[n].loc[first.fittedvalues.index], first.fittedvalues) for n in earned]
    loadings = [[np.nan] * 2, *([one.params.iloc[1], one.rsquared] for one in second)]
    return (
        np.transpose([[one.params.iloc[1], one.bse.iloc[1], one.rsquared] for one in lines]),
        np.vstack([first.params.iloc[1:], first.bse.iloc[1:], np.transpose(loadings)]),
    )


def test_the_rows_for_the_data_are_those_of_statsmodels(long_fit):
    tables = long_fit.fama_bliss(draws=200), long_fit.cochrane_piazzesi(draws=200)
    for table, expected in zip(tables, by_statsmodels(long_fit.panel.to_frame()), strict=True):
        np.testing.assert_allclose(table.xs("data", level="source"), expected, rtol=1e-8)


def test_dates_with_a_missing_yield_are_left_out(long_fit):
    yields = long_fit.panel.to_frame().iloc[:400].copy()
    yields.iloc[:30, 4], yields.iloc[:50, 2] = np.nan, np.nan
    returns = Returns(np.array(YEARS, float), np.array(YEARS[1:], float), 12, 12.0)
    measures = forward_regressions.fama_bliss, forward_regressions.cochrane_piazzesi
    for measure, expected in zip(measures, by_statsmodels(yields), strict=True):
        np.testing.assert_allclose(measure(yields.to_numpy(), returns), expected, rtol=1e-8)
        assert np.isnan(measure(np.nan * yields.to_numpy(), returns)).all()


def test_the_rows_for_the_model_centre_on_its_population_values(long_fit):
    from scipy.linalg import solve_discrete_lyapunov

    p, months = long_fit.params, np.array(YEARS)
    roots = np.diag(p.phi_g_q)
    slopes = (1 - roots ** months[:, None]) / (1 - roots) / months[:, None]
    state = solve_discrete_lyapunov(p.phi_g, p.sigma0_g @ p.sigma0_g.T)
    now = slopes @ state @ slopes.T + np.diag([0, 1, 1, 1, 0]) * p.sigma_eta[0, 0] ** 2
    later = slopes @ np.linalg.matrix_power(p.phi_g, 12) @ state @ slopes.T
    cov = np.block([[now, later.T], [later, now]])  # of the yields today, and in a year
    prices, shorter = -np.diag(months / 12), -np.eye(5, k=-1) * months / 12
    forwards = np.hstack([shorter - prices, np.zeros((5, 5))])
    earned = np.hstack([-prices - np.eye(5)[0], shorter])[1:]
    spreads = forwards[1:] - forwards[0]
    weights = np.linalg.solve(forwards @ cov @ forwards.T, forwards @ cov @ earned.mean(0))
    factor = weights @ forwards
    loadings = earned @ cov @ factor / (factor @ cov @ factor)

    # The band holds the middle half of the samples, so it is a standard error and a third wide.
    single = long_fit.fama_bliss(level=0.5, draws=200)
    joint = long_fit.cochrane_piazzesi(level=0.5, draws=200)
    for table, expected in (
        (
            single.loc["slope"],
            np.diag(earned @ cov @ spreads.T) / np.diag(spreads @ cov @ spreads.T),
        ),
        (joint.loc["weight"], weights),
        (joint.loc["loading"].iloc[:, 1:], loadings),
        (
            joint.loc["r_squared"].iloc[:, 1:],
            loadings**2 * (factor @ cov @ factor) / np.diag(earned @ cov @ earned.T),
        ),
    ):
        assert (table.loc["lower"] < expected).all()
        assert (expected < table.loc["upper"]).all()
        assert (table.loc["upper"] - table.loc["lower"]).max() < np.abs(expected).max() / 2


def test_the_defaults_follow_the_fitted_maturities():
    fit = stored("A0(3)")
    assert list(fit.fama_bliss()) == [36, 60, 120]
    assert list(fit.cochrane_piazzesi()) == [12, 36, 60]
    assert list(fit.cochrane_piazzesi(3, ["5y", 6])) == [3, 6, 60]
    # The two slopes are tied where one bond is held for half its life.
    slope = fit.fama_bliss(6, 12).loc["slope"][12]
    other = fit.campbell_shiller(6)[12]
    assert slope["data"] == pytest.approx((1 - other["data"]) / 2)
    assert slope["lower"] == pytest.approx((1 - other["upper"]) / 2)


def test_bills_alone_are_held_for_the_shortest_maturity():
    panel = atsm.example("mcculloch-kwon", maturities=[3, 6, 12])
    values = {"delta0": 0.005, "phi_g_q": 0.98, "phi_g": 0.97, "sigma0_g": 4e-4}
    fit = atsm.evaluate("A0(1)", values | {"sigma_eta": 2e-4 * np.eye(2)}, panel)
    pd.testing.assert_frame_equal(fit.fama_bliss(), fit.fama_bliss(3))
    assert list(fit.cochrane_piazzesi()) == [3, 6, 12]


@pytest.mark.parametrize(
    ("name", "statistic"), [("fama_bliss", "slope"), ("cochrane_piazzesi", "weight")]
)
def test_a_figure_shows_its_table(name, statistic):
    fit, ax = stored("A0(3)"), matplotlib.figure.Figure().subplots()
    lines = {line.get_label(): line for line in getattr(fit.plot, name)(ax).lines}
    for row in ("data", "model"):
        np.testing.assert_allclose(lines[row].get_ydata(), getattr(fit, name)().loc[statistic, row])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.fama_bliss("10y"), "below both the longest"),
        (lambda fit: fit.fama_bliss("1y", [24]), "Choose from 36, 60"),
        (lambda fit: fit.cochrane_piazzesi("1y", [12, 60]), "outlast the horizon of 12"),
        (lambda fit: fit.cochrane_piazzesi(level=90), "between 0 and 1"),
    ],
)
def test_bad_arguments_are_explained(call, message):
    with pytest.raises(atsm.ModelError, match=message):
        call(stored("A0(3)"))
