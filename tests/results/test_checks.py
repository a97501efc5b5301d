"""Each check fails on the fault that it is for, with a figure that can be worked out by hand."""

import json
import re
from functools import cache

import numpy as np
import pytest

import atsmjax as atsm
from atsmjax.results.reports.summary import as_json
from tests.support import monthly_panel, one_factor, sample, stored, with_estimate


def unread(frame):
    """A panel that has not been through the reader, which would refuse a step in the curve."""
    days = frame.index.to_numpy().astype("M8[D]").astype(int)
    return atsm.YieldPanel(frame.to_numpy() / 100, days, tuple(map(float, frame)), "monthly")


def failed(fit):
    table = fit.checks()
    assert fit.reliable == table["passed"].all()
    assert ((table["remedy"] == "") == table["passed"]).all()
    return set(table.index[~table["passed"]])


def with_mode(fit, **changes):
    return with_estimate(fit, modes=(fit._core.mode._replace(**changes),))


@cache
def exploding():
    """Five factors are too many for these ten years."""
    with pytest.warns(atsm.ReliabilityWarning, match="Do not trust this fit of acm") as caught:
        fit = atsm.fit("acm", atsm.example("mcculloch-kwon", start="1981-03"))
    assert caught[0].filename == __file__
    return fit


def test_a_sound_fit_passes_and_its_figures_are_those_of_its_tables():
    fit = stored("A0(3)")
    table = fit.checks()
    assert not failed(fit)
    assert table.loc["term premia", "figure"] == pytest.approx(
        fit.term_premium().abs().max(axis=None)
    )
    months = int(table.loc["pricing errors", "finding"].split()[1].removesuffix("-month"))
    errors = np.sqrt((fit.pricing_errors()[months] ** 2).mean())
    assert table.loc["pricing errors", "figure"] == pytest.approx(errors)
    left, sizes, right = np.linalg.svd(sample().yields - sample().yields.mean(0), False)
    rest = 1e4 * (left[:, 3:] * sizes[3:] @ right[3:]).std(0)[fit.maturities.index(months)]
    assert f"3 principal components leave {rest:.3g} bp" in table.loc["pricing errors", "finding"]
    assert "all 8 passed" in str(fit.summary())
    assert "trust" not in str(fit.summary())


def test_an_exploding_regression_names_the_factors_that_work():
    fit = exploding()
    assert fit.converged
    assert failed(fit) == {"pricing errors", "term premia"}
    remedy = fit.checks().loc["term premia", "remedy"]
    named = int(re.search(r"n_factors=(\d)", remedy)[1])
    assert atsm.fit("acm", fit.panel, n_factors=named).reliable


def test_a_failure_heads_every_form_of_the_result(tmp_path):
    fit = exploding()
    summary = fit.summary()
    for text in (str(summary), summary.to_html(), summary.to_latex()):
        assert text.index("Do not trust") < text.index("RMSE of") < text.index("Sample")
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("Do not trust") < page.index("<h2>")
    assert (
        json.loads(json.dumps(as_json(fit._core, "hessian"), allow_nan=False))["reliable"] is False
    )
    assert "unreliable" in repr(fit)


@pytest.mark.parametrize(("root", "sound"), [(0.99, True), (1.002, True), (1.03, False)])
def test_explosive_dynamics_fail_when_they_matter_within_the_longest_maturity(root, sound):
    model, params = one_factor()
    fit = atsm.evaluate(model, params.replace(phi_g=root), sample())
    short = 12 * fit.factors().to_numpy().std()
    ratio = max(root**59, 1) * short / fit.panel.yields.std(0).max()
    assert fit.checks().loc["stable dynamics", "figure"] == pytest.approx(ratio)
    assert ("stable dynamics" not in failed(fit)) == sound


def test_rates_that_revert_to_an_absurd_mean_fail():
    model, params = one_factor()
    fit = atsm.evaluate(model, params.replace(mu_g=0.3 * 0.5 / 12), sample())
    assert failed(fit) == {"term premia", "expected rates"}
    excess = fit.expected_short_rate().max(axis=None) - sample().to_frame().max(axis=None)
    assert fit.checks().loc["expected rates", "figure"] == pytest.approx(excess)


