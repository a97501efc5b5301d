"""What is published stays, and each day's estimate follows from the month end before it."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import atsmjax as atsm
from atsmjax.analysis.states import Filtering
from atsmjax.data.history import History
from atsmjax.data.panel import take
from atsmjax.data.records import as_days
from atsmjax.models.defaults.expectations import expectations_of
from tests.models.one_factor import OneFactor
from tests.support import BOTH_CURVES, cases, inputs_of, linear_system, sample, stored

HERE = Path(__file__).parent / "version-2"
slow = pytest.mark.slow


def wandering(fit, start, end, seed=0, size=2e-4):
    """Weekdays on which the last curve of the fit shifts and tilts."""
    days, rng = as_days(pd.bdate_range(start, end)), np.random.default_rng(seed)
    months = np.array(fit.maturities)
    moves = size * rng.standard_normal((len(days), 2)).cumsum(0) @ [months**0, months / 120]
    return atsm.YieldPanel(fit.panel.yields[-1] + moves, days, fit.maturities, "daily")


@cache
def small_suite():
    """One member of each kind of inference, estimated on monthly yields up to September 2017."""
    pool = atsm.load(HERE / "suite-updated-daily.atsm")._pool
    dates = np.isin(pool.panel.days, pool.sample.days)
    members = {
        name: one._replace(
            fit=one.fit.original, **{k: getattr(one, k)[dates] for k in one._fields[2:]}
        )
        for name, one in pool.members.items()
        if name in ("jsz", "afns", "stars anchored")
    }
    panel = pool.sample.select(pool.recipe.maturities)
    return atsm.Premium(replace(pool, panel=panel, members=members, known_faults={}))


def forecasts():
    """Rounds in the middle and at the end of a month, for the two targets that were fitted."""
    rows = []
    for day, values in {
        "2017-11-14": (2, 3.5),
        "2017-12-31": (2.2, 3.3),
        "2018-02-13": (2.1, 3),
    }.items():
        origin = pd.Timestamp(day) + pd.offsets.MonthEnd(0)
        for value, ends in zip(values, ((12, 12), (59, 120)), strict=True):
            start, end = (origin + pd.DateOffset(months=months) for months in ends)
            rows.append({"date": day, "maturity": 3, "start": start, "end": end, "value": value})
    return pd.DataFrame(rows)


SAID = forecasts()


def later_days():
    return wandering(small_suite().fits["jsz"], "2017-10-02", "2018-03-15")


def tables(suite):
    return pd.concat({"estimate": suite.estimate, "upper": suite.upper, **suite.members}, axis=1)


# A filter's steps.


class Lagging(OneFactor):
    """Its state is the first yield now and one step earlier, which shows what a filter was fed."""

    def states(self, params, y):
        return jnp.stack([y.yields[:, 0], jnp.roll(y.yields[:, 0], 1)], 1)


def calendar(dates, frequency):
    days = as_days(dates)
    return atsm.YieldPanel(days[:, None].astype(float), days, (1.0,), frequency)


@pytest.mark.parametrize(("spacing", "frequency"), [("B", "daily"), ("W-WED", "weekly")])
def test_every_date_is_reached_from_the_last_of_the_month_before(spacing, frequency):
    history = History.of(calendar(pd.date_range("2019-01", "2020-03", freq="BME"), "monthly"))
    panel = calendar(pd.date_range("2020-03-02", "2020-07-16", freq=spacing), frequency)
    model = Lagging(1)
    params = model.resolve(history.dates).template()
    today, before = Filtering.of(model, params, history.added(panel), panel.days).expected().T
    np.testing.assert_array_equal(today, panel.days)
    every = pd.Series(history.added(panel).dates.days, history.added(panel).dates.dates)
    ends = every.groupby(every.index.to_period("M")).max()
    np.testing.assert_array_equal(before, ends[panel.dates.to_period("M") - 1])


@pytest.mark.xdist_group("daily")
def test_a_part_step_is_the_conditional_normal_law():
    """By one dense regression of the day's state on its yields, given the month end."""
    fit = stored("afns")
    new = wandering(fit, "1991-03-01", "1991-03-12", size=1e-3)
    s, f = linear_system(fit.model, fit.params), 8 / 21
    points, weights = (part[-1] for part in fit._core.distribution(False))
    mean, cov = weights @ points, np.cov(points.T, aweights=weights, ddof=0)
    move, last = np.eye(3) + f * (s.phi - np.eye(3)), fit.panel.yields[-1] - s.intercept
    load = s.design @ move - (1 - f) * s.design  # of the day's yields on the month end's state
    expected = s.intercept + s.design @ (f * s.mu) + (1 - f) * last + load @ mean
    spread = load @ cov @ load.T + f * s.design @ s.cov @ s.design.T
    spread += np.diag((1 - (1 - f) ** 2) * s.noise)
    gain = (move @ cov @ load.T + f * s.cov @ s.design.T) @ np.linalg.inv(spread)
    state = f * s.mu + move @ mean + gain @ (new.yields[-1] - expected)
    np.testing.assert_allclose(fit.update(new).factors().iloc[-1], state, rtol=1e-7)


