"""The P dynamics of the Gaussian factors, by generalised least squares.

With regressors x_t = (1, h_t, g_t, M_t) and Θ = [μ_g, Φ_gh, Φ_g, Φ_gm], the log-likelihood is
quadratic in Θ. Linear restrictions and ridge penalties keep it so (Creal and Wu, section 3.3).
"""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from atsmjax.models.contract import Measure
from atsmjax.models.parts.dynamics.restrictions import Restrictions
from atsmjax.models.parts.params import D, DiscreteParams
from atsmjax.numerics import small_linalg
from atsmjax.numerics.envelope import held

CONCENTRATED = ("mu_g", "phi_gh", "phi_g", "phi_gm")


def coefficients(params: DiscreteParams, measure: Measure = "P") -> Float[Array, "G K"]:
    drift = params.drift(measure)
    return jnp.column_stack(
        [drift.mu_g, drift.phi_gh, drift.phi_g, params.phi_gm * (measure == "P")]
    )


def estimate(
    params: D,
    regressors: Float[Array, "K dates"],
    outcomes: Float[Array, "G dates"],
    precision: Float[Array, "G G #dates"],
    restrictions: Restrictions | None,
    shrinkage: float,
) -> D:
    """`params` with the best Θ. `shrinkage` counts dummy dates on which P equals Q."""
    fixed, x, y, precision = held((params, regressors, outcomes, precision))
    dates, n_vol = y.shape[1], len(params.nu)
    neutral = coefficients(fixed, "Q")
    weighted = (precision * (y - neutral @ x)).sum(1)
    if precision.shape[-1] == 1:
        normal = jnp.kron(precision[..., 0], x @ x.T)
    else:
        normal = jnp.einsum("ijt,klt->ikjl", precision, x[:, None] * x).reshape(neutral.size, -1)
    normal *= 1 + shrinkage / dates
    unit = 1 / jnp.sqrt(jnp.diag(normal))  # the regressors' sizes span many orders of magnitude
    system, target = normal * unit * unit[:, None], unit * (weighted @ x.T).ravel()
    if restrictions is not None:
        rows = restrictions.matrix[:, restrictions.coefficients] * unit
        length = jnp.linalg.norm(rows, axis=1)
        rows /= length[:, None]
        slack = -jnp.diag((restrictions.deviation / length) ** 2)
        system = jnp.vstack([jnp.hstack([system, rows.T]), jnp.hstack([rows, slack])])
        diffs = _gaps(_with_coefficients(fixed, neutral, n_vol), restrictions)
        target = jnp.concatenate([target, -diffs / length])
    gap = unit * small_linalg.solve(system, target, definite=restrictions is None)[: neutral.size]
    params = _with_coefficients(params, neutral + gap.reshape(neutral.shape), n_vol)
    # A restriction may tie Θ to other parameters, and the gradient has to flow along that tie.
    return params if restrictions is None else impose(params, restrictions)


def impose(params: D, restrictions: Restrictions) -> D:
    """Solve the exact restrictions for their dependent entries."""
    if not restrictions.dependent.size:
        return params
    exact, flat = (
        restrictions.deviation == 0,
        jnp.asarray(params.flat()).at[restrictions.dependent].set(0.0),
    )
    rest = restrictions.value[exact] - restrictions.matrix[exact] @ flat
    solved = small_linalg.solve(restrictions.matrix[exact][:, restrictions.dependent], rest)
    return params.unflat(flat.at[restrictions.dependent].set(solved))


def ridge_penalty(params: DiscreteParams, restrictions: Restrictions) -> Array:
    soft = restrictions.deviation > 0
    return 0.5 * ((_gaps(params, restrictions)[soft] / restrictions.deviation[soft]) ** 2).sum()


def _gaps(params: DiscreteParams, restrictions: Restrictions) -> Array:
    return restrictions.matrix @ params.flat() - restrictions.value


def _with_coefficients(params: D, theta: Array, n_vol: int) -> D:
    mu, *slopes = jnp.split(theta, [1, 1 + n_vol, 1 + n_vol + len(theta)], axis=1)
    return params.replace(**dict(zip(CONCENTRATED, [mu[:, 0], *slopes], strict=True)))
