"""The parameters of Collin-Dufresne, Goldstein and Jones, whose states have their own meaning."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from atsmjax.errors import ModelError
from atsmjax.models.contract import Constraint, free
from atsmjax.models.parts.diffusion.standard import (
    FELLER,
    RATE,
    DiffusionParams,
    Frame,
    Standard,
    cholesky,
)
from atsmjax.numerics.small_linalg import backend, solve_anywhere

_VARIANCE = 1e-4  # a typical V


class ObservableParams(DiffusionParams):
    """The states are g = (r, μ, θ), as many as the model has, then V. Time is in years.

        dV = (γ_V − κ_V V) dt + σ_V √(V − ψ) dZ,
        dg = drift · (1, g, V) dt + exposure √(V − ψ) dZ + Σ_0 dW_0 + Σ_1 √(V − ψ) dW_1.

    V is the variance of r, which sets ψ and the first entry of Σ_1.
    """

    shape: Float[np.ndarray, ""]  # (γ_V − κ_V ψ) / σ_V²
    kappa_v: Float[np.ndarray, ""]
    gamma_v: Float[np.ndarray, ""]
    shape_q: Float[np.ndarray, ""]
    kappa_v_q: Float[np.ndarray, ""]
    gamma_v_q: Float[np.ndarray, ""]
    sigma_v: Float[np.ndarray, ""]
    psi: Float[np.ndarray, ""]
    c: Float[np.ndarray, ""]  # under USV, the Q root of the factor whose variance moves
    exposure: Float[np.ndarray, " G"]
    sigma0: Float[np.ndarray, "G G"]
    sigma1: Float[np.ndarray, "G G"]
    drift_q: Float[np.ndarray, "G 2+G"]
    drift: Float[np.ndarray, "G 2+G"]
    prices: Float[np.ndarray, " G"]  # of risk, if it is completely affine
    sigma_eta: Float[np.ndarray, "E E"]

    @classmethod
    def blank(cls, g: int, n_errors: int) -> "ObservableParams":
        """With the Q drifts that define μ, as that of r, and θ, as that of μ less V."""
        drift_q = np.eye(g, g + 2, 2) * (np.arange(g) < g - 1)[:, None]
        drift_q[1:-1, -1] = 1.0
        return cls.shaped(G=g, E=n_errors).replace(drift_q=drift_q)

    def frame(self) -> Frame:
        """The standard state is x = (V − ψ) / σ_V², then g less the part that moves with x."""
        n = len(self.exposure) + 1
        first = (np.eye(n, n - 1) @ self.exposure + np.eye(n)[-1] * self.sigma_v) * self.sigma_v
        return Frame(np.eye(n)[-1] * self.psi, np.eye(n, k=1) + first[:, None] * np.eye(n)[0])

    def standard(self) -> Standard:
        n, moves = len(self.exposure) + 1, self.exposure * self.sigma_v
        offset, basis = self.frame()
        own, others = np.eye(n)[0], np.eye(n, n - 1, -1)
        along = own - others @ moves  # how a change in x alone moves the standard state

        def drifts(drift: np.ndarray, shape: np.ndarray, kappa: np.ndarray) -> tuple[Any, Any]:
            a = others @ (drift[:, 0] + drift[:, 1:] @ offset) + shape * along
            return a, others @ drift[:, 1:] @ basis - kappa * along[:, None] * own

        constant, varying = (
            self.sigma0 @ self.sigma0.T,
            self.sigma_v**2 * self.sigma1 @ self.sigma1.T,
        )
        return Standard(
            0.0,
            basis[0],
            *drifts(self.drift, self.shape, self.kappa_v),
            *drifts(self.drift_q, self.shape_q, self.kappa_v_q),
            np.eye(2)[0, :, None, None] * constant + np.eye(2)[1, :, None, None] * varying,
        )


class Restrictions(NamedTuple):
    """Which parameters are free, and how the others follow from them."""

    g: int
    unspanned: bool
    risk: str
    options: bool  # whether they are observed

    @property
    def _priced(self) -> tuple[bool, bool, np.ndarray]:
        """Whether shape_q, kappa_v_q and each entry of drift are parameters of their own."""
        entries = np.full((self.g, self.g + 2), self.risk != "complete")
        if self.g == 3:  # the paper's premia in four factors depend on μ and V alone
            entries[:, [1, 3]] = False
        seen = self.options or not self.unspanned
        return seen and self.risk == "extended", seen or self.risk == "complete", entries

    def constraints(self) -> dict[str, Constraint]:
        g, (shape_q, kappa_v_q, drift) = self.g, self._priced
        first, last = np.arange(g) == 0, np.zeros((g, g + 2), bool)
        last[-1] = np.isin(np.arange(g + 2), (0, 3) if g == 3 else (0,)) | (not self.unspanned)
        sizes = np.r_[RATE, np.ones(g), RATE / _VARIANCE]
        return {
            "shape": free(True, lower=FELLER),
            "kappa_v": free(True),
            "shape_q": free(shape_q, lower=FELLER),
            "kappa_v_q": free(kappa_v_q, lower=0.0 if self.options and self.unspanned else -np.inf),
            "sigma_v": free(True, 0.01, lower=0.0),
            "c": free(self.unspanned, 0.1),
            "exposure": free(
                first | (not self.unspanned),
                lower=np.where(first, -1.0, -np.inf),
                upper=np.where(first, 1.0, np.inf),
            ),
            "sigma0": free(np.tri(g), 0.01, cholesky=True),
            "sigma1": free(np.tri(g) * ~first[:, None] * (not self.unspanned), cholesky=True),
            "drift_q": free(last, np.r_[0.001, sizes[1:]]),
            "drift": free(drift, sizes),
            "prices": free(np.full(g, self.risk == "complete"), 1 / RATE),
        }

    def complete(self, p: ObservableParams) -> ObservableParams:
        g, c, (shape_q, kappa_v_q, drift) = self.g, p.c, self._priced
        rest = jnp.sqrt(jnp.maximum(1 - p.exposure[0] ** 2, 1e-20))
        p = p.replace(
            psi=p.sigma0[0, 0] ** 2,
            sigma1=jnp.asarray(p.sigma1).at[0, 0].set(rest),
            shape_q=p.shape_q if shape_q else p.shape,
            kappa_v_q=p.kappa_v_q if kappa_v_q else p.kappa_v,
        )
        if self.unspanned:  # V moves the variance along (1, c, c²), and the roots include c and 2c
            along, own = jnp.array([1.0, c, c * c][:g]), p.drift_q[-1, g]
            three = [-2 * c * c, 3 * c, 1.0]
            four = [2 * c * c * (own - 3 * c), c * (7 * c - 3 * own), own, 3 * c]
            p = p.replace(
                exposure=p.exposure[0] * along,
                sigma1=rest * along[:, None] * np.eye(g)[0],
                drift_q=jnp.asarray(p.drift_q).at[-1, 1:].set(jnp.array(four if g == 3 else three)),
            )
        physical = jnp.where(drift, p.drift, p.drift_q)
        if self.risk == "complete":
            per_v = (
                p.exposure * (p.kappa_v_q - p.kappa_v) / p.sigma_v
                + p.sigma1 @ p.sigma1.T @ p.prices
            )
            constant = p.sigma0 @ p.sigma0.T @ p.prices - p.psi * per_v
            physical = physical.at[:, 0].add(constant).at[:, -1].add(per_v)
        return p.replace(
            drift=physical,
            gamma_v=p.shape * p.sigma_v**2 + p.kappa_v * p.psi,
            gamma_v_q=p.shape_q * p.sigma_v**2 + p.kappa_v_q * p.psi,
        )

    def check(self, p: ObservableParams) -> None:
        if not np.isfinite(p.flat()).all():
            raise ModelError("Some parameters are not finite. Correct them.")
        if p.shape < FELLER or (self._priced[0] and p.shape_q < FELLER):
            raise ModelError(
                "shape and shape_q must be at least 0.5, or V would reach its lower bound. They "
                "are (gamma_v − kappa_v · psi) / sigma_v², and they set gamma_v."
            )
        if p.sigma_v <= 0 or abs(p.exposure[0]) > 1:
            raise ModelError(
                "sigma_v must be positive, and exposure[0] between −1 and 1, since V is the "
                "variance of r. Correct them."
            )


def rotated(model: Standard, prices: np.ndarray, sigma_eta: np.ndarray) -> ObservableParams:
    """A model of two or three factors, one for volatility, in the states (r, μ, V)."""
    xp, n, delta = backend(model.delta), len(model.a), model.delta
    psi, unit = delta[1:] @ model.omega @ delta[1:] + np.arange(2) * delta[0] ** 2
    basis = xp.vstack([*[delta, delta @ model.b_q][: n - 1], unit * np.eye(n)[0]])
    offset = xp.stack([*[model.delta0, delta @ model.a_q][: n - 1], psi])
    try:
        inverse, own = solve_anywhere(basis, np.eye(n)), basis[:-1, 1:]
    except np.linalg.LinAlgError:
        raise ModelError(
            "r, its drift and V do not determine the state. Use fewer factors."
        ) from None

    def drift(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        slopes = basis[:-1] @ b @ inverse
        return xp.column_stack([basis[:-1] @ a - slopes @ offset, slopes])

    blank = ObservableParams.blank(n - 1, len(sigma_eta))
    return blank.replace(
        shape=model.a[0],
        kappa_v=-model.b[0, 0],
        gamma_v=model.a[0] * unit - model.b[0, 0] * psi,
        shape_q=model.a_q[0],
        kappa_v_q=-model.b_q[0, 0],
        gamma_v_q=model.a_q[0] * unit - model.b_q[0, 0] * psi,
        sigma_v=xp.sqrt(unit),
        psi=psi,
        exposure=basis[:-1, 0] / xp.sqrt(unit),
        sigma0=cholesky(own @ model.omega[0] @ own.T),
        sigma1=cholesky(own @ model.omega[1] @ own.T / unit),
        drift_q=xp.vstack([blank.drift_q[:-1], drift(model.a_q, model.b_q)[-1]]),
        drift=drift(model.a, model.b),
        prices=solve_anywhere(own.T, prices),
        sigma_eta=sigma_eta,
    )
