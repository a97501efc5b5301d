"""Macro factors, unspanned and spanned."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import atsmjax as atsm
from atsmjax.analysis.samples import simulate_like
from atsmjax.data.calendar import Calendar
from atsmjax.data.macro import with_macro
from tests.support import stored, treasury

slow = pytest.mark.slow
MACRO = atsm.example("us-treasury-macro").iloc[:, :2]


def test_the_unspanned_dynamics_are_the_joint_least_squares_var():
    fit = stored("jsz with macro")
    x = fit.factors().to_numpy()
    assert list(fit.factors())[3:] == [*MACRO, *(f"{name}(-1)" for name in MACRO)]
    coef = np.linalg.lstsq(np.column_stack([np.ones(len(x) - 1), x[:-1]]), x[1:])[0].T
    mu, phi, _, _ = fit.model.moments(fit.params)
    scale = x.std(0)[:, None] / np.r_[1, x.std(0)]
    np.testing.assert_allclose(np.column_stack([mu, phi]) / scale, coef / scale, atol=1e-7)
    assert not np.any(fit.model.loadings(fit.params, (7.0, 120.0)).slope[:, 3:])


@slow
def test_the_roots_of_joslin_priebsch_and_singleton_are_reproduced(reference_data):
    folder = reference_data / "panels"
    fit = atsm.fit("jsz", folder / "us_jps.csv", macro=folder / "us_jps_macro.csv")
    np.testing.assert_allclose(np.diag(fit.params.jordan_q), [0.9968, 0.9594, 0.8717], atol=0.003)


@slow
@pytest.mark.parametrize("name", ["A1(3)", "U1(4)"])
def test_with_volatility_and_no_feedback_the_density_is_the_familys_own_times_a_regression(name):
    plain = stored(name)
    rng = np.random.default_rng(0)
    noise = pd.DataFrame({"a": rng.standard_normal(470).cumsum()}, plain.panel.dates)
    blank = type(plain.model)(exact=(1, 12, 60))
    model = blank.resolve(panel := with_macro(plain.panel, noise, 1, Calendar.of(plain.panel)))
    values = {k: v for k, v in plain.params.to_dict().items() if v.size}
    params = model.template().replace(**values, phi_m=0.9, sigma_m=0.4)
    m = ((noise - noise.mean()) / noise.std(ddof=0)).to_numpy()
    expected = plain.loglik + stats.norm.logpdf(m[1:], 0.9 * m[:-1], 0.4).sum()
    assert atsm.loglik(model, params, panel) == pytest.approx(expected, abs=0.02)
    fit = atsm.fit(model, panel, init=params)
    assert fit.params.phi_gm.all()
    assert fit.loglik > expected


def test_series_are_matched_by_period_and_lagged(caplog):
    panel = treasury()
    first_of_month = MACRO.set_axis(MACRO.index.to_period("M").to_timestamp())[::-1]
    joined = with_macro(panel, first_of_month, 3, Calendar.of(panel))
    assert joined.dates[0] == panel.dates[2]
    np.testing.assert_allclose(joined.series[:, :2], MACRO[2:])
    np.testing.assert_allclose(joined.series[:, 4:], MACRO[:-2])
    assert "which have both and the lags" in caplog.text


@pytest.mark.parametrize(
    ("name", "macro", "error", "message"),
    [
        ("U1(4)", MACRO.drop(MACRO.index[100]), atsm.DataError, "no value for 1990-01"),
        ("jsz", MACRO.set_axis(MACRO.index - pd.DateOffset(years=80)), atsm.DataError, "No date"),
        ("jsz", MACRO.assign(copy=2 * MACRO.iloc[:, 0]), atsm.DataError, "combination"),
        ("jsz", pd.concat([MACRO, MACRO[:1]]), atsm.DataError, "repeated"),
        ("jsz", 3, atsm.DataError, "path or a pandas frame"),
        ("acm", MACRO, atsm.ModelError, "acm cannot take macro"),
        ("A3(3)", MACRO, atsm.ModelError, "has none"),
        ("mf1", None, atsm.ModelError, "needs macro"),
    ],
)
def test_unusable_macro_series_are_explained(name, macro, error, message):
    with pytest.raises(error, match=message):
        atsm.fit(name, treasury(), macro=macro)


@slow
def test_an_update_needs_the_new_macro_series():
    fit, later = stored("jsz with macro"), treasury().select(start="2010")
    found = fit.update(later, macro=MACRO).term_premium()
    np.testing.assert_allclose(found, fit.term_premium().loc["2010":], atol=1e-9)
    with pytest.raises(atsm.DataError, match="also needs the series"):
        fit.update(later)


@slow
def test_mf1_is_certified_and_only_its_original_form_is_unidentified():
    fit = stored("mf1")
    test = fit.overidentification()
    assert (fit.n_params, test["df"], test["certified"]) == (66, 0, True)
    assert "certifies" in str(fit.summary())
    assert fit.identification().identified
    original = atsm.evaluate("mf1", fit.params, fit.panel, identified=False).identification()
    assert (original.rank, original.n_params) == (66, 69)  # Hamilton and Wu, section 3.2


@slow
def test_mf12_is_recovered_and_only_its_original_form_is_unidentified():
    options = {"maturities": (3, 6, 12, 36, 60), "exact": (3, 12, 60)}
    blank = atsm.MF12(**options)
    model = blank.resolve(panel := with_macro(treasury(), MACRO, 12, Calendar.of(treasury())))
    y = model.observe(panel)
    p = model.starts(y, np.random.default_rng(0))[0].to_dict()
    # The latent block is that of Hamilton and Wu's table 7, "Local1".
    p["phi_g"][:3, :3] = [[0.9918, 0, 0], [0, 0.9412, 0], [0, -0.0095, 0.7712]]
    p["lambda1"][:3, :3] = [[-0.0045, 0, 0], [-0.0474, 0, 0.2881], [-0.0331, 0, 0.2110]]
    p["lambda1"][3:5, 3:5] = [[0.05, 0.02], [-0.02, 0.05]]
    p["delta_g"][:5], p["lambda0"][0] = [1.09e-4, 4.3e-4, 1.92e-4, 4e-4, 4e-4], -0.0441
    truth = model.complete(model.template().replace(**p | {"sigma_eta": 1e-4 * np.eye(2)}))
    y = jax.device_get(simulate_like(model, truth, jax.random.key(0), np.zeros(27), y))
    series = model.measurement.as_series(y)
    drawn = atsm.YieldPanel(
        y.yields, panel.days, model.maturities, "monthly", series, panel.series_names
    )

    assert atsm.evaluate(model, truth, drawn).identification().identified
    original = atsm.evaluate("mf12", truth, drawn, identified=False, **options).identification()
    assert not original.identified
    assert "lambda0[3]" in original.directions

    fit = atsm.fit(model, drawn, init=truth)
    table = fit.estimates("hessian").query("note == ''")
    true = dict(zip(truth.labels(), truth.flat(), strict=True))
    assert (abs(table["estimate"] - table.index.map(true)) / table["stderr"]).max() < 4.5
    assert fit.overidentification()["p_value"] > 1e-3


@slow
def test_an_overidentified_mf1_converges_and_its_two_forms_price_alike():
    fit = atsm.fit("mf1", atsm.example("us-treasury"), macro=MACRO.iloc[:, :1], method="ml")
    assert fit.converged
    assert fit.overidentification()["df"] > 0
    # The reported form prices by the plain recursion, and the search found `loglik` without it.
    assert atsm.loglik(fit.model, fit.params, fit.panel) == pytest.approx(fit.loglik, abs=1e-4)
    again = fit.model.normalise(fit.model.search_form().normalise(fit.params))
    np.testing.assert_allclose(again.flat(), fit.params.flat(), rtol=1e-5, atol=1e-8)
