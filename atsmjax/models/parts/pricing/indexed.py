"""Nominal and indexed bonds under one Gaussian pricing kernel. Rates are decimals per period.

The state follows x' = μ + Φ x + N(0, Ω) under P, and has the same Ω under the nominal measure Q.
The short rate is r = δ_0 + δ' x, and the log price level rises by π_0 + π' x' on the way to x'.
An indexed bond is worth E^Q exp(inflation − r − spread) times its next price, where the spread is
what holders ask for its poor liquidity. That is the recursion of
`gaussian` with the rate δ + s − Φ' π, where each step's intercept is taken at b − π and lowered by
π_0. The convexity at b − π holds the covariances of inflation with rates.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.data.variables import INFLATION
from atsmjax.models.contract import Loadings, Measure, Model, Moments, Months, P, States
from atsmjax.models.contract.capabilities import RealRates
from atsmjax.models.contract.periods import averaging
from atsmjax.models.defaults.expectations import AffineExpectations
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.models.parts.pricing import gaussian
from atsmjax.numerics.module import Floats
from atsmjax.numerics.recursion import powers


class Economy(NamedTuple):
    """Each rate is a vector of weights on (1, state). What the methods give is annualised."""

    p: Var
    q: Var
    short: Array
    inflation: Array  # over a period, on the state at its end
    per_year: int

    def _step(self, law: Var) -> Array:
        """From (1, state) to its mean a period later."""
        return jnp.vstack([np.eye(1, 1 + len(law.mu)), jnp.column_stack([law.mu, law.phi])])

    def ahead(self, rates: Array, periods: int, law: Var | None = None) -> Array:
        """(periods, rates, 1 + states): these rates as expected 0, 1, … periods ahead."""
        return powers(rates, self._step(law or self.p), periods)

    def loadings(self, weights: Array) -> Loadings:
        return Loadings(self.per_year * weights[..., 0], self.per_year * weights[..., 1:])

    def _priced(self, discount: Array, growth: Array, maturities: Months, law: Var) -> Loadings:
        periods, slope = np.array(maturities) * self.per_year / 12, growth[1:]
        b = gaussian.slopes(discount[1:] - slope @ law.phi, law.phi, gaussian.longest(periods))
        steps = discount[0] - growth[0] + gaussian.intercept_steps(b - slope, law)
        return self.loadings(jnp.column_stack(gaussian.as_yields(steps, b, periods)))

    def nominal(self, maturities: Months, neutral: bool = False) -> Loadings:
        """Of yields or, if `neutral`, of what they would be with no prices of risk."""
        return self._priced(self.short, 0 * self.short, maturities, self.p if neutral else self.q)

    def real(
        self, maturities: Months, spread: Floats | float = 0.0, neutral: bool = False
    ) -> Loadings:
        """The same for indexed bonds."""
        law = self.p if neutral else self.q
        return self._priced(self.short + spread, self.inflation, maturities, law)

    @property
    def price_growth(self) -> Loadings:
        """Over a period, and not annualised."""
        return Loadings(self.inflation[:1], self.inflation[None, 1:])

    @property
    def next_inflation(self) -> Array:
        """That expected over the coming period."""
        return self.inflation @ self._step(self.p)

    @property
    def real_rate(self) -> Array:
        """The yield of a one-period indexed bond with no spread."""
        variance = ((self.inflation[1:] @ self.q.impact) ** 2).sum()
        return (self.short - self.inflation @ self._step(self.q)).at[0].add(-variance / 2)

    def average(self, rate: Array, maturities: Months) -> Loadings:
        """Of the rate that is expected on average over the life of each bond."""
        weights = averaging(maturities, self.per_year)
        return self.loadings(weights.T @ self.ahead(rate, len(weights)))

    def rates(self, states: States, maturities: Months, spread: Floats | float = 0.0) -> RealRates:
        loadings = (
            self.real(maturities, spread),
            self.real(maturities),
            self.real(maturities, neutral=True),
            self.average(self.next_inflation, maturities),
            self.average(self.real_rate, maturities),
        )
        return RealRates(*(one.at(states) for one in loadings))


class IndexedExpectations(AffineExpectations[P]):
    """`spread` is what indexed bonds pay for their poor liquidity."""

    def __init__(self, model: Model[P], params: P, economy: Economy, spread: Floats) -> None:
        super().__init__(model, params)
        self.economy, self.spread = economy, spread

    def moments(self, measure: Measure = "P") -> Moments:
        return (self.economy.p if measure == "P" else self.economy.q).moments()

    def loadings(self, maturities: Months) -> Loadings:
        """A first maturity of `INFLATION` stands for that expected over the coming period."""
        if maturities[0] != INFLATION:
            return self.economy.nominal(maturities)
        rows = [self.economy.loadings(self.economy.next_inflation[None])]
        rows += [self.economy.nominal(maturities[1:])] if maturities[1:] else []
        return Loadings(*map(jnp.concatenate, zip(*rows, strict=True)))

    def real_loadings(self, maturities: Months) -> Loadings:
        return self.economy.real(maturities, self.spread)

    def inflation(self) -> Loadings:
        """Over the period just ended."""
        return self.economy.loadings(self.economy.inflation[None])
