"""Bond prices: log P_n = a_n + b_w' w + b_g' g, in the gamma units w = Σ_h⁻¹ (h − μ_h).

From zero at n = 0, with the old values on the right and every drift under Q,

    c = (Σ_gh Σ_h)' b_g,        u = c + b_w        (the price exists only while u < 1),
    b_g ← −δ_g + Φ_g' b_g,
    b_w ← Σ_h' (Φ_gh' b_g − δ_h) + (Σ_h⁻¹ Φ_h Σ_h)' (u / (1 − u) − c) + [½ s_i |Σ_i' b_g|²]_i,
    a ← a − δ_0 − δ_h' μ_h + (μ_g + Φ_gh μ_h)' b_g + ½ |Σ_0' b_g|² − ν' (log(1 − u) + c).

Only b_g and b_w are true recursions, so the loops carry them and nothing else. The first is
that of `gaussian`, and is affine. With one volatility factor the second is a Möbius map, so the
steps of both compose.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.models.contract import Loadings, Months
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.models.parts.pricing import gaussian
from atsmjax.numerics import loops
from atsmjax.numerics.recursion import Moebius, states
from atsmjax.numerics.small_linalg import inverse


def _gamma_loadings(feedback: Array, c: Array, forcing: Array) -> Array:
    """From zero, b ← forcing + feedback' u / (1 − u), with u = b + c."""
    if len(feedback) == 1:
        r = 1 / (c - 1)
        return states(Moebius((forcing - feedback) * r, forcing - feedback * c * r, r), np.zeros(1))

    def step(b: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        u = b + inputs[0]  # the product is written as a sum, so that the loop is one kernel
        return inputs[1] + (feedback * (u / (1 - u))[:, None]).sum(0), b

    return loops.scan(step, jnp.zeros(len(feedback)), (c, forcing))[1]


def _recursion(params: DiscreteParams, periods: int) -> tuple[Array, Array]:
    """Of −log P, up to `periods`: the steps in its intercept, and its slopes on (h − μ_h, g)."""
    p = params
    b = gaussian.slopes(p.delta_g, p.phi_g_q, periods)
    steps = p.delta0 + gaussian.intercept_steps(b, Var(p.mu_g_q, p.phi_g_q, p.sigma0_g))
    if not len(p.nu):
        return steps, b

    b_g = -b
    to_w = inverse(p.sigma_h)
    feedback = to_w @ p.phi_h_q @ p.sigma_h
    c = b_g @ (p.sigma_gh @ p.sigma_h)
    direct = b_g @ p.phi_gh_q - p.delta_h
    variance = (jnp.einsum("ng,igk->nik", b_g, p.sigma_g) ** 2).sum(2) * p.sigma_h.sum(0)
    forcing = direct @ p.sigma_h + 0.5 * variance - c @ feedback
    b_w = _gamma_loadings(feedback, c, forcing)
    steps -= direct @ p.mu_h - (jnp.log1p(-(c + b_w)) + c) @ p.nu_q
    return steps, jnp.concatenate([-b_w @ to_w, b], axis=1)


def yield_loadings(params: DiscreteParams, periods: Float[np.ndarray, " maturities"]) -> Loadings:
    """Of yields per period."""
    intercept, slope = gaussian.as_yields(*_recursion(params, gaussian.longest(periods)), periods)
    return Loadings(intercept - slope[:, : len(params.nu)] @ params.mu_h, slope)


def annualised(params: DiscreteParams, maturities: Months, per_year: int) -> Loadings:
    """Of yields, on the whole state."""
    intercept, slope = yield_loadings(params, np.array(maturities) * per_year / 12)
    unspanned = ((0, 0), (0, params.phi_gm.shape[1]))
    return Loadings(per_year * intercept, per_year * jnp.pad(slope, unspanned))
