"""The methods of `Fit` that judge it on the dates of its panel, which can be a hold-out sample."""

from typing import Any

import pandas as pd

from atsmjax.data.maturities import Maturities
from atsmjax.data.window import DateLike
from atsmjax.results.arguments import Horizon
from atsmjax.results.compare import real_time
from atsmjax.results.compare.real_time import RealTime
from atsmjax.results.core import Core
from atsmjax.results.tables import evaluation


class Evaluation:
    _core: Core

    def loglik_by_date(self) -> pd.Series:
        """The log-density of each date's observations, given those before it."""
        return evaluation.loglik_by_date(self._core)

    def pricing_bias(self) -> pd.DataFrame:
        """Tests that each maturity's pricing errors average zero, allowing for their persistence.

        The rows are their `mean` in basis points, its t `statistic` and `p_value`, their `rmse`
        and their `autocorrelation`. A yield that is priced exactly has no test.
        """
        return evaluation.pricing_bias(self._core)

    def volatility_scores(self, daily: Any = None) -> pd.DataFrame:
        """Forecasts of next period's variance by the model, by GARCH(1,1) and by a constant.

        They are scored against each period's squared change or, given `daily` yields, against the
        sum of its squared daily changes. The unit is squared basis points. A negative `statistic`
        favours the model over the rival in that row.

        Args:
            daily: daily yields, as a panel, a frame or a file.
        """
        return evaluation.volatility_scores(self._core, daily)

    def real_time(
        self,
        maturities: Maturities | None = None,
        *,
        first_origin: DateLike | None = None,
        refit_every: Horizon = "1y",
        seed: int = 0,
    ) -> RealTime:
        """The term premium on each date from the data up to then, and its later revision.

        Args:
            maturities: in months or as "10y". Any will do, and the default is those fitted.
            first_origin: the first date to give; by default the middle one of the sample.
            refit_every: how often to estimate afresh on all the dates so far. In between, the last
                estimates are applied to the new yields. Each estimation costs as much as a `fit`.
            seed: of the random draws. The same seed gives the same answer.
        """
        return real_time.of_fit(self._core, maturities, first_origin, refit_every, seed)