def test_a_maturity_that_was_not_fitted_is_checked_and_is_saved(tmp_path):
    fit, frame = stored("A0(3)"), sample().to_frame()
    frame[24] = (frame[12] + frame[36]) / 2
    assert atsm.evaluate(fit.model, fit.params, frame).reliable
    frame[24] += 2.0
    wrong = atsm.evaluate(fit.model, fit.params, unread(frame))
    assert failed(wrong) == {"pricing errors"}
    assert wrong.checks().loc["pricing errors", "figure"] == pytest.approx(200, abs=10)
    assert "24-month yield, which was not fitted" in str(wrong.summary())
    wrong.save(tmp_path / "fit.atsm")
    assert atsm.load(tmp_path / "fit.atsm").checks().equals(wrong.checks())


def test_a_long_yield_that_is_missed_is_a_remark_until_it_is_asked_for():
    fit, frame = stored("A0(3)"), sample().to_frame()
    frame[240] = frame[120] + 4
    wide = atsm.evaluate(fit.model, fit.params, unread(frame))
    assert wide.reliable
    assert "beyond 120 months, the longest maturity fitted" in " ".join(wide.summary().remarks)
    wide.term_premium("15y")
    with pytest.warns(atsm.ReliabilityWarning, match="240-month yield has an RMSE of"):
        wide.term_premium("20y")


def test_a_long_bond_with_no_price_does_not_spoil_the_fitted_ones():
    fit, frame = stored("A1(3)"), sample().to_frame()
    frame[600] = frame[120]
    params = fit.params.replace(delta_h=-1.0)
    wide = with_mode(atsm.evaluate(fit.model, fit.params, frame), params=params)
    assert np.isnan(wide._core.implied.yields[:, -1]).all()
    np.testing.assert_allclose(100 * wide._core.implied.yields[:, :-1], wide.fitted())
    assert "600-month yield, which was not fitted, has no finite" in str(wide.checks().values)


def test_a_table_that_explodes_beyond_the_fitted_maturities_warns():
    model, params = one_factor()
    fit = atsm.evaluate(model, params.replace(phi_g=1.01), sample())
    assert fit.reliable
    with pytest.warns(atsm.ReliabilityWarning, match="at 360 months it reaches"):
        fit.term_premium("30y")


def test_the_estimator_is_checked_too():
    fit = stored("A0(3)")
    assert failed(with_mode(fit, loglik=fit.loglik + 0.5)) == {"likelihood reproduced"}
    assert failed(with_mode(fit, converged=False, message="it stalled")) == {"converged"}
    assert failed(with_estimate(fit, unseen=0.2)) == {"search settled"}


def test_new_yields_that_the_model_cannot_price_fail_the_update():
    fit, frame = stored("A0(3)"), sample().to_frame().iloc[-30:]
    assert fit.update(frame).reliable
    frame[120] += 3
    with pytest.warns(atsm.ReliabilityWarning, match="On the new dates: The 120-month yield"):
        assert failed(fit.update(unread(frame))) == {"pricing errors", "possible values"}


def test_an_update_keeps_the_failures_of_its_sample():
    with pytest.warns(atsm.ReliabilityWarning):
        assert failed(exploding().update(exploding().panel)) == failed(exploding())


def test_milder_things_are_remarks():
    fit = stored("A0(3)")
    assert not any("volatility of" in r or "covers only" in r for r in fit.summary().remarks)
    calm = fit.params.replace(sigma0_g=fit.params.sigma0_g / 3)
    short = monthly_panel(sample().yields[-96:], fit.maturities)
    remarks = " ".join(atsm.evaluate(fit.model, calm, short).summary().remarks)
    assert "covers only 8.0 years" in remarks
    assert "where the surprises" in remarks


def test_the_field_file_that_explodes(reference_data):
    path = reference_data / "field" / "acm_explodes.csv"
    with pytest.warns(atsm.ReliabilityWarning, match="n_factors=3"):
        assert not atsm.fit("acm", path).reliable
    assert atsm.fit("acm", path, n_factors=3).reliable
