"""Each record enters once, and never before it was known, whatever the dates of the yields."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import atsmjax as atsm
from atsmjax.data.calendar import Calendar
from atsmjax.data.extras import Extras
from atsmjax.data.history import History
from atsmjax.data.macro import with_macro
from atsmjax.data.panel import take, values_of, variables_of
from atsmjax.data.real import with_inflation, with_liquidity
from atsmjax.data.records import as_days
from atsmjax.data.series_names import read_name
from atsmjax.data.surveys import with_anchors
from atsmjax.data.variables import Illiquidity, Macro, PublishedInflation, RealYield, Target

FIRST, LAST = pd.Timestamp("2015-01-01"), pd.Timestamp("2020-12-31")
MONTH_ENDS = pd.date_range("2012", "2023", freq="ME")
MONTHS = {"monthly": 1, "quarterly": 3, "annual": 12}
seeded = settings(max_examples=60, deadline=None, derandomize=True, database=None)


def panel_on(dates, frequency):
    """Its curve changes from day to day, so a par forecast converts differently on each."""
    days = as_days(pd.DatetimeIndex(dates))
    yields = 0.03 + np.outer(np.sin(days / 40), [0.0, 0.005, 0.01])
    return atsm.YieldPanel(yields, days, (3.0, 24.0, 120.0), frequency)


@st.composite
def panels(draw):
    frequency = draw(st.sampled_from(["daily", "weekly", *MONTHS, "monthly"]))
    if frequency == "daily":
        return panel_on(pd.bdate_range("2017-01", "2018-12"), frequency)
    if frequency == "weekly":
        weekday = draw(st.sampled_from(["MON", "WED", "FRI", "SUN"]))
        return panel_on(pd.date_range(FIRST, LAST, freq=f"W-{weekday}"), frequency)
    step, day = MONTHS[frequency], draw(st.sampled_from([1, 15, 31]) | st.integers(1, 31))
    months = pd.date_range(FIRST, LAST, freq="MS")[draw(st.integers(0, step - 1)) :: step]
    dates = months + pd.to_timedelta(np.minimum(day, months.days_in_month) - 1, "D")
    if draw(st.booleans()):  # onto a weekday of the same month
        roll = "backward" if day > 15 else "forward"
        dates = np.busday_offset(dates.to_numpy().astype("datetime64[D]"), 0, roll)
    return panel_on(dates, frequency)


@st.composite
def release_dates(draw):
    """Any days at all, with some month ends among them."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    days = FIRST + pd.to_timedelta(rng.choice(2400, draw(st.integers(40, 200))) - 100, "D")
    return days.union(pd.DatetimeIndex(rng.choice(MONTH_ENDS[33:110], 20))).unique()


def numbered(dates):
    """In percent. Each value tells which record it is."""
    return pd.Series(2 + np.arange(len(dates)) / 1000, dates, name="value")


def surveys(dates, **columns):
    values = numbered(dates).to_numpy()
    return pd.DataFrame(
        {"date": dates, "maturity": "2y", "target": "30y", "value": values} | columns
    )


def assert_not_early(known, entered):
    """The only allowance is for a value dated by its month, on that month's last quotes."""
    early = known > entered
    known, entered = known[early], entered[early]
    assert (known.is_month_end | ((known + pd.offsets.BDay(3)).month != known.month)).all()
    assert ((known.month == entered.month) & (entered.days_in_month - entered.day <= 6)).all()


def records_in(panel, kind):
    """The number of each record that the panel has, and the date on which it has it."""
    values = np.column_stack([values_of(panel, one) for one in variables_of(panel, kind)])
    rows, columns = np.nonzero(~np.isnan(values))
    return np.rint(1000 * (100 * values[rows, columns] - 2)).astype(int), panel.dates[rows]


def assert_each_enters_once(dates, steps):
    """At the first step that follows it, unless a later record has come by then."""
    numbers, entered = records_in(steps, Target)
    assert len(set(numbers)) == len(numbers)
    assert_not_early(dates[numbers], entered)
    rows = steps.dates.searchsorted(dates)
    assert (steps.dates.get_indexer(entered) <= rows[numbers]).all()
    later = np.append(dates[1:], LAST + pd.DateOffset(years=9))
    step = steps.dates[rows.clip(max=len(steps.days) - 1)]
    alone = (rows > 0) & (rows < len(steps.days)) & (later > step + pd.Timedelta(6, "D"))
    assert set(np.flatnonzero(alone)) <= set(numbers)


