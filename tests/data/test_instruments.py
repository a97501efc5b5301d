"""The cash flows of bonds and options, against sums by hand and QuantLib, and users' slips."""

import numpy as np
import pandas as pd
import pytest

from atsmjax import DataError
from atsmjax.data.instruments.table import read_instruments
from atsmjax.data.window import one_day
from tests.data.test_bonds import COUNTS, day, ql, random_bonds, schedule_of

TODAY = pd.Timestamp("2024-06-28")
DAY = one_day(TODAY, "date")
PAYER = {"type": "payer", "expiry": "1y", "tenor": "5y"}
BOND = {"type": "bond", "maturity": "5y", "coupon": 4}
CALL = BOND | {"type": "call", "expiry": "1y"}
BOOK = pd.DataFrame(
    [
        {"name": "hedge", **PAYER, "strike": 3.5, "notional": -2_500_000},
        {"name": "note", **BOND, "maturity": "2034-05-15", "notional": 1000},
        {"name": "collar", "type": "floor", "tenor": "3y", "strike": -0.25, "notional": 50},
        {"name": "option", **CALL, "expiry": "2025-03-20", "strike": 98.5, "notional": 100},
    ]
)


def read(source):
    return read_instruments(source, DAY)


def rows(source):
    """Leg, years, fixed, per strike and annuity."""
    return np.column_stack(read(source).flows[2:7])


def assert_alike(one, other):
    for mine, theirs in zip((*one.flows, *one[3:]), (*other.flows, *other[3:]), strict=True):
        np.testing.assert_allclose(mine, theirs, rtol=1e-13)
    assert one.kinds == other.kinds


@pytest.mark.parametrize(("kind", "sign"), [("receiver", 1), ("payer", -1)])
def test_a_swaption_with_a_short_first_period(kind, sign):
    expected = [[0, 2, -1, 0, 0], [0, 2.25, 0, 0.25, 0.25], [0, 2.75, 0, 0.5, 0.5]]
    expected = np.array([*expected, [0, 3.25, 1, 0.5, 0.5]]) * [1, 1, sign, sign, 1]
    np.testing.assert_array_equal(rows({"type": kind, "expiry": "2y", "tenor": "15m"}), expected)


def test_a_cap_is_its_caplets_without_one_that_is_fixed():
    flows = read([BOND, {"type": "cap", "tenor": "1y", "strike": 3}]).flows
    np.testing.assert_array_equal(flows.instrument, [0, 1, 1, 1])
    np.testing.assert_array_equal(flows.expiry, [0, 0.25, 0.5, 0.75])
    np.testing.assert_array_equal(flows.strike, [0, 0.03])
    caplets = {"type": "payer", "expiry": ["3m", "6m", "9m"], "tenor": "3m"}
    np.testing.assert_array_equal(rows({"type": "cap", "tenor": "1y"}), rows(caplets))
    floorlet = rows({"type": "floorlet", "expiry": "1y", "tenor": "6m", "day_count": "ACT/360"})
    accrual = 365.25 / 720
    np.testing.assert_allclose(floorlet, [[0, 1, -1, 0, 0], [0, 1.5, 1, accrual, accrual]])


def test_a_bond_and_options_on_it():
    bond = {"type": "bond", "maturity": "15m", "coupon": 4}
    expected = [[0, t, paid, 0, t * paid] for t, paid in [(0.25, 0.02), (0.75, 0.02), (1.25, 1.02)]]
    np.testing.assert_allclose(rows(bond), expected)
    call = bond | {"type": "bond call", "expiry": "7m", "strike": 99}
    expected = [
        [0, 7 / 12, -0.04 / 3, -1, 0],
        [0, 0.75, 0.02, 0, 0.02 / 6],
        [0, 1.25, 1.02, 0, 0.68],
    ]
    np.testing.assert_allclose(rows(call), expected)
    np.testing.assert_allclose(rows(call | {"type": "put"}), rows(call) * [1, 1, -1, -1, 1])
    both = read([bond, call])
    np.testing.assert_allclose([both.accrued, both.flows.strike], [[0.01, 0], [0, 0.99]])
    np.testing.assert_array_equal(rows({"type": "zero", "tenor": 120}), [[0, 10, 1, 0, 10]])


