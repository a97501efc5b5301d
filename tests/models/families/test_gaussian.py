"""The forms of A0(N), minimum chi-square, and the identification check."""

import json

import numpy as np
import pytest

import atsmjax as atsm
from atsmjax.models.families.spanned.base import FORMS
from atsmjax.models.parts.forms.chain_form import chain_matrix
from tests.support import fitted, monthly_panel, random_params, sample, simulated_panel, stored

slow = pytest.mark.slow

# Hamilton and Wu (2012), table 1.
TABLE_1 = {
    "mu_g_q": [0.0407, 0.0135, 0.5477],
    "phi_g_q": [[0.9991, 0, 0], [0.0101, 0.9317, 0], [0.0289, 0.2548, 0.7062]],
    "phi_g": [[0.9812, 0.0069, 0.0607], [-0.0010, 0.8615, 0.1049], [0.0164, 0.1856, 0.6867]],
    "delta0": 0.0046,
    "delta_g": [1.729e-4, 1.803e-4, 4.441e-4],
    "sigma_eta": 9.149e-5,
}


@pytest.fixture(scope="module")
def table_1():
    """Their model, its parameters, and 1,000 dates simulated from it."""
    model = atsm.Gaussian(form="hamilton-wu", exact=(1, 12, 60))
    model = model.resolve(sample().select([1, 12, 36, 60]))
    truth = model.template().replace(**TABLE_1)
    return model, truth, simulated_panel(model, truth, np.zeros(3), 1000, seed=0)[0]


@pytest.mark.parametrize(
    "roots",
    [
        [0.99, 0.9, 0.7],
        [1.002, 0.9, 0.9],
        [0.98, 0.9 + 0.05j, 0.9 - 0.05j],
        [0.9 + 0.1j, 0.9 - 0.1j, 0.5],
    ],
)
def test_every_form_is_the_same_model(roots):
    plain = atsm.Gaussian().resolve(sample())
    params = random_params(np.random.default_rng(0), 0, 3, 4)
    params = params.replace(phi_g_q=chain_matrix(np.array(roots), "any", 0.1))
    panel = simulated_panel(plain, params, np.zeros(3), 470, seed=0)[0]
    expected, found = float(atsm.loglik(plain, params, panel)), {}
    for form in FORMS:
        model = plain.in_form(form)
        found[form] = p = model.normalise(params)
        assert atsm.loglik(model, p, panel) == pytest.approx(expected, abs=1e-4)
        np.testing.assert_allclose(plain.normalise(p).flat(), found["creal-wu"].flat(), 1e-5, 1e-8)
    for form in ("dai-singleton", "hamilton-wu"):
        assert (found[form].delta_g >= 0).all()
        np.testing.assert_array_equal(found[form].sigma0_g, np.eye(3))
        np.testing.assert_allclose(np.diag(found[form].phi_g_q), np.real(roots), atol=1e-9)
        assert np.count_nonzero(np.triu(found[form].phi_g_q, 1)) == np.iscomplex(roots).any()
    assert not found["dai-singleton"].mu_g_q.any()
    assert not found["hamilton-wu"].mu_g.any()
    np.testing.assert_allclose(found["jsz"].lambda1, found["jsz"].phi_g - found["jsz"].phi_g_q)


def test_the_jsz_factors_are_the_portfolios_and_their_dynamics_are_least_squares():
    weights = np.array([[1, 1, 1, 1, 1, 1, 1], [-1, 0, 0, 0, 0, 0, 1], [1, 0, 0, -2, 0, 1, 0]])
    fit = atsm.fit("jsz", sample(), exact=weights)
    x = sample().yields @ weights.T / 12
    np.testing.assert_allclose(fit.factors(), x, atol=1e-12)
    coef = np.linalg.lstsq(np.column_stack([np.ones(469), x[:-1]]), x[1:])[0].T
    np.testing.assert_allclose(np.column_stack([fit.params.mu_g, fit.params.phi_g]), coef, 1e-6)
    with pytest.raises(atsm.ModelError, match="3 independent rows"):
        atsm.fit("jsz", sample(), exact=weights[:, :5])


@slow
def test_the_estimates_of_joslin_singleton_and_zhu_are_reproduced(reference_data):
    panel = atsm.read_yields(reference_data / "panels" / "us_jsz.csv")
    released = json.loads((reference_data / "published" / "jsz_estimates.json").read_text())
    fit = atsm.fit("jsz", panel, exact=(6, 24, 120))
    assert fit.loglik == pytest.approx(8210.0508, abs=0.001)
    np.testing.assert_allclose(fit.params.jordan_q - np.eye(3), released["K1Q_X"], atol=2e-6)
    cov = 144 * fit.params.sigma0_g @ fit.params.sigma0_g.T
    np.testing.assert_allclose(cov, released["Sigma_cP"], rtol=1e-3)
    components = atsm.fit("jsz", panel)
    roots = np.diag(components.params.jordan_q) - 1
    np.testing.assert_allclose(roots, [-0.0024, -0.0481, -0.0713], atol=5e-5)
    assert "8.6" in components.modes["meaning"][0]


