"""Starts: a Gaussian cross-section, and regressions on a guess at the dates of each regime."""

import numpy as np
from jax import Array
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d
from scipy.stats import rankdata

from atsmjax.models.contract import Observations
from atsmjax.models.families.regimes import em
from atsmjax.models.families.regimes.switching import RegimeParams, SwitchingModel
from atsmjax.models.parts.starts.gaussian import Starter
from atsmjax.numerics.compiling import compiled

_DOUBT = 0.02  # the weight of every date in every regime
_PASSES, _SPELLS = 3, 20  # through the scores, and guesses of long spells, in one round
_RELABELLINGS = 4
_WARMING = 4  # M steps


def _scores(model: SwitchingModel, y: Observations, rng: Generator) -> list[np.ndarray]:
    """Series whose ranks sort dates into regimes: turbulence, each portfolio, time, and noise."""
    every, year = model.measurement.values(y).T, model.periods_per_year
    changes = np.diff(every[:, : model.n_factors], axis=0)
    squares = (np.linalg.qr(changes).Q ** 2).sum(1)
    regressors = np.column_stack([np.ones(len(y)), every[:, : model.n_factors]])
    errors = every - regressors @ np.linalg.lstsq(regressors, every)[0]
    scores = [np.log(squares + squares.mean() / 20), changes[:, 0] ** 2, *every[1:, :2].T]
    scores += [*np.linalg.svd(errors[1:], full_matrices=False).U.T[:2], np.arange(len(changes))]
    scores += [*rng.standard_normal((3, len(changes)))]
    return [gaussian_filter1d(1.0 * one, year * rng.uniform(0.1, 0.7)) for one in scores]


def _warm(model: SwitchingModel, params: RegimeParams, y: Observations, weights: Array) -> Array:
    return em.from_weights(model, params, y, weights, _WARMING).flat()


def _warmed(
    model: SwitchingModel, params: RegimeParams, y: Observations, labels: np.ndarray
) -> RegimeParams:
    """A start at which each date after the first is, all but surely, in the regime labelled."""
    k = len(model.regime_names)
    weights = (np.eye(k)[labels] + _DOUBT) / (1 + k * _DOUBT)
    return params.unflat(np.asarray(compiled(_warm, hot=True)(model, params, y, weights)))


def one_round(model: SwitchingModel, y: Observations, rng: Generator) -> list[RegimeParams]:
    """Regimes by the ranks of each score, and regimes that are a few long spells."""
    k, moves, guesses = len(model.regime_names), len(y) - 1, []
    for score in [one for _ in range(_PASSES) for one in _scores(model, y, rng)]:
        cuts = np.cumsum(rng.dirichlet(np.full(k, 5.0)))[:-1]
        guesses.append(np.digitize(rankdata(score) / moves, cuts))
    for _ in range(_SPELLS):
        breaks = np.sort(rng.integers(moves // 10, moves - moves // 10, k - 1 + rng.integers(3)))
        guesses.append(np.searchsorted(breaks, np.arange(moves)) % k)
    base = Starter(model.measurement, y).one_round(rng, 2)[0]
    params = model.template().replace(
        mu_g_q=base.mu_g_q, phi_g_q=base.phi_g_q, sigma_eta=base.sigma_eta
    )
    return [_warmed(model, params, y, labels) for labels in guesses]


def relabelled(
    model: SwitchingModel, params: RegimeParams, y: Observations, rng: Generator
) -> list[RegimeParams]:
    """A mode with a span of its dates moved to other regimes."""
    k, orderings = len(model.regime_names), []
    likeliest = np.asarray(compiled(type(model).states)(model, params, y))[1:, -k:].argmax(1)
    for _ in range(_RELABELLINGS):
        labels, size = likeliest.copy(), len(likeliest)
        span = slice(*np.sort(rng.integers(-size // 4, size + size // 4, 2)).clip(0))
        labels[span] = (labels[span] + 1) % k if rng.random() < 0.5 else rng.integers(k)
        orderings.append(_warmed(model, params, y, labels))
    return orderings
