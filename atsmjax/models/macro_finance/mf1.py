"""MF1: macro and latent factors in one unrestricted VAR(1), under P and under Q.

The reported form is Hamilton and Wu's: the latent shocks are unit and independent of the macro
ones, the latent factors have no Q intercept and δ ≥ 0, and their block of Φ^Q is triangular. The
search runs in a chain form like the spanned family's, with the macro factors in the place of h.
"""

from typing import Any, Self

import equinox as eqx
import numpy as np

from atsmjax.data.maturities import Maturities
from atsmjax.errors import DataError, ModelError
from atsmjax.models.constraints import Constraint, free
from atsmjax.models.gaussian import forms
from atsmjax.models.gaussian.forms import GaussianParams
from atsmjax.models.macro_finance.model import Errors, MacroFinance
from atsmjax.models.spanned.forms import chain_pattern, speed
from atsmjax.numerics.jordan import real_jordan, sort_roots

_STARTS = 6


class MF1(MacroFinance):
    """Pericoli and Taboga's (2008) model.

    Args:
        n_factors: the number of latent factors.
        identified: if false, leave the latent block of Φ^Q full, as in the original.
        maturities, exact, errors: as for `Spanned`.
    """

    _chain: bool = eqx.field(static=True, repr=False)

    def __init__(
        self,
        n_factors: int = 3,
        *,
        maturities: Maturities | None = None,
        exact: Maturities = "pc",
        errors: Errors = "diagonal",
        identified: bool = True,
    ) -> None:
        if n_factors not in range(1, 5):
            raise ModelError(f"mf1 has from 1 to 4 latent factors, not {n_factors!r}.")
        self._chain = False
        super().__init__(n_factors, maturities, exact, errors, 1, identified)

    @property
    def name(self) -> str:
        return "mf1"

    @property
    def autonomous(self) -> bool:
        return False

    def check_sample(self, y: np.ndarray) -> None:
        if len(self.portfolios) <= self.n_states:
            raise DataError(
                f"mf1 has {self.n_states} factors here, so it needs at least {self.n_states + 1} "
                "maturities to be identified. Add maturities, or use fewer macro factors."
            )
        super().check_sample(y)

    def constraints(self, params: Any) -> dict[str, Constraint]:
        n, size, shock = self.n_factors, self.n_states, self.shock_size
        tau, latent = speed(self.periods_per_year), np.arange(self.n_states) < self.n_factors
        unit = np.where(latent & self._chain, shock, 1.0)
        slopes, ones = tau * unit[:, None] / unit, np.ones((size, size), int)
        pattern = size**2 + np.cumsum(ones).reshape(size, size)
        declared = {"mu_g": free(ones[0], unit / 10), "phi_g": free(ones, slopes)}
        if self._chain:
            pattern[: n - 1], pattern[:n, :n] = 0, chain_pattern(n, "any")
            declared["mu_g_q"] = free(np.arange(size) >= n - 1, tau * unit)
            declared["sigma0_g"] = free(np.tri(size), unit[:, None])
        else:
            if self.identified:
                pattern[:n, :n] = forms.triangular_pattern(params.phi_g_q[:n, :n])
            declared["delta0"], declared["delta_g"] = free(True, 10 * shock), free(ones[0], shock)
            declared["mu_g_q"] = free(~latent, tau)
            declared["sigma0_g"] = free(np.tri(size) * ~latent)
        return declared | {"phi_g_q": Constraint(pattern, slopes)} | self.error_constraints()

    def complete(self, params: Any) -> GaussianParams:
        return params.with_prices_of_risk()

    def search_form(self) -> Self:
        return self._with(_chain=True, identified=True)

    @property
    def restricted(self) -> bool:
        return not self.identified

    @property
    def concentrated(self) -> tuple[str, ...]:
        return ("mu_g", "phi_g", "sigma_eta")

    def normalise(self, params: Any) -> GaussianParams:
        return (self._to_chain if self._chain else self._to_reported)(params).with_prices_of_risk()

    def _to_chain(self, params: GaussianParams) -> GaussianParams:
        n, size, tau = self.n_factors, self.n_states, speed(self.periods_per_year)
        matrix, shift = np.eye(size), np.zeros(size)
        matrix[0], shift[0] = params.delta_g, params.delta0
        for i in range(1, n):
            matrix[i] = matrix[i - 1] @ (params.phi_g_q - np.eye(size)) / tau
            shift[i] = matrix[i - 1] @ params.mu_g_q / tau
        p = params.rotate(matrix, shift)
        phi, mu = np.array(p.phi_g_q), np.array(p.mu_g_q)
        phi[: n - 1], mu[: n - 1] = (np.eye(size) + tau * np.eye(size, k=1))[: n - 1], 0.0
        return p.replace(delta0=0.0, delta_g=np.eye(size)[0], phi_g_q=phi, mu_g_q=mu)

    def _to_reported(self, params: GaussianParams) -> GaussianParams:
        n, size = self.n_factors, self.n_states
        f, m, cov = slice(n), slice(n, size), params.sigma0_g @ params.sigma0_g.T
        tilt = np.linalg.solve(cov[m, m], cov[m, f]).T
        white = np.linalg.inv(np.linalg.cholesky(cov[f, f] - tilt @ cov[m, f]))
        matrix = np.eye(size)
        matrix[f] = white @ np.hstack([np.eye(n), -tilt])
        p, matrix = params.rotate(matrix), np.eye(size)
        roots = sort_roots(np.linalg.eigvals(p.phi_g_q[f, f]))
        matrix[f, f] = forms.triangular_basis(p.phi_g_q[f, f], p.delta_g[f], roots)
        p = p.rotate(matrix)
        shift = forms.centring_shift(p.mu_g_q[f], p.phi_g_q[f, f], "Q")
        p = p.rotate(np.eye(size), np.pad(shift, (0, size - n)))
        phi, sigma = np.array(p.phi_g_q), np.eye(size)
        phi[f, f], sigma[m, m] = (
            forms.tidy_triangle(phi[f, f], roots),
            np.linalg.cholesky(cov[m, m]),
        )
        return p.replace(phi_g_q=phi, sigma0_g=sigma, mu_g_q=p.mu_g_q * (np.arange(size) >= n))

    def starts(self, y: np.ndarray, rng: np.random.Generator) -> list[GaussianParams]:
        """Q dynamics for the observables z = (exact portfolios, macro) that fit the regressions.

        A root λ gives yields the loadings (1 − λⁿ) / n. They must lie in the span of the yields'
        slopes on z, and any portfolio orthogonal to those slopes turns that into a polynomial.
        """
        n, size, width = self.n_factors, self.n_states, len(self.portfolios)
        per_year = self.periods_per_year
        periods, yields = np.array(self.maturities) * per_year / 12, y[:, :width] / per_year
        z = np.hstack([yields @ self.portfolios[:n].T, y[:, width:]])
        known = np.column_stack([np.ones(len(z)), z])
        coef = np.linalg.lstsq(known, yields)[0].T
        shocks = z[1:] - known[:-1] @ np.linalg.lstsq(known[:-1], z[1:])[0]
        grid = np.arange(int(np.ceil(periods.max())) + 1)
        means = np.clip(periods[:, None] - grid, 0, 1) / periods[:, None]  # of powers of λ
        orthogonal, starts = np.linalg.svd(coef[:, 1:])[0][:, size:], []
        for spread in np.linspace(0.0, 0.5, _STARTS):
            roots = np.roots((orthogonal @ rng.standard_normal(width - size) @ means)[::-1])
            roots = _nearest_one(roots, size, np.exp(spread * rng.standard_normal(len(roots))))
            jordan, powers = real_jordan(roots), [np.ones(size)]
            for _ in grid[1:]:
                powers.append(powers[-1] @ jordan)
            slopes = means @ np.array(powers)
            basis = np.linalg.lstsq(slopes, coef[:, 1:])[0]  # the modes, from z
            modal = self.template().replace(
                delta_g=1.0, phi_g_q=jordan, sigma0_g=basis @ np.linalg.cholesky(np.cov(shocks.T))
            )
            starts.append(self._levelled(modal, basis, coef[:, 0], means))
        return starts

    def _levelled(self, modal: Any, basis: Any, intercepts: Any, means: Any) -> GaussianParams:
        """Rotate to z, with the short-rate and Q intercepts that best fit those of the yields."""
        p, size = modal.rotate(np.linalg.inv(basis)), self.n_states
        b, prices = np.zeros(size), []
        for _ in range(means.shape[1]):
            prices.append(b)
            b = b @ p.phi_g_q + p.delta_g
        convexity = means @ ((np.array(prices) @ p.sigma0_g) ** 2).sum(1) / 2
        design = np.column_stack([np.ones(len(means)), means @ np.array(prices)])
        sizes = np.linalg.norm(design, axis=0)
        values = np.linalg.lstsq(design / sizes, intercepts + convexity)[0] / sizes
        return self._to_chain(p.replace(delta0=values[0], mu_g_q=values[1:]))


def _nearest_one(roots: np.ndarray, count: int, noise: np.ndarray) -> np.ndarray:
    """`count` roots, closed under conjugation, whose logarithms are about the smallest."""
    chosen: list[complex] = []
    roots, noise = roots[roots.imag >= 0], noise[roots.imag >= 0]
    for root in roots[np.argsort(np.abs(np.log(roots + 1e-300 + 0j)) * noise)]:
        group = [root, root.conjugate()] if root.imag else [root]
        if len(chosen) + len(group) <= count:
            chosen += group
    spare = 0.9 ** np.arange(1.0, count - len(chosen) + 1)  # if the polynomial has too few
    return sort_roots(np.r_[chosen, spare])
