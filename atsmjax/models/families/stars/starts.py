"""Starts, from guesses at the path of the trend."""

from typing import cast

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

from atsmjax.models.contract import Model, Observations, P
from atsmjax.models.parts.observed.exact import Exact
from atsmjax.models.parts.observed.series import Series
from atsmjax.models.parts.starts.gaussian import Starter

_YEARS = (0.5, 1, 2, 4, 8, 16)  # over which the starts smooth the level of the curve
_BASES = 7  # Gaussian cross-sections, which the starts take in turn
_WALKS = 18  # further starts, which add a random walk to those


def one_round(model: Model[P], volatility: float, y: Observations, rng: Generator) -> list[P]:
    """Regressions on the proxy, or on either end of the curve smoothed by various amounts."""
    measurement, per_year, proxy = (
        cast(Exact, model.measurement),
        model.periods_per_year,
        y.block(Series.name).shape[1],
    )
    bases, x, starts = Starter(measurement, y).one_round(rng, _BASES), measurement.factors(y), []
    if proxy:
        guesses = [y.block(Series.name)[:, 0]] * len(bases)
    else:
        complete = y.yields[:, ~np.isnan(y.yields).any(0)]
        ends = complete[:, 0], complete[:, -1] + (complete[:, 0] - complete[:, -1]).mean()
        widths = per_year * np.array(_YEARS) * rng.uniform(0.7, 1.4, len(_YEARS))
        guesses = [gaussian_filter1d(ends[i % 2], w, mode="nearest") for i, w in enumerate(widths)]
        steps = volatility / 100 * rng.standard_normal((_WALKS, len(y)))
        walks = steps.cumsum(1) / np.sqrt(per_year)
        guesses += [guesses[i % len(_YEARS)] + walk - walk.mean() for i, walk in enumerate(walks)]
    for i, guess in enumerate(np.array(guesses) / per_year):
        base, regressors = bases[i % len(bases)], np.column_stack([np.ones(len(x)), guess])
        coef = np.linalg.lstsq(regressors, x)[0]
        cycle = x - regressors @ coef
        phi = np.linalg.lstsq(cycle[:-1], cycle[1:])[0]
        shocks = cycle[1:] - cycle[:-1] @ phi
        params = model.template().replace(
            mu_g_q=base.mu_g_q,
            phi_g_q=base.phi_g_q,
            level=coef[0],
            gamma=coef[1],
            phi_g=phi.T,
            sigma0_g=np.linalg.cholesky(shocks.T @ shocks / len(shocks)),
            first_trend=guess[: 1 - proxy],
            sigma_eta=measurement.with_block_errors(base.sigma_eta),
        )
        starts.append(params.replace(sigma_trend=np.diff(guess).std()) if proxy else params)
    return starts