@seeded
@given(panels(), release_dates(), st.booleans())
def test_a_forecast_enters_once_and_never_early(panel, dates, by_horizon):
    said = numbered(dates).to_frame("1y") if by_horizon else surveys(dates)
    assert_each_enters_once(dates, with_anchors(panel, Extras(surveys=said), Calendar.of(panel)))


@seeded
@given(panels(), release_dates(), st.sampled_from(["belief", "macro", "liquidity"]))
def test_a_level_is_the_last_one_known(panel, dates, kind):
    calendar = Calendar.of(panel)
    if kind == "belief":
        placed = with_anchors(panel, Extras(long_run=(numbered(dates), 0.5)), calendar)
    else:  # these need a value in every period
        dense = panel.periods_per_year > 12 or len(dates) % 2
        dates = pd.date_range("2013", "2022") if dense else MONTH_ENDS
        if kind == "macro":
            placed = with_macro(panel, numbered(dates) / 100, 1, calendar)
        else:
            placed = with_liquidity(panel, numbered(dates) / 100, calendar)
    numbers, entered = records_in(placed, Target | Macro | Illiquidity)
    assert_not_early(dates[numbers], entered)
    assert entered.equals(panel.dates[len(panel.days) - len(entered) :])
    assert len(entered) >= (panel.dates >= dates[0]).sum()
    assert (numbers >= dates.searchsorted(entered, "right") - 1).all()


def prices():
    """Inflation over the month that ends on each date is that record's number."""
    return 100 * np.exp(numbered(MONTH_ENDS).cumsum() / 1200)


@seeded
@given(panels().filter(lambda panel: panel.frequency == "monthly"), st.integers(0, 2))
def test_each_month_of_a_price_index_enters_once_after_its_release(panel, lag):
    placed = with_inflation(panel, prices(), lag, Calendar.of(panel))
    numbers, entered = records_in(placed, PublishedInflation)
    assert (np.diff(numbers) == 1).all()
    assert len(numbers) == len(panel.days)
    assert_not_early(MONTH_ENDS[numbers + lag], entered)
    assert (entered < MONTH_ENDS[numbers + lag + 1]).all()


def with_everything(panel, calendar, dates):
    panel = with_macro(panel, numbered(MONTH_ENDS), 2, calendar)
    panel = with_liquidity(
        with_inflation(panel, prices(), 1, calendar), numbered(MONTH_ENDS), calendar
    )
    extras = Extras(surveys=surveys(dates, quoted="par"), long_run=(numbered(dates), 0.5))
    return with_anchors(panel, extras, calendar)


@settings(seeded, max_examples=10)
@given(
    release_dates(),
    st.sampled_from(["B", "W-FRI"]),
    st.sampled_from(["monthly", "quarterly"]),
    st.integers(0, 20),
)
def test_a_denser_update_has_the_period_ends_of_a_plain_one(dates, spacing, frequency, late):
    every = panel_on(
        pd.date_range(FIRST, "2019-12-31", freq=spacing), "daily" if spacing == "B" else "weekly"
    )
    steps = atsm.read_yields(every, frequency=frequency)
    sample = steps.select(end="2016")
    dense = every.select(start=f"2017-01-{1 + late:02}", end="2019-12")
    calendar, dates = Calendar.of(sample), dates.union(pd.to_datetime(["2015-02-10"]))
    plain, denser = (
        with_everything(one, calendar, dates) for one in (steps.select(start="2017"), dense)
    )
    ends = take(denser, np.isin(dense.days, plain.days))
    for variable in plain.variables:  # but for the last date, after which more might come
        np.testing.assert_array_equal(
            values_of(ends, variable)[:-1], values_of(plain, variable)[:-1]
        )
    # The steps that a filter is fed have each forecast once too.
    extras = Extras(surveys=numbered(dates).to_frame("1y"))
    calendar = Calendar.of(sample := with_anchors(sample, extras, calendar))
    assert_each_enters_once(
        dates, calendar.history.added(with_anchors(dense, extras, calendar)).steps
    )


