"""The quasi-likelihood when one portfolio too few is exact, so that V is integrated out.

The exact portfolios reveal h = g + k x, where (x, g) is the standard state. Given last date's x,
this date's (h, x) is taken to be normal with its exact moments. Conditioning on h, and on the
pricing errors and any blocks, leaves a chain in x alone.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.filters.moving_grid import Chain, Normal
from atsmjax.models.bases.diffusion import DiffusionModel
from atsmjax.models.contract import Observations
from atsmjax.models.defaults.swaptions import Surface
from atsmjax.models.parts.diffusion.standard import DiffusionParams
from atsmjax.models.parts.dynamics import process
from atsmjax.models.parts.inference.state_space import predictions, require_affine
from atsmjax.models.parts.observed.exact import Exact
from atsmjax.models.parts.observed.measurement import at_each
from atsmjax.numerics.regression import LOG_2PI
from atsmjax.numerics.small_linalg import inverse_and_log_det

_SLOWEST = 0.01  # the mean reversion that sets the first date's law, if x has less or none
_AFFINE = "Observe a variance in place of a volatility, or use U1(4), which takes any block."
_LEAST_SHARE = 0.1  # of the usual x: the width over which one that quotes imply bends from zero
_PROBE = 10.0  # the errors' log-density is quadratic in x, and is read off at 0 and ± this


class Latent(NamedTuple):
    chain: Chain
    known: Float[Array, " dates-1"]  # the part of each term that does not depend on x
    revealed: Float[Array, "dates G"]
    slope: Float[Array, " G"]
    params: DiffusionParams

    def states(self, x: Float[Array, "*batch dates 1"]) -> Float[Array, "*batch dates N"]:
        return jnp.concatenate([x, self.revealed - x * self.slope], -1)


def _step(row: dict[str, Array], x: Array) -> tuple[Array, Normal]:
    """Condition on each entry of h in turn. `diffs` is the data, or 0 for x, less the mean."""
    n = len(row["diffs"])
    diffs = [row["diffs"][i, 0] + row["diffs"][i, 1] * x for i in range(n)]
    cov = {
        (i, j): row["cov"][i, j, 0] + row["cov"][i, j, 1] * x
        for i in range(n)
        for j in range(i + 1)
    }
    squares, determinant = jnp.zeros(()), jnp.ones(())
    for k in range(n - 1):
        squares, determinant = squares + diffs[k] ** 2 / cov[k, k], determinant * cov[k, k]
        for i in range(k + 1, n):
            gain = cov[i, k] / cov[k, k]
            diffs[i] -= gain * diffs[k]
            for j in range(k + 1, i + 1):
                cov[i, j] -= gain * cov[j, k]
    log_g = -0.5 * (squares + jnp.log(determinant) + (n - 1) * LOG_2PI)
    law = Normal(-diffs[-1], cov[n - 1, n - 1])
    if "tilt" not in row:
        return log_g, law
    size, law = law.tilted(*row["tilt"])
    return log_g + size, law


def build(
    model: DiffusionModel,
    params: DiffusionParams,
    y: Observations,
    unspanned: bool,
    concentrate: bool,
) -> Latent:
    measurement, (intercept, slope) = (
        cast(Exact, model.measurement),
        model.portfolio_loadings(params),
    )
    standard, g, diffs = (
        params.standard(),
        measurement.n_spanned,
        measurement.values(y) - intercept[:, None],
    )
    inverse, log_det = inverse_and_log_det(slope[:g, 1:])
    h, k = inverse @ diffs[:g], inverse @ slope[:g, 0]
    errors, per_x = diffs[g:] - slope[g:, 1:] @ h, slope[g:, 1:] @ k - slope[g:, 0]

    mean, cov = process.transition(standard.under("P"), model.interval(y))
    basis = np.eye(g + 1, k=1) + jnp.append(k, 1.0)[:, None] * np.eye(g + 1)[0]
    mean, cov = jnp.tensordot(basis, mean, 1), jnp.einsum("ia,abkt,jb->tijk", basis, cov, basis)
    surprise = jnp.pad(h[:, 1:], ((0, 1), (0, 0))) - process.at(
        mean, jnp.pad(h[:, :-1], ((1, 0), (0, 0)))
    )
    change = (mean[:, 2:] * k[:, None]).sum(1) - mean[:, 1] + 0 * surprise
    data = {
        "diffs": jnp.stack([surprise.T, change.T], -1),
        "cov": jnp.broadcast_to(cov, (len(y) - 1, *cov.shape[1:])),
    }
    speed = jnp.hypot(standard.b[0, 0], _SLOWEST)
    first = Normal(standard.a[0] / speed, standard.a[0] / (2 * speed**2))
    tilts = []
    if unspanned or not measurement.n_own:
        known, params = measurement.error_terms(params, errors, y, concentrate)
    else:
        rows = np.r_[0, : len(y)]  # so that the first date has a term too
        below, known, above = (
            measurement.error_terms(params, (errors + x * per_x[:, None])[:, rows], y.rows(rows))[0]
            for x in (-_PROBE, 0.0, _PROBE)
        )
        tilts.append(
            jnp.column_stack([(above - below) / _PROBE, (above + below - 2 * known) / _PROBE**2])
            / 2
        )
        known = known[1:]
    if measurement.noisy_blocks:
        at_zero, tilt = _of_blocks(model, params, y, h.T, k, standard.a[0] / speed)
        known, tilts = known + at_zero[1:], [*tilts, tilt]
    if tilts:
        total = sum(tilts[1:], tilts[0])
        first, data["tilt"] = first.tilted(*total[0])[1], total[1:]
    return Latent(Chain(first, data, _step), known - log_det, h.T, k, params)


def _of_blocks(
    model: DiffusionModel,
    params: DiffusionParams,
    y: Observations,
    revealed: Array,
    k: Array,
    usual: Array,
) -> tuple[Float[Array, " dates"], Float[Array, "dates 2"]]:
    """Their log-density at x = 0, and its coefficients on x and x².

    Option volatilities are taken as linear in x, around the value that the date's quotes imply.
    """
    measurement, frame = model.measurement, params.frame()
    every = predictions(model.expectations(params))
    require_affine(
        model, [one for one in every if not isinstance(one, Surface)], "a latent V", _AFFINE
    )
    seen, values = ~jnp.isnan(values := measurement.noisy_values(y)), jnp.nan_to_num(values)
    precision = seen / measurement.variances(params)[measurement.n_own :]
    origin = frame.own(jnp.pad(revealed, ((0, 0), (1, 0))))

    def predicted(x: Array) -> Array:
        states = origin + x[:, None] * (frame.basis @ jnp.append(1.0, -k))
        return jnp.hstack([at_each(one, states) for one in every])

    x = jnp.zeros(len(y))
    if any(quoted := [isinstance(one, Surface) for one in every]):
        widths = [len(block.variables) for block in measurement.noisy_blocks]
        x = _implied(predicted, values, precision * np.repeat(quoted, widths), usual)
    there, slope = jax.jvp(predicted, (x,), (jnp.ones_like(x),))
    misses = seen * (values - there + slope * x[:, None])
    tilt = jnp.stack([misses, -0.5 * slope], -1) * (precision * slope)[..., None]
    return measurement.miss_terms(params, y, misses), tilt.sum(1)


def _implied(
    predicted: Callable[[Array], Array], values: Array, precision: Array, usual: Array
) -> Float[Array, " dates"]:
    """By least squares on the variances, which are nearly affine in x. It is kept above zero."""
    low, high = (predicted(jnp.full(len(values), share * usual)) ** 2 for share in (0.5, 1.5))
    weights = precision * (high - low) / jnp.where(precision > 0, high + low, 1.0)
    share = 0.5 + (weights * (values**2 - low)).sum(1) / (1e-9 + (weights * (high - low)).sum(1))
    return usual * (share + jnp.hypot(share, _LEAST_SHARE)) / 2
