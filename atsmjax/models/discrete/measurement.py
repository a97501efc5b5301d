"""Pricing errors: the portfolios of yields that the model does not price exactly."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from atsmjax.models.constraints import Constraint, free
from atsmjax.models.discrete.params import DiscreteParams

ERROR_KINDS = ("full", "diagonal", "scalar", "var1")
LOG_2PI = float(np.log(2 * np.pi))
Errors = Float[Array, "E dates"]


def constraints(kind: str, size: int, scale: float) -> dict[str, Constraint]:
    if kind == "scalar":
        return {"sigma_eta": Constraint(np.eye(size, dtype=int), scale)}
    declared = {"sigma_eta": free(np.eye(size) if kind == "diagonal" else np.tri(size), scale)}
    if kind == "var1":
        declared["phi_eta"] = free(np.ones((size, size)))
    return declared


def estimate(kind: str, params: DiscreteParams, old: Errors, new: Errors) -> DiscreteParams:
    """`params` with the maximum-likelihood law of the `new` errors given those a date earlier."""
    old, new = lax.stop_gradient((old, new))
    if kind == "var1":
        phi = jnp.linalg.solve(old @ old.T, old @ new.T).T
        params, new = params.replace(phi_eta=phi), new - phi @ old
    if kind in ("full", "var1"):
        return params.replace(sigma_eta=jnp.linalg.cholesky(new @ new.T / new.shape[1]))
    variance = (new**2).mean(1) if kind == "diagonal" else (new**2).mean()
    return params.replace(sigma_eta=jnp.sqrt(variance) * jnp.eye(len(new)))


def logpdf(
    kind: str, params: DiscreteParams, old: Errors, new: Errors, seen: Array | None
) -> Array:
    """The log-density of each column of `new`, whose cells are missing where `seen` is false."""
    factor = params.sigma_eta
    if kind == "var1":
        new = new - params.phi_eta @ old
    if seen is None:
        white = jax.scipy.linalg.solve_triangular(factor, jnp.eye(len(new)), lower=True) @ new
        log_det = jnp.log(jnp.abs(jnp.diag(factor))).sum()
        return jnp.sum(-0.5 * (white**2 + LOG_2PI), 0) - log_det

    def one_date(error: Array, mask: Array) -> Array:
        cov = jnp.where(mask & mask[:, None], factor @ factor.T, jnp.eye(len(mask)))
        density = jax.scipy.stats.multivariate_normal.logpdf(error * mask, 0 * error, cov)
        return density + 0.5 * LOG_2PI * (~mask).sum()

    return jax.vmap(one_date)(new.T, seen.T)


def simulate(params: DiscreteParams, key: Array, dates: int) -> Float[Array, "dates E"]:
    """A path of errors. Serially correlated ones start from zero."""
    shocks = jax.random.normal(key, (dates, len(params.sigma_eta))) @ params.sigma_eta.T

    def step(error: Array, shock: Array) -> tuple[Array, Array]:
        error = params.phi_eta @ error + shock
        return error, error

    return lax.scan(step, jnp.zeros(len(params.sigma_eta)), shocks)[1]
