"""The extended and iterated Kalman filters: a linear state, seen through a smooth function.

Each date's observations are linearised about the predicted state. The iterated filter then
linearises about the updated state and updates again, which is Gauss–Newton's method for the most
probable state. A fixed number of passes keeps the likelihood smooth in the parameters.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from atsmjax.filters.kalman import Gaussians, LinearSystem
from atsmjax.numerics import loops
from atsmjax.numerics.small_linalg import definite_inverse as inverse
from atsmjax.numerics.small_linalg import sandwich

# From a state and a date's inputs: the observations' means, and their (states, series) slopes.
Measure = Callable[[Array, Any], tuple[Array, Array]]


def run_filter(
    system: LinearSystem, measure: Measure, y: Any, inputs: Any, first_point: Array, passes: int = 1
) -> tuple[Float[Array, " dates"], Gaussians]:
    """The log-density of each date given those before, and the filtered states. NaN is missing.

    `measure` replaces the system's intercept and design. `inputs` has a row for each date, and the
    first date is linearised about `first_point`.
    """
    s, seen = system, ~jnp.isnan(y)

    def step(carry: tuple[Array, Array, Array], date: tuple) -> tuple[tuple, tuple]:
        (point, predicted, before), (observed, weights, given, shocks) = carry, date
        precision, log_det_before = inverse(before)

        def update(point: Array, _: None) -> tuple[Array, tuple]:
            fitted, slopes = measure(point, given)
            diffs = observed - fitted - (slopes * (predicted - point)[:, None]).sum(0)
            cov, log_det = inverse(precision + (slopes * weights * slopes[:, None]).sum(-1))
            move = (cov * (slopes * weights * diffs).sum(1)).sum(1)
            return predicted + move, (diffs, slopes, move, cov, log_det)

        if passes == 1:
            mean, last = update(point, None)
        else:
            mean, every = loops.scan(update, point, length=passes)
            last = tuple(part[-1] for part in every)
        later = s.mu + (s.phi * mean).sum(1)
        return (later, later, sandwich(s.phi, last[3]) + (s.cov if shocks is None else shocks)), (
            mean,
            precision,
            log_det_before,
            *last,
        )

    first = first_point, s.first_mean, inverse(s.first_precision)[0]
    weights = seen / s.noise
    dates = jnp.where(seen, y, 0.0), weights, inputs, s.cov if s.cov.ndim > 2 else None
    by_date = loops.scan(step, first, dates, unroll=loops.HEAVY if passes == 1 else 1)[1]
    mean, precision, log_det_before, diffs, slopes, move, cov, log_det = by_date
    # Squares about the updated mean: every part is positive, so nothing cancels.
    squares = (weights * (diffs - (slopes * move[..., None]).sum(1)) ** 2).sum(1)
    squares += (move[:, None] * precision * move[..., None]).sum((1, 2))
    terms = -0.5 * (seen @ jnp.log(2 * jnp.pi * s.noise) + log_det_before + log_det + squares)
    return terms, Gaussians(mean, cov)
