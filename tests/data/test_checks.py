import numpy as np
import pandas as pd
import pytest

from atsmjax.data.checks import check_for_estimation
from atsmjax.data.read import read_yields
from atsmjax.errors import DataError, DataWarning


def test_a_gap_is_read_with_a_notice_but_not_estimated(frame, caplog):
    panel = read_yields(frame.drop(frame.index[5]))
    assert "a gap between 1999-05-31 and 1999-07-31" in caplog.text
    with pytest.raises(DataError, match=r"gap between 1999-05-31 and 1999-07-31.*--start"):
        check_for_estimation(panel)


def test_weekly_dates_may_shift_for_a_holiday_but_not_skip(frame):
    shifts = np.zeros(30, dtype=int)
    shifts[[4, 9, 20]] = -1, 3, -2
    frame.index = pd.date_range("2020-01-03", periods=30, freq="7D") + pd.to_timedelta(shifts, "D")
    panel = read_yields(frame)
    assert panel.frequency == "weekly"
    check_for_estimation(panel)
    with pytest.raises(DataError, match="weekly dates have a gap"):
        check_for_estimation(read_yields(frame.drop(frame.index[15])))


def test_daily_dates_may_skip_holidays_but_not_weeks(frame):
    frame.index = pd.bdate_range("2020-01-01", periods=30)
    check_for_estimation(read_yields(frame.drop(frame.index[7:9]), frequency="daily"))
    with pytest.raises(DataError, match="daily dates have a gap"):
        check_for_estimation(read_yields(frame.drop(frame.index[7:20]), frequency="daily"))


def test_duplicate_and_constant_columns(frame):
    frame[60] = frame[12]
    with pytest.raises(DataError, match="12-month and 60-month yields are identical"):
        check_for_estimation(read_yields(frame))
    frame[60] = 5.0
    with pytest.raises(DataError, match="60-month yield is constant at 5%"):
        check_for_estimation(read_yields(frame))


def test_infinite_yield(frame):
    frame.iloc[2, 1] = np.inf
    with pytest.warns(DataWarning, match="1999-03-31"):
        panel = read_yields(frame)
    with pytest.raises(DataError, match="12-month yield on 1999-03-31 is infinite"):
        check_for_estimation(panel)


def test_missing_cells_stay_missing(frame, assert_same):
    frame.iloc[2, 1] = frame.iloc[7] = np.nan
    panel = read_yields(frame)
    check_for_estimation(panel)
    assert_same(panel, frame)


@pytest.mark.parametrize("factor", [10, 0.1, 100, -1])
@pytest.mark.parametrize("row", [0, 12, 29])
def test_a_slipped_decimal_point_is_named_and_kept(frame, assert_same, row, factor):
    frame.iloc[row, 2] *= factor
    with pytest.warns(DataWarning, match=f"{frame.index[row]:%Y-%m-%d}, 60 months"):
        assert_same(read_yields(frame), frame)


@pytest.mark.parametrize("column", [0, 1, 3])
def test_a_yield_that_returns_after_rates_have_soared_is_not_mistyped(frame, assert_same, column):
    rising = (frame / 15).add(np.clip(np.arange(30) - 12, 0, None) / 4, axis=0)
    rising.iloc[10:28, column] = np.nan
    assert_same(read_yields(rising), rising)


@pytest.mark.parametrize("maturities", [[60], [3, 12, 60, 120]])
def test_a_slip_is_still_named_after_a_gap(frame, maturities):
    frame.loc[frame.index[10:28], 60] = np.nan
    frame.loc[frame.index[28], 60] /= 10
    with pytest.warns(DataWarning, match=f"{frame.index[28]:%Y-%m-%d}, 60 months"):
        read_yields(frame[maturities])


def test_a_row_or_column_in_other_units(frame):
    slipped = frame.copy()
    slipped.iloc[4] /= 100
    with pytest.warns(DataWarning, match="1999-05-31, 3 months"):
        read_yields(slipped)
    frame[120] /= 100
    hundredfold = "60-month and 120-month yields differ about a hundredfold"
    with pytest.raises(DataError, match=f"{hundredfold}.*--columns"):
        read_yields(frame)
    with pytest.warns(DataWarning, match=hundredfold):
        read_yields(frame, columns=["60", "120"])