@pytest.mark.parametrize("case", cases(quick=("stars", "A1(3)")))
def test_a_month_of_days_runs_from_one_month_end_to_the_next(case):
    """With the yields of the month end all month, there is no jump at either end."""
    fit, (_, _, options) = stored(case), inputs_of(case)
    extras = {"macro": options["macro"]} if "macro" in options else {}
    extras = BOTH_CURVES if "real" in options else extras
    ends = fit.panel.dates[-3:]
    early = atsm.evaluate(fit.model, fit.params, fit.panel.select(end=ends[0]))
    days = pd.bdate_range(ends[0] + pd.Timedelta(1, "D"), ends[1])[[0, 1, 9, -2, -1]]
    frame = fit.panel.to_frame().loc[ends[[0] * len(days)]].set_axis(days)
    dense = atsm.YieldPanel(frame.to_numpy() / 100, as_days(days), fit.maturities, "daily")
    if "real" in extras:
        real = atsm.read_yields(extras["real"]).to_frame().loc[ends[[0] * len(days)]].set_axis(days)
        real = atsm.YieldPanel(real.to_numpy() / 100, dense.days, tuple(map(float, real)), "daily")
        extras = extras | {"real": real}
    daily = early.update(dense, **extras)
    monthly = early.update(take(dense, [-1]), **extras)
    premium = daily.term_premium().iloc[:, -1]
    assert premium.iloc[-1] == pytest.approx(monthly.term_premium().iloc[0, -1], abs=1e-7)
    limit = 0.1 if "USV" in case else 0.02  # to a diffusion, a day with no move is news of calm
    assert premium.iloc[0] == pytest.approx(early.term_premium().iloc[-1, -1], abs=limit)
    if not extras:  # a month's macro series and prices are news on its last day
        assert premium.iloc[-2] == pytest.approx(premium.iloc[-1], abs=0.02)
    alone = early.update(take(dense, [2]), **extras)
    np.testing.assert_allclose(alone.factors(), daily.factors().iloc[[2]], rtol=1e-7, atol=1e-12)
    lower, upper = daily.volatility_bands(120, smoothed=True)
    assert ((lower > 0) & (lower <= upper)).all(axis=None)
    moves = daily.changes(ends[0], days[2])
    np.testing.assert_allclose(
        moves[["expectations", "premium", "unexplained"]].sum(axis=1), 0, atol=1e-8
    )
    assert (moves["premium_lower"] <= moves["premium"]).all()


# Gaps.


@pytest.mark.xdist_group("daily")
def test_a_filter_takes_a_skipped_month_as_missing(caplog):
    fit, frame = stored("afns"), sample().to_frame()
    early = atsm.evaluate(fit.model, fit.params, sample().select(end="1990-06"))
    updated = early.update(frame["1990-09":].drop("1990-11-30"))
    assert "skip 3 monthly periods, the first ending 1990-07-31" in caplog.text
    frame.loc[["1990-07-31", "1990-08-31", "1990-11-30"]] = np.nan
    whole = atsm.evaluate(fit.model, fit.params, replace(sample(), yields=frame.to_numpy() / 100))
    dates = updated.panel.dates
    np.testing.assert_allclose(updated.factors(), whole.factors().loc[dates], rtol=1e-9)
    np.testing.assert_allclose(updated.loglik_by_date(), whole.loglik_by_date()[dates])


@pytest.mark.xdist_group("stars")
@pytest.mark.parametrize("skipped", [1, 6])
def test_a_trend_carries_on_through_a_gap_much_as_the_exact_filter_would(skipped):
    fit = stored("stars")
    early = atsm.evaluate(fit.model, fit.params, take(fit.panel, slice(-1 - skipped)))
    updated = early.update(take(fit.panel, [-1]))
    mu, phi, shocks, _ = map(np.asarray, expectations_of(fit.model, fit.params).moments())
    points, weights = (part[-1] for part in early._core.distribution(False))
    mean, cov = weights @ points, np.cov(points.T, aweights=weights, ddof=0)
    for _ in range(1 + skipped):
        mean, cov = mu + phi @ mean, phi @ cov @ phi.T + shocks
    state = updated.factors().to_numpy()[-1]
    exact = mean[-1] + cov[-1, :-1] @ np.linalg.solve(cov[:-1, :-1], (state - mean)[:-1])
    assert 1200 * abs(state[-1] - exact) < 0.02 * skipped
    assert updated.loglik_by_date().empty


