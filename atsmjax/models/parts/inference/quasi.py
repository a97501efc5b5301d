"""The Kalman filter where volatility moves with the state, which makes it a quasi-likelihood.

Each shock is taken to be normal, with the model's own covariance at the filtered state (Duan and
Simonato, 1999). That makes a date's covariance depend on the one before's estimate, which no step
of logarithmic depth can follow. So the filter is run twice over all dates, each time with the
covariances at the last run's states. The first guess is what each date's own yields say. Yields
show volatility factors closely, so little changes after the first run.

A normal law lets a volatility factor be negative. The objective therefore gains the log-probability
that it is not, which is zero away from the bound, and the wall of the exact likelihood as the
errors vanish. The states that are reported are moved onto the bound where they cross it.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import log_ndtr
from jaxtyping import Float

from atsmjax.filters import kalman
from atsmjax.models.contract import Loadings, Model, Moments, Params, States
from atsmjax.numerics import small_linalg

PASSES = 2
_ROUNDED = 0.05  # the width of the floor's kink, in gamma units, whose shocks are at least 1
_LEAST = 0.01  # of a reported factor
_FADE, _STALEST = 0.01, 4  # a yield's weight in a guess, for each date since it was seen


@runtime_checkable
class GammaUnits(Protocol):
    def gamma_units(self, params: Params) -> Loadings:
        """The volatility factors, measured from their bounds in the scales of their gamma laws."""


class Volatility(NamedTuple):
    moments: Moments
    units: Loadings

    @classmethod
    def of(cls, model: Model, params: Params, moments: Moments) -> "Volatility | None":
        """None if the model has no volatility factor."""
        if isinstance(model, GammaUnits) and len((units := model.gamma_units(params)).slope):
            return cls(moments, units)
        return None

    def covariance(self, states: States) -> Float[Array, "*dates states states"]:
        """Of the next state, with the factors kept above zero by a smooth floor."""
        w, slope = self.units.at(states), self.units.slope
        short = (jnp.sqrt(w**2 + 4 * _ROUNDED**2) - w) / 2
        states = states + short @ small_linalg.solve(slope @ slope.T, slope)
        return self.moments.cov + jnp.tensordot(states, self.moments.cov_slope, 1)

    def admissible(self, states: States, cov: Float[Array, "*dates states states"]) -> Array:
        """The likeliest states near these, whose law has this covariance, that are not negative."""
        short, moves = jnp.maximum(_LEAST - self.units.at(states), 0.0), cov @ self.units.slope.T
        gains = moves @ small_linalg.inverse(self.units.slope @ moves)
        return (gains * short[..., None, :]).sum(-1) + states

    def log_admissible(self, law: kalman.Gaussians) -> Float[Array, " dates"]:
        """The log-probability that no factor is negative, as if they were independent."""
        variances = ((self.units.slope @ law.cov) * self.units.slope).sum(-1)
        return log_ndtr(self.units.at(law.mean) / jnp.sqrt(variances)).sum(1)

    def run_filter(
        self,
        system: kalman.LinearSystem,
        run: Callable[[kalman.LinearSystem], tuple[Array, kalman.Gaussians]],
        guess: States,
        passes: int,
    ) -> tuple[kalman.LinearSystem, Array, kalman.Gaussians]:
        """The system of the last pass, and its terms and filtered states."""
        least = system.cov - self.moments.cov

        def one_pass(states: States, _: None) -> tuple[Array, tuple]:
            terms, filtered = run(system._replace(cov=(cov := least + self.covariance(states))))
            return filtered.mean, (cov, terms, *filtered)

        if passes == 1:
            cov, terms, *filtered = one_pass(guess, None)[1]
        else:
            every = lax.scan(one_pass, guess, length=passes)[1]
            cov, terms, *filtered = (part[-1] for part in every)
        return system._replace(cov=cov), terms, kalman.Gaussians(*filtered)


def from_cross_section(system: kalman.LinearSystem, rows: Array) -> Float[Array, "dates states"]:
    """Least squares on the system's own rows at each date. A missing one is taken from before."""
    s, dates = system, np.arange(len(rows))[:, None]
    rows = rows[:, : len(s.design)]
    last = lax.cummax(jnp.where(jnp.isnan(rows), -1, dates))
    weights = (last >= 0) * _FADE ** jnp.minimum(dates - last, _STALEST) / s.noise[: len(s.design)]
    values = jnp.nan_to_num(jnp.take_along_axis(rows, jnp.maximum(last, 0), 0))
    score = s.design.T @ (weights * (values - s.intercept - s.design @ s.first_mean)).T
    information = s.first_precision[..., None] + (s.design.T * s.design.T[:, None]) @ weights.T
    return s.first_mean + (small_linalg.definite_inverse(information)[0] * score).sum(1).T
