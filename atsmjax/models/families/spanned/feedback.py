"""Hidden factors that yields forecast in turn, as in equation 24 of Creal and Wu.

Without feedback a hidden factor is known by its own shock. With it, a Gaussian model has the same
likelihood along a ridge: one can move any part of that shock into the yields' own shocks, and make
up for it by the feedback. At the ridge's end the hidden factor is an average of past yields.
Yields, forecasts and term premia are the same all along, so a weak penalty picks one point: that at
which a hidden shock moves next period's portfolios by a tenth of their usual change.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.data.coverage import filled
from atsmjax.models.contract import Loadings, Observations
from atsmjax.models.parts.observed.measurement import Observed
from atsmjax.models.parts.params import D, DiscreteParams

_SIZE, _SPREAD = 0.1, 1.0  # of that effect, and the deviation of its logarithm

NOTE = (
    "With feedback, yields hardly tell a hidden factor's own shock from its response to past "
    "yields. A weak penalty settles that. Forecasts and term premia do not rest on it; the hidden "
    "factor's path and its parameters do."
)

Standard = Float[np.ndarray, "1+portfolios portfolios"]


def standard(measurement: Observed, y: Observations) -> Standard:
    """Host: the portfolios' means, and then the matrix that whitens their changes."""
    weights = measurement.portfolios[: measurement.n_spanned] / measurement.unit
    values = filled(y.yields, measurement.months) @ weights.T
    changes = np.atleast_2d(np.cov(np.diff(values, axis=0).T))
    return np.vstack([values.mean(0), np.linalg.inv(np.linalg.cholesky(changes))])


def centred(params: D, hidden: int, sample: Standard) -> D:
    """The feedback is from the portfolios less their means."""
    own = np.arange(len(params.mu_m)) < hidden
    return params.replace(mu_m=params.mu_m * ~own - own * (params.phi_mp @ sample[0]))


def penalty(params: DiscreteParams, hidden: int, sample: Standard, portfolios: Loadings) -> Array:
    effects = sample[1:] @ portfolios.slope[:, len(params.nu) :] @ params.phi_gm[:, :hidden]
    return 0.5 * ((0.5 * jnp.log((effects**2).sum(0) / _SIZE**2) / _SPREAD) ** 2).sum()
