"""Reading surveys, and the dates and horizons at which they enter."""

import numpy as np
import pandas as pd
import pytest

import atsmjax as atsm
from atsmjax.data.calendar import Calendar
from atsmjax.data.extras import Extras
from atsmjax.data.surveys import with_anchors


def flat(dates, frequency="monthly", level=3.0):
    frame = pd.DataFrame(level, pd.DatetimeIndex(dates), ["3m", "2y", "10y"])
    days = frame.index.to_numpy().astype("datetime64[D]").astype(int)
    return atsm.YieldPanel(frame.to_numpy() / 100, days, (3.0, 24.0, 120.0), frequency)


MONTHS = flat(pd.date_range("2020-01", "2021-12-31", freq="BME"))


def tidy(*rows, names=("date", "maturity", "target", "value", "quoted", "current")):
    return pd.DataFrame(rows, columns=names[: len(rows[0])])


def entries(panel, surveys=None, long_run=None, sample=None):
    """(date, maturity, start, end): value, for each cell that is filled."""
    found = with_anchors(panel, Extras(None, surveys, long_run), Calendar.of(sample or panel))
    return {
        (f"{found.dates[row]:%Y-%m-%d}", one.maturity, one.start, one.end): round(
            100 * found.series[row, column], 8
        )
        for column, one in enumerate(found.variables)
        for row in np.flatnonzero(~np.isnan(found.series[:, column]))
    }


@pytest.mark.parametrize(
    ("date", "target", "expected"),
    [
        ("2020-02-29", "2020Q2", ("2020-02-28", 1, 4)),  # a Saturday
        ("2020-02-14", "2021", ("2020-02-28", 10, 22)),
        ("2020-03-01", "2021", ("2020-03-31", 9, 21)),
        ("2021-05-31", "2021-12", ("2021-05-31", 6, 7)),
        ("2020-01-31", "1y", ("2020-01-31", 12, 12)),
        ("2020-01-31", "2020-07-31", ("2020-01-31", 6, 6)),
        ("2020-11-30", "5y to 10y", ("2020-11-30", 60, 120)),
        ("2020-11-30", "0m to 10y", ("2020-11-30", 0, 120)),
        ("2020-12-31", "2026 to 2030", ("2020-12-31", 60, 120)),
    ],
)
def test_a_target_is_counted_from_the_date_on_which_it_enters(date, target, expected):
    assert entries(MONTHS, tidy((date, "2y", target, 2.5))) == {
        (expected[0], 24, *expected[1:]): 2.5
    }


def test_no_date_sees_a_later_survey_at_any_frequency():
    said = tidy(("2020-02-22", 0, "2021", 2.0))  # a Saturday
    days = flat(pd.bdate_range("2020-01-01", "2020-06-30"), "daily")
    panels = {
        "2020-02-24": days,
        "2020-03-15": flat(pd.date_range("2020-01", "2020-09", freq="MS") + pd.Timedelta(14, "D")),
        "2020-03-31": flat(pd.date_range("2019-01", "2021-01", freq="QE"), "quarterly"),
    }
    for date, panel in panels.items():
        assert [key[0] for key in entries(panel, said)] == [date]
    by_horizon = pd.DataFrame({"1y": [2.0]}, pd.to_datetime(["2020-02-22"]))
    assert entries(days, by_horizon) == {("2020-02-24", 0, 12, 12): 2.0}
    # A daily update shows it until the monthly model takes its next step.
    seen = sorted(key[0] for key in entries(days, said, sample=MONTHS))
    assert (seen[0], seen[-1]) == ("2020-02-24", "2020-02-28")


def test_quotes_are_converted():
    rows = [("2020-01-31", m, "1y", 6.0, q, None) for m, q in [(3, "discount"), (24, "annual")]]
    rows += [("2020-02-29", 120, "1y", 6.0, "par", None), ("2020-03-31", 3, "1y", 2.5, "", 4.0)]
    price = 1 - 0.06 * 91.25 / 360
    expected = [-400 * np.log(price), 1.5, 100 * np.log(1.06), 200 * np.log(1.03)]
    np.testing.assert_allclose(list(entries(MONTHS, tidy(*rows)).values()), expected)