# What is published stays.


@st.composite
def deliveries(draw):
    """Runs of days in order, with gaps between them. Some start again from days already given."""
    firsts = sorted(draw(st.sets(st.integers(0, 112), min_size=2, max_size=5)))
    runs = [np.arange(first, first + draw(st.integers(1, 6))) for first in firsts]
    given_rows = []
    for run in runs:
        old = np.concatenate([run[:0], *given_rows])
        again = draw(st.lists(st.sampled_from(old), max_size=2)) if len(old) else []
        given_rows.append(np.unique(np.append(run, again)).astype(int))
        if len(old) and draw(st.booleans()):
            given_rows.append(np.array([draw(st.sampled_from(old))]))
    return given_rows


@pytest.mark.xdist_group("daily")
@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(deliveries(), st.integers(0, 112))
def test_any_order_of_updates_gives_the_rows_of_one_and_moves_none(rows, late):
    suite, days = small_suite(), later_days()
    at_once = suite.update(take(days, np.unique(np.concatenate(rows))), surveys=SAID)
    for some in [*rows, np.array([late])]:
        before, suite = suite, suite.update(take(days, some), surveys=SAID)
        kept = tables(suite).loc[before.estimate.index]
        pd.testing.assert_frame_equal(kept, tables(before), check_exact=True)
    np.testing.assert_allclose(
        tables(suite).loc[at_once.estimate.index], tables(at_once), atol=1e-8
    )
    assert days.dates[late] in suite.estimate.index


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(["BME", "BQE", "W-FRI", "B", "WOM-3WED"]), st.data())
def test_a_history_is_the_same_however_its_dates_are_delivered(spacing, data):
    frequency = {"BQE": "quarterly", "W-FRI": "weekly", "B": "daily"}.get(spacing, "monthly")
    history = first = History.of(
        calendar(pd.date_range("2015", "2017-10-15", freq=spacing), frequency)
    )
    rows = sorted(data.draw(st.sets(st.integers(0, 200), min_size=1, max_size=30)))
    days = calendar(pd.bdate_range("2017-10-16", periods=201)[rows], "daily")
    for cut in sorted(data.draw(st.sets(st.integers(1, len(rows)))) | {len(rows)}):
        history = history.added(take(days, slice(max(cut - 40, 0), cut)))
    (ours,), (whole,) = history.stretches, first.added(days).stretches
    np.testing.assert_equal((ours.base, ours.fraction), (whole.base, whole.fraction))
    np.testing.assert_equal((ours.steps.yields, ours.skipped), (whole.steps.yields, whole.skipped))
    assert (np.diff(ours.steps.days) > 0).all()
    assert (ours.steps.days[ours.base[1:] - 1] < ours.dates.days[1:]).all()
    assert (ours.dates.days <= ours.steps.days[ours.base]).all()
    assert ((ours.fraction > 0) & (ours.fraction <= 1)).all()


@pytest.mark.xdist_group("daily")
def test_a_survey_moves_the_premium_on_its_own_day_and_stays_though_it_is_not_given_again():
    days = later_days().select(end="2017-12-05")
    told, untold = (small_suite().update(days, surveys=said) for said in (SAID, SAID[4:]))
    news = (told.estimate - untold.estimate)[120].abs()
    assert news.gt(1e-9).idxmax() == pd.Timestamp("2017-11-14")
    assert news.diff().abs()["2017-11-15":].max() < 0.1 * news["2017-11-14"]
    first = small_suite().update(days.select(end="2017-11-20"), surveys=SAID)
    np.testing.assert_allclose(first.update(days, surveys=SAID[4:]).upper, told.upper, atol=1e-8)


@pytest.mark.xdist_group("daily")
def test_old_yields_are_replaced_only_on_request_and_then_it_says_what_moved(caplog, tmp_path):
    days = later_days().select(end="2017-11-20")
    first = small_suite().update(days, surveys=SAID)
    first.save(tmp_path / "suite.atsm")
    first, row = atsm.load(tmp_path / "suite.atsm"), days.dates.get_loc("2017-10-31")
    fixed = replace(days, yields=days.yields + 1e-3 * (np.arange(len(days.days)) == row)[:, None])
    assert tables(first.update(fixed, surveys=SAID)).equals(tables(first))
    assert "on 1 date, the first 2017-10-31, by up to 10.0 bp. The old ones are kept" in caplog.text
    revised = first.update(take(fixed, [row]), surveys=SAID, revise=True)
    assert "moves the term premium on 15 earlier dates, from 2017-10-31 on" in caplog.text
    afresh = small_suite().update(fixed, surveys=SAID)
    np.testing.assert_allclose(tables(revised), tables(afresh), atol=1e-8)
    split = atsm.revisions(first, revised).by_date
    np.testing.assert_allclose(
        split["data"], 100 * (afresh.estimate - first.estimate).stack(), atol=1e-6
    )
    assert not split[["parameters", "weights"]].any(axis=None)


