"""What follows when yields, and the states' conditional mean and variance, are affine."""

import abc
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from atsmjax.models.contract.model import Measure, Model
from atsmjax.numerics.compiling import compiled


class Loadings(NamedTuple):
    """Yields are `intercept + slope @ state`."""

    intercept: Float[Array, " maturities"]
    slope: Float[Array, "maturities states"]


class Moments(NamedTuple):
    """Next period's state has mean `mu + phi @ x` and covariance `cov + Σ_k x_k cov_slope[k]`."""

    mu: Float[Array, " states"]
    phi: Float[Array, "states states"]
    cov: Float[Array, "states states"]
    cov_slope: Float[Array, "states states states"]


class AffineModel(Model):
    """A family that supplies loadings and one-period moments, and inherits their consequences."""

    @abc.abstractmethod
    def loadings(self, params: Any, maturities: tuple[float, ...]) -> Loadings:
        """The loadings of yields in annualised decimals."""

    @abc.abstractmethod
    def moments(self, params: Any, measure: Measure = "P") -> Moments:
        """The conditional moments of the state one period ahead."""

    def remarks(self, params: Any, y: np.ndarray) -> list[str]:
        effects = ("long-horizon expectations and term premia", "yields beyond those fitted")
        remarks = []
        for measure, effect, phi in zip(
            "PQ", effects, compiled(_feedback)(self, params), strict=True
        ):
            if (largest := np.abs(np.linalg.eigvals(phi)).max()) > 1:
                remarks.append(
                    f"The largest {measure} root is {largest:.6f}, above 1: treat {effect} "
                    "with caution."
                )
        return remarks

    def yields(self, params: Any, states: Any, maturities: tuple[float, ...]) -> Array:
        intercept, slope = self.loadings(params, maturities)
        return intercept + states @ slope.T

    def _ahead(
        self, params: Any, maturities: tuple[float, ...], periods: int, measure: Measure
    ) -> Loadings:
        """The loadings of the yields expected 0, 1, …, `periods` − 1 periods ahead, stacked."""
        mu, phi, _, _ = self.moments(params, measure)

        def step(now: Loadings, _: None) -> tuple[Loadings, Loadings]:
            return Loadings(now.intercept + now.slope @ mu, now.slope @ phi), now

        return lax.scan(step, self.loadings(params, maturities), length=periods)[1]

    def expected_short_rates(
        self, params: Any, states: Any, periods: int, measure: Measure = "P"
    ) -> Array:
        path = self._ahead(params, (12 / self.periods_per_year,), periods, measure)
        return path.intercept[:, 0] + states @ path.slope[:, 0].T

    def expected_yields(
        self, params: Any, states: Any, maturities: tuple[float, ...], periods: int
    ) -> Array:
        path = self._ahead(params, maturities, periods + 1, "P")
        return path.intercept[1:] + jnp.einsum("ds,pms->dpm", states, path.slope[1:])

    def state_covariance(self, params: Any, state: Any) -> Array:
        _, _, cov, cov_slope = self.moments(params)
        return cov + jnp.tensordot(state, cov_slope, 1)

    def yield_variance(self, params: Any, states: Any, maturities: tuple[float, ...]) -> Array:
        slope = self.loadings(params, maturities).slope
        _, _, cov, cov_slope = self.moments(params)
        by_state = jnp.einsum("mi,kij,mj->km", slope, cov_slope, slope)
        return jnp.einsum("mi,ij,mj->m", slope, cov, slope) + states @ by_state


def _feedback(model: AffineModel, params: Any) -> tuple[Array, Array]:
    return model.moments(params, "P").phi, model.moments(params, "Q").phi
