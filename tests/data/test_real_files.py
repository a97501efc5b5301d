"""Publishers' own files, against plain pandas and against panels made independently.

Warnings are errors here, so each test also shows that real yields raise no outlier alarm.
"""

import numpy as np
import pandas as pd
import pytest

from atsmjax.data.checks import check_for_estimation
from atsmjax.data.examples import example
from atsmjax.data.read import read_yields
from atsmjax.errors import DataError
from atsmjax.verbs.curves import fit_curves

PANELS = (
    "us_mcculloch_kwon us_gsw us_gsw_1990_2025 us_acm_input us_jsz us_jps us_quarterly "
    "euro_aaa de_bundesbank uk_boe uk_boe_2000_2024"
)


def tidy(folder, name):
    table = pd.read_csv(folder / "panels" / f"{name}.csv", index_col=0, parse_dates=True)
    return table.rename(columns=int)


def assert_agree_by_month(panel, expected, tolerance, n_months):
    ours, theirs = panel.to_frame().to_period("M").align(expected.to_period("M"), join="inner")
    assert len(ours) == n_months
    assert ours.shape[1] == min(len(panel.maturities), expected.shape[1])
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", PANELS.split())
def test_tidy_panels_in_percent_and_decimals(reference_data, name):
    expected = tidy(reference_data, name)
    for source in (reference_data / "panels" / f"{name}.csv", expected / 100):
        panel = read_yields(source)
        check_for_estimation(panel)
        assert_agree_by_month(panel, expected, 1e-12, len(expected))


def test_the_bundled_example(reference_data):
    expected = tidy(reference_data, "us_mcculloch_kwon")
    assert_agree_by_month(example("mcculloch-kwon"), expected, 1e-12, 531)


@pytest.mark.parametrize(
    ("file", "name", "n_months"),
    [("bank_of_england.xlsx", "uk_boe", 132), ("ecb_portal.xlsx", "euro_aaa", 258)],
)
def test_workbooks_agree_with_the_tidy_panels(reference_data, file, name, n_months):
    panel = read_yields(reference_data / "layouts" / file)
    assert_agree_by_month(panel, tidy(reference_data, name), 1e-6, n_months)


def test_svensson_parameters_agree_with_the_tidy_panel(reference_data):
    path = reference_data / "layouts" / "gsw_daily_parameters.xlsx"
    panel = read_yields(path, maturities="1y,5y,10y", end="2017")
    assert_agree_by_month(panel, tidy(reference_data, "us_gsw"), 1e-6, 337)


def test_the_zeros_parameters_and_par_yields_of_the_fed_agree(reference_data):
    path = reference_data / "layouts" / "fed_gsw.csv"
    expected = pd.read_csv(path, skiprows=9).filter(like="SVENY").dropna(how="all").dropna(axis=1)
    for kind, tolerance in ((None, 1e-12), ("svensson", 1e-4), ("par", 0.015)):
        panel = read_yields(path, maturities=range(12, 96, 12), frequency="daily", kind=kind)
        np.testing.assert_allclose(panel.to_frame(), expected, rtol=0, atol=tolerance)
    assert read_yields(path, maturities="3m,1y").maturities == (3, 12)


@pytest.mark.parametrize(
    ("file", "arguments", "months", "first", "last"),
    [
        ("fed_h15.csv", {"skiprows": 5, "na_values": "ND"},
         [1, 3, 6, 12, 24, 36, 60, 84, 120, 240, 360], "1962-01-02", "2023-03-21"),
        ("us_treasury_par.csv", {},
         [1, 1.5, 2, 3, 4, 6, 12, 24, 36, 60, 84, 120, 240, 360], "2025-01-02", "2025-04-14"),
        ("fred.csv", {"na_values": ".", "usecols": [0, 2, 3, 4]},
         [120, 3, 60], "1979-08-01", "2022-04-01"),
        ("japan_mof.csv", {"skiprows": 1, "na_values": "-", "encoding": "cp932"},
         [*range(12, 121, 12), 180, 240, 300, 360, 480], "1974-09-24", "2023-06-30"),
    ],
)  # fmt: skip
def test_par_files(reference_data, file, arguments, months, first, last):
    path = reference_data / "layouts" / file
    par = pd.read_csv(path, index_col=0, **arguments).set_axis(months, axis=1).dropna(how="all")
    par = par.sort_index(axis=1).iloc[:: -1 if "treasury" in file else 1]
    frequency = "monthly" if file == "fred.csv" else "daily"
    quoted = read_yields(path, frequency=frequency, kind="zero", compounding="continuous")
    check_for_estimation(quoted)
    np.testing.assert_allclose(quoted.to_frame(), par, rtol=0, atol=1e-12)
    assert list(quoted.dates[[0, -1]].strftime("%F")) == [first, last]

    grid = np.arange(6, 121, 6)
    if min(months) < 6:
        zeros = read_yields(path, frequency=frequency, maturities=grid).yields
        discounts = np.exp(-zeros * grid / 12)
        prices = par[120].to_numpy() / 200 * discounts.sum(axis=1) + discounts[:, -1]
        assert np.isfinite(prices).mean() > 0.6
        assert np.nanmax(np.abs(prices - 1)) < 1e-12


