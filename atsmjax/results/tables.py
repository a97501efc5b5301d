"""What a fit implies on each date: yields, premia, forward rates and volatility."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from atsmjax.analysis import curves
from atsmjax.data.frames import by_maturity
from atsmjax.data.maturities import Maturities, list_maturities, locate, parse_maturity, snap
from atsmjax.errors import ModelError, notice
from atsmjax.numerics.compiling import compiled
from atsmjax.results import arguments, checks
from atsmjax.results.arguments import Horizon
from atsmjax.results.core import Core

_RATES = curves.yields, curves.average_short_rate


class Bands(NamedTuple):
    """The two ends of a central interval, as tables by date and maturity."""

    lower: pd.DataFrame
    upper: pd.DataFrame


def in_percent(values: Any, months: tuple[float, ...]) -> np.ndarray:
    """Host values by maturity, on the last axis, checked for bonds that have no price."""
    values = np.asarray(values)
    finite = np.isfinite(values)
    if not (finite.all() or finite.reshape(-1, len(months)).any(0).all()):
        raise ModelError(
            f"The model's bond prices explode before {list_maturities([max(months)])} months. "
            "Ask for shorter maturities."
        )
    return 100 * values


class Tables(Core):
    def _curve(
        self, compute: Any, maturities: Maturities | None, smoothed: bool = False, **options: Any
    ) -> pd.DataFrame:
        months, x = self._months(maturities), self._smoothed_states if smoothed else self._states
        # Each set of maturities is a program to compile, so the fitted ones stand in for subsets.
        subset = set(months) <= set(self.maturities) and compute is not curves.excess_returns
        computed = self.maturities if subset else months
        values = compiled(compute, "maturities", *options, hot=self.model.costly)(
            self.model, self.params, x, computed, **options
        )
        if computed != months:
            values = np.asarray(values)[:, locate(months, computed)]
        table = by_maturity(in_percent(values, months), self.panel.dates, months)
        premium = compute in curves.PREMIA.values()
        if max(months) > self.maturities[-1] and (premium or compute in _RATES):
            checks.warn_if_extrapolated(self, months, np.asarray(values), premium)
        return table

    def factors(self, smoothed: bool = False) -> pd.DataFrame:
        """The expected state, in the unit of the parameters.

        It is given the yields up to each date or, if `smoothed`, those of every date.
        """
        x = self._smoothed_states if smoothed else self._states
        return pd.DataFrame(x.copy(), index=self.panel.dates, columns=list(self.model.state_names))

    def factor_paths(self, draws: int = 100, seed: int = 0) -> pd.DataFrame:
        """Whole paths of the state given every date of the sample, indexed by draw and date."""
        names, dates = list(self.model.state_names), self._sample.dates
        draws = arguments.draws(draws, len(names) * len(dates))
        key = jax.random.key(arguments.whole_number("seed", seed, 0))
        sample = compiled(type(self.model).sample_states, "draws")
        paths = np.asarray(sample(self.model, self.params, self._y, key, draws))
        index = pd.MultiIndex.from_product([range(draws), dates], names=["draw", "date"])
        return pd.DataFrame(paths.reshape(-1, len(names)), index, names)

    def fitted(self, maturities: Maturities | None = None) -> pd.DataFrame:
        """The model's yields."""
        return self._curve(curves.yields, maturities)

    def pricing_errors(self) -> pd.DataFrame:
        """Observed less fitted yields, in basis points."""
        return 100 * (100 * self.panel.yields - self.fitted())

    def expected_short_rate(self, maturities: Maturities | None = None) -> pd.DataFrame:
        """The short rate expected on average over the life of each bond."""
        return self._curve(curves.average_short_rate, maturities)

    def term_premium(
        self, maturities: Maturities | None = None, definition: str | None = None
    ) -> pd.DataFrame:
        """The fitted yield less the average expected short rate. It includes `convexity`.

        That is the `definition` "expectations". For ACM the default is its own, "risk-neutral":
        the yield less what it would be with no prices of risk.
        """
        if (compute := curves.PREMIA.get(definition or self.model.premium)) is None:
            raise ModelError(f"definition is {' or '.join(curves.PREMIA)}, not {definition!r}.")
        return self._curve(compute, maturities)

    def convexity(self, maturities: Maturities | None = None) -> pd.DataFrame:
        """The fitted yield less the average short rate expected under Q."""
        neutral = self._curve(curves.average_short_rate, maturities, measure="Q")
        return self.fitted(maturities) - neutral

    def _forward(
        self,
        spot: Callable[[Maturities], pd.DataFrame],
        maturities: Maturities | None,
        tenor: str | float | None,
    ) -> pd.DataFrame:
        starts = np.array(self._months(maturities))
        length = 12 / self.model.periods_per_year if tenor is None else parse_maturity(tenor)
        ends = np.array([snap(end) for end in (starts + length).tolist()])
        near, far = spot(starts).to_numpy(), spot(ends).to_numpy()
        return by_maturity((ends * far - starts * near) / (ends - starts), self.panel.dates, starts)

    def forward_rates(
        self, maturities: Maturities | None = None, tenor: str | float | None = None
    ) -> pd.DataFrame:
        """The rate for a loan that starts at each maturity and lasts `tenor`, or one period.

        The five-year rate five years ahead is `forward_rates("5y", tenor="5y")`.
        """
        return self._forward(self.fitted, maturities, tenor)

    def forward_premium(
        self,
        maturities: Maturities | None = None,
        tenor: str | float | None = None,
        definition: str = "expectations",
    ) -> pd.DataFrame:
        """The forward rate less the short rate expected on average over the same loan.

        With the `definition` "risk-neutral" it is the forward rate less the risk-neutral one.
        """
        return self._forward(partial(self.term_premium, definition=definition), maturities, tenor)

    def expected_excess_returns(
        self, maturities: Maturities | None = None, horizon: Horizon = 1
    ) -> pd.DataFrame:
        """The annualised log return expected from holding each bond for `horizon`, less that of
        the bond which then matures. The default maturities are the fitted ones that are longer.
        """
        periods = arguments.periods("horizon", horizon, self.model)
        held = snap(periods * 12 / self.model.periods_per_year)
        months = self._months(maturities)
        longer = tuple(m for m in months if m > held)
        if not longer or (maturities is not None and longer != months):
            raise ModelError(
                f"A bond held for {held:g} months must mature later than that. Ask for longer "
                "maturities, or a shorter horizon."
            )
        return self._curve(curves.excess_returns, longer, periods=periods)

    def volatility(
        self, maturities: Maturities | None = None, smoothed: bool = False
    ) -> pd.DataFrame:
        """The standard deviation of next period's fitted yield, in percentage points.

        It is taken at `factors(smoothed)`.
        """
        return self._curve(curves.volatility, maturities, smoothed)

    def volatility_bands(
        self, maturities: Maturities | None = None, level: float = 0.9, smoothed: bool = False
    ) -> Bands:
        """Where `volatility` lies with probability `level`, when the state is not observed.

        The parameters are taken as known, so the ends meet if yields reveal the whole state.
        """
        months, tails = self._months(maturities), arguments.tails(level)
        points, weights = self._distribution(smoothed)
        if weights.shape[1] == 1:
            return Bands(*(self.volatility(months, smoothed) for _ in tails))
        ends = compiled(curves.volatility_quantiles, "maturities")(
            self.model, self.params, points, weights, tails, months
        )
        return Bands(*(by_maturity(e, self.panel.dates, months) for e in in_percent(ends, months)))

    def prices_of_risk(self) -> pd.DataFrame:
        """The Sharpe ratio of each shock over one period, or NaN if bonds cannot identify it."""
        found = compiled(type(self.model).prices_of_risk)(self.model, self.params, self._states)
        table = pd.DataFrame(jax.device_get(found), index=self.panel.dates)
        for name in table.columns[table.isna().all()]:
            notice(f"Bond prices do not identify the price of the shock {name}, so it is NaN.")
        return table

    def _indicators(self, level: float, smoothed: bool) -> list[pd.DataFrame]:
        found = compiled(curves.indicators)(
            self.model, self.params, *self._distribution(smoothed), arguments.tails(level)
        )
        scale = 100 if self.model.indicator and self.model.indicator.unit == "percent" else 1
        tables = scale * np.stack(list(found.values()), -1)
        return [pd.DataFrame(table, self.panel.dates, list(found)) for table in tables]

    def indicators(self, smoothed: bool = False) -> pd.DataFrame:
        """The family's own series: a shadow rate or a trend in percent, or regime probabilities.

        They are expected values given the yields up to each date or, if `smoothed`, all yields.
        """
        return self._indicators(0.9, smoothed)[0]

    def indicator_bands(self, level: float = 0.9, smoothed: bool = False) -> Bands:
        """Where `indicators` lie with probability `level`, taking the parameters as known."""
        return Bands(*self._indicators(level, smoothed)[1:])
