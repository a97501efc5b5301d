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

from atsmjax.data.coverage import require_observed
from atsmjax.data.maturities import Maturities, list_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.data.variables import Illiquidity, PublishedInflation, RealYield
from atsmjax.models.contract import Loadings, Model, Months, ascending, counted
from atsmjax.models.families.acm.base import ACMParams, ByRegressions
from atsmjax.models.families.acm.real import RealACM
from atsmjax.models.parts.forms.rotations import observed
from atsmjax.models.parts.observed.measurement import Observed
from atsmjax.models.parts.observed.real import (
    RealYields,
    inflation_blocks,
)
from atsmjax.models.parts.pricing import recursion
from atsmjax.models.parts.scales import speed
from atsmjax.numerics import small_linalg
from atsmjax.numerics.regression import Regression


class ACM(ByRegressions[ACMParams]):
    """The model of Adrian, Crump and Moench (2013). The defaults are the New York Fed's.

    If a fit gives it `real` yields and the price index `cpi`, it is the model of both curves by
    Abrahams, Adrian, Crump, Moench and Yu (2016). The last four arguments are for that case.

    Args:
        n_factors: the number of principal components of the 3 to 120 month yields.
        maturities: those to use; by default every complete one up to 10 years.
        returns: the maturities whose excess returns are fitted; by default 6, 12, 24, …, 120.
        intercept: estimate the VAR's intercept. By default it is zero, so that the factors revert
            to their sample mean.
        real_factors: how many of the `n_factors` are components of the real yields instead.
        real_maturities: the real yields to use; by default the complete ones up to 10 years.
        real_returns: the indexed bonds whose returns are fitted; by default those of whole years.
        publication_lag: the months from that which the index measures to that of its release.
    """

    estimators: ClassVar = ("regression", "ssc")

    def __init__(
        self,
        n_factors: int = 5,
        *,
        maturities: Maturities | None = None,
        returns: Maturities | None = None,
        intercept: bool = False,
        real_factors: int = 2,
        real_maturities: Maturities | None = None,
        real_returns: Maturities | None = None,
        publication_lag: int = 1,
    ) -> None:
        super().__init__(
            Observed(
                ascending(maturities), blocks=inflation_blocks(real_maturities, publication_lag)
            ),
            n_factors=counted("In acm, n_factors", n_factors, 1, 6),
            returns=ascending(returns) or (),
            intercept=bool(intercept),
            real_factors=counted("real_factors", real_factors, 0, 3),
            real_returns=ascending(real_returns) or (),
        )

    @property
    def state_names(self) -> tuple[str, ...]:
        return tuple(f"pc{i + 1}" for i in range(self.n_factors))

    @property
    def likelihood_of(self) -> str:
        return f"{self.n_factors} components and the returns at {list_maturities(self.returns)}"

    def resolve(self, panel: YieldPanel) -> Self:
        if self.measurement.resolved:
            require_observed(panel, self.observe(panel).yields, self.measurement.months, True)
            return super().resolve(panel)
        if any(
            isinstance(one, RealYield | PublishedInflation | Illiquidity) for one in panel.variables
        ):
            return cast(Self, RealACM(**vars(self)).resolve(panel))
        RealYields.of(self.measurement).require_among(())
        return self._on_nominal(panel, self.n_factors)

    def simpler(self) -> dict[str, Model]:
        fewer, measurement = (
            range(self.n_factors - 1, 1, -1),
            self.measurement.replace(frequency=None),
        )
        return {f"n_factors={n}": self.replace(n_factors=n, measurement=measurement) for n in fewer}

    def own_template(self) -> ACMParams:
        return ACMParams.zeros(0, self.n_factors, 0)

    def from_regressions(self, fitted: Sequence[Regression], dates: int) -> ACMParams:
        var, returns, levels = fitted
        cov, variance = var.cov * (dates - 1) / (dates - 2), jnp.diag(returns.cov).mean()
        lagged, beta = jnp.split(returns.coef, [self.n_factors + 1], axis=1)
        convexity = (((beta @ cov) * beta).sum(1) + variance) / 2
        neutral = -small_linalg.solve(beta.T @ beta, beta.T @ lagged.at[:, 0].add(convexity))
        params = self.template().replace(
            delta0=levels.coef[0, 0],
            delta_g=levels.coef[0, 1:],
            mu_g_q=neutral[:, 0],
            phi_g_q=neutral[:, 1:],
            mu_g=var.coef[:, 0] * self.intercept,
            phi_g=var.coef[:, 1:],
            sigma0_g=small_linalg.cholesky(cov),
            sigma_return=jnp.sqrt(variance),
            sigma_yield=jnp.sqrt(jnp.diag(levels.cov).mean()),
        )
        if self.self_consistent:
            params = self._self_consistent(params, levels.coef[:, 0])
        return params.with_prices_of_risk()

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

    def loadings(self, params: ACMParams, maturities: Months) -> Loadings:
        intercept, slope = super().loadings(params, maturities)
        if not self.self_consistent:
            later = np.maximum(1 - 1 / self.measurement.periods(maturities), 0)
            intercept -= self.periods_per_year * params.sigma_return**2 / 2 * later
        return Loadings(intercept, slope)
