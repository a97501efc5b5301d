"""The Kalman filter, smoother and simulation smoother, for any pattern of missing cells.

    x_t = mu + phi x_(t−1) + N(0, cov),        y_t = intercept + design x_t + N(0, diag(noise)).

The observations of a date matter only through J_t = Z' R⁻¹ Z and Z' R⁻¹ (y_t − intercept), over
the cells that are present. Those are formed for all dates at once, so the recursions are as small
as the state however many series there are. Updates are in information form,

    P_(t|t)⁻¹ = P_(t|t−1)⁻¹ + J_t,

which needs no jitter and works in any units. `cov` must be positive definite. It may have a row
for each date, which is that of the shock that follows the date.
"""

from statistics import NormalDist
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.numerics import recursion, small_linalg
from atsmjax.numerics.recursion import Affine, Congruence
from atsmjax.numerics.small_linalg import definite_inverse as inverse
from atsmjax.numerics.small_linalg import product, sandwich


class LinearSystem(NamedTuple):
    mu: Float[Array, " n"]
    phi: Float[Array, "n n"]
    cov: Float[Array, "*dates n n"]
    intercept: Float[Array, " series"]
    design: Float[Array, "series n"]
    noise: Float[Array, " series"]  # variances
    first_mean: Float[Array, " n"]  # of the first state, before its observation
    first_precision: Float[Array, "n n"]


class Gaussians(NamedTuple):
    mean: Float[Array, "dates n"]
    cov: Float[Array, "dates n n"]

    def points(self) -> tuple[Array, Array]:
        """Each date's 2n sigma points, which have its mean and covariance, and their weights."""
        n = self.mean.shape[1]
        spread = np.sqrt(n) * small_linalg.cholesky(self.cov).mT
        points = self.mean[:, None] + jnp.concatenate([spread, -spread], axis=1)
        return points, jnp.full(points.shape[:2], 0.5 / n)

    def points_along(self, combination: Array) -> tuple[Array, Array]:
        """As `points`, but enough of them to give the quantiles of `combination @ state`."""
        factor, standard = small_linalg.cholesky(self.cov), _stratified(self.mean.shape[1])
        turn = jnp.linalg.qr((combination @ factor)[..., None], mode="complete").Q
        points = self.mean[:, None] + standard @ (factor @ turn).mT
        return points, jnp.full(points.shape[:2], 1 / len(standard))


