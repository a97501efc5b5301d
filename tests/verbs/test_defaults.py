"""What a default fit does with yields that start late, have gaps or are few."""

import numpy as np
import pytest

import atsmjax as atsm
from atsmjax.data.extras import Extras
from atsmjax.verbs.setup import prepare, set_up
from tests.support import monthly_panel, sample, stored


@pytest.mark.parametrize(
    ("kept", "late", "until", "months", "start", "words"),
    [
        ([3, 60, 120], [3], "1953", (3, 60, 120), "1954-01-31", "first 24 dates are left out"),
        ([12, 60, 120], [120], "1953", (12, 60, 120), "1954-01-31", "need 3 maturities"),
        (None, [1, 3, 6], "1965", (12, 36, 60, 120), "1952-01-31", "start of 1966-01-31"),
        (
            None,
            [1, 3, 6, 12],
            "1953",
            (1, 3, 6, 12, 36, 60, 120),
            "1954-01-31",
            "12 months or less",
        ),
    ],
)
def test_the_choice_is_stated(caplog, kept, late, until, months, start, words):
    frame = sample().select(kept).to_frame()
    frame.loc[:until, late] = np.nan
    model, panel = prepare(atsm.Spanned(), atsm.read_yields(frame))
    assert (model.maturities, f"{panel.dates[0]:%F}") == (months, start)
    assert words in caplog.text


def test_a_wide_panel_starts_where_its_long_end_does():
    frame = sample().to_frame().reindex(columns=range(12, 121, 6)).interpolate(axis=1)
    frame.loc[:"1955", 114:] = np.nan
    model, panel = prepare(atsm.Spanned(), atsm.read_yields(frame))
    assert (model.maturities, f"{panel.dates[0]:%F}") == ((12, 24, 36, 60, 84, 120), "1956-01-31")


def test_much_of_a_sample_is_never_dropped():
    frame = sample().select([3, 60, 120]).to_frame()
    frame.loc[:"1970", 3] = np.nan
    with pytest.raises(atsm.DataError, match="Shorten the sample"):
        atsm.fit("A1(3)", frame)


def holed(dates, months):
    frame = sample().to_frame()
    frame.loc[dates, months] = np.nan
    return frame


LONG = [12, 36, 60, 120]


@pytest.mark.parametrize("name", ["jsz", "A1(3)", "DS1(2)", "regimes", "stars-zlb", "acm"])
@pytest.mark.parametrize("named", [False, True])
def test_bonds_that_start_late_are_waited_for(caplog, name, named):
    options = {"maturities": sample().maturities} if named and name != "acm" else {}
    model, panel, *_ = set_up(name, holed(slice("1952-02"), LONG), None, Extras(), options)
    assert (model.maturities, f"{panel.dates[0]:%Y-%m}") == (sample().maturities, "1952-03")
    assert "first 2 dates are left out" in caplog.text


def test_a_gap_in_mid_sample_calls_for_the_kalman_filter_or_is_refused(caplog):
    frame = holed("1971-06", LONG)
    model, panel, method, *_ = set_up("jsz", frame, None, Extras(), {})
    assert (method, model.maturities, len(panel.days)) == ("kalman", sample().maturities, 470)
    assert "so the method is 'kalman'" in caplog.text
    for name, method in (("A1(3)", None), ("acm", None), ("jsz", "ml")):
        with pytest.raises(atsm.DataError, match=r"0 months or more is complete.*kalman"):
            atsm.fit(name, frame, method=method)


def test_long_yields_that_start_very_late_are_priced_on_the_dates_that_have_them(caplog):
    model, panel, *_ = set_up("A1(3)", holed(slice("1975"), [1, 60, 120]), None, Extras(), {})
    assert (model.maturities, len(panel.days)) == ((3, 6, 12, 36, 120), 470)
    assert "120 months have missing values. They are priced with error" in caplog.text


def test_a_late_gap_cuts_the_end_only_for_a_model_that_cannot_take_it(caplog):
    frame = holed("1989-06", LONG)
    assert len(set_up("jsz", frame, None, Extras(), {}).panel.days) == 470
    assert f"{set_up('A1(3)', frame, None, Extras(), {}).panel.dates[-1]:%Y-%m}" == "1989-05"
    assert "longest span without a gap" in caplog.text


@pytest.mark.parametrize("seed", range(40))
def test_whatever_the_gaps_a_default_sample_spans_the_curve_or_is_refused(seed):
    rng, months = np.random.default_rng(seed), [1, 2, 3, 6, 9, 10, 11, 12, 24, 36, 60, 84, 120]
    frame = sample().to_frame().iloc[:80].reindex(columns=months).interpolate(axis=1)
    frame = frame.iloc[:, rng.integers(4) :] + rng.normal(0, 0.01, (80, 1))
    for _ in range(rng.integers(1, 4)):
        first, column = rng.choice([0, rng.integers(80)]), rng.integers(frame.shape[1])
        frame.iloc[first : first + rng.integers(1, 30), column : column + rng.integers(9)] = np.nan
    panel = monthly_panel(frame.to_numpy() / 100, frame.columns)
    try:
        model, panel, *_ = set_up("A1(3)", panel, None, Extras(), {})
    except atsm.DataError as error:
        assert "Shorten the sample" in str(error)
        return
    complete = np.array(model.maturities)[~np.isnan(panel.yields).any(0)]
    assert complete[0] <= 24 and complete[-1] >= 30 and model.maturities[-1] == 120


def test_one_error_variance_needs_no_more_dates_than_maturities():
    fit, months = stored("jsz"), np.arange(3, 121, 3)
    exact = fit.fitted(months).iloc[2::3].iloc[:37]
    frame = exact + np.random.default_rng(0).normal(0, 0.03, exact.shape)
    wide = atsm.fit("jsz", frame, maturities=months)
    assert wide.reliable
    assert 1e4 * 4 * wide.params.sigma_eta[0, 0] == pytest.approx(3, rel=0.1)
    with pytest.raises(atsm.DataError, match="errors='scalar'"):
        atsm.fit("A0(3)", frame, maturities=months)


def test_a_short_rate_that_touches_zero_is_fitted_or_explained():
    def fit(lowest):
        rates = sample().yields[:120, :1].copy()
        rates[[30, 70]] = lowest
        return atsm.fit("cir", monthly_panel(rates, [1]))

    assert fit(2e-3).reliable
    with pytest.warns(atsm.ReliabilityWarning, match="negative volatility factor"):
        fit(1e-9)
    with pytest.raises(atsm.DataError, match="stays clear of zero"):
        fit(1e-20)


def test_a_model_with_no_usable_start_says_so(monkeypatch):
    monkeypatch.setattr(atsm.Spanned, "starts", lambda *_: [])
    with pytest.raises(atsm.ModelError, match="not finite at any starting value"):
        atsm.fit("A1(3)", sample())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "first", "method"),
    [("only_short_yields_complete", "2019-01", "kalman"), ("bonds_start_late", "2015-03", "ml")],
)
def test_the_field_files_are_fitted_across_the_curve(reference_data, file, first, method):
    fit = atsm.fit("jsz", reference_data / "field" / f"{file}.csv")
    assert (f"{fit.panel.dates[0]:%Y-%m}", fit.method, fit.maturities[-1]) == (first, method, 120)
    assert np.sqrt((fit.pricing_errors() ** 2).mean(axis=None)) < 2.5
