"""A generalised EM step for the regime-switching model.

Given the smoothed probabilities, the P drifts are weighted regressions. The covariances and the
odds would be averages and counts, but they also move bond prices. So they and the Q drift take one
scoring step on the expected log-likelihood, of a length that raises it.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from atsmjax.filters import hamilton
from atsmjax.models.contract import Chart, Observations
from atsmjax.models.families.regimes.switching import RegimeParams, SwitchingModel
from atsmjax.numerics import small_linalg
from atsmjax.numerics.module import Floats

_LENGTHS = np.array([0.0, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 1.0, 2.0, 4.0])
_RIDGE = 1e-8


def _regressions(params: RegimeParams, x: Floats, weights: Array) -> tuple[RegimeParams, Array]:
    """The parameters with each regime's least-squares drift, and the factors of its residuals."""
    regressors = jnp.hstack([jnp.ones((len(x) - 1, 1)), x[:-1] / x.std(0)])

    def regress(weight: Array) -> tuple[Array, Array]:
        weighted = regressors.T * weight
        coef = small_linalg.solve(weighted @ regressors, weighted @ x[1:])
        shocks = x[1:] - regressors @ coef
        return coef.T, small_linalg.cholesky(shocks.T * weight @ shocks / weight.sum())

    coef, factor = jax.vmap(regress, 1)(weights)
    return params.replace(mu_g=coef[..., 0], phi_g=coef[..., 1:] / x.std(0)), factor


def _maximised(
    model: SwitchingModel, params: RegimeParams, y: Observations, pairs: Array
) -> RegimeParams:
    params, template = (
        _regressions(params, model.measurement.factors(y), pairs.sum(1))[0],
        model.template(),
    )
    rest = {k: v for k, v in model.constraints(template).items() if k not in ("mu_g", "phi_g")}
    chart = Chart.of(template, rest)

    def moved(change: Array) -> RegimeParams:
        flat = params.flat() + chart.sign * (chart.scale * change)[chart.source]
        return model.complete(params.unflat(flat))

    def expected(change: Array) -> Array:
        _, transition, log_density = model.chain(moved(change), y)
        return (pairs * (jnp.log(transition) + log_density)).sum((1, 2))

    scores = jax.jacfwd(expected)(jnp.zeros(chart.size))
    curvature = scores.T @ scores + _RIDGE * np.eye(chart.size)
    trials = _LENGTHS[:, None] * jnp.nan_to_num(small_linalg.solve(curvature, scores.sum(0)))
    values = lax.map(lambda change: expected(change).sum(), trials)
    possible = jax.vmap(lambda change: (moved(change).odds_q >= 0).all())(trials)
    return moved(trials[jnp.nanargmax(jnp.where(possible, values, jnp.nan))])


def step(model: SwitchingModel, params: RegimeParams, y: Observations) -> RegimeParams:
    return _maximised(model, params, y, hamilton.smoothed_pairs(model.chain(params, y)))


def from_weights(
    model: SwitchingModel, params: RegimeParams, y: Observations, weights: Array, steps: int
) -> RegimeParams:
    """A start: these many M steps, at a guess at the (moves, K) probabilities of the regimes."""
    pairs = jnp.vstack([weights[:1], weights[:-1]])[:, :, None] * weights[:, None]
    odds = pairs.sum(0) / jnp.diag(pairs.sum(0))[:, None]
    factor = _regressions(params, model.measurement.factors(y), weights)[1]
    first = params.replace(sigma0_g=factor, odds=odds, odds_q=odds).flat()

    def iterate(_: int, flat: Array) -> Array:
        return _maximised(model, params.unflat(flat), y, pairs).flat()

    return params.unflat(lax.fori_loop(0, steps, iterate, first))