@pytest.mark.xdist_group("daily")
def test_a_member_that_fails_leaves_from_that_date_and_a_revision_brings_it_back(tmp_path):
    """One member's dynamics are made to explode with the level of yields."""
    pool, days = small_suite()._pool, later_days().select(end="2017-10-13")
    fit = (one := pool.members["jsz"]).fit
    wild = fit.mode._replace(params=fit.params.replace(phi_g=1.04 * np.eye(3)))
    wild = wild._replace(params=wild.params.replace(mu_g=-0.04 * fit.states[-1]))
    one = one._replace(fit=replace(fit, estimate=fit.estimate._replace(modes=(wild,))))
    suite = atsm.Premium(replace(pool, members=pool.members | {"jsz": one}))
    calm = np.tile(fit.panel.yields[-1], (len(days.days), 1))
    jumped = replace(days, yields=calm + 0.008 * (days.dates == "2017-10-10")[:, None])
    with pytest.warns(atsm.ReliabilityWarning, match="2 of the 3 models pass"):
        left = suite.update(jumped, surveys=SAID)
    assert "no weight from 2017-10-10 on" in left.left_out["jsz"]
    assert left.weights_by_date["jsz"].gt(0).idxmin() == pd.Timestamp("2017-10-10")
    assert list(left.fits) == list(left.weights.index) == ["afns", "stars anchored"]
    before = suite.update(jumped.select(end="2017-10-09"), surveys=SAID)
    np.testing.assert_allclose(tables(left)[:"2017-10-09"], tables(before), atol=1e-8)
    left.save(tmp_path / "left.atsm")
    left = atsm.load(tmp_path / "left.atsm")
    assert np.isfinite(left.changes("2017-10-05")).all(axis=None)
    assert np.isfinite(left.forward_premium(60, "5y")).all(axis=None)
    back = left.update(replace(days, yields=calm), surveys=SAID, revise=True)
    assert back.reliable
    assert not back.left_out


@pytest.mark.xdist_group("daily")
def test_a_slip_fails_the_update_and_a_missing_yield_does_not():
    days = later_days().select(end="2017-10-06")
    whole, last = small_suite().update(days, surveys=SAID), np.eye(len(days.days))[-1:].T
    spoilt = np.where(last * (np.array(days.maturities) == 12), np.nan, days.yields)
    lacking = small_suite().update(replace(days, yields=spoilt), surveys=SAID)
    np.testing.assert_allclose(lacking.estimate[120], whole.estimate[120], atol=0.01)
    slipped = replace(days, yields=np.where(np.isnan(spoilt), 10 * days.yields, spoilt))
    with pytest.warns(atsm.ReliabilityWarning, match="12-month yield is .* on 2017-10-06"):
        assert not small_suite().update(slipped, surveys=SAID).reliable
    other = later_days().select(end="2017-10-09")
    with pytest.warns(atsm.ReliabilityWarning, match="on 5 dates.*may be of another market"):
        whole.update(replace(other, yields=other.yields + 0.004), surveys=SAID)


@pytest.mark.xdist_group("daily")
def test_a_fit_keeps_its_later_dates_when_it_is_given_an_old_or_an_earlier_one(caplog):
    fit, frame = stored("afns"), sample().to_frame()
    middle = atsm.evaluate(fit.model, fit.params, sample().select(start="1980", end="1989"))
    straight = middle.update(frame["1990":])
    roundabout = middle.update(frame["1990":"1990-10"]).update(frame.loc[["1985-06-30"]])
    assert "Those up to 1990-10-31 are kept" in caplog.text
    roundabout = roundabout.update(frame["1979":"1980"])
    np.testing.assert_allclose(roundabout.factors()["1980":], middle.factors()[:"1980"], rtol=1e-12)
    last = roundabout.update(frame["1990-11":]).factors()
    np.testing.assert_allclose(last, straight.factors()["1990-11":], rtol=1e-12)
    overlapping = frame["1989":] + 0.01
    assert middle.update(overlapping).panel.to_frame().iloc[0].equals(frame["1989":].iloc[0])
    assert (
        middle.update(overlapping, revise=True).panel.to_frame().iloc[0, 0]
        > frame["1989":].iloc[0, 0]
    )


# On real daily yields.


@slow
@pytest.mark.parametrize("market", ["euro area", "United Kingdom"])
def test_on_real_days_updates_agree_and_no_change_is_out_of_line(reference_data, market):
    from benchmarks.daily import MARKETS, day_by_day, out_of_line, year_of

    year = year_of(MARKETS[market], reference_data)
    assert day_by_day(year, 25) < 1e-6
    assert out_of_line(year).max(axis=None) < 3
