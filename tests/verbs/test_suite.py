"""The suite of term premium models: its members, its band, its files and its command."""

import json
import re
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import atsmjax as atsm
from atsmjax.data.calendar import Calendar
from atsmjax.data.extras import Extras
from atsmjax.data.records import as_days
from atsmjax.data.surveys import with_anchors
from atsmjax.results.suite import members
from atsmjax.results.suite.latest_date import remarks
from atsmjax.results.suite.pool import Pool, weigh
from tests.support import sample

STORED = Path(__file__).parents[1] / "results" / "version-2" / "suite.atsm"
slow = pytest.mark.slow


@cache
def stored():
    """Of `sample()` from 1970 to 1989, with long_run=(6, 1)."""
    return atsm.load(STORED)


def test_the_summary_dates_the_last_survey_by_when_it_was_known():
    pool = atsm.load(STORED.with_name("suite-updated-daily.atsm"))._pool
    days = as_days(pd.bdate_range("2017-10-01", "2019-01-31"))
    later = atsm.YieldPanel(np.full((len(days), 1), 0.02), days, (120.0,), "daily")
    said = pd.DataFrame([{"date": "2017-11-14", "maturity": 3, "target": "1y", "value": 2.0}])
    panel = with_anchors(later, Extras(surveys=said), Calendar.of(pool.sample))
    assert "The last survey is of 2017-11-14" in " ".join(remarks(replace(pool, panel=panel)))


def test_the_estimate_and_band_are_those_of_the_mixture_of_members():
    suite, rng = stored(), np.random.default_rng(0)
    names = rng.choice(suite.weights.index, 200_000, p=suite.weights)
    own = {
        name: (suite.members[name][120].iloc[50], 100 * one.variance[50, -1] ** 0.5)
        for name, one in suite._pool.members.items()
    }
    draws = rng.normal(*np.transpose([own[name] for name in names]))
    assert suite.estimate[120].iloc[50] == pytest.approx(draws.mean(), abs=0.01)
    assert (suite.upper - suite.lower)[120].iloc[50] == pytest.approx(3.29 * draws.std(), rel=0.01)
    for name, fit in suite.fits.items():  # saved tables are still what the saved fits give
        premium = fit.term_premium(suite.estimate.columns, "expectations")
        np.testing.assert_allclose(suite.members[name], premium, atol=1e-8)
    errors = suite.estimate + suite.expected_short_rate - sample().to_frame()["1970":"1989"]
    assert errors[120].abs().mean() < 0.1


def test_one_member_on_a_ridge_does_not_take_the_weight_from_its_kind():
    def anchored_share(error):
        errors = {"jsz": 1.8, "acm": 2.0, "jsz anchored": 0.13, "stars anchored": error}
        members = {k: SimpleNamespace(variance=np.full((5, 1), v**2)) for k, v in errors.items()}
        weights = pd.Series(weigh(members, (120.0,)))
        return weights.filter(like="anchored").sum() / weights.sum()

    assert anchored_share(0.26) > anchored_share(5.6) == anchored_share(1e4) > 0.8


def test_weights_are_equal_within_a_kind_and_go_by_its_variance():
    suite = stored()
    anchored = suite.weights.index.str.endswith("anchored")
    sizes = np.array([one.variance[:, -1].mean() for one in suite._pool.members.values()])
    weights = pd.Series(weigh(suite._pool.members, suite._pool.recipe.maturities))[
        suite.weights.index
    ]
    assert weights[anchored].nunique() == weights[~anchored].nunique() == 1
    ratio = weights[anchored].sum() / weights[~anchored].sum()
    assert ratio == pytest.approx(sizes[~anchored].mean() / sizes[anchored].mean())


def test_changes_add_up_and_the_path_averages_to_the_expected_rate():
    suite, yields = stored(), sample().to_frame()[120]
    row = suite.changes().loc[("quarter", 120)]
    assert row["yield"] == pytest.approx(100 * (yields["1989-12-31"] - yields["1989-09-30"]))
    assert row["premium"] == pytest.approx(100 * suite.estimate[120].diff(3).iloc[-1])
    assert row["yield"] == pytest.approx(row[["expectations", "premium", "unexplained"]].sum())
    path, expected = suite.policy_path(), suite.expected_short_rate.iloc[-1]
    assert (expected[1] + path["expected"].sum()) / 120 == pytest.approx(expected[120])
    assert path["forward"].mean() == pytest.approx(yields["1989-12-31"], abs=0.1)


