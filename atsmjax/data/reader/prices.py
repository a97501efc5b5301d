"""A consumer price index, in levels, dated by the month that it measures."""

import re
from typing import Any

import numpy as np
import pandas as pd

from atsmjax.data.reader.series import read_series
from atsmjax.errors import DataError, notice

_UNADJUSTED = re.compile(r"(?<![a-z])nsa(?![a-z])|unadjusted|not.seasonally|^cpi\w*ns$|^cuur", re.I)
_FEWEST = 2
_LEAST_MOVE = 0.03  # a month's log change below this is never taken for a mistake
_MOST_FALL = 0.15  # a month's fall above this always is
_TIMES_USUAL = 12  # and so is a move this many times the size of those around it
_LEVELS = "Give the level of the index, such as 312.4, and not a rate of inflation."


def _is_level(values: pd.Series) -> bool:
    """A level seldom falls much in a month, and a rate of inflation often does."""
    if len(values) < _FEWEST or not (values > 0).all():
        return False
    moves = np.diff(np.log(values.to_numpy()))
    return bool(np.mean(moves < -_LEAST_MOVE) < 0.05 and values.max() > 10)


def _one_column(frame: pd.DataFrame) -> pd.Series:
    """Indexed bonds follow the index that is not seasonally adjusted."""
    names = list(frame.columns)
    if 0 < len(levels := [name for name in names if _is_level(frame[name].dropna())]) < len(names):
        rates = ", ".join(name for name in names if name not in levels)
        notice(f"Left out {rates} from `cpi`, since only a price level is needed.")
        names = levels
    if len(names) > 1:
        if len(raw := [name for name in names if _UNADJUSTED.search(name)]) != 1:
            raise DataError(
                f"`cpi` has the columns {', '.join(names)}. Keep only the index that the bonds "
                "are linked to."
            )
        notice(f"The price index is the column {raw[0]}, which is not seasonally adjusted.")
        names = raw
    return frame[names[0]].dropna()


def _check_levels(levels: pd.Series, months: np.ndarray) -> None:
    if not (np.isfinite(levels) & (levels > 0)).all():
        raise DataError(f"`cpi` has values that are zero, negative or infinite. {_LEVELS}")
    moves = np.diff(np.log(levels.to_numpy())) / np.sqrt(np.diff(months))
    if (moves < -_LEAST_MOVE).mean() > 0.1:
        raise DataError(f"`cpi` often falls by over {_LEAST_MOVE:.0%} in a month. {_LEVELS}")
    usual = pd.Series(np.abs(moves)).rolling(13, center=True, min_periods=1).median().to_numpy()
    wild = np.abs(moves) > np.maximum(_TIMES_USUAL * usual, 2 * _LEAST_MOVE)
    for row in np.flatnonzero(wild | (moves < -_MOST_FALL))[:1]:
        raise DataError(
            f"The price index goes from {levels.iloc[row]:g} to {levels.iloc[row + 1]:g} in "
            f"{levels.index[row + 1]:%Y-%m}. Correct that value or, if the base year changed, "
            "rescale one part. If prices did jump, leave that month's cell empty and rescale."
        )


def read_price_index(source: Any) -> pd.Series:
    """The levels, by the number of the month from the start of 1970."""
    levels = _one_column(read_series(source, "cpi"))
    months = levels.index.to_numpy().astype("datetime64[M]").astype(int)
    if len(months) < _FEWEST or (np.diff(months) == 0).any():
        raise DataError(
            "`cpi` needs one value for each month or quarter, and at least two in all. Give the "
            "index as it is published."
        )
    _check_levels(levels, months)
    if (np.diff(months) % 3 == 0).all():  # however it is dated, it is known once its quarter ends
        months = months // 3 * 3 + 2
    if (np.diff(months) % 12 == 0).all():
        months = months // 12 * 12 + 11
    return levels.set_axis(months)
