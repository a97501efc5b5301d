"""Starting values in chain form, from the Gaussian model that has the pattern's roots.

The roots fix the slopes of the other portfolios on the exact ones, so random candidates are ranked
by their pricing errors. That ranking is blind to the mean yield curve, and modes differ most in
their faster root, so all but the first start of a round take that root from a band of their own.

A regression then gives the P drift and the shocks' covariance, and a random share of what that
covariance has along each source is handed to the volatility.
"""

import numpy as np
from numpy.random import Generator

from atsmjax.models.bases.discrete import DiscreteModel
from atsmjax.models.contract import Observations
from atsmjax.models.families.unspanned import forms, patterns
from atsmjax.models.families.unspanned.density import gaussian_part
from atsmjax.models.families.unspanned.forms import ChainParams
from atsmjax.models.parts.dynamics.var import regressed
from atsmjax.models.parts.observed.measurement import Observed
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.models.parts.scales import speed
from atsmjax.models.parts.starts.gaussian import price
from atsmjax.models.parts.starts.roots import to_errors

_CANDIDATES = 200
_SLOWEST, _BANDS = 0.005, np.geomspace(0.25, 8, 4)  # speeds of mean reversion, a year


def one_round(
    model: DiscreteModel, pattern: int, y: Observations, rng: Generator
) -> list[ChainParams]:
    measurement = model.measurement
    data, periods = _portfolios(measurement, y.yields), measurement.periods()[:, None]
    starts = []
    for turn in range(len(_BANDS)):
        roots = _candidates(model, pattern, turn, rng)
        project = to_errors(measurement.portfolios @ ((1 - roots[:, None] ** periods) / periods))
        misfit = np.linalg.slogdet(project @ np.cov(data.T) @ project.mT)[1]
        starts.append(_start(model, pattern, roots[misfit.argmin()], data, rng))
    return starts


def _portfolios(measurement: Observed, y: np.ndarray) -> np.ndarray:
    """The portfolios' yields, with missing ones predicted from those that are exact."""
    data = np.nan_to_num(y) @ measurement.portfolios.T
    known = np.column_stack([np.ones(len(y)), data[:, : measurement.n_spanned]])
    for column, missing in zip(data.T, (measurement.portfolios != 0) @ np.isnan(y).T, strict=True):
        column[missing] = known[missing] @ np.linalg.lstsq(known[~missing], column[~missing])[0]
    return data


def _candidates(model: DiscreteModel, pattern: int, turn: int, rng: Generator) -> np.ndarray:
    """Sets of roots inside the pattern's region, for the start with this number in its round."""
    count = _CANDIDATES
    speeds = np.sort(rng.uniform(np.log(_SLOWEST), np.log(_BANDS[-1]), (count, 2)), 1)
    if turn:
        speeds[:, 1] = rng.uniform(*np.log(_BANDS[turn - 1 : turn + 1]))
        speeds[:, 0] = rng.uniform(np.log(_SLOWEST), speeds[:, 1] - 0.1)
    slow, fast = np.exp(-np.minimum(np.exp(speeds) / model.periods_per_year, [1.0, 1.5])).T
    shape = patterns.Shape(model.n_vol, model.n_gaussian)
    if shape == (2, 4):
        return np.column_stack([slow, slow**2, fast, fast**2])
    anywhere = np.where(rng.random(count) < 0.5, slow, fast)
    if not shape.ordered:  # φ takes each place among the free roots in turn
        more = rng.uniform(
            np.log(_SLOWEST), np.log(_BANDS[-1]), (max(model.n_gaussian - 3, 0), count)
        )
        others = np.exp(-np.minimum(np.exp(more) / model.periods_per_year, 1.5))
        size = shape.n_leading + model.n_gaussian - shape.n_tied
        every = np.vstack([slow, fast, others])[:size] if size > 1 else anywhere[None]
        every = np.roll(np.sort(every, 0), turn + rng.integers(size), 0)
        return np.column_stack([*shape.tied(every), *every[shape.n_leading :]])
    power = rng.uniform(1.02, 1.1, count) + 0.88 * (turn % 2)  # either end can hold a mode
    phi, psi = {
        patterns.ABOVE: (fast, slow),
        patterns.BETWEEN: (anywhere, anywhere**power),
        patterns.BELOW: (np.sqrt(slow), fast),
        patterns.QUARTIC: (anywhere, anywhere**4),
    }[pattern]
    return np.column_stack([phi, phi**2, psi])


def _start(
    model: DiscreteModel, pattern: int, roots: np.ndarray, data: np.ndarray, rng: Generator
) -> ChainParams:
    n, n_vol, per_year = model.n_gaussian, model.n_vol, model.periods_per_year
    measurement, tau = model.measurement, speed(per_year)

    def priced(params: DiscreteParams) -> tuple[np.ndarray, np.ndarray]:
        return price(measurement, gaussian_part(params))

    def regress(intercept: np.ndarray) -> tuple[np.ndarray, ...]:
        return regressed(np.linalg.solve(slope[:n], (data - intercept)[:, :n].T).T)

    decay = np.clip(rng.uniform(0.4, 1.0, n_vol) / per_year, 0.005, 0.7)
    blank = model.template().replace(nu=rng.uniform(1.2, 2.0, n_vol), phi_h=np.diag(1 - decay))
    params = ChainParams.of(blank, roots, pattern, tau)
    intercept, slope = priced(params)
    cov, sizes = regress(intercept)[2], np.zeros(2)
    unit = forms.complete_chain(params.replace(sizes=1.0), tau)
    factors, places = (shape := patterns.Shape(n_vol, n)).sources
    for k in range(shape.used(pattern).sum()):
        source = unit.sigma_g[factors[k], :, places[k]]
        source = source / source[0]
        sizes[k] = np.sqrt(rng.uniform(0.6, 0.9) / (source @ np.linalg.solve(cov, source)))
        cov = cov - sizes[k] ** 2 * np.outer(source, source)
    params = params.replace(sizes=sizes[:, None, None], sigma0_g=np.linalg.cholesky(cov))

    # The intercepts are linear in the Q drift, which is set to centre the pricing errors.
    drift, project = measurement.shock_size * np.eye(n)[-1], to_errors(slope)
    intercept = priced(params)[0]
    move = priced(params.replace(mu_g_q=drift))[0] - intercept
    errors, shift = (data - intercept) @ project.T, project @ move
    weights = np.linalg.pinv(project @ np.cov(data.T) @ project.T) @ shift
    amount = weights @ errors.mean(0) / (weights @ shift) if len(shift) else 0.0
    mu, phi, _ = regress(intercept + amount * move)
    variances = ((errors - amount * shift) ** 2).mean(0) / per_year**2
    if measurement.errors == "scalar" and len(variances):
        variances[:] = variances.mean()
    params = params.replace(
        mu_g_q=amount * drift,
        mu_g=mu,
        phi_g=phi,
        sigma_m=np.eye(len(params.mu_m)),
        sigma_eta=np.diag(np.sqrt(variances)),
    )
    return forms.complete_chain(params, tau)
