"""Averaging the P dynamics over zeros in the prices of risk, after Bauer (2018).

The factors z are principal components of the fitted yields, with the model's own weights if it has
any, and then any other states. So a zero means the same in every normalisation.
Given Q, the shocks' covariance and the states,

    z' − E^Q z' = λ0 + λ1 z + shock

is a regression. Each entry of (λ0, λ1) is zero, or else normal about zero with g times the variance
of its least-squares estimate. A shock that bonds do not price, as that of an unspanned macro
factor, has a free equation with a flat prior.
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from atsmjax.analysis.var import MeanEquation
from atsmjax.errors import ModelError
from atsmjax.estimation import spike_and_slab
from atsmjax.estimation.spike_and_slab import Patterns, Selection
from atsmjax.models.contract import Model, Params
from atsmjax.models.contract.capabilities import Forms, FreeVar, PricesOfRisk, require
from atsmjax.models.parts.observed.measurement import Observed
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.jordan import largest_root

DRAWS = 1000
_TRIES = 20  # batches of draws, in which to find enough that are not explosive
_COMPONENTS = ("level", "slope", "curvature", "4th factor", "5th factor", "6th factor")


class Average(NamedTuple):
    factors: tuple[str, ...]  # the priced ones first
    patterns: Patterns  # of (λ0, λ1), row after row
    g: float
    prices: np.ndarray  # (draws, priced, 1 + factors)
    drifts: MeanEquation  # of the model's own states, for each draw
    explosive: float  # the share of draws that were so
    stable: bool  # whether those were left out


def _ingredients(model: Model, params: Params, x: Array) -> tuple:
    """Yields are linearised where they are highest, which is furthest from any lower bound."""
    months, free = model.measurement.months, require(model, FreeVar)
    top = x[model.yields(params, x, months).mean(1).argmax()]
    slope = jax.jacfwd(model.yields, 1)(params, top, months)
    loadings = model.yields(params, top, months) - slope @ top, slope
    prices = require(model, PricesOfRisk).prices_of_risk(params, top[None])
    return free.moments(params), free.moments(params, "Q"), loadings, prices


def _components(model: Model, slope: np.ndarray, x: np.ndarray, count: int) -> np.ndarray:
    """Their weights on the yields, in rows. Each rises with the longest yield."""
    own = model.measurement
    if (
        isinstance(own, Observed)
        and isinstance(model, Forms)
        and not (own.exact or own.of_changes or own.given.size)
    ):
        return own.portfolios[:count]
    weights = np.linalg.svd((x - x.mean(0)) @ slope.T, full_matrices=False)[2][:count]
    return weights * np.where(weights[:, -1:] < 0, -1.0, 1.0)


def _free_equations(
    cov: np.ndarray, regressors: np.ndarray, changes: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draws of the changes in the unpriced equations, given those in the priced ones."""
    p = changes.shape[1]
    tilt = np.linalg.solve(cov[:p, :p], cov[:p, p:]).T
    variances, axes = np.linalg.eigh(cov[p:, p:] - tilt @ cov[:p, p:])  # a lag has no shock
    noise = rng.standard_normal((len(changes), len(tilt), regressors.shape[1]))
    spread = np.linalg.inv(np.linalg.qr(regressors, mode="r")).T
    return tilt @ changes + (axes * np.sqrt(variances.clip(0))) @ noise @ spread


def average(
    model: Model,
    params: Params,
    states: np.ndarray,
    rng: np.random.Generator,
    g: float | None = None,
    draws: int = DRAWS,
) -> Average:
    """By default g is the sample's length in years: the prior then says as much as one year."""
    g = g or (len(states) - 1) / model.periods_per_year
    under_p, under_q, (intercept, slope), shocks = jax.device_get(
        compiled(_ingredients)(model, params, states)
    )
    size, priced = len(under_p.mu), len(shocks)
    count, x = min(getattr(model, "n_factors", priced), priced), states[:, :size]
    weights, rotation = _components(model, slope[:, :size], x, count), np.eye(size)
    rotation[:count] = weights @ slope[:, :size]
    to_regressors = np.eye(1 + size)  # from (1, x)
    to_regressors[1 : 1 + count, 0], to_regressors[1:, 1:] = weights @ intercept, rotation
    regressors = np.column_stack([np.ones(len(x)), x])[:-1] @ to_regressors.T
    fitted, neutral = (np.column_stack(one[:2]) for one in (under_p, under_q))
    gaps = MeanEquation(*under_q[:2]).residuals(x) @ rotation[:priced].T
    cov = rotation @ under_p.cov @ rotation.T
    try:
        inverse, squares = np.linalg.inv(cov[:priced, :priced]), regressors.T @ regressors
        slab = np.sqrt(g * np.outer(np.diag(cov)[:priced], np.diag(np.linalg.inv(squares)))).ravel()
        precision = np.kron(inverse, squares) * slab * slab[:, None]
        selection = Selection((inverse @ gaps.T @ regressors).ravel() * slab, precision)
        patterns = spike_and_slab.posterior(selection, rng)
        estimate = rotation[:priced] @ (fitted - neutral) @ np.linalg.inv(to_regressors)
    except np.linalg.LinAlgError:
        raise ModelError(
            f"The factors of this {model.name} fit, or their shocks, are collinear, so their "
            "prices of risk cannot be told apart. Use fewer factors."
        ) from None

    def batch() -> tuple[np.ndarray, np.ndarray]:
        chosen = rng.choice(len(patterns.probability), draws, p=patterns.probability)
        prices = selection.draw(patterns.nonzero[chosen], rng) * slab
        changes = (prices := prices.reshape(draws, priced, -1)) - estimate
        changes = np.hstack([changes, _free_equations(cov, regressors, changes, rng)])
        return prices, fitted + np.linalg.inv(rotation) @ changes @ to_regressors

    limit = max(1.0, float(largest_root(under_q.phi))) + 1e-9
    batches, calm = list[tuple](), np.zeros(0, bool)
    while calm.sum() < draws and len(batches) < _TRIES:
        batches.append(batch())
        calm = np.r_[calm, largest_root(batches[-1][1][..., 1:]) <= limit]
    kept = calm if (stable := calm.sum() >= draws) else np.ones_like(calm)
    prices, drifts = (np.concatenate(part)[kept][:draws] for part in zip(*batches, strict=True))
    names = (*_COMPONENTS[:count], *model.state_names[min(count, len(_COMPONENTS)) : size])
    equations = MeanEquation(drifts[..., 0], drifts[..., 1:])
    return Average(names, patterns, g, prices, equations, float(1 - calm.mean()), bool(stable))
