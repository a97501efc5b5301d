"""The dynamic Nelson–Siegel model, and its estimators other than direct maximisation."""

from collections.abc import Sequence
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.errors import DataError, ModelError
from atsmjax.filters import kalman
from atsmjax.models.bases.assembled import FamilyExpectations
from atsmjax.models.contract import Loadings, Months, Observations, Params
from atsmjax.models.contract.capabilities import DiscountedTransform, PricingMeasure, Regressions
from atsmjax.models.families.nelson_siegel.base import NelsonSiegel, NelsonSiegelParams
from atsmjax.models.parts.pricing import nelson_siegel
from atsmjax.numerics import small_linalg
from atsmjax.numerics.module import Floats
from atsmjax.numerics.regression import Regression

_FEWEST_PAIRS = 12


class DNS(NelsonSiegel):
    """The level, slope and curvature follow a VAR(1) (Diebold, Rudebusch and Aruoba, 2006).

    Args:
        maturities: those to fit. By default all of the panel's, or about eight if it has over 12.
        dynamics: "full", or "independent" for diagonal `phi` and `sigma`.
        errors: a variance for each maturity ("diagonal"), or one for all ("scalar").
        decay: per month, to hold it, as at Diebold and Li's 0.0609. By default it is estimated.
        initial: the first state is "diffuse", and the likelihood is given the first date as in
            every family; or it is "stationary", and the likelihood covers that date too.
    """

    name: ClassVar = "dns"
    estimators: ClassVar = ("ml", "em", "two-step")

    def for_method(self, method: str) -> Self:
        if method == "two-step" and self.measurement.initial == "stationary":
            raise ModelError("Two-step estimates need not be stationary. Leave out `initial`.")
        return super().for_method(method)

    def unsupported_reasons(self) -> dict[type, str]:
        arbitrage = "Its curves allow arbitrage. `afns` is the same model without that."
        return super().unsupported_reasons() | {
            Regressions: "It is fitted in one." * (not self.method),
            **dict.fromkeys((PricingMeasure, DiscountedTransform), arbitrage),
        }

    def loadings(self, params: NelsonSiegelParams, maturities: Months) -> Loadings:
        return Loadings(jnp.zeros(len(maturities)), self.slopes(params, maturities))

    def _error_sizes(self, squares: Array, counts: Floats) -> Array:
        """From each maturity's sum of squared errors, and its degrees of freedom."""
        if self.measurement.errors == "scalar":
            squares = jnp.full_like(squares, squares.sum())
            counts = counts.sum()
        return jnp.sqrt(jnp.maximum(squares / counts, self.measurement.least_error**2))

    def em_step(self, params: NelsonSiegelParams, y: Observations) -> Params:
        """The VAR and the errors in closed form, and one safeguarded Newton step in the decay."""
        loadings = self.loadings(params, self.measurement.months)
        system, seen = (
            self.inference.system(FamilyExpectations(self, params), loadings),
            ~jnp.isnan(y.yields),
        )
        (x, cov), ahead = kalman.smooth_filtered(system, kalman.run_filter(system, y.yields)[1])
        old, new = x[:-1] - x[:-1].mean(0), x[1:] - x[1:].mean(0)
        before = (old.T @ old + cov[:-1].sum(0)) * self._linked
        cross = (old.T @ new + ahead.sum(0)) * self._linked
        phi = small_linalg.solve(before, cross).T
        shocks = ((new.T @ new + cov[1:].sum(0)) * self._linked - phi @ cross) / len(new)
        spread = jnp.einsum("tm,tij->ijm", seen * 1.0, cov)

        def squares(decay: Array) -> Array:
            design = nelson_siegel.loadings(decay, self._months)
            errors = jnp.where(seen, y.yields - x @ design, 0.0)
            return (errors**2).sum(0) + (spread * design * design[:, None]).sum((0, 1))

        def loss(decay: Array) -> Array:
            return squares(decay) @ (1 / system.noise)

        decay = params.decay
        if self.decay is None:
            slope, bend = jax.jvp(jax.jacfwd(loss), (decay,), (jnp.ones(()),))
            trials = decay - np.array([0, 0.1, 0.5, 1]) * slope / jnp.abs(bend)
            trials = jnp.clip(trials, *self.decay_bounds)
            decay = trials[jnp.argmin(jax.vmap(loss)(trials))]
        return params.replace(
            decay=decay,
            mu=x[1:].mean(0) - phi @ x[:-1].mean(0),
            phi=phi,
            sigma=small_linalg.cholesky(shocks),
            sigma_eta=self._error_sizes(squares(decay), seen.sum(0)),
        )

    # Two steps: a curve for each date, then a VAR on its factors.

    def check_sample(self, y: Observations) -> None:
        super().check_sample(y)
        seen = ~np.isnan(y.yields)
        known, spare = seen.sum(1) >= 3, seen[seen.sum(1) > 3].any(0)
        if self.method and ((known[1:] & known[:-1]).sum() < _FEWEST_PAIRS or not spare.all()):
            raise DataError(
                f"The two-step method needs {_FEWEST_PAIRS} pairs of consecutive dates with three "
                "yields, and each maturity on a date with four. Use method='ml'."
            )

    def regressions(self, y: Observations) -> list[tuple[Array, Array]]:
        """The VAR, then one on a constant whose coefficients are the error variances and decay.

        That one is built so that its residuals are each date's influence on the estimates.
        """

        def curves(decay: Array) -> tuple[Array, ...]:
            return jax.vmap(lambda row: nelson_siegel.regress(decay, self._months, row))(y.yields)

        seen = ~jnp.isnan(y.yields)
        decay = (
            nelson_siegel.common_decay(self._months, y.yields) if self.decay is None else self.decay
        )
        (x, errors, leverage), (_, slopes, _) = jax.jvp(curves, (decay,), (1.0,))

        known = seen.sum(1, keepdims=True) >= 3
        pairs = known[1:] & known[:-1]
        weights = pairs / jnp.sqrt(pairs.mean())  # so that the covariance is over those pairs
        lagged, later = weights * jnp.column_stack([jnp.ones(len(x) - 1), x[:-1]]), weights * x[1:]
        equations = [(lagged, later)]
        if self.independent:
            equations = [(lagged[:, np.array([0, i + 1])], later[:, i : i + 1]) for i in range(3)]

        squares, spare = errors**2, seen - leverage
        if self.measurement.errors == "scalar":
            squares, spare = squares.sum(1, keepdims=True), spare.sum(1, keepdims=True)
        variances = squares.sum(0) / spare.sum(0)
        columns = variances + (squares - variances * spare) / spare.mean(0)
        if self.decay is None:
            scores = (slopes * errors).sum(1) / (slopes**2).sum(1).mean()
            columns = jnp.column_stack([columns, decay - scores + scores.mean()])
        return [*equations, (jnp.ones((len(y), 1)), columns)]

    def from_regressions(self, fitted: Sequence[Regression], dates: int) -> Params:
        drift, cov = fitted[0]
        means = fitted[-1].coef[:, 0]
        if self.independent:
            own = jnp.concatenate([one.coef for one in fitted[:3]])
            drift = jnp.column_stack([own[:, 0], jnp.diag(own[:, 1])])
            cov = jnp.diag(jnp.array([one.cov[0, 0] for one in fitted[:3]]))
        variances = means[:-1] if self.decay is None else means
        return self.template().replace(
            decay=means[-1] if self.decay is None else self.decay,
            mu=drift[:, 0],
            phi=drift[:, 1:],
            sigma=small_linalg.cholesky(cov),
            sigma_eta=self._error_sizes(
                variances * np.ones(len(self._months)), np.ones_like(self._months)
            ),
        )