def test_a_par_forecast_that_is_todays_par_yield_is_todays_zero_yield():
    steep = atsm.YieldPanel(MONTHS.yields * [0.2, 1, 2], MONTHS.days, MONTHS.maturities, "monthly")
    years = np.arange(1, 21) / 2
    prices = np.exp(-years * np.interp(years, [0.25, 2, 10], steep.yields[0]))
    par = 200 * (1 - prices[-1]) / prices.sum()
    assert par < 5.8
    assert list(entries(steep, tidy(("2020-01-31", 120, "1y", par, "par"))).values()) == [6.0]


def test_what_is_read_reads_again_unchanged_and_files_are_joined(tmp_path):
    (tmp_path / "a.csv").write_text(
        "Date;Maturity;Target;Value;Quoted\n29.02.2020;3m;2021;1,4;discount\n"
        "2020-02-29;3m;2020;1.5;discount\n2020-02-29;10y;2021Q1;2;par\n2020-05-31;3m;2021;;\n"
    )
    found = atsm.read_surveys(tmp_path / "a.csv", pd.DataFrame({"6m": [1.0]}, MONTHS.dates[:1]))
    assert found["maturity"].tolist() == [0, 3, 120]
    pd.testing.assert_frame_equal(atsm.read_surveys(found, found[1:]), found)


def test_a_belief_by_date_stays_in_force():
    means = pd.Series([3.0, 2.0], pd.to_datetime(["2020-03-15", "2021-12-31"]))
    values = list(entries(MONTHS, long_run=(means, 0.5)).values())
    assert values == [3.0] * 21 + [2.0]


@pytest.mark.parametrize(
    ("surveys", "long_run", "message"),
    [
        (tidy(("2020-01-31", 3, "soon", 2)), None, "not a maturity"),
        (tidy(("03/01/2020", 3, "1y", 2)), None, "day or the month first. Write the dates as"),
        (tidy(("2020-01-31", 3, "1y", "high")), None, "not a rate"),
        (tidy(("2020-01-31", 3, "1y", 250)), None, "in percent"),
        (tidy(("2020-01-31", 3, "1y", 0.02)), None, "decimals"),
        (tidy(("2020-01-31", 3, "5y to 1y", 2)), None, "after its end"),
        (tidy(("2020-01-31", 3, "2019", 2)), None, "no forecast of an interest rate"),
        (tidy(("2010-01-31", 3, "1y", 2)), None, "no usable forecast"),
        (tidy(("2020-01-31", 120, "1y", 2, "discount")), None, "Only bills"),
        (tidy(("2020-01-31", 3, "1y", 2, "simple")), None, "one of"),
        (tidy(("2020-01-31", 3, "1y", 2), ("2020-01-31", 3, "1y", 3)), None, "two different"),
        (tidy(("2020-01-31", "1y", 2), names=("date", "target", "value")), None, "no column"),
        (tidy(("2020-01-31", 3, "1y", "")), None, "no forecast of an interest rate"),
        ("missing.csv", None, "Cannot open"),
        (None, 3.0, "a mean and"),
        (None, (3.0, 0), "a mean and"),
        (None, (np.nan, 1), "finite"),
        (None, ({"2030-01-31": 2.0}, 1), "first held"),
    ],
)
def test_bad_anchors_are_explained(surveys, long_run, message):
    with pytest.raises(atsm.DataError, match=message):
        entries(MONTHS, surveys, long_run)


