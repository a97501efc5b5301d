"""What the regression estimators share: their factors, their returns and their bootstrap."""

import abc
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import ClassVar, Self, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.random import Generator

from atsmjax.data import coverage
from atsmjax.data.coverage import require_dates, require_observed
from atsmjax.data.maturities import list_maturities
from atsmjax.data.panel import PERIODS_PER_YEAR, YieldPanel
from atsmjax.errors import DataError, ModelError, notice
from atsmjax.models.bases.assembled import Assembled
from atsmjax.models.contract import (
    Constraint,
    Loadings,
    Measure,
    Months,
    Objective,
    Observations,
    States,
    free,
)
from atsmjax.models.contract.pairings import OBSERVATIONS
from atsmjax.models.defaults.inferred import Inferred
from atsmjax.models.families.acm.curve import filling_weights
from atsmjax.models.parts.dynamics import gamma
from atsmjax.models.parts.dynamics.gamma import Gamma
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.models.parts.forms.rotations import GaussianParams
from atsmjax.models.parts.observed.measurement import Observed
from atsmjax.models.parts.observed.real import (
    Liquidity,
    RealYields,
)
from atsmjax.models.parts.pricing import recursion
from atsmjax.numerics.jordan import describe_roots
from atsmjax.numerics.module import Floats, empty
from atsmjax.numerics.regression import Regression, least_squares, normal_logpdf
from atsmjax.numerics.small_linalg import namespace

_SHORTEST, LONGEST = 3, 120  # months, of the yields behind the components
RETURNS = (6, *range(12, 121, 12))

Pairs = list[tuple[Array, Array]]


class ACMParams(GaussianParams):
    sigma_return: Float[Array, ""]  # σ, the error in one-period excess returns
    sigma_yield: Float[Array, ""]  # the error in yields per period; it only serves simulation


A = TypeVar("A", bound=ACMParams)


