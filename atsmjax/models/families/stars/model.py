"""The shifting-endpoint model of Bauer and Rudebusch (2020).

Bonds are priced as in the Gaussian model. Under P the exact portfolios are a trend and a cycle,

    x = μ + γ τ + c,        τ' = τ + σ η,        c' = Φ c + Σ u,

with the first entries of μ and γ set so that τ is the short rate's own long-run forecast. The
trend is unspanned: given x, it moves expected rates and term premia but not yields.
"""

from typing import ClassVar, Literal, Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.random import Generator

from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel, values_of
from atsmjax.errors import DataError, ModelError
from atsmjax.models.bases import stages
from atsmjax.models.bases.assembled import Assembled, FamilyExpectations
from atsmjax.models.bases.stages import Stage
from atsmjax.models.contract import (
    Constraint,
    Loadings,
    Measure,
    Model,
    Moments,
    Months,
    Objective,
    Observations,
    P,
    Params,
    States,
    choose,
    counted,
    free,
)
from atsmjax.models.contract.capabilities import Indicator
from atsmjax.models.defaults.inferred import Inferred
from atsmjax.models.families.stars import starts
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.models.parts.forms.chain_form import aliased
from atsmjax.models.parts.inference.kalman import Kalman
from atsmjax.models.parts.inference.trend import LatentTrend, all_observed, kalman_latent_trend
from atsmjax.models.parts.observed.exact import ERROR_KINDS, Exact
from atsmjax.models.parts.observed.measurement import Observed
from atsmjax.models.parts.observed.series import Series
from atsmjax.models.parts.observed.surveys import Surveys
from atsmjax.models.parts.pricing.on_portfolios import Priced, chain_constraints, chain_template
from atsmjax.numerics.jordan import describe_roots, largest_root
from atsmjax.numerics.module import Floats
from atsmjax.numerics.regression import normal_logpdf, whiten

# The likelihood often peaks where the cycle's covariance is singular, so that yields reveal the
# trend and Φ is not identified; or where the trend is the curvature's. The prior opposes both.
_BARRIER = 2.0  # the power of its factor det(Σ Σ') / det(Σ Σ' + σ² γ γ')
_TILT = 0.2  # its standard deviation for the trend's effect on a yield, around one for one
_RUNAWAY = 100.0  # a loading on the trend at which the short rate has no part in it


class StarParams(Params):
    """The Q drift is that of latent factors in chain form; the rest concern the portfolios."""

    mu_g_q: Float[Array, " N"]
    phi_g_q: Float[Array, "N N"]
    level: Float[Array, " N"]  # μ
    gamma: Float[Array, " N"]
    phi_g: Float[Array, "N N"]
    sigma0_g: Float[Array, "N N"]
    sigma_trend: Float[Array, ""]
    first_trend: Float[Array, " estimated"]  # empty if the trend is observed
    sigma_eta: Float[Array, "E E"]

    @property
    def shocks(self) -> Array:
        """The response of the portfolios to (u, η)."""
        return jnp.column_stack([self.sigma0_g, self.gamma * self.sigma_trend])


class _Filter(Kalman):
    def first_state(
        self, model: Model[P], params: P, moments: Moments, rates: Loadings
    ) -> tuple[Float[Array, " states"], Float[Array, "states states"]]:
        """The portfolios start from an all but flat law, and so does a trend that is observed."""
        p, flat = cast(StarParams, params), model.periods_per_year**2
        factors = jnp.full(len(p.level), flat / len(rates.slope))
        trend = 1 / p.sigma_trend**2 if len(p.first_trend) else flat
        return jnp.append(0 * factors, p.first_trend.sum()), jnp.diag(jnp.append(factors, trend))


