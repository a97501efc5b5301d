"""The parameters of Creal and Wu (2014), in any admissible rotation.

The state is x = (h, g): H volatility factors and G conditionally Gaussian ones. Under P,

    h' = μ_h + Σ_h w',     w'_i ~ Gamma(ν_i + Poisson(e_i' Σ_h⁻¹ Φ_h Σ_h w)),
    g' = μ_g + Φ_g g + Φ_gh h + Σ_gh (h' − E h') + ε',
    Var ε' = Σ_0 Σ_0' + Σ_i Σ_i Σ_i' s_i w_i,     r = δ_0 + δ_h' h + δ_g' g,

where s holds the column sums of Σ_h. Q has the same form, with the `_q` parameters. With μ_h = 0
and Σ_h diagonal, s_i w_i is h_i, as in the paper. Writing the variance in w keeps every Σ_i a
Cholesky factor after any rotation.
"""

from typing import Any, ClassVar, NamedTuple, Self, TypeVar, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.errors import ModelError
from atsmjax.models.contract import Measure, Params
from atsmjax.models.contract.params import carried, family_class
from atsmjax.numerics import small_linalg
from atsmjax.numerics.module import Floats, from_fields

_ROUNDING = 1e-10


class Drift(NamedTuple):
    """The parameters that differ between P and Q."""

    nu: Array
    phi_h: Array
    mu_g: Array
    phi_gh: Array
    phi_g: Array