class ByRegressions(Assembled[A]):
    name: ClassVar = "acm"
    has_density: ClassVar = False
    premium: ClassVar[str] = "risk-neutral"
    unsimulated: ClassVar = ("sigma_return", "sigma_yield")
    pricing: ClassVar[tuple[str, ...]] = ("delta0", "delta_g", "mu_g_q", "phi_g_q")

    _: KW_ONLY
    filler: Float[np.ndarray, "periods maturities"] = empty(0, 0)  # the yields at 1, 2, … periods
    weights: Float[np.ndarray, "factors columns"] = empty(0, 0)
    centre: np.ndarray = empty(0)  # the factors' mean
    returns: Months = ()
    intercept: bool = False
    real_factors: int = 2
    real_returns: Months = ()

    def __init__(self, measurement: Observed, **options: object) -> None:
        self.measurement, self.centre = measurement, np.zeros(0)
        self.filler, self.weights = np.zeros((2, 0, 0))
        for name, value in options.items():
            setattr(self, name, value)

    @property
    def _nominal_factors(self) -> int:
        return self.n_factors

    def settings(self) -> dict[str, str]:
        return {
            "Factors": f"{self.n_factors} principal components, standardised",
            "Excess returns": f"{list_maturities(self.returns)} months",
            "VAR intercept": "estimated" if self.intercept else "zero",
            "Term premium": "yield less risk-neutral yield",
            "Parameter unit": f"decimals per {self.frequency} period",
        }

    def _on_nominal(self, panel: YieldPanel, count: int) -> Self:
        """Resolved, with this many components of the nominal yields as its factors."""
        every, per_month = np.array(panel.maturities), PERIODS_PER_YEAR[panel.frequency] / 12
        wanted = every <= max((LONGEST, *self.returns))
        if not self.maturities and wanted.any():
            coverage.require_span(panel.select(tuple(every[wanted].tolist())), keeps="none")
        gapped = wanted & np.isnan(panel.yields).any(0)
        maturities = self.maturities or tuple(every[wanted & ~gapped].tolist())
        if not self.maturities and gapped.any():
            notice(
                f"acm leaves out the yields at {list_maturities(every[gapped].tolist())} months, "
                "which have missing values."
            )
        if len(maturities) < max(count, 4):
            raise DataError(
                f"acm needs at least {max(count, 4)} maturities with no missing value, "
                f"and has {len(maturities)}. Shorten the sample, add some or use fewer factors."
            )
        grid = np.arange(1, int(maturities[-1] * per_month + 1e-6) + 1) / per_month
        returns = self.returns or tuple(1.0 * m for m in RETURNS if grid[0] < m <= grid[-1])
        whole = (np.abs(np.array(returns)[:, None] - grid[1:]) < 1e-4).any(1)
        if len(returns) < count or not whole.all():
            raise ModelError(
                f"acm needs the returns of at least {count} bonds, of 2 or more whole "
                f"periods and at most {grid[-1]:g} months; it has {list_maturities(returns)}. Set "
                "`returns`, or use fewer factors."
            )
        measurement = self.measurement.replace(maturities=maturities, frequency=panel.frequency)
        model = self.replace(measurement=measurement, returns=returns)
        filler = filling_weights(np.array(maturities), grid)
        if interpolated := (filler != 0).sum() > len(filler):
            notice(
                f"acm needs a yield at every period. Those between and below the "
                f"{list_maturities(maturities)} month yields come from a Svensson curve with fixed "
                "decays, plus a spline through its residuals."
            )
        y, used = panel.select(maturities).yields, filler[grid >= _SHORTEST - 1e-6]
        require_observed(panel, y, maturities, True)
        mean = y.mean(0)
        centred = (y - mean) @ used.T if interpolated else (y - mean).take(used.argmax(1), axis=1)
        weights = components(centred, count, "yields") @ used
        return model.replace(filler=filler, weights=weights, centre=weights @ mean)

    def check_sample(self, y: Observations) -> None:
        require_dates("acm", len(y), 4 * len(self.state_names) + len(self.returns))

    # The parameters.

    def constraints(self, params: A) -> dict[str, Constraint]:
        rates = ("delta0", "delta_g", "sigma_return", "sigma_yield")
        return {
            **dict.fromkeys(rates, free(True, self.measurement.shock_size)),
            **dict.fromkeys(("phi_g", "lambda0", "lambda1"), free(True, 0.1)),
            "mu_g": free(self.intercept, 0.1),
            "sigma0_g": free(np.tri(len(self.state_names)), 0.1),
        }

    def complete(self, params: A) -> A:
        p = params
        return p.replace(mu_g_q=p.mu_g - p.lambda0, phi_g_q=p.phi_g - p.lambda1)

    def check(self, params: A) -> None:
        params.check_admissible()

    def describe(self, params: A) -> str:
        return f"Q roots {describe_roots(np.linalg.eigvals(params.phi_g_q))}"

    def notes(self, params: A, y: Observations) -> list[str]:
        return [
            "The estimates are regressions, not a maximum. The log-likelihood is that of the "
            "factors and the excess returns, and cannot be compared with another model's.",
            *super().notes(params, y),
        ]

    def with_dynamics(self, params: A, mu: np.ndarray, phi: np.ndarray) -> A:
        return params.replace(mu_g=mu * self.intercept, phi_g=phi).with_prices_of_risk()

    def without_assumptions(self, params: A, y: Observations) -> tuple[Self, A]:
        """That factors revert to their sample mean is an assumption, and fails if they trend."""
        x = self._factors(y)
        mu = params.mu_g if self.intercept else x[1:].mean(0) - params.phi_g @ x[:-1].mean(0)
        return self.replace(intercept=True), params.replace(mu_g=mu).with_prices_of_risk()

    def priced_as(self, params: A, other: A) -> A:
        kept = {name: getattr(other, name) for name in self.pricing}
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

    def _outcomes(self, y: Observations) -> tuple[Array, Array]:
        """The excess returns, and the yields that are regressed on the factors."""
        needed = self._yields_needed(y)
        return self._excess_returns(needed), needed[:, : 1 + len(self.returns)]

    def _pairs(self, x: Array, returns: Array, levels: Array) -> Pairs:
        known = jnp.column_stack([jnp.ones(len(x)), x])
        return [(known[:-1], x[1:]), (jnp.hstack([known[:-1], x[1:]]), returns), (known, levels)]

    def regressions(self, y: Observations) -> Pairs:
        return self._pairs(self._factors(y), *self._outcomes(y))

    @abc.abstractmethod
    def from_regressions(self, fitted: Sequence[Regression], dates: int) -> A: ...

    def resampled(self, params: A, key: Array, y: Observations) -> tuple[Array, A]:
        """The factors of one bootstrap sample, and the estimates from it.

        Simulated yields will not do: returns multiply their errors by the maturity, and the model
        does not reproduce its own components. So each regression's residuals are drawn again,
        those of the VAR and the returns by date, and those of the levels a year at a time.
        """
        pairs, x = self.regressions(y)[:3], self._factors(y)
        fitted = [least_squares(*pair) for pair in pairs]
        shocks, errors, levels = (b - a @ f.coef.T for (a, b), f in zip(pairs, fitted, strict=True))
        keys, size, year = jax.random.split(key), len(y), self.periods_per_year
        dates = jax.random.randint(keys[0], (size - 1,), 0, size - 1)
        blocks = jax.random.randint(keys[1], (size // year + 1, 1), 0, size) + np.arange(year)
        x = jnp.vstack(
            [x[0], Var(params.mu_g, params.phi_g, params.sigma0_g).path(x[0], shocks[dates])]
        )
        known = jnp.column_stack([jnp.ones(size), x])
        returns = jnp.hstack([known[:-1], x[1:]]) @ fitted[1].coef.T + errors[dates]
        levels = known @ fitted[2].coef.T + levels[blocks.ravel()[:size] % size]
        drawn = [least_squares(*pair) for pair in self._pairs(x, returns, levels)]
        return x, self.from_regressions(drawn, size)

    @property
    def paddable(self) -> bool:
        return False

    def objective(self, params: A, y: Observations, concentrate: bool, relax: bool) -> Objective:
        params, per_year = self.complete(params), self.periods_per_year
        x = self._factors(y)
        fitted = self.yields(params, x, tuple(12 * self._needed / per_year)) / per_year
        errors = self._excess_returns(self._yields_needed(y) - fitted)
        terms = normal_logpdf((x[1:] - params.mu_g - x[:-1] @ params.phi_g.T).T, params.sigma0_g)
        terms += jax.scipy.stats.norm.logpdf(errors, scale=params.sigma_return).sum(1)
        return Objective(terms, jnp.zeros(()), params)

    def conflicts(self) -> dict[str, str]:
        reason = (
            "It is a sequence of regressions on principal components, and has no likelihood to "
            "which a term could be added. The same model with a likelihood is `jsz`."
        )
        return dict.fromkeys(OBSERVATIONS, reason)

    def own_starts(self, y: Observations, rng: Generator) -> list[A]:
        fitted = [least_squares(*pair) for pair in self.regressions(y)]
        return [jax.device_get(self.from_regressions(fitted, len(y)))]

    # What the model implies.

    def _factors(self, y: Observations) -> Array:
        columns = factor_sources(y)
        return cast(Array, namespace(*columns).column_stack(columns) @ self.weights.T - self.centre)

    def infer(self, params: A, y: Observations) -> Inferred:
        return Inferred.known(self._factors(y))

    def loadings(self, params: A, maturities: Months) -> Loadings:
        return recursion.annualised(params, maturities, self.periods_per_year)

    def risk_neutral_yields(self, params: A, states: States, maturities: Months) -> Array:
        neutral = params.replace(mu_g_q=params.mu_g, phi_g_q=params.phi_g)
        return self.yields(neutral, states, maturities)

    def dynamics(self, params: A, measure: Measure) -> Gamma:
        return Gamma(params, measure)

    def simulate_observations(self, params: A, key: Array, states: States) -> Observations:
        """The errors are smooth across maturities, and leave the components as they are."""
        months = np.array(self.maturities)
        waves = np.cos(
            np.outer(np.arange(self.n_factors + 3), np.pi * np.sqrt(months / months[-1]))
        )
        weights = self.weights[: self._nominal_factors, : len(months)]
        waves = waves - waves @ jnp.linalg.pinv(weights) @ weights
        size = (
            self.periods_per_year * params.sigma_yield / jnp.sqrt((waves**2).sum(0).mean() + 1e-9)
        )
        errors = size * jax.random.normal(key, (len(states), len(waves))) @ waves
        return Observations(self.yields(params, states, self.measurement.months) + errors)

    def prices_of_risk(self, params: A, states: States) -> dict[str, Array]:
        return dict(zip(self.state_names, gamma.prices_of_risk(params, states)[0], strict=True))


def factor_sources(y: Observations) -> list[np.ndarray]:
    """The tables of which the factors are combinations."""
    names = RealYields.name, Liquidity.name
    return [y.yields, *(y.blocks[name] for name in names if name in y.blocks)]


def components(centred: Floats, count: int, what: str) -> np.ndarray:
    """The weights, in rows, of the first principal components, each with a variance of one."""
    from scipy.linalg import eigh

    size = centred.shape[1]
    cov = centred.T @ centred / (len(centred) - 1)
    variances, axes = eigh(cov, subset_by_index=(max(size - count, 0), size - 1))
    if size < count or not variances[0] > 1e-14 * variances[-1]:
        raise DataError(
            f"The {what} have fewer than {count} independent components. Use fewer factors, or "
            "more maturities and dates."
        )
    return (axes * np.where(axes.sum(0) < 0, -1, 1) / np.sqrt(variances)).T[::-1]
