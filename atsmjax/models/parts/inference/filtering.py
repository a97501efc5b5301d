"""The Kalman filter on a state that follows a Gaussian VAR, for any pricing and any blocks.

The diffuse law of the first state is all but flat: it is what seeing each rate at zero, with an
error of 100 percentage points, would tell us. That is the same in every rotation and needs no
stationarity. A hidden factor, which no rate shows, starts from its own stationary law.
"""

from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.filters import extended, kalman
from atsmjax.models.contract import Loadings, Moments, Observations
from atsmjax.models.defaults.expectations import AffineExpectations, Expectations
from atsmjax.models.defaults.inferred import Inferred, Points
from atsmjax.models.parts.observed.measurement import Blocks
from atsmjax.models.parts.observed.noisy import Noisy
from atsmjax.models.parts.pricing.shadow import ShadowExpectations
from atsmjax.numerics import small_linalg
from atsmjax.numerics.module import Floats
from atsmjax.numerics.regression import LOG_2PI, whiten


def _expected(expectations: AffineExpectations, blocks: Blocks) -> Loadings:
    """Of the surveys."""
    months, weights, *_ = blocks.design
    path = expectations.ahead(months, weights.shape[1])
    return Loadings(*(jnp.tensordot(weights, part, 2) for part in path))


def _system(
    expectations: Expectations, moments: Moments, loadings: Loadings
) -> kalman.LinearSystem:
    """A stationary first state is NaN if the VAR has none."""
    blocks, (mu, phi, cov, _), n = (
        cast(Noisy, expectations.model.measurement),
        moments,
        len(moments.mu),
    )
    if blocks.initial == "diffuse":
        intercept, slope = (part[: blocks.n_own] for part in loadings)
        hidden = (np.arange(n) >= blocks.n_spanned) * (1 - jnp.diag(phi) ** 2)
        precision = slope.T @ slope / len(slope) + jnp.diag(hidden)
        mean = -small_linalg.solve(precision, intercept @ slope / len(slope))
    else:
        first = small_linalg.solve(jnp.eye(n * n) - jnp.kron(phi, phi), cov.ravel()).reshape(n, n)
        mean, precision = (
            small_linalg.solve(jnp.eye(n) - phi, mu),
            small_linalg.definite_inverse(first)[0],
        )
    noise = blocks.variances(expectations.params)
    return kalman.LinearSystem(mu, phi, cov, *loadings, noise, mean, precision)


def linear_system(expectations: AffineExpectations) -> kalman.LinearSystem:
    blocks = cast(Noisy, expectations.model.measurement)
    loadings = expectations.loadings(blocks.months)
    if blocks.surveys:
        loadings = jax.tree.map(
            lambda *two: jnp.concatenate(two), loadings, _expected(expectations, blocks)
        )
    return _system(expectations, expectations.moments(), loadings)


def _inferred(
    system: kalman.LinearSystem, found: kalman.Gaussians, terms: Array, focus: Array | None
) -> Inferred:
    """There are enough points for the quantiles of `focus @ state`, and else just sigma points."""

    def distribution(smoothed: bool) -> Points:
        law = kalman.smooth_filtered(system, found)[0] if smoothed else found
        return law.points() if focus is None else law.points_along(focus)

    def paths(key: Array, draws: int) -> Array:
        return kalman.sample_filtered(key, system, found, draws)

    return Inferred(distribution, paths, found.mean, terms)


def every_state(expectations: Expectations, y: Observations, passes: int = 1) -> Inferred:
    """Where no state is revealed. Under a lower bound the filter is the extended one."""
    blocks, focus = cast(Noisy, expectations.model.measurement), None
    rates = jnp.hstack([blocks.rates(y), y.surveys])
    if isinstance(expectations, ShadowExpectations):
        surveys = blocks.design[:2] if blocks.surveys else None
        unbounded, measure = expectations.linearisation(blocks.mixing, surveys)
        system, focus = (
            _system(expectations, expectations.moments(), unbounded),
            expectations.params.delta_g,
        )
        point = system.first_mean
        if blocks.initial == "diffuse":  # where the first date's rates would put it with no bound
            seen = system.design.T * ~jnp.isnan(rates[0]) / system.noise
            news = jnp.nan_to_num(rates[0]) - unbounded.at(point)
            point += small_linalg.solve(system.first_precision + seen @ system.design, seen @ news)
        terms, found = extended.run_filter(system, measure, rates, y.bound, point, passes)
    else:
        system = linear_system(cast(AffineExpectations, expectations))
        terms, found = kalman.run_filter(system, rates)
    # A stationary start has a term for the first date too, which joins that of the second.
    later = terms[1:] if blocks.initial == "diffuse" else terms[1:].at[0].add(terms[0])
    inferred = _inferred(system, found, later, focus)
    return (
        inferred
        if (bound := y.bound) is None
        else inferred.mapped(lambda x: beside(x, bound[:, None]))
    )


def of_system(system: kalman.LinearSystem, rows: Array) -> Inferred:
    """For a model that builds its own system. The terms are given the first date."""
    terms, found = kalman.run_filter(system, rows)
    return _inferred(system, found, terms[1:], None)


