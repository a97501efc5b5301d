"""The density of the factors at each date given the date before (Creal and Wu, appendix E)."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.models.bases.discrete import DiscreteModel
from atsmjax.models.contract import Objective, Observations
from atsmjax.models.defaults.inferred import Inferred
from atsmjax.models.parts.dynamics import gamma, regression
from atsmjax.models.parts.inference import first_date, hidden
from atsmjax.models.parts.params import D
from atsmjax.numerics import noncentral_gamma
from atsmjax.numerics.module import Floats
from atsmjax.numerics.padding import masked
from atsmjax.numerics.regression import LOG_2PI
from atsmjax.numerics.small_linalg import inverse_and_log_det, whitener

# Estimates keep w above about this. One period's shock to w is never smaller than 1, so the floor
# is invisible in the data; without it the likelihood has no maximum, since a date whose variance
# tends to zero can be fitted exactly.
FLOOR = 0.01
# A maximum may lie where a hidden factor supplies one of the shocks, so that their covariance is
# singular. This share of its effect is counted among them, so that they can still be whitened.
_BLUR = 1e-6


def _relax(w: Array, mask: Floats | None) -> tuple[Array, Array]:
    """A positive stand-in for w, equal to it above the floor, and a penalty below. Both are C²."""
    below = jnp.maximum(1 - w / FLOOR, 0.0)
    penalty = 30 * below**3 / (1 + below) ** 2
    return jnp.where(w < FLOOR, FLOOR / (1 + below + below**2), w), masked(penalty, mask).sum()


def first_state(params: D, factors: Array, relax: bool) -> Array:
    """The stationary log-density of the first column of `factors`."""
    w = gamma.gamma_units(params, factors[: len(params.nu), :1])[:, 0]
    return first_date.logpdf(params, _relax(w, None)[0] if relax else w, factors[len(w) :, 0])


def transition(
    model: DiscreteModel, params: D, factors: Array, y: Observations, concentrate: bool, relax: bool
) -> tuple[Objective, Inferred]:
    """`factors` has a column for each row of `y`. Hidden ones are filtered, with any blocks."""
    n_vol, (old, new), shrinkage = len(params.nu), y.pairs, model.shrinkage
    dates = factors[:, new].shape[1]
    terms, penalty = jnp.zeros(dates), jnp.zeros(())
    outcomes = factors[n_vol : n_vol + len(params.mu_g), new]
    w = gamma.gamma_units(params, factors[:n_vol])
    if n_vol:
        if relax:
            w, penalty = _relax(w, y.mask)
        else:
            w = jnp.where(w > 0, w, jnp.nan)
        rate = gamma.feedback(params) @ w[:, old]
        terms += noncentral_gamma.logpdf(w[:, new], params.nu[:, None], rate).sum(0)
        terms -= inverse_and_log_det(params.sigma_h)[1]
        outcomes -= params.sigma_gh @ params.sigma_h @ (w[:, new] - params.nu[:, None] - rate)
    inferred = Inferred.known(factors.T)
    if not len(outcomes):
        return Objective(terms, penalty, params), inferred

    cov, effects = gamma.gaussian_covariance(params, w[:, old]), params.phi_gm[:, : model.hidden]
    white, log_det = whitener(
        cov + _BLUR * (effects @ effects.T)[..., None] if model.hidden else cov
    )
    regressors = jnp.concatenate([jnp.ones((1, dates)), factors[:, old]])
    if concentrate:
        precision = (white[:, :, None] * white[:, None]).sum(0)
        seen = masked(regressors, y.counted)
        params = regression.estimate(params, seen, outcomes, precision, model.parsed(), shrinkage)
    theta = regression.coefficients(params)
    shocks = (white * (outcomes - theta @ regressors)).sum(1)
    terms -= 0.5 * (log_det + len(outcomes) * LOG_2PI)
    if model.hidden:
        effects = (white[:, :, None] * effects[..., None]).sum(1)
        rows = hidden.Rows(shocks, jnp.broadcast_to(effects, (*effects.shape[:2], dates)))
        places = n_vol + len(outcomes) + np.arange(model.hidden)
        inferred = hidden.infer(model, params, y, factors.T, places, rows)
    terms += -0.5 * (shocks**2).sum(0) if inferred.terms is None else inferred.terms
    if shrinkage:
        sharpe = (white * ((theta - regression.coefficients(params, "Q")) @ regressors)).sum(1)
        penalty += 0.5 * shrinkage * (sharpe**2).sum(0).mean()
    return Objective(terms, penalty, params), inferred._replace(terms=None)
