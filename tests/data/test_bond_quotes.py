"""Odd coupons and ex-dividend periods against QuantLib, and the many ways to quote a bond."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from atsmjax import DataError, DataWarning, ReliabilityWarning, fit_curves, read_bonds
from tests.data.test_bonds import COUNTS, day

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # from its generated bindings
    import QuantLib as ql

DATE = pd.Timestamp("2024-05-01")


def theirs(row, times, count, ex_days=0):
    rules = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
    first = day(row["first coupon"]) if "first coupon" in row else ql.Date()
    start = day(row["issue date"]) if "issue date" in row else ql.Date(1, 1, 2015)
    tenor = ql.Period(12 // times, ql.Months)
    schedule = ql.Schedule(start, day(row["maturity"]), tenor, *rules, first)
    london = ql.UnitedKingdom(ql.UnitedKingdom.Exchange)
    closing = ql.Period(ex_days, ql.Days) if ex_days else ql.Period()
    terms = [row["coupon"] / 100], count, ql.Unadjusted, 100.0, ql.Date(), ql.NullCalendar()
    return ql.FixedRateBond(0, 100, schedule, *terms, closing, london)


def assert_agree(listed, bonds, times, count, ex_days=0):
    table, flows = bonds.to_frame().set_index("bond"), bonds.cash_flows()
    for _, row in listed.iterrows():
        own, bond = table.loc[row["id"]], theirs(row, times, count, ex_days)
        settled = day(own["settlement"])
        coupons = (ql.as_coupon(flow) for flow in bond.cashflows()[:-1])
        due = [c.amount() for c in coupons if (c.exCouponDate() if ex_days else c.date()) > settled]
        paid = flows["amount"][flows["bond"] == row["id"]]
        assert paid.sum() == pytest.approx(100 + sum(due), abs=1e-10)
        assert own["accrued"] == pytest.approx(bond.accruedAmount(settled), abs=1e-10)
        price = ql.BondPrice(own["clean_price"], ql.BondPrice.Clean)
        rate = bond.bondYield(price, count, ql.Compounded, times, settled, 1e-14)
        assert own["yield"] == pytest.approx(100 * rate, abs=1e-8)


def random_list(rng, dates, next_coupons, times):
    periods = rng.integers(0, 20 * times, len(dates)) * (12 // times)
    ends = [
        first + pd.DateOffset(months=int(n)) for first, n in zip(next_coupons, periods, strict=True)
    ]
    table = {"date": dates, "maturity": ends, "coupon": rng.integers(1, 32, len(dates)) / 4}
    ids = [f"b{i}" for i in range(len(dates))]
    return pd.DataFrame(table).assign(id=ids, ytm=rng.uniform(0, 9, len(dates)))


def mid_months(rng, count):
    return pd.to_datetime(
        {"year": 2024, "month": rng.integers(1, 13, count), "day": rng.integers(1, 28, count)}
    )


@pytest.mark.parametrize("day_count", COUNTS)
def test_ex_dividend_periods_agree_with_quantlib(day_count):
    """Its period counts from the first day that is ex-dividend, which is one after ours."""
    coupons = mid_months(rng := np.random.default_rng(0), 80)
    listed = random_list(rng, coupons - pd.to_timedelta(rng.integers(7, 16, 80), "D"), coupons, 2)
    options = {"day_count": day_count, "settlement": 1, "calendar": "XLON"}
    bonds = read_bonds(listed, ex_dividend=7, **options)
    assert 20 < (bonds.to_frame()["accrued"] < 0).sum() < 70
    assert_agree(listed, bonds, 2, COUNTS[day_count], 6)
    # With no such option, the two prices show which bonds are ex-dividend.
    prices = bonds.to_frame()[["maturity", "coupon", "clean_price", "dirty_price"]]
    again = read_bonds(prices, face_value=100, **options).to_frame()
    np.testing.assert_allclose(again["yield"], bonds.to_frame()["yield"], rtol=0, atol=1e-8)


@pytest.mark.parametrize("times", [1, 2])
@pytest.mark.parametrize("day_count", COUNTS)
def test_short_and_long_first_coupons_agree_with_quantlib(day_count, times):
    first = mid_months(rng := np.random.default_rng(1), 60)
    issued = first - pd.to_timedelta(rng.integers(20, 700 // times, 60), "D")
    issued -= pd.to_timedelta((issued.dt.day - 27).clip(lower=0), "D")
    dates = issued + ((first - issued) * rng.uniform(0, 0.8, 60)).dt.floor("D")
    dates -= pd.to_timedelta((dates.dt.day - 27).clip(lower=0), "D")
    listed = random_list(rng, dates, first + pd.DateOffset(years=1), times)
    listed = listed.assign(**{"issue date": issued, "first coupon": first})
    options = {"day_count": day_count, "coupon_frequency": times}
    assert_agree(listed, read_bonds(listed, **options), times, COUNTS[day_count])
    short = listed[first - issued < pd.Timedelta(360 // times, "D")].drop(columns="first coupon")
    assert_agree(short, read_bonds(short, **options), times, COUNTS[day_count])


def market(shift=0.0, seed=0):
    """Four bills and sixteen bonds with prices in 256ths, on a curve that rises from 3% to 5%."""
    rng = np.random.default_rng(seed)
    months = [2, 4, 6, 11, *(12 * np.arange(1.5, 25, 1.5)).astype(int)]
    ends = [pd.Timestamp("2024-05-15") + pd.DateOffset(months=int(m)) for m in months]
    coupons = np.r_[[0] * 4, rng.integers(4, 48, 16) / 8]
    table = pd.DataFrame({"date": DATE, "maturity": ends, "coupon": coupons, "id": range(20)})
    flows = read_bonds(table.assign(price=100)).cash_flows()
    years = (flows["paid"] - DATE).dt.days / 365.25
    values = flows["amount"] * np.exp(-years * (shift + 0.05 - 0.02 * np.exp(-years / 5)))
    dirty = values.groupby(flows["bond"].astype(int)).sum().to_numpy()
    clean = read_bonds(table.assign(dirty_price=dirty)).to_frame()["clean_price"].to_numpy()
    return table.assign(price=(256 * clean).round() / 256)


def dirty(source, **options):
    return read_bonds(source, **options).to_frame()["dirty_price"].to_numpy()


def in_ticks(price, pattern):
    whole, eighths = divmod(round(256 * price), 256)
    quarters = ["", "⅛", "¼", "⅜", "+", "⅝", " 3/4", "⅞"]
    return pattern.format(whole, eighths // 8, eighths % 8, quarters[eighths % 8])


def quoted(table, kind):
    """The list with its prices in another form, by code that shares nothing with the reader."""
    days, bills = (table["maturity"] - DATE).dt.days, table["coupon"] == 0
    rest, prices = table.drop(columns="price"), table["price"]
    discount = (100 - prices) * 360 / days
    if kind == "simple":
        simple = 100 * (table["coupon"] + (100 - prices) * 365.25 / days) / prices
        return rest.assign(**{"Simple yield (%)": simple})
    if kind == "discounts":
        return rest.assign(PX_LAST=prices.mask(bills, discount))
    if kind == "discount column":
        return rest.assign(price=prices.mask(bills), **{"Discount rate": discount.where(bills)})
    if kind == "crsp":
        names = {"date": "CALDT", "maturity": "TMATDT", "coupon": "TCOUPRT", "id": "KYTREASNO"}
        return rest.rename(columns=names).assign(TDBID=prices - 0.1, TDASK=prices + 0.1, ITYPE=2)
    if kind == "by date":
        return rest.drop(columns="date").assign(**{"2024-04-30": np.nan, "2024-05-01": prices})
    return rest.assign(price=[in_ticks(price, kind) for price in prices])


KINDS = ["simple", "discounts", "discount column", "crsp", "by date"]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.sampled_from([*KINDS, "{0}.{1:02d}{2}", "{0}-{1:02d}{3}"]))
def test_any_kind_of_quote_gives_the_same_prices(seed, kind):
    table = market(seed=seed)
    np.testing.assert_allclose(dirty(quoted(table, kind)), dirty(table), rtol=0, atol=1e-9)


def test_decimal_prices_near_par_are_not_thirty_seconds():
    table = market()[:12].assign(price=100 + np.arange(12) / 50)
    np.testing.assert_allclose(read_bonds(table).to_frame()["clean_price"], table["price"])


@pytest.mark.parametrize(("isin", "times"), [("US91282CAA11", 2), ("DE0001102400", 1)])
def test_a_yield_is_simple_interest_in_the_last_period(isin, times):
    table = pd.DataFrame({"date": [DATE], "maturity": "2024-08-15", "coupon": 4, "ytm": 5})
    row = read_bonds(table.assign(isin=isin), settlement=0).to_frame().iloc[0]
    years = 106 / (364 if times == 2 else 366)
    assert row["dirty_price"] == pytest.approx((100 + 4 / times) / (1 + 0.05 * years), abs=1e-10)
    assert row["yield"] == pytest.approx(5)


def with_all_quotes(table, **options):
    found = read_bonds(table, **options).to_frame().reset_index()
    return found[["date", "maturity", "coupon", "clean_price", "dirty_price", "accrued", "yield"]]


def test_accrued_interest_shows_the_conventions_and_an_odd_coupon(caplog):
    full = with_all_quotes(market(), coupon_frequency=1, settlement=2)
    for shown in (full, full.drop(columns=["dirty_price", "yield"])):
        np.testing.assert_allclose(dirty(shown), full["dirty_price"], rtol=0, atol=1e-9)
    per_thousand = full.drop(columns=["dirty_price"]).assign(accrued=10 * full["accrued"])
    np.testing.assert_allclose(dirty(per_thousand), full["dirty_price"], rtol=0, atol=1e-9)
    new = market().assign(issued=pd.Series({8: pd.Timestamp("2024-04-15")}))
    found = read_bonds(with_all_quotes(new).drop(columns="yield"))
    np.testing.assert_allclose(found.cash_flows()["amount"], read_bonds(new).cash_flows()["amount"])
    assert "an odd coupon in 1 quote" in caplog.text


def test_quotes_that_contradict_each_other_are_named_or_refused():
    full = with_all_quotes(market())
    for column in ("clean_price", "dirty_price", "accrued", "yield"):
        with pytest.warns(DataWarning, match="contradict.* 1 quote, first that of .* 2030-05-15"):
            read_bonds(full.assign(**{column: full[column] + 0.5 * (full.index == 7)}))
    swapped = full.rename(columns={"clean_price": "dirty_price", "dirty_price": "clean_price"})
    for table in (swapped.drop(columns="yield"), swapped.drop(columns=["accrued", "yield"])):
        with pytest.raises(DataError, match="--columns NAME=clean_price"):
            read_bonds(table)
    np.testing.assert_allclose(dirty(swapped, columns="dirty_price=clean_price"), dirty(full))


def test_issuers_are_never_one_curve():
    one, other = market(), market(0.004)
    for column, names in (("Issuer", ("Korea, Republic of", "B")), ("isin", ("SI", "SK"))):
        tables = [
            t.assign(**{column: name + "0000000000" * (column == "isin")})
            for t, name in zip((one, other), names, strict=True)
        ]
        with pytest.raises(DataError, match=r"several issuers.*--issuer"):
            read_bonds(both := pd.concat(tables))
        np.testing.assert_allclose(dirty(both, issuer=names[0].lower()), dirty(tables[0]))
        assert len(dirty(both, issuer="SI,SK" if column == "isin" else "B")) in (20, 40)
        with pytest.raises(DataError, match="no issuer 'C'"):
            read_bonds(both, issuer="C")


def test_bonds_that_miss_the_curve_as_a_group_mean_a_misreading():
    two = pd.concat([market().assign(kibocsato="A"), market(0.003).assign(kibocsato="B")])
    with pytest.warns(ReliabilityWarning, match="bonds with '[AB]' under 'kibocsato'"):
        fit_curves(read_bonds(two.drop(columns="id")), "svensson")
    table = market()
    table.loc[:3, "price"] /= 2
    with pytest.warns(ReliabilityWarning, match="Of the bills, 100% are outliers"):
        fit_curves(read_bonds(table), "svensson")
    simple = quoted(market(), "simple").rename(columns={"Simple yield (%)": "Yield"})
    with pytest.warns(ReliabilityWarning, match="--columns NAME=simple_yield"):
        fit_curves(read_bonds(simple), "svensson")


def test_a_missing_coupon_and_a_strange_word_are_told(caplog):
    table = market().astype({"coupon": object}).rename(columns={"price": "Evaluated price"})
    table.loc[0, "coupon"] = "#N/A"
    read_bonds(table)
    assert "for bills. Row 2 has '#N/A'" in caplog.text
    assert "Did not understand 'evaluated' in the headings, and took the price" in caplog.text
    with pytest.raises(DataError, match="Row 2 has '#N/A'"):
        read_bonds(table.assign(type="note"))
    with pytest.raises(DataError, match="Row 2 has '#N/A'"):
        read_bonds(table.assign(accrued=0.3))
    full = with_all_quotes(market())
    caplog.clear()
    read_bonds(full.rename(columns={"clean_price": "price"}))
    assert "Used dirty prices" in caplog.text
    assert "taken to be clean" not in caplog.text
