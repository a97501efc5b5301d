"""Forecasts of any yield over any span, and a long-run belief, against simulation."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import atsmjax as atsm
from atsmjax.models.defaults.expectations import expectations_of
from atsmjax.models.parts.observed.attaching import with_block
from atsmjax.models.parts.observed.surveys import Surveys
from atsmjax.numerics.compiling import compiled
from tests.support import assert_mean, linear_system, sample

STORED = Path(__file__).parents[2] / "results" / "version-1"
TARGETS = (3, 1, 4), (3, 10, 22), (3, 0, 118), (120, 0, 118), (120, 6, 6)
SIZES = {"short": 0.3, "long": 0.6}


def said(dates):
    rows = [
        (date, months, f"{start}m to {end}m", 5.0 + i / 10)
        for i, date in enumerate(dates[::6])
        for months, start, end in TARGETS
    ]
    return pd.DataFrame(rows, columns=["date", "maturity", "target", "value"])


def given(name, panel=None, **anchors):
    """The stored estimates. Held errors add no parameter."""
    panel, anchors = panel or sample(), anchors or {"survey_errors": SIZES}
    surveys = said(panel.dates) if "survey_errors" in anchors else None
    params = atsm.load(STORED / f"{name}.atsm").params.to_dict()
    return atsm.evaluate(name, params, panel, surveys=surveys, errors="diagonal", **anchors)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["afns", "shadow"])
def test_the_filter_expects_what_simulated_paths_average(name):
    fit = given(name)
    model, p, blocks = fit.model, fit.params, fit.model.measurement
    state = fit.factors().to_numpy()[0] - [0.003, 0, 0]
    if name == "shadow":
        assert not model.above_bound(p, state)
        found = expectations_of(model, p).linearisation(
            blocks.mixing, Surveys.of(blocks).design(blocks)
        )[1](state, None)[0]
    else:
        system = compiled(linear_system)(model, p)
        found = system.intercept + system.design @ state

    def path(key):
        later = model.simulate_states(p, key, state, 118)
        return model.yields(p, jax.numpy.vstack([state, later]), (3.0, 120.0))

    keys = jax.random.split(jax.random.key(0), 4000)
    paths = np.asarray(jax.jit(lambda keys: jax.lax.map(path, keys))(keys))
    order = sorted(TARGETS)
    spans = [paths[:, start : end + 1, int(months > 3)] for months, start, end in order]
    means = [np.trapezoid(s) / (s.shape[1] - 1) if s.shape[1] > 1 else s[:, 0] for s in spans]
    assert_mean(np.transpose(means), found[-len(TARGETS) :])
    # Simulated surveys come from exact expectations, where the filter has a spline.
    exact = with_block(model, Surveys.of(blocks).replace(held=(1e-9, 1e-9)))
    drawn = jax.jit(exact.simulate_observations)(p, keys[0], state[None]).blocks["surveys"][0]
    np.testing.assert_allclose(found[-len(TARGETS) :], drawn, atol=2e-5)


def test_held_errors_go_by_horizon_and_others_by_rate_too():
    fit = given("afns")
    sizes = np.sqrt(fit.model.measurement.variances(fit.params))[-len(TARGETS) :]
    np.testing.assert_allclose(100 * sizes, [0.6, 0.3, 0.3, 0.6, 0.3])
    block = Surveys.of(fit.model.measurement).replace(held=(0.0, 0.6))
    labels = [error.label for error in block.error_sizes(fit.model.measurement)]
    assert labels == [f"the {m}m yield at short horizons" for m in (3, 120)]
    for bad in ({"medium": 1}, {"long": 0}, 0.5):
        with pytest.raises(atsm.ModelError, match="survey_errors"):
            given("afns", survey_errors=bad)


def test_ten_years_of_a_belief_weigh_as_one_observation():
    panel = sample().select(start="1981-02")
    plain, held = (given("afns", panel, long_run=one) for one in (None, (12.0, 2.0)))
    far = (15 * (rates := held.expected_short_rate([120, 180]))[180] - 10 * rates[120]) / 5
    constant = stats.norm.logpdf(0, scale=0.02 * np.sqrt(120)) * 120
    expected = -0.5 * ((far - 12) ** 2).mean() / 2**2
    assert held.loglik - plain.loglik - constant == pytest.approx(expected, rel=0.03)


def test_an_update_keeps_the_columns_and_the_belief(tmp_path, caplog):
    old, surveys = sample().select(end="1985"), said(sample().dates)
    fit = given("afns", old, survey_errors=SIZES, long_run=(6.0, 1.0))
    whole = given("afns", survey_errors=SIZES, long_run=(6.0, 1.0))
    fit.save(tmp_path / "fit.atsm")
    fit, new = atsm.load(tmp_path / "fit.atsm"), sample().select(start="1986")
    other = surveys[-1:].assign(target="7y")
    updated = fit.update(new, surveys=[surveys, other])
    np.testing.assert_allclose(updated.term_premium(), whole.term_premium()["1986":], atol=1e-9)
    assert "1 forecasts are left out" in caplog.text
    assert fit.update(new.select(end="1986-01"), surveys=surveys[:5]).panel.days.size == 1
    with pytest.raises(atsm.DataError, match="surveys="):
        fit.update(new)
    with pytest.raises(atsm.DataError, match="standard deviation"):
        fit.update(new, surveys=surveys, long_run=(6.0, 2.0))


@pytest.mark.slow
def test_a_fit_recovers_both_errors_and_the_premium():
    from benchmarks.suite import samples

    panel, surveys, truth = next(samples("stationary", [0]))
    fit = atsm.fit("jsz", panel, surveys=surveys)
    sizes = fit.model.measurement.block_errors(fit.params)["Survey errors"]
    assert fit.reliable
    for term, size in {"short": 0.0033, "long": 0.0051}.items():  # few, since they persist
        assert 0.5 < sizes[f"the 3m yield at {term} horizons"] / size < 2
    assert np.sqrt(np.mean((fit.term_premium(120)[120] - truth) ** 2)) < 0.5
