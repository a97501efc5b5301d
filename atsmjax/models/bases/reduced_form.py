"""The reduced form of a Gaussian model with exact portfolios (Hamilton and Wu, 2012).

With p the exact portfolios, q the others, m the priced macro factors and M = (m, its lags), the
model is three independent regressions:

    m' on (1, p, M),        p' on (1, p, M, m'),        q' on (1, p', M').

Least squares gives their unrestricted estimates π̂, and the model implies π(θ). Minimum chi-square
minimises the Wald statistic (π̂ − π(θ))' R (π̂ − π(θ)), where R is the information at π̂. If it
reaches zero the model attains the unrestricted likelihood, which certifies a global maximum.
"""

from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from atsmjax.models.bases.discrete import DiscreteModel
from atsmjax.models.contract import Objective, Observations
from atsmjax.models.parts.observed import error_laws
from atsmjax.models.parts.observed.exact import Exact
from atsmjax.models.parts.observed.series import Series
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.numerics import small_linalg
from atsmjax.numerics.envelope import held
from atsmjax.numerics.regression import Regression, least_squares, normal_logpdf, whiten


class ReducedForm:
    """The regressions of one model on one sample. The state is (latent factors, M).

    If `autonomous`, m depends on its own past alone, and has mean zero.
    """

    def __init__(self, model: DiscreteModel, y: Observations, autonomous: bool = False) -> None:
        self.model, self.y, self.autonomous = model, y, autonomous
        self.measurement = measurement = cast(Exact, model.measurement)
        self.n, self.k, values = (
            measurement.n_spanned,
            len(Series.of(measurement).names),
            measurement.values(y).T,
        )
        n, (old, new) = self.n, y.pairs
        known = jnp.hstack([jnp.ones((len(y), 1)), values[:, :n], y.block(Series.name)])
        # XLA can fail on an empty, strided slice of `known`, so `current` is not taken from that.
        before, after, current = (
            known[old],
            known[new],
            jnp.asarray(y.block(Series.name)[new, : self.k]),
        )
        self.data: list[tuple[Array, Array]] = [
            (before[:, 1 + n :] if autonomous else before, current),
            (jnp.hstack([before, current]), after[:, 1 : 1 + n]),
            (after, jnp.asarray(values[new, n:])),
        ]

    def unrestricted(self) -> list[Regression]:
        *dynamics, errors = (least_squares(*pair) for pair in self.data)
        return [
            *dynamics,
            errors._replace(cov=error_laws.restrict(self.measurement.errors, errors.cov)),
        ]

    def _observables(self, params: DiscreteParams) -> tuple[Array, Array, Array]:
        """The matrices that take (1, state) to (1, p, M) and back, and the loadings of q."""
        loadings = jnp.column_stack(self.model.portfolio_loadings(params))
        forward = jnp.eye(len(params.mu_g) + 1).at[1 : 1 + self.n].set(loadings[: self.n])
        return forward, small_linalg.inverse(forward), loadings[self.n :]

    def _implied(
        self, params: DiscreteParams, forward: Array, back: Array, others: Array
    ) -> list[Regression]:
        p, m = slice(self.n), slice(self.n, self.n + self.k)
        step = jnp.column_stack([params.mu_g, params.phi_g])
        coef = forward[1:, 1:] @ step @ back + forward[1:, :1] * np.eye(1, len(back))
        shocks = forward[1:, 1:] @ params.sigma0_g
        cov = shocks @ shocks.T
        errors = params.sigma_eta[: len(others), : len(others)]  # any blocks' follow
        psi = small_linalg.solve(cov[m, m], cov[m, p]).T
        return [
            Regression(coef[m, 1 + self.n :] if self.autonomous else coef[m], cov[m, m]),
            Regression(jnp.hstack([coef[p] - psi @ coef[m], psi]), cov[p, p] - psi @ cov[m, p]),
            Regression(others @ back, errors @ errors.T),
        ]

    def best_drift(self, params: DiscreteParams, forward: Array | None = None) -> DiscreteParams:
        """`params` with the P drift of the unrestricted VAR in (p, M), which has no lags."""
        forward = self._observables(params)[0] if forward is None else held(forward)
        coef = least_squares(self.data[0][0], self.data[2][0][:, 1:]).coef
        step = small_linalg.solve(forward, jnp.vstack([np.eye(1, len(forward)), coef]) @ forward)
        return params.replace(mu_g=step[1:, 0], phi_g=step[1:, 1:])

    def _chi_square(self, implied: list[Regression]) -> Array:
        total = jnp.zeros(())
        for (x, _), free, law in zip(self.data, self.unrestricted(), implied, strict=True):
            factor = small_linalg.cholesky(free.cov)
            total += (whiten(factor, (law.coef - free.coef) @ x.T) ** 2).sum()
            total += len(x) / 2 * (whiten(factor, whiten(factor, law.cov - free.cov).T) ** 2).sum()
        return self.y.weighted(total)

    def chi_square(self, params: DiscreteParams) -> tuple[Array, int]:
        """The statistic, and the number of unrestricted parameters."""
        slopes = sum(x.shape[1] * y.shape[1] for x, y in self.data)
        shocks = sum(size * (size + 1) // 2 for size in (self.n, self.k))
        errors = self.measurement.constraints()["sigma_eta"].pattern.max(initial=0)
        statistic = self._chi_square(self._implied(params, *self._observables(params)))
        return statistic, slopes + shocks + int(errors)

    def objective(
        self, params: DiscreteParams, concentrated: tuple[str, ...], mcse: bool
    ) -> Objective:
        """The likelihood. With `mcse`, the penalty makes the objective minus half of χ²."""
        forward, back, others = self._observables(params)
        if "mu_g" in concentrated:
            params = self.best_drift(params, forward)
        if "sigma_eta" in concentrated:
            x, q = self.data[2]
            errors = held(q - x @ (others @ back).T)
            cov = self.unrestricted()[2].cov if mcse else errors.T @ errors / len(errors)
            factor = small_linalg.cholesky(error_laws.restrict(self.measurement.errors, cov))
            params = error_laws.with_corner(params, "sigma_eta", factor)
        implied = self._implied(params, forward, back, others)
        terms = -len(self.measurement.months) * jnp.log(self.measurement.per_year)
        for (x, y), law in zip(self.data, implied, strict=True):
            terms += normal_logpdf((y - x @ law.coef.T).T, small_linalg.cholesky(law.cov))
        terms = self.y.weighted(terms)
        if not mcse:
            return Objective(terms, jnp.zeros(()), params)
        terms = lax.stop_gradient(terms)
        return Objective(terms, terms.sum() + self._chi_square(implied) / 2, params)
