"""Correcting the small-sample bias of the P dynamics (Bauer, Rudebusch and Wu, 2012).

Least squares understates persistence. The corrected Φ is the one from which samples like ours
would on average give the estimate that we got; it is found by iterating on a fixed set of
bootstrap draws. If it is explosive, the correction is scaled back until it is not (Kilian, 1998).
The intercept then gives the state its sample mean.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from atsmjax.errors import ModelError
from atsmjax.models.affine import AffineModel
from atsmjax.models.contract import Model
from atsmjax.models.params import Params
from atsmjax.numerics.compiling import compiled

_DRAWS, _ROUNDS = 1000, 8
_SHARES = np.linspace(1, 0, 201)  # of the correction
_LARGEST_ROOT = 1 - 1e-4


class Correction(NamedTuple):
    params: Params
    change: np.ndarray  # in Φ, before any scaling back
    share: float  # of it that was applied
    roots: tuple[float, float]  # the largest, before and after


def _slopes(x: Array) -> Array:
    old, new = x[:-1] - x[:-1].mean(0), x[1:] - x[1:].mean(0)
    return jnp.linalg.solve(old.T @ old, old.T @ new).T


def _mean_estimate(phi: Any, x: Any, fitted: Any, key: Array) -> Array:
    """The average least-squares Φ over samples from `phi`, with the residuals of `fitted`."""
    x = x - x.mean(0)
    residuals = x[1:] - x[:-1] @ fitted.T
    residuals -= residuals.mean(0)

    def one(key: Array) -> Array:
        dates = jax.random.randint(key, (len(x),), 0, len(residuals))
        path = lax.scan(lambda now, e: ((phi * now).sum(1) + e, now), x[dates[0]], residuals[dates])
        return _slopes(path[1])

    return lax.map(one, jax.random.split(key, _DRAWS), batch_size=50).mean(0)


def _largest_root(phi: np.ndarray) -> Any:
    return np.abs(np.linalg.eigvals(phi)).max(-1)


def _dynamics(model: Model, params: Params, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(model, AffineModel):
        raise ModelError(f"The state of {model.name} is not a VAR, so has no bias correction.")
    phi = compiled(type(model).moments)(model, params).phi
    return np.asarray(phi), np.asarray(compiled(type(model).states)(model, params, y))


def _stationary_share(phi: np.ndarray, change: np.ndarray) -> float:
    """The largest share of `change` that leaves no explosive root; 0 if there is none."""
    stable = _largest_root(phi + _SHARES[:, None, None] * change) <= _LARGEST_ROOT
    return float(_SHARES[stable.argmax()]) if stable.any() else 0.0


def apply(model: Model, params: Params, y: np.ndarray, change: np.ndarray) -> Correction:
    phi, x = _dynamics(model, params, y)
    share = _stationary_share(phi, change)
    new = phi + share * change
    roots = float(_largest_root(phi)), float(_largest_root(new))
    if share:
        params = model.with_dynamics(params, x.mean(0) - new @ x.mean(0), new)
    return Correction(params, change, share, roots)


def correct(model: Model, params: Params, y: np.ndarray, seed: int) -> Correction:
    fitted, x = _dynamics(model, params, y)
    model.with_dynamics(params, x.mean(0) - fitted @ x.mean(0), fitted)  # raises if it has none
    change, key = np.zeros_like(fitted), jax.random.key(seed)
    for _ in range(_ROUNDS):
        # The bias is measured at a stationary Φ: explosive samples would swamp the average.
        phi = fitted + _stationary_share(fitted, change) * change
        bias = np.asarray(compiled(_mean_estimate, hot=True)(phi, x, fitted, key)) - phi
        change = -bias if not change.any() else 0.3 * change - 0.7 * bias
    return apply(model, params, y, change)
