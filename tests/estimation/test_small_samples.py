"""The bias correction and the bootstrap."""

import numpy as np
import pytest

import atsmjax as atsm
from tests.support import fitted, one_factor, simulated_panel

slow = pytest.mark.slow


def largest_root(fit):
    return np.abs(np.linalg.eigvals(fit.params.phi_g)).max()


def test_the_correction_of_one_root_is_kendalls_and_leaves_prices_alone():
    model, truth = one_factor()
    fit = atsm.fit(model, simulated_panel(model, truth, np.zeros(1), 100, seed=0)[0])
    corrected = fit.bias_corrected()
    root = corrected.params.phi_g.item()
    error = np.sqrt((1 - root**2) / 100 / 1000)
    assert root - fit.params.phi_g.item() == pytest.approx((1 + 3 * root) / 99, abs=4 * error)
    np.testing.assert_allclose(corrected.fitted([3, 120]), fit.fitted([3, 120]), atol=1e-9)
    assert corrected.loglik < fit.loglik
    with pytest.raises(atsm.ModelError, match="already"):
        corrected.bias_corrected()


def test_the_correction_is_for_gaussian_models():
    with pytest.raises(atsm.ModelError, match="Gaussian"):
        fitted("A1(3)").bias_corrected()


@slow
def test_in_simulation_the_correction_reduces_the_bias_of_the_largest_root():
    real, count, roots = fitted("A0(3)"), 40, []
    for seed in range(count):
        panel = simulated_panel(real.model, real.params, real.factors().to_numpy()[0], 470, seed)[0]
        fit = atsm.fit(real.model, panel)
        roots.append([largest_root(fit), largest_root(fit.bias_corrected(seed))])
    plain, corrected = (np.array(roots) - largest_root(real)).T
    assert plain.mean() < -3 * plain.std() / np.sqrt(count)
    assert abs(corrected.mean()) < min(abs(plain.mean()), 3 * corrected.std() / np.sqrt(count))
    assert all(new < 1 for old, new in roots if old < 1)


@slow
def test_the_correction_reaches_macro_factors_and_their_lags():
    fit = fitted("jsz with macro")
    corrected = fit.bias_corrected()
    change = corrected.model.moments(corrected.params).phi - fit.model.moments(fit.params).phi
    share = np.vdot(change, corrected._estimate.correction) / np.vdot(change, change)
    np.testing.assert_allclose(share * change, corrected._estimate.correction, rtol=1e-6, atol=1e-7)
    assert len(corrected.bootstrap(25).params) == 25


@slow
def test_bootstrap_errors_match_the_asymptotic_ones_and_bands_hold_the_fit():
    fit, draws = fitted("A0(3)"), 1000
    found = fit.bootstrap(draws)
    labels = ["phi_g_q[1,1]", "phi_g_q[2,2]", "sigma0_g[0,0]", "sigma_eta[0,0]"]
    ratio = found.estimates().loc[labels, "stderr"] / fit.estimates("hessian").loc[labels, "stderr"]
    assert found.failed == 0
    np.testing.assert_allclose(ratio, 1, atol=0.15)
    assert fit.bootstrap(30).params.equals(found.params[:30])

    premium, responses = found.term_premium("10y"), found.impulse_responses(12, "2y")
    for bands, point in (
        (premium, fit.term_premium("10y")),
        (responses, fit.impulse_responses(12, "2y")),
    ):
        assert ((bands.lower < point) & (point < bands.upper)).mean(axis=None) > 0.9
