"""Tests, with no term structure model, of what other series say about yields."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from atsmjax.analysis import predictability
from atsmjax.analysis.components import decompose
from atsmjax.analysis.predictability import Returns
from atsmjax.data.calendar import Calendar
from atsmjax.data.checks import check_dates
from atsmjax.data.macro import with_macro
from atsmjax.data.maturities import Maturities, list_maturities, parse_maturity, snap
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import DataError, ModelError
from atsmjax.numerics.threads import one_blas_thread
from atsmjax.results import arguments
from atsmjax.results.arguments import Horizon, whole_number
from atsmjax.results.compare.regressions import SpanningTest, TrendRegression
from atsmjax.results.reports.summary import span
from atsmjax.verbs import inputs

_DATES_EACH = 5  # the fewest for each coefficient
_FEWEST_DRAWS = 19  # with which a test can reject at 5%


def _joined(panel: Any, series: Any, maturities: Maturities | None) -> YieldPanel:
    """The yields and the series, on the consecutive dates that have both."""
    panel = inputs.as_panel(panel).select(maturities)
    panel = YieldPanel(panel.yields, panel.days, panel.maturities, panel.frequency)
    if series is None:
        raise DataError("Pass the other series, as a frame by date or as a file.")
    panel = with_macro(panel, series, 1, Calendar.of(panel))
    check_dates(panel.days, panel.frequency, False)
    if len(gapped := np.compress(~np.isfinite(panel.yields).all(0), panel.maturities)):
        raise DataError(
            f"The yields at {list_maturities(gapped.tolist())} months have missing values. Choose "
            "other maturities, or shorten the sample."
        )
    return panel


def _require_independent(x: np.ndarray, message: str) -> None:
    x = x - x.mean(0)
    if np.linalg.matrix_rank(x / np.maximum(np.abs(x).max(0), 1e-9), rtol=1e-7) < x.shape[1]:
        raise DataError(message)


def _require_dates(panel: YieldPanel, fewest: int) -> None:
    if len(panel.days) < fewest:
        raise DataError(
            f"This regression needs at least {fewest} dates, and has {len(panel.days)}. Use a "
            "longer sample, or fewer series."
        )


def _share(extreme: np.ndarray) -> Any:
    """A p-value from simulations, which counts the data as one more."""
    return (1 + extreme.sum(0)) / (1 + len(extreme))


@one_blas_thread()
def spanning_test(
    panel: Any,
    predictors: Any,
    *,
    horizon: Horizon = "1y",
    n_factors: int = 3,
    maturities: Maturities | None = None,
    draws: int = 2000,
    seed: int = 0,
) -> SpanningTest:
    """Test whether series predict excess bond returns, given the yields' principal components.

    The spanning hypothesis says that they do not. The p-values come from the bootstrap of Bauer
    and Hamilton (2018).

    Args:
        panel: a `YieldPanel`, or anything that `read_yields` reads with its defaults.
        predictors: series by date, as a frame or a file. Date each value by when it was known.
        horizon: how long bonds are held. The return is the average over the longer maturities.
        n_factors: the number of principal components.
        maturities: those to use; by default all.
        draws: the number of bootstrap samples.
        seed: of the random draws. The same seed gives the same answer.
    """
    panel = _joined(panel, predictors, maturities)
    y, months, names = 100 * panel.yields, np.array(panel.maturities), list(panel.series_names)
    periods, n = (
        arguments.periods("horizon", horizon, panel),
        whole_number("n_factors", n_factors, 1),
    )
    held = snap(periods * 12 / panel.periods_per_year)
    if not months[0] <= held < months[-1] or n > len(months):
        raise ModelError(
            f"With yields from {months[0]:g} to {months[-1]:g} months, the horizon must lie in "
            f"that range, short of its end, and n_factors is at most {len(months)}."
        )
    _require_dates(panel, max(_DATES_EACH * (n + len(names) + 1) + periods, 4 * periods))
    _require_independent(
        np.hstack([decompose(y).scores[:, :n], panel.series]),
        "A predictor is constant, or a combination of the others and of the yields' components. "
        "Leave it out, or use fewer factors.",
    )
    returns = Returns(months, months[months > held], periods, held)
    draws, seed = arguments.count("draws", draws, _FEWEST_DRAWS, 10), whole_number("seed", seed, 0)
    regression, null = predictability.spanning_under_null(y, n, panel.series, returns, draws, seed)
    t, null_t = (one.slopes / one.stderr for one in (regression, null))
    columns = {
        "estimate": regression.slopes,
        "stderr": regression.stderr,
        "t": t,
        "p_value": np.r_[np.full(n, np.nan), _share(np.abs(null_t) >= np.abs(t))[n:]],
        "normal_p_value": 2 * special.ndtr(-np.abs(t)),
    }
    index = pd.Index([*(f"pc{i + 1}" for i in range(n)), *names], name="regressor")
    shares = [
        *regression.r_squared,
        *np.diff(regression.r_squared),
        np.quantile(np.diff(null.r_squared), 0.95),
    ]
    bonds = list_maturities(returns.bonds.tolist())
    return SpanningTest(
        pd.DataFrame(columns, index),
        float(regression.wald),
        float(_share(null.wald >= regression.wald)),
        pd.Series(shares, ["components", "all", "gain", "null_gain"]),
        {"Sample": span(panel), "Returns": f"over {held:g} months, on bonds of {bonds} months"},
    )


@one_blas_thread()
def trend_regression(
    panel: Any,
    trends: Any,
    maturity: str | float = "10y",
    *,
    lags: Horizon = "1y",
    draws: int = 2000,
    seed: int = 0,
) -> TrendRegression:
    """Regress a yield on slow-moving series, and test whether what is left is stationary.

    This is the dynamic least squares of Bauer and Rudebusch (2020). To ask whether the trends
    predict returns, pass them to `spanning_test`.

    Args:
        panel: a `YieldPanel`, or anything that `read_yields` reads with its defaults.
        trends: series by date in percent, such as trend inflation, as a frame or a file.
        maturity: of the yield to explain.
        lags: how many leads and lags of the trends' changes the regression has, and how many lags
            the test has.
        draws: the number of simulations behind the p-value.
        seed: of the random draws. The same seed gives the same answer.
    """
    panel = _joined(panel, trends, (months := parse_maturity(maturity),))
    x, count = np.asarray(panel.series), arguments.periods("lags", lags, panel)
    _require_dates(panel, 2 * (x.shape[1] + 1) * (2 * count + 2))
    changes = np.lib.stride_tricks.sliding_window_view(np.diff(x, axis=0), 2 * count + 1, axis=0)
    _require_independent(
        changes.reshape(len(changes), -1),
        "A trend is constant, a smooth function of time, or a combination of the others. Leave it "
        "out, or use fewer `lags`.",
    )
    regression = predictability.dynamic_least_squares(100 * panel.yields[:, 0], x, count)
    diffs = regression.diffs - regression.diffs.mean()
    statistic, root = (
        predictability.dickey_fuller(diffs, count),
        diffs[1:] @ diffs[:-1] / (diffs @ diffs),
    )
    draws, seed = arguments.count("draws", draws, _FEWEST_DRAWS, 10), whole_number("seed", seed, 0)
    null = predictability.dickey_fuller_under_null(x, count, draws, seed)
    index = pd.Index(panel.series_names, name="trend")
    return TrendRegression(
        pd.DataFrame({"estimate": regression.slopes, "stderr": regression.stderr}, index),
        pd.Series(diffs, panel.dates, name="residual"),
        float(statistic),
        float(_share(null <= statistic)),
        float(np.log(0.5) / np.log(max(root, 1e-9)) / panel.periods_per_year),
        {"Sample": span(panel), "Yield": f"{months:g} months", "Leads and lags": str(count)},
    )
