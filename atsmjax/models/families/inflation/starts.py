"""Starts: the Gaussian model's for the nominal curve, and regressions for inflation."""

from typing import cast

import numpy as np
from numpy.random import Generator

from atsmjax.models.contract import Model, Observations
from atsmjax.models.families.inflation.params import InflationParams
from atsmjax.models.parts.dynamics.var import regressed, stable
from atsmjax.models.parts.observed.measurement import Observed
from atsmjax.models.parts.observed.real import (
    PriceIndex,
    RealYields,
)
from atsmjax.models.parts.observed.surveys import Surveys
from atsmjax.models.parts.starts.gaussian import Starter

_STARTS = 8
_ERROR = 1e-3  # annualised, of a real yield


def _mean(columns: np.ndarray) -> np.ndarray:
    """Of the cells of each row that are present."""
    counts = (~np.isnan(columns)).sum(1)
    return np.where(counts, np.nansum(columns, 1) / np.maximum(counts, 1), np.nan)


def _proxies(measurement: Observed, y: Observations, nominal: np.ndarray) -> list[np.ndarray]:
    """Whatever the data offer as a guess at expected inflation, by date."""
    asked = [target.of_inflation for target in Surveys.of(measurement).targets]
    proxies = [_mean(y.block(Surveys.name)[:, asked])]
    if months := RealYields.of(measurement).months:
        beside = [np.interp(months, measurement.months, row) for row in nominal]
        proxies.append(_mean(beside - y.blocks[RealYields.name]))
    if PriceIndex.name in y.blocks:
        proxies.append(np.append(y.blocks[PriceIndex.name][1:], np.nan))
    return [proxy for proxy in proxies if np.isfinite(proxy).any()]


def one_round(
    model: Model[InflationParams], y: Observations, rng: Generator
) -> list[InflationParams]:
    measurement, blank, starts = cast(Observed, model.measurement), model.template(), []
    starter, per_year = Starter(measurement.replace(errors="scalar"), y), measurement.per_year
    x = starter.data[:, : measurement.n_spanned] / per_year
    mu, phi, cov = regressed(x)
    mu, phi = stable(mu, phi, x.mean(0))
    proxies = _proxies(measurement, y, starter.data @ measurement.portfolios)
    published = y.block(PriceIndex.name)
    noise = blank.sigma_pi if not published.size else np.nanstd(published) / per_year
    for i, base in enumerate(starter.one_round(rng, _STARTS)):
        seen = np.isfinite(proxy := proxies[i % len(proxies)] / per_year)
        centre, level = x[seen].mean(0), proxy[seen].mean()
        slope = rng.uniform(0.5, 1) * np.linalg.lstsq(x[seen] - centre, proxy[seen] - level)[0]
        persistence = np.exp(-rng.uniform(0.05, 1, 2) / per_year)
        size = max(float(base.sigma_eta[0, 0]), measurement.shock_size / 3)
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
                sigma_l=measurement.shock_size,
                sigma_real=_ERROR / per_year,
                sigma_eta=measurement.with_block_errors(size * np.eye(measurement.n_own)),
            )
        )
    return starts
