"""Premia in real time, and the band that a report draws around a premium."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import atsmjax as atsm
from atsmjax.results.tables import delta_method
from tests.support import sample, stored

WHEN = {"first_origin": "1985-02", "refit_every": "3y"}


def altered(panel, after):
    later = (panel.dates > after)[:, None]
    return replace(panel, yields=panel.yields + later * np.linspace(0.01, -0.005, 7))


@pytest.mark.slow
def test_each_value_is_that_of_a_fit_to_the_dates_up_to_then():
    fit = atsm.fit("jsz", sample())
    found = fit.real_time("10y", **WHEN)
    assert found.refits.index.year.tolist() == [1985, 1988, 1991]
    then = atsm.fit("jsz", sample().select(end="1988-02")).update(sample().select(end="1991-01"))
    np.testing.assert_allclose(
        found.estimate["1988-02":"1991-01"], then.term_premium(120)["1988-02":], atol=1e-4
    )
    np.testing.assert_allclose(
        found.revision, 100 * (fit.term_premium(120)["1985-02":] - found.estimate)
    )
    assert abs(found.revision.iloc[-1, 0]) < 0.01 < found.revision.abs().max().item()
    assert "root mean square" in repr(found)
    other = atsm.fit("jsz", altered(sample(), "1989-06-30")).real_time("10y", **WHEN)
    pd.testing.assert_frame_equal(
        other.estimate[:"1989-06"], found.estimate[:"1989-06"], check_exact=True
    )
    assert (other.estimate != found.estimate)["1989-07":].all(axis=None)


def test_a_correction_is_made_afresh_and_a_saved_fit_keeps_its_specification(tmp_path):
    atsm.fit("jsz", sample()).bias_corrected().save(tmp_path / "fit.atsm")
    found = atsm.load(tmp_path / "fit.atsm").real_time(120, first_origin="1990-02", refit_every=24)
    then = atsm.fit("jsz", sample().select(end="1990-02")).bias_corrected()
    assert found.estimate.iloc[0, 0] == pytest.approx(then.term_premium(120).iloc[-1, 0], abs=1e-4)


def test_what_cannot_be_replayed_says_why():
    fit = stored("jsz")
    with pytest.raises(atsm.DataError, match="later first_origin"):
        fit.real_time(first_origin="1952-06")
    with pytest.raises(atsm.ModelError, match="were given"):
        atsm.evaluate(fit.model, fit.params, fit.panel).real_time()


@pytest.mark.slow
def test_the_band_is_the_delta_method_with_exact_derivatives():
    fit = stored("jsz")
    problem, covariance = atsm.problem(fit), fit.covariance("hac")

    def expected(p):
        return 100 * (problem.yields(p, problem.states(p)) - problem.term_premium(p))[100, -1]

    slopes = jax.grad(expected)(fit.params)
    slopes = pd.Series(slopes.flat(), slopes.labels())[covariance.index]
    lower, upper = delta_method.premium_bands(fit._core, fit.maturities, 0.9)
    width = (upper - lower)[120].iloc[100]
    assert width == pytest.approx(2 * 1.6449 * np.sqrt(slopes @ covariance @ slopes), rel=2e-3)


@pytest.mark.slow
def test_a_band_holds_what_a_refit_to_another_belief_changes():
    fit, other = (atsm.fit("afns", sample(), long_run=(mean, 0.3)) for mean in (6.0, 6.3))
    moved = delta_method.variance(
        fit._core, delta_method._from_belief(fit._core), (120.0,), latent=False
    )
    change = other.expected_short_rate(120) - fit.expected_short_rate(120)
    assert 100 * np.sqrt(moved).mean() == pytest.approx(change.abs().mean().item(), rel=0.1)


@pytest.mark.slow
def test_the_band_of_acm_allows_for_an_unknown_mean():
    """Its bootstrap does too, and that of `jsz` on the same yields rests on the same evidence."""
    panel = atsm.example("us-treasury", start="1990")
    fits = atsm.fit("acm", panel, n_factors=3), atsm.fit("jsz", panel)
    bands = (delta_method.premium_bands(fit._core, (120.0,), 0.9) for fit in fits)
    own, other = ((upper - lower)[120].mean() for lower, upper in bands)
    assert 0.8 < own / other < 1.5


@pytest.mark.slow
def test_a_reports_band_holds_what_a_bias_in_the_surveys_changes():
    said = stored("jsz").expected_short_rate(60)[::3].set_axis(["3y"], axis=1)
    said += 0.3 * np.random.default_rng(0).standard_normal(said.shape)
    fit = atsm.fit("afns", sample(), surveys=said)
    size = 100 * np.sqrt(fit.model.measurement.block_variances(fit.params)["surveys"].item())
    other = atsm.fit("afns", sample(), surveys=said + size)
    bias = np.hstack(delta_method._from_bias(fit._core))
    moved = delta_method.variance(fit._core, bias, (120.0,), latent=False)
    change = other.expected_short_rate(120) - fit.expected_short_rate(120)
    assert 100 * np.sqrt(moved).mean() == pytest.approx(change.abs().mean().item(), rel=0.2)
