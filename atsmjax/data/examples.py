"""The bundled examples. `bundled/NOTICE.md` gives their sources and terms."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, overload

from atsmjax.data import bundled
from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.data.read import read_yields
from atsmjax.data.window import DateLike, within
from atsmjax.errors import DataError

if TYPE_CHECKING:
    import pandas as pd


@overload
def example(
    name: Literal["us-treasury-macro", "us-cpi"],
    *,
    start: DateLike | None = None,
    end: DateLike | None = None,
) -> pd.DataFrame: ...


@overload
def example(
    name: str,
    *,
    maturities: Maturities | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
) -> YieldPanel: ...


def example(
    name: str,
    *,
    maturities: Maturities | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
) -> YieldPanel | pd.DataFrame:
    """Return a bundled data set.

    - `"mcculloch-kwon"`: US zero-coupon yields at month ends, 1946-12 to 1991-02, from McCulloch
      and Kwon (1993).
    - `"us-treasury"`: zero-coupon yields bootstrapped from the Federal Reserve's H.15 par yields,
      1981-09 to 2022-09. They are monthly averages.
    - `"us-treasury-macro"`: a frame of inflation and activity, in percent, on the same dates.
    - `"us-treasury-real"`: the same for inflation-indexed bonds at 5, 7 and 10 years, from 2003.
    - `"us-cpi"`: a frame of the consumer price index, not seasonally adjusted, from 1980.

    Args:
        name: one of those.
        maturities: those to keep. By default all.
        start: the first date, such as "1990" or "1990-01".
        end: the last date. A month, quarter or year is included whole.
    """
    if name not in bundled.SERIES:
        return read_yields(f"example:{name}", maturities=maturities, start=start, end=end)
    if maturities is not None:
        raise DataError(f"{name} holds no yields. Leave maturities out.")
    import pandas as pd

    frame = pd.read_csv(bundled.FOLDER / f"{name}.csv", index_col="date", parse_dates=True)
    frame.index = frame.index.as_unit("s")
    return frame[within(frame.index.to_numpy().astype("datetime64[D]").astype(int), start, end)]
