"""A steep penalty that keeps MF12's forward curve from zigzagging or exploding after macro news.

Without it the best fit often has an explosive Q root with a cycle of two to four months. That acts
alike on maturities which are multiples of the cycle, so the yields that are fitted do not show it.

The *roughness* is the sum of squared changes, from each horizon to the next, in the response of
forward rates to the macro shocks. It is measured against the square of the short rate's response.
So it is 1 if that vanishes in one step, and less if it fades slowly.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.models.families.macro_finance.first_step import LATENT
from atsmjax.models.parts.forms.rotations import GaussianParams
from atsmjax.numerics.small_linalg import namespace

_YEARS = 10  # of horizons, at least
_ROUGHEST = 4.0  # as for a response that changes sign in one step, and then stays
_GIVE = 0.1  # in the logarithm of the roughness


def doublings(per_year: int) -> int:
    """The number of horizons is 2 to this power."""
    return int(np.ceil(np.log2(_YEARS * per_year)))


def height(responses: Any) -> Any:
    """From (horizons, ..., shocks). The penalty is its square, all but zero below the limit."""
    xp = namespace(responses)
    roughness = (xp.diff(responses, axis=0) ** 2).sum((0, -1)) / (responses[0] ** 2).sum(-1)
    return xp.logaddexp(0.0, xp.log(roughness / _ROUGHEST) / _GIVE)


def penalty(params: GaussianParams, per_year: int) -> Array:
    m = slice(LATENT, None)
    loadings, power = jnp.asarray(params.delta_g[m])[None], params.phi_g_q[m, m]
    for _ in range(doublings(per_year)):
        loadings, power = jnp.vstack([loadings, loadings @ power]), power @ power
    return height(loadings @ params.sigma0_g[m, m]) ** 2
