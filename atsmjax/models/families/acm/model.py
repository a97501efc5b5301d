"""Three regressions on principal components X, and the self-consistent variant.

    X' = μ + Φ X + v',        excess returns = a + b X + β X' + e',        r = δ_0 + δ' X.

No arbitrage makes the expected return β (λ_0 + λ_1 X) − ½ (β Σ β' + σ²), so λ_0 and λ_1 follow from
a regression across maturities. The self-consistent estimator (Goliński and Spencer, 2021) keeps
only the roots of Φ − λ_1. It then derives the short rate and the Q dynamics as JSZ do, so that the
model's yields have the very components that it started from.
"""

from collections.abc import Sequence
from typing import ClassVar, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.random import Generator

from atsmjax.data.maturities import Maturities, list_maturities
from atsmjax.data.panel import PERIODS_PER_YEAR, YieldPanel
from atsmjax.errors import DataError, ModelError, notice
from atsmjax.models.contract import (
    Constraint,
    Inferred,
    Loadings,
    Measure,
    Model,
    Months,
    Objective,
    Observations,
    States,
    ascending,
    counted,
    coverage,
    free,
)
from atsmjax.models.contract.coverage import require_dates, require_observed
from atsmjax.models.families.acm.curve import filling_weights
from atsmjax.models.parts.assembled import Assembled
from atsmjax.models.parts.dynamics import gamma
from atsmjax.models.parts.dynamics.gamma import Gamma
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.models.parts.forms.rotations import GaussianParams, observed
from atsmjax.models.parts.measurement.blocks import Blocks
from atsmjax.models.parts.pricing import recursion
from atsmjax.models.parts.scales import speed
from atsmjax.numerics.jordan import describe_roots
from atsmjax.numerics.regression import Regression, least_squares, normal_logpdf

_SHORTEST, _LONGEST = 3, 120  # months, of the yields behind the components
_RETURNS = (6, *range(12, 121, 12))


class ACMParams(GaussianParams):
    sigma_return: Float[Array, ""]  # σ, the error in one-period excess returns
    sigma_yield: Float[Array, ""]  # the error in yields per period; it only serves simulation


