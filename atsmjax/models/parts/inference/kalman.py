"""Inference where no state is revealed. A filtered family holds one of these as its `inference`.

The diffuse law of the first state is all but flat: it is what seeing each rate at zero, with an
error of 100 percentage points, would tell us. That is the same in every rotation and needs no
stationarity. A hidden factor, which no rate shows, starts from its own stationary law, and a macro
factor from the mean and variance that it has in the sample.
"""

from functools import partial
from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.filters import extended, kalman
from atsmjax.models.contract import Loadings, Model, Moments, Observations, P
from atsmjax.models.defaults.expectations import AffineExpectations, Prediction, expectations_of
from atsmjax.models.defaults.inferred import Inferred
from atsmjax.models.parts.inference import first_date, quasi
from atsmjax.models.parts.inference.part_step import Observing
from atsmjax.models.parts.inference.state_space import (
    beside,
    from_filter,
    linearised,
    predictions,
    stacked,
    state_space,
)
from atsmjax.models.parts.observed.noisy import Noisy
from atsmjax.models.parts.observed.series import Series
from atsmjax.models.parts.observed.surveys import Surveys
from atsmjax.models.parts.pricing.shadow import ShadowExpectations
from atsmjax.numerics import small_linalg
from atsmjax.numerics.module import Part
from atsmjax.numerics.padding import masked

PASSES = {"extended": 1, "iterated": 3}  # by the name of the filter


def _rows(measurement: Noisy, y: Observations) -> Float[Array, "dates errors"]:
    return jnp.hstack([measurement.rates(y), measurement.noisy_values(y)])


def _measure(rates: Loadings, others: list[Prediction]) -> extended.Measure:
    return linearised(lambda x, _: (rates.at(x), rates.slope.T), others)


def _after_first(measurement: Noisy, terms: Float[Array, " dates"]) -> Float[Array, " dates-1"]:
    """A stationary start has a term for the first date too, which joins that of the second."""
    return terms[1:] if measurement.initial == "diffuse" else terms[1:].at[0].add(terms[0])


class Kalman(Part):
    """For yields that are affine. A block that is not makes it the extended filter."""

    def first_state(
        self, model: Model[P], params: P, moments: Moments, rates: Loadings
    ) -> tuple[Float[Array, " states"], Float[Array, "states states"]]:
        """Its mean and precision. A stationary one is NaN if the VAR has none."""
        measurement, phi, n = cast(Noisy, model.measurement), moments.phi, len(moments.mu)
        if measurement.initial == "diffuse":
            hidden = (np.arange(n) >= measurement.n_spanned) * (1 - jnp.diag(phi) ** 2)
            (intercept, slope), series = rates, Series.of(measurement)
            others = jnp.where(np.isin(np.arange(n), series.places(model)), series.unit**2, hidden)
            precision = slope.T @ slope / len(slope) + jnp.diag(others)
            return -small_linalg.solve(precision, intercept @ slope / len(slope)), precision
        mean, cov = first_date.stationary_moments(moments)
        return mean, small_linalg.definite_inverse(cov)[0]

    def system(
        self, expectations: AffineExpectations | ShadowExpectations, loadings: Loadings
    ) -> kalman.LinearSystem:
        """The rows of `loadings` start with those of the observed rates."""
        model, params, moments = expectations.model, expectations.params, expectations.moments()
        measurement = cast(Noisy, model.measurement)
        rates = Loadings(*(part[: measurement.n_own] for part in loadings))
        first = self.first_state(model, params, moments, rates)
        if len(lags := (series := Series.of(measurement)).places(model)[len(series.names) :]):
            moments = moments._replace(cov=moments.cov.at[lags, lags].add(series.rounding**2))
        return state_space(moments, loadings, measurement.variances(params), first)

    def observing(self, model: Model[P], params: P) -> Observing:
        expectations = cast(AffineExpectations, expectations_of(model, params))
        measurement = cast(Noisy, model.measurement)
        measure = _measure(expectations.loadings(measurement.months), predictions(expectations))
        return Observing(measure, partial(_rows, measurement), measurement.variances(params))

    def infer(self, model: Model[P], params: P, y: Observations) -> Inferred:
        expectations = cast(AffineExpectations, expectations_of(model, params))
        measurement = cast(Noisy, model.measurement)
        rates, others = expectations.loadings(measurement.months), predictions(expectations)
        loadings, rows = stacked([rates, *others]), _rows(measurement, y)
        system = self.system(expectations, loadings or rates)

        def run(system: kalman.LinearSystem) -> tuple[Array, kalman.Gaussians]:
            if loadings is None:
                return _extended(system, _measure(rates, others), measurement, y, 1)
            return kalman.run_filter(system, rows)

        if (volatility := quasi.Volatility.of(model, params, expectations.moments())) is None:
            terms, filtered = run(system)
            return from_filter(system, filtered, _after_first(measurement, terms), None)
        guess = quasi.from_cross_section(system._replace(intercept=rates[0], design=rates[1]), rows)
        passes = 1 if measurement.rough else quasi.PASSES
        system, terms, filtered = volatility.run_filter(system, run, guess, passes)
        inferred = from_filter(system, filtered, terms[1:], volatility.units.slope[0])
        penalty = -masked(volatility.log_admissible(filtered), y.mask).sum()
        inferred = inferred.mapped(lambda x: volatility.admissible(x, filtered.cov))
        return inferred._replace(penalty=penalty)