def observations(system: kalman.LinearSystem, key: Array, states: Floats) -> Array:
    """What the system would observe along a path of states."""
    errors = jnp.sqrt(system.noise) * jax.random.normal(key, (len(states), len(system.noise)))
    return system.intercept + states @ system.design.T + errors


def beside(*blocks: Floats) -> Array:
    """Columns side by side, each repeated over any leading axes that it lacks."""
    rows = jnp.broadcast_shapes(*(block.shape[:-1] for block in blocks))
    return jnp.concatenate([jnp.broadcast_to(b, (*rows, b.shape[-1])) for b in blocks], -1)


def no_state(expectations: AffineExpectations, y: Observations, states: Array) -> Inferred:
    """Where all are revealed. The terms are those of the surveys, on every date."""
    blocks, terms = cast(Blocks, expectations.model.measurement), jnp.zeros(len(y))
    if blocks.surveys:
        noise, seen = blocks.variances(expectations.params)[blocks.n_own :], ~jnp.isnan(y.surveys)
        errors = jnp.nan_to_num(y.surveys) - _expected(expectations, blocks).at(states)
        terms = -0.5 * (seen * (errors**2 / noise + jnp.log(2 * np.pi * noise))).sum(1)
    return Inferred.known(states)._replace(terms=terms)


_CERTAIN = 1e-26  # the variance of what is known, since the filter inverts variances


def _news_terms(news: Array, design: Array, mean: Array, spread: Array, factor: Array) -> Array:
    """The log-density of x, whose whitened `news` is N(design τ, I) with τ ~ N(mean, spread)."""
    errors, shrink = news - mean[:, None] * design, 1 + spread * (design @ design)
    move = spread / shrink * (errors @ design)
    squares = ((errors - move[:, None] * design) ** 2).sum(1) + move**2 / spread
    return (
        -0.5 * (squares + jnp.log(shrink) + len(design) * LOG_2PI) - jnp.log(jnp.diag(factor)).sum()
    )


def last_state(
    expectations: AffineExpectations, y: Observations, x: Array, first: Array
) -> Inferred:
    """Where all are revealed, as `x`, but the last, τ. That starts from `first` plus one shock.

    The news in next date's x is linear in τ, and its shock reveals part of τ's own. Given it, τ is
    the state of an ordinary filter whose intercept varies by date. That filter runs one date ahead,
    so the law of τ given what is known at a date is its prediction, updated by the date's surveys.
    """
    blocks, (mu, phi, cov, _) = cast(Blocks, expectations.model.measurement), expectations.moments()
    n, factor = x.shape[1], small_linalg.cholesky(cov[:-1, :-1])
    news = whiten(factor, (x[1:] - mu[:n] - x[:-1] @ phi[:n, :n].T).T).T
    design, gain = whiten(factor, phi[:n, n]), whiten(factor, cov[:n, n])
    drift, decay = mu[n] + x[:-1] @ phi[n, :n] + news @ gain, phi[n, n] - gain @ design
    variance, initial = cov[n, n] - gain @ gain + _CERTAIN, cov[n:, n:] + _CERTAIN
    rows, noise = jnp.vstack([news, jnp.full(n, jnp.nan)]), jnp.ones(n)
    if blocks.surveys:
        intercept, slope = _expected(expectations, blocks)
        rows = jnp.hstack([rows, y.surveys - intercept - x @ slope[:, :n].T])
        design = jnp.append(design, slope[:, n])
        noise = jnp.append(noise, blocks.variances(expectations.params)[blocks.n_own :])
    moves = jnp.append(drift, 0.0)[:, None], decay[None, None], variance[None, None]
    system = kalman.LinearSystem(*moves, 0 * design, design[:, None], noise, first, 1 / initial)
    terms, ahead = kalman.run_filter(system, rows)
    terms, system = terms[:-1] - jnp.log(jnp.diag(factor)).sum(), system._replace(mu=drift[:, None])
    mean = jnp.append(first, drift + decay * ahead.mean[:-1, 0])
    spread = jnp.append(initial, decay**2 * ahead.cov[:-1, 0, 0] + variance)
    if blocks.surveys:
        weights, b = ~jnp.isnan(y.surveys) / noise[n:], design[n:]
        shrink = 1 + spread * (weights @ b**2)
        move = spread / shrink * ((weights * (jnp.nan_to_num(rows[:, n:]) - mean[:, None] * b)) @ b)
        own = no_state(expectations, y, jnp.column_stack([x, mean + move])).terms
        own = cast(Array, own) - 0.5 * (jnp.log(shrink) + move**2 / spread)
        mean, spread = mean + move, spread / shrink
        # The filter's terms hold the surveys of the date before. Subtracting those would leave
        # their rounding, which a search can climb, so the news gets its density afresh.
        terms = own[1:] + _news_terms(news, design[:n], mean[:-1], spread[:-1], factor)
    known, later = (
        kalman.Gaussians(mean[:, None], spread[:, None, None]),
        _inferred(system, ahead, terms, jnp.ones(1)),
    )

    def distribution(smoothed: bool) -> Points:
        return later.distribution(True) if smoothed else known.points_along(jnp.ones(1))

    return Inferred(distribution, later.paths, known.mean, terms).mapped(partial(beside, x))