@pytest.mark.parametrize("day", [1, 15])
def test_yields_early_in_a_month_do_not_see_the_rest_of_it(day):
    panel = panel_on(
        pd.date_range("2019", "2021", freq="MS") + pd.Timedelta(day - 1, "D"), "monthly"
    )
    said, april = pd.DataFrame({"1y": [2.0]}, pd.to_datetime(["2020-03-27"])), f"2020-04-{day:02}"
    placed = with_anchors(panel, Extras(surveys=said), Calendar.of(panel))
    assert records_in(placed, Target)[1].tolist() == [pd.Timestamp(april)]
    placed = with_inflation(panel, prices(), 1, Calendar.of(panel))
    numbers, entered = records_in(placed, PublishedInflation)
    assert entered[MONTH_ENDS[numbers] == "2020-02-29"].tolist() == [pd.Timestamp(april)]


def test_the_last_trading_day_has_its_months_value_and_an_earlier_day_does_not():
    sample = panel_on(pd.date_range("2020", "2024-03", freq="BME"), "monthly")
    series = numbered(pd.date_range("2019", "2025", freq="ME"))
    for day, month in {"2024-03-27": "2024-02-29", "2024-03-28": "2024-03-31"}.items():  # Easter
        placed = with_macro(panel_on([day], "monthly"), series, 1, Calendar.of(sample))
        assert placed.series[0, 0] == pytest.approx(series[month])


def test_a_daily_update_that_stops_at_a_holiday_ends_on_a_month_end():
    """Good Friday of 2018 was 30 March."""
    history = panel_on(pd.date_range("2017", "2017-12-31", freq="BME"), "monthly")
    dense = panel_on(pd.bdate_range("2018-01-01", "2018-03-29"), "daily")
    (stretch,) = History.of(history).added(dense).stretches
    assert stretch.steps.dates[-3:].strftime("%m-%d").tolist() == ["01-31", "02-28", "03-29"]
    assert stretch.fraction[-2:].tolist() == [20 / 22, 1]


def test_news_that_comes_late_enters_at_the_next_date_and_stale_news_does_not():
    said = pd.DataFrame({"1y": [2.0, 3.0]}, pd.to_datetime(["2017-03-10", "2017-12-14"]))
    sample = panel_on(pd.date_range("2017", "2017-12-31", freq="BME"), "monthly")
    early = with_anchors(sample, Extras(surveys=said[:1]), Calendar.of(sample))
    whole = with_anchors(sample, Extras(surveys=said), Calendar.of(sample))
    for known, day, entered in [
        (early, "01-03", True),
        (whole, "01-03", False),
        (early, "04-03", False),
    ]:
        new = with_anchors(
            panel_on([f"2018-{day}"], "daily"), Extras(surveys=said), Calendar.of(known)
        )
        assert (new.series[0, 0] == 0.03) == entered


def test_a_series_is_what_it_was_given_as_whatever_its_name():
    names = ["short rate in 12m", "gdp(-1)"]
    macro, panel = atsm.example("us-treasury-macro").iloc[:, :2], atsm.example("us-treasury")
    placed = with_macro(panel, macro.set_axis(names, axis=1), 1, Calendar.of(panel))
    model = atsm.Gaussian(1, exact=12, maturities=[12, 60]).resolve(placed)
    assert model.state_names == ("g1", *names)


@pytest.mark.parametrize(
    "variable",
    [
        *(Target.at_horizon(12 / 52), Target(0.0, 1.0, 4.0), Target(120.0, 0.0, 60.0)),
        *(Target(-1.0, 0.0, 12.0), Target.belief(1 / 3), RealYield(60.0), PublishedInflation()),
        *(Illiquidity(), Macro("cpi (core)"), Macro("gdp", 12)),
    ],
)
def test_a_name_in_an_older_file_gives_its_variable_back(variable):
    assert read_name(variable.name) == variable
