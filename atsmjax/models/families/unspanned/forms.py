"""Two normalisations of the same model: one to report, one to search in.

The *diagonal form* is Creal and Wu's: μ_g^Q = 0, δ_g = 1, and Φ_g^Q holds the roots in the order
φ, φ², ψ. It is singular where a root is 1 and where two roots meet. If ψ equals φ or φ² exactly,
a 1 in the last column of Φ_g^Q joins the two in a Jordan block.

The *chain form* is regular there. The first Gaussian factor is the short rate, each later one
drives the one before it, and only the last has a drift: Φ_g^Q has the roots on its diagonal and a
typical speed τ above it. Its eigenvectors are x_k(λ) = Π_(j<k) (λ − λ_j) / τ. The pattern is a
number among the parameters and every pattern has as many free ones, so one program serves all.

In the members other than U1(4), the free roots may be complex or repeated. They are a last block of
Φ_g^Q: a companion matrix in the chain form, and a real Jordan matrix in the diagonal one.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.errors import ModelError
from atsmjax.models.contract.params import carried, without_arrays
from atsmjax.models.families.unspanned import patterns
from atsmjax.models.families.unspanned.patterns import Shape
from atsmjax.models.parts.forms.chain_form import chain_matrix, gaussian_roots
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.numerics.jordan import observability, real_jordan
from atsmjax.numerics.module import Floats, changed, from_fields
from atsmjax.numerics.small_linalg import backend, namespace, solve_anywhere, with_block

_SAME_ROOT = 1e-6


class ChainParams(DiscreteParams):
    """The chain form. `complete_chain` derives Φ_g^Q, Φ_gh^Q and Σ_i from the fields below."""

    roots: Float[Array, " leading"]  # each φ
    gap: Float[Array, ""]  # how far ψ is from φ or φ², into the pattern's region
    sizes: Float[Array, "2 1 1"]  # each source's shock to the short rate, at the mean of h
    pattern: Float[Array, ""]

    @classmethod
    def of(cls, params: DiscreteParams, roots: Floats, pattern: int, tau: float) -> "ChainParams":
        """Host: `params` in the chain normalisation, with the pattern's roots nearest `roots`."""
        shape, gap = Shape.of(params), 0.0
        tied, free = np.asarray(roots)[: shape.n_tied].real, np.asarray(roots)[shape.n_tied :]
        if shape.ordered and pattern != patterns.QUARTIC:
            ends = [
                third_root(tied[0], np.array(end), np.array(pattern), tau) for end in (0.0, 1.0)
            ]
            gap = (tied[2] - ends[0]) / (ends[1] - ends[0])
            gap = np.clip(gap, 0.0, 1.0 if pattern == patterns.BETWEEN else np.inf)
        matrix = np.pad(chain_matrix(free, "any", tau), (len(tied), 0))
        own = without_arrays(params).replace(
            delta0=0.0, delta_g=np.eye(len(roots))[0], phi_g_q=matrix
        )
        chain = from_fields(
            cls,
            own.to_dict()
            | {
                "roots": tied[: 2 * shape.n_leading : 2],
                "gap": np.asarray(gap, float),
                "sizes": np.zeros((2, 1, 1)),
                "pattern": np.asarray(pattern, float),
            },
        )
        return complete_chain(carried(chain, params), tau)


def third_root(phi: Floats, gap: Floats, pattern: Floats, tau: float) -> Any:
    """ψ. A gap of 0 puts it on φ or φ²; between them, a gap of 1 puts it on φ."""
    choices = (phi + tau * gap, phi**2 + gap * (phi - phi**2), phi**2 - tau * gap, phi**4)
    return sum((pattern == i) * choice for i, choice in enumerate(choices))


def _mean_deviation(params: DiscreteParams) -> Any:
    """The root of the stationary mean of the h behind each source."""
    mean = patterns.SIGMA_H * params.nu / (1 - params.phi_h.diagonal())
    return mean[Shape.of(params).sources[0]] ** 0.5


def _free_block(params: DiscreteParams) -> Any:
    """Φ_g^Q with zeros in the rows and columns of the tied roots."""
    later = np.arange(len(params.mu_g)) >= Shape.of(params).n_tied
    return params.phi_g_q * np.outer(later, later)


def complete_chain(params: ChainParams, tau: float) -> ChainParams:
    xp, shape, n = namespace(params.roots), Shape.of(params), len(params.mu_g)
    listed = shape.tied(params.roots)
    if shape.ordered:
        listed.append(third_root(listed[0], params.gap, params.pattern, tau))
    roots = xp.stack(listed)
    rows = [xp.ones_like(roots)]
    for root in listed[:-1]:
        rows.append(rows[-1] * (roots - root) / tau)
    above, rest = tau * np.eye(n, k=1) * (np.arange(n) < len(listed))[:, None], (0, n - len(listed))
    params = params.replace(phi_g_q=xp.diag(xp.pad(roots, rest)) + above + _free_block(params))
    sizes = params.sizes[:, 0, 0] / _mean_deviation(params)
    return patterns.impose(params, xp.pad(xp.stack(rows), rest), sizes)


