"""Impulse responses and variance decompositions.

Shocks are the columns of a Cholesky factor of the state's one-period covariance at a given state.
In an affine model the responses to them are the usual B Φʰ L.
"""

from collections.abc import Sequence

import numpy as np
from jax import Array

from atsmjax.models.contract import Model, Months, Params, State
from atsmjax.models.defaults.expectations import expectations_of
from atsmjax.numerics.compiling import compiled


def orthogonal_shocks(covariance: np.ndarray, order: Sequence[int]) -> dict[int, np.ndarray]:
    """The impact of each state's shock. A state with no shock of its own, as a lag, is left out."""
    rest, shocks = np.array(covariance), {}
    for i in order:
        if rest[i, i] > 1e-12 * abs(covariance[i, i]):
            shocks[i] = rest[i] / np.sqrt(rest[i, i])
            rest -= np.outer(shocks[i], shocks[i])
    return shocks


def _covariance(model: Model, params: Params, state: State) -> Array:
    return expectations_of(model, params).state_covariance(state)


def _responses(
    model: Model, params: Params, state: State, shocks: Array, maturities: Months, periods: int
) -> Array:
    return expectations_of(model, params).responses(state, shocks, maturities, periods)


def impulse_responses(
    model: Model,
    params: Params,
    state: np.ndarray,
    order: Sequence[int],
    maturities: tuple[float, ...],
    periods: int,
) -> dict[int, np.ndarray]:
    """For each shocked state, (periods + 1, maturities), from the period of the shock on."""
    covariance = compiled(_covariance)(model, params, state)
    shocks = orthogonal_shocks(np.asarray(covariance), order)
    effects = compiled(_responses, "maturities", "periods")(
        model, params, state, np.array(list(shocks.values())), maturities, periods
    )
    return dict(zip(shocks, np.asarray(effects), strict=True))


def variance_shares(responses: np.ndarray) -> np.ndarray:
    """From (shocks, periods + 1, maturities), each shock's share 1 to `periods` periods ahead."""
    variances = np.cumsum(responses[:, :-1] ** 2, axis=1)
    return variances / variances.sum(0)
