"""Bands from many draws of the parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, Literal, NamedTuple, TypeVar

import jax
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from atsmjax.analysis import curves, responses
from atsmjax.analysis.inflation import Part
from atsmjax.data.frames import by_maturity
from atsmjax.data.maturities import Maturities
from atsmjax.estimation import batch
from atsmjax.estimation.bootstrap import centred
from atsmjax.estimation.replication import Estimator
from atsmjax.models.contract import Chart, Model, Observations, Params, reporting_of
from atsmjax.results import arguments, real_curve
from atsmjax.results.arguments import Horizon
from atsmjax.results.checks import reliability
from atsmjax.results.core import Core
from atsmjax.results.real_curve import Tenor
from atsmjax.results.tables import dynamics

_MOST_DRAWS = 1000  # behind a band; more are thinned evenly
_QUANTILE: Literal["weibull"] = "weibull"  # on average it holds its level, however few the draws


F = TypeVar("F")  # `Fit`, which is built on this module


class Quantiles(NamedTuple):
    """The median and the ends of a central interval, as tables like those of a `Fit`."""

    lower: pd.DataFrame
    median: pd.DataFrame
    upper: pd.DataFrame


@jax.tree_util.register_static
@dataclass(frozen=True)
class Static:
    """Passes a hashable value into a compiled program as a constant."""

    value: Any


def _curve_at(shared: tuple[Model, Observations, Static], flat: Array) -> Any:
    model, y, (compute, maturities) = *shared[:2], shared[2].value
    params = model.template().unflat(flat)
    return compute(model, params, model.states(params, y), maturities).astype(np.float32)


def _thinned(draws: Sequence | np.ndarray) -> Any:
    return draws[:: -(-len(draws) // _MOST_DRAWS)]


def _quantiles(values: ArrayLike, level: float) -> np.ndarray:
    low, high = arguments.tails(level)
    stacked = np.asarray(values)
    quantile = np.nanquantile if np.isnan(stacked).any() else np.quantile
    return 100 * quantile(stacked, [low, 0.5, high], axis=0, method=_QUANTILE).astype(float)


@dataclass(frozen=True, eq=False, repr=False)
class Draws(Generic[F]):
    """Each draw is applied to the yields of `fit`. Bands are pointwise."""

    fit: F
    _core: Core
    _flat: np.ndarray  # (draws, flat parameters)

    @property
    def params(self) -> pd.DataFrame:
        """One row for each draw, and one column for each parameter that varies."""
        table = pd.DataFrame(self._flat, columns=self._core.params.labels()).rename_axis("draw")
        low, high = self._flat.min(0), self._flat.max(0)
        return table.loc[:, high - low > 1e-12 * np.maximum(high, -low)]

    @property
    def _for_bands(self) -> np.ndarray:
        return _thinned(self._flat)

    def _curve(self, compute: Callable, maturities: Maturities | None, level: float) -> Quantiles:
        fit, months = self._core, self._core.months(maturities)
        arguments.tails(level)
        shared = fit.model, fit.y, Static((compute, months))
        ends = _quantiles(batch.run_in_chunks(_curve_at, shared, self._for_bands, 25), level)
        if compute is not curves.volatility:
            premium = compute in curves.PREMIA.values() or isinstance(compute, Part)
            reliability.warn_if_band_is_wild(fit, months, ends / 100, premium)
        return Quantiles(*(by_maturity(end, fit.sample.dates, months) for end in ends))

    def _part(
        self, name: str, maturities: Maturities | None, level: float, tenor: Tenor = None
    ) -> Quantiles:
        fit, months = self._core, real_curve.months_of(self._core, name, maturities)
        bands = self._curve(real_curve.part(fit, name, tenor), months, level)
        for table in bands:
            table.loc[real_curve.untraded(fit, name, fit.sample.days)] = np.nan
        return bands

    def term_premium(
        self, maturities: Maturities | None = None, level: float = 0.9, *, curve: str = "nominal"
    ) -> Quantiles:
        """The band of `Fit.term_premium` that holds it with probability `level`.

        Args:
            maturities: in months or as "10y". Any will do, and the default is those fitted.
            level: the probability that the band holds the true value.
            curve: "nominal" or, in a model of both curves, "real".
        """
        if real_curve.is_real(curve):
            return self._part("real premium", maturities, level)
        return self._curve(curves.PREMIA[reporting_of(self._core.model).premium], maturities, level)

    def expected_short_rate(
        self, maturities: Maturities | None = None, level: float = 0.9, *, curve: str = "nominal"
    ) -> Quantiles:
        """The band of `Fit.expected_short_rate`.

        Args:
            maturities: in months or as "10y". Any will do, and the default is those fitted.
            level: the probability that the band holds the true value.
            curve: "nominal" or, in a model of both curves, "real".
        """
        if real_curve.is_real(curve):
            return self._part("expected_real_rate", maturities, level)
        return self._curve(curves.average_short_rate, maturities, level)

    def expected_inflation(
        self, maturities: Maturities | None = None, level: float = 0.9, *, tenor: Tenor = None
    ) -> Quantiles:
        """The band of `Fit.expected_inflation`.

        Args:
            maturities: as for `Fit.breakeven`.
            level: the probability that the band holds the true value.
            tenor: the length of a loan that starts at each maturity, such as "5y". It makes the
                result a forward rate.
        """
        return self._part("expected_inflation", maturities, level, tenor)

    def inflation_risk_premium(
        self, maturities: Maturities | None = None, level: float = 0.9, *, tenor: Tenor = None
    ) -> Quantiles:
        """The band of `Fit.inflation_risk_premium`.

        Args:
            maturities: as for `Fit.breakeven`.
            level: the probability that the band holds the true value.
            tenor: the length of a loan that starts at each maturity, such as "5y". It makes the
                result a forward rate.
        """
        return self._part("inflation_risk_premium", maturities, level, tenor)

    def liquidity_premium(
        self, maturities: Maturities | None = None, level: float = 0.9, *, tenor: Tenor = None
    ) -> Quantiles:
        """The band of `Fit.liquidity_premium`.

        Args:
            maturities: as for `Fit.breakeven`.
            level: the probability that the band holds the true value.
            tenor: the length of a loan that starts at each maturity, such as "5y". It makes the
                result a forward rate.
        """
        return self._part("liquidity_premium", maturities, level, tenor)

    def volatility(self, maturities: Maturities | None = None, level: float = 0.9) -> Quantiles:
        """The band of `Fit.volatility`.

        Args:
            maturities: in months or as "10y". Any will do, and the default is those fitted.
            level: the probability that the band holds the true value.
        """
        return self._curve(curves.volatility, maturities, level)

    def impulse_responses(
        self,
        horizon: Horizon = 60,
        maturities: Maturities | None = None,
        level: float = 0.9,
        *,
        order: Sequence[str] = (),
    ) -> Quantiles:
        """As `Fit.impulse_responses`, at the fit's average state.

        Args:
            horizon: a number of the model's periods, or a time such as "2y".
            maturities: in months or as "10y". Any will do, and the default is those fitted.
            level: the probability that the band holds the true value.
            order: the factors whose shocks come first. The others follow as in `factors()`.
        """
        fit, months = self._core, self._core.months(maturities)
        index = dynamics.impulse_responses(fit, horizon, months, order, None).index
        ranked = [fit.model.state_names.index(name) for name in index.unique("shock")]
        periods, state = index[-1][1], fit.states.mean(0)
        values = []
        for flat in self._for_bands:
            effects = responses.impulse_responses(
                fit.model, fit.params.unflat(flat), state, ranked, months, periods
            )
            none = np.zeros((periods + 1, len(months)))
            values.append(np.concatenate([effects.get(i, none) for i in ranked]))
        return Quantiles(*(by_maturity(end, index, months) for end in _quantiles(values, level)))


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Draws[F]):
    """Refits to samples simulated from a fit. `failed` counts those left out as not converged.

    `params` holds the refits as they are. Bands come from the refits less their bias. `device`
    says where they ran, "cpu" or "gpu".
    """

    failed: int = 0
    _working: tuple[Params, ...] = ()  # the refits, in the form that is best for arithmetic
    device: str = "cpu"

    @cached_property
    def _for_bands(self) -> np.ndarray:
        fit = self._core
        estimator = Estimator(fit.model, fit.params, fit.fixed)
        return centred(estimator, fit.y, _thinned(self._working))

    def estimates(self, level: float = 0.9) -> pd.DataFrame:
        """Each estimate, its bias, its standard error, an interval, and its root mean square error.

        The interval is the refits' own, reflected about the estimate, which removes the bias. It
        is cut at the parameter's bounds.

        Args:
            level: the probability within each interval.
        """
        draws, params = self.params, self._core.params
        chart = Chart.of(params, self._core.model.constraints(params))
        bounds = [
            np.where(chart.sign > 0, ends[chart.source], none)
            for ends, none in ((chart.lower, -np.inf), (chart.upper, np.inf))
        ]
        known = pd.DataFrame([params.flat(), *bounds], columns=params.labels())[draws.columns]
        estimate, least, most = known.to_numpy()
        ends = 2 * estimate - np.quantile(draws, arguments.tails(level), axis=0, method=_QUANTILE)
        upper, lower = ends.clip(least, most)
        columns = {
            "estimate": estimate,
            "bias": draws.mean() - estimate,
            "stderr": draws.std(),
            "lower": lower,
            "upper": upper,
            "rmse": np.sqrt(((draws - estimate) ** 2).mean()),
        }
        return pd.DataFrame(columns).rename_axis("parameter")

    def __repr__(self) -> str:
        name = self._core.model.name
        return f"<Bootstrap of {name}: {len(self._flat)} refits, {self.failed} failed>"
