"""The default estimator of MF12: least squares, and then minimum chi-square."""

from functools import cache

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.tsa.api import VAR

import atsmjax as atsm
from atsmjax.models.families.macro_finance import wall
from atsmjax.models.families.macro_finance.risk_screen import RiskScreen
from tests.support import inputs_of, stored

slow = pytest.mark.slow
together = pytest.mark.xdist_group("mf12 in two steps")
MACRO = atsm.example("us-treasury-macro")[["inflation", "production_growth"]]


@cache
def default_fit():
    return atsm.fit("mf12", atsm.example("us-treasury"), macro=MACRO)


def test_files_from_before_it_was_the_default_are_joint_fits():
    fit = stored("mf12")
    assert (fit.method, fit.model.methods[0]) == ("mcse", "mcse")
    assert fit.model.constraints(fit.params)["lambda1"].upper[3, 3] == 2
    assert atsm.MF12().methods == ("two-step", "mcse", "ml", "kalman")


def test_the_screen_has_the_models_own_loadings_and_wall():
    fit = stored("mf12")
    measurement, params = fit.model.measurement, fit.params
    screen = RiskScreen.of(measurement, fit._core.y, params, walled=True)
    loadings, height = screen.implied(params.lambda1[None, 3:5, 3:5])
    expected = fit.model.portfolio_loadings(params).slope[:, 3:]
    np.testing.assert_allclose(loadings[0].T, expected, rtol=1e-8, atol=1e-14)
    assert height[0] ** 2 == pytest.approx(float(wall.penalty(params, 12)), rel=1e-6, abs=1e-300)


def test_the_wall_passes_a_response_that_fades_and_stops_one_that_zigzags_or_explodes():
    heights = wall.height(
        np.array([0.99, 0.0, -0.9, 1.05])[:, None] ** np.arange(128)[:, None, None]
    )
    assert (heights[:2] < 1e-5).all()
    assert (heights[2:] > 10).all()


@slow
@together
def test_the_default_settles_on_the_bundled_data_and_saves_as_it_is(tmp_path):
    fit = default_fit()
    assert (fit.method, fit.reliable) == ("two-step", True)
    assert fit.checks().loc["search settled", "passed"]
    text = " ".join(str(fit.summary()).split())
    assert "overidentifying restrictions" in text
    assert "smooth=False" in text
    fit.save(tmp_path / "fit.atsm")
    again = atsm.load(tmp_path / "fit.atsm")
    assert (again.method, again.model.methods[0], again.model.smooth) == (fit.method,) * 2 + (True,)
    assert atsm.loglik(again.model, again.params, again.panel) == pytest.approx(fit.loglik)


@slow
@together
def test_the_first_step_is_that_of_statsmodels():
    fit = default_fit()
    states, p = fit.factors().iloc[:, 3:], fit.params
    before = states.iloc[0].to_numpy().reshape(12, 2)[:0:-1]
    var = VAR(np.vstack([before, states.iloc[:, :2]])).fit(12, trend="n")
    np.testing.assert_allclose(p.phi_g[3:5, 3:], var.params.T, atol=1e-9)
    np.testing.assert_allclose((p.sigma0_g @ p.sigma0_g.T)[3:5, 3:5], var.sigma_u_mle)
    errors = fit.estimates("hessian")["stderr"]
    found = [[errors[f"phi_g[{i},{j}]"] for j in range(3, 27)] for i in (3, 4)]
    np.testing.assert_allclose(found, var.stderr.T * np.sqrt(1 - 24 / var.nobs), rtol=1e-5)
    robust = sm.OLS(states.iloc[1:, 0].to_numpy(), states.iloc[:-1].to_numpy()).fit(cov_type="HC0")
    np.testing.assert_allclose(fit.stderr.phi_g[3, 3:], robust.bse, rtol=1e-5)
    rule = sm.OLS(fit.panel.to_frame()[3][1:] / 1200, sm.add_constant(states.iloc[1:, :2])).fit()
    np.testing.assert_allclose(np.r_[p.delta0, p.delta_g[3:5]], rule.params)


@slow
def test_fixing_a_value_of_the_first_step_needs_a_joint_method(caplog):
    (_, panel, options), joint = inputs_of("mf12"), stored("mf12")
    given = options | {"fixed": {"delta0": float(joint.params.delta0)}, "init": joint.params}
    with pytest.raises(atsm.ModelError, match="estimates delta0 by least squares"):
        atsm.fit("mf12", panel, method="two-step", **given)
    with pytest.warns(atsm.ReliabilityWarning):  # the joint fit's short rate is wild
        fit = atsm.fit("mf12", panel, **given)
    assert (fit.method, fit.loglik) == ("mcse", pytest.approx(joint.loglik, abs=0.01))
    assert "so the method is 'mcse'" in caplog.text


@slow
def test_the_standard_errors_allow_for_the_first_step():
    """The errors that take the first step as known are too small, which shows the test's power."""
    yields = atsm.example("mcculloch-kwon", maturities=[1, 3, 12, 36, 60], start="1981-09")
    blank = atsm.MF12(lags=1, exact=(1, 12, 60))
    phi, lambda1 = np.diag([0.95, 0.9, 0.6, 0.8]), np.diag([-0.045, 0.0, 0.1, -0.1])
    phi[2, 1], lambda1[1, 0], lambda1[1, 2], lambda1[2, 0] = 0.1, -0.05, 0.2, -0.03
    values = {
        "delta0": 0.005,
        "delta_g": [2e-4, 3e-4, 2e-4, 1e-3],
        "phi_g": phi,
        "phi_g_q": phi - lambda1,
        "lambda1": lambda1,
        "lambda0": [-0.04, 0, 0, 0],
        "mu_g_q": [0.04, 0, 0, 0],
        "sigma0_g": np.diag([1, 1, 1, 0.5]),
        "sigma_eta": 5e-5 * np.eye(2),
    }
    given = atsm.evaluate(blank, values, yields, macro=MACRO[["inflation"]])
    count = 100
    study = atsm.monte_carlo(given.model, given.params, 3000, count)
    assert not study.failed["two-step"]
    spread = study.estimates.std()
    ratio = np.sqrt((study.stderr**2).mean()) / spread
    np.testing.assert_allclose(ratio, 1, atol=4 / np.sqrt(2 * count))
    fit = atsm.fit(given.model, atsm.simulate(given.model, given.params, 3000), init=given.params)
    known = {
        label: fit.estimates().loc[label, "estimate"] for label in ("delta_g[3]", "phi_g[3,3]")
    }
    held = atsm.fit(fit.model, fit.panel, method="mcse", init=fit.params, fixed=known)
    assert held.stderr.lambda1[3, 3] < spread["lambda1[3,3]"] / 2
