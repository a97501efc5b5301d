"""Pricing errors: the portfolios of yields that the model does not price exactly.

Any family's parameters will do that hold the Cholesky factor `sigma_eta` and, for VAR(1) errors or
to simulate them, `phi_eta`.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from atsmjax.models.contract.constraints import Constraint, free
from atsmjax.numerics.regression import LOG_2PI, normal_logpdf

ERROR_KINDS = ("full", "diagonal", "scalar", "var1")
_LONGEST_MEMORY = 20  # years: the half-life of VAR(1) errors beyond which they have no mean
Errors = Float[Array, "E dates"]


def constraints(kind: str, size: int, scale: float) -> dict[str, Constraint]:
    if kind == "scalar":
        return {"sigma_eta": Constraint(np.eye(size, dtype=int), scale, cholesky=True)}
    declared = {
        "sigma_eta": free(
            np.eye(size) if kind == "diagonal" else np.tri(size), scale, cholesky=True
        )
    }
    if kind == "var1":
        declared["phi_eta"] = free(np.ones((size, size)))
    return declared


def permanent(params: Any, per_year: int) -> str | None:
    """Host: why a search leaves out these errors, if it does."""
    root = np.abs(np.linalg.eigvals(params.phi_eta)).max(initial=0)
    if root < 0.5 ** (1 / (_LONGEST_MEMORY * per_year)):
        return None
    return (
        "the VAR(1) pricing errors never die out, so that fitted yields can lie at any distance "
        "from the data"
    )


def estimate(kind: str, params: Any, old: Errors, new: Errors) -> Any:
    """`params` with the maximum-likelihood law of the `new` errors given those a date earlier."""
    old, new = lax.stop_gradient((old, new))
    if kind == "var1":
        phi = jnp.linalg.solve(old @ old.T, old @ new.T).T
        params, new = params.replace(phi_eta=phi), new - phi @ old
    cov = restrict(kind, new @ new.T / new.shape[1])
    return params.replace(sigma_eta=jnp.linalg.cholesky(cov))


def restrict(kind: str, cov: Any) -> Array:
    """The maximum-likelihood covariance of this kind, from the unrestricted one."""
    if kind in ("full", "var1") or not len(cov):
        return cov
    return jnp.eye(len(cov)) * (jnp.diag(cov) if kind == "diagonal" else jnp.diag(cov).mean())


def logpdf(kind: str, params: Any, old: Errors, new: Errors, seen: Array | None) -> Array:
    """The log-density of each column of `new`, whose cells are missing where `seen` is false."""
    factor = params.sigma_eta
    if kind == "var1":
        new = new - params.phi_eta @ old
    if seen is None:
        return normal_logpdf(new, factor)

    def condition(rest: tuple[Array, Array], i: Array) -> tuple[tuple[Array, Array], Array]:
        """The density of error i given the earlier ones, and the law of the later ones given it."""
        gaps, cov = rest
        gain = seen[i] * cov[i] / cov[i, i]
        term = -0.5 * seen[i] * (gaps[i] ** 2 / cov[i, i] + jnp.log(cov[i, i]) + LOG_2PI)
        return (gaps - gain * gaps[i], cov - gain[:, None] * cov[i]), term

    cov = jnp.broadcast_to((factor @ factor.T)[..., None], (len(new), *new.shape))
    return lax.scan(condition, (new, cov), jnp.arange(len(new)))[1].sum(0)


def simulate(params: Any, key: Array, dates: int) -> Float[Array, "dates E"]:
    """A path of errors. Serially correlated ones start from zero."""
    shocks = jax.random.normal(key, (dates, len(params.sigma_eta))) @ params.sigma_eta.T

    def step(error: Array, shock: Array) -> tuple[Array, Array]:
        error = params.phi_eta @ error + shock
        return error, error

    return lax.scan(step, jnp.zeros(len(params.sigma_eta)), shocks)[1]
