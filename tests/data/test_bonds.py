"""Cash flows, accrued interest and yields against QuantLib, and lists of bonds in many layouts."""

import warnings

import numpy as np
import pandas as pd
import pytest

from atsmjax import DataError, DataWarning, read_bonds, read_yields
from atsmjax.data.bonds.conventions import business_days

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # from its generated bindings
    import QuantLib as ql

COUNTS = {
    "act/act": ql.ActualActual(ql.ActualActual.ISMA),
    "act/365": ql.Actual365Fixed(),
    "act/360": ql.Actual360(),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30e/360": ql.Thirty360(ql.Thirty360.European),
}


def day(stamp):
    return ql.Date(stamp.day, stamp.month, stamp.year)


def random_bonds(count=40):
    """Half of the dates and maturities are at or near a month's end."""
    rng = np.random.default_rng(0)

    def near_ends(dates):
        ends = dates + pd.offsets.MonthEnd(0) - pd.to_timedelta(rng.integers(0, 3, count), "D")
        return dates.where(rng.random(count) < 0.5, ends)

    dates = near_ends(
        pd.Timestamp("2019-06-01") + pd.to_timedelta(rng.integers(0, 2000, count), "D")
    )
    ends = near_ends(dates + pd.to_timedelta(20 + 11000 * rng.random(count) ** 2 // 1, "D"))
    coupons = rng.integers(0, 40, count) / 4 * (rng.random(count) < 0.9)
    table = {
        "date": dates,
        "maturity": ends,
        "coupon": coupons,
        "yield": rng.uniform(-1, 14, count),
    }
    return pd.DataFrame(table).assign(id=[f"b{i}" for i in range(count)])


def schedule_of(row, times):
    end = day(row["maturity"])
    start = ql.Date(1, 1, row["settlement"].year - 3)
    at_end = ql.Date.isEndOfMonth(end)
    rules = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, at_end
    return ql.Schedule(start, end, ql.Period(12 // times, ql.Months), *rules)


@pytest.mark.parametrize("times", [1, 2, 4])
@pytest.mark.parametrize("day_count", COUNTS)
def test_flows_accrued_interest_and_yields_agree_with_quantlib(day_count, times):
    options = {
        "coupon_frequency": times,
        "day_count": day_count,
        "settlement": 2,
        "calendar": "ecb",
    }
    bonds, count = read_bonds(random_bonds(), **options), COUNTS[day_count]
    table, flows = bonds.to_frame().reset_index(), bonds.cash_flows()
    for _, row in table.iterrows():
        settled = ql.TARGET().advance(day(row["date"]), 2, ql.Days)
        assert day(row["settlement"]) == settled
        rates = [row["coupon"] / 100]
        bond = ql.FixedRateBond(0, 100, schedule_of(row, times), rates, count, ql.Unadjusted)
        due = pd.Series({flow.date().ISO(): 0.0 for flow in bond.cashflows()})
        for flow in bond.cashflows():
            due[flow.date().ISO()] += flow.amount() * (flow.date() > settled)
        own = flows[flows["bond"] == row["bond"]]
        assert own["paid"].dt.strftime("%F").tolist() == due.index[due > 0].tolist()
        np.testing.assert_allclose(own["amount"], due[due > 0], rtol=0, atol=1e-10)
        assert row["accrued"] == pytest.approx(bond.accruedAmount(settled), abs=1e-10)
        price = ql.BondPrice(row["clean_price"], ql.BondPrice.Clean)
        theirs = bond.bondYield(price, count, ql.Compounded, times, settled, 1e-14)
        assert row["yield"] == pytest.approx(100 * theirs, abs=1e-8)

    for quote in ("clean_price", "dirty_price"):
        again = read_bonds(table[["date", "maturity", "coupon", quote]], face_value=100, **options)
        np.testing.assert_allclose(again.to_frame()["yield"], table["yield"], rtol=0, atol=1e-9)


def test_brazilian_business_days_and_yields_agree_with_quantlib():
    brazil = ql.Brazil(ql.Brazil.Settlement)
    closed = [date.ISO() for date in brazil.holidayList(ql.Date(1, 1, 2001), ql.Date(1, 1, 2060))]
    ours = business_days("ANBIMA", 11323, 32872).holidays.astype(str)
    assert ours[ours <= "2060-01-01"].tolist() == closed

    bonds = read_bonds(random_bonds().assign(type="NTN-F"))
    flows, count = bonds.cash_flows(), ql.Business252(brazil)
    for date, row in bonds.to_frame().iterrows():
        own = flows[flows["bond"] == row["bond"]]
        rate = ql.InterestRate(row["yield"] / 100, count, ql.Compounded, ql.Annual)
        price = sum(a * rate.discountFactor(day(date), day(d)) for _, d, a in own.to_numpy())
        assert row["dirty_price"] == pytest.approx(price, abs=1e-8)
        half_year = 100 * np.sqrt(1 + row["coupon"] / 100)
        assert own["amount"].iloc[-1] == pytest.approx(half_year, abs=1e-10)


def test_brazilian_yields_give_the_published_prices(reference_data):
    """From 2024 only: the earlier prices did not yet know of the holiday on 20 November."""
    path = reference_data / "bonds" / "brazil.csv"
    published = pd.read_csv(path).query("date >= '2024' and type != 'NTN-B'")
    published = published.sort_values(["date", "maturity"], kind="stable")
    ours = (
        read_bonds(path, start="2024", columns="yield=yield").to_frame()["dirty_price"].to_numpy()
    )
    alive = published["maturity"] > published["date"]
    np.testing.assert_allclose(10 * ours, published["dirty_price"][alive], rtol=0, atol=1e-4)


@pytest.fixture
def listed():
    """Two dates of four bonds, priced in 32nds."""
    table = pd.DataFrame(
        {
            "maturity": pd.to_datetime(["2024-12-19", "2027-02-15", "2033-08-31", "2054-05-15"]),
            "coupon": [0, 4.125, 3.5, 4.25],
            "price": [97.5, 99.0625, 94.515625, 96.25],
        }
    )
    dates = pd.DataFrame({"date": pd.to_datetime(["2024-05-31", "2024-06-28"])})
    return dates.merge(table, how="cross")


def same(bonds, expected):
    found, expected = (x.to_frame().drop(columns="bond") for x in (bonds, expected))
    pd.testing.assert_frame_equal(found, expected, rtol=0, atol=1e-9)


def named(table, *names):
    return table.set_axis(list(names), axis=1)


LAYOUTS = {
    "title and source": lambda t: f"Government bonds\n\n{t.to_csv(index=False)}\nSource: a bank\n",
    "german": lambda t: named(t, "Datum", "Fälligkeit", "Kupon", "Kurs").to_csv(
        sep=";", decimal=",", date_format="%d.%m.%Y"
    ),
    "two-digit years": lambda t: t.to_csv(date_format="%m/%d/%y", sep="\t"),
    "shuffled": lambda t: t.iloc[::-1, ::-1].to_csv(date_format="%d %b %Y"),
    "other columns": lambda t: (
        named(t, "TradeDate", "MaturityDate", "Coupon (%)", "Clean Price")
        .assign(**{"Issue Date": "2010-01-15", "Price change": 0.1, "Days to maturity": 9})
        .to_csv()
    ),
    "per 1000": lambda t: t.assign(price=10 * t["price"], coupon=t["coupon"] / 100).to_csv(),
    "bid and ask": lambda t: (
        t.assign(Bid=t["price"] - 0.25, Ask=t["price"] + 0.25).drop(columns="price").to_csv()
    ),
    "fractions": lambda t: t.assign(
        price=["97-16", "99-02", "94-16+", "96'08", "$97.5", "99-02", "94-164", "96.25"],
        coupon=["", "4 1/8", "3½", "4.25%"] * 2,
    ).to_csv(),
    "coupons in names": lambda t: (
        t.assign(name=["T-bill", "4⅛% 2027", "3.5% Treasury 2033", "Treasury 4 1/4% 2054"] * 2)
        .drop(columns="coupon")
        .to_csv()
    ),
    "repeated and matured": lambda t: pd.concat(
        [t, t.iloc[:1], t.iloc[:1].assign(maturity=pd.Timestamp("2024-05-31"))]
    ).to_csv(),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(listed, write, layout):
    path = write(LAYOUTS[layout](listed))
    same(read_bonds(path), read_bonds(listed))
    with pytest.raises(DataError, match="list of bonds"):
        read_yields(path)


def test_the_notice_states_the_conventions(listed, caplog):
    read_bonds(listed, day_count="30/360")
    for words in ("clean prices per 100", "semiannual coupons (assumed)", "30/360, settlement"):
        assert words in caplog.text
    bunds = read_bonds(listed.assign(ISIN=[f"DE000110240{i % 4}" for i in range(8)]))
    assert "Conventions of euro-area bonds: annual coupons" in caplog.text
    same(bunds, read_bonds(listed, coupon_frequency="annual", settlement=2))


def test_conventions_in_columns(listed):
    later = listed["date"] + pd.offsets.BDay(3)
    expected = read_bonds(listed, coupon_frequency=4, settlement=3)
    same(read_bonds(listed.assign(frequency="Quarterly", settlement=later)), expected)


def test_the_date_from_a_title_a_sheet_or_an_option(listed, write, tmp_path):
    expected, undated = read_bonds(listed, start="2024-06"), listed[4:].drop(columns="date")
    same(read_bonds(write("Prices for June 28, 2024\n" + undated.to_csv())), expected)
    same(read_bonds(undated, date="2024-06-28"), expected)
    same(read_bonds(listed, frequency="quarterly"), expected)
    with pytest.raises(DataError, match="--date 2024"):
        read_bonds(undated)
    with pd.ExcelWriter(tmp_path / "book.xlsx") as writer:
        pd.DataFrame({"About": ["Prices"]}).to_excel(writer, sheet_name="About")
        for date, table in listed.groupby("date"):
            table.drop(columns="date").to_excel(writer, sheet_name=f"{date:%F}")
    same(read_bonds(tmp_path / "book.xlsx"), read_bonds(listed))


def test_columns_names_what_headings_do_not(listed):
    odd = named(listed, "a", "b", "c", "d")
    with pytest.raises(DataError, match="--columns A=date,B=maturity"):
        read_bonds(odd)
    roles = {"a": "date", "b": "maturity", "c": "coupon", "d": "clean_price"}
    same(read_bonds(odd, columns=roles), read_bonds(listed))


@pytest.mark.parametrize(
    "marks",
    [
        {"type": ("note", "TIPS")},
        {"name": ("Treasury Gilt", "Index-linked Treasury Gilt")},
        {"name": ("OAT", "OAT€i")},
        {"inflation_linked": ("No", "Yes")},
        {"indexed": (False, True)},
        {"Index ratio": (None, 1.2)},
        "sections",
    ],
    ids=str,
)
def test_indexed_bonds_are_kept_apart(listed, write, marks):
    real = listed.assign(price=listed["price"] + 9)
    if marks == "sections":
        source = write(f"Conventional\n{listed.to_csv()}\nIndex-linked\n{real.to_csv()}")
    else:
        ((name, (no, yes)),) = marks.items()
        source = pd.concat([listed.assign(**{name: no}), real.assign(**{name: yes})]).to_csv()
        source = write(source)
    same(read_bonds(source), read_bonds(listed))
    same(read_bonds(source, indexed=True), read_bonds(real))


def test_floating_rate_bonds_are_left_out(listed):
    floating = listed.assign(type="FRN", coupon=np.nan)
    same(read_bonds(pd.concat([listed.assign(type="note"), floating])), read_bonds(listed))


def test_prices_and_yields_check_each_other(listed, caplog):
    listed["coupon"] *= 2
    annual = read_bonds(listed, coupon_frequency=1)
    both = listed.assign(ytm=annual.to_frame()["yield"].to_numpy())
    same(read_bonds(both), annual)
    assert "at which prices and yields agree" in caplog.text
    with pytest.warns(DataWarning, match="differ by about .. bp"):
        read_bonds(both, coupon_frequency=1, compounding="semiannual")
    with pytest.raises(DataError, match="differ by about"):
        read_bonds(both.assign(ytm=both["ytm"] + 1))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (("2027-02-15", "2027-02-30"), {}, "not a date in the calendar"),
        (("2027-02-15", "soon"), {}, "Row 3 has a quote, but 'soon'"),
        (("2024-06-28", ""), {}, "Row 6 has '' under 'date'"),
        (("99.0625", "99.06.25"), {}, "Row 3 has '99.06.25' under 'price'"),
        (("99.0625", "99,0625"), {}, "Line 3 has 5 cells"),
        (("4.125", ""), {}, "Row 3 has '' under 'coupon'"),
        (("coupon", "x"), {}, "no column of coupons"),
        ((",9", ",39"), {}, "--face-value"),
        (("2024-0", "2064-0"), {}, "No bond has both"),
        ((), {"indexed": True}, "No bond is marked as indexed"),
        ((), {"date": "2024-01-01"}, "dates of its own"),
        ((), {"day_count": "act/364"}, "Choose from: act/act"),
        ((), {"coupon_frequency": 5}, "coupons in a year"),
        ((), {"settlement": -1}, "from 0 to 30"),
        ((), {"calendar": "Atlantis"}, "no calendar"),
        ((), {"face_value": 0}, "face_value is 0"),
        ((), {"columns": "price=10y"}, "say which of these"),
        ((), {"columns": "cost=price"}, "Found no list|no column 'cost'"),
    ],
)
def test_bad_lists_get_a_cause(listed, write, change, options, message):
    text = listed.to_csv(index=False)
    with pytest.raises(DataError, match=message):
        read_bonds(write(text.replace(*change) if change else text), **options)


def test_coupons_that_could_be_percent_or_decimals(listed):
    with pytest.raises(DataError, match="--units percent"):
        read_bonds(listed.assign(coupon=0.1))
    assert (read_bonds(listed.assign(coupon=0.1), units="decimal").to_frame()["coupon"] == 10).all()
