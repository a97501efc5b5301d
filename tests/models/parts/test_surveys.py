"""Surveys in each family that takes them: the density against an independent one, then a fit."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.statespace.mlemodel import MLEModel

import atsmjax as atsm
from atsmjax.models.defaults.expectations import expectations_of
from atsmjax.models.parts.observed.surveys import Surveys
from tests.support import assert_mean, sample

HORIZONS, SIZES = (6, 60), np.array([2e-3, 4e-3])
STORED = Path(__file__).parents[2] / "results" / "version-1"


@cache
def plain(name):
    return atsm.load(STORED / f"{name}.atsm")


def forecasts(panel):
    """In percent: one made every quarter, and one every year."""
    table = pd.DataFrame(100 * panel.yields[:, [3, 5]], panel.dates, ["6m", "5y"])
    return table.where(np.arange(len(table))[:, None] % [3, 12] == 0)


def with_block_errors(name, panel, params=None, **options):
    """The stored estimates, with surveys whose errors have `SIZES`."""
    values = (params or plain(name).params).to_dict()
    own = values["sigma_eta"]
    added = np.r_[np.zeros(len(own)), SIZES] / (1 if own.ndim == 1 else 12)
    values["sigma_eta"] = np.pad(own, (0, 2)) + (added if own.ndim == 1 else np.diag(added))
    if name == "stars":  # so that the portfolios stay those of the whole sample
        options["exact"] = (1, 12, 120)
    options = {"errors": "diagonal"} | options  # the two horizons differ
    return atsm.evaluate(name, values, panel, surveys=forecasts(panel), **options)


def linear_parts(fit):
    """The VAR, and the intercepts and slopes of the yields and then of the surveys."""
    mu, phi, cov, _ = map(np.asarray, fit.model.moments(fit.params))
    (a, b), (short, slope) = (fit.model.loadings(fit.params, m) for m in (fit.maturities, (1.0,)))
    for h in HORIZONS:
        powers = [np.linalg.matrix_power(phi, k) for k in range(h + 1)]
        a, b = np.r_[a, short + slope @ sum(powers[:-1]) @ mu], np.r_[b, slope @ powers[-1]]
    return mu, phi, cov, a, b


def in_statsmodels(fit, noise, scale=1.0):
    mu, phi, cov, a, b = linear_parts(fit)
    y = np.hstack([fit.panel.yields, fit.panel.series])
    peer = MLEModel(scale * y, k_states=len(mu), k_posdef=len(mu), initialization="diffuse")
    peer["obs_intercept"], peer["design"], peer["obs_cov"] = scale * a, b, scale**2 * noise
    peer["state_intercept"], peer["transition"] = scale * mu, phi
    peer["selection"], peer["state_cov"] = np.eye(len(mu)), scale**2 * cov
    peer.ssm.tolerance = 0
    return peer.ssm


@pytest.mark.parametrize("name", ["dns", "afns"])
def test_nelson_siegel_agrees_with_statsmodels(name):
    fit = with_block_errors(name, sample())
    peer = in_statsmodels(fit, np.diag(fit.params.sigma_eta**2), 100).smooth()
    count = np.isfinite(np.hstack([fit.panel.yields, fit.panel.series])[1:]).sum()
    assert fit.loglik == pytest.approx(peer.llf_obs[1:].sum() + count * np.log(100), abs=2e-3)
    np.testing.assert_allclose(100 * fit.factors(smoothed=True), peer.smoothed_state.T, atol=1e-4)


def test_the_trend_is_filtered_with_each_survey_on_its_own_date():
    panel = sample().select([1, 6, 12, 36, 60, 120], start="1975", end="1979")
    five = plain("stars").params.replace(
        level=0.0, gamma=1.0, phi_g=0.9 * np.eye(3), first_trend=5e-3
    )
    values = five.to_dict() | {"sigma0_g": 3e-4 * np.tri(3), "sigma_eta": 1e-4 * np.eye(3)}
    fit = with_block_errors("stars", panel, type(five)(**values))
    p, (mu, phi, cov, a, b) = fit.params, linear_parts(fit)
    noise = np.diag(np.r_[0, 1, 0, 1, 1, 0, 0, 0] * 12e-4**2 + np.r_[np.zeros(6), SIZES**2])
    # The textbook filter, from the first date's exact yields and the law of the first trend.
    x, spread = np.r_[panel.yields[0, [0, 2, 5]] / 12, p.first_trend], np.diag([0, 0, 0, cov[3, 3]])
    terms, trends = [], []
    for t, row in enumerate(np.hstack([panel.yields, fit.panel.series])):
        seen = ~np.isnan(row) & ((np.arange(8) > 5) | (t > 0))
        news, total = (row - a - b @ x)[seen], (b @ spread @ b.T + noise)[np.ix_(seen, seen)]
        terms.append(
            stats.multivariate_normal.logpdf(1e4 * news, cov=1e8 * total) + len(news) * np.log(1e4)
        )
        gain = spread @ b[seen].T @ np.linalg.inv(total)
        x, spread = x + gain @ news, spread - gain @ total @ gain.T
        trends.append((x[3], spread[3, 3] ** 0.5))
        x, spread = mu + phi @ x, phi @ spread @ phi.T + cov
    (lower, upper), (means, sizes) = fit.indicator_bands(0.9), 1200 * np.array(trends).T
    np.testing.assert_allclose(fit.loglik_by_date(), terms[1:], atol=1e-6)
    np.testing.assert_allclose(fit.indicators()["trend"], means, atol=1e-7)
    np.testing.assert_allclose((upper - lower)["trend"], 2 * 1.645 * sizes, rtol=0.02)


def test_wild_forecasts_of_the_first_date_leave_no_rounding_in_the_likelihood():
    p = plain("stars").params
    fit = with_block_errors("stars", sample(), p)
    for first in np.linspace(1, 2, 20):
        wild = fit.params.replace(phi_g=4 * np.eye(3), first_trend=first)
        assert atsm.loglik(fit.model, wild, fit.panel) < fit.loglik


def test_with_an_observed_trend_the_surveys_add_their_own_density():
    trend = pd.DataFrame({"trend": 100 * sample().yields[:, -1]}, sample().dates)
    p = plain("stars").params
    p = type(p)(**p.to_dict() | {"first_trend": np.zeros(0)})
    fit = with_block_errors("stars", sample(), p, macro=trend)
    without = atsm.evaluate("stars", p, sample(), macro=trend, exact=(1, 12, 120))
    *_, a, b = linear_parts(fit)
    expected = a[-2:] + fit.factors().to_numpy() @ b[-2:].T
    added = stats.norm.logpdf(fit.panel.series[:, 1:], expected, SIZES)[1:]
    assert fit.loglik - without.loglik == pytest.approx(np.nansum(added), abs=1e-6)


def test_far_above_its_bound_the_shadow_model_is_the_gaussian_one():
    fit = with_block_errors(
        "shadow", sample(), plain("shadow").params.replace(bound=-1 / 12), bound=-100
    )
    values = {k: v for k, v in fit.params.to_dict().items() if k not in ("bound", "phi_eta")}
    same = atsm.evaluate("A0(3)", values, sample(), surveys=forecasts(sample()), errors="diagonal")
    assert fit.loglik == pytest.approx(same.loglik, abs=1e-5)


def test_at_the_bound_the_filter_reads_a_survey_as_the_mean_of_the_floored_rate():
    fit = with_block_errors("shadow", sample())
    model, p, blocks = fit.model, fit.params, fit.model.measurement
    state = fit.factors().to_numpy()[0] - [0.003, 0, 0]
    assert not model.above_bound(p, state)
    keys = jax.random.split(jax.random.key(0), 20_000)
    paths = jax.jit(jax.vmap(lambda key: model.simulate_states(p, key, state, 60)))(keys)
    shadow = 12 * (p.delta0 + np.asarray(paths)[:, np.subtract(HORIZONS, 1)] @ p.delta_g)
    measure = expectations_of(model, p).linearisation(
        blocks.mixing, Surveys.of(blocks).design(blocks)
    )[1]
    assert_mean(np.maximum(shadow, 0), measure(state, None)[0][-2:])


@pytest.mark.parametrize(
    ("name", "method"), [("dns", "em"), ("dns", "two-step"), ("jsz", "mcse"), ("U1(4)", "em")]
)
def test_a_method_that_would_ignore_them_refuses(name, method):
    with pytest.raises(atsm.UnsupportedError, match=f"together with the method '{method}'"):
        atsm.fit(name, sample(), surveys=forecasts(sample()), method=method)


def test_a_model_that_has_them_cannot_be_refitted_without_them():
    fit = with_block_errors("dns", sample())
    with pytest.raises(atsm.UnsupportedError, match="would ignore them"):
        atsm.fit(fit.model, fit.panel, method="em")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["dns", "stars", *(n for n in ("afns", "shadow"))],
)
def test_a_fit_recovers_their_errors_and_is_saved_and_updated(name, tmp_path):
    start = plain(name).factors().iloc[0]
    truth = with_block_errors(name, sample(), errors="diagonal") if name != "stars" else None
    if truth is None:
        own = atsm.fit(name, sample(), exact=(1, 12, 120), errors="diagonal")
        truth, start = (
            with_block_errors(name, sample(), own.params, errors="diagonal"),
            own.factors().iloc[0],
        )
    drawn = atsm.simulate(truth.model, truth.params, 300, first=start)
    said = pd.DataFrame(100 * drawn.series, drawn.dates, ["6m", "5y"])[::3]
    panel, options = replace(drawn, series=None, series_names=()), {"errors": "diagonal"}
    options |= {"exact": (1, 12, 120)} if name == "stars" else {}
    fit = atsm.fit(name, panel, surveys=said, **options)
    found = (
        fit.params.sigma_eta[-2:]
        if name in ("dns", "afns")
        else 12 * np.diag(fit.params.sigma_eta)[-2:]
    )
    np.testing.assert_allclose(found, SIZES, rtol=4.5 / np.sqrt(2 * len(said)))
    assert fit.loglik > atsm.loglik(truth.model, truth.params, fit.panel)

    fit.save(tmp_path / "fit.atsm")
    updated = atsm.load(tmp_path / "fit.atsm").update(panel.select(start="2020"), surveys=said)
    np.testing.assert_allclose(updated.term_premium(), fit.term_premium()["2020":], atol=1e-8)
    with pytest.raises(atsm.UnsupportedError):
        fit.bias_corrected()