def test_the_briefing_is_one_page_that_loads_nothing(tmp_path):
    stored().briefing(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert f"<b>{stored().estimate[120].iloc[-1]:.2f}%</b>" in page
    assert re.findall("<h2>(.*?)</h2>", page) == [
        *("What moved yields", "The expected path of policy", "The models side by side", "Checks")
    ]
    assert set(re.findall(r'(?:src|srcset|href)="(\w+):', page)) == {"data"}


@slow
def test_an_update_adds_dates_changes_none_and_is_saved(tmp_path):
    suite, frame = stored(), sample().to_frame()
    monthly = suite.update(sample().select(start="1990"))
    pd.testing.assert_frame_equal(monthly.upper[:"1989"], suite.upper)
    days = frame["1989-12":"1990-06"].resample("D").interpolate()["1990":]
    daily = suite.update(atsm.read_yields(days, frequency="daily"))
    for name in ("estimate", "upper"):
        ends = getattr(monthly, name)["1990-01":"1990-06"]
        np.testing.assert_allclose(getattr(daily, name).loc[ends.index], ends, atol=1e-8)
    daily.save(tmp_path / "suite.atsm")
    again = atsm.load(tmp_path / "suite.atsm").update(sample().select(start="1990-07"))
    np.testing.assert_allclose(again.lower["1990-07":], monthly.lower["1990-07":], atol=1e-8)
    with pytest.warns(atsm.ReliabilityWarning, match="Do not trust"):
        wrong = suite.update(replace(new := sample().select(start="1990"), yields=10 * new.yields))
    assert not wrong.reliable


def test_a_member_that_fails_is_left_out_by_name(monkeypatch):
    pool = stored()._pool
    fit = pool.members["afns"].fit
    modes = (fit.mode._replace(converged=False, message="it stalled"),)
    broken = pool.members["afns"]._replace(
        fit=replace(fit, estimate=fit.estimate._replace(modes=modes))
    )
    found = pool.members | {"afns": broken, "jsz anchored": "No.", "stars anchored": "No."}
    monkeypatch.setattr(members, "estimate", lambda *_: found)
    suite = atsm.Premium(Pool.estimated(pool.sample, pool.recipe))
    assert "stalled" in suite.left_out["afns"]
    assert "afns" not in suite.weights
    assert suite.weights.sum() == pytest.approx(1)
    assert suite.checks()["passed"].to_dict() == {"members": True, "anchor": False}
    assert "ignores the surveys" in repr(suite)


def test_members_suit_the_data_and_bad_requests_are_explained():
    low = atsm.example("us-treasury")
    assert ["shadow" in members.member_names(panel) for panel in (sample(), low)] == [False, True]
    with pytest.raises(atsm.DataError, match="No model of the suite"):
        atsm.premium(sample().select(end="1952-08"))
    with pytest.raises(atsm.ModelError, match="goes with"):
        atsm.premium(sample(), survey_errors={"long": 1})


@slow
def test_the_command_on_the_us_survey_is_near_kim_and_wright(reference_data, tmp_path):
    command = [sys.executable, "-m", "atsmjax", "premium", "--json", "--out", tmp_path]
    said = atsm.read_surveys(*(reference_data / "surveys").glob("spf_mean_*bill*.xlsx"))
    years = (said["end"] - said["start"]).dt.days.between(364, 365)  # their survey has none
    for name, part in said[~years].groupby(said["date"].dt.year > 2000):
        part.to_csv(tmp_path / f"{name}.csv", index=False)
        command += ["--surveys", tmp_path / f"{name}.csv"]
    command.append(reference_data / "panels" / "us_gsw_1990_2025.csv")
    said = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert said["reliable"]
    assert len(said["weights"]) == 10

    def read(path):
        return pd.read_csv(path, index_col=0, parse_dates=True).resample("ME").last()

    theirs = read(reference_data / "published" / "kim_wright.csv")["premium_120"]
    ours = read(tmp_path / "term_premium.csv")["120"]
    one = atsm.load(tmp_path / "premium.atsm").members["jsz anchored"][120].resample("ME").last()
    assert np.sqrt(((one - theirs) ** 2).mean()) < 0.25
    assert np.sqrt(((ours - theirs) ** 2).mean()) < 0.35
    assert (tmp_path / "briefing.html").exists()


@slow
@pytest.mark.parametrize("whole", [False, True])
def test_later_yields_and_surveys_change_no_real_time_value(whole):
    from benchmarks.suite import samples

    panel, surveys, _ = next(samples("stationary", [0]))
    later = (panel.dates > "2018-06-30")[:, None]
    moved = replace(panel, yields=panel.yields + later * np.linspace(0.004, -0.002, 6))
    new = surveys["date"] > "2018-06-30"
    other = pd.concat([surveys[~new], surveys[new].assign(value=6.0, target="2y")[:1]])
    found = [
        (atsm.premium(*data) if whole else atsm.fit("jsz", data[0], surveys=data[1]))
        .real_time(first_origin="2017-12", refit_every="5y")
        .estimate
        for data in ((panel, surveys), (moved, other))
    ]
    pd.testing.assert_frame_equal(*(one[:"2018-06"] for one in found), check_exact=True)
    assert (found[0] != found[1])["2018-07":][120].all()