class DiscreteParams(Params):
    """Rates are decimals per period: a monthly δ_0 of 0.005 is 6% a year."""

    differences: ClassVar = {"lambda0": ("mu_g", "mu_g_q"), "lambda1": ("phi_g", "phi_g_q")}

    delta0: Float[Array, ""]
    delta_h: Float[Array, " H"]
    delta_g: Float[Array, " G"]
    nu_q: Float[Array, " H"]
    phi_h_q: Float[Array, "H H"]
    mu_g_q: Float[Array, " G"]
    phi_gh_q: Float[Array, "G H"]
    phi_g_q: Float[Array, "G G"]
    nu: Float[Array, " H"]
    phi_h: Float[Array, "H H"]
    mu_g: Float[Array, " G"]
    phi_gh: Float[Array, "G H"]
    phi_g: Float[Array, "G G"]
    mu_h: Float[Array, " H"]
    sigma_h: Float[Array, "H H"]
    sigma_gh: Float[Array, "G H"]
    sigma0_g: Float[Array, "G G"]
    sigma_g: Float[Array, "H G G"]
    sigma_eta: Float[Array, "E E"]  # the Cholesky factor of the errors' (innovation) covariance
    phi_eta: Float[Array, "E E"]  # the errors' VAR(1) matrix
    # Unspanned factors, as in `macro.py`: K of them, L with their lags, and P exact portfolios.
    phi_gm: Float[Array, "G L"]
    mu_m: Float[Array, " K"]
    phi_mp: Float[Array, "K P"]
    psi_mp: Float[Array, "K P"]
    phi_m: Float[Array, "K L"]
    sigma_m: Float[Array, "K K"]

    @classmethod
    def zeros(
        cls, n_vol: int, n_gaussian: int, n_errors: int, unspanned: tuple[int, ...] = (0, 0, 0)
    ) -> Self:
        sizes = zip("HGEKLP", (n_vol, n_gaussian, n_errors, *unspanned), strict=True)
        return cls.shaped(**dict(sizes))

    @classmethod
    def like(cls, other: "DiscreteParams") -> Self:
        """`other` as an instance of this class. Arrays that it lacks are zero."""
        if family_class(other) is cls:
            return cast(Self, other)
        blank = cls.zeros(len(other.nu), len(other.mu_g), 0).to_dict()
        fields = {name: getattr(other, name, zero) for name, zero in blank.items()}
        return carried(from_fields(cls, fields), other)

    def drift(self, measure: Measure) -> Drift:
        suffix = "_q" if measure == "Q" else ""
        return Drift(*(getattr(self, name + suffix) for name in Drift._fields))

    def check_admissible(self) -> None:
        """Raise unless h stays above its bound under both measures."""
        for name, value in self.to_dict().items():
            if not np.isfinite(value).all():
                raise ModelError(f"{name} has an entry that is not a finite number.")
        scale = np.asarray(self.sigma_h)
        if (scale < 0).any() or (scale.size and np.linalg.matrix_rank(scale) < len(scale)):
            raise ModelError("sigma_h must be invertible, with no negative entry.")
        if (self.mu_h < 0).any():
            raise ModelError("mu_h, the lower bound of the volatility factors, cannot be negative.")
        for suffix in ("", "_q"):
            if (getattr(self, "nu" + suffix) < 1).any():
                raise ModelError(f"The Feller condition fails: nu{suffix} must be at least 1.")
            feedback = np.linalg.solve(scale, getattr(self, "phi_h" + suffix) @ scale)
            if (feedback < -_ROUNDING).any():
                raise ModelError(
                    f"phi_h{suffix} would make a Poisson rate negative: every entry of "
                    f"inv(sigma_h) @ phi_h{suffix} @ sigma_h must be at least 0."
                )

    def _check_rotation(self, matrix: np.ndarray) -> None:
        n_vol, n = len(self.nu), len(self.nu) + len(self.mu_g)
        if matrix.shape != (n, n) or matrix[:n_vol, n_vol:].any():
            raise ModelError(
                f"A rotation is a {n} × {n} matrix whose first {n_vol} rows, the volatility "
                "factors, do not load on the Gaussian factors."
            )
        if not np.linalg.slogdet(matrix)[0]:
            raise ModelError("A rotation must be invertible.")
        if (matrix[:n_vol, :n_vol] @ self.sigma_h < 0).any():
            raise ModelError("This rotation would let a volatility factor go negative.")

    def rotate(self, matrix: Any, shift: Any = 0.0) -> Self:
        """The same model in the state `shift + matrix @ x` (Creal and Wu, proposition 1)."""
        n_vol, n = len(self.nu), len(self.nu) + len(self.mu_g)
        xp: Any = jnp if small_linalg.traced(matrix, *self.to_dict().values()) else np
        matrix, shift = xp.asarray(matrix, float), xp.broadcast_to(shift, n)
        if xp is np:
            self._check_rotation(matrix)
        h, g = slice(n_vol), slice(n_vol, n)
        invert = np.linalg.inv if xp is np else small_linalg.inverse
        back_h, back_g = invert(matrix[h, h]), invert(matrix[g, g])
        sigma_h = matrix[h, h] @ self.sigma_h
        delta_g = self.delta_g @ back_g
        delta_h = (self.delta_h - delta_g @ matrix[g, h]) @ back_h
        stretch = xp.sqrt(self.sigma_h.sum(0) / sigma_h.sum(0))
        new = {
            "delta0": xp.asarray(self.delta0 - delta_h @ shift[h] - delta_g @ shift[g]),
            "delta_h": delta_h,
            "delta_g": delta_g,
            "mu_h": shift[h] + matrix[h, h] @ self.mu_h,
            "sigma_h": sigma_h,
            "sigma_gh": (matrix[g, h] + matrix[g, g] @ self.sigma_gh) @ back_h,
            "phi_gm": matrix[g, g] @ self.phi_gm,
            "sigma0_g": _triangular(matrix[g, g] @ self.sigma0_g),
            "sigma_g": _triangular(matrix[g, g] @ self.sigma_g * stretch[:, None, None]),
        }
        for suffix, old in (("", self.drift("P")), ("_q", self.drift("Q"))):
            phi_g = matrix[g, g] @ old.phi_g @ back_g
            phi_gh = matrix[g, h] @ old.phi_h + matrix[g, g] @ old.phi_gh - phi_g @ matrix[g, h]
            phi_gh = phi_gh @ back_h
            drift_h = self.mu_h - old.phi_h @ self.mu_h + self.sigma_h @ old.nu
            mu_g = shift[g] + matrix[g, g] @ old.mu_g + matrix[g, h] @ drift_h
            new["phi_h" + suffix] = matrix[h, h] @ old.phi_h @ back_h
            new["phi_g" + suffix], new["phi_gh" + suffix] = phi_g, phi_gh
            new["mu_g" + suffix] = mu_g - phi_g @ shift[g] - phi_gh @ shift[h]
        return self.replace(sigma_eta=_triangular(self.sigma_eta), **new)

    def reorder(self, order: Any) -> Self:
        """The same model with its gamma shocks w, and the volatility factors, in another order."""
        xp: Any = jnp if small_linalg.traced(order) else np
        order, n = xp.asarray(order, int), len(self.nu) + len(self.mu_g)
        new = self.rotate(xp.eye(n)[xp.concatenate([order, np.arange(len(order), n)])])
        return new.replace(
            sigma_h=new.sigma_h[:, order],
            sigma_g=new.sigma_g[order],
            nu=new.nu[order],
            nu_q=new.nu_q[order],
        )


def _triangular(factor: Floats) -> Floats:
    """The lower-triangular L with a non-negative diagonal and L L' = factor factor'."""
    if not factor.size:
        return factor
    if small_linalg.traced(factor):
        return small_linalg.positive_columns(small_linalg.upper_root(factor.mT).mT)
    ready = not (np.triu(factor, 1).any() or (factor.diagonal(0, -2, -1) < 0).any())
    return factor if ready else small_linalg.positive_columns(np.linalg.qr(factor.mT).R.mT)


D = TypeVar("D", bound=DiscreteParams)
