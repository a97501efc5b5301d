"""Starts: the Gaussian model's for the nominal curve, and regressions for inflation."""

from typing import cast

import numpy as np
from numpy.random import Generator

from atsmjax.data.targets import of_inflation
from atsmjax.models.contract import Model, Observations
from atsmjax.models.families.inflation.params import InflationParams
from atsmjax.models.parts.dynamics.var import regressed, stable
from atsmjax.models.parts.observed.measurement import Blocks
from atsmjax.models.parts.starts.gaussian import Starter

_STARTS = 8
_ERROR = 1e-3  # annualised, of a real yield


def _mean(columns: np.ndarray) -> np.ndarray:
    """Of the cells of each row that are present."""
    counts = (~np.isnan(columns)).sum(1)
    return np.where(counts, np.nansum(columns, 1) / np.maximum(counts, 1), np.nan)


def _proxies(blocks: Blocks, y: Observations, nominal: np.ndarray) -> list[np.ndarray]:
    """Whatever the data offer as a guess at expected inflation, by date."""
    proxies = [_mean(y.surveys[:, [of_inflation((key,)) for key in blocks.surveys]])]
    if y.indexed is not None:
        beside = [np.interp(blocks.indexed.months, blocks.months, row) for row in nominal]
        proxies.append(_mean(beside - y.indexed))
    if y.inflation is not None:
        proxies.append(np.append(y.inflation[1:], np.nan))
    return [proxy for proxy in proxies if np.isfinite(proxy).any()]


def one_round(
    model: Model[InflationParams], y: Observations, rng: Generator
) -> list[InflationParams]:
    blocks, blank, starts = cast(Blocks, model.measurement), model.template(), []
    starter, per_year = Starter(blocks.replace(errors="scalar"), y), blocks.per_year
    x = starter.data[:, : blocks.n_spanned] / per_year
    mu, phi, cov = regressed(x)
    mu, phi = stable(mu, phi, x.mean(0))
    proxies = _proxies(blocks, y, starter.data @ blocks.portfolios)
    noise = blank.sigma_pi if y.inflation is None else np.nanstd(y.inflation) / per_year
    for i, base in enumerate(starter.one_round(rng, _STARTS)):
        seen = np.isfinite(proxy := proxies[i % len(proxies)] / per_year)
        centre, level = x[seen].mean(0), proxy[seen].mean()
        slope = rng.uniform(0.5, 1) * np.linalg.lstsq(x[seen] - centre, proxy[seen] - level)[0]
        persistence = np.exp(-rng.uniform(0.05, 1, 2) / per_year)
        size = max(float(base.sigma_eta[0, 0]), blocks.shock_size / 3)
        starts.append(
            blank.replace(
                chain_mu_q=base.mu_g_q,
                chain_phi_q=base.phi_g_q,
                mu_g=mu,
                phi_g=phi,
                sigma0_g=np.linalg.cholesky(np.atleast_2d(cov)),
                pi0=level - slope @ centre,
                pi1=slope,
                sigma_pi=noise,
                phi_l=persistence[0],
                phi_l_q=persistence[1],
                sigma_l=blocks.shock_size,
                sigma_real=_ERROR / per_year,
                sigma_eta=blocks.with_surveys(size * np.eye(blocks.n_own)),
            )
        )
    return starts