class ACM(Assembled[ACMParams]):
    """The model of Adrian, Crump and Moench (2013). The defaults are the New York Fed's.

    Args:
        n_factors: the number of principal components of the 3 to 120 month yields.
        maturities: those to use; by default every complete one up to 10 years.
        returns: the maturities whose excess returns are fitted; by default 6, 12, 24, …, 120.
        intercept: estimate the VAR's intercept. By default it is zero, so that the factors revert
            to their sample mean.
    """

    name: ClassVar = "acm"
    estimators: ClassVar = ("regression", "ssc")
    premium: ClassVar[str] = "risk-neutral"
    unsimulated: ClassVar = ("sigma_return", "sigma_yield")

    filler: Float[np.ndarray, "periods maturities"]  # gives the yields at 1, 2, … periods
    weights: Float[np.ndarray, "factors maturities"]
    centre: np.ndarray  # the factors' mean
    returns: Months = ()
    intercept: bool = False

    def __init__(
        self,
        n_factors: int = 5,
        *,
        maturities: Maturities | None = None,
        returns: Maturities | None = None,
        intercept: bool = False,
    ) -> None:
        self.n_factors, self.intercept = (
            counted("In acm, n_factors", n_factors, 1, 6),
            bool(intercept),
        )
        self.measurement, self.returns = Blocks(ascending(maturities)), ascending(returns) or ()
        self.filler, self.weights, self.centre = np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0)

    @property
    def state_names(self) -> tuple[str, ...]:
        return tuple(f"pc{i + 1}" for i in range(self.n_factors))

    @property
    def footing(self) -> str:
        return f"{self.n_factors} components and the returns at {list_maturities(self.returns)}"

    def settings(self) -> dict[str, str]:
        return {
            "Factors": f"{self.n_factors} principal components, standardised",
            "Excess returns": f"{list_maturities(self.returns)} months",
            "VAR intercept": "estimated" if self.intercept else "zero",
            "Term premium": "yield less risk-neutral yield",
            "Parameter unit": f"decimals per {self.frequency} period",
        }

    def resolve(self, panel: YieldPanel) -> Self:
        if not self.measurement.resolved:
            return self._first_resolved(panel)
        require_observed(panel, self.observe(panel).yields, self.measurement.months, True)
        return super().resolve(panel)

    def _first_resolved(self, panel: YieldPanel) -> Self:
        every, per_month = np.array(panel.maturities), PERIODS_PER_YEAR[panel.frequency] / 12
        wanted = every <= max((_LONGEST, *self.returns))
        if not self.maturities and wanted.any():
            coverage.require_span(panel.select(tuple(every[wanted].tolist())), keeps="none")
        gapped = wanted & np.isnan(panel.yields).any(0)
        maturities = self.maturities or tuple(every[wanted & ~gapped].tolist())
        if not self.maturities and gapped.any():
            notice(
                f"acm leaves out the yields at {list_maturities(every[gapped].tolist())} months, "
                "which have missing values."
            )
        if len(maturities) < max(self.n_factors, 4):
            raise DataError(
                f"acm needs at least {max(self.n_factors, 4)} maturities with no missing value, "
                f"and has {len(maturities)}. Shorten the sample, add some or use fewer factors."
            )
        grid = np.arange(1, int(maturities[-1] * per_month + 1e-6) + 1) / per_month
        returns = self.returns or tuple(1.0 * m for m in _RETURNS if grid[0] < m <= grid[-1])
        whole = (np.abs(np.array(returns)[:, None] - grid[1:]) < 1e-4).any(1)
        if len(returns) < self.n_factors or not whole.all():
            raise ModelError(
                f"acm needs the returns of at least {self.n_factors} bonds, of 2 or more whole "
                f"periods and at most {grid[-1]:g} months; it has {list_maturities(returns)}. Set "
                "`returns`, or use fewer factors."
            )
        model = self.replace(measurement=Blocks(maturities, panel.frequency), returns=returns)
        filler = filling_weights(np.array(maturities), grid)
        if interpolated := (filler != 0).sum() > len(filler):
            notice(
                f"acm needs a yield at every period. Those between and below the "
                f"{list_maturities(maturities)} month yields come from a Svensson curve with fixed "
                "decays, plus a spline through its residuals."
            )
        y, used = model.observe(panel).yields, filler[grid >= _SHORTEST - 1e-6]
        require_observed(panel, y, maturities, True)
        mean = y.mean(0)
        centred = (y - mean) @ used.T if interpolated else (y - mean).take(used.argmax(1), axis=1)
        variances, axes = _leading(centred.T @ centred / (len(y) - 1), self.n_factors)
        if not variances[-1] > 1e-14 * variances[0]:
            raise DataError(
                f"The yields have fewer than {self.n_factors} independent components. Use fewer "
                "factors, or more maturities and dates."
            )
        weights = (axes * np.where(axes.sum(0) < 0, -1, 1) / np.sqrt(variances)).T @ used
        return model.replace(filler=filler, weights=weights, centre=weights @ mean)

    def simpler(self) -> dict[str, Model]:
        fewer = range(self.n_factors - 1, 1, -1)
        return {
            f"n_factors={n}": self.replace(n_factors=n, measurement=Blocks(self.maturities))
            for n in fewer
        }

    def check_sample(self, y: Observations) -> None:
        require_dates("acm", len(y), 4 * self.n_factors + len(self.returns))

    # The parameters.

    def template(self) -> ACMParams:
        return ACMParams.zeros(0, self.n_factors, 0)

    def constraints(self, params: ACMParams) -> dict[str, Constraint]:
        rates = ("delta0", "delta_g", "sigma_return", "sigma_yield")
        return {
            **dict.fromkeys(rates, free(True, self.measurement.shock_size)),
            **dict.fromkeys(("phi_g", "lambda0", "lambda1"), free(True, 0.1)),
            "mu_g": free(self.intercept, 0.1),
            "sigma0_g": free(np.tri(self.n_factors), 0.1),
        }

    def complete(self, params: ACMParams) -> ACMParams:
        p = params
        return p.replace(mu_g_q=p.mu_g - p.lambda0, phi_g_q=p.phi_g - p.lambda1)

    def check(self, params: ACMParams) -> None:
        params.check_admissible()

    def describe(self, params: ACMParams) -> str:
        return f"Q roots {describe_roots(np.linalg.eigvals(params.phi_g_q))}"

    def notes(self, params: ACMParams, y: Observations) -> list[str]:
        return [
            "The estimates are regressions, not a maximum. The log-likelihood is that of the "
            "factors and the excess returns, and cannot be compared with another model's.",
            *super().notes(params, y),
        ]

    def with_dynamics(self, params: ACMParams, mu: np.ndarray, phi: np.ndarray) -> ACMParams:
        return params.replace(mu_g=mu * self.intercept, phi_g=phi).with_prices_of_risk()

    def loosened(self, params: ACMParams, y: Observations) -> tuple[Self, ACMParams]:
        """That factors revert to their sample mean is an assumption, and fails if they trend."""
        x = self._factors(y)
        mu = params.mu_g if self.intercept else x[1:].mean(0) - params.phi_g @ x[:-1].mean(0)
        return self.replace(intercept=True), params.replace(mu_g=mu).with_prices_of_risk()

    def priced_as(self, params: ACMParams, other: ACMParams) -> ACMParams:
        kept = {name: getattr(other, name) for name in ("delta0", "delta_g", "mu_g_q", "phi_g_q")}
        return params.replace(**kept).with_prices_of_risk()

    # The regressions.

    @property
    def self_consistent(self) -> bool:
        return self.method == "ssc"

    @property
    def _periods(self) -> np.ndarray:
        return np.rint(self.measurement.periods(self.returns)).astype(int)

    @property
    def _needed(self) -> np.ndarray:
        """In periods: the short rate, the bonds when bought, and the same bonds when sold."""
        return np.r_[1, self._periods, self._periods - 1]

    def _yields_needed(self, y: Observations) -> Array:
        return y.yields @ self.filler[self._needed - 1].T / self.periods_per_year

    def _excess_returns(self, needed: Array) -> Array:
        """From yields per period at the `_needed` maturities, with dates in rows."""
        short, bought, sold = jnp.split(needed * self._needed, [1, 1 + len(self.returns)], axis=1)
        return bought[:-1] - sold[1:] - short[:-1]

    def regressions(self, y: Observations) -> list[tuple[Array, Array]]:
        x, needed = self._factors(y), self._yields_needed(y)
        known = jnp.column_stack([jnp.ones(len(x)), x])
        return [
            (known[:-1], x[1:]),
            (jnp.hstack([known[:-1], x[1:]]), self._excess_returns(needed)),
            (known, needed[:, : 1 + len(self.returns)]),
        ]

    def from_regressions(self, found: Sequence[Regression], dates: int) -> ACMParams:
        var, returns, levels = found
        cov, variance = var.cov * (dates - 1) / (dates - 2), jnp.diag(returns.cov).mean()
        lagged, beta = jnp.split(returns.coef, [self.n_factors + 1], axis=1)
        convexity = (((beta @ cov) * beta).sum(1) + variance) / 2
        neutral = -jnp.linalg.solve(beta.T @ beta, beta.T @ lagged.at[:, 0].add(convexity))
        params = self.template().replace(
            delta0=levels.coef[0, 0],
            delta_g=levels.coef[0, 1:],
            mu_g_q=neutral[:, 0],
            phi_g_q=neutral[:, 1:],
            mu_g=var.coef[:, 0] * self.intercept,
            phi_g=var.coef[:, 1:],
            sigma0_g=jnp.linalg.cholesky(cov),
            sigma_return=jnp.sqrt(variance),
            sigma_yield=jnp.sqrt(jnp.diag(levels.cov).mean()),
        )
        if self.self_consistent:
            params = self._self_consistent(params, levels.coef[:, 0])
        return params.with_prices_of_risk()

    def resampled(self, params: ACMParams, key: Array, y: Observations) -> tuple[Array, ACMParams]:
        """The factors of one bootstrap sample, and the estimates from it.

        Simulated yields will not do: returns multiply their errors by the maturity, and the model
        does not reproduce its own components. So each regression's residuals are drawn again,
        those of the VAR and the returns by date, and those of the levels a year at a time.
        """
        pairs, x = self.regressions(y), self._factors(y)
        found = [least_squares(*pair) for pair in pairs]
        shocks, errors, levels = (b - a @ f.coef.T for (a, b), f in zip(pairs, found, strict=True))
        keys, size, year = jax.random.split(key), len(y), self.periods_per_year
        dates = jax.random.randint(keys[0], (size - 1,), 0, size - 1)
        blocks = jax.random.randint(keys[1], (size // year + 1, 1), 0, size) + np.arange(year)
        x = jnp.vstack(
            [x[0], Var(params.mu_g, params.phi_g, params.sigma0_g).path(x[0], shocks[dates])]
        )
        known = jnp.column_stack([jnp.ones(size), x])
        both = jnp.hstack([known[:-1], x[1:]])
        drawn = [
            least_squares(known[:-1], x[1:]),
            least_squares(both, both @ found[1].coef.T + errors[dates]),
            least_squares(known, known @ found[2].coef.T + levels[blocks.ravel()[:size] % size]),
        ]
        return x, self.from_regressions(drawn, size)

    def _self_consistent(self, params: ACMParams, means: Array) -> ACMParams:
        """Keep the Q roots, and set the one free Q intercept to fit the mean yields."""
        n, tau, identity = self.n_factors, speed(self.periods_per_year), np.eye(self.n_factors)
        rates, power, last = (params.phi_g_q - identity) / tau, jnp.eye(n), []
        for k in range(1, n + 1):  # the characteristic polynomial, by Faddeev and LeVerrier
            last.append(jnp.trace(rates @ power) / k)
            power = rates @ power - last[-1] * identity
        chain = identity + tau * jnp.eye(n, k=1).at[-1].set(jnp.stack(last[::-1]))

        def price(latent: ACMParams) -> Loadings:
            intercept, slope = self.loadings(latent, self.measurement.months)
            return Loadings(self.weights @ intercept - self.centre, self.weights @ slope)

        def with_drift(drift: Array) -> tuple[ACMParams, Array]:
            latent = params.replace(
                delta0=0.0, delta_g=identity[0], mu_g_q=drift * identity[-1], phi_g_q=chain
            )
            new = params.replace(**observed(latent, params.sigma0_g, price))
            return new, recursion.yield_loadings(new, np.r_[1.0, self._periods]).intercept

        # The parameters and the mean yields are both linear in the drift.
        (base, level), (change, slope) = jax.jvp(with_drift, (jnp.zeros(()),), (jnp.ones(()),))
        drift = slope @ (means - level) / (slope @ slope)
        return jax.tree.map(lambda a, b: a + drift * b, base, change)

    @property
    def paddable(self) -> bool:
        return False

    def objective(
        self, params: ACMParams, y: Observations, concentrate: bool, relax: bool
    ) -> Objective:
        params, per_year = self.complete(params), self.periods_per_year
        x = self._factors(y)
        fitted = self.yields(params, x, tuple(12 * self._needed / per_year)) / per_year
        errors = self._excess_returns(self._yields_needed(y) - fitted)
        terms = normal_logpdf((x[1:] - params.mu_g - x[:-1] @ params.phi_g.T).T, params.sigma0_g)
        terms += jax.scipy.stats.norm.logpdf(errors, scale=params.sigma_return).sum(1)
        return Objective(terms, jnp.zeros(()), params)

    def starts(self, y: Observations, rng: Generator) -> list[ACMParams]:
        found = [least_squares(*pair) for pair in self.regressions(y)]
        return [jax.device_get(self.from_regressions(found, len(y)))]

    # What the model implies.

    def _factors(self, y: Observations) -> Array:
        return cast(Array, y.yields @ self.weights.T - self.centre)

    def infer(self, params: ACMParams, y: Observations) -> Inferred:
        return Inferred.known(self._factors(y))

    def loadings(self, params: ACMParams, maturities: Months) -> Loadings:
        intercept, slope = recursion.annualised(params, maturities, self.periods_per_year)
        if not self.self_consistent:
            later = np.maximum(1 - 1 / self.measurement.periods(maturities), 0)
            intercept -= self.periods_per_year * params.sigma_return**2 / 2 * later
        return Loadings(intercept, slope)

    def risk_neutral_yields(self, params: ACMParams, states: States, maturities: Months) -> Array:
        neutral = params.replace(mu_g_q=params.mu_g, phi_g_q=params.phi_g)
        return self.yields(neutral, states, maturities)

    def dynamics(self, params: ACMParams, measure: Measure) -> Gamma:
        return Gamma(params, measure)

    def simulate_observations(self, params: ACMParams, key: Array, states: States) -> Observations:
        """The errors are smooth across maturities, and leave the components as they are."""
        months = np.array(self.maturities)
        waves = np.cos(
            np.outer(np.arange(self.n_factors + 3), np.pi * np.sqrt(months / months[-1]))
        )
        waves = waves - waves @ jnp.linalg.pinv(self.weights) @ self.weights
        size = (
            self.periods_per_year * params.sigma_yield / jnp.sqrt((waves**2).sum(0).mean() + 1e-9)
        )
        errors = size * jax.random.normal(key, (len(states), len(waves))) @ waves
        return Observations(self.yields(params, states, self.measurement.months) + errors)

    def prices_of_risk(self, params: ACMParams, states: States) -> dict[str, Array]:
        return dict(zip(self.state_names, gamma.prices_of_risk(params, states)[0], strict=True))


def _leading(cov: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues, descending, and their vectors in columns."""
    from scipy.linalg import eigh

    variances, axes = eigh(cov, subset_by_index=(len(cov) - count, len(cov) - 1))
    return variances[::-1], axes[:, ::-1]
