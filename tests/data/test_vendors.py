"""Kinds of file that users bring, each made here from a known panel."""

import numpy as np
import pandas as pd
import pytest

from atsmjax.data.read import read_yields
from atsmjax.data.reader.series import read_series
from atsmjax.errors import DataError


def headed(frame, *names):
    return frame.set_axis(list(names), axis=1)


@pytest.mark.parametrize(
    ("title", "numbers"),
    [
        ("Days-to-Maturity", [90, 365, 1825, 3650]),
        ("Tenor (days)", [91, 364, 1820, 3640]),
        ("Business days to maturity", [63, 252, 1260, 2520]),
        ("Days to maturity", [63, 252, 1260, 2520]),
        ("", [90, 360, 1800, 3600]),
        ("", [91, 365, 1826, 3653]),
        ("", [63, 252, 1260, 2520]),
        ("", ["63d", "252d", "1260d", "2520d"]),
        ("", ["63 du", "252 du", "1260 business days", "2520bd"]),
    ],
)
def test_maturities_in_days(frame, write, assert_same, title, numbers):
    assert_same(read_yields(write(f",{title},,,\n" + headed(frame, *numbers).to_csv())), frame)


@pytest.mark.parametrize(
    ("numbers", "unit", "months"),
    [
        ([30, 90, 180, 360], "days", (1, 3, 6, 12)),
        ([28, 91, 120, 150], "days", (1, 3, 4, 5)),
        ([21, 63, 126, 252], "business-days", (1, 3, 6, 12)),
    ],
)
def test_counts_that_could_be_months_or_days_are_asked_about(frame, numbers, unit, months):
    with pytest.raises(DataError, match=f"--maturity-unit {unit}"):
        read_yields(headed(frame, *numbers))
    assert read_yields(headed(frame, *numbers), maturity_unit=unit).maturities == months


def test_a_column_for_every_day(frame):
    days = np.arange(1, 400)
    table = pd.DataFrame(frame[[3]].to_numpy() + days / 1000, frame.index, days)
    panel = read_yields(table.rename_axis("days:"))
    assert len(panel.maturities) == 399
    np.testing.assert_allclose(panel.to_frame()[12], table[365])


@pytest.mark.parametrize(
    ("heading", "months", "said"),
    [
        ("BD.CDN.10YR.DQ.YLD", 120, "Par yields in percent, semiannual compounding,"),
        ("GOV.XX.10YR.YLD", 120, "(assumed)"),
        ("THREEFY0500.B", 60, "Zero-coupon yields in"),
        ("FR10YT=RR", 120, "Par yields in percent, annual compounding,"),
        ("US3MT=RR", 3, "Par yields in percent, semiannual compounding,"),
        ("ZA5YT=RR", 60, "semiannual compounding (assumed)"),
        ("EURAB6E7Y=", 84, "Par yields in percent, annual"),
        ("GDBR10 Index", 120, "Par yields in percent, annual"),
        ("USGG12M Index", 12, "Par yields"),
        ("GT30 Govt", 360, "Par yields"),
        ("USOSFR5 Curncy", 60, "Par yields in percent, annual"),
        ("10y IRS", 120, "Par yields"),
        ("10y zero-coupon swap", 120, "Zero-coupon yields in"),
        ("10y overnight indexed swap", 120, "Par yields"),
        ("10y Last Price", 120, "Zero-coupon yields (assumed)"),
        ("10y price", 120, "Zero-coupon yields (assumed)"),
        ("GIND10YR Index", 120, "Par yields"),
        ("GTDEMII10Y Govt", 120, "They are real yields"),
        ("tips10y", 120, "They are real yields"),
        ("RealYield_10y", 120, "They are real yields"),
        ("DFII10", 120, "They are real yields"),
    ],
)
def test_codes_and_tickers(frame, caplog, heading, months, said):
    assert read_yields(headed(frame[[3]], heading)).maturities == (months,)
    assert said in caplog.text
    assert ("real" in caplog.text) == ("real" in said)


@pytest.mark.parametrize("codes_first", [True, False])
def test_codes_beside_descriptions(frame, write, assert_same, codes_first):
    rows = [
        "".join(f",BBSIS.D.I.ZST.ZI.EUR.A604.R{years:02}XX.R.A" for years in (1, 5, 10)),
        "".join(f",Residual maturity of {years}.0 years" for years in (1, 5, 10)),
    ]
    frame = frame[[12, 60, 120]]
    body = (100 * np.expm1(frame / 100)).to_csv(header=False)
    assert_same(read_yields(write("\n".join([*rows[:: codes_first or -1], body]))), frame)


