"""What a fit implies over time: forecasts, responses to shocks, and simulated samples."""

from collections.abc import Callable, Sequence

import jax
import numpy as np
import pandas as pd

from atsmjax.analysis import forecasts, responses, stylised
from atsmjax.data.frames import by_maturity
from atsmjax.data.frequency import following_days
from atsmjax.data.maturities import Maturities, snap
from atsmjax.data.panel import as_dates
from atsmjax.data.window import DateLike, within
from atsmjax.errors import ModelError
from atsmjax.models.contract.model import Measure
from atsmjax.numerics.compiling import compiled
from atsmjax.results import arguments
from atsmjax.results.arguments import Horizon
from atsmjax.results.forecast import Forecast
from atsmjax.results.tables import Tables, in_percent


def _key(seed: int) -> jax.Array:
    return jax.random.key(arguments.whole_number("seed", seed, 0))


class Dynamics(Tables):
    def forecast(
        self,
        horizon: Horizon = 12,
        maturities: Maturities | None = None,
        *,
        level: float = 0.9,
        draws: int = 10_000,
        seed: int = 0,
    ) -> Forecast:
        """The fitted yields in each of the `horizon` periods after the panel's last date.

        The bands come from `draws` simulated scenarios, each from its own draw of today's state.
        They take the parameters as known, and leave out pricing errors.
        """
        model, months = self.model, self._months(maturities)
        periods = arguments.periods("horizon", horizon, model)
        draws = arguments.draws(draws, periods * (len(months) + len(model.state_names)))
        arguments.tails(level)
        points, weights = (part[-1] for part in self._distribution(smoothed=False))
        means = compiled(forecasts.expected, "maturities", "periods")(
            model, self.params, points, months, periods
        )
        paths = compiled(forecasts.scenarios, "maturities", "periods", "draws")(
            model, self.params, _key(seed), points, weights, months, periods, draws
        )
        dates = as_dates(following_days(self.panel.days[-1], self._sample.frequency, periods))
        mean = by_maturity(np.tensordot(weights, in_percent(means, months), 1), dates, months)
        return Forecast(mean, float(level), in_percent(paths, months), self.fitted(months))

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
            date: the origin, from the yields up to it. By default the panel's last date.
            sustained: lift-off is the start of the first spell above the bound that is this long.
            measure: "P" for the forecast, "Q" for what bond prices imply.
        """
        model, days = self.model, self.panel.days
        periods = arguments.periods("horizon", horizon, model)
        spell = arguments.periods("sustained", sustained, model)
        draws = arguments.draws(draws, (periods + spell) * len(model.state_names))
        row = -1 if date is None else np.arange(len(days))[within(days, date, date)][-1]
        points, weights = (part[row] for part in self._distribution(smoothed=False))
        simulate = compiled(forecasts.lifted_off, "periods", "sustained", "draws", "measure")
        found = np.asarray(
            simulate(
                model, self.params, _key(seed), points, weights, periods, spell, draws, measure
            )
        )
        later = following_days(days[row], self._sample.frequency, periods)
        columns = {
            "date": as_dates(np.r_[days[row], later]),
            "probability": np.diff(found, prepend=0),
            "cumulative": found,
        }
        return pd.DataFrame(columns).rename_axis("horizon")

    def _responses(
        self,
        horizon: Horizon,
        months: tuple[float, ...],
        order: Sequence[str],
        date: DateLike | None,
    ) -> tuple[list[str], np.ndarray]:
        names, order = self.model.state_names, [order] if isinstance(order, str) else list(order)
        if unknown := [name for name in order if name not in names]:
            raise ModelError(f"There is no factor {unknown[0]!r}. Choose from {', '.join(names)}.")
        x = self._states
        state = x.mean(0) if date is None else x[within(self.panel.days, date, date)][-1]
        ranked = [names.index(name) for name in dict.fromkeys([*order, *names])]
        periods = arguments.periods("horizon", horizon, self.model)
        found = responses.impulse_responses(self.model, self.params, state, ranked, months, periods)
        return [names[i] for i in found], in_percent(list(found.values()), months)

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
            order: the factors to put first. The others follow as in `factors()`.
            date: whose state sets the size of the shocks; by default the average state.
        """
        months = self._months(maturities)
        return _by_shock(*self._responses(horizon, months, order, date), 0, months)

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
        """
        months = self._months(maturities)
        names, found = self._responses(horizon, months, order, date)
        return _by_shock(names, responses.variance_shares(found), 1, months)

    def _against_simulation(
        self,
        measure: Callable[[np.ndarray], np.ndarray],
        months: np.ndarray,
        level: float,
        draws: int,
        seed: int,
    ) -> pd.DataFrame:
        sample, tails = self._sample, arguments.tails(level)
        draws = arguments.draws(draws, sample.yields.size)
        found = compiled(forecasts.panels, "dates", "draws")(
            self.model, self.params, _key(seed), self._first_state, len(sample.days), draws
        )
        simulated = measure(np.where(np.isnan(sample.yields), np.nan, np.asarray(found)))
        rows = [measure(sample.yields), *np.quantile(simulated, [0.5, *tails], axis=0)]
        return by_maturity(rows, pd.Index(["data", "model", "lower", "upper"]), months)

    def campbell_shiller(
        self, horizon: Horizon | None = None, *, level: float = 0.9, draws: int = 500, seed: int = 0
    ) -> pd.DataFrame:
        """Slopes of the change in long yields on the scaled spread, in the data and the model.

        The expectations hypothesis makes them 1. The rows `model`, `lower` and `upper` are the
        median and a band over simulated samples like the one fitted. `horizon` is by default the
        shortest fitted maturity. Other yields are interpolated, in data and simulations alike.
        """
        months, per_month = np.array(self.maturities), self.model.periods_per_year / 12
        shortest = int(np.ceil(months[0] * per_month - 1e-3))
        periods = arguments.periods("horizon", shortest if horizon is None else horizon, self.model)
        held = snap(periods / per_month)
        if periods < shortest or held >= months[-1] or periods > len(self._sample.days) - 3:
            raise ModelError(
                f"The regressions need a horizon of at least {months[0]:g} months, the shortest "
                f"fitted maturity, and below both the longest and the length of the sample."
            )
        return self._against_simulation(
            lambda y: stylised.campbell_shiller(y, months, periods, held),
            months[months > held],
            level,
            draws,
            seed,
        )

    def volatility_curve(
        self, *, level: float = 0.9, draws: int = 500, seed: int = 0
    ) -> pd.DataFrame:
        """The standard deviation of one-period changes in yields, in percentage points.

        The rows are those of `campbell_shiller`.
        """
        return 100 * self._against_simulation(
            stylised.volatility_curve, np.array(self.maturities), level, draws, seed
        )


def _by_shock(
    names: list[str], values: np.ndarray, first: int, months: tuple[float, ...]
) -> pd.DataFrame:
    horizons = range(first, first + values.shape[1])
    index = pd.MultiIndex(
        [names, horizons], np.indices(values.shape[:2]).reshape(2, -1), names=["shock", "horizon"]
    )
    return by_maturity(values.reshape(-1, len(months)), index, months)
