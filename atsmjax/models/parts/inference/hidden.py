"""Hidden factors z where yields reveal all else (Creal and Wu, section 3.3, example 2).

The shock that follows a date is an observation of that date's z, whose error has a known covariance
even if volatility moves. So is any block, and that comes first. One filter takes both, and then the
terms are worked out in the order in which the two become known.
"""

from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.filters import kalman
from atsmjax.models.contract import Model, Observations
from atsmjax.models.defaults.expectations import expectations_of
from atsmjax.models.defaults.inferred import Inferred, Points
from atsmjax.models.parts.inference.state_space import FILTER_ALL, affine_blocks, from_filter
from atsmjax.models.parts.observed.exact import Exact
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.numerics.small_linalg import definite_inverse, sandwich


class Rows(NamedTuple):
    """values = design z + N(0, I). Zeros are a row that is missing."""

    values: Float[Array, "rows dates"]
    design: Float[Array, "rows hidden dates"]

    @property
    def information(self) -> Float[Array, "hidden hidden dates"]:
        return (self.design[:, :, None] * self.design[:, None]).sum(0)

    def score(self, mean: Array | float = 0.0) -> Float[Array, "hidden dates"]:
        return (self.design * self._errors(mean)[:, None]).sum(0)

    def _errors(self, mean: Array | float) -> Array:
        return self.values - (self.design * mean).sum(1)

    def update(self, mean: Array, cov: Array) -> tuple[Array, Array, Array]:
        """The log-density less its constant, and the new law. The dates are last."""
        precision, log_det_before = definite_inverse(cov)
        cov, log_det = definite_inverse(precision + self.information)
        move = (cov * self.score(mean)).sum(1)
        squares = (self._errors(mean + move) ** 2).sum(0)
        squares += (move[:, None] * precision * move).sum((0, 1))
        return -0.5 * (squares + log_det_before + log_det), mean + move, cov


def _blocks(
    model: Model, params: DiscreteParams, y: Observations, known: Array, places: np.ndarray
) -> tuple[Rows, Array]:
    """Their rows, and the constant of their density."""
    measurement = cast(Exact, model.measurement)
    if not measurement.noisy_blocks:
        return Rows(jnp.zeros((0, len(y))), jnp.zeros((0, len(places), len(y)))), jnp.zeros(len(y))
    loadings = affine_blocks(expectations_of(model, params), "hidden factors", FILTER_ALL)
    values, noise = measurement.noisy_values(y), measurement.variances(params)[measurement.n_own :]
    weights = (~jnp.isnan(values) / jnp.sqrt(noise)).T
    misses = (jnp.nan_to_num(values) - loadings.at(known)).T
    rows = Rows(weights * misses, weights[:, None] * loadings.slope[:, places, None])
    return rows, measurement.miss_terms(params, y, jnp.zeros(values.shape))


def infer(
    model: Model,
    params: DiscreteParams,
    y: Observations,
    known: Float[Array, "dates states"],
    places: np.ndarray,
    shocks: Rows,
) -> Inferred:
    """`known` has zeros at the `places` of z, and `shocks` has a date fewer.

    The terms hold the density of the blocks, and that of the shocks less its constant.
    """
    p, k, measurement = params, len(places), cast(Exact, model.measurement)
    phi, drift = p.phi_m[:k, :k], p.mu_m[:k] + measurement.factors(y) @ p.phi_mp[:k].T
    first, none = jnp.diag(1 - jnp.diag(phi) ** 2), jnp.zeros(0)
    system = kalman.LinearSystem(drift, phi, jnp.eye(k), none, none, none, jnp.zeros(k), first)
    blocks, constant = _blocks(model, params, y, known, places)
    shocks = Rows(*(jnp.pad(a, [(0, 0)] * (a.ndim - 1) + [(0, 1)]) for a in shocks))
    information, score = blocks.information + shocks.information, blocks.score() + shocks.score()
    ahead = kalman.informed(system, information, score)

    mean = jnp.vstack([jnp.zeros(k), (drift + ahead.mean @ phi.T)[:-1]]).T
    cov = sandwich(phi[..., None], jnp.moveaxis(ahead.cov[:-1], 0, -1)) + np.eye(k)[..., None]
    cov = jnp.concatenate([definite_inverse(first)[0][..., None], cov], -1)
    own, mean, cov = blocks.update(mean, cov)
    terms = (own + constant)[1:] + shocks.update(mean, cov)[0][:-1]
    filtered = kalman.Gaussians(mean.T, jnp.moveaxis(cov, -1, 0))
    later = from_filter(system._replace(mu=drift[:-1]), ahead, terms, None)

    def distribution(smoothed: bool) -> Points:
        return later.distribution(True) if smoothed else filtered.points()

    inferred = Inferred(distribution, later.paths, filtered.mean, terms)
    return inferred.mapped(lambda z: known + z @ np.eye(known.shape[1])[places])
