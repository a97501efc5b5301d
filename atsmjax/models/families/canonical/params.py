"""The parameters of Aït-Sahalia and Kimmel (2010), and the way to them from any other basis."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from atsmjax.errors import ModelError
from atsmjax.models.contract import Constraint, free
from atsmjax.models.parts.diffusion.standard import FELLER, DiffusionParams, Specification, Standard

_NEGLIGIBLE = 1e-10


class CanonicalParams(DiffusionParams):
    """r = δ0 + δ·X and dX = (a + b X) dt + √S dW, with time in years.

    S is diagonal: X_k for each volatility factor, which come first, and α_i + β_i·X for the rest.
    """

    differences: ClassVar = {"lambda0": ("a", "a_q"), "lambda1": ("b", "b_q")}

    delta0: Float[np.ndarray, ""]
    delta: Float[np.ndarray, " N"]
    a: Float[np.ndarray, " N"]
    b: Float[np.ndarray, "N N"]
    alpha: Float[np.ndarray, " G"]  # 1, or 0 where the variance has no constant part
    beta: Float[np.ndarray, "G M"]
    a_q: Float[np.ndarray, " N"]
    b_q: Float[np.ndarray, "N N"]
    sigma_eta: Float[np.ndarray, "E E"]  # the Cholesky factor of the pricing errors' covariance

    def standard(self) -> Standard:
        g, m = self.beta.shape
        variances = np.eye(1 + m, 1) * self.alpha + np.eye(1 + m, m, -1) @ self.beta.T
        omega = variances[..., None] * np.eye(g)
        return Standard(self.delta0, self.delta, self.a, self.b, self.a_q, self.b_q, omega)


def _rotates(variances: np.ndarray) -> bool:
    """Whether several factors share one variance, so that b can be rotated to a triangle."""
    return variances.shape[1] > 1 and np.allclose(variances, variances[:, :1], 1e-8, 0)


def constraints(spec: Specification, params: CanonicalParams) -> dict[str, Constraint]:
    m, vol, (least_a, least_b) = spec.m, spec.vol, spec.drift_bounds()
    pattern = free(spec.feedback("P")).pattern
    if not m or spec.dynamics != "full":
        pairs = m + np.flatnonzero(np.diag(params.b[m:, m:], 1))  # complex roots
        pattern[m:, m:] *= np.tri(spec.n - m, dtype=int)
        pattern[pairs, pairs + 1] = pattern.size + 1 + pairs
        pairs = pairs[params.b[pairs, pairs] == params.b[pairs + 1, pairs + 1]]
        pattern[pairs + 1, pairs + 1] = pattern[pairs, pairs]
    elif _rotates(np.vstack([params.alpha, params.beta.T])) and not params.b[m, m + 1]:
        least_b[m, m + 1] = 0.0  # it stands for the correlation that α or β lost on its bound
    # Where α_i is on its bound of zero, the largest β_ik sets the scale and carries the premium.
    scaling = (params.alpha != 1)[:, None] & (params.beta == params.beta.max(1, initial=0)[:, None])
    priced_a, priced_b = spec.priced()
    if spec.risk == "complete":
        priced_a[m:], priced_b[m:, :m] = params.alpha == 1, scaling
    return spec.short_rate_constraints(0.01) | {
        "a": free(vol, lower=FELLER),
        "b": Constraint(pattern, lower=least_b),
        "alpha": free(params.alpha != 1, lower=0.0),
        "beta": free(~scaling & (spec.dynamics == "full"), lower=0.0),
        "a_q": free(priced_a, lower=least_a),
        "b_q": free(priced_b, lower=least_b),
    }


def complete(spec: Specification, params: CanonicalParams) -> CanonicalParams:
    m, (priced_a, priced_b) = spec.m, spec.priced()
    a_q, b_q = jnp.where(priced_a, params.a_q, params.a), jnp.where(priced_b, params.b_q, params.b)
    if spec.risk == "complete" and 0 < m < spec.n:
        rows, largest = np.arange(spec.n - m), jnp.argmax(params.beta, axis=1)
        by_beta = jnp.asarray(params.b - params.b_q)[m + rows, largest]
        prices = jnp.where(params.alpha == 1, (params.a - a_q)[m:], by_beta)
        a_q = a_q.at[m:].set(params.a[m:] - params.alpha * prices)
        b_q = b_q.at[m:, :m].add(-prices[:, None] * params.beta)
    return params.replace(a_q=a_q, b_q=b_q)


def check(spec: Specification, params: CanonicalParams) -> None:
    """The existence and boundary conditions of the paper's Table 1."""
    m, (least_a, least_b), (priced_a, priced_b) = spec.m, spec.drift_bounds(), spec.priced()
    a_q, b_q = np.where(priced_a, params.a_q, params.a), np.where(priced_b, params.b_q, params.b)
    scaled = (params.alpha == 1) | ((params.alpha >= 0) & (params.beta.max(1, initial=0) == 1))
    conditions = {
        "Every parameter must be finite": np.isfinite(params.flat()),
        "Each volatility factor needs a ≥ 0.5 and a_q ≥ 0.5, or it would reach zero": (
            np.minimum(params.a, a_q) >= least_a
        ),
        "In b and b_q, one volatility factor's effect on another cannot be negative": (
            np.minimum(params.b, b_q) >= least_b
        ),
        "In b and b_q, the Gaussian factors cannot affect the volatility factors": (
            np.r_[params.b[:m, m:], b_q[:m, m:]] == 0
        ),
        "delta cannot be negative for a volatility factor": params.delta[:m] >= 0,
        "beta cannot be negative": params.beta >= 0,
        "Each alpha is 1, or else is not negative and has 1 as the largest beta of its row": scaled,
        f"With dynamics={spec.dynamics!r}, beta is zero": (params.beta == 0)
        | (spec.dynamics == "full"),
        "With dynamics='independent', b links a volatility factor to no other factor": (
            (params.b == 0) | spec.feedback("P")
        ),
        "With shift=False, delta0 is zero": spec.shift | (params.delta0 == 0),
    }
    for text, holds in conditions.items():
        if not np.all(holds):
            raise ModelError(f"{text}. Correct the parameters.")


