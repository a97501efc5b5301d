"""The density of the spanned models, and its invariances."""

import jax
import numpy as np
import pytest
from scipy import stats

import atsmjax as atsm
from atsmjax.models.contract import Observations
from atsmjax.models.parts.forms import chain_form
from atsmjax.numerics.compiling import compiled
from tests.support import monthly_panel, random_params, simulated_panel, typical_state

MATURITIES = (1, 3, 6, 12, 24, 36, 60)


def setting(n_vol, n_factors, seed=0, dates=40, **options):
    rng = np.random.default_rng(seed)
    blank = monthly_panel(rng.random((dates, len(MATURITIES))), MATURITIES)
    model = atsm.Spanned(n_factors, n_vol, **options).resolve(blank)
    params = random_params(rng, n_vol, n_factors - n_vol, len(MATURITIES) - n_factors)
    if model.measurement.errors == "var1":
        params = params.replace(phi_eta=0.2 * rng.random(params.phi_eta.shape))
    panel, states = simulated_panel(model, params, typical_state(params), dates, seed)
    return model, params, panel, np.asarray(states)


def scipy_loglik(model, p, y, x):
    """The density of the yields, as a change of variables from the true factors and errors."""
    n_vol, n = model.n_vol, model.n_factors
    intercept, slope = map(
        np.asarray, compiled(type(model).loadings, "maturities")(model, p, model.maturities)
    )
    errors = (np.nan_to_num(y) - intercept - x @ slope.T) @ model.measurement.portfolios[n:].T / 12
    seen = ~(np.isnan(y) @ (model.measurement.portfolios[n:] != 0).T)
    w = np.linalg.solve(p.sigma_h, (x[:, :n_vol] - p.mu_h).T).T
    total = 0.0
    for t in range(1, len(y)):
        h, g = x[t - 1, :n_vol], x[t - 1, n_vol:]
        rate = np.linalg.solve(p.sigma_h, p.phi_h @ (h - p.mu_h))
        total += (stats.ncx2.logpdf(2 * w[t], 2 * p.nu, 2 * rate) + np.log(2)).sum()
        if len(g):
            mean = (
                p.mu_g + p.phi_g @ g + p.phi_gh @ h + p.sigma_gh @ p.sigma_h @ (w[t] - p.nu - rate)
            )
            terms = zip(p.sigma_g, p.sigma_h.sum(0) * w[t - 1], strict=True)
            cov = p.sigma0_g @ p.sigma0_g.T + sum(s @ s.T * size for s, size in terms)
            total += stats.multivariate_normal.logpdf(x[t, n_vol:], mean, cov)
        shock, cov = errors[t] - p.phi_eta @ errors[t - 1], p.sigma_eta @ p.sigma_eta.T
        total += stats.multivariate_normal.logpdf(shock[seen[t]], cov=cov[np.ix_(seen[t], seen[t])])
        total -= seen[t].sum() * np.log(12) + np.linalg.slogdet(p.sigma_h)[1]
        total -= np.linalg.slogdet(model.measurement.portfolios[:n] @ slope)[1]
    return total


@pytest.mark.parametrize(
    ("n_vol", "n_factors", "options"),
    [
        (0, 1, {}),
        (0, 3, {"errors": "var1"}),
        (1, 3, {"exact": (1, 12, 60)}),
        (2, 3, {}),
        (2, 2, {}),
        (1, 5, {}),
    ],
)
def test_density_matches_scipy(n_vol, n_factors, options):
    model, params, panel, states = setting(n_vol, n_factors, **options)
    expected = scipy_loglik(model, params, panel.yields, states)
    assert atsm.loglik(model, params, panel) == pytest.approx(expected, abs=1e-5)
    inferred = compiled(type(model).states)(model, params, Observations(panel.yields))
    np.testing.assert_allclose(inferred, states, atol=1e-9)


def test_missing_yields_with_error_are_integrated_out():
    model, params, panel, states = setting(1, 3, exact=(1, 12, 60))
    y = panel.yields.copy()
    y[5:20, 1] = y[10:30, 4] = np.nan
    found = atsm.loglik(model, params, monthly_panel(y, MATURITIES))
    assert found == pytest.approx(scipy_loglik(model, params, y, states), abs=1e-6)


