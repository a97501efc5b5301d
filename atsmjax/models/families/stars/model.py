"""The shifting-endpoint model of Bauer and Rudebusch (2020).

Bonds are priced as in the Gaussian model. Under P the exact portfolios are a trend and a cycle,

    x = μ + γ τ + c,        τ' = τ + σ η,        c' = Φ c + Σ u,

with the first entries of μ and γ set so that τ is the short rate's own long-run forecast. The
trend is unspanned: given x, it moves expected rates and term premia but not yields.
"""

from typing import Any, ClassVar, Literal, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.data.series import macro_names
from atsmjax.errors import DataError, ModelError
from atsmjax.models.contract.constraints import Constraint, free
from atsmjax.models.contract.model import Indicator, Measure, Objective
from atsmjax.models.contract.outlook import AffineModel, Loadings, Moments
from atsmjax.models.contract.params import Params
from atsmjax.models.families.stars import trend
from atsmjax.models.parts.measurement.noisy import simulate_var
from atsmjax.models.parts.portfolio import PortfolioModel, Priced
from atsmjax.models.parts.pricing import by_regime
from atsmjax.numerics.jordan import describe_roots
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


class Stars(PortfolioModel, AffineModel):
    """Rates that revert to a random-walk trend, i*.

    The trend is observed if the fit is given one `macro` series, a proxy for it in percent.
    Otherwise it is estimated, and since yields say little about its variance, that has a prior.

    Args:
        trend_volatility: the centre of the prior: the standard deviation of a year's change in
            the trend, in percentage points.
        shrinkage: the weight of the prior, in dummy dates. Infinity fixes the volatility, and 0
            removes the whole prior.
        errors: the other portfolios' errors have a "scalar", "diagonal" or "full" covariance.
        n_factors, maturities, exact: as for `Spanned`.
    """

    indicator: ClassVar = Indicator(
        "The trend in the short rate",
        "percent",
        "The trend is where the short rate is expected to settle, given the whole sample.",
    )

    trend_volatility: float = eqx.field(static=True)
    shrinkage: float = eqx.field(static=True)
    proxy: tuple[str, ...] = eqx.field(static=True)  # the name of the observed trend, if any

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
        self.proxy = ()
        super().__init__(n_factors, maturities, exact, errors)

    @property
    def name(self) -> str:
        return "stars"

    @property
    def state_names(self) -> tuple[str, ...]:
        return (*self.portfolio_names, "trend")

    @property
    def series_names(self) -> tuple[str, ...]:
        return self.proxy

    @property
    def macro_lags(self) -> int:
        return 1

    def _standardised(self, series: Any) -> Any:
        return series / 100

    @property
    def _usual_sigma(self) -> float:
        return self.trend_volatility * self.gaussian.shock_size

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
        model = super().resolve(panel)
        if self.frequency is not None or not (names := macro_names(panel)):
            return model
        if len(names) > 1:
            raise DataError(
                f"stars takes one macro series, a proxy for the trend, and has {len(names)}: "
                f"{', '.join(names)}. Pass that column alone."
            )
        values = np.asarray(panel._with_series(names).series)
        if (
            not np.ptp(values)
            or np.abs(values).mean() < np.nanmean(np.abs(panel.yields)) * 100 / 30
        ):
            raise DataError(f"The trend {names[0]} is constant or in decimals. Give it in percent.")
        return model._with(proxy=names)

    # The parameters.

    def template(self) -> StarParams:
        n, errors = self.n_factors, self.gaussian.n_errors
        return StarParams.build(
            mu_g_q=np.zeros(n),
            phi_g_q=self._chain_template(),
            level=np.zeros(n),
            gamma=np.zeros(n),
            phi_g=np.zeros((n, n)),
            sigma0_g=np.zeros((n, n)),
            sigma_trend=np.array(self._usual_sigma),
            first_trend=np.zeros(1 - len(self.proxy)),
            sigma_eta=np.zeros((errors, errors)),
        )

    def constraints(self, params: Any) -> dict[str, Constraint]:
        n, shock = self.n_factors, self.gaussian.shock_size
        later, rate = np.arange(n) > 0, 0.01 / self.periods_per_year
        return dict(zip(("mu_g_q", "phi_g_q"), self._chain_constraints(), strict=True)) | {
            "level": free(later, rate),
            "gamma": free(later, 0.2),
            "phi_g": free(np.ones((n, n)), 0.1),
            "sigma0_g": free(np.tri(n), shock, cholesky=True),
            "sigma_trend": free(bool(self.proxy) or self.shrinkage < np.inf, shock, lower=0.0),
            "first_trend": free(np.ones(len(params.first_trend)), rate),
            **self._error_constraints(),
        }

    def complete(self, params: Any) -> StarParams:
        def solved(vector: Array, weights: Array, total: Any) -> Array:
            return jnp.concatenate(
                [((total - weights[1:] @ vector[1:]) / weights[0])[None], vector[1:]]
            )

        short = (12 / self.periods_per_year,)
        weights = self._loadings(self.priced(params), short).slope[0, 0]
        params = params.replace(gamma=solved(params.gamma, weights, 1.0))
        intercept = self._loadings(self.priced(params), short).intercept[0, 0]
        return params.replace(level=solved(params.level, weights, -intercept))

    def describe(self, params: Any) -> str:
        return (
            f"the trend moves {params.sigma_trend / self.gaussian.shock_size:.2f} points a year; "
            f"largest cycle root {np.abs(np.linalg.eigvals(params.phi_g)).max():.4f}; "
            f"Q roots {describe_roots(np.linalg.eigvals(params.phi_g_q))}"
        )

    def drifting(self, params: Any) -> str | None:
        if np.abs(params.gamma).max() > _RUNAWAY:
            return "the trend that the data show is not the short rate's; give a proxy as `macro`"
        return None

    def remarks(self, params: Any, y: np.ndarray) -> list[str]:
        if (root := np.abs(np.linalg.eigvals(params.phi_g)).max()) < 1:
            return []
        return [f"The cycle has a root of {root:.4f}, so rates do not revert to the trend."]

    def starts(self, y: np.ndarray, rng: np.random.Generator) -> list[StarParams]:
        return trend.starts(self, y, rng)

    # The density.

    def _price(self, params: Any, periods: int) -> Priced:
        one = params.mu_g_q[None], params.phi_g_q[None], params.shocks[None]
        return self._price_portfolio_shocks(*one, np.ones((1, 1)), periods)

    def objective(self, params: Any, y: Any, *, concentrate: bool, relax: bool) -> Objective:
        p, x, penalty = params, self._factors(y), jnp.zeros(())
        terms = self._error_terms(p, self.priced(p), y)[:, 0]
        if self.proxy:
            level = y[:, -1] / self.periods_per_year
            cycle = x - p.level - level[:, None] * p.gamma
            terms += normal_logpdf((cycle[1:] - cycle[:-1] @ p.phi_g.T).T, p.sigma0_g)
            terms += normal_logpdf(
                jnp.diff(y[:, -1])[None], self.periods_per_year * p.sigma_trend[None, None]
            )
            return Objective(terms, penalty, p)
        if 0 < self.shrinkage < np.inf:  # the dummy changes have exactly the usual size
            ratio = self._usual_sigma / p.sigma_trend
            penalty = self.shrinkage * (0.5 * (ratio**2 - 1) - jnp.log(ratio))
        if self.shrinkage:
            revealed = (whiten(p.sigma0_g, p.gamma * p.sigma_trend) ** 2).sum()
            weights = self.gaussian.portfolios[: self.n_factors]
            tilt = ((p.gamma - weights.sum(1)) ** 2).sum() / weights.shape[1]
            penalty += _BARRIER * jnp.log1p(revealed) + 0.5 * tilt / _TILT**2
        return Objective(terms + trend.Filter.of(p, x).terms, penalty, p)

    def _with_trend(self, y: Any, paths: Array) -> Array:
        """From (dates, points) of the trend."""
        x = self._factors(y)[:, None]
        return jnp.dstack([jnp.broadcast_to(x, (*paths.shape, x.shape[-1])), paths])

    def states(self, params: Any, y: Any) -> Array:
        points, weights = self.state_distribution(params, y, False)
        return (weights[..., None] * points).sum(1)

    def state_distribution(self, params: Any, y: Any, smoothed: bool) -> tuple[Array, Array]:
        if self.proxy:
            return self._with_trend(y, y[:, -1:] / self.periods_per_year), jnp.ones((len(y), 1))
        points, weights = trend.Filter.of(params, self._factors(y)).distribution(smoothed)
        return self._with_trend(y, points), weights

    def sample_states(self, params: Any, y: Any, key: Array, draws: int) -> Array:
        if self.proxy:
            return super().sample_states(params, y, key, draws)
        paths = trend.Filter.of(params, self._factors(y)).paths(key, draws)
        return self._with_trend(y, paths.T).swapaxes(0, 1)

    # What the model implies.

    def loadings(self, params: Any, maturities: tuple[float, ...]) -> Loadings:
        intercept, slope = self._loadings(self.priced(params, maturities), maturities)
        per_year = self.periods_per_year
        return Loadings(per_year * intercept[0], per_year * jnp.pad(slope[0], ((0, 0), (0, 1))))

    def _impact(self, params: Any) -> Array:
        return jnp.vstack([params.shocks, np.eye(self.n_factors + 1)[-1] * params.sigma_trend])

    def moments(self, params: Any, measure: Measure = "P") -> Moments:
        p, n, impact = params, self.n_factors, self._impact(params)
        if measure == "P":
            mu, phi, pull = p.level - p.phi_g @ p.level, p.phi_g, p.gamma - p.phi_g @ p.gamma
        else:
            _, law, exact = self.priced(p)
            drift = by_regime.portfolio_drift(law, exact)[0, 0]
            mu, phi, pull = drift[:, 0], drift[:, 1:], jnp.zeros(n)
        feedback = jnp.vstack([jnp.column_stack([phi, pull]), np.eye(n + 1)[-1]])
        return Moments(jnp.append(mu, 0.0), feedback, impact @ impact.T, jnp.zeros((n + 1,) * 3))

    def simulate_states(
        self, params: Any, key: Array, first: Any, periods: int, measure: Measure = "P"
    ) -> Array:
        mu, phi, _, _ = self.moments(params, measure)
        return simulate_var(key, mu, phi, self._impact(params), first, periods)

    def simulate_yields(self, params: Any, key: Array, states: Any) -> Array:
        observed = self.periods_per_year * states[:, states.shape[1] - len(self.proxy) :]
        return jnp.hstack([super().simulate_yields(params, key, states), observed])

    def indicators(self, params: Any, states: Any) -> dict[str, Array]:
        short = self.yields(params, states, (12 / self.periods_per_year,))[..., 0]
        return {"trend": self.periods_per_year * states[..., -1], "short rate": short}