def test_the_par_yields_of_the_ecb_have_a_continuous_coupon(reference_data):
    """Its published PY_10Y on three days, against the spot curves of those days."""
    days = {"start": "2026-02-10", "end": "2026-02-12", "frequency": "daily"}
    spot = fit_curves(
        read_yields(reference_data / "layouts" / "ecb_portal.xlsx", **days), "svensson"
    )
    months = np.arange(0.05, 120, 0.1)
    area = np.exp(-spot.fitted(months).to_numpy() * months / 1200).sum(axis=1) / 120
    par = 100 * (1 - np.exp(-spot.fitted("10y")[120] / 10)) / area
    np.testing.assert_allclose(par, [2.8183, 2.8195, 2.7965], rtol=0, atol=1e-4)


YEARS = [12, 24, 36, 60, 84, 120]


@pytest.mark.parametrize(
    ("file", "options", "months", "said", "first"),
    [
        ("maturities_in_days.csv", {}, [0.032877, 1, 3, 6, *YEARS], "calendar days", (12, 3.625)),
        ("bank_of_canada_benchmarks.csv", {}, YEARS[1:], "Par yields in", None),
        ("bundesbank_described.csv", {}, YEARS, "annual compounding,", (120, 4.296)),
        ("swap_rates.csv", {}, YEARS, "Par yields in", None),
        ("discount_prices.csv", {"kind": "price"}, [12, 24, 36, 48, 60], "per 1,", (12, 3.644)),
        ("nominal_and_real.csv", {}, [12, 24], "Real yields are left out", (24, 3.878)),
        ("holiday_month_end.csv", {"start": "2021-05"}, [1, 2, 3, 6, 9, 10, 11, *YEARS],
         "from 2021-05-28", (1, 2.954)),
        ("kim_wright_codes.csv", {}, [12, 24, 60, 120], "Ignored 'THREEFYTP", (120, 4.391)),
        ("rba_with_indexed_bond.csv", {"kind": "zero"}, [24, 36, 60, 120], "Ignored", (120, 4.384)),
        ("bundesbank_parameters.csv", {}, [3, 6, *YEARS], "curves in percent, annual", None),
        ("vendor_tickers.csv", {}, YEARS, "Par yields in percent, annual", None),
        ("date_value_pairs.csv", {"kind": "zero", "start": "2016-07"}, YEARS, "Joined",
         (120, 4.048)),
        ("long_with_side_notes.csv", {"columns": "tmytm,2000048=2y"}, [24], "notes", (24, 3.860)),
        ("unrelated_sheet.xlsx", {}, [3, 6, 12, 24, 60, 120], "sheet 'Yields'", (3, 3.354)),
        ("single_curve.csv", {}, [3, 6, 12, 24, 60, 120], "1 monthly date", (3, 3.4)),
    ],
)  # fmt: skip
def test_files_from_the_field(reference_data, caplog, file, options, months, said, first):
    panel = read_yields(reference_data / "field" / file, **options)
    assert list(panel.maturities) == months
    assert said in caplog.text
    if first:
        assert panel.to_frame()[first[0]].iloc[0] == pytest.approx(first[1], abs=5e-4)


@pytest.mark.parametrize(
    ("file", "options", "message"),
    [
        ("field/discount_prices.csv", {}, "look like prices.*--kind price"),
        ("field/long_with_side_notes.csv", {"columns": "tmytm"}, "'id'.*tmytm,2000047=1y"),
        ("bonds/brazil.csv", {}, "list of bonds.*atsmjax curves"),
        ("bonds/us_fedinvest.csv", {}, "list of bonds.*read_bonds"),
    ],
)
def test_files_from_the_field_that_need_a_word(reference_data, file, options, message):
    with pytest.raises(DataError, match=message):
        read_yields(reference_data / file, **options)
