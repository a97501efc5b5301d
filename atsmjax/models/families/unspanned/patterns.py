"""The restrictions under which a volatility factor drops out of every bond price.

With δ_h = 0 and Σ_gh = 0, the loading on h stays at zero if, at every maturity,

    Φ_gh^Q' b_g + ½ |Σ_i' b_g|² = 0.

Let x(λ) be the eigenvector of Φ_g^Q for the root λ, scaled to move the short rate by one. Then
x(λ)' b_g = −(1 − λⁿ) / (1 − λ). If h scales the variance of a shock s · x(φ), the square holds
terms in 1, φⁿ and φ²ⁿ. So φ² must be a root too, and then the drift

    Φ_gh^Q = s² (x(φ) − ½ (1 + φ) x(φ²)) / (1 − φ)

cancels them all (Creal and Wu, appendix G). Call such a shock a *source*. Both models have two:

    U1(4)   roots φ, φ², ψ           h1 scales the shocks along x(φ) and, only if ψ = φ⁴, x(φ²)
    U2(6)   roots φ1, φ1², φ2, φ2²   h1 scales the shock along x(φ1), and h2 that along x(φ2)
"""

import numpy as np

from atsmjax.models.parts.params import D, DiscreteParams
from atsmjax.numerics.module import Floats

PATTERNS = ("psi>phi>phi2", "phi>psi>phi2", "phi>phi2>psi", "phi>phi2>phi4")
ABOVE, BETWEEN, BELOW, QUARTIC = range(len(PATTERNS))
SIGMA_H = 0.01  # the unit of h, which the data cannot tell from the size of its shocks


def sources(n_vol: int) -> tuple[np.ndarray, np.ndarray]:
    """For each source, the volatility factor that scales it and the position of its root."""
    return np.array([0, n_vol - 1]), np.array([0, n_vol])


def impose(params: D, vectors: Floats, sizes: Floats) -> D:
    """`params` with Σ_i and Φ_gh^Q set from the sources' sizes s, and h the same under Q as P.

    The columns of `vectors` are the x(λ), in the order of the diagonal of Φ_g^Q.
    """
    n_vol, n_gaussian = len(params.nu), len(params.mu_g)
    factors, places = sources(n_vol)
    roots = params.phi_g_q[places, places]
    drifts = sizes**2 * (vectors[:, places] - vectors[:, places + 1] * (1 + roots) / 2)
    by_factor, by_place = np.eye(n_vol)[factors], np.eye(n_gaussian)[places]
    return params.replace(
        sigma_g=(by_factor.T[:, None] * (sizes * vectors[:, places])) @ by_place,
        phi_gh_q=(drifts / (1 - roots)) @ by_factor,
        nu_q=params.nu,
        phi_h_q=params.phi_h,
    )


def identify(params: DiscreteParams) -> int:
    """Host: the pattern of reported U1(4) parameters. Of two that meet there, the outer one."""
    phi, square, psi = np.diag(params.phi_g_q)
    if params.sigma_g[0, 1, 1] or abs(psi - square**2) < 1e-12:
        return QUARTIC
    return ABOVE if psi >= phi else BELOW if psi <= square else BETWEEN
