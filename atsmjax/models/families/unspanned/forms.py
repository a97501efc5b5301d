"""Two normalisations of the same model: one to report, one to search in.

The *diagonal form* is Creal and Wu's: μ_g^Q = 0, δ_g = 1, and Φ_g^Q holds the roots in the order
φ, φ², ψ. It is singular where a root is 1 and where two roots meet. If ψ equals φ or φ² exactly,
a 1 in the last column of Φ_g^Q joins the two in a Jordan block.

The *chain form* is regular there. The first Gaussian factor is the short rate, each later one
drives the one before it, and only the last has a drift: Φ_g^Q has the roots on its diagonal and a
typical speed τ above it. Its eigenvectors are x_k(λ) = Π_(j<k) (λ − λ_j) / τ. The pattern is a
number among the parameters and every pattern has as many free ones, so one program serves all.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.errors import ModelError
from atsmjax.models.families.unspanned import patterns
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.numerics.jordan import observability
from atsmjax.numerics.module import Floats, from_fields
from atsmjax.numerics.small_linalg import namespace

_SAME_ROOT = 1e-6


class ChainParams(DiscreteParams):
    """The chain form. `complete_chain` derives Φ_g^Q, Φ_gh^Q and Σ_i from the fields below."""

    roots: Float[Array, " H"]  # φ for each volatility factor
    gap: Float[Array, ""]  # how far ψ is from φ or φ², into the pattern's region
    sizes: Float[Array, "2 1 1"]  # each source's shock to the short rate, at the mean of h
    pattern: Float[Array, ""]

    @classmethod
    def of(cls, params: DiscreteParams, roots: Floats, pattern: int, tau: float) -> "ChainParams":
        """Host: `params` in the chain normalisation, with the pattern's roots nearest `roots`."""
        phi, gap = roots[0], 0.0
        if len(roots) == 3 and pattern != patterns.QUARTIC:
            ends = [third_root(phi, np.array(end), np.array(pattern), tau) for end in (0.0, 1.0)]
            gap = (roots[2] - ends[0]) / (ends[1] - ends[0])
            gap = np.clip(gap, 0.0, 1.0 if pattern == patterns.BETWEEN else np.inf)
        first = np.eye(len(roots))[0]
        chain = from_fields(
            cls,
            params.replace(delta0=0.0, delta_g=first).to_dict()
            | {
                "roots": np.asarray(roots)[: 2 * len(params.nu) : 2],
                "gap": np.asarray(gap, float),
                "sizes": np.zeros((2, 1, 1)),
                "pattern": np.asarray(pattern, float),
            },
        )
        return complete_chain(chain, tau)


def third_root(phi: Floats, gap: Floats, pattern: Floats, tau: float) -> Any:
    """ψ. A gap of 0 puts it on φ or φ²; between them, a gap of 1 puts it on φ."""
    choices = (phi + tau * gap, phi**2 + gap * (phi - phi**2), phi**2 - tau * gap, phi**4)
    return sum((pattern == i) * choice for i, choice in enumerate(choices))


def _mean_deviation(params: DiscreteParams) -> Any:
    """The root of the stationary mean of the h behind each source."""
    mean = patterns.SIGMA_H * params.nu / (1 - params.phi_h.diagonal())
    return mean[patterns.sources(len(mean))[0]] ** 0.5


def complete_chain(params: ChainParams, tau: float) -> ChainParams:
    xp = namespace(params.roots)
    listed = [phi**power for phi in params.roots for power in (1, 2)]
    if len(params.roots) == 1:
        listed.append(third_root(listed[0], params.gap, params.pattern, tau))
    roots = xp.stack(listed)
    rows = [xp.ones_like(roots)]
    for root in listed[:-1]:
        rows.append(rows[-1] * (roots - root) / tau)
    params = params.replace(phi_g_q=xp.diag(roots) + tau * np.eye(len(listed), k=1))
    return patterns.impose(params, xp.stack(rows), params.sizes[:, 0, 0] / _mean_deviation(params))