def test_a_legend_above_the_table_explains_its_headings(frame, write, assert_same):
    legend = "id,label,description\nV1,2 year,Benchmark bond\nV2,10 year,Benchmark bond\n"
    legend += "V3,10 year,Real return bond\n\n"
    table = headed(frame[[12, 120, 3]], "V1", "V2", "V3")
    expected = read_yields(headed(frame[[12, 120]], "2y", "10y"), kind="par").to_frame()
    assert_same(read_yields(write(legend + table.to_csv())), expected)


def test_a_title_of_swap_rates(frame, write, assert_same):
    expected = read_yields(frame, kind="par").to_frame()
    assert_same(read_yields(write("Euro swap rates\n" + frame.to_csv())), expected)


@pytest.mark.parametrize("face", [1, 100, 1000])
@pytest.mark.parametrize("shift", [0, -6, 15])
def test_prices(frame, write, assert_same, face, shift):
    frame += shift
    prices = face * np.exp(-frame * frame.columns / 1200)
    for options in ({}, {"units": "percent"}):
        with pytest.raises(DataError, match=r"look like prices.*--kind price"):
            read_yields(prices, **options)
    assert_same(read_yields(prices, kind="price"), frame)
    assert_same(read_yields(write("Discount factors\n" + prices.to_csv())), frame)


def test_yields_are_not_taken_for_prices(frame):
    with pytest.raises(DataError, match="not prices"):
        read_yields(frame, kind="price")
    with pytest.raises(DataError, match="--kind price"):  # and not a yield of 13%
        read_yields(headed(np.exp(-frame[[120]] * 0.3), "30y discount factor"))
    prices = np.exp(-frame * frame.columns / 1200)
    prices.iloc[3, 1] = 0
    with pytest.raises(DataError, match="12-month price on 1999-04-30 is 0"):
        read_yields(prices, kind="price")


def test_real_and_nominal_yields_never_merge(frame, tmp_path, assert_same):
    nominal, real = frame[[3, 12]], frame[[60, 120]] - 0.5
    wide = headed(nominal.join(real), "3m", "1y", "TIPS 5y", "10y inflation-linked")
    assert_same(read_yields(wide), nominal)
    assert_same(read_yields(wide, columns=list(wide)[2:]), real)
    with pytest.raises(DataError, match="mix nominal yields with the real yields of 'TIPS 5y'"):
        read_yields(wide, columns="3m,TIPS 5y")

    both = pd.concat({"Nominal": frame, "Real": real}, axis=1, names=["curve", "maturity"])
    assert_same(read_yields(both), frame)
    assert_same(read_yields(both.unstack().rename("yield").reset_index()), frame)
    with pd.ExcelWriter(tmp_path / "book.xlsx") as writer:
        real.to_excel(writer, sheet_name="Real spot")
        nominal.to_excel(writer, sheet_name="Sheet2")
    assert_same(read_yields(tmp_path / "book.xlsx"), nominal)


def side_by_side(*blocks):
    return pd.concat([block.reset_index() for block in blocks], axis=1)


def test_series_with_their_own_dates(frame, assert_same):
    late = frame[[120]].iloc[5:].iloc[::-1]
    expected = frame[[3, 12]].join(late)
    assert_same(read_yields(side_by_side(frame[[3, 12]], late)), expected)
    assert_same(read_yields(side_by_side(frame[[3, 12]], late).iloc[:, ::-1]), expected)
    earlier = late.set_axis(late.index - pd.Timedelta(days=2))
    assert_same(read_yields(side_by_side(frame[[3, 12]], earlier)), expected)
    macro = side_by_side(headed(frame[[3]], "growth"), headed(late, "inflation"))
    np.testing.assert_array_equal(read_series(macro, "macro"), expected[[3, 120]])


def test_other_columns_of_dates_or_levels_are_no_pairs(frame, assert_same):
    frame = headed(frame, "3m", "1y", "5y", "10y")
    table = frame.assign(updated=frame.index + pd.Timedelta(days=40), count=range(30))
    table.insert(2, "GDP", 15000 + 37 * np.arange(30))
    assert_same(read_yields(table), headed(frame, 3, 12, 60, 120))


@pytest.mark.parametrize("note", [",,Source:,10 year bonds", ",,2,3.5", ",7"])
def test_notes_beside_the_table(frame, write, assert_same, note):
    lines = [line + "," * note.count(",") for line in frame.to_csv().splitlines()]
    lines[4] = lines[4].rstrip(",") + note
    assert_same(read_yields(write("\n".join(lines))), frame)


