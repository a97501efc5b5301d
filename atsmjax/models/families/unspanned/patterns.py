"""The restrictions under which a volatility factor drops out of every bond price.

With δ_h = 0 and Σ_gh = 0, the loading on h stays at zero if, at every maturity,

    Φ_gh^Q' b_g + ½ |Σ_i' b_g|² = 0.

Let x(λ) be the eigenvector of Φ_g^Q for the root λ, scaled to move the short rate by one. Then
x(λ)' b_g = −(1 − λⁿ) / (1 − λ). If h scales the variance of a shock s · x(φ), the square holds
terms in 1, φⁿ and φ²ⁿ. So φ² must be a root too, and then the drift

    Φ_gh^Q = s² (x(φ) − ½ (1 + φ) x(φ²)) / (1 − φ)

cancels them all (Creal and Wu, appendix G). Call such a shock a *source*. The first roots are tied
so that every volatility factor has one, and any further roots ψ are free:

    U1(3)     φ, φ²               h1 scales the shock along x(φ)
    U1(4)     φ, φ², ψ            the same and, only if ψ = φ⁴, that along x(φ²) too
    U1(5), …  φ, φ², ψ, …         as in U1(3)
    U2(4)     φ, φ²               h1 and h2 both scale the shock along x(φ)
    U2(5)     φ, φ², φ⁴           h1 scales that along x(φ), and h2 that along x(φ²)
    U2(6), …  φ1, φ1², φ2, φ2², … h1 scales that along x(φ1), and h2 that along x(φ2)

The density always has room for two sources. Where there is one, the second has a size of zero.
"""

from typing import Any, NamedTuple

import numpy as np

from atsmjax.models.parts.params import D, DiscreteParams
from atsmjax.numerics.module import Floats

PATTERNS = ("psi>phi>phi2", "phi>psi>phi2", "phi>phi2>psi", "phi>phi2>phi4")
ABOVE, BETWEEN, BELOW, QUARTIC = range(len(PATTERNS))
SIGMA_H = 0.01  # the unit of h, which the data cannot tell from the size of its shocks


class Shape(NamedTuple):
    """Which member of the family this is."""

    n_vol: int
    n_gaussian: int

    @classmethod
    def of(cls, params: DiscreteParams) -> "Shape":
        return cls(len(params.nu), len(params.mu_g))

    @property
    def ordered(self) -> bool:
        """Whether it is U1(4), whose ψ lies in the region of one of the `PATTERNS`."""
        return self == (1, 3)

    @property
    def n_leading(self) -> int:
        """The number of φ."""
        return 1 + (self.n_vol == 2 and self.n_gaussian > 3)

    def tied(self, leading: Any) -> list[Any]:
        """The first roots, from those φ."""
        powers = (1, 2, 4) if self == (2, 3) else (1, 2)
        return [leading[i] ** power for i in range(self.n_leading) for power in powers]

    @property
    def n_tied(self) -> int:
        """With the ψ of U1(4), which is set by its distance from the others."""
        return len(self.tied(np.ones(2))) + self.ordered

    @property
    def sources(self) -> tuple[np.ndarray, np.ndarray]:
        """For each, the volatility factor that scales it and the position of its root."""
        second = 1 if self.n_vol == 1 else min(self.n_gaussian - 2, 2)
        return np.array([0, self.n_vol - 1]), np.array([0, second])

    def used(self, pattern: int) -> np.ndarray:
        """Which of those have a size."""
        return np.array([True, self.n_vol == 2 or (self.ordered and pattern == QUARTIC)])

    def __str__(self) -> str:
        tied = {2: "phi, phi2", 3: "phi, phi2, phi4", 4: "two pairs (phi, phi2)"}[self.n_tied]
        return tied + f", and {self.n_gaussian - self.n_tied} free" * (
            self.n_gaussian > self.n_tied
        )


def impose(params: D, vectors: Floats, sizes: Floats) -> D:
    """`params` with Σ_i and Φ_gh^Q set from the sources' sizes s.

    The columns of `vectors` are the x(λ), in the order of the diagonal of Φ_g^Q.
    """
    n_vol, n_gaussian = len(params.nu), len(params.mu_g)
    factors, places = Shape.of(params).sources
    roots, squares = params.phi_g_q[places, places], np.minimum(places + 1, n_gaussian - 1)
    drifts = sizes**2 * (vectors[:, places] - vectors[:, squares] * (1 + roots) / 2)
    by_factor, by_place = np.eye(n_vol)[factors], np.eye(n_gaussian)[places]
    return params.replace(
        sigma_g=(by_factor.T[:, None] * (sizes * vectors[:, places])) @ by_place,
        phi_gh_q=(drifts / (1 - roots)) @ by_factor,
    )


def identify(params: DiscreteParams) -> int:
    """Host: the pattern of reported U1(4) parameters. Of two that meet there, the outer one."""
    phi, square, psi = np.diag(params.phi_g_q)
    if params.sigma_g[0, 1, 1] or abs(psi - square**2) < 1e-12:
        return QUARTIC
    return ABOVE if psi >= phi else BELOW if psi <= square else BETWEEN
