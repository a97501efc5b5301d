"""The two ways from yields to factors, and what each means for the search. A model holds one."""

from typing import TypeAlias, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.random import Generator

from atsmjax.data.coverage import present_maturities
from atsmjax.data.macro import macro_names
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import ModelError, notice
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
        if model.hidden:
            return ("kalman",)
        return ("ml",) if model.n_vol else ("ml", "mcse", "kalman")

    def with_defaults(self, measurement: Observed, panel: YieldPanel) -> Observed:
        return measurement

    def starts(
        self, model: Spanned, basis: Basis, y: Observations, rng: Generator
    ) -> list[DiscreteParams]:
        starter = Starter(model.measurement, y, basis.roots, model.template())
        return (
            starts.one_round(starter, basis.phi_h, rng) if model.n_vol else starter.one_round(rng)
        )

    def starts_from(
        self, model: Spanned, basis: Basis, params: DiscreteParams, y: Observations
    ) -> list[DiscreteParams]:
        """Without volatility factors, the Q roots are all that regressions cannot supply."""
        if model.n_vol:
            return [params]
        starter = Starter(model.measurement, y, basis.roots, model.template())
        roots = starter.screen.polish(np.linalg.eigvals(params.phi_g_q), np.random.default_rng(0))
        return [starter.at(roots), params]

    def condense(self, model: Spanned, y: Observations) -> Observations:
        whole = model.n_vol or model.restrictions or model.shrinkage
        return y if whole or cast(Exact, model.measurement).ragged else y.condensed()

    def infer(self, model: Spanned, params: DiscreteParams, y: Observations) -> Inferred:
        return Inferred.known(model.inverted(params, y, concentrate=False)[0].T)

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
        objective = density.transition(model, params, factors, y, concentrate, relax)
        return objective._replace(terms=y.weighted(objective.terms + terms))


class ByKalman(Kalman):
    """Every yield has an error."""

    def estimators(self, model: Spanned) -> tuple[str, ...]:
        return ("kalman",)

    def with_defaults(self, measurement: Observed, panel: YieldPanel) -> Observed:
        """It takes every maturity, and any surveys that the panel holds."""
        if macro_names(panel):
            raise ModelError("The Kalman filter takes no macro factors. Use method='ml' for those.")
        if measurement.errors == "full":
            notice("The Kalman filter uses one error variance. errors='diagonal' gives one each.")
            measurement = measurement.replace(errors="scalar")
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

    def starts_from(
        self, model: Spanned, basis: Basis, params: DiscreteParams, y: Observations
    ) -> list[DiscreteParams]:
        return [params]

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
        return Objective(cast(Array, self.infer(model, params, y).terms), jnp.zeros(()), params)
