"""The methods of `Fit` that look ahead: forecasts, responses to shocks, and simulated samples."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from atsmjax.data.maturities import Maturities
from atsmjax.data.window import DateLike
from atsmjax.models.contract import Measure
from atsmjax.results.arguments import Horizon
from atsmjax.results.core import Core
from atsmjax.results.tables import against_data, dynamics
from atsmjax.results.tables.forecast import Forecast


class OverTime:
    _core: Core

    def forecast(
        self,
        horizon: Horizon = 12,
        maturities: Maturities | None = None,
        *,
        level: float = 0.9,
        draws: int = 10_000,
        seed: int = 0,
        given: Any = None,
        curve: str = "nominal",
    ) -> Forecast:
        """The fitted yields in each of the `horizon` periods after the panel's last date.

        The bands come from `draws` simulated scenarios, each from its own draw of today's state.
        They take the parameters as known, and leave out pricing errors.

        `given` sets some yields or macro series on the way. `{"3m": {"1y": 2.0}}` says that the
        3-month yield is 2% in a year. Each maturity or series has values by horizon or by date, a
        list from the next period on, or one value for every period. A frame will do too. The
        result's `p_value` says how likely they are, and a `ReliabilityWarning` flags a tiny one.

        Args:
            horizon: a number of the model's periods, or a time such as "2y".
            maturities: in months or as "10y". Any will do, and the default is those fitted.
            level: the probability that the band holds the true value.
            draws: the number of scenarios behind the bands.
            seed: of the random draws. The same seed gives the same answer.
            given: values that some yields or macro series are to take on the way, as above.
            curve: "nominal" or, in a model of both curves, "real".
        """
        return dynamics.forecast(self._core, horizon, maturities, level, draws, seed, given, curve)

    def lift_off(
        self,
        horizon: Horizon = "10y",
        *,
        date: DateLike | None = None,
        sustained: Horizon = 1,
        measure: Measure = "P",
        draws: int = 10_000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The distribution of the time until the short rate is above its lower bound.

        A row for each horizon from 0 has its `date`, the `probability` of lift-off then, and the
        `cumulative` probability. It is simulated, with the parameters taken as known.

        Args:
            horizon: a number of the model's periods, or a time such as "2y".
            date: the origin, from the yields up to it. By default the panel's last date.
            sustained: lift-off is the start of the first spell above the bound that is this long.
            measure: "P" for the forecast, "Q" for what bond prices imply.
            draws: the number of simulated paths.
            seed: of the random draws. The same seed gives the same answer.
        """
        return dynamics.lift_off(self._core, horizon, date, sustained, measure, draws, seed)

    def impulse_responses(
        self,
        horizon: Horizon = 60,
        maturities: Maturities | None = None,
        *,
        order: Sequence[str] = (),
        date: DateLike | None = None,
    ) -> pd.DataFrame:
        """The response of yields, in percentage points, by shock and by horizon from 0.

        A shock is one standard deviation of a factor's surprise, and moves no factor before it.

        Args:
            horizon: a number of the model's periods, or a time such as "2y".
            maturities: in months or as "10y". Any will do, and the default is those fitted.
            order: the factors to put first. The others follow as in `factors()`.
            date: whose state sets the size of the shocks; by default the average state.
        """
        return dynamics.impulse_responses(self._core, horizon, maturities, order, date)

    def variance_decomposition(
        self,
        horizon: Horizon = 60,
        maturities: Maturities | None = None,
        *,
        order: Sequence[str] = (),
        date: DateLike | None = None,
    ) -> pd.DataFrame:
        """Each shock's share of the variance of forecast errors, by shock and by horizon from 1.

        The shocks are those of `impulse_responses`, and keep their size over the horizon.

        Args:
            horizon: a number of the model's periods, or a time such as "2y".
            maturities: in months or as "10y". Any will do, and the default is those fitted.
            order: the factors whose shocks come first. The others follow as in `factors()`.
            date: whose state sets the size of the shocks. By default the average state.
        """
        return dynamics.variance_decomposition(self._core, horizon, maturities, order, date)

    def campbell_shiller(
        self, horizon: Horizon | None = None, *, level: float = 0.9, draws: int = 500, seed: int = 0
    ) -> pd.DataFrame:
        """Slopes of the change in long yields on the scaled spread, in the data and the model.

        The expectations hypothesis makes them 1. The rows `model`, `lower` and `upper` are the
        median and a band over simulated samples like the one fitted. `horizon` is by default the
        shortest fitted maturity. Other yields are interpolated, in data and simulations alike.

        Args:
            horizon: a number of the model's periods, or a time such as "2y".
            level: the share of them that the band holds.
            draws: the number of simulated samples.
            seed: of the random draws. The same seed gives the same answer.
        """
        return against_data.campbell_shiller(self._core, horizon, level, draws, seed)

    def fama_bliss(
        self,
        horizon: Horizon | None = None,
        maturities: Maturities | None = None,
        *,
        level: float = 0.9,
        draws: int = 500,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Each bond's excess return regressed on its forward spread, in the data and the model.

        The spread is the forward rate for the last `horizon` of the bond's life, less the yield to
        that horizon. The expectations hypothesis makes the slope 0. Each statistic, which is the
        `slope`, its Newey–West `stderr` or `r_squared`, has the rows of `campbell_shiller`.

        Args:
            horizon: for which bonds are held: a number of the model's periods, or a time such as
                "2y". By default a year or, if the fit allows no such, the shortest maturity.
            maturities: of the bonds, among those fitted. By default all that outlast the horizon.
            level: the share of the simulated samples that the band holds.
            draws: the number of simulated samples.
            seed: of the random draws. The same seed gives the same answer.
        """
        return against_data.fama_bliss(self._core, horizon, maturities, level, draws, seed)

    def cochrane_piazzesi(
        self,
        horizon: Horizon | None = None,
        maturities: Maturities | None = None,
        *,
        level: float = 0.9,
        draws: int = 500,
        seed: int = 0,
    ) -> pd.DataFrame:
        """One mix of forward rates that predicts all excess returns, in the data and the model.

        The bonds' average excess return is regressed on the yield to the horizon, and on the
        forward rate from each maturity to the next. That gives each rate's `weight` and its
        Newey–West `stderr`. Each bond's own return is then regressed on the weighted sum, which
        gives its `loading` and `r_squared`. Each statistic has the rows of `campbell_shiller`.

        Args:
            horizon: for which bonds are held: a number of the model's periods, or a time such as
                "2y". By default a year or, if the fit allows no such, the shortest maturity.
            maturities: of the bonds, among those fitted. By default those nearest to 2, 3, 4 and 5
                times the horizon.
            level: the share of the simulated samples that the band holds.
            draws: the number of simulated samples.
            seed: of the random draws. The same seed gives the same answer.
        """
        return against_data.cochrane_piazzesi(self._core, horizon, maturities, level, draws, seed)

    def volatility_curve(
        self, *, level: float = 0.9, draws: int = 500, seed: int = 0
    ) -> pd.DataFrame:
        """The standard deviation of one-period changes in yields, in percentage points.

        The rows are those of `campbell_shiller`.

        Args:
            level: the share of them that the band holds.
            draws: the number of simulated samples.
            seed: of the random draws. The same seed gives the same answer.
        """
        return against_data.volatility_curve(self._core, level, draws, seed)
