"""Starts: a Gaussian cross-section, and regressions on a guess at the dates of each regime."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.stats import rankdata

from atsmjax.models.regimes import em
from atsmjax.numerics.compiling import compiled

if TYPE_CHECKING:
    from atsmjax.models.regimes.model import Regimes

_DOUBT = 0.02  # the weight of every date in every regime
_PASSES = 6  # through the guesses; short samples have many modes
_WARMING = 4  # M steps


def _scores(model: Regimes, y: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Series whose ranks sort dates into regimes: turbulence, each portfolio, time, and noise."""
    every, year = model._portfolios(y), model.periods_per_year
    changes = np.diff(every[:, : model.n_factors], axis=0)
    squares = (np.linalg.qr(changes).Q ** 2).sum(1)
    regressors = np.column_stack([np.ones(len(y)), every[:, : model.n_factors]])
    errors = every - regressors @ np.linalg.lstsq(regressors, every)[0]
    found = [np.log(squares + squares.mean() / 20), changes[:, 0] ** 2, *every[1:, :2].T]
    found += [*np.linalg.svd(errors[1:], full_matrices=False).U.T[:2], np.arange(len(changes))]
    found += [*rng.standard_normal((3, len(changes)))]
    return [gaussian_filter1d(1.0 * one, year * rng.uniform(0.1, 0.7)) for one in found]


def _warm(model: Regimes, params: Any, y: Any, weights: Any) -> Any:
    return em.from_weights(model, params, y, weights, _WARMING).flat()


def one_round(model: Regimes, y: np.ndarray, rng: np.random.Generator) -> list[Any]:
    k, base, found = model.n_regimes, model.gaussian.starts(y, rng)[0], []
    params = model.template().replace(
        mu_g_q=base.mu_g_q, phi_g_q=base.phi_g_q, sigma_eta=base.sigma_eta
    )
    for score in [one for _ in range(_PASSES) for one in _scores(model, y, rng)]:
        cuts = np.cumsum(rng.dirichlet(np.full(k, 8.0)))[:-1]
        weights = np.eye(k)[np.digitize(rankdata(score) / len(score), cuts)] + _DOUBT
        flat = compiled(_warm, hot=True)(model, params, y, weights / (1 + k * _DOUBT))
        found.append(params.unflat(np.asarray(flat)))
    return found
