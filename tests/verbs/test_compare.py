import numpy as np
import pytest
from scipy import stats

import atsmjax as atsm
from tests.support import fitted, sample, stored

EXACT = (1, 12, 60)


def test_unrelated_models_get_criteria_and_vuongs_test():
    fits = [stored("A0(3)"), stored("A1(3)")]
    found = atsm.compare(fits)
    assert found.criteria["bic"].to_dict() == {"A0(3)": fits[0].bic, "A1(3)": fits[1].bic}
    test = found.tests.iloc[0]
    assert (test["test"], test["favours"]) == ("Vuong", "A1(3)")
    assert test["statistic"] < -2
    assert "Vuong" in str(found)
    assert atsm.compare(fits, nested=True).tests.loc[0, "df"] == 2


def test_a_fit_is_no_better_than_itself():
    found = atsm.compare([stored("A0(3)")] * 2)
    assert found.tests.loc[0, ["first", "second", "favours"]].tolist() == [
        "A0(3) #1",
        "A0(3) #2",
        "",
    ]


@pytest.mark.slow
def test_restricted_fits_get_the_likelihood_ratio_test_only_where_they_are_nested():
    free = stored("A0(3)")
    fits = {
        "free": free,
        "diagonal": fitted("A0(3)", errors="diagonal"),
        "zero": fitted("A0(3)", restrictions="phi_g[0,1] = 0"),
    }
    tests = atsm.compare(fits).tests
    assert tests["test"].tolist() == ["likelihood ratio", "likelihood ratio", "Vuong"]
    assert tests["df"].tolist()[:2] == [6, 1]
    expected = stats.chi2.sf(2 * (free.loglik - fits["zero"].loglik), 1)
    assert tests.loc[1, "p_value"] == pytest.approx(expected)


@pytest.mark.slow
def test_nesting_is_seen_across_forms_and_only_maxima_get_a_likelihood_ratio():
    jsz, free = stored("jsz"), stored("A0(3)")
    test = atsm.compare([jsz, free]).tests.iloc[0]
    assert (test["test"], test["df"]) == ("likelihood ratio", 9)
    assert test["statistic"] == pytest.approx(2 * (free.loglik - jsz.loglik))
    for other, reason in (
        (jsz.bias_corrected(), "corrected for bias"),
        (atsm.evaluate(jsz.model, jsz.params, sample()), "'given'"),
        (fitted("jsz", method="mcse"), "'mcse'"),
    ):
        found = atsm.compare([other, free], nested=True)
        assert found.tests.loc[0, "test"] == "none"
        assert reason in found.summary().remarks[0]


@pytest.mark.slow
@pytest.mark.xdist_group("dns")
def test_two_step_estimates_get_no_likelihood_ratio():
    tests = atsm.compare([fitted("dns", method="two-step", decay=0.0609), stored("dns")]).tests
    assert tests.loc[0, "test"] == "none"
    assert np.isnan(tests.loc[0, "statistic"])


@pytest.mark.slow
def test_a_value_held_by_an_option_counts_in_nesting():
    def given(decay, errors):
        values = {"phi": 0.9 * np.eye(3), "sigma": 0.005 * np.eye(3), "sigma_eta": 1e-3}
        return atsm.evaluate(
            "dns", values | {"decay": decay or 0.06}, sample(), decay=decay, errors=errors
        )

    large = given(0.06, "diagonal")
    for decay, test in ((0.06, "none"), (0.07, "Vuong"), (None, "Vuong")):
        assert atsm.compare([given(decay, "scalar"), large]).tests.loc[0, "test"] == test


def test_other_data_and_likelihoods_of_other_things_are_refused(monkeypatch):
    fit = stored("A0(3)")
    moved = sample().to_frame()
    moved.loc["1970-01", 3] += 0.01
    for panel, message in ((moved, "first on 1970-01-31"), (moved[1:], "dates differ")):
        with pytest.raises(atsm.DataError, match=message):
            atsm.compare([fit, atsm.evaluate(fit.model, fit.params, panel)])
    monkeypatch.setattr(atsm.Spanned, "likelihood_of", property(lambda self: "other data"))
    with pytest.raises(atsm.ModelError, match=r"that of A1\(3\) is of other data"):
        atsm.compare([fit, stored("A1(3)")])
    with pytest.raises(atsm.ModelError, match="two or more fits"):
        atsm.compare(fit)


def backtest(name, panel, **options):
    return atsm.backtest(name, panel, horizons=[1, "1y"], first_origin="1980-12", **options)


def test_a_backtest_forecasts_as_a_fit_to_the_dates_known_would():
    found, y = backtest("A0(3)", sample(), exact=EXACT, refit_every="10y"), sample().to_frame()
    assert list(found.refits.index.strftime("%F")) == ["1980-12-31", "1990-12-31"]
    fit = atsm.fit("A0(3)", sample().select(end="1980-12"), exact=EXACT)
    expected = fit.update(sample().select(end="1983-05")).forecast(12).mean.loc["1984-05-31"]
    np.testing.assert_allclose(found.forecasts.loc[12, "1983-05-31"], expected)
    outcome = y.loc["1984-05-31"]
    np.testing.assert_allclose(found.errors.loc[12, "1983-05-31"], 100 * (outcome - expected))
    changes = 100 * y[120].diff(12)["1981-12":]
    score = found.scores.loc[12, 120]
    assert (score["n"], score["random_walk"]) == (111, pytest.approx(np.sqrt((changes**2).mean())))
    assert (np.sign(found.scores["statistic"]) == np.sign(found.scores["ratio"] - 1)).all()
    assert "Horizon 12" in str(found)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("A0(3)", {"refit_every": "10y"}),
        pytest.param(
            "U1(4)",
            {"refit_every": "20y", "pattern": "phi>phi2>psi"},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_backtest_is_unchanged_by_altering_data_after_its_origin(name, options):
    panel = sample()
    later = (panel.dates > "1985-06-30")[:, None]
    noise = 1e-3 * np.random.default_rng(0).standard_normal(panel.yields.shape)
    altered = atsm.YieldPanel(panel.yields + later * noise, panel.days, panel.maturities, "monthly")
    before, after = (backtest(name, p, **options).forecasts for p in (panel, altered))
    known = before.index.get_level_values("origin") <= "1985-06-30"
    np.testing.assert_array_equal(before[known], after[known])
    assert (before[~known] != after[~known]).all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first_origin": "1990-06"}, "Only 8 dates follow"),
        ({"first_origin": "1952-06"}, "needs at least"),
        ({"horizons": []}, "one or more horizons"),
        ({"refit_every": 0}, "refit_every must be"),
    ],
)
def test_an_impossible_backtest_is_explained(options, message):
    with pytest.raises(atsm.InputError, match=message):
        atsm.backtest("A0(3)", sample(), **options)


def test_a_model_that_has_seen_the_future_is_refused():
    with pytest.raises(atsm.ModelError, match="leak"):
        atsm.backtest(stored("A0(3)").model, sample())