def complete_diagonal(params: DiscreteParams, quartic: Floats | np.bool_) -> DiscreteParams:
    """Derive the tied roots and Φ_gh^Q from the free roots and the diagonals of the Σ_i."""
    xp = namespace(params.phi_g_q)
    n_vol, matrix = len(params.nu), params.phi_g_q
    roots = [matrix[2 * i, 2 * i] ** power for i in range(n_vol) for power in (1, 2)]
    factors, places = patterns.sources(n_vol)
    sizes = params.sigma_g[factors, places, places]
    joins = np.zeros(matrix.shape)
    if n_vol == 1:
        psi = xp.where(matrix[0, 2] != 0, roots[0], matrix[2, 2])
        psi = xp.where(matrix[1, 2] != 0, roots[1], psi)
        roots.append(xp.where(quartic | (sizes[1] != 0), roots[1] ** 2, psi))
        joins[:2, 2] = 1
    params = params.replace(phi_g_q=xp.diag(xp.stack(roots)) + joins * matrix)
    return patterns.impose(params, np.eye(len(matrix)), sizes)


def _rotated(
    params: DiscreteParams, matrix: Floats, delta: Floats, shift: Callable, tau: float
) -> Any:
    """`params` in the Gaussian factors whose Φ_g^Q is `matrix` and whose δ_g is `delta`."""
    n_vol, identity = len(params.nu), np.eye(len(matrix))
    target, source = (
        observability(np.asarray(phi - identity) / tau, np.asarray(output))
        for phi, output in ((matrix, delta), (params.phi_g_q, params.delta_g))
    )
    rotation = np.eye(n_vol + len(matrix))
    try:
        rotation[n_vol:, n_vol:] = basis = np.linalg.solve(target, source)
        return params.rotate(rotation, np.r_[np.zeros(n_vol), shift(basis)])
    except np.linalg.LinAlgError:
        raise ModelError(
            "These parameters have no diagonal normalisation: a Q root equals 1 or another root. "
            "Move it by a small amount."
        ) from None


def _short_rate_sizes(params: DiscreteParams) -> np.ndarray:
    factors, places = patterns.sources(len(params.nu))
    return np.abs(params.sigma_g[factors, :, places] @ params.delta_g)


def to_diagonal(params: DiscreteParams, tau: float) -> DiscreteParams:
    if not isinstance(params, ChainParams):
        return params
    chain = complete_chain(params, tau)
    p = DiscreteParams.like(chain)
    n_vol, roots, sizes = len(p.nu), np.diag(p.phi_g_q), _short_rate_sizes(p)
    if n_vol == 2 and roots[2] > roots[0]:
        p, roots, sizes = p.reorder([1, 0]), np.roll(roots, 2), sizes[::-1]
    matrix = np.diag(roots)
    if n_vol == 1 and abs(roots[2] - roots[:2]).min() < _SAME_ROOT:
        matrix[abs(roots[2] - roots[:2]).argmin(), 2] = 1.0
    decay = matrix - np.eye(len(roots))
    new = _rotated(
        p, matrix, np.ones(len(roots)), lambda basis: np.linalg.solve(decay, basis @ p.mu_g_q), tau
    )
    new = new.replace(delta_g=1.0, mu_g_q=0.0, phi_g_q=matrix, phi_h=p.phi_h)
    return complete_diagonal(patterns.impose(new, np.eye(len(roots)), sizes), np.False_)


def to_chain(params: DiscreteParams, pattern: int, tau: float) -> ChainParams:
    if isinstance(params, ChainParams):
        return params
    roots = np.diag(params.phi_g_q)
    matrix, first = np.diag(roots) + tau * np.eye(len(roots), k=1), np.eye(len(roots))[0]
    # The level at which the short rate stays at δ_0 with no drift but in the last factor.
    level = params.delta0 * np.cumprod(np.r_[1.0, (1 - roots[:-1]) / tau])
    new = _rotated(params, matrix, first, lambda _: level, tau)
    new = new.replace(mu_g_q=new.mu_g_q * first[::-1], phi_h=params.phi_h)
    sizes = _short_rate_sizes(params) * _mean_deviation(params)
    chain = ChainParams.of(new, roots, pattern, tau).replace(sizes=sizes[:, None, None])
    return complete_chain(chain, tau)
