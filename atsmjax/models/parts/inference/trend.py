"""Inference where the data reveal every state, or all but a trend."""

from functools import partial
from typing import cast

import jax.numpy as jnp
from jax import Array

from atsmjax.filters import kalman
from atsmjax.models.contract import Model, Observations, P
from atsmjax.models.defaults.expectations import AffineExpectations, expectations_of
from atsmjax.models.defaults.inferred import Inferred, Points
from atsmjax.models.parts.inference.part_step import Observing
from atsmjax.models.parts.inference.state_space import (
    FILTER_ALL,
    affine_blocks,
    beside,
    from_filter,
    linearised,
    predictions,
)
from atsmjax.models.parts.observed.exact import Exact
from atsmjax.models.parts.observed.measurement import Observed
from atsmjax.numerics import small_linalg
from atsmjax.numerics.regression import LOG_2PI, whiten


def all_observed(expectations: AffineExpectations, y: Observations, states: Array) -> Inferred:
    """Where all are revealed. The terms are those of the blocks, on every date."""
    terms = cast(Observed, expectations.model.measurement).block_terms(expectations, y, states)
    return Inferred.known(states)._replace(terms=terms)


_CERTAIN = 1e-26  # the variance of what is known, since the filter inverts variances


def _news_terms(news: Array, design: Array, mean: Array, tau_var: Array, factor: Array) -> Array:
    """The log-density of x, whose whitened `news` is N(design τ, I) with τ ~ N(mean, tau_var)."""
    errors, shrink = news - mean[:, None] * design, 1 + tau_var * (design @ design)
    move = tau_var / shrink * (errors @ design)
    squares = ((errors - move[:, None] * design) ** 2).sum(1) + move**2 / tau_var
    return (
        -0.5 * (squares + jnp.log(shrink) + len(design) * LOG_2PI) - jnp.log(jnp.diag(factor)).sum()
    )


def kalman_latent_trend(
    expectations: AffineExpectations, y: Observations, x: Array, first: Array
) -> Inferred:
    """Where all are revealed, as `x`, but the last, τ. That starts from `first` plus one shock.

    The news in next date's x is linear in τ, and its shock reveals part of τ's own. Given it, τ is
    the state of an ordinary filter whose intercept varies by date. That filter runs one date ahead,
    so the law of τ given what is known at a date is its prediction, updated by the date's blocks.
    """
    measurement, (mu, phi, cov, _) = (
        cast(Observed, expectations.model.measurement),
        expectations.moments(),
    )
    n, factor = x.shape[1], small_linalg.cholesky(cov[:-1, :-1])
    news = whiten(factor, (x[1:] - mu[:n] - x[:-1] @ phi[:n, :n].T).T).T
    design, gain = whiten(factor, phi[:n, n]), whiten(factor, cov[:n, n])
    drift, decay = mu[n] + x[:-1] @ phi[n, :n] + news @ gain, phi[n, n] - gain @ design
    variance, initial = cov[n, n] - gain @ gain + _CERTAIN, cov[n:, n:] + _CERTAIN
    rows, noise = jnp.vstack([news, jnp.full(n, jnp.nan)]), jnp.ones(n)
    if measurement.noisy_blocks:
        intercept, slope = affine_blocks(expectations, "a trend that is estimated", FILTER_ALL)
        rows = jnp.hstack([rows, measurement.noisy_values(y) - intercept - x @ slope[:, :n].T])
        design = jnp.append(design, slope[:, n])
        noise = jnp.append(noise, measurement.variances(expectations.params)[measurement.n_own :])
    moves = jnp.append(drift, 0.0)[:, None], decay[None, None], variance[None, None]
    system = kalman.LinearSystem(*moves, 0 * design, design[:, None], noise, first, 1 / initial)
    terms, ahead = kalman.run_filter(system, rows)
    terms, system = terms[:-1] - jnp.log(jnp.diag(factor)).sum(), system._replace(mu=drift[:, None])
    mean = jnp.append(first, drift + decay * ahead.mean[:-1, 0])
    tau_var = jnp.append(initial, decay**2 * ahead.cov[:-1, 0, 0] + variance)
    if measurement.noisy_blocks:
        weights, b = ~jnp.isnan(measurement.noisy_values(y)) / noise[n:], design[n:]
        shrink = 1 + tau_var * (weights @ b**2)
        move = (
            tau_var / shrink * ((weights * (jnp.nan_to_num(rows[:, n:]) - mean[:, None] * b)) @ b)
        )
        own = all_observed(expectations, y, jnp.column_stack([x, mean + move])).terms
        own = cast(Array, own) - 0.5 * (jnp.log(shrink) + move**2 / tau_var)
        mean, tau_var = mean + move, tau_var / shrink
        # The filter's terms hold the blocks of the date before. Subtracting those would leave
        # their rounding, which a search can climb, so the news gets its density afresh.
        terms = own[1:] + _news_terms(news, design[:n], mean[:-1], tau_var[:-1], factor)
    known, later = (
        kalman.Gaussians(mean[:, None], tau_var[:, None, None]),
        from_filter(system, ahead, terms, jnp.ones(1)),
    )

    def distribution(smoothed: bool) -> Points:
        return later.distribution(True) if smoothed else known.points_along(jnp.ones(1))

    inferred = Inferred(distribution, later.paths, known.mean, terms, known.cov)
    return inferred.mapped(partial(beside, x))


class LatentTrend:
    """`kalman_latent_trend`, as a filter that can take part of a step."""

    def observing(self, model: Model[P], params: P) -> Observing:
        expectations, measurement = expectations_of(model, params), cast(Exact, model.measurement)
        n = measurement.n_spanned
        measure = linearised(lambda x, _: (x[:n], jnp.eye(n + 1, n)), predictions(expectations))
        noise = jnp.append(jnp.zeros(n), measurement.variances(params)[measurement.n_own :])

        def rows(y: Observations) -> Array:
            return jnp.hstack([measurement.factors(y), measurement.noisy_values(y)])

        return Observing(measure, rows, noise, focus=jnp.ones(1), revealed=n)