@pytest.mark.parametrize(("n_vol", "n_factors"), [(0, 3), (1, 3), (2, 3), (2, 2)])
def test_likelihood_is_the_same_in_any_rotation_or_normal_form(n_vol, n_factors):
    for seed in range(5):
        model, params, panel, states = setting(n_vol, n_factors, seed)
        rng = np.random.default_rng(seed)
        matrix = np.eye(n_factors) + 0.4 * rng.random((n_factors, n_factors))
        matrix[:n_vol, n_vol:] = 0
        shift = 1e-3 * rng.random(n_factors)
        rotated = params.rotate(matrix, shift)
        moved = model.states(rotated, Observations(panel.yields))
        np.testing.assert_allclose(moved, shift + states @ matrix.T, atol=1e-9)
        chain, jordan = model.search_form().normalise(rotated), model.normalise(params)
        expected = float(atsm.loglik(model, params, panel))
        for other in (rotated, chain, jordan):
            other.check_admissible()
            assert atsm.loglik(model, other, panel) == pytest.approx(expected, abs=1e-5)
        np.testing.assert_allclose(model.normalise(chain).flat(), jordan.flat(), 1e-5, 1e-9)


@pytest.mark.parametrize(
    ("roots", "jordan"),
    [
        ([0.7, 0.9, 0.8], [[0.9, 0, 0], [0, 0.8, 0], [0, 0, 0.7]]),
        ([0.8, 0.9, 0.8], [[0.9, 0, 0], [0, 0.8, 1], [0, 0, 0.8]]),
        ([0.8, 0.8, 0.8], [[0.8, 1, 0], [0, 0.8, 1], [0, 0, 0.8]]),
        ([0.9 + 0.1j, 0.9 - 0.1j, 0.6], [[0.9, 0.1, 0], [-0.1, 0.9, 0], [0, 0, 0.6]]),
    ],
)
def test_real_repeated_and_complex_roots_are_reported_in_jordan_form(roots, jordan):
    model, params, _, _ = setting(0, 3)
    params = params.replace(phi_g_q=chain_form.chain_matrix(np.array(roots), "any", 0.1))
    panel, _ = simulated_panel(model, params, typical_state(params), 40, 0)
    reported = model.normalise(params)
    np.testing.assert_allclose(reported.phi_g_q, jordan, atol=1e-9)
    expected = float(atsm.loglik(model, params, panel))
    assert atsm.loglik(model, reported, panel) == pytest.approx(expected, abs=1e-6)


def test_negative_volatility_has_no_density():
    model, params, panel, _ = setting(1, 3)
    values = [atsm.loglik(model, params.replace(delta0=d), panel) for d in (-1.0, 1.0)]
    assert min(values) == -np.inf
    assert not np.isnan(values).any()


@pytest.mark.parametrize("errors", ["full", "var1"])
def test_condensed_data_give_the_same_concentrated_likelihood(errors):
    model, params, panel, _ = setting(0, 3, dates=200, errors=errors)
    small = model.condense(Observations(panel.yields))
    assert len(small) < 40
    total = jax.jit(lambda y: model.objective(params, y, concentrate=True, relax=True).terms.sum())
    assert total(small) == pytest.approx(float(total(model.observe(panel))), abs=1e-7)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: atsm.Spanned(7, 1), "from 1 to 6"),
        (lambda: atsm.Spanned(3, 4), "no model A4"),
        (lambda: atsm.Spanned(0, 0), "no model"),
        (lambda: atsm.Spanned(3, 1, exact=[1, 12]), "lists 2"),
        (lambda: atsm.Spanned(errors="ar"), "one of full"),
        (lambda: atsm.Spanned(2, 1, roots="repeated"), "two Gaussian"),
        (lambda: atsm.Spanned(shrinkage=-1), "0 or more"),
        (lambda: atsm.Spanned(3, 3, shrinkage=1), "Gaussian factor"),
    ],
)
def test_impossible_models_are_refused(build, message):
    with pytest.raises(atsm.ModelError, match=message):
        build()
