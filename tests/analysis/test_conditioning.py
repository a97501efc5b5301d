"""Forecasts under given values, against plain simulation that keeps the paths which meet them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import atsmjax as atsm
from tests.support import stored

STORED = Path(__file__).parents[1] / "results" / "version-1"


def paths(forecast):
    return forecast.scenarios().to_numpy().reshape(-1, *forecast.mean.shape)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["afns", *(pytest.param(n, marks=pytest.mark.slow) for n in ("A1-3", "shadow"))]
)
def test_the_mean_and_spread_are_those_of_the_paths_that_come_close(name):
    fit = atsm.load(STORED / f"{name}.atsm")
    plain = paths(fit.forecast(4, [3, 120], draws=600_000, seed=1))
    errors = fit.pricing_errors().to_numpy() / 100
    pairs = np.c_[errors[:-1, fit.maturities.index(3)], errors[1:, fit.maturities.index(120)]]
    rng = np.random.default_rng(0)
    noise = rng.multivariate_normal([0, 0], pairs.T @ pairs / len(pairs), len(plain))
    cells = plain[:, [1, 2], [0, 1]] + noise
    wanted = cells.mean(0) - [1.0, 0.3] * cells.std(0)
    close = plain[(np.abs(cells - wanted) < 0.06 * cells.std(0)).all(1)]
    found = fit.forecast(4, [3, 120], draws=4000, given={3: {2: wanted[0]}, "10y": {3: wanted[1]}})
    ours, free = paths(found), np.ones((4, 2), bool)
    free[[1, 2], [0, 1]] = False
    np.testing.assert_allclose(ours[:, ~free], np.tile(wanted, (4000, 1)), atol=1e-8)
    error = np.sqrt(1 / len(close) + 1 / 500)  # many of our paths share their first steps
    assert (np.abs(found.mean.to_numpy() - close.mean(0)) < 4 * error * close.std(0))[free].all()
    np.testing.assert_allclose(ours.std(0)[free], close.std(0)[free], rtol=4 * error / np.sqrt(2))
    diffs = wanted - cells.mean(0)
    expected = stats.chi2.sf(diffs @ np.linalg.solve(np.cov(cells.T), diffs), 2)
    assert found.p_value == pytest.approx(expected, abs=0.05)


def test_a_kink_is_put_down_to_pricing_errors_and_a_large_one_is_flagged():
    """The regression of the long yield on three short ones, as the market would show them."""
    fit, rng = stored("jsz"), np.random.default_rng(0)
    plain = paths(fit.forecast(2, [1, 3, 6, 120], draws=100_000, seed=1))[:, -1]
    errors = fit.pricing_errors()[[1, 3, 6]].to_numpy() / 100
    shown = plain[:, :3] + errors[rng.integers(len(errors), size=len(plain))] * rng.choice(
        [-1, 1], (len(plain), 1)
    )
    kink, cov = np.array([0, 0.2, 0]), np.cov(shown.T)
    slopes = np.linalg.solve(cov, np.cov(shown.T, plain[:, 3])[-1, :3])

    def given(size):
        values = shown.mean(0) + size * kink
        return fit.forecast(2, 120, given=pd.DataFrame([values], [2], [1, 3, 6]))

    mild = given(1)
    expected = plain[:, 3].mean() + slopes @ kink
    assert mild.mean.iloc[-1, 0] == pytest.approx(expected, abs=0.02)
    assert mild.p_value == pytest.approx(stats.chi2.sf(kink @ np.linalg.solve(cov, kink), 3), 0.1)
    with pytest.warns(atsm.ReliabilityWarning, match="all but impossible"):
        assert "Do not trust this scenario" in repr(given(5))
    assert fit.forecast(2, 120).p_value is None


def test_four_digits_are_a_year_only_if_the_forecast_reaches_it():
    fit, options = stored("jsz"), {"maturities": 3, "draws": 2}
    for given in ({1000: 5.0}, {"1000": 5.0}, [None] * 999 + [5.0]):
        assert fit.forecast(1000, given={3: given}, **options).mean.iloc[999, 0] == 5
    assert fit.forecast(1000, given={3: {1995: 5.0}}, **options).mean.loc["1995-12-31", 3] == 5


def test_a_path_may_be_given_in_any_of_its_forms():
    fit = stored("jsz")
    dates, options = fit.forecast(3).mean.index, {"maturities": "10y", "draws": 5}
    forms = (
        {"3m": 5.0},
        {3: [5, 5, 5]},
        {"3m": {1: 5, "2m": 5, "1991-05": 5}},
        pd.DataFrame({3: 5.0, 60: np.nan}, dates),
    )
    first, *others = (fit.forecast(3, given=given, **options) for given in forms)
    for other in others:
        pd.testing.assert_frame_equal(other.mean, first.mean)
    assert "the 3-month yield on 3 dates" in repr(first)
    plain = fit.forecast(3, [3, 120]).mean
    np.testing.assert_allclose(fit.forecast(3, [3, 120], given=plain[[3]]).mean, plain)


@pytest.mark.slow
@pytest.mark.xdist_group("jsz with macro")
def test_a_macro_series_is_given_in_its_own_units():
    fit = stored("jsz with macro")
    name, last = fit.panel.series_names[0], fit.factors().iloc[-1]
    drawn = [
        atsm.simulate(fit.model, fit.params, 4, first=last, replication=i) for i in range(3000)
    ]
    series, yields = np.array([(one.series[2, 0], 100 * one.yields[3, 0]) for one in drawn]).T
    wanted = series.mean() + 2 * series.std()
    line, cov = np.polyfit(series - wanted, yields, 1, cov=True)
    found = fit.forecast(3, 3, given={name: {2: wanted}}).mean.iloc[-1, 0]
    assert abs(found - line[1]) < 4 * np.sqrt(cov[1, 1]) < abs(found - yields.mean())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"gdp": 2.0}, "not a maturity"),
        ({3: {"2y": 2.0}}, "lengthen the horizon"),
        ({3: {"1980-01": 2.0}}, "forecast runs from"),
        ({3: {1: "high"}}, "not a number"),
        ({3: {12: 2.0, "1y": 3.0}}, "one value for each"),
        ({}, "one value for each"),
        ([2.0], "mapping"),
        ({3: {1000: 2.0}}, "lengthen the horizon"),
    ],
)
def test_a_bad_scenario_is_explained(given, message):
    with pytest.raises(atsm.ModelError, match=message):
        stored("jsz").forecast(12, given=given)


@pytest.mark.slow
def test_a_rate_below_the_bound_is_refused():
    with pytest.raises(atsm.ModelError, match="too unlikely"):
        atsm.load(STORED / "shadow.atsm").forecast(4, [3, 120], draws=4000, given={3: {2: -1.0}})