def test_a_series_that_starts_late_beyond_an_empty_column_is_no_note(frame, write, assert_same):
    frame.iloc[:20, 3] = np.nan
    table = headed(frame, "3m", "1y", "5y", "long")
    table.insert(3, "", "")
    path = write(table.to_csv())
    assert_same(read_yields(path, columns="3m,1y,5y,long=10y"), frame)
    np.testing.assert_array_equal(read_series(path, "surveys"), frame)


def test_sheets_about_other_things_are_passed_over(frame, tmp_path, assert_same, caplog):
    def workbook(**sheets):
        with pd.ExcelWriter(tmp_path / "book.xlsx") as writer:
            for name, table in sheets.items():
                table.to_excel(writer, sheet_name=name)
        return tmp_path / "book.xlsx"

    others = {
        "Trade": headed(frame * 1e5, 111, 134, 134, 924),
        "Money": headed(frame * 1e5, "M0", "M1", "M2", "M3"),
        "Staff": headed(frame, "a", "b", "c", "d").set_axis(["01/02/2003"] * 30),
    }
    assert_same(read_yields(workbook(**others, Rates=frame)), frame)
    assert "Used the sheet 'Rates', and not 'Trade', 'Money', 'Staff'" in caplog.text

    with pytest.raises(DataError, match=r"Sheet 'Rates'.*--maturity-unit years"):
        read_yields(workbook(Rates=headed(frame, 1, 2, 5, 10), Real=frame))

    spoilt = frame.iloc[15:].astype(object)
    spoilt.iloc[1, 1] = "4.2.1"
    with pytest.raises(DataError, match=r"Sheet 'Later': '4\.2\.1'.*--sheet"):
        read_yields(workbook(**others, Early=frame.iloc[:15], Later=spoilt))


def test_a_holiday_that_ends_a_month(assert_same):
    dates = pd.bdate_range("2021-04-01", "2021-06-30", name="date", unit="s")
    daily = pd.DataFrame(np.linspace([1, 2, 2.5, 3], [2, 3, 3.5, 4], 65), dates, [3, 12, 60, 120])
    daily.loc["2021-05-31", [3, 60]] = np.nan
    daily.loc["2021-06-10":, [3, 12]] = np.nan  # series that end are no holiday
    expected = daily.loc[["2021-04-30", "2021-05-28", "2021-06-30"]]
    assert_same(read_yields(daily), expected)
    assert_same(read_yields(read_yields(daily, frequency="daily"), frequency="monthly"), expected)


@pytest.mark.parametrize(
    "heading",
    [
        *("远期利率{}年", "Terminzins {} Jahre", "Taux à terme {} ans", "Форвардная ставка {} лет"),
        *("USSWIT{} Curncy", "ZCIS {}Y", "Inflation swap {}y", "CDS {}Y", "Point mort {} ans"),
        *("Inflação implícita {} anos", "ブレークイーブン{}年", "Zinsdifferenz {}J", "BEI {}Y"),
    ],
)
def test_rates_that_are_no_yields_are_refused_in_any_language(frame, heading):
    frame.columns = [heading.format(years) for years in (1, 2, 5, 10)]
    with pytest.raises(DataError, match="and not yields"):
        read_yields(frame)


@pytest.mark.parametrize(
    "headings",
    [
        ("2 недели", "3 месяца", "1 год", "10 лет"),
        ("2 hafta", "3 ay", "1 yıl", "10 yıl"),
        ("2 tygodnie", "3 miesiące", "1 rok", "10 lat"),
        ("2周", "3个月", "1年", "10年"),
        ("2주", "3개월", "1년", "10년"),
        ("2 Wochen", "3 Monate", "1 J", "10 J"),
        ("14 j", "3 mois", "1 an", "10 ans"),
    ],
)
def test_words_for_weeks_and_months(frame, headings):
    found = read_yields(frame.set_axis(headings, axis=1)).maturities
    np.testing.assert_allclose(found, [0.46, 3, 12, 120], atol=0.002)


def test_words_that_were_not_understood_are_quoted(frame, write, caplog):
    read_yields(frame.rename(columns="Government bond yield, {} months (%)".format))
    assert "understand" not in caplog.text
    read_yields(frame.rename(columns="Framvirkir vextir {}m".format))
    assert "(assumed). Did not understand 'framvirkir', 'vextir'" in caplog.text
    read_yields(write("Határidő\n" + frame.to_csv()))
    assert "Did not understand 'határidő'" in caplog.text


def test_parameters_of_another_curve_are_not_taken_for_svenssons(frame):
    table = frame.set_axis(["BETA0", "BETA1", "BETA2", "TAU1"], axis=1).assign(C1=0.1)
    with pytest.raises(DataError, match="there are 'C1'"):
        read_yields(table)
    assert len(read_yields(table, columns="BETA0,BETA1,BETA2,TAU1").days) == len(frame)
