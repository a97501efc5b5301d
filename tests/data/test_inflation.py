"""Real curves, price indices and surveys of inflation, from the file to the panel."""

import numpy as np
import pandas as pd
import pytest

import atsmjax as atsm
from atsmjax.data.calendar import Calendar
from atsmjax.data.extras import Extras
from atsmjax.models.parts.observed.attaching import attach
from tests.support import treasury

DATES = pd.date_range("2020-01-31", periods=6, freq="ME", name="date")
INFLATION, MONTH = "published inflation", "month of the index"
PRICES = atsm.example("us-cpi")["cpi"]


def table(**levels):
    moves = 0.01 * np.random.default_rng(0).standard_normal((len(DATES), len(levels)))
    return pd.DataFrame(moves + list(levels.values()), DATES, list(levels)).round(4)


def attached(panel, lag=1, sample=None, **sources):
    found = attach(
        atsm.Inflation(publication_lag=lag), panel, Extras(**sources), Calendar.of(sample or panel)
    )
    return pd.DataFrame(found.series, found.dates, found.series_names)


def test_either_curve_of_a_file_is_read_when_asked_for():
    both = table(SVENY05=3.0, SVENY10=3.5, TIPSY05=1.0, TIPSY10=1.4)
    for curve, names in ((None, "SVENY"), ("nominal", "SVENY"), ("real", "TIPSY")):
        np.testing.assert_allclose(
            atsm.read_yields(both, curve=curve).to_frame(), both.filter(like=names)
        )
    for curve, names in (("real", "SVENY"), ("nominal", "TIPSY")):
        with pytest.raises(atsm.DataError, match=f"and {curve} ones are wanted"):
            atsm.read_yields(both.filter(like=names), curve=curve)


def test_the_feds_real_file_gives_its_yields_and_its_parameters_but_not_its_breakevens(caplog):
    fed = table(BETA0=2, BETA1=-1, BETA2=0, BETA3=0, BKEVEN05=2.1, BKEVENF05=2.3, TAU1=2, TAU2=9)
    fed = fed.join(table(TIPS1F04=1.5, TIPSF05=1.6, TIPSPY05=1.1, TIPSY05=1.0, TIPSY10=1.4))
    for curve in (None, "real"):
        found = atsm.read_yields(fed, curve=curve).to_frame()
        np.testing.assert_allclose(found, fed[["TIPSY05", "TIPSY10"]])
    assert "They are real yields" in caplog.text
    between = atsm.read_yields(fed, curve="real", maturities=84).to_frame()[84]
    np.testing.assert_allclose(between, 2 - (1 - np.exp(-3.5)) / 3.5, atol=0.05)


def test_a_workbook_like_the_bank_of_englands_gives_the_sheet_of_that_curve(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "glc.xlsx") as book:
        for title, level in (
            ("nominal spot", 4),
            ("implied real spot", 1),
            ("implied real forward", 2),
            ("implied inflation spot", 3),
        ):
            rows = [[None, f"UK {title} curve"], [], ["Maturity"], ["years:", 2.5, 3, 10], []]
            rows += table(a=level, b=level + 0.1, c=level + 0.3).to_records().tolist()
            rows = [[*row, None, None, None, None][:4] for row in rows]
            pd.DataFrame(rows).to_excel(book, sheet_name=str(level), header=False, index=False)
    for curve, level in ((None, 4), ("real", 1)):
        panel = atsm.read_yields(path, curve=curve)
        assert panel.maturities == (30, 36, 120)
        np.testing.assert_allclose(panel.to_frame()[30], level, atol=0.05)


def test_real_yields_are_matched_by_period_and_never_come_from_later_in_it():
    days = pd.bdate_range("2020-01-01", "2020-06-30", name="date")
    real = pd.DataFrame({"5y": days.day_of_year / 200, "10y": 0.2 + days.day_of_year / 200}, days)
    nominal = atsm.read_yields((real + 2)[:"2020-06-10"])
    found = attached(nominal, real=real)["real yield at 60m"]
    np.testing.assert_allclose(100 * found, nominal.to_frame()[60] - 2)
    assert found.index[-1] == pd.Timestamp("2020-06-10")
    early = real.groupby(days.month).nth(9)
    with pytest.raises(atsm.DataError, match="different times of the period"):
        attached(nominal, real=early)
    with pytest.raises(atsm.DataError, match="share some dates"):
        attached(treasury().select(start="2021"), real=real)


