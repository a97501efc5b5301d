"""Pricing errors: the portfolios of yields that the model does not price exactly.

Any family's parameters will do that hold the Cholesky factor `sigma_eta` and, for VAR(1) errors,
`phi_eta`.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.models.contract import Constraint, P, Params, free
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.numerics import loops, small_linalg
from atsmjax.numerics.envelope import held
from atsmjax.numerics.jordan import largest_root
from atsmjax.numerics.module import Floats
from atsmjax.numerics.padding import masked
from atsmjax.numerics.regression import LOG_2PI, normal_logpdf

_LONGEST_MEMORY = 20  # years: the half-life of VAR(1) errors beyond which they have no mean
Errors = Float[Array, "E dates"]


def factor(params: Params) -> Float[Array, "E E"]:
    sizes = vars(params)["sigma_eta"]
    return sizes if sizes.ndim == 2 else jnp.diag(sizes)


def constraints(kind: str, size: int, scale: float, others: int) -> dict[str, Constraint]:
    """The blocks have `others` errors, which follow these."""
    own = np.eye(size, dtype=int)
    pattern = own if kind == "scalar" else free(own if kind == "diagonal" else np.tri(size)).pattern
    declared = {"sigma_eta": Constraint(pattern, scale, cholesky=True)}
    corner = np.pad(np.ones((size, size)), (0, others))
    return declared | ({"phi_eta": free(corner)} if kind == "var1" else {})


def permanent(params: DiscreteParams, per_year: int) -> str | None:
    """Host: why a search leaves out these errors, if it does."""
    if largest_root(params.phi_eta) < 0.5 ** (1 / (_LONGEST_MEMORY * per_year)):
        return None
    return (
        "the VAR(1) pricing errors never die out, so that fitted yields can lie at any distance "
        "from the data"
    )


def estimate(kind: str, params: P, old: Errors, new: Errors, counted: Floats | None) -> P:
    """`params` with the maximum-likelihood law of the `new` errors given those a date earlier."""
    old, new = (masked(errors, counted) for errors in held((old, new)))
    if kind == "var1":
        phi = small_linalg.solve(old @ old.T, old @ new.T).T
        params, new = with_corner(params, "phi_eta", phi), new - phi @ old
    cov = restrict(kind, new @ new.T / (new.shape[1] if counted is None else counted.sum()))
    return with_corner(params, "sigma_eta", small_linalg.cholesky(cov))


def with_corner(params: P, name: str, corner: Array) -> P:
    whole, n = vars(params)[name], len(corner)
    return params.replace(
        **{name: corner if n == len(whole) else jnp.asarray(whole).at[:n, :n].set(corner)}
    )


def restrict(kind: str, cov: Floats) -> Any:
    """The maximum-likelihood covariance of this kind, from the unrestricted one."""
    if kind in ("full", "var1") or not len(cov):
        return cov
    return np.eye(len(cov)) * (cov.diagonal() if kind == "diagonal" else cov.diagonal().mean())


def logpdf(kind: str, params: Params, old: Errors, new: Errors, seen: Array | None) -> Array:
    """The log-density of each column of `new`, whose cells are missing where `seen` is false."""
    root = factor(params)[: len(new), : len(new)]  # any blocks' follow
    if kind == "var1":
        new = new - vars(params)["phi_eta"][: len(new), : len(new)] @ old
    if seen is None:
        return normal_logpdf(new, root)

    def condition(rest: tuple[Array, Array], i: Array) -> tuple[tuple[Array, Array], Array]:
        """The density of error i given the earlier ones, and the law of the later ones given it."""
        diffs, cov = rest
        gain = seen[i] * cov[i] / cov[i, i]
        term = -0.5 * seen[i] * (diffs[i] ** 2 / cov[i, i] + jnp.log(cov[i, i]) + LOG_2PI)
        return (diffs - gain * diffs[i], cov - gain[:, None] * cov[i]), term

    cov = jnp.broadcast_to((root @ root.T)[..., None], (len(new), *new.shape))
    return loops.scan(condition, (new, cov), jnp.arange(len(new)))[1].sum(0)


def simulate(kind: str, params: Params, key: Array, dates: int) -> Float[Array, "dates E"]:
    """A path of errors. Serially correlated ones start from zero."""
    root = factor(params)
    shocks, zero = jax.random.normal(key, (dates, len(root))) @ root.T, jnp.zeros(len(root))
    return Var(zero, vars(params)["phi_eta"], root).path(zero, shocks) if kind == "var1" else shocks
