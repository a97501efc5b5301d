"""The first step of MF12: least squares for the macro VAR and for the short rate.

The latent factors are independent of the macro ones and have mean zero, so they can stand as the
error in a regression of the short rate on a constant and the current macro factors. The shortest
yield is taken for the short rate.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.models.contract import Observations
from atsmjax.models.parts.forms.rotations import GaussianParams
from atsmjax.models.parts.observed.series import Series
from atsmjax.numerics import small_linalg
from atsmjax.numerics.autocorrelation import long_run_factor, usual_lags
from atsmjax.numerics.regression import least_squares

LATENT = 3


def places(template: GaussianParams, count: int) -> np.ndarray:
    """The flat entries: the VAR's slopes, its shocks' Cholesky factor, and the short rate's."""
    at, m = template.unflat(np.arange(template.flat().size)), slice(LATENT, LATENT + count)
    parts = at.phi_g[m, LATENT:], at.sigma0_g[m, m][np.tril_indices(count)], at.delta0
    return np.concatenate([*parts, at.delta_g[m]], None).astype(int)


def _regressions(y: Observations, count: int) -> tuple[Array, Array, Array, Array]:
    """The lags and the macro factors; then the short rate's regressors, and the shortest yield."""
    (old, new), macro = y.pairs, y.block(Series.name)
    current = jnp.asarray(macro[new, :count])
    known = jnp.hstack([jnp.ones((len(current), 1)), current])
    return jnp.asarray(macro[old]), current, known, jnp.asarray(y.yields[new, :1])


def imposed(params: GaussianParams, y: Observations, count: int, per_year: int) -> GaussianParams:
    """`params` with the least-squares estimates from `y`, which may be condensed."""
    lags, current, known, short = _regressions(y, count)
    var, rule = least_squares(lags, current), least_squares(known, short / per_year).coef[0]
    shocks = small_linalg.cholesky(var.cov)[np.tril_indices(count)]
    values = jnp.concatenate([var.coef.ravel(), shocks, rule])
    return params.unflat(jnp.asarray(params.flat()).at[places(params, count)].set(values))


def error_factors(
    params: GaussianParams, y: Observations, count: int, slopes: np.ndarray
) -> dict[str, np.ndarray]:
    """Host: by kind of standard error, F with F F' the covariance of those estimates.

    `slopes` are the shortest yield's on the latent factors, per period.
    """
    from scipy.linalg import block_diag

    lags, current, known, _ = map(np.asarray, _regressions(y, count))
    m, dates, spread = slice(LATENT, LATENT + count), len(lags), np.linalg.pinv(lags)
    root, residuals = params.sigma0_g[m, m], current - lags @ params.phi_g[m, LATENT:].T
    lower = np.tril_indices(count)

    def by_root(changes: np.ndarray) -> np.ndarray:
        """Of the Cholesky factor, for each change in the covariance of the whitened shocks."""
        return (root @ (np.tril(changes) - changes * np.eye(count) / 2))[:, *lower].T

    white = np.linalg.solve(root, residuals.T).T
    products = white[:, :, None] * white[:, None] - np.eye(count)
    influence = np.vstack(
        [(residuals.T[:, None] * spread).reshape(-1, dates), by_root(products) / dates]
    )
    units = np.eye(count**2).reshape(-1, count, count)
    classical = block_diag(
        np.kron(root, np.linalg.qr(spread.T).R.T), by_root(units + units.mT) / np.sqrt(2 * dates)
    )
    robust = {"sandwich": long_run_factor(influence, 0)}
    robust["hac"] = long_run_factor(influence, usual_lags(dates))
    rule = _rule_factor(known, slopes, np.asarray(params.phi_g)[:LATENT, :LATENT])
    by_kind = {"hessian": classical, "opg": classical} | robust
    return {kind: block_diag(factor, rule) for kind, factor in by_kind.items()}


def _rule_factor(known: np.ndarray, slopes: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """The short rate's errors last for decades, so their law is the model's and not the sample's.

    This adds up the effect of every latent shock, from as long before the sample as the sample is.
    """
    weights = np.linalg.pinv(known).T
    effect, effects = np.zeros((known.shape[1], LATENT)), []
    for weight in np.vstack([0 * weights, weights])[::-1]:
        effects.append(effect := np.outer(weight, slopes) + effect @ phi)
    return np.linalg.qr(np.hstack(effects).T).R.T
