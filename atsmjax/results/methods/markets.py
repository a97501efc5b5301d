"""The methods of `Fit` that meet the market: prices, implied volatilities and scenarios."""

from typing import Any

import pandas as pd

from atsmjax.analysis.options.valuation import PATHS
from atsmjax.data.instruments.table import read_instruments
from atsmjax.data.maturities import Maturities
from atsmjax.data.window import DateLike
from atsmjax.models.contract import Measure
from atsmjax.results.arguments import Horizon
from atsmjax.results.core import Core
from atsmjax.results.markets import prices, scenarios, volatility
from atsmjax.results.markets.scenarios import Scenarios
from atsmjax.results.markets.today import Today
from atsmjax.results.markets.volatility import Table
from atsmjax.results.tables.rates import Bands


class Markets:
    _core: Core

    def price(
        self,
        instruments: Any,
        date: DateLike | None = None,
        *,
        curve: Any = None,
        ultimate: float | None = None,
        alpha: float | None = None,
        key_rates: Maturities = prices.KEY_RATES,
        paths: int = PATHS,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Prices and sensitivities of bonds, bond options, caps, floors and European swaptions.

        There is a row for each instrument. Its `price` includes accrued interest, which
        `clean_price` leaves out, and `price_error` is any Monte Carlo error. An option has its
        `strike`, the `forward` at which it would be at the money, and its `normal_vol` in basis
        points a year. `dv01` is what it gains if every yield falls by a basis point, and `vega` if
        its normal volatility rises by one. The durations at the key rates add up to the whole.
        One curve both discounts and sets the floating rates.

        Args:
            instruments: a frame, a file or a list of dicts, with the columns `type`, `expiry`,
                `tenor` or `maturity`, `strike`, `coupon`, `frequency`, `day_count` and `notional`.
                One is `{"type": "payer", "expiry": "1y", "tenor": "10y"}`.
            date: one of the panel's, or its month. By default the last.
            curve: the one to match. By default it is the day's yields. "model" is the model's own.
                Yours is a number, yields by maturity, or a panel or file, in percent.
            ultimate: the rate to which forwards tend beyond the curve, by Smith and Wilson's
                method, in percent and annually compounded. By default they stay flat.
            alpha: the speed at which they do. By default it follows EIOPA's rule.
            key_rates: the maturities of the durations.
            paths: their number, for a model that prices options by simulation.
            seed: of those paths. The same seed gives the same answer.
        """
        today = Today.of(self._core, date, curve, ultimate, alpha)
        table = read_instruments(instruments, today.day)
        pricer = prices.pricer_of(self._core, bool(table.flows.expiry.any()), paths, seed)
        return prices.table(self._core, today, table, key_rates, pricer)

    def implied_volatility(
        self,
        expiry: Maturities | None = None,
        tenor: Maturities | None = None,
        *,
        paths: int = 8192,
        seed: int = 0,
    ) -> Table:
        """The normal volatility of an at-the-money swaption on each date, in basis points a year.

        One expiry and one tenor give a series. Lists give a frame with a column for each pair. A
        tenor of up to six months is a caplet. If it is simulated, `attrs["error"]` has its error.

        Args:
            expiry: of the option, in months or as "1y". By default those of the quotes fitted.
            tenor: of the swap that starts then. Likewise.
            paths: their number on each date, for a model that prices options by simulation.
            seed: of those paths. The same seed gives the same answer.
        """
        return volatility.implied(self._core, expiry, tenor, paths, seed)

    def volatility_errors(self) -> pd.DataFrame:
        """The quoted `volatilities` less the model's, in basis points a year."""
        return volatility.errors(self._core)

    def volatility_premium(
        self, expiry: Maturities | None = None, tenor: Maturities | None = None
    ) -> Table:
        """The volatility of a forward swap rate until expiry that is priced, less that expected.

        It is in basis points a year, and is positive when sellers of options are paid for bearing
        the risk that volatility rises. Its shape is that of `implied_volatility`.

        Args:
            expiry: of the option, in months or as "1y". By default those of the quotes fitted.
            tenor: of the swap that starts then. Likewise.
        """
        return volatility.premium(self._core, expiry, tenor)

    def volatility_premium_bands(
        self, expiry: Maturities | None = None, tenor: Maturities | None = None, level: float = 0.9
    ) -> Bands:
        """Where `volatility_premium` lies, given the errors in the parameters and in the state.

        Args:
            expiry: of the option, in months or as "1y". By default those of the quotes fitted.
            tenor: of the swap that starts then. Likewise.
            level: the probability that the band holds the true value.
        """
        return volatility.premium_bands(self._core, expiry, tenor, level)

    def scenarios(
        self,
        horizon: Horizon,
        paths: int = 10_000,
        measure: Measure = "P",
        *,
        maturities: Maturities | None = None,
        every: Horizon = 1,
        antithetic: bool = False,
        deflators: bool = False,
        date: DateLike | None = None,
        curve: Any = None,
        ultimate: float | None = None,
        alpha: float | None = None,
        seed: int = 0,
        device: str | None = None,
    ) -> Scenarios:
        """Paths of whole curves, states and discount factors, which start from today's curve.

        They take the parameters as known. Path i depends on the seed and i alone.

        Args:
            horizon: a number of the model's periods, or a time such as "60y".
            paths: their number.
            measure: "P" for real-world paths, or "Q" for risk-neutral ones.
            maturities: in months or as "10y". Any will do, and the default is those fitted.
            every: keep only dates this far apart, such as "1y". The paths are the same.
            antithetic: make each odd path the mirror image of the one before.
            deflators: under P, add the weights with which payoffs average to their prices.
            date: the origin, as for `price`.
            curve: the one to start from, as for `price`.
            ultimate: the rate to which its forwards tend, as for `price`.
            alpha: the speed at which they do.
            seed: of the random draws. The same seed gives the same answer.
            device: "cpu", "gpu" or "auto", as for `fit`.

        Warns:
            ReliabilityWarning: the paths explode, or their deflators are too dispersed to use.
        """
        today = Today.of(self._core, date, curve, ultimate, alpha)
        options = maturities, every, antithetic, deflators, seed, device
        return scenarios.make(self._core, today, horizon, paths, measure, *options)
