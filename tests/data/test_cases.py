"""Small files of kinds that once gave wrong numbers, and the real surveys' traps."""

import numpy as np
import pandas as pd
import pytest

import atsmjax as atsm
from atsmjax.data.reader.prices import read_price_index


@pytest.mark.parametrize(
    ("file", "options", "expected", "within"),
    [
        ("ex_dividend", {}, {24: 4.04, 60: 4.02, 120: 4.30}, 0.02),
        ("point_32nds", {"date": "2024-05-01", "settlement": 1}, {6: 4.92, 12: 4.71}, 0.005),
        ("simple_yields", {}, {120: 1.47, 240: 2.25, 360: 2.66}, 0.005),
        ("two_issuers", {"issuer": "Germany"}, {120: 2.46}, 0.005),
        ("two_issuers", {"issuer": "FR"}, {120: 3.02}, 0.005),
        ("bill_discounts", {"date": "2024-04-30"}, {3: 5.26, 6: 5.14, 12: 4.95}, 0.005),
        ("portugal", {}, {60: 11.333}, 0.001),
        ("crsp_layout", {}, {24: 4.18, 60: 4.27, 120: 4.43}, 0.005),
    ],
)
def test_lists_of_bonds(reference_data, file, options, expected, within):
    bonds = atsm.read_bonds(reference_data / "cases" / f"{file}.csv", **options)
    found = atsm.fit_curves(bonds, "svensson").fitted(list(expected))
    np.testing.assert_allclose(found.iloc[0], list(expected.values()), rtol=0, atol=within)


@pytest.mark.parametrize(
    ("file", "options", "row", "expected", "within"),
    [
        ("ytm_headings", {}, -1, {12: 5.79, 120: 7.08}, 0.006),
        ("ytm_headings", {}, -1, {360: 7.88}, 0.03),  # par yields are linear from 20 to 30 years
        ("overnight_swaps", {}, 0, {12: 4.948, 120: 4.948}, 0.001),
        ("r_headings", {}, 0, {3: 7.188, 120: 8.833}, 1e-9),
        ("curve_with_extra_terms", {"units": "bp"}, -1, {3: 7.24, 60: 8.52}, 0.005),
    ],
)
def test_tables_of_yields(reference_data, file, options, row, expected, within):
    found = atsm.read_yields(reference_data / "cases" / f"{file}.csv", **options).to_frame()
    np.testing.assert_allclose(found[list(expected)].iloc[row], [*expected.values()], atol=within)


@pytest.mark.parametrize(
    ("read", "file", "message"),
    [
        (atsm.read_yields, "forward_rates_zh", "forward rates"),
        (atsm.read_bonds, "two_issuers", "several issuers"),
        (atsm.read_bonds, "missing_coupon", "Row 2 has '#N/A'"),
    ],
)
def test_refusals(reference_data, read, file, message):
    with pytest.raises(atsm.DataError, match=message):
        read(reference_data / "cases" / f"{file}.csv")


def test_price_indices_and_surveys(reference_data):
    folder = reference_data / "cases"
    stacked = read_price_index(folder / "cpi_stacked.csv")
    assert (len(stacked), stacked.iloc[0], stacked.iloc[-1]) == (96, 181.5, 212.7)
    assert (np.diff(read_price_index(folder / "cpi_day_first.csv").index) == 1).all()
    found = atsm.read_surveys(folder / "spf_inflation.csv")
    years = ((found["end"] - found["start"]).dt.days / 365.25).round()
    assert ((years == 1).sum(), (years >= 9).sum()) == (12, 12)
    found = atsm.read_surveys(folder / "survey_targets_as_dates.csv").set_index("date")
    assert found.loc["2023-08-11", "end"] == pd.Timestamp("2024-06-30")


def test_the_traps_in_the_philadelphia_feds_survey(reference_data):
    found = atsm.read_surveys(reference_data / "surveys" / "spf_medianlevel.xlsx")
    long = found[(found["date"] == "2022-11-30") & (found["end"] > "2026")]
    np.testing.assert_allclose(long["value"], [2.75, 2.41], atol=0.005)
    whole_years = found[(found["end"] - found["start"]).dt.days.between(360, 366)]
    assert not whole_years["date"].isin(pd.to_datetime(["1985-02-28", "1990-02-28"])).any()
    dates = set(found["date"].dt.strftime("%F"))
    assert {"1990-08-31", "2019-03-22"} <= dates
    assert not {"1990-05-31", "2019-02-28"} & dates


@pytest.mark.parametrize("series", ["BILL10", "CPI10", "TBILL3", "CPI4"])
def test_one_series_in_decimals_is_named(reference_data, series):
    table = pd.read_csv(reference_data / "surveys" / "spf_mean.csv")
    table[series] /= 100
    with pytest.raises(atsm.DataError, match=f"{series} look like decimals"):
        atsm.fit("inflation", atsm.example("us-treasury"), cpi="example:us-cpi", surveys=table)
