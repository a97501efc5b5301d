"""The volatility of yields by time-series models, against which to judge a term structure model."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from atsmjax.data.frames import by_maturity
from atsmjax.data.maturities import Maturities, maturity_label
from atsmjax.data.panel import changes
from atsmjax.errors import DataError
from atsmjax.models.contract import choose
from atsmjax.numerics.threads import one_blas_thread
from atsmjax.verbs import inputs

_FEWEST = 60  # changes
_MOST_JOINT = 4  # yields: more are all but linear combinations of each other
_COLLINEAR = 1e-6  # the least eigenvalue of their shocks' correlations


@one_blas_thread()
def time_series_volatility(
    panel: Any,
    model: Literal["garch", "egarch", "score-driven"] = "garch",
    *,
    maturities: Maturities | None = None,
) -> pd.DataFrame:
    """The standard deviation of next period's yield, from the sizes of its past changes alone.

    It is in percentage points, like `Fit.volatility`, with which it lines up date by date. The
    parameters are the whole sample's. A change that is missing or spans a gap brings no news.

    Args:
        panel: a `YieldPanel`, or anything that `read_yields` reads with its defaults.
        model: "garch" or "egarch", each of order (1, 1), for each yield's changes by themselves.
            Or "score-driven", for the shocks of a VAR in up to four yields together.
        maturities: those to use. By default all.
    """
    from atsmjax.analysis import garch, score_driven

    inputs.require_float64()
    choose("model", model, ("garch", "egarch", "score-driven"))
    panel = inputs.as_panel(panel).select(maturities)
    moves = changes(panel)
    for months, column in zip(panel.maturities, moves.T, strict=True):
        _require_enough(column[:, None], f"the {maturity_label(months)}-month yield")
    if model == "score-driven":
        variances = score_driven.forecasts(_shocks(np.asarray(panel.yields), moves))
    else:
        method = garch.forecasts if model == "garch" else garch.exponential_forecasts
        variances = np.column_stack([method(one, np.append(one, np.nan)) for one in moves.T])
    return by_maturity(100 * np.sqrt(variances), panel.dates, panel.maturities)


def _require_enough(moves: np.ndarray, what: str) -> None:
    known = moves[np.isfinite(moves).all(1)]
    if len(known) < _FEWEST or np.isinf(moves).any():
        raise DataError(
            f"A model of volatility needs {_FEWEST} finite changes in {what}, and there are "
            f"{len(known)}. Use more dates, or other `maturities`."
        )
    if (known.std(0) < 1e-12).any():
        raise DataError(f"The changes in {what} never vary. Choose other `maturities`.")


def _shocks(y: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """The residuals of a VAR(1), by least squares."""
    if y.shape[1] > _MOST_JOINT:
        raise DataError(
            f"The score-driven model takes up to {_MOST_JOINT} yields, and the panel has "
            f"{y.shape[1]}. Choose some, as in maturities=[1, 12, 60]."
        )
    _require_enough(moves, "all these yields at once")
    known, regressors = np.isfinite(moves).all(1), np.column_stack([np.ones(len(moves)), y[:-1]])
    shocks = moves - regressors @ np.linalg.lstsq(regressors[known], moves[known])[0]
    if np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(shocks[known].T)))[0] < _COLLINEAR:
        raise DataError(
            "These yields are linear combinations of each other, as when one was interpolated. "
            "Choose fewer `maturities`, or some that are further apart."
        )
    return np.where(known[:, None], shocks, np.nan)
