"""An update gives each date only what was known by then, and one new date is enough."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import atsmjax as atsm
from tests.support import BOTH_CURVES, cases, inputs_of, stored, treasury

TABLES = (
    *("factors", "fitted", "pricing_errors", "expected_short_rate", "term_premium", "convexity"),
    *("forward_rates", "forward_premium", "expected_excess_returns", "volatility"),
    *("prices_of_risk", "indicators"),
)
BANDS = "volatility_bands", "indicator_bands"
MACRO = atsm.example("us-treasury-macro").iloc[:, :2]
LEVEL = treasury().to_frame()


def tables(fit):
    found = {}
    for name in (*TABLES, *BANDS):
        try:
            table = getattr(fit, name)()
        except atsm.ModelError:  # the family has no such table
            continue
        found[name] = pd.concat(table, axis=1) if name in BANDS else table
    return found


@cache
def daily():
    frame = LEVEL.resample("D").interpolate().loc["2018-11-01":"2019-04-30"]
    return atsm.read_yields(frame[frame.index.day_of_week < 5], frequency="daily")


@pytest.mark.parametrize(
    ("name", "role", "series"),
    [
        ("jsz", "macro", MACRO),
        pytest.param(
            "jsz", "surveys", LEVEL[[12]].set_axis(["1y"], axis=1), marks=pytest.mark.slow
        ),
        pytest.param(
            "stars",
            "macro",
            LEVEL[120].ewm(halflife=36).mean().to_frame("i_star") - 1.5,
            marks=pytest.mark.slow,
        ),
    ],
    ids=["macro", "surveys", "proxy"],
)
def test_no_table_moves_before_the_date_of_a_changed_value(name, role, series):
    options = {"lags": 2} if series is MACRO else {}
    fit = atsm.fit(name, treasury().select(end="2018-10"), **{role: series}, **options)
    changed, day = series.copy(), series.loc["2019-02"].index[0]
    changed.loc[day] += 0.5
    before, after = (tables(fit.update(daily(), **{role: one})) for one in (series, changed))
    assert len(before) > 10
    for key, table in before.items():
        earlier = table.index < day
        np.testing.assert_array_equal(after[key][earlier], table[earlier], err_msg=key)
    moved = (after["term_premium"] - before["term_premium"])[120].abs() > 1e-4
    assert moved.idxmax() == day
    # Month ends get what a monthly update gives them.
    monthly = fit.update(treasury().select(start="2018-11", end="2019-04"), **{role: series})
    ends = pd.to_datetime(["2018-11-30", "2019-01-31", "2019-02-28"])
    np.testing.assert_allclose(
        before["term_premium"].loc[ends], monthly.term_premium().loc[ends], atol=1e-9
    )


def test_a_day_takes_the_last_value_known_and_the_periods_before_it(caplog):
    fit, day = stored("jsz with macro"), "2019-02-12"
    panel = fit.update(daily(), macro=MACRO).panel
    known = MACRO.loc[:day].to_numpy()[[-1, -2]].ravel()
    np.testing.assert_array_equal(panel.series[panel.dates.get_loc(day)], known)
    alone = fit.update(daily().to_frame().loc[[day]], macro=MACRO)
    np.testing.assert_array_equal(alone.panel.series[0], known)
    late = fit.update(daily(), macro=MACRO.loc[:"2019-02"]).panel
    np.testing.assert_array_equal(late.series[-1, :2], MACRO.loc["2019-02"].iloc[0])
    assert "known on 2019-04-30 is that of 2019-02-28" in caplog.text


@pytest.mark.parametrize("name", cases(quick=("A0(3)",)))
def test_the_last_date_alone_gets_the_premium_that_it_has_in_the_sample(name):
    fit = stored(name)
    given = {"macro": MACRO} if fit.panel.series_names else {}
    given = BOTH_CURVES if "real" in inputs_of(name)[2] else given
    updated = fit.update(fit.panel.to_frame().iloc[-1:], **given)
    np.testing.assert_allclose(updated.term_premium(), fit.term_premium().iloc[-1:], atol=1e-6)


def test_a_daily_update_feeds_a_survey_round_once():
    """December 2017 ends on a weekend, so its last quotes are under a month after November's."""
    fit = stored("stars anchored and updated daily")
    days, fit = fit.panel.to_frame(), atsm.Fit(fit._core.original)
    said = pd.DataFrame({"date": "2017-11-30", "maturity": 3, "target": ["1y", "5y to 10y"]})
    said = said.assign(value=[2.0, 3.5])
    daily, monthly = (
        fit.update(atsm.read_yields(days, frequency=frequency), surveys=said)
        for frequency in ("daily", "monthly")
    )
    ends = monthly.panel.dates
    np.testing.assert_allclose(daily.term_premium().loc[ends], monthly.term_premium(), atol=1e-9)
    assert daily.panel.dates[np.isfinite(daily.panel.series[:, 0])].tolist() == [ends[1]]


@pytest.mark.slow
def test_a_filter_that_is_updated_day_by_day_keeps_its_month_ends():
    frame = daily().to_frame().loc["2018-11-28":"2019-01-31"]
    days = ["2018-11-28", "2018-11-30", "2018-12-03", "2018-12-31", "2019-01-02", "2019-01-31"]
    fit = stepped = atsm.fit("afns", treasury().select(end="2018-10"))
    for day in days:
        stepped = stepped.update(frame.loc[[day]])
    at_once = fit.update(frame.loc[days[1::2]])
    np.testing.assert_allclose(stepped.factors(), at_once.factors().iloc[-1:], atol=1e-12)
