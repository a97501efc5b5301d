"""The two ways from yields to factors, and what each means for the search. A model holds one."""

from typing import TypeAlias, cast

import numpy as np
from numpy.random import Generator

from atsmjax.data.coverage import present_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.models.bases.assembled import Assembled
from atsmjax.models.bases.discrete import DiscreteModel
from atsmjax.models.bases.reduced_form import ReducedForm
from atsmjax.models.contract import Objective, Observations
from atsmjax.models.defaults.inferred import Inferred
from atsmjax.models.families.spanned import density, starts
from atsmjax.models.parts.forms.chain_form import Basis
from atsmjax.models.parts.forms.rotations import JSZParams
from atsmjax.models.parts.inference.kalman import Kalman
from atsmjax.models.parts.observed.exact import Exact
from atsmjax.models.parts.observed.measurement import Observed
from atsmjax.models.parts.observed.surveys import Surveys
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.models.parts.starts.gaussian import Starter, for_filter
from atsmjax.numerics.module import Part

_FILTER_STARTS = 20

Spanned: TypeAlias = DiscreteModel[DiscreteParams]


class ByInversion(Part):
    """The exact portfolios reveal the factors."""

    def estimators(self, model: Spanned) -> tuple[str, ...]:
        if model.n_vol:
            return ("ml", "kalman")
        return ("kalman", "ml") if model.hidden else ("ml", "mcse", "kalman")

    def with_defaults(self, measurement: Observed, panel: YieldPanel) -> Observed:
        return measurement

    def starts(
        self, model: Spanned, basis: Basis, y: Observations, rng: Generator
    ) -> list[DiscreteParams]:
        starter = Starter(model.measurement, y, basis.roots, model.template())
        if model.n_vol:
            return starts.rounds(starter, basis.phi_h, rng)[0]
        return starter.one_round(rng)

    def condense(self, model: Spanned, y: Observations) -> Observations:
        whole = model.n_vol or model.restrictions or model.shrinkage or model.hidden
        measurement = cast(Exact, model.measurement)
        by_date = model.starts_stationary or measurement.ragged or measurement.noisy_blocks
        return y if whole or by_date else y.condensed()

    def infer(self, model: Spanned, params: DiscreteParams, y: Observations) -> Inferred:
        factors = model.inverted(params, y, concentrate=False)[0]
        if model.hidden:
            return density.transition(model, params, factors, y, False, True)[1]
        return Inferred.known(factors.T)

    def objective(
        self,
        model: Spanned,
        params: DiscreteParams,
        y: Observations,
        concentrate: bool,
        relax: bool,
    ) -> Objective:
        if model.method == "mcse":
            return ReducedForm(model, y).objective(params, model.concentrated * concentrate, True)
        factors, terms, params = model.inverted(params, y, concentrate)
        measurement, solved = cast(Exact, model.measurement), model.concentrated * concentrate
        objective = density.transition(model, params, factors, y, "mu_g" in solved, relax)[0]
        if not model.hidden:
            objective = measurement.with_block_terms(
                objective, model, y, factors.T, "sigma_eta" in solved
            )
        if model.starts_stationary:
            first = model.first_terms(params, y) + density.first_state(params, factors, relax)
            terms = terms.at[0].add(first)
        return objective._replace(terms=y.weighted(objective.terms + terms))


class ByKalman(Kalman):
    """Every yield has an error."""

    def estimators(self, model: Spanned) -> tuple[str, ...]:
        return ("kalman",)

    def with_defaults(self, measurement: Observed, panel: YieldPanel) -> Observed:
        """It takes every maturity, and any surveys that the panel holds."""
        months = measurement.maturities or present_maturities(panel)
        surveys = Surveys.of(measurement).of_panel(panel)
        return measurement.replace(maturities=months).with_blocks(surveys)

    def starts(
        self, model: Spanned, basis: Basis, y: Observations, rng: Generator
    ) -> list[DiscreteParams]:
        return [
            params.replace(sigma_eta=model.measurement.with_block_errors(np.diag(sizes)))
            for params, sizes in for_filter(model, basis.roots, y, rng, _FILTER_STARTS, [])
        ]

    def condense(self, model: Spanned, y: Observations) -> Observations:
        return y

    def objective(
        self,
        model: Spanned,
        params: DiscreteParams,
        y: Observations,
        concentrate: bool,
        relax: bool,
    ) -> Objective:
        params = params if isinstance(params, JSZParams) else model.complete(params)
        return Assembled.objective(model, params, y, concentrate, relax)
