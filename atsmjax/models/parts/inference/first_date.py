"""The density of the first date, where exact yields reveal a state that has its stationary law.

The stationary mean and covariance of an affine process are known. Given those, each volatility
factor is taken to be an independent gamma variable, and the other factors to be normal given them.
That is the true law in a Gaussian model, and in one of independent volatility factors alone.
Elsewhere the true law has no closed form (Creal and Wu, 2014, footnote 3).
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.stats import gamma as gamma_law
from jaxtyping import Float

from atsmjax.models.contract import Moments
from atsmjax.models.parts.dynamics import gamma
from atsmjax.models.parts.dynamics.var import stable
from atsmjax.models.parts.params import D, DiscreteParams
from atsmjax.numerics import small_linalg
from atsmjax.numerics.regression import LOG_2PI


def stationary_moments(moments: Moments) -> tuple[Float[Array, " n"], Float[Array, "n n"]]:
    """The covariance is not positive definite if the dynamics are not stationary."""
    (mu, phi, cov, slope), n = moments, len(moments.mu)
    mean = small_linalg.solve(jnp.eye(n) - phi, mu)
    shocks = cov + (mean[:, None, None] * slope).sum(0)
    return mean, small_linalg.solve(jnp.eye(n * n) - jnp.kron(phi, phi), shocks.ravel()).reshape(
        n, n
    )


def logpdf(params: DiscreteParams, w: Float[Array, " seen"], g: Float[Array, " G"]) -> Array:
    """Of g and of the volatility factors, in gamma units. `w` is empty if they are unspanned."""
    mean, cov = stationary_moments(gamma.Gamma(params, "P").moments())
    n_vol, seen = len(params.nu), len(w)
    h, total = params.mu_h[:seen], jnp.zeros(())
    if seen:
        to_w, log_det = small_linalg.inverse_and_log_det(params.sigma_h)
        centre = to_w @ (mean[:seen] - params.mu_h)
        scale = jnp.diag(small_linalg.sandwich(to_w, cov[:seen, :seen])) / centre
        total = gamma_law.logpdf(w, centre / scale, scale=scale).sum() - log_det
        h = h + params.sigma_h @ w
    # The last rows of a triangular whitener give the law of g given h.
    white = small_linalg.whitener(cov[n_vol - seen :, n_vol - seen :])[0][seen:]
    scores = white @ (jnp.concatenate([h, g]) - mean[n_vol - seen :])
    return total + (jnp.log(jnp.diag(white, seen)) - 0.5 * (scores**2 + LOG_2PI)).sum()


def made_stationary(params: D, states: Float[np.ndarray, "dates n"]) -> D:
    """Host: a start, with any P root of 1 or more pulled in. The states keep their mean drift."""
    p, (h, g) = params, np.split(np.nanmean(states, 0), [len(params.nu)])
    if len(g):
        mu, phi = stable(np.asarray(p.mu_g + p.phi_gh @ h), np.asarray(p.phi_g), g)
        p = p.replace(mu_g=mu - p.phi_gh @ h, phi_g=phi)
    if len(h):
        phi = stable(0 * h, np.asarray(p.phi_h), h)[1]
        gained = np.linalg.solve(p.sigma_h, (p.phi_h - phi) @ (h - p.mu_h))
        p = p.replace(phi_h=phi, nu=p.nu + np.maximum(gained, 0.0))
    return p
