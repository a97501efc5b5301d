"""From a file, a frame or an example's name to a `YieldPanel`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from atsmjax.data.maturities import Maturities, parse_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.data.window import DateLike
from atsmjax.errors import DataError

if TYPE_CHECKING:
    import pandas as pd


def read_yields(
    source: str | os.PathLike[str] | pd.DataFrame | YieldPanel,
    *,
    maturities: Maturities | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
) -> YieldPanel:
    """Read zero-coupon yields from a tidy CSV file, a frame or `"example:NAME"`."""
    import pandas as pd

    if isinstance(source, YieldPanel):
        return source.select(maturities, start, end)
    if not isinstance(source, pd.DataFrame):
        path = Path(source)
        if str(source).startswith("example:"):
            path = Path(__file__).parent / "bundled" / f"{str(source)[8:]}.csv"
        if not path.is_file():
            raise DataError(f"There is no file {source}. Check the name.")
        source = pd.read_csv(path, index_col=0, parse_dates=True)
    days = source.index.to_numpy().astype("datetime64[D]").astype(int)
    step = np.median(np.diff(days))
    frequency = ["daily", "weekly", "monthly", "quarterly"][np.searchsorted([4, 20, 60], step)]
    values = source.to_numpy(dtype=float)
    scale = 100 if np.nanmax(np.abs(values)) > 0.5 else 1
    panel = YieldPanel(values / scale, days, parse_maturities(source.columns), frequency)
    return panel.select(maturities or panel.maturities, start, end)