def _stratified(n: int, count: int = 200) -> np.ndarray:
    """Points with mean 0 and covariance I, whose first coordinates are evenly spaced quantiles."""
    half = np.random.default_rng(0).standard_normal((count // 2, n))
    half[:, 0] = [NormalDist().inv_cdf((i + 0.5) / count) for i in range(count // 2)]
    half = np.linalg.qr(half).Q * np.sqrt(count / 2)
    return np.vstack([half, -half])


class _Riccati(NamedTuple):
    """P ↦ phi (P⁻¹ + information)⁻¹ phi' + cov: from one predicted covariance to a later one.

    Such maps compose (Särkkä and García-Fernández, 2021).
    """

    phi: Array
    cov: Array
    information: Array

    def __call__(self, before: Array) -> Array:
        return sandwich(self.phi, inverse(inverse(before)[0] + self.information)[0]) + self.cov

    def then(self, later: Self) -> "_Riccati":
        """It never inverts `cov`, since some factors may have all but no shock of their own."""
        spread = np.eye(len(self.phi))[..., None] + product(self.cov, later.information)
        kept = jnp.moveaxis(small_linalg.inverse(jnp.moveaxis(spread, -1, 0)), 0, -1)
        carried = product(kept, self.phi)
        seen = product(self.phi.swapaxes(0, 1), product(later.information, carried))
        return _Riccati(
            product(later.phi, carried),
            _symmetric(sandwich(later.phi, product(kept, self.cov))) + later.cov,
            _symmetric(seen) + self.information,
        )


def _symmetric(matrices: Array) -> Array:
    return (matrices + matrices.swapaxes(0, 1)) / 2


@jax.custom_jvp
def _predicted(first: Array, phi: Array, cov: Array, information: Array) -> Array:
    """P_(t|t−1) at every date. Like `cov` and `information`, it has the dates last."""
    steps = _Riccati(phi[None], jnp.moveaxis(cov, -1, 0), jnp.moveaxis(information, -1, 0))
    return jnp.moveaxis(recursion.states(steps, first, heavy=True), 0, -1)


@_predicted.defjvp
def _predicted_jvp(primals: tuple, dots: tuple) -> tuple[Array, Array]:
    """dP' = F dP F' + G, with F and G found for all dates at once: a far smaller loop."""
    predicted = _predicted(*primals)
    precision = inverse(predicted)[0]

    def step(phi: Array, cov: Array, information: Array) -> tuple[Array, Array]:
        updated = inverse(precision + information)[0]
        carried = product(phi[..., None], product(updated, precision))
        return sandwich(phi[..., None], updated) + cov, carried

    _, forcing, carried = jax.jvp(step, primals[1:], dots[1:], has_aux=True)
    steps = Congruence(jnp.moveaxis(carried, -1, 0), jnp.moveaxis(forcing, -1, 0))
    return predicted, jnp.moveaxis(recursion.states(steps, dots[0]), 0, -1)


class _Steps(NamedTuple):
    """With the dates last."""

    predicted: Array
    precision: Array  # of the prediction
    mean: Array
    cov: Array
    log_det: Array  # of the predicted covariance over the updated one

    @property
    def filtered(self) -> Gaussians:
        return Gaussians(self.mean.T, jnp.moveaxis(self.cov, -1, 0))


def _steps(s: LinearSystem, information: Array, score: Array) -> _Steps:
    first, shocks = inverse(s.first_precision)[0], jnp.reshape(s.cov, (-1, *s.phi.shape))
    before = _predicted(first, s.phi, jnp.moveaxis(shocks, 0, -1), information)
    precision, log_det_before = inverse(before)
    cov, log_det = inverse(precision + information)
    kept = product(cov, precision)  # the weight on the prediction
    news = (cov * score).sum(1)
    carried = jnp.moveaxis(product(s.phi[..., None], kept), -1, 0)
    predicted = recursion.states(Affine(carried, s.mu + (s.phi @ news).T), s.first_mean).T
    mean = (kept * predicted).sum(1) + news
    return _Steps(predicted, precision, mean, cov, log_det_before + log_det)


def informed(
    system: LinearSystem, information: Float[Array, "n n dates"], score: Float[Array, "n dates"]
) -> Gaussians:
    """The filtered states, from J_t and Z' R⁻¹ (y_t − intercept). The design may then vary."""
    return _steps(system, information, score).filtered


def run_filter(system: LinearSystem, y: Any) -> tuple[Float[Array, " dates"], Gaussians]:
    """The log-density of each date given those before, and the filtered states. NaN is missing."""
    s, seen = system, ~jnp.isnan(y.T)
    weights = seen / s.noise[:, None]
    diffs = jnp.where(seen, y.T, 0.0) - s.intercept[:, None]
    information = (s.design.T * s.design.T[:, None]) @ weights
    steps = _steps(s, information, s.design.T @ (weights * diffs))
    # Squares about the updated mean: every part is positive, so nothing cancels.
    squares, move = (
        (weights * (diffs - s.design @ steps.mean) ** 2).sum(0),
        steps.mean - steps.predicted,
    )
    squares += (move[:, None] * steps.precision * move).sum((0, 1))
    terms = -0.5 * (jnp.log(2 * jnp.pi * s.noise) @ seen + steps.log_det + squares)
    return terms, steps.filtered


def _backward(system: LinearSystem, filtered: Gaussians) -> tuple[Array, Array, Array]:
    """Given the next state x', a state is N(offset + gain x', cov), for each date but the last."""
    mean, cov = filtered.mean[:-1], filtered.cov[:-1]
    pull = small_linalg.solve(system.cov[:-1] if system.cov.ndim > 2 else system.cov, system.phi).mT
    given = small_linalg.inverse(small_linalg.inverse(cov) + pull @ system.phi)
    gain = given @ pull
    return mean - jnp.einsum("tij,tj->ti", gain, system.mu + mean @ system.phi.T), gain, given


def _back_from(last: Array, steps: recursion.Maps) -> Array:
    return jnp.concatenate([recursion.states(steps, last, after=True, reverse=True), last[None]])


def smooth(system: LinearSystem, y: Any) -> Gaussians:
    """The states given every date."""
    return smooth_filtered(system, run_filter(system, y)[1])[0]


def smooth_filtered(system: LinearSystem, filtered: Gaussians) -> tuple[Gaussians, Array]:
    """Rauch, Tung and Striebel's backward pass, and each state's covariance with the next."""
    offset, gain, cov = _backward(system, filtered)
    means = _back_from(filtered.mean[-1], Affine(gain, offset))
    covs = _back_from(filtered.cov[-1], Congruence(gain, cov))
    return Gaussians(means, covs), gain @ covs[1:]


def sample_paths(
    key: Array, system: LinearSystem, y: Any, count: int
) -> Float[Array, "paths dates n"]:
    """Whole paths of the state given every date."""
    return sample_filtered(key, system, run_filter(system, y)[1], count)


def sample_filtered(
    key: Array, system: LinearSystem, filtered: Gaussians, count: int
) -> Float[Array, "paths dates n"]:
    """Carter and Kohn's backward draws."""
    offset, gain, cov = _backward(system, filtered)
    factors = small_linalg.cholesky(jnp.concatenate([cov, filtered.cov[-1:]]))
    shocks = jax.random.normal(key, (len(factors), count, len(system.phi))) @ factors.mT

    def path(own: Array) -> Array:
        return _back_from(filtered.mean[-1] + own[-1], Affine(gain, offset + own[:-1]))

    return jax.vmap(path, 1)(shocks)
