import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

from atsmjax.data.examples import example
from atsmjax.data.maturities import maturity_label, parse_maturities, parse_maturity
from atsmjax.data.read import read_yields
from atsmjax.errors import DataError


@pytest.mark.parametrize(
    ("text", "months"),
    [(3, 3), ("3", 3), ("3m", 3), ("10Y", 120), ("10 Yr", 120), ("1.5 Month", 1.5), ("13w", 3)],
)
def test_maturities_are_months(text, months):
    assert parse_maturity(text) == months


@pytest.mark.parametrize("text", ["", "ten", "-3", 0, "3x", np.nan, np.inf, True, "500y"])
def test_impossible_maturities_are_refused(text):
    with pytest.raises(DataError, match="is not a maturity"):
        parse_maturity(text)


def test_lists_of_maturities():
    assert parse_maturities("10y, 3m,6") == (120, 3, 6)
    assert parse_maturities(np.array([3, 6])) == (3, 6)
    assert parse_maturities(np.array(3)) == parse_maturities(3) == (3,)
    assert [repr(maturity_label(months)) for months in (12.0, 1.5)] == ["12", "1.5"]
    with pytest.raises(DataError, match="listed twice"):
        parse_maturities("12,1y")


@pytest.mark.parametrize(
    ("end", "last"),
    [("2000", "2000-12-31"), (2000, "2000-12-31"), ("2000-02", "2000-02-29"),
     ("2000Q2", "2000-06-30"), ("2000-02-28", "2000-01-31"),
     (pd.Timestamp("2000-02-29"), "2000-02-29")],
)  # fmt: skip
def test_end_includes_its_whole_period(frame, assert_same, end, last):
    panel = read_yields(frame).select(["10y", 3], start="1999-03", end=end)
    assert_same(panel, frame.loc["1999-03":last, [3, 120]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"maturities": [7]}, "no 7-month yield.*3, 12, 60, 120"),
        ({"start": "2020"}, "run from 1999-01-31 to 2001-06-30"),
        ({"end": "31/01/2000"}, "year first"),
        ({"end": "2000-13"}, "not a date"),
    ],
)
def test_impossible_selections(frame, arguments, message):
    with pytest.raises(DataError, match=message):
        read_yields(frame).select(**arguments)


def test_a_panel_passes_through_jit_and_vmap(frame):
    panel = read_yields(frame)
    assert "30 monthly dates, 1999-01-31 to 2001-06-30" in repr(panel)

    def first_yield(traced):
        assert repr(traced) == "YieldPanel(monthly; months 3, 12, 60, 120)"
        return traced.yields[0, 0]

    batch = jax.tree.map(lambda leaf: np.stack([leaf, 2 * leaf]), panel)
    expected = frame.iloc[0, 0] / 100 * np.array([1, 2])
    np.testing.assert_allclose(jax.jit(jax.vmap(first_yield))(batch), expected)


def test_importing_the_data_layer_loads_no_heavy_module():
    # The parent package is registered without being run, so that the layers above stay out.
    code = (
        "import sys, importlib.util as util;"
        "sys.modules['atsmjax'] = util.module_from_spec(util.find_spec('atsmjax'));"
        "import atsmjax.data.examples, atsmjax.data.checks;"
        "print({'pandas', 'pyarrow', 'python_calamine'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_mcculloch_kwon_example():
    table = example("mcculloch-kwon").to_frame()
    assert table.shape == (531, 10)
    assert table.loc["1946-12-31", 1] == pytest.approx(0.325)
    assert len(example("mcculloch-kwon", start="1952-01").days) == 470


def test_treasury_example_and_its_macro_series(caplog):
    table = example("us-treasury", start="2000").to_frame()
    assert "monthly averages" in caplog.text
    # H.15 has 3.71% for six months in September 2022.
    assert table.loc["2022-09-30", 6] == pytest.approx(200 * np.log1p(0.0371 / 2))
    macro = example("us-treasury-macro", start="2000")
    assert macro.index.equals(table.index)
    assert macro.loc["2020-04-30", "unemployment"] == 14.7
    assert not macro.isna().any().any()
    with pytest.raises(DataError, match="mcculloch-kwon, us-treasury"):
        example("unknown")


def test_a_panel_made_with_a_list_of_maturities_can_be_a_static_argument():
    panel = example("mcculloch-kwon", maturities=[3, 12])
    again = type(panel)(panel.yields, panel.days, [3.0, 12.0], "monthly")
    assert hash(again.maturities) == hash(panel.maturities)