class ExtendedKalman(Kalman):
    """For rates with a lower bound. One that is given by date is the last state."""

    filter: str = "extended"

    def _linearisation(self, expectations: ShadowExpectations) -> tuple[Loadings, extended.Measure]:
        measurement = cast(Noisy, expectations.model.measurement)
        # Yields and surveys are sums of the same options, so they are linearised together.
        surveys = Surveys.of(measurement)
        design = surveys.design(measurement) if surveys.targets else None
        unbounded, measure = expectations.linearisation(measurement.mixing, design)
        others = [one for one in measurement.noisy_blocks if one is not surveys]
        return unbounded, linearised(measure, [block.predict(expectations) for block in others])

    def observing(self, model: Model[P], params: P) -> Observing:
        expectations = cast(ShadowExpectations, expectations_of(model, params))
        measurement, focus = cast(Noisy, model.measurement), expectations.params.delta_g
        measure, rows = self._linearisation(expectations)[1], partial(_rows, measurement)
        return Observing(measure, rows, measurement.variances(params), PASSES[self.filter], focus)

    def infer(self, model: Model[P], params: P, y: Observations) -> Inferred:
        expectations = cast(ShadowExpectations, expectations_of(model, params))
        measurement = cast(Noisy, model.measurement)
        unbounded, measure = self._linearisation(expectations)
        system, focus = self.system(expectations, unbounded), expectations.params.delta_g
        terms, filtered = _extended(system, measure, measurement, y, PASSES[self.filter])
        inferred = from_filter(system, filtered, _after_first(measurement, terms), focus)
        if (bound := y.inputs.get("bound")) is None:
            return inferred
        return inferred.mapped(lambda x: beside(x, bound[:, None]))


def _extended(
    system: kalman.LinearSystem,
    measure: extended.Measure,
    measurement: Noisy,
    y: Observations,
    passes: int,
) -> tuple[Array, kalman.Gaussians]:
    """The system's own rows are an affine guess at the first of those that `measure` gives."""
    rows, point, count = _rows(measurement, y), system.first_mean, len(system.design)
    if measurement.initial == "diffuse":  # where that guess puts the first date
        seen = system.design.T * ~jnp.isnan(rows[0, :count]) / system.noise[:count]
        news = jnp.nan_to_num(rows[0, :count]) - system.intercept - system.design @ point
        point += small_linalg.solve(system.first_precision + seen @ system.design, seen @ news)
    return extended.run_filter(system, measure, rows, y.inputs.get("bound"), point, passes)