def test_the_philadelphia_workbooks_and_their_tidy_copy_agree(reference_data):
    folder = reference_data / "surveys"
    found = atsm.read_surveys(*folder.glob("spf_mean_*.xlsx"))
    pd.testing.assert_frame_equal(found, atsm.read_surveys(folder / "spf_mean.csv"), atol=1e-4)
    first = found[(found["date"] == "2025-02-28") & (found["variable"] == "yield")]
    assert [f"{a:%Y-%m} {b:%Y-%m}" for a, b in zip(first["start"], first["end"], strict=True)] == [
        *("2025-02 2034-12", "2025-04 2025-06", "2025-07 2025-09", "2025-10 2025-12"),
        *("2026-01 2026-03", "2026-01 2026-12", "2027-01 2027-12", "2028-01 2028-12"),
    ]
    assert first["value"].iloc[1] == pytest.approx(-400 * np.log(1 - 0.042512 * 91.25 / 360))
    medians = atsm.read_surveys(folder / "spf_medianlevel.xlsx").dropna(subset="maturity")
    assert set(zip(medians["maturity"], medians["quoted"], strict=True)) == {
        (3, "continuous"),
        (120, "par"),
    }
    assert set(atsm.read_surveys(folder / "spf_mean_cpi_level.xlsx")["variable"]) == {"inflation"}


def test_an_ecb_round_gives_the_published_means(reference_data):
    one, every = (
        atsm.read_surveys(reference_data / "surveys" / f"ecb_spf{end}.csv")
        for end in ("_2024Q2", "")
    )
    same = every[every["date"] == "2024-04-30"].reset_index(drop=True)
    pd.testing.assert_frame_equal(one, same, atol=1e-4)
    # From 18 September the rate asked about lay 0.35 nearer the market's: 13 of the 92 days.
    expected = [[3.9559 + 0.35 * 13 / 92, 4.3146], [3.5794 + 0.35, 4.3146]]
    np.testing.assert_allclose(one[["value", "current"]][:2], expected, atol=1e-4)
    dates = set(every["date"].dt.strftime("%F"))
    assert {"2013-11-30", "2015-01-31"} <= dates
    assert "2013-10-31" not in dates


def test_the_past_is_taken_out_of_inflation_over_five_years():
    """Prices have risen by 6% a year for three quarters, and will rise by 2% a year."""
    quarters = {"CPI2": 6.0, "CPI3": 2.0, "CPI4": 2.0, "CPIA": 100 * (1.06**0.75 * 1.02**0.25 - 1)}
    five = {"CPI5YR": 100 * ((1.06**0.75 * 1.02**4.25) ** 0.2 - 1)}
    files = [pd.DataFrame([{"YEAR": 2022, "QUARTER": 3} | own]) for own in (quarters, five)]
    found = atsm.read_surveys(*files)
    np.testing.assert_allclose(found["value"], 100 * np.log(1.02))
    assert f"{found['start'].min():%F} {found['end'].max():%F}" == "2022-08-31 2026-11-30"


def test_the_livingston_survey():
    levels = {"CPI_BP": 199.0, "CPI_ZM": 200.0, "CPI_6M": 202.0, "CPI_12M": 205.0, "CPI_10Y": 2.5}
    rates = {"TBILL_ZM": 4.0, "TBILL_6M": 4.2, "TBOND_12M": 5.0}
    found = atsm.read_surveys(pd.DataFrame([{"Date": "2006-06-01"} | levels | rates]))
    assert set(found["date"]) == {pd.Timestamp("2006-06-30")}
    ends = ["2006-12", "2007-06", "2006-12", "2016-06", "2007-06"]
    assert found["end"].dt.strftime("%Y-%m").tolist() == ends
    logs = np.log([1.01**2, 1.025, (205 / 202) ** 2])
    np.testing.assert_allclose(found["value"][1:], [5.0, *100 * logs])


def test_a_target_that_a_spreadsheet_has_respelt():
    found = atsm.read_surveys(tidy(("13/02/2024", 3, "01/06/2025", 2), ("14/02/2024", 3, "1y", 2)))
    assert found["end"][0] == pd.Timestamp("2025-06-01")


def test_each_series_has_its_own_unit():
    rows = [(f"{date:%F}", 3, "1y", 3.0) for date in MONTHS.dates]
    rows += [(f"{date:%F}", 120, "1y", 0.04) for date in MONTHS.dates[:2]]
    with pytest.raises(atsm.DataError, match="120m yield up to 12 months ahead look like decimals"):
        entries(MONTHS, tidy(*rows))