def complete_diagonal(params: DiscreteParams, quartic: Floats | np.bool_) -> DiscreteParams:
    """Derive the tied roots and Φ_gh^Q from the free roots and the diagonals of the Σ_i."""
    xp, shape, matrix = namespace(params.phi_g_q), Shape.of(params), params.phi_g_q
    roots, (factors, places) = shape.tied(xp.diag(matrix)[::2]), shape.sources
    sizes = params.sigma_g[factors, places, places] * shape.used(patterns.QUARTIC)
    joins = np.zeros(matrix.shape)
    if shape.ordered:
        psi = xp.where(matrix[0, 2] != 0, roots[0], matrix[2, 2])
        psi = xp.where(matrix[1, 2] != 0, roots[1], psi)
        roots.append(xp.where(quartic | (sizes[1] != 0), roots[1] ** 2, psi))
        joins[:2, 2] = 1
    tied = xp.diag(xp.pad(xp.stack(roots), (0, len(matrix) - len(roots))))
    params = params.replace(phi_g_q=tied + joins * matrix + _free_block(params))
    return patterns.impose(params, np.eye(len(matrix)), sizes)


def roots_of(params: DiscreteParams, tau: float) -> Any:
    """The tied ones in their order, and then the free ones from the largest."""
    n, roots = Shape.of(params).n_tied, params.phi_g_q.diagonal()
    if n == len(roots):
        return roots
    free = gaussian_roots(changed(params, phi_g_q=params.phi_g_q[n:, n:]), tau)
    return backend(roots).concatenate([roots[:n], free])


def _rotated(
    params: DiscreteParams, matrix: Floats, delta: Floats, shift: Callable, tau: float
) -> Any:
    """`params` in the Gaussian factors whose Φ_g^Q is `matrix` and whose δ_g is `delta`."""
    xp, n_vol, identity = backend(matrix), len(params.nu), np.eye(len(matrix))
    target, source = (
        observability(xp.asarray(phi - identity) / tau, xp.asarray(output))
        for phi, output in ((matrix, delta), (params.phi_g_q, params.delta_g))
    )
    try:
        basis = solve_anywhere(target, source)
        rotation = with_block(np.eye(n_vol + len(matrix)), np.s_[n_vol:, n_vol:], basis)
        return params.rotate(rotation, xp.pad(shift(basis), (n_vol, 0)))
    except np.linalg.LinAlgError:
        raise ModelError(
            "These parameters have no diagonal normalisation: a Q root equals 1 or another root. "
            "Move it by a small amount."
        ) from None


def _short_rate_sizes(params: DiscreteParams) -> Any:
    factors, places = Shape.of(params).sources
    return abs(params.sigma_g[factors, :, places] @ params.delta_g)


def to_diagonal(params: DiscreteParams, tau: float) -> DiscreteParams:
    if not isinstance(params, ChainParams):
        return params
    chain = complete_chain(params, tau)
    p = DiscreteParams.like(chain)
    shape, roots, sizes = Shape.of(p), roots_of(p, tau), _short_rate_sizes(p)
    tied, free = roots[: shape.n_tied].real, roots[shape.n_tied :]
    # Two factors that play one part go by their roots, or by their persistence if they share those.
    xp, paired, shared = backend(roots), shape.n_leading == 2, shape == (2, 2)
    if paired or shared:
        swap = tied[2] > tied[0] if paired else p.phi_h[1, 1] > p.phi_h[0, 0]
        p = p.reorder(xp.where(swap, np.array([1, 0]), np.array([0, 1])))
        tied, sizes = xp.where(swap, xp.roll(tied, 2), tied), xp.where(swap, sizes[::-1], sizes)
    matrix = xp.diag(xp.pad(tied, (0, len(free))))
    if len(free):
        matrix += xp.pad(real_jordan(free), (len(tied), 0))
    if shape.ordered:
        gaps = abs(tied[2] - tied[:2])
        joined = (np.arange(2) == gaps.argmin()) & (gaps < _SAME_ROOT)
        matrix = with_block(matrix, np.s_[:2, 2], 1.0 * joined)
    decay = matrix - np.eye(len(roots))
    new = _rotated(
        p, matrix, np.ones(len(roots)), lambda basis: solve_anywhere(decay, basis @ p.mu_g_q), tau
    )
    new = new.replace(delta_g=1.0, mu_g_q=0.0, phi_g_q=matrix, phi_h=p.phi_h, phi_h_q=p.phi_h_q)
    return complete_diagonal(patterns.impose(new, np.eye(len(roots)), sizes), np.False_)


def to_chain(params: DiscreteParams, pattern: int, tau: float) -> ChainParams:
    if isinstance(params, ChainParams):
        return params
    roots, first = roots_of(params, tau), np.eye(len(params.mu_g))[0]
    matrix = np.diag(roots.real) + tau * np.eye(len(roots), k=1)
    n = Shape.of(params).n_tied
    matrix[n:, n:] = chain_matrix(roots[n:], "any", tau)
    # The level at which the short rate stays at δ_0 with no drift but in the last factor.
    level = params.delta0 * np.cumprod(np.r_[1.0, (1 - np.diag(matrix)[:-1]) / tau])
    new = _rotated(params, matrix, first, lambda _: level, tau)
    new = new.replace(mu_g_q=new.mu_g_q * first[::-1], phi_h=params.phi_h, phi_h_q=params.phi_h_q)
    sizes = _short_rate_sizes(params) * _mean_deviation(params)
    chain = ChainParams.of(new, roots, pattern, tau).replace(sizes=sizes[:, None, None])
    return complete_chain(chain, tau)