@pytest.mark.parametrize("times", [1, 2, 4])
@pytest.mark.parametrize("day_count", COUNTS)
def test_dated_bonds_and_calls_are_quantlibs(day_count, times):
    for _, row in random_bonds(12).iterrows():
        today, coupon = row["date"], row["coupon"]
        expiry = today + pd.Timedelta(days=(row["maturity"] - today).days // 3)
        terms = {"maturity": row["maturity"], "coupon": coupon, "frequency": times}
        table = terms | {"type": ["bond", "call"], "expiry": [None, expiry], "day_count": day_count}
        own = read_instruments(table, one_day(today, "date"))
        schedule = schedule_of({"maturity": row["maturity"], "settlement": today}, times)
        bond = ql.FixedRateBond(0, 1, schedule, [coupon / 100], COUNTS[day_count], ql.Unadjusted)
        assert 100 * own.accrued[0] == pytest.approx(bond.accruedAmount(day(today)), abs=1e-10)
        for leg, start in enumerate([today, expiry]):
            paid = [(one.date() - day(today), one.amount()) for one in bond.cashflows()]
            paid = pd.DataFrame(paid).groupby(0)[1].sum()
            paid = paid[(paid > 0) & (paid.index > (start - today).days)]
            if leg:
                paid[(expiry - today).days] = -bond.accruedAmount(day(expiry)) / 100
            paid, mine = paid.sort_index(), own.flows.leg == leg
            np.testing.assert_allclose(own.flows.years[mine], paid.index / 365.25)
            np.testing.assert_allclose(own.flows.fixed[mine], paid, atol=1e-12)


@pytest.mark.parametrize("day_count", COUNTS)
@pytest.mark.parametrize("maturity", ["2030-03-20", "2029-11-30", "2025-05-02"])
def test_a_dated_swaption_has_quantlibs_fixed_leg(day_count, maturity):
    start, end = day(pd.Timestamp("2025-03-20")), day(pd.Timestamp(maturity))
    rules = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward
    schedule = ql.Schedule(start, end, ql.Period("6m"), *rules, ql.Date.isEndOfMonth(end))
    leg = ql.FixedRateLeg(schedule, COUNTS[day_count], [1.0], [1.0], ql.Unadjusted)
    table = {"type": "receiver", "expiry": "2025-03-20", "maturity": maturity}
    flows = read(table | {"day_count": day_count}).flows
    np.testing.assert_allclose(365.25 * flows.years, [date - day(TODAY) for date in schedule])
    np.testing.assert_allclose(flows.per_strike, [0, *(one.amount() for one in leg)])


def test_a_stub_of_days_is_no_period():
    flows = read({"type": "cap", "maturity": "2025-07-02"}).flows
    resets = pd.to_datetime(["2024-10-02", "2025-01-02", "2025-04-02"])
    np.testing.assert_allclose(365.25 * flows.expiry, (resets - TODAY).days)
    assert len(rows({"type": "payer", "expiry": "2028-02-28", "tenor": "1y"})) == 3


@pytest.mark.parametrize(
    ("plain", "other"),
    [
        (PAYER, {"Type": "Payer Swaption", "EXPIRY": 12, "Maturity": "6 years", "strike": "ATM"}),
        (PAYER, {"kind": "swaption", "Expiry (years)": 1, "tenor": "4y12m", "freq": "6M"}),
        (PAYER, pd.DataFrame([PAYER]).set_index(["expiry", "tenor"])),
        (PAYER, {"mine": PAYER | {"style": "European", "coupon": None}}),
        (PAYER | {"strike": 3.5}, pd.Series(PAYER | {"Strike (%)": "3,5 %"})),
        (PAYER | {"notional": -1e6}, PAYER | {"notional": "(1,000,000.00)"}),
        (PAYER | {"notional": 1e6}, PAYER | {"face value": "€1.000.000"}),
        (PAYER | {"expiry": "2025-03-20"}, PAYER | {"expiry": 45736, "maturity": "20/03/30"}),
        (CALL | {"strike": 99.5}, CALL | {"type": "call option on bond", "strike": "99-16"}),
        (BOND | {"maturity": "2054-05-15"}, BOND | {"maturity": "15-May-54"}),
        ([PAYER | {"strike": 3}] * 2, [PAYER | {"strike": 3}, PAYER | {"Strike": 3}]),
    ],
)
def test_other_spellings(plain, other):
    assert_alike(read(other), read(plain))


def test_files_and_names(tmp_path, write):
    expected = read(BOOK)
    assert expected.kinds == ("payer", "bond", "floor", "call")
    np.testing.assert_array_equal(expected.notional, BOOK["notional"])
    BOOK.to_parquet(tmp_path / "book.parquet")
    BOOK.to_excel(tmp_path / "book.xlsx", startrow=2)
    text = BOOK.to_csv(sep=";", decimal=",", index=False)
    unheaded = BOOK.set_index("name").rename_axis(None).to_csv()
    paths = [write(f"Rates book\n\n{text}\nTotal;;;;;5\n"), write(unheaded, "other.csv")]
    for path in [*paths, tmp_path / "book.parquet", tmp_path / "book.xlsx"]:
        assert_alike(own := read(path), expected)
        assert list(own.names) == list(BOOK["name"])
    assert list(read(BOOK.drop(columns="name").iloc[[3, 1]]).names) == [3, 1]
    assert list(read(PAYER | {"name": [7, 9]}).names) == [7, 9]


@pytest.mark.parametrize(
    ("source", "told"),
    [
        (PAYER | {"desk": "rates"}, "Ignored 'desk'"),
        (PAYER | {"type": "swaption"}, "as a payer"),
        (PAYER | {"expiry": 1}, "for years write 1y"),
        (PAYER | {"strike": [0.1, 0.5]}, "read as percent"),
        (BOND | {"coupon": 0.125}, "read as percent"),
        (BOND | {"coupon": None}, "zero-coupon"),
        (BOND | {"notional": [1e6, None]}, "It is 100"),
    ],
)
def test_choices_are_told(source, told, caplog):
    read(PAYER | {"strike": ["0.05%", 3], "expiry": [3, 12]})
    assert not caplog.text
    read(source)
    assert told in caplog.text


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([], "no instruments"),
        (["payer"], "from this list"),
        ({"expiry": "1y", "tenor": "5y"}, "no column `type`"),
        ([PAYER, PAYER | {"type": "swap"}], "Row 1 has 'swap' under `type`. Choose from"),
        (PAYER | {"type": "payer swap"}, "Choose from"),
        (PAYER | {"type": "bermudan payer"}, "European"),
        (PAYER | {"exercise": "Bermudan"}, "Only European"),
        (PAYER | {"type": "swaption", "strike": 3}, "payer or receiver"),
        ([PAYER | {"strike": 3}, PAYER | {"strik": 3}], "head it `strike`"),
        (PAYER | {"strike_bp": 350}, "head it `strike`"),
        (PAYER | {"Notional (m)": 5}, "head it `notional`"),
        (PAYER | {"Buy/Sell": "sell"}, "negative for a short"),
        (PAYER | {"strike": 3, "K": 4}, "different values"),
        (PAYER | {"name": ["a", "a"]}, "its own name"),
        (PAYER | {"expiry": 5, "tenor": 10}, "10y or 10m"),
        (PAYER | {"expiry": None}, "no `expiry`"),
        (PAYER | {"expiry": "2024-06-28"}, "after the valuation date"),
        (PAYER | {"expiry": "03/04/2026"}, "day or the month first"),
        (PAYER | {"expiry": "2026-02-30"}, "not a date in the calendar"),
        (PAYER | {"tenor": None}, "no `tenor`"),
        (PAYER | {"tenor": "2030-01-15"}, "under `maturity`"),
        (PAYER | {"maturity": "5y"}, "another time"),
        (PAYER | {"strike": 0.035}, "Write 3.5"),
        (PAYER | {"strike": [3.0, 0.035]}, "Row 1 .* decimal"),
        (PAYER | {"strike": 350}, "basis points"),
        (PAYER | {"strike": "atm+50"}, "a level"),
        (PAYER | {"strike": "#REF!"}, "Give a rate"),
        (PAYER | {"coupon": 3}, "is `strike`"),
        (PAYER | {"frequency": 6}, "payments in a year"),
        (PAYER | {"frequency": 0}, "pays interest"),
        (PAYER | {"day_count": "act/364"}, "Choose from"),
        (PAYER | {"notional": "1,000"}, "separators"),
        (PAYER | {"notional": "5m"}, "in full"),
        (PAYER | {"type": "caplet", "frequency": 4}, "one period"),
        ({"type": "cap", "tenor": "3m"}, "already fixed"),
        ({"type": "cap", "expiry": "2023-01-15", "tenor": "5y"}, "starts before"),
        (BOND | {"maturity": 2030}, "or a day"),
        (BOND | {"maturity": "2020-01-15"}, "has ended"),
        (BOND | {"maturity": "2340-01-15"}, "100 years"),
        (BOND | {"expiry": "1y"}, "A bond has none"),
        (BOND | {"strike": 4}, "A bond has none"),
        (BOND | {"coupon": 0.04}, "decimal"),
        (BOND | {"type": "zero"}, "A zero has none"),
        (CALL | {"expiry": "5y"}, "not after its expiry"),
        (CALL | {"strike": 0.98}, "per 100"),
        (CALL | {"strike": 4.5}, "per 100"),
        (CALL | {"strike": 985}, "per 100"),
    ],
)
def test_slips_are_refused(source, message):
    with pytest.raises(DataError, match=message):
        read(source)


def test_no_line_of_a_file_is_lost_or_shifted(write):
    with pytest.raises(DataError, match=r"Row 3 .* no `tenor`"):
        read(write("name,type,tenor,coupon\nfirst,bond,5y,4\nnote,bond,,3\n"))
    with pytest.raises(DataError, match="Line 2 has 5 cells"):
        read(write("type,expiry,tenor,strike\npayer,1y,5y,3,5\n"))