class Stars(Assembled[StarParams]):
    """Rates that revert to a random-walk trend, i*.

    The trend is observed if the fit is given one `macro` series, a proxy for it in percent.
    Otherwise it is estimated, and since yields say little about its variance, that has a prior.

    Args:
        n_factors: the number of factors.
        trend_volatility: the centre of the prior: the standard deviation of a year's change in the
            trend, in percentage points.
        shrinkage: the weight of the prior, in dummy dates. Infinity fixes the volatility, and 0
            removes the whole prior.
        maturities: those to fit. By default all of the panel's, or about eight if it has over 12.
        exact: the maturities that are priced without error, one for each factor, or "pc" for as
            many principal components.
        errors: the remaining pricing errors have a "scalar", "diagonal" or "full" covariance.
    """

    name: ClassVar = "stars"
    fixed_factors: ClassVar = True
    unspanned_macro: ClassVar = False
    indicator: ClassVar = Indicator(
        "The trend in the short rate",
        "percent",
        "The trend is where the short rate is expected to settle, given the whole sample.",
    )

    measurement: Observed
    trend_volatility: float = 0.6
    shrinkage: float = 100.0

    def __init__(
        self,
        n_factors: int = 3,
        *,
        trend_volatility: float = 0.6,
        shrinkage: float = 100.0,
        maturities: Maturities | None = None,
        exact: Maturities = "pc",
        errors: Literal["scalar", "diagonal", "full"] = "scalar",
    ) -> None:
        numbers = all(isinstance(value, int | float) for value in (trend_volatility, shrinkage))
        if not (numbers and 0 < trend_volatility < np.inf and shrinkage >= 0):
            raise ModelError(
                "trend_volatility is a positive number of percentage points, and shrinkage a "
                "number of dummy dates: 0 or more. For a constant trend, fit jsz."
            )
        self.trend_volatility, self.shrinkage = float(trend_volatility), float(shrinkage)
        self.n_factors = counted("n_factors", n_factors, 1, 6)
        measurement = Exact.of(
            self.n_factors, maturities, exact, choose("errors", errors, ERROR_KINDS)
        )
        self.measurement = measurement.counted(self.name).replace(
            blocks=(Series(rounding=1e-7), Surveys())
        )

    @property
    def state_names(self) -> tuple[str, ...]:
        return (*self.measurement.names, "trend")

    @property
    def estimators(self) -> tuple[str, ...]:
        return ("kalman",) if self.filtered else ("ml", "kalman")

    @property
    def proxy(self) -> tuple[str, ...]:
        """The name of the observed trend, if any."""
        return Series.of(self.measurement).names

    @property
    def _usual_sigma(self) -> float:
        return self.trend_volatility * self.measurement.shock_size

    def settings(self) -> dict[str, str]:
        prior = f"{self.trend_volatility:g} points a year"
        if self.proxy:
            text = f"observed: {self.proxy[0]}"
        elif self.shrinkage == np.inf:
            text = f"estimated, with a volatility fixed at {prior}"
        else:
            text = f"estimated; a prior of {self.shrinkage:g} dates for a volatility of {prior}"
        return {"Trend": text} | super().settings()

    def resolve(self, panel: YieldPanel) -> Self:
        measurement = self.measurement
        if not measurement.resolved:
            measurement = measurement.with_blocks(self._proxy_in(panel))
        model = Assembled.resolve(self.replace(measurement=measurement), panel)
        if isinstance(model.measurement, Exact):
            model.measurement.require_errors(self.name)
        return model

    def _proxy_in(self, panel: YieldPanel) -> Series:
        series = Series.of(self.measurement)
        series = series if self.filtered else series.of_panel(panel)
        if not (names := series.names):
            return series
        if len(names) > 1:
            raise DataError(
                f"stars takes one macro series, a proxy for the trend, and has {len(names)}: "
                f"{', '.join(names)}. Pass that column alone."
            )
        values = np.asarray(values_of(panel, series.variables[0]))
        values = values[np.isfinite(values)]
        if (
            not np.ptp(values)
            or np.abs(values).mean() < np.nanmean(np.abs(panel.yields)) * 100 / 30
        ):
            raise DataError(f"The trend {names[0]} is constant or in decimals. Give it in percent.")
        return series.replace(unit=panel.periods_per_year, scale=np.array([[0.0], [100.0]]))

    # The parameters.

    def own_template(self) -> StarParams:
        measurement = self.measurement
        blank = StarParams.shaped(
            N=self.n_factors, E=measurement.n_errors, estimated=1 - len(self.proxy)
        )
        return blank.replace(phi_g_q=chain_template(measurement), sigma_trend=self._usual_sigma)

    def constraints(self, params: StarParams) -> dict[str, Constraint]:
        n, shock = self.n_factors, self.measurement.shock_size
        later, rate = np.arange(n) > 0, 0.01 / self.periods_per_year
        return chain_constraints(self.measurement) | {
            "level": free(later, rate),
            "gamma": free(later, 0.2),
            "phi_g": free(True, 0.1),
            "sigma0_g": free(np.tri(n), shock, cholesky=True),
            "sigma_trend": free(bool(self.proxy) or self.shrinkage < np.inf, shock, lower=0.0),
            "first_trend": free(True, rate),
            **self.measurement.constraints(),
        }

    def complete(self, params: StarParams) -> StarParams:
        def solved(vector: Array, weights: Array, total: Array | float) -> Array:
            return jnp.concatenate(
                [((total - weights[1:] @ vector[1:]) / weights[0])[None], vector[1:]]
            )

        short = (12 / self.periods_per_year,)
        weights = self._priced(params).loadings(short).slope[0, 0]
        params = params.replace(gamma=solved(params.gamma, weights, 1.0))
        intercept = self._priced(params).loadings(short).intercept[0, 0]
        return params.replace(level=solved(params.level, weights, -intercept))

    def describe(self, params: StarParams) -> str:
        size = params.sigma_trend / self.measurement.shock_size
        return (
            f"the trend moves {size:.2f} points a year; "
            f"largest cycle root {largest_root(params.phi_g):.4f}; "
            f"Q roots {describe_roots(np.linalg.eigvals(params.phi_g_q))}"
        )

    def diverging_limit(self, params: StarParams) -> str | None:
        if np.abs(params.gamma).max() > _RUNAWAY:
            return "the trend that the data show is not the short rate's; give a proxy as `macro`"
        return None

    def excluded(self, params: StarParams) -> str | None:
        return aliased(params.phi_g_q, self.periods_per_year)

    def notes(self, params: StarParams, y: Observations) -> list[str]:
        if (root := largest_root(params.phi_g)) < 1:
            return []
        return [f"The cycle has a root of {root:.4f}, so rates do not revert to the trend."]

    def stage(self, y: Observations) -> Stage | None:
        return stages.without_blocks(self, y) or stages.with_exact_yields(
            self, self.with_exact_yields(), y
        )

    def own_starts(self, y: Observations, rng: Generator) -> list[StarParams]:
        return starts.one_round(self, self.trend_volatility, y, rng)

    # The parts.

    def _priced(self, params: StarParams, maturities: Months = ()) -> Priced:
        law = Var(params.mu_g_q[None], params.phi_g_q[None], params.shocks[None])
        return Priced(self.measurement, law, jnp.ones((1, 1)), maturities)

    def loadings(self, params: StarParams, maturities: Months) -> Loadings:
        intercept, slope = self._priced(params, maturities).loadings(maturities)
        per_year = self.periods_per_year
        return Loadings(per_year * intercept[0], per_year * jnp.pad(slope[0], ((0, 0), (0, 1))))

    def dynamics(self, params: StarParams, measure: Measure) -> Var:
        p, last = params, np.eye(self.n_factors + 1)[-1]
        if measure == "P":
            mu, phi, pull = p.level - p.phi_g @ p.level, p.phi_g, p.gamma - p.phi_g @ p.gamma
        else:
            drift = (priced := self._priced(p)).drift(priced.law)[0, 0]
            mu, phi, pull = drift[:, 0], drift[:, 1:], jnp.zeros(self.n_factors)
        feedback = jnp.vstack([jnp.column_stack([phi, pull]), last])
        return Var(jnp.append(mu, 0.0), feedback, jnp.vstack([p.shocks, last * p.sigma_trend]))

    @property
    def inference(self) -> Kalman | LatentTrend | None:
        if self.filtered:
            return _Filter()
        return None if self.proxy else LatentTrend()

    def infer(self, params: StarParams, y: Observations) -> Inferred:
        """Were the first trend certain, it could fit one date exactly, with no maximum."""
        if not isinstance(self.measurement, Exact):
            return _Filter().infer(self, params, y)
        x = jnp.asarray(self.measurement.factors(y))
        if not self.proxy:
            return kalman_latent_trend(FamilyExpectations(self, params), y, x, params.first_trend)
        states, (mu, phi, impact) = (
            jnp.hstack([x, y.block(Series.name) / self.periods_per_year]),
            self.dynamics(params, "P"),
        )
        inferred, flip = (
            all_observed(FamilyExpectations(self, params), y, states),
            np.roll(np.arange(len(mu)), 1),
        )
        # With the trend's shock first, the impact is triangular.
        terms = normal_logpdf(
            (states[1:] - mu - states[:-1] @ phi.T).T[flip], impact[flip][:, flip]
        )
        return inferred._replace(
            terms=cast(Array, inferred.terms)[1:] + terms - np.log(self.periods_per_year)
        )

    def objective(
        self, params: StarParams, y: Observations, concentrate: bool, relax: bool
    ) -> Objective:
        terms, penalty, p = super().objective(params, y, concentrate, relax)
        if not self.proxy and 0 < self.shrinkage < np.inf:  # the dummy changes have the usual size
            ratio = self._usual_sigma / p.sigma_trend
            penalty = self.shrinkage * (0.5 * (ratio**2 - 1) - jnp.log(ratio))
        if not self.proxy and self.shrinkage:
            revealed = (whiten(p.sigma0_g, p.gamma * p.sigma_trend) ** 2).sum()
            weights = self.measurement.portfolios[: self.n_factors]
            tilt = ((p.gamma - weights.sum(1)) ** 2).sum() / weights.shape[1]
            penalty += _BARRIER * jnp.log1p(revealed) + 0.5 * tilt / _TILT**2
        errors = 0.0 if self.filtered else self._priced(p).error_terms(p, y)[:, 0]
        return Objective(terms + errors, penalty, p)

    def indicators(self, params: StarParams, states: States) -> dict[str, Floats]:
        short = self.yields(params, states, (12 / self.periods_per_year,))[..., 0]
        return {"trend": self.periods_per_year * states[..., -1], "short rate": short}