@pytest.mark.parametrize("lag", [0, 1, 2])
@pytest.mark.parametrize("first_of_month", [False, True])
def test_inflation_is_dated_by_its_publication(lag, first_of_month):
    prices = PRICES.to_period("M").to_timestamp() if first_of_month else PRICES
    found = attached(treasury(), lag, cpi=prices)
    np.testing.assert_allclose(found[INFLATION], 12 * np.log(PRICES).diff().shift(lag)[found.index])
    assert found.loc["2010-03-31", MONTH] == 3 - lag


def test_quarterly_yields_take_a_monthly_index_or_a_quarterly_one():
    panel = atsm.read_yields(treasury(), frequency="quarterly")
    monthly = attached(panel, cpi=PRICES).loc["2010-06-30", INFLATION]
    assert monthly == pytest.approx(4 * np.log(PRICES["2010-05-31"] / PRICES["2010-02-28"]))
    by_quarter = PRICES[2::3].to_period("Q").to_timestamp()  # dated at the start, as FRED does
    quarterly = attached(panel, cpi=by_quarter).loc["2010-06-30", INFLATION]
    assert quarterly == pytest.approx(4 * np.log(PRICES["2010-03-31"] / PRICES["2009-12-31"]))


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (100 * PRICES.pct_change(12).dropna(), "level of the index"),
        (100 * PRICES.pct_change(12)["1985":"2007"], "level of the index"),
        (PRICES.where(PRICES.index < "2000", PRICES / 1.7), "in 2000-01.*base year"),
        (PRICES.where(PRICES.index != "2005-05-31", PRICES * 10), "in 2005-05"),
        (pd.DataFrame({"headline": PRICES, "core": PRICES + 1}), "Keep only the index"),
        (PRICES[:"1981-03"], "covers their dates"),
    ],
)
def test_what_is_not_a_price_index_is_refused(prices, message):
    with pytest.raises(atsm.DataError, match=message):
        attached(treasury(), cpi=prices)


def test_of_two_indices_the_unadjusted_one_is_taken():
    both = pd.DataFrame({"CPIAUCSL": PRICES.rolling(3).mean(), "CPIAUCNS": PRICES})
    pd.testing.assert_frame_equal(attached(treasury(), cpi=both), attached(treasury(), cpi=PRICES))


def spans(found):
    return [f"{row.start:%Y-%m} {row.end:%Y-%m}" for row in found.itertuples()]


def test_the_surveys_forecasts_of_inflation_get_the_months_that_they_are_centred_on():
    us = {
        "YEAR": 2020,
        "QUARTER": 1,
        "CPI2": 9.0,
        "CPI3": 2.0,
        "CPIA": 9.0,
        "CPIB": 2.1,
        "CPI10": 2.2,
    }
    found = atsm.read_surveys(pd.DataFrame([us]))
    assert spans(found) == ["2020-02 2020-05", "2020-02 2029-11", "2020-12 2021-11"]
    np.testing.assert_allclose(found["value"], 100 * np.log([1.02, 1.022, 1.021]))
    pd.testing.assert_frame_equal(atsm.read_surveys(found), found)
    euro = {
        "date": "2024-01-31",
        "variable": "hicp",
        "target": ["2024", "2025Dec", "2028"],
        "mean": 2.0,
    }
    assert spans(atsm.read_surveys(pd.DataFrame(euro))) == ["2025-01 2025-12", "2027-07 2028-06"]
    point = {"date": "2024-01-31", "maturity": "inflation", "target": "1y", "value": 2.0}
    with pytest.raises(atsm.DataError, match="'0m to 1y'"):
        atsm.read_surveys(pd.DataFrame([point]))


def test_a_round_of_the_ecbs_survey_has_the_inflation_of_the_table_of_means(reference_data):
    one, many = (
        atsm.read_surveys(reference_data / "surveys" / name).query("variable == 'inflation'")
        for name in ("ecb_spf_2024Q2.csv", "ecb_spf.csv")
    )
    many = many[many["date"] == "2024-04-30"]
    assert spans(one) == spans(many) != []
    np.testing.assert_allclose(one["value"], many["value"], atol=1e-3)


def test_a_cell_that_is_not_a_number_is_not_taken_for_a_gap():
    prices = PRICES.astype(object).mask(PRICES.index == "2001-03-31", "17b.2")
    with pytest.raises(atsm.DataError, match=r"'17b\.2' on 2001-03-31"):
        attached(treasury(), cpi=prices)
