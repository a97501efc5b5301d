"""Estimates and standard errors for models whose estimator is a function of regressions.

The "hessian" errors are the classical ones, for independent Gaussian residuals. The "sandwich"
ones allow for heteroskedasticity, and for a year of serial correlation (Newey and West). The
"hac" ones allow for more in a long sample.
"""

from typing import cast

import jax
import numpy as np
from jax import Array

from atsmjax.errors import DataError, ModelError
from atsmjax.estimation.estimate import Estimate, Mode, Request
from atsmjax.models.contract import Model, Observations
from atsmjax.models.contract.capabilities import Regressions
from atsmjax.numerics.autocorrelation import long_run_factor, usual_lags
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.regression import least_squares


def solve(model: Model, y: Observations) -> tuple[Array, Array]:
    """The flat estimates and their log-likelihood."""
    own = cast(Regressions, model)
    params = own.from_regressions([least_squares(*pair) for pair in own.regressions(y)], len(y))
    return params.flat(), model.loglik_terms(params, y).sum()


def regress(model: Model, y: Observations, request: Request) -> Estimate:
    if request.init is not None or request.fixed:
        raise ModelError(
            f"{model.name} is estimated by regressions, so takes no `init` or `fixed`."
        )
    flat, loglik = map(np.asarray, compiled(solve)(model, y))
    if not np.isfinite(flat).all():
        raise DataError(
            f"The regressions of {model.name} are singular on this panel. Use fewer factors, or "
            "more dates and maturities."
        )
    return Estimate((Mode(model, model.template().unflat(flat), float(loglik), 0, True, ""),), 0, 0)


def _sensitivity(model: Regressions, y: Observations, identity: Array) -> tuple[list, list, list]:
    """`identity` is an argument because XLA would spend seconds folding it as a constant."""
    pairs = model.regressions(y)
    regressions = [least_squares(*pair) for pair in pairs]
    pull_back = jax.vjp(lambda f: model.from_regressions(f, len(y)).flat(), regressions)[1]
    return pairs, regressions, jax.vmap(pull_back)(identity)[0]


def covariance_factors(model: Model, y: Observations) -> dict[str, np.ndarray]:
    """By kind of standard error, F with F F' the covariance of the flat parameters."""
    identity = np.eye(model.template().flat().size)
    pairs, regressions, slopes = jax.device_get(compiled(_sensitivity)(model, y, identity))
    influence, classical = np.zeros((len(slopes[0].coef), len(y))), []
    for (x, outcomes), (coef, cov), (by_coef, by_cov) in zip(
        pairs, regressions, slopes, strict=True
    ):
        residuals, spread = outcomes - x @ coef.T, np.linalg.pinv(x)
        products = residuals[:, :, None] * residuals[:, None] - cov
        influence[:, -len(x) :] += np.tensordot(by_coef, residuals.T[:, None] * spread, 2)
        influence[:, -len(x) :] += np.tensordot(by_cov, products.T, 2) / len(x)
        root = np.linalg.qr(residuals).R.T / np.sqrt(len(x))
        classical.append(root.T @ by_coef @ np.linalg.qr(spread.T).R.T)
        classical.append(root.T @ (by_cov + by_cov.mT) @ root / np.sqrt(2 * len(x)))
    return {
        "hessian": np.hstack([part.reshape(len(part), -1) for part in classical]),
        "sandwich": long_run_factor(influence, model.periods_per_year),
        "hac": long_run_factor(influence, max(usual_lags(len(y)), model.periods_per_year)),
    }
