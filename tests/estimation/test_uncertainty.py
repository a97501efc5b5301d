import jax
import numpy as np
import pytest
from statsmodels.stats.sandwich_covariance import S_hac_simple

import atsmjax as atsm
from atsmjax.estimation.uncertainty import measure
from atsmjax.models.contract import Chart, Observations
from tests.support import sample, simulated_panel, stored


@pytest.mark.parametrize("name", ["A0(3)", pytest.param("A1(3)", marks=pytest.mark.slow)])
def test_each_kind_matches_automatic_derivatives_in_the_reported_parameters(name):
    fit = stored(name)
    chart = Chart.of(fit.params, fit.model.constraints(fit.params))
    entries = np.setdiff1d(chart.entry, chart.on_bound(fit.params))
    flat = jax.numpy.asarray(fit.params.flat())

    def terms(values):
        params = fit.params.unflat(flat.at[entries].set(values))
        return fit.model.loglik_terms(params, Observations(fit.panel.yields))

    scores = jax.jit(jax.jacfwd(terms))(flat[entries])
    inverse = np.linalg.inv(-jax.jit(jax.hessian(lambda v: terms(v).sum()))(flat[entries]))
    outer = np.asarray(scores.T @ scores)
    expected = {
        "hessian": inverse,
        "opg": np.linalg.inv(outer),
        "sandwich": inverse @ outer @ inverse,
        "hac": inverse @ S_hac_simple(np.asarray(scores), nlags=28) @ inverse,
    }
    for kind, cov in expected.items():
        sizes = np.sqrt(np.diag(cov))
        scaled = (fit.covariance(kind).to_numpy() - cov) / sizes / sizes[:, None]
        assert np.abs(scaled).max() < 2e-3


def test_a_model_that_is_measured_often_gets_the_same_errors():
    fit = stored("A1(3)")
    once, often = (measure(fit.model, fit.params, fit._core.y, (), one) for one in (False, True))
    assert often.notes == once.notes
    errors = (np.linalg.norm(one.factor("sandwich"), axis=1) for one in (often, once))
    np.testing.assert_allclose(*errors, 1e-6)


def test_the_summary_says_when_serial_correlation_matters():
    fit = stored("A0(3)")
    assert "stderr='hac'" in str(fit.summary())
    assert "stderr='hac'" not in str(fit.summary("hac"))
    independent = atsm.simulate(fit.model, fit.params, fit.n_obs)
    assert "stderr='hac'" not in str(atsm.fit(fit.model, independent, init=fit.params).summary())


def test_parameters_at_a_bound_are_named():
    fit = stored("A1(3)")
    assert fit.at_bound == ["nu_q[0]", "sigma0_g[0,0]", "sigma0_g[1,0]", "sigma0_g[1,1]"]
    assert np.isnan(fit.stderr.flat()).sum() == 4
    assert fit.unidentified == []


def test_an_unidentified_model_says_so():
    # With every yield exact, nothing separates the Q drift from the mean of the factor.
    with pytest.warns(atsm.IdentificationWarning, match="delta0"):
        fit = atsm.fit("A0(1)", sample().select([12]))
    assert "phi_g_q[0,0]" in fit.unidentified
    assert fit.stderr.phi_g[0, 0] > 0
    assert "do not identify" in str(fit.summary())


@pytest.mark.slow
def test_intervals_for_the_q_roots_cover_at_their_stated_rate():
    real, count, hits = stored("A0(3)"), 200, []
    for seed in range(count):
        panel, _ = simulated_panel(real.model, real.params, real.factors().to_numpy()[0], 470, seed)
        fit = atsm.fit(real.model, panel, init=real.params)
        gaps = np.diag(fit.params.phi_g_q - real.params.phi_g_q) / np.diag(fit.stderr.phi_g_q)
        hits.append(np.abs(gaps) < 1.645)
    assert np.abs(np.mean(hits, axis=0) - 0.9).max() < 3.5 * np.sqrt(0.9 * 0.1 / count)
