"""What models share in which every observation has an error and the state is a Gaussian VAR."""

import abc
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from atsmjax.data.panel import YieldPanel
from atsmjax.errors import DataError
from atsmjax.filters import kalman
from atsmjax.models.contract.coverage import default_maturities
from atsmjax.models.contract.model import Model

LEAST_ERROR = 1e-6  # a hundredth of a basis point; the filter divides by the variance
INITIAL = ("diffuse", "stationary")
STATIONARY_FOOTING = "the first date too, from the stationary law"
_MOST_PERSISTENT_START = 0.995


class KalmanModel(Model):
    """A family whose observations are linear in the state."""

    @abc.abstractmethod
    def state_space(self, params: Any) -> kalman.LinearSystem: ...

    def states(self, params: Any, y: Any) -> Array:
        return kalman.run_filter(self.state_space(params), y)[1].mean

    def state_distribution(self, params: Any, y: Any, smoothed: bool) -> tuple[Array, Array]:
        """Sigma points: they have the mean and the covariance of the Gaussian law."""
        system = self.state_space(params)
        return (kalman.smooth(system, y) if smoothed else kalman.run_filter(system, y)[1]).points()

    def sample_states(self, params: Any, y: Any, key: Array, draws: int) -> Array:
        return kalman.sample_paths(key, self.state_space(params), y, draws)


def usable_maturities(panel: YieldPanel) -> tuple[float, ...]:
    """The default maturities, where missing cells are no obstacle."""
    present = np.array(panel.maturities)[~np.isnan(panel.yields).all(0)]
    panel = panel.select(tuple(present.tolist()))
    return default_maturities(panel._with(yields=np.zeros(panel.yields.shape)), (), 4)


def check_dates(name: str, y: np.ndarray, n_factors: int) -> None:
    dates, fewest = (~np.isnan(y)).any(1).sum(), 6 * (n_factors + 1)
    if dates < fewest:
        raise DataError(
            f"{name} needs at least {fewest} dates with a yield, and the panel has "
            f"{dates}. Use a longer sample, or fewer factors."
        )


def check_observed(y: np.ndarray, maturities: tuple[float, ...]) -> None:
    for column in np.flatnonzero(np.isnan(y).all(0))[:1]:
        raise DataError(
            f"The {maturities[column]:g}-month rate is missing on every date. Leave it out."
        )


def with_first_state(system: kalman.LinearSystem, initial: str) -> kalman.LinearSystem:
    """The system with a law for its first state, which is NaN if "stationary" has none.

    The diffuse law is what seeing each series at zero, with an error of 100 percentage points,
    would tell us.
    """
    s, n = system, len(system.mu)
    if initial == "diffuse":
        precision = s.design.T @ s.design / len(s.design)
        mean = -jnp.linalg.solve(precision, s.intercept @ s.design / len(s.design))
    else:
        cov = jnp.linalg.solve(jnp.eye(n * n) - jnp.kron(s.phi, s.phi), s.cov.ravel())
        precision = kalman.inverse(cov.reshape(n, n))[0]
        mean = jnp.linalg.solve(jnp.eye(n) - s.phi, s.mu)
    return s._replace(first_mean=mean, first_precision=precision)


def later_terms(terms: Array, initial: str) -> Array:
    """One term for each date after the first. A stationary start adds the first's to the next."""
    return terms[1:] if initial == "diffuse" else terms[1:].at[0].add(terms[0])


def stable(mu: np.ndarray, phi: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Host: a starting VAR, made stationary around `mean` if it is not safely so."""
    largest = np.abs(np.linalg.eigvals(phi)).max()
    if largest <= _MOST_PERSISTENT_START:
        return mu, phi
    phi = phi * _MOST_PERSISTENT_START / largest
    return mean - phi @ mean, phi


def simulate_var(key: Array, mu: Any, phi: Any, sigma: Any, first: Any, periods: int) -> Array:
    def step(state: Array, shock: Array) -> tuple[Array, Array]:
        return (state := mu + phi @ state + shock), state

    shocks = jax.random.normal(key, (periods, len(mu))) @ sigma.T
    return lax.scan(step, jnp.asarray(first), shocks)[1]
