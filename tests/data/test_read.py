import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from atsmjax.data.read import read_yields
from atsmjax.data.reader import grid
from atsmjax.errors import DataError, DataWarning


def long(frame):
    return frame.rename_axis(columns="maturity").stack().rename("yield").reset_index()


FRAMES = {
    "tidy": lambda f: f,
    "decimal": lambda f: f / 100,
    "date column": lambda f: f.reset_index(),
    "periods": lambda f: f.to_period("M"),
    "time zone": lambda f: f.tz_localize("Asia/Tokyo"),
    "integer dates": lambda f: f.set_axis(f.index.year * 100 + f.index.month),
    "float32": lambda f: f.astype("float32"),
    "nullable": lambda f: f.astype("Float64"),
    "transposed": lambda f: f.T,
    "long": long,
    "long with an index": lambda f: long(f).set_index(["date", "maturity"]),
    "long and filtered": lambda f: long(f).iloc[::-1].assign(country="US"),
    "years": lambda f: f.set_axis([0.25, 1, 5, 10], axis=1),
    "prefixes": lambda f: f.set_axis(["m3", "y1", "y5", "y10"], axis=1),
    "words": lambda f: f.set_axis(["Three month", "1 Jahr", "5 ans", "10年"], axis=1),
    "other series": lambda f: f.assign(M2=7.0, note="ok", **{"10y term premium": 1.0}),
    "two header rows": lambda f: pd.concat({"Par": f + 1, "Zero": f}, axis=1),
    "year and month": lambda f: f.assign(Year=f.index.year, Month=f.index.month).reset_index(
        drop=True
    ),
    "repeated row": lambda f: pd.concat([f, f.iloc[:1]]),
    "basis points": lambda f: (f * 100).rename(columns="{}m (bp)".format),
}


@pytest.mark.parametrize("form", FRAMES)
def test_frames(frame, assert_same, caplog, form):
    assert_same(read_yields(FRAMES[form](frame)), frame)
    assert len(caplog.records) == 1


