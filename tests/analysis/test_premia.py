import numpy as np
import pytest

import atsmjax as atsm
from tests.support import assert_mean, stored


def test_forward_rates_compound_to_the_yield():
    fit = stored("A0(3)")
    monthly = fit.forward_rates(range(1, 12))
    np.testing.assert_allclose((fit.fitted(1)[1] + monthly.sum(axis=1)) / 12, fit.fitted()[12])
    far = fit.forward_rates("5y", tenor="5y")["5y"]
    np.testing.assert_allclose(far, 2 * fit.fitted()[120] - fit.fitted()[60])


def test_the_forward_premium_is_the_forward_rate_less_the_iterated_short_rate():
    fit = stored("A0(3)")
    p, g = fit.params, fit.factors().to_numpy()
    for _ in range(11):
        g = p.mu_g + g @ p.phi_g.T
    expected = fit.forward_rates(range(1, 12))[11] - 1200 * (p.delta0 + g.sum(1))
    np.testing.assert_allclose(fit.forward_premium(range(1, 12))[11], expected, atol=1e-9)


def test_expected_excess_returns_are_the_mean_of_simulated_ones():
    fit = stored("A1(3)")
    today, outlook = fit.fitted().iloc[-1], fit.forecast(24, [3, 36, 120])
    sold = outlook.scenarios().xs(outlook.mean.index[-1], level="date")[36]
    two_years = fit.fitted(24)[24].iloc[-1]
    returns = (60 * today[60] - 36 * sold) / 24 - two_years
    table = fit.expected_excess_returns(horizon="2y")
    assert list(table) == [36, 60, 120]
    assert_mean(returns, table["5y"].iloc[-1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.expected_excess_returns([6, 60], horizon=12), "must mature later"),
        (lambda fit: fit.forecast(0), "whole number of monthly periods"),
        (lambda fit: fit.forecast("1.5m"), "whole number of monthly periods"),
        (lambda fit: fit.forecast(2.5), "whole number of monthly periods"),
        (lambda fit: fit.forecast(10**400), "up to 100 years"),
        (lambda fit: fit.forecast(level=90), "between 0 and 1"),
        (lambda fit: fit.forecast(draws=10**9), "Ask for at most"),
        (lambda fit: fit.impulse_responses(order=["level"]), "Choose from g1"),
        (lambda fit: fit.impulse_responses(date="2020"), "data run from"),
        (lambda fit: fit.campbell_shiller("10y"), "below both the longest"),
    ],
)
def test_bad_arguments_are_explained(call, message):
    with pytest.raises(atsm.InputError, match=message):
        call(stored("A0(3)"))
