import numpy as np
import pytest

import atsmjax as atsm
from tests.support import sample, stored


def test_exact_yields_are_fitted_exactly_and_errors_are_in_basis_points():
    fit = stored("A1(3)")
    errors = fit.pricing_errors()
    np.testing.assert_allclose(errors[[1, 12, 60]], 0, atol=1e-9)
    variances = np.diag(fit.params.sigma_eta @ fit.params.sigma_eta.T) * 12e4**2
    np.testing.assert_allclose((errors[[3, 6, 36, 120]][1:] ** 2).mean(), variances, rtol=1e-6)


def test_any_maturity_can_be_asked_for_and_looked_up_by_name():
    table = stored("A1(3)").fitted(["18m", 2.5, "10y"])
    assert list(table) == [18, 2.5, 120]
    assert table["10y"].equals(table[120])
    assert table.iloc[-1]["1.5y"] == table[18].iloc[-1]
    assert list(table[["10y", 18]]) == [120, 18]
    with pytest.raises(KeyError, match="7y"):
        table["7y"]


def test_term_premium_is_the_yield_less_the_iterated_short_rate():
    fit = stored("A0(3)")
    p, g, rates = fit.params, fit.factors().to_numpy(), []
    for _ in range(24):
        rates.append(1200 * (p.delta0 + g.sum(1)))
        g = p.mu_g + g @ p.phi_g.T
    expected = fit.fitted(24)[24] - np.mean(rates, axis=0)
    np.testing.assert_allclose(fit.term_premium("2y")[24], expected, atol=1e-9)
    np.testing.assert_allclose(fit.term_premium(1), 0, atol=1e-10)


def test_without_prices_of_risk_the_premium_is_convexity_alone():
    fit = stored("A1(3)")
    neutral = fit.params.replace(**fit.params.drift("Q")._asdict())
    given = atsm.evaluate(fit.model, neutral, sample())
    np.testing.assert_allclose(given.term_premium(), fit.convexity(), atol=1e-9)
    np.testing.assert_allclose(given.prices_of_risk(), 0, atol=1e-9)
    assert (fit.convexity()["10y"] < 0).all()
    assert "given, not estimated" in str(given.summary())


def test_gaussian_volatility_is_that_of_the_least_squares_residuals():
    fit = stored("A0(3)")
    y = fit.fitted([1, 12, 60]).to_numpy()
    design = np.column_stack([np.ones(len(y) - 1), y[:-1]])
    residuals = y[1:] - design @ np.linalg.lstsq(design, y[1:])[0]
    # The covariance also prices bonds, so its estimate is close to this and not equal to it.
    np.testing.assert_allclose(fit.volatility([1, 12, 60]).iloc[0], residuals.std(0), rtol=0.03)


def test_information_criteria_count_the_free_parameters():
    errors = 4 * 5 // 2
    assert stored("A0(3)").n_params == 22 + errors  # Creal and Wu (2014), section 6.1
    fit = stored("A1(3)")
    assert fit.n_params == 24 + errors
    assert fit.aic == pytest.approx(68 - 2 * fit.loglik)
    assert fit.bic == pytest.approx(34 * np.log(469) - 2 * fit.loglik)


def test_the_summary_states_the_unit_the_bounds_and_the_modes():
    text = str(stored("A1(3)").summary("opg"))
    for words in ("per monthly period", "at bound", "curvature (-)", "opg standard", "16095.006"):
        assert words in text
    assert "nan" not in text.lower()


def test_unknown_choices_are_explained():
    with pytest.raises(atsm.ModelError, match="sandwich"):
        stored("A0(3)").summary("robust")
    with pytest.raises(atsm.ModelError, match="no mode 9"):
        stored("A0(3)").at_mode(9)
