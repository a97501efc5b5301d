"""The states as read off the yield curve with no model, and the starting values that they give.

At zero maturity a yield curve has height r, slope μ / 2 and curvature θ / 3 in any diffusion.
"""

from collections.abc import Iterator

import jax
import numpy as np
from numpy.random import Generator

from atsmjax.models.bases.diffusion import DiffusionModel
from atsmjax.models.contract import Loadings, Observations
from atsmjax.models.families.observable.params import ObservableParams
from atsmjax.models.parts.diffusion import model_free, starts
from atsmjax.models.parts.diffusion.standard import cholesky
from atsmjax.models.parts.diffusion.starts import Sample
from atsmjax.models.parts.starts.roots import to_errors
from atsmjax.numerics.compiling import compiled


def model_free_states(sample: Sample) -> np.ndarray:
    """Rows r, μ, θ and V. A start may look ahead, so V begins at its early average."""
    rates = model_free.derivatives(np.array(sample.years), sample.portfolios.T @ sample.values)
    squares = np.diff(rates[0]) ** 2 / sample.steps
    first = squares[: max(len(squares) // 20, 1)].mean()
    return np.vstack([rates, model_free.variance(rates[0], sample.steps, first)])


def speeds(states: np.ndarray) -> np.ndarray:
    """A first guess at three Q speeds. θ + V is the Q drift of μ, so regress it on r and μ."""
    r, mu, theta, variance = states
    _, on_r, on_mu = np.linalg.lstsq(np.column_stack([r * 0 + 1, r, mu]), theta + variance)[0]
    slow, fast = np.sort(-np.roots([1, -on_mu, -on_r]).real)
    slow, fast = np.clip(slow, 0.02, 0.1), np.clip(fast, 0.3, 2.0)
    return np.array([slow, fast, 4 * fast])


def _at_zero_variance(model: DiffusionModel, params: ObservableParams) -> Loadings:
    intercept, slope = model.portfolio_loadings(model.complete(params))
    return Loadings(intercept, slope[:, 1:])


def _unspanned(
    model: DiffusionModel,
    y: Observations,
    roots: np.ndarray,
    variance: np.ndarray,
    rng: Generator,
) -> ObservableParams:
    """The first root is c, and the second 2c."""
    g, sample = len(roots), model.sample(y)
    params = ObservableParams.blank(g, model.measurement.n_errors)
    factors = np.linalg.solve(sample.loadings(-roots)[:g], sample.centred[:g])
    powers = np.vander(roots, increasing=True).T
    shocks = np.diff(powers @ factors) / np.sqrt(sample.steps)
    cov, along = shocks @ shocks.T / shocks.shape[1], powers[:, 0]
    moving = rng.uniform(0.5, 0.9) / (along @ np.linalg.solve(cov, along))  # the mean of V − ψ
    shape = np.clip(variance.mean() ** 2 / variance.var() / 2, 0.7, 3.0)
    kappa = -starts.drift_regression(variance[None], variance[None], sample.steps)[0, 1]
    kappa = np.clip(kappa, 0.2, 3.0) * np.exp(0.5 * rng.standard_normal())
    drift_q = np.array(params.drift_q)
    drift_q[-1, g] = roots.sum()
    params = params.replace(
        shape=shape,
        kappa_v=kappa,
        kappa_v_q=kappa,
        sigma_v=np.sqrt(moving * kappa / shape),
        c=roots[0],
        sigma0=cholesky(cov - moving * np.outer(along, along)),
        drift_q=drift_q,
        sigma_eta=model.error_start(),
    )

    # The mean pricing error is linear in the constant of the Q drift.
    last = np.eye(1, drift_q.size, drift_q.size - g - 2).reshape(drift_q.shape)
    (intercept, slope), (moved, _) = (
        jax.device_get(compiled(_at_zero_variance)(model, params.replace(drift_q=drift)))
        for drift in (drift_q, drift_q + last)
    )
    net, change = sample.values - intercept[:, None], (intercept - moved)[:, None]
    constant = np.linalg.lstsq(to_errors(slope) @ change, -to_errors(slope) @ net.mean(1))[0][0]
    states = np.linalg.solve(slope[:g], (net + constant * change)[:g])
    params = params.replace(drift_q=drift_q + constant * last)

    drift = np.array(compiled(type(model).complete)(model, params).drift_q)
    if (used := model.constraints(params)["drift"].pattern[0, 1:-1] != 0).any():
        held = drift[:, 1:-1][:, ~used] @ states[~used, :-1] * sample.steps
        rest = states - np.pad(held.cumsum(1), ((0, 0), (1, 0)))
        drift[:, np.r_[True, used, False]] = starts.drift_regression(
            rest, states[used], sample.steps
        )
    return params.replace(drift=drift)


def unspanned(model: DiffusionModel, y: Observations, rng: Generator) -> Iterator[ObservableParams]:
    """Two starts for each place of any third root: faster than c and 2c, or slower."""
    sample = model.sample(y)
    states, g = model_free_states(sample), model.measurement.n_spanned
    slow, fast, _ = speeds(states)
    for guess in [(slow, fast), (fast, slow)][: g - 1]:

        def expand(free: np.ndarray) -> np.ndarray:
            return free[..., [0, 0, 1][:g]] * [1, 2, 1][:g]

        best = starts.best_speeds(
            sample, g - 1, rng, expand, np.array(guess), widest=1.5 if g == 2 else 0.5
        )
        for _ in range(2):
            yield _unspanned(model, y, -best, states[-1], rng)
