"""Nominal and indexed bonds under one Gaussian pricing kernel. Rates are decimals per period.

The state follows x' = μ + Φ x + N(0, Ω) under P, and has the same Ω under the nominal measure Q.
The short rate is r = δ_0 + δ' x, and the log price level rises by π_0 + π' x' on the way to x'.
An indexed bond is worth E^Q exp(inflation − r − spread) times its next price, where the spread is
what holders ask for its poor liquidity. So its log price is a_n + b_n' x with, from zero,

    c = b + π,        b ← Φ_Q' c − δ − s,        a ← a + π_0 − δ_0 + c' μ_Q + ½ c' Ω c.

A nominal bond has π = 0 and s = 0. The term c' Ω c holds the covariances of inflation with rates.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.models.contract import Loadings, Months, States
from atsmjax.models.contract.capabilities import RealRates
from atsmjax.models.contract.periods import averaging
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.models.parts.pricing.recursion import yield_weights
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

    def _loadings(self, weights: Array) -> Loadings:
        return Loadings(self.per_year * weights[..., 0], self.per_year * weights[..., 1:])

    def _priced(self, discount: Array, growth: Array, maturities: Months, law: Var) -> Loadings:
        weights = yield_weights(np.array(maturities) * self.per_year / 12)
        forwards = self.ahead(discount - growth @ self._step(law), weights.shape[1] - 1, law)
        sums = jnp.pad(jnp.cumsum(forwards, 0), ((1, 0), (0, 0)))  # −log P, but for convexity
        variances = (((growth - sums[:-1])[:, 1:] @ law.impact) ** 2).sum(1)
        later = np.cumsum(weights[:, :0:-1], axis=1)[:, ::-1]
        return self._loadings((weights @ sums).at[:, 0].add(-later @ variances / 2))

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
        return self._loadings(weights.T @ self.ahead(rate, len(weights)))

    def rates(self, states: States, maturities: Months, spread: Floats | float = 0.0) -> RealRates:
        loadings = (
            self.real(maturities, spread),
            self.real(maturities),
            self.real(maturities, neutral=True),
            self.average(self.next_inflation, maturities),
            self.average(self.real_rate, maturities),
        )
        return RealRates(*(one.at(states) for one in loadings))
