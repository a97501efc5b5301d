"""The dynamic and arbitrage-free Nelson–Siegel models."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.stats import chi2
from statsmodels.tsa.api import VAR
from statsmodels.tsa.statespace.mlemodel import MLEModel

import atsmjax as atsm
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.models.parts.pricing.recursion import yield_loadings
from tests.support import MATURITIES, sample, stored

MONTHS = np.array(MATURITIES, float)
TRUTH = {
    "decay": 0.07,
    "mu": [2e-3, -5e-4, 0],
    "phi": [[0.96, 0.02, 0], [-0.02, 0.9, 0.03], [0.02, 0.01, 0.8]],
    "sigma": [[3e-3, 0, 0], [-1e-3, 5e-3, 0], [1e-3, 0, 8e-3]],
    "sigma_eta": 1e-4 * np.array([12, 8, 7, 9, 8, 6, 10]),
}


def design(decay, months=MONTHS):
    slope = (1 - np.exp(-decay * months)) / (decay * months)
    return np.column_stack([np.ones(len(months)), slope, slope - np.exp(-decay * months)])


def setting(kind=atsm.DNS, **options):
    model = kind(**options).resolve(sample())
    return model, model.template().replace(**TRUTH)


def with_holes(panel):
    y = np.where(np.random.default_rng(0).random(panel.yields.shape) < 0.1, np.nan, panel.yields)
    y[40], y[41, 2:] = np.nan, np.nan
    return replace(panel, yields=y)


def in_statsmodels(p, panel, initial="diffuse"):
    peer = MLEModel(panel.yields, k_states=3, k_posdef=3, initialization=initial)
    peer["design"], peer["obs_cov"] = design(p.decay), np.diag(p.sigma_eta**2)
    peer["state_intercept"], peer["transition"] = p.mu, p.phi
    peer["selection"], peer["state_cov"] = np.eye(3), p.sigma @ p.sigma.T
    peer.ssm.tolerance = 0  # or it takes these small covariances to have converged
    return peer.ssm


@pytest.mark.parametrize("initial", ["diffuse", "stationary"])
def test_dns_agrees_with_statsmodels_with_missing_cells(initial):
    (model, params), panel = setting(initial=initial), with_holes(sample())
    fit, peer = atsm.evaluate(model, params, panel), in_statsmodels(params, panel, initial).smooth()
    # Its exact diffuse start differs from a prior of 100 percentage points in the fourth decimal.
    assert fit.loglik == pytest.approx(peer.llf_obs[initial == "diffuse" :].sum(), abs=1e-3)
    np.testing.assert_allclose(fit.factors(smoothed=True), peer.smoothed_state.T, atol=1e-6)


@pytest.mark.slow
def test_the_estimate_is_a_maximum_of_the_likelihood_in_statsmodels():
    fit = stored("dns")
    flat, rng = fit.params.flat(), np.random.default_rng(0)
    free = np.isin(fit.params.labels(), fit.estimates().query("note == ''").index)

    def value(flat):
        return in_statsmodels(fit.params.unflat(flat), fit.panel).loglikeobs()[1:].sum()

    assert value(flat) == pytest.approx(fit.loglik, abs=1e-3)
    for step in 1e-3 * flat * free * rng.standard_normal((5, flat.size)):
        assert max(value(flat + step), value(flat - step)) < value(flat)


@pytest.mark.parametrize("frequency", ["monthly", "quarterly"])
def test_afns_has_nelson_siegel_loadings_and_the_prices_of_the_gaussian_recursion(frequency):
    model, params = setting(atsm.AFNS)
    model = model.replace(measurement=model.measurement.replace(frequency=frequency))
    months = np.array([3, 6, 12, 60, 120, 360.0])
    per_year, (intercept, slope) = model.periods_per_year, model.loadings(params, tuple(months))
    np.testing.assert_allclose(slope, design(0.07, months), rtol=1e-12)
    gaussian = DiscreteParams.zeros(0, 3, 0).replace(
        delta_g=design(0.07, np.array([12 / per_year]))[0] / per_year,
        phi_g_q=model.moments(params, "Q").phi,
        sigma0_g=params.sigma,
    )
    priced = yield_loadings(gaussian, months * per_year / 12)
    np.testing.assert_allclose(slope, per_year * priced.slope, rtol=1e-10)
    np.testing.assert_allclose(intercept, per_year * priced.intercept, rtol=1e-10, atol=1e-18)


def test_two_steps_are_curves_and_then_a_var():
    fit = atsm.fit("dns", sample(), method="two-step", decay=0.0609, errors="scalar")
    x, squares = np.linalg.lstsq(design(0.0609), sample().yields.T)[:2]
    peer, p = VAR(x.T).fit(1), fit.params
    np.testing.assert_allclose(np.c_[p.mu, p.phi], peer.params.T, rtol=1e-6)
    np.testing.assert_allclose(p.sigma @ p.sigma.T, peer.sigma_u_mle, rtol=1e-6)
    np.testing.assert_allclose(p.sigma_eta**2, squares.mean() / (7 - 3), rtol=1e-6)


@pytest.mark.slow
def test_two_step_errors_match_the_spread_of_the_estimates():
    model, params = setting(dynamics="independent", errors="scalar")
    params = params.replace(
        phi=params.phi * np.eye(3), sigma=params.sigma * np.eye(3), sigma_eta=5e-4
    )
    panels = [with_holes(atsm.simulate(model, params, 300, seed=seed)) for seed in range(60)]
    fits = [atsm.fit(model, panel, method="two-step") for panel in panels]
    for name in ("decay", "sigma_eta"):
        found = np.array(
            [[np.ravel(getattr(p, name))[0] for p in (f.params, f.stderr)] for f in fits]
        )
        z = (found[:, 0] - np.ravel(getattr(params, name))[0]) / found[:, 1]
        assert chi2.ppf(1e-4, 60) < z @ z < chi2.ppf(1 - 1e-4, 60)


def test_em_steps_rise_with_missing_cells():
    (model, params), panel = setting(), with_holes(sample())
    step, values = jax.jit(model.em_step), []
    for _ in range(8):
        values.append(in_statsmodels(params, panel).loglikeobs()[1:].sum())
        params = jax.device_get(step(params, model.observe(panel)))
    assert (np.diff(values) > 0).all()


@pytest.mark.slow
def test_em_all_but_reaches_the_maximum_by_itself():
    panel = with_holes(atsm.simulate(*setting(), 470))
    em, ml = (atsm.fit("dns", panel, method=method) for method in ("em", "ml"))
    assert em.converged
    assert em.loglik == pytest.approx(ml.loglik, abs=1e-4)
    assert float(em._core.estimate.remarks[0].split()[-1].rstrip(".")) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "dynamics"), [("DNS", "full"), ("AFNS", "independent")])
def test_simulated_parameters_are_recovered(kind, dynamics):
    model, params = setting(getattr(atsm, kind), dynamics=dynamics)
    params = params.replace(phi=params.phi * model._linked, sigma=params.sigma * model._linked)
    fit = atsm.fit(model, with_holes(atsm.simulate(model, params, 470, seed=1)))
    sizes = fit.stderr.flat()
    assert fit.converged
    assert fit.n_params == (sizes > 0).sum() == (26 if dynamics == "full" else 17)
    assert (np.abs(fit.params.flat() - params.flat()) <= 4 * sizes).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"maturities": [3, 12, 60]}, "more maturities than its 3 factors"),
        ({"decay": 0}, "positive rate per month"),
        ({"errors": "full"}, "scalar, diagonal"),
        ({"method": "em", "fixed": {"decay": 0.06}}, "cannot hold fixed values"),
        ({"method": "two-step", "initial": "stationary"}, "need not be stationary"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(atsm.InputError, match=message):
        atsm.fit("dns", sample(), **options)