def _triangular(b: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The rotation that makes b block triangular, slowest root first; and where pairs begin."""
    roots, vectors = np.linalg.eig(b.T)
    order = np.lexsort((-roots.imag, -roots.real))
    roots, vectors = roots[order], vectors[:, order]
    rotation = np.linalg.qr(np.where(roots.imag < 0, vectors.imag, vectors.real))[0].T
    pairs = np.flatnonzero(roots.imag > 0).tolist()
    for i in pairs:  # equal diagonal entries, and the smaller of the others above them
        (p, q), (r, s) = (rotation @ b @ rotation.T)[i : i + 2, i : i + 2]
        side = np.sign(r - q)
        angle = np.arctan2(side * (s - p), side * (q + r)) / 2
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        rotation[i : i + 2] = turn @ rotation[i : i + 2]
    return rotation, pairs


def canonical(spec: Specification, model: Standard, sigma_eta: np.ndarray) -> CanonicalParams:
    """Host. Volatility factors go by the diagonal of b_q, and the others by β or by root."""
    n, m, g = spec.n, spec.m, spec.n - spec.m
    order = np.r_[np.argsort(-np.diag(model.b_q)[:m], kind="stable"), m:n].astype(int)
    model = model.change_basis(np.eye(n)[order])
    try:
        white = np.linalg.inv(np.linalg.cholesky(model.omega.sum(0)))
        axes = np.linalg.eigh(white @ model.omega[1:].sum(0) @ white.T)[1]
        model = model.rotated(axes.T @ white)
        variances = np.diagonal(model.omega, 0, 1, 2)
        variances = np.where(variances > _NEGLIGIBLE, variances, 0.0)
        units = np.where(variances[0] > 0, variances[0], variances.max(0))
        model, variances = model.rotated(np.diag(units**-0.5)), variances / units
        pairs: list[int] = []
        if _rotates(variances):
            rotation, pairs = _triangular(model.b[m:, m:])
            model = model.rotated(rotation)
        model = model.rotated(np.diag(np.where(model.delta[m:] < 0, -1.0, 1.0)))
        model = model.rotated(np.eye(g), np.linalg.lstsq(model.b[m:, m:], model.a[m:], 1e-15)[0])
    except np.linalg.LinAlgError:
        raise ModelError(
            "These parameters have no canonical form, since a factor has no variance. Use fewer "
            "factors."
        ) from None
    a, b = model.a * spec.vol, model.b * spec.feedback("P")
    if _rotates(variances):
        b[m:, m:] *= np.tri(g) + np.diag(np.isin(np.arange(g), pairs), 1)[:g, :g]
        for i in m + np.array(pairs, int):
            b[i + 1, i + 1] = b[i, i]
    priced_a, priced_b = spec.priced()
    if spec.risk == "complete":
        priced_a[m:], priced_b[m:, :m] = variances[0] > 0, variances[1:].T > 0
    a_q, b_q = np.where(priced_a, model.a_q, a), np.where(priced_b, model.b_q, b)
    alpha, beta, delta0 = variances[0], variances[1:].T, np.asarray(model.delta0)
    return CanonicalParams(delta0, model.delta, a + 0.0, b + 0.0, alpha, beta, a_q, b_q, sigma_eta)