TEXTS = {
    "printed by pandas": lambda f: f.rename_axis(None).to_string(),
    "printed with an index name": lambda f: f.to_string(),
    "spaced headings": lambda f: (
        f.rename(columns="{} Mo".format).reset_index().to_string(index=False)
    ),
    "written by R": lambda f: f.to_csv(index_label=False),
    "row numbers": lambda f: f.reset_index().to_csv(),
    "summary row": lambda f: f.to_csv() + "Average,5,5,6,6\n",
    "repeated header": lambda f: f.iloc[:9].to_csv() + f.iloc[9:].to_csv(),
    "trailing delimiter": lambda f: f.to_csv().replace("\n", ",\n"),
    "excel hint": lambda f: "sep=;\n" + f.to_csv(sep=";", decimal=","),
    "comment": lambda f: "# 10 year and other yields, 1999-2001\n" + f.to_csv(),
    "unit row": lambda f: f.to_csv().replace("\n", "\n,%,%,%,%\n", 1),
    "stated years": lambda f: f.to_csv(header=["0.25", "1", "5", "10"], index_label="years:"),
    "units below": lambda f: "date,3,1,5,10\n,months,year,years,years\n" + f.to_csv(header=False),
    "exponents": lambda f: f.to_csv(header=[f"{months:e}" for months in f]),
    "flag columns": lambda f: f.assign(DGS10_FLAGS="").to_csv(),
    "footnote marks": lambda f: f.to_csv(float_format="%.3f*"),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_files(frame, write, assert_same, form):
    assert_same(read_yields(write(TEXTS[form](frame))), frame)


def test_parquet_gzip_and_zip(frame, write, tmp_path, assert_same):
    assert_same(read_yields(write(frame.rename(columns=str).to_parquet())), frame)
    assert_same(read_yields(write(long(frame).to_parquet())), frame)
    assert_same(read_yields(write(gzip.compress(frame.to_csv().encode()))), frame)
    with zipfile.ZipFile(tmp_path / "one.zip", "w") as archive:
        archive.writestr("yields.csv", frame.to_csv())
    assert_same(read_yields(tmp_path / "one.zip"), frame)


def test_xls(request):
    table = read_yields(request.path.with_name("sample.xls")).to_frame()
    assert list(table.index.strftime("%F")) == ["2001-01-31", "2001-02-28"]
    np.testing.assert_allclose(table[[3, 120]], [[4.5, 5.25], [4.25, 5.125]])


def test_sheets_are_joined_only_if_they_agree(frame, tmp_path, assert_same):
    def workbook(**sheets):
        with pd.ExcelWriter(tmp_path / "book.xlsx") as writer:
            pd.DataFrame({"About": ["Yields"]}).to_excel(writer, sheet_name="About")
            for name, table in sheets.items():
                table.to_excel(writer, sheet_name=name, startrow=2, startcol=1)
        return tmp_path / "book.xlsx"

    parts = workbook(forwards=frame + 1, short=frame[[3, 12]], long=frame[[12, 60, 120]])
    assert_same(read_yields(parts), frame)
    countries = workbook(US=frame + 1, UK=frame)
    with pytest.raises(DataError, match=r"'US', 'UK' hold different yields.*--sheet"):
        read_yields(countries)
    assert_same(read_yields(countries, sheet="UK"), frame)


def test_columns_names_what_headings_do_not(frame, write, assert_same):
    named = frame.set_axis(["bill", "note", "bond", "long"], axis=1)
    with pytest.raises(DataError, match="--columns"):
        read_yields(named)
    assert_same(read_yields(named, columns={"bill": 3, "long": "10y"}), frame[[3, 120]])
    assert_same(read_yields(long(named), columns="bill=3,long=10y"), frame[[3, 120]])
    headless = write(frame.to_csv(header=False))
    assert_same(read_yields(headless, columns="#1=date,#2=3m,#5=10y"), frame[[3, 120]])
    two_values = long(frame).assign(other_yield=lambda table: table["yield"] + 1)
    with pytest.raises(DataError, match="2 columns could hold the yields"):
        read_yields(two_values)
    assert_same(read_yields(two_values, columns=["other_yield"]), frame + 1)


@pytest.mark.parametrize(
    ("heading", "months", "said"),
    [
        ("DGS3MO", 3, "Par yields"),
        ("BBSIS.D.I.ZST.ZI.EUR.S1311.B.A604.R05XX.R.A.A._Z._Z.A", 60, "annual compounding,"),
        ("YC.B.U2.EUR.4F.G_N_A.SV_C_YM.SR_1Y6M", 18, "Zero-coupon yields in"),
        ("FZCY25D", 3, "Zero-coupon yields in"),
        ("ACMY10", 120, "Zero-coupon yields in"),
    ],
)
def test_series_codes(frame, caplog, heading, months, said):
    assert read_yields(frame[[3]].set_axis([heading], axis=1)).maturities == (months,)
    assert said in caplog.text


@pytest.mark.parametrize(
    ("frequency", "period"), [(None, "M"), ("weekly", "W"), ("quarterly", "Q"), ("daily", "D")]
)
def test_daily_data_keep_the_last_date_of_each_period(assert_same, frequency, period):
    dates = pd.bdate_range("2019-01-01", "2019-12-31", name="date", unit="s")
    daily = pd.DataFrame(np.linspace([2, 3], [3, 4], len(dates)), dates, [12, 120])
    daily.loc["2019-05-31"] = np.nan
    traded = daily.dropna()
    expected = traded.groupby(traded.index.to_period(period)).tail(1)
    assert_same(read_yields(daily, frequency=frequency), expected)
    panel = read_yields(daily, frequency="daily")
    assert_same(read_yields(panel, frequency=frequency or "monthly"), expected)


def test_a_long_table_of_one_series(frame, assert_same):
    assert_same(read_yields(long(frame[[120]])), frame[[120]])


def test_quarters_after_a_colon(frame, assert_same):
    quarterly = frame.iloc[2::3]
    dates = [f"{date.year}:{date.quarter}" for date in quarterly.index]
    assert_same(read_yields(quarterly.set_axis(dates)), quarterly)


def test_ambiguous_dates(frame, write, assert_same):
    frame.index = frame.index.to_period("M").to_timestamp().as_unit("s")
    path = write(frame.to_csv(date_format="%d/%m/%Y"))
    with pytest.raises(DataError, match='date_format="day-first" / --date-format day-first'):
        read_yields(path)
    assert_same(read_yields(path, date_format="day-first"), frame)
    assert_same(read_yields(path, date_format="%d/%m/%Y"), frame)


def test_ambiguous_maturities(frame):
    frame.columns = [1, 2, 5, 10]
    with pytest.raises(DataError, match='maturity_unit="years" / --maturity-unit years'):
        read_yields(frame)
    assert read_yields(frame, maturity_unit="years").maturities == (12, 24, 60, 120)


def test_ambiguous_units(frame, write, assert_same):
    for unclear in (frame / 15, (frame / 50).round(2), (frame / 100)[[3, 12]], frame * 100):
        with pytest.raises(DataError, match='units="percent" / --units percent'):
            read_yields(unclear)
    assert_same(read_yields(frame / 15, units="percent"), frame / 15)
    assert_same(read_yields(write("In percent\n" + (frame / 15).to_csv())), frame / 15)
    with pytest.raises(DataError, match="the file mentions percent"):
        read_yields(write("In percent\n" + (frame / 100).to_csv()))


CLEAN = "date,3m,10y\n2001-01-31,4.1,5.1\n2001-02-28,4.2,5.2\n2001-03-31,4.3,5.3\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("date,3m,10y\n", "no column of dates"),
        ("<html>Not found</html>", "web page"),
        (bytes(range(256)), "not text"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"PAR1 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0 cut short", "damaged"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:30], "damaged"),
        (CLEAN.replace("02-28", "02-30"), "'2001-02-30' is not a date"),
        (CLEAN.replace("2001-01-31", "2001-O1-31"), "Row 2 has numbers"),
        (CLEAN.replace("2001-02-28", ""), "Row 3 has numbers"),
        (CLEAN.replace("02-28", "01-31"), "2001-01-31 appears more than once"),
        (CLEAN.replace("4.2", "4.2.1"), "'4.2.1' on 2001-02-28 under '3m'"),
        (CLEAN.replace("4.2", "4,2"), "Line 3 has 4 cells"),
        (CLEAN.replace("4.2", '"4.2'), "Line 3 has a quotation mark"),
        (CLEAN.replace("4.2", "").replace(",", " "), "Line 3 has 2 cells"),
        (CLEAN.replace("3m", "120m"), "both the 120-month yield"),
        (CLEAN.replace("-02-28", "-06-15").replace("2001-03", "2003-03"), "spacing"),
        (
            "date,3m,date,10y\n"
            + "".join(f"2001-0{m},4.{m},2001-0{min(m, 4)},5.{m}\n" for m in range(1, 6)),
            "more than once in column 3",
        ),
        ("Instantaneous forward rates\n" + CLEAN, "forward rates.*--kind zero"),
    ],
    ids=lambda value: None if isinstance(value, str) and len(value) < 45 else "file",
)
def test_bad_files_get_a_cause(write, content, message):
    with pytest.raises(DataError, match=message):
        read_yields(write(content))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": "points"}, "percent, decimal, bp"),
        ({"frequency": "weekly"}, "monthly, so they cannot be made weekly"),
        ({"encoding": "morse"}, "cannot be decoded"),
        ({"delimiter": "::"}, "one character"),
        ({"sheet": "A"}, "not a workbook"),
        ({"kind": "svensson"}, "no Svensson parameters"),
        ({"columns": "5y"}, "no series '5y'"),
        ({"date_format": "%Q"}, "no column of dates"),
    ],
)
def test_bad_options(write, options, message):
    with pytest.raises(DataError, match=message):
        read_yields(write(CLEAN), **options)


def test_bad_sources(tmp_path):
    for source in (tmp_path / "absent.csv", tmp_path, np.ones((3, 3)), pd.DataFrame()):
        with pytest.raises(DataError):
            read_yields(source)


def test_stray_text_and_short_lines_are_missing_with_a_warning(write):
    with pytest.warns(DataWarning, match="'oops' on 2001-02-28"):
        assert np.isnan(read_yields(write(CLEAN.replace("4.2", "oops"))).yields[1, 0])
    with pytest.warns(DataWarning, match="line 4"):
        assert np.isnan(read_yields(write(CLEAN[:-5])).yields[2, 1])


def test_limits(write, tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(DataError, match="1,000,000 rows by 16,384 columns"):
        read_yields(tmp_path / "far.xlsx")
    with pytest.raises(DataError, match="50,000 columns"):
        read_yields(write("1," * 60_000))
    monkeypatch.setattr(grid, "MAX_BYTES", 1000)
    for content in (CLEAN * 100, gzip.compress(CLEAN.encode() * 100)):
        with pytest.raises(DataError, match="more than the limit"):
            read_yields(write(content))
