"""A reading whose result looks wrong is refused, and the option that it names settles it."""

import numpy as np
import pandas as pd
import pytest

from atsmjax.data.examples import example
from atsmjax.data.read import read_yields
from atsmjax.data.reader import sanity_checks
from atsmjax.data.reader.units import looks_like_prices
from atsmjax.errors import DataError, DataWarning


@pytest.mark.parametrize("months", [(1.2, 2.4, 3.6, 8.4), (380.207, 386.757, 510, 924.5)])
def test_maturities_that_no_market_has(frame, months):
    frame.columns = [f"{m} months" for m in months]
    with pytest.raises(DataError, match=r"no market quotes.*--columns.*--maturity-unit months"):
        read_yields(frame)
    assert read_yields(frame, maturity_unit="months").maturities == months


@pytest.mark.parametrize(
    "headings",
    [["28d", "91d", "182d", "3640d"], ["1w", "6w", "1.5 month", "50y"], np.arange(1, 101) / 10],
)
def test_unusual_maturities_that_markets_do_have(frame, headings):
    table = pd.DataFrame(frame[[3]].to_numpy() + np.linspace(0, 1, len(headings)), frame.index)
    panel = read_yields(table.set_axis(headings, axis=1))
    assert read_yields(panel.to_frame()).maturities == panel.maturities
    assert len(panel.maturities) == len(headings)


@pytest.mark.parametrize("names", [["bill", "note", "bond"], ["XQ17A", "ZZ90", "K4"]])
def test_most_columns_thrown_away(frame, assert_same, names):
    table = frame.set_axis([*names, "10y"], axis=1)
    with pytest.raises(DataError, match=f"3 others that may be yields: '{names[0]}'.*--maturities"):
        read_yields(table)
    assert_same(read_yields(table, maturities="10y"), frame[[120]])
    assert_same(read_yields(table, columns="10y"), frame[[120]])


def test_macro_series_beside_a_yield_are_no_loss(frame, assert_same):
    macro = np.random.default_rng(0).normal(4, 1, (30, 3))
    table = frame[[120]].assign(growth=macro[:, 0], prices=macro[:, 1], jobless=macro[:, 2])
    assert_same(read_yields(table), frame[[120]])


@pytest.mark.parametrize("real", [[60, 120], [120], [60]])
def test_a_step_between_maturities(frame, real):
    frame = pd.DataFrame({m: frame[3] + np.log(m) / 4 for m in (3, 12, 24, 36, 60, 120)})
    frame[real] -= 2
    with pytest.raises(DataError, match=r"step by -1\.8. points from .* two curves.*--columns"):
        read_yields(frame)
    with pytest.warns(DataWarning, match="step by"):
        read_yields(frame, columns=list(map(str, frame)))
    assert read_yields(frame, maturities="3,12,24").maturities == (3, 12, 24)


def test_a_panel_that_is_nearly_all_missing(frame):
    ladder = pd.DataFrame(np.nan, frame.index, range(12, 372, 12))
    for row in range(30):
        ladder.iloc[row, row] = ladder.iloc[row, row - 1] = 4 + row / 50
    with pytest.raises(DataError, match=r"93% of the panel is missing.*--maturities"):
        read_yields(ladder)
    assert read_yields(ladder, maturities="1y,2y").maturities == (12, 24)


def test_coupons_beside_yields_by_maturity(frame):
    rows = frame.rename_axis(columns="maturity").stack().rename("yield").reset_index()
    with pytest.raises(DataError, match="they are bonds"):
        read_yields(rows.assign(coupon=5.0))


@pytest.mark.parametrize("name", ["mcculloch-kwon", "us-treasury"])
def test_pieces_of_real_curves_raise_no_doubt(name):
    panel, rng = example(name), np.random.default_rng(0)
    for _ in range(300):
        first, size = rng.integers(len(panel.days) - 36), rng.integers(3, len(panel.maturities))
        piece = panel.select(rng.choice(panel.maturities, size, replace=False))
        yields = piece.yields[first : first + 36]
        assert (
            sanity_checks.find_fault(piece.days[first : first + 36], piece.maturities, yields)
            is None
        )
        assert not looks_like_prices(piece.maturities, 100 * yields)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda t: t.rename(columns={24: 60, 60: 24}), "24-month and 60-month .* swapped"),
        (lambda t: t.mask(t.index.to_series() > "2000", t / 100, axis=0), "1999-12-31 to 2000-01"),
        (lambda t: t.assign(x=t[3].mask(t.index > "2012", t[3] / 100)), "3-month yield is about"),
    ],
)
def test_swapped_columns_and_changes_of_unit(slip, message):
    table = slip(pd.DataFrame(example("us-treasury").to_frame()))
    table = table.drop(columns=3).rename(columns={"x": 3}) if "x" in table else table
    with pytest.raises(DataError, match=message):
        read_yields(table)
