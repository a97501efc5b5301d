"""The ridge of the δ_0 normalisation, which a sampler has to follow.

Near a Gaussian Q root λ of 1, the data determine (1 − λ) δ_0, and the P drift of that factor plus
δ_0. The posterior of δ_0 itself is a long, curved funnel.
A family takes these two functions as its methods.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.models.contract import Model
from atsmjax.models.parts.params import DiscreteParams

_PERSISTENT = 0.05  # an annual speed of mean reversion


def ridge(model: Model, params: DiscreteParams) -> tuple[str, ...]:
    speeds = (1 - np.diag(params.phi_g_q)) * model.periods_per_year
    near_unit = speeds.size and 0 < abs(speeds.min()) < _PERSISTENT
    return ("delta0", "mu_g") * bool(near_unit and params.delta_g[speeds.argmin()] == 1)


def along_ridge(
    model: Model, straight: DiscreteParams, centre: DiscreteParams
) -> tuple[DiscreteParams, Array]:
    unit = jnp.arange(len(centre.mu_g)) == jnp.argmax(jnp.diag(centre.phi_g_q))
    stretch = (1 - jnp.diag(centre.phi_g_q) @ unit) / (1 - jnp.diag(straight.phi_g_q) @ unit)
    delta0 = straight.delta0 * stretch
    now, then = (unit - p.phi_g @ unit for p in (straight, centre))
    mu = straight.mu_g - now * delta0 + then * centre.delta0
    return straight.replace(delta0=delta0, mu_g=mu), jnp.log(jnp.abs(stretch))