@slow
def test_zero_prices_of_risk_cost_what_the_wald_test_says():
    free = stored("jsz")
    held = fitted("jsz", restrictions=("lambda1[2,0] = 0", "lambda0[1] = 0"))
    np.testing.assert_allclose([held.params.lambda1[2, 0], held.params.lambda0[1]], 0, atol=1e-12)
    labels = ["lambda1[2,0]", "lambda0[1]"]
    gaps = free.estimates().loc[labels, "estimate"].to_numpy()
    wald = gaps @ np.linalg.solve(free.covariance("hessian").loc[labels, labels], gaps)
    assert 2 * (free.loglik - held.loglik) == pytest.approx(wald, rel=0.05)
    assert held.n_params == free.n_params - 2


@slow
def test_when_just_identified_minimum_chi_square_is_maximum_likelihood(table_1):
    model, _, panel = table_1
    ml, mcse = atsm.fit(model, panel), atsm.fit(model, panel, method="mcse")
    assert mcse.loglik == pytest.approx(ml.loglik, abs=1e-6)
    np.testing.assert_allclose(mcse.params.flat(), ml.params.flat(), rtol=2e-3, atol=1e-4)
    test = mcse.overidentification()
    assert (test["df"], test["certified"]) == (0, True)
    # The likelihood of the two unrestricted regressions, in closed form.
    exact, other = panel.yields[:, [0, 1, 3]], panel.yields[1:, [2]]
    total = 0.0
    for x, y in ((exact[:-1], exact[1:]), (exact[1:], other)):
        x = np.column_stack([np.ones(999), x])
        e = y - x @ np.linalg.lstsq(x, y)[0]
        total -= 999 / 2 * np.linalg.slogdet(2 * np.pi * np.e * e.T @ e / 999)[1]
    assert mcse.loglik == pytest.approx(total, abs=1e-5)


@slow
@pytest.mark.parametrize("method", ["mcse", "ml"])
def test_all_of_hamilton_and_wus_hundred_starts_reach_the_global_maximum(table_1, method):
    model, _, panel = table_1
    rng, best = np.random.default_rng(0), atsm.fit(model, panel)
    for _ in range(100):
        roots = np.diag(rng.uniform(0.5, 1, 3))
        start = {
            "phi_g_q": roots,
            "phi_g": roots,
            "delta0": 0.0046,
            "delta_g": 1e-4,
            "sigma_eta": 1e-4,
        }
        fit = atsm.fit(model, panel, init=start, method=method)
        assert fit.loglik == pytest.approx(best.loglik, abs=1e-5)
        np.testing.assert_allclose(fit.params.phi_g_q, best.params.phi_g_q, atol=1e-3)


@slow
def test_the_overidentification_statistic_is_chi_square_under_the_model():
    real, count = stored("hw"), 150
    model, tests = real.model.for_method("mcse"), []
    for seed in range(count):
        panel = simulated_panel(real.model, real.params, np.zeros(3), 470, seed)[0]
        tests.append(atsm.fit(model, panel, init=real.params).overidentification())
    df = tests[0]["df"]
    assert df == (4 - 1) * (3 + 1)  # Hamilton and Wu, section 3.1
    mean = np.mean([test["chi_square"] for test in tests])
    assert mean == pytest.approx(df, abs=4 * np.sqrt(2 * df / count))


def test_the_check_passes_the_latent_model_and_flags_its_unit_root(table_1):
    model, truth, panel = table_1
    assert atsm.evaluate(model, truth, panel).identification().identified
    unit = truth.replace(phi_g=truth.phi_g / np.abs(np.linalg.eigvals(truth.phi_g)).max())
    found = atsm.evaluate(model, unit, panel).identification()
    assert (found.rank, found.n_params) == (22, 23)
    assert set(found.directions) == {"delta0", "mu_g_q[0]", "mu_g_q[1]", "mu_g_q[2]"}
    assert "NOT identified" in repr(found)
    # A finite move along the direction leaves the likelihood where it was.
    move = np.array([found.directions.iloc[0].get(label, 0.0) for label in unit.labels()])
    moved = unit.unflat(unit.flat() + 0.1 * move)
    assert atsm.loglik(model, moved, panel) == pytest.approx(
        float(atsm.loglik(model, unit, panel)), abs=1e-5
    )


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("jsz", {"form": "canonical"}, "creal-wu"),
        ("A1(3)", {"method": "mcse"}, "Choose from ml, kalman"),
        ("hw", {"method": "mcse", "errors": "var1"}, r"VAR\(1\) errors"),
        ("jsz", {"method": "mcse", "hidden": 1}, "kalman, ml"),
        ("jsz", {"feedback": True}, "needs hidden"),
        ("jsz", {"spanned_macro": True}, "spanned_macro cannot go with the form jsz"),
        ("A1(3)", {"spanned_macro": True}, "needs macro factors"),
        ("A1(3)", {"method": "kalman", "shrinkage": 5}, "shrinkage cannot go with method='kalman'"),
        ("A3(3)", {"hidden": 1}, "has none"),
        ("jsz", {"hidden": 5}, "0, 1 or 2"),
    ],
)
def test_impossible_settings_are_explained(name, options, message):
    with pytest.raises(atsm.ModelError, match=message):
        atsm.fit(name, monthly_panel(sample().yields, sample().maturities), **options)
