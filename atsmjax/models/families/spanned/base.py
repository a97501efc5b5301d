"""A_H(N) of Creal and Wu (2014). With H = 0 it has other normalisations and other estimators."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self, cast

import jax
import numpy as np
from jax import Array
from numpy.random import Generator

from atsmjax.data.panel import YieldPanel
from atsmjax.errors import ModelError
from atsmjax.models.bases import stages
from atsmjax.models.bases.assembled import NEARLY_GAUSSIAN, lower_bound_notes
from atsmjax.models.bases.discrete import DiscreteModel
from atsmjax.models.bases.reduced_form import ReducedForm
from atsmjax.models.bases.stages import Stage
from atsmjax.models.contract import (
    Constraint,
    Loadings,
    Objective,
    Observations,
    Params,
    choose,
    padded,
)
from atsmjax.models.contract.capabilities import Forms, Overidentified
from atsmjax.models.defaults.inferred import Inferred
from atsmjax.models.families.spanned import density, starts
from atsmjax.models.families.spanned import feedback as hidden_feedback
from atsmjax.models.families.spanned.inference import ByInversion, ByKalman
from atsmjax.models.families.spanned.stages import without_hidden, without_spanned_macro
from atsmjax.models.parts.dynamics import gamma, macro, regression
from atsmjax.models.parts.forms import chain_form, ridge, rotations
from atsmjax.models.parts.forms.chain_form import Basis, aliased, gaussian_roots
from atsmjax.models.parts.forms.rotations import JSZParams, observed, to_triangular
from atsmjax.models.parts.observed import error_laws
from atsmjax.models.parts.observed.exact import Exact
from atsmjax.models.parts.observed.series import Series
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.models.parts.pricing import recursion
from atsmjax.models.parts.scales import speed
from atsmjax.models.parts.starts.gaussian import Starter
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.jordan import describe_roots, largest_root
from atsmjax.numerics.small_linalg import traced

MOST_FACTORS = 6
FORMS = ("creal-wu", "jsz", "dai-singleton", "hamilton-wu")
_ROOTS = {"phi_g_q", "jordan_q"}  # a tie on their diagonals means little unless the roots are real
_SHORT_NAMES = {"jsz": "jsz", "hamilton-wu": "hw"}


class SpannedBase(DiscreteModel[DiscreteParams]):
    takes_options: ClassVar = True

    inference: ByInversion | ByKalman
    basis: Basis
    standard: np.ndarray  # the portfolios in the sample, if they feed back into hidden factors
    form: str = "creal-wu"

    def __init__(
        self,
        exact: Exact,
        n_vol: int,
        roots: str,
        phi_h: str,
        lags: int,
        others: tuple[int, bool, bool],
        **held: Any,
    ) -> None:
        n_factors = exact.n_spanned
        if n_factors not in range(1, MOST_FACTORS + 1) or n_vol not in range(int(n_factors) + 1):
            raise ModelError(
                f"There is no model A{n_vol}({n_factors}). A_H(N) has N factors, from 1 to "
                f"{MOST_FACTORS}, of which H, from 0 to N, drive volatility."
            )
        self.n_factors, self.n_vol = int(n_factors), int(n_vol)
        self.basis, self.inference = Basis.of(self.n_gaussian, roots, phi_h), ByInversion()
        hidden, feedback, spanned_macro = others
        if hidden not in range(3):
            raise ModelError(f"hidden is a number of factors, 0, 1 or 2, not {hidden!r}.")
        self.hidden, self.fed_back, self.spanned_macro = (
            int(hidden),
            bool(feedback),
            bool(spanned_macro),
        )
        self.standard = np.zeros((0, 0))
        super().__init__(exact.replace(n_spanned=self.n_factors), lags, **held)
        self._require_compatible(self.form)

    def _require_compatible(self, form: str) -> None:
        lags, spanned = Series.of(self.measurement).lags, self.spanned_macro
        faults = {
            f"Hidden factors forecast Gaussian ones, and {self.name} has none": (
                self.hidden and not self.n_gaussian
            ),
            "feedback is into hidden factors, so it needs hidden=1 or 2": self.fed_back
            and not self.hidden,
            "spanned_macro cannot go with lags, whose prices of risk yields could not tell apart. "
            "Use lags=1, or mf12": spanned and lags > 1,
            f"spanned_macro cannot go with the form {form}, which rotates every factor into "
            f"yields. Use A0({self.n_factors})": spanned and form != "creal-wu",
        }
        for fault in (text for text, applies in faults.items() if applies):
            raise ModelError(f"{fault}.")

    @property
    def name(self) -> str:
        return _SHORT_NAMES.get(self.form, f"A{self.n_vol}({self.n_factors})")

    @property
    def estimators(self) -> tuple[str, ...]:
        return self.inference.estimators(self)

    def with_noisy_yields(self) -> Self:
        if self.shrinkage:
            raise ModelError(
                "shrinkage cannot go with method='kalman', since its dummy dates need factors that "
                "the yields reveal. Use exact yields, or restrictions that end in '+- 0.01'."
            )
        return super().with_noisy_yields().replace(inference=ByKalman())

    def with_exact_yields(self) -> Self:
        return super().with_exact_yields().replace(inference=ByInversion())

    def in_form(self, form: str) -> Self:
        self._require_compatible(choose("form", form, FORMS))
        return self.replace(form=form)

    def unsupported_reasons(self) -> dict[type, str]:
        if self.n_vol:
            return super().unsupported_reasons() | dict.fromkeys(
                (Forms, Overidentified), "It is not Gaussian."
            )
        reason = self.no_reduced_form()
        return super().unsupported_reasons() | {
            Overidentified: reason and f"That cannot be used with {reason}."
        }

    def no_reduced_form(self) -> str:
        if not isinstance(measurement := self.measurement, Exact):
            return "the Kalman filter"
        conflicts = {
            "missing yields": measurement.ragged,
            "VAR(1) errors": measurement.errors == "var1",
            "macro factors": bool(Series.of(measurement).names),
            "hidden factors": bool(self.hidden),
            "surveys or blocks": bool(measurement.noisy_blocks),
            "shrinkage": bool(self.shrinkage),
            "a stationary first state": self.starts_stationary,
        }
        return " or ".join(name for name, applies in conflicts.items() if applies)

    def settings(self) -> dict[str, str]:
        stated = {} if self.n_vol else {"Form": f"{self.form}, {self.n_factors} factors"}
        stated |= {"Priced exactly": "nothing"} | super().settings()
        if self.hidden:
            stated["Hidden factors"] = (
                f"{self.hidden}, with{'' if self.fed_back else 'out'} feedback"
            )
        return stated | self.basis.settings(self.n_vol)

    def resolve(self, panel: YieldPanel) -> Self:
        measurement = self.measurement
        if not measurement.resolved:
            measurement = self.inference.with_defaults(measurement, panel)
        model = DiscreteModel.resolve(self.replace(measurement=measurement), panel)
        if self.method == "mcse" and (obstacle := model.no_reduced_form()):
            raise ModelError(f"Minimum chi-square cannot be used with {obstacle}. Use method='ml'.")
        if self.fed_back and not self.standard.size:
            model = model.replace(
                standard=hidden_feedback.standard(model.measurement, model.observe(panel))
            )
        if self.basis.roots == "any" and model.ties.arrays(model.template()) & _ROOTS:
            return model.replace(basis=self.basis.replace(roots="real"))
        return model

    # The parameters.

    def own_template(self) -> DiscreteParams:
        blank = self.blank(rotations.PARAMS[self.form])
        if self.form in rotations.CENTRED:
            return blank.replace(sigma0_g=np.eye(self.n_factors))
        return blank.replace(delta_h=0.0 if self.basis.chain else 1.0)

    def constraints(self, params: DiscreteParams) -> dict[str, Constraint]:
        per_year = self.periods_per_year
        declared = self.basis.constraints(params, per_year, self.n_priced_macro)
        declared |= self.regression_constraints(params, self.basis.typical_h(per_year))
        declared = rotations.constraints(self.form, declared, params, per_year)
        return self.ties.constraints(declared, params)

    @property
    def same_constraints(self) -> bool:
        return self.basis.chain

    def _factor_loadings(self, params: DiscreteParams) -> Loadings:
        """Of the portfolios that are the factors of the JSZ form."""
        if (measurement := self.measurement).given.size:
            return recursion.yield_loadings(params, measurement.periods()).mixed(measurement.given)
        return self.exact_loadings(params)

    def complete(self, params: DiscreteParams) -> DiscreteParams:
        if isinstance(params, JSZParams):
            latent = rotations.jsz_latent(cast(JSZParams, params := self.tied(params)))
            params = params.replace(**observed(latent, params.sigma0_g, self._factor_loadings))
        params = super().complete(params)
        if self.fed_back:
            params = hidden_feedback.centred(params, self.hidden, self.standard)
        return rotations.priced(params)

    def own_search_form(self) -> Self:
        return self.replace(basis=self.basis.replace(chain=True), restrictions=(), form="creal-wu")

    @property
    def smooth_normalise(self) -> bool:
        on_host = self.form in rotations.CENTRED or self.basis.roots == "repeated"
        return not (on_host or self.hidden or self.spanned_macro)

    def normalise(self, params: DiscreteParams) -> DiscreteParams:
        p, per_year = rotations.PARAMS[self.form].like(params), self.periods_per_year
        if isinstance(p, JSZParams):
            if traced(p.phi_g_q):
                loadings = self._factor_loadings(p)
            else:
                loadings = jax.device_get(compiled(SpannedBase._flat_loadings)(self, p.flat()))
            p = rotations.to_jsz(p, gaussian_roots(p, speed(per_year)), loadings)
        elif self.form in rotations.CENTRED:
            p = to_triangular(p, gaussian_roots(p, speed(per_year)), rotations.CENTRED[self.form])
        else:
            p = self.basis.normalise(p, per_year, self.n_priced_macro)
        return rotations.priced(macro.with_hidden_in_order(p, self.hidden) if self.hidden else p)

    def _flat_loadings(self, flat: Array) -> Loadings:
        return self._factor_loadings(self.template().unflat(flat))

    ridge, along_ridge = ridge.ridge, ridge.along_ridge

    def describe(self, params: DiscreteParams) -> str:
        latent = chain_form.latent_part(params, self.n_priced_macro)
        text = chain_form.describe(latent, self.periods_per_year)
        if self.spanned_macro:
            text += (
                f"; of macro factors {describe_roots(np.diag(params.phi_g_q)[self.n_gaussian :])}"
            )
        if self.form == "jsz" and largest_root(params.phi_g_q) < 1:
            mean = np.linalg.solve(np.eye(self.n_factors) - params.phi_g_q, params.mu_g_q)
            rate = self.periods_per_year * (params.delta0 + params.delta_g @ mean)
            text += f"; long-run Q rate {rate:.3%}"
        return text

    def diverging_limit(self, params: DiscreteParams) -> str | None:
        return NEARLY_GAUSSIAN if (np.minimum(params.nu, params.nu_q) > gamma.FLAT).any() else None

    def excluded(self, params: DiscreteParams) -> str | None:
        reason = aliased(params.phi_g_q, per_year := self.periods_per_year)
        if params.phi_eta.any():
            reason = reason or error_laws.permanent(params, per_year)
        return reason or super().excluded(params)

    def notes(self, params: DiscreteParams, y: Observations) -> list[str]:
        notes = super().notes(params, y) + [hidden_feedback.NOTE] * self.fed_back
        if not self.n_vol:
            return notes
        h = np.asarray(compiled(SpannedBase.states)(self, params, padded(self, y)))[:, : self.n_vol]
        lowest = np.linalg.solve(params.sigma_h, (h - params.mu_h).T).min(1)
        floor = density.FLOOR * (1 + 1e-6 * self.filtered)  # a filter's states stop at it
        return notes + lower_bound_notes(self.state_names, lowest < floor)

    def stage(self, y: Observations) -> Stage | None:
        """The Gaussian model by the filter has starts of its own, with any hidden factors."""
        if stage := stages.without_blocks(self, y):
            return stage
        if self.spanned_macro:
            return without_spanned_macro(self, y)
        if (self.filtered or self.hidden) and (stage := stages.without_macro(self, y)):
            return stage
        if self.filtered and not self.n_vol:
            return None
        if self.hidden:
            return without_hidden(self, y)
        return stages.with_exact_yields(self, self.with_exact_yields(), y)

    def own_starts(self, y: Observations, rng: Generator) -> list[DiscreteParams]:
        return self.inference.starts(self, self.basis, y, rng)

    def _starter(self, y: Observations) -> Starter:
        return Starter(self.measurement, y, self.basis.roots, self.template())

    def own_moves(
        self, params: DiscreteParams, y: Observations, rng: Generator
    ) -> list[DiscreteParams]:
        return starts.moves(self._starter(y), self.basis.phi_h, params, rng) if self.n_vol else []

    def _made_together(self, y: Observations) -> bool:
        """Whether `starts` and `moves` are just the family's own. A subclass may have others."""
        own = (type(self).starts, type(self).moves) == (SpannedBase.starts, SpannedBase.moves)
        return bool(own and self.n_vol and not (self.starts_stationary or self.stage(y)))

    def many_rounds(
        self, y: Observations, rng: Generator, times: int
    ) -> Sequence[Sequence[Params]]:
        if not self._made_together(y):
            return super().many_rounds(y, rng, times)
        return starts.rounds(self._starter(y), self.basis.phi_h, rng, times)

    def many_moves(
        self, params: DiscreteParams, y: Observations, rng: Generator, times: int
    ) -> Sequence[Params]:
        if not self._made_together(y):
            return super().many_moves(params, y, rng, times)
        return starts.moves(self._starter(y), self.basis.phi_h, params, rng, times)

    def starts_from(self, params: DiscreteParams, y: Observations) -> Sequence[Params]:
        """Without volatility factors, the Q roots are all that regressions cannot supply."""
        if self.n_vol or self.filtered or self.stage(y):
            return super().starts_from(params, y)
        starter = self._starter(y)
        roots = starter.screen.polish(np.linalg.eigvals(params.phi_g_q), np.random.default_rng(0))
        return self.admitted([starter.at(roots), params], y)

    # The density.

    @property
    def concentrated(self) -> tuple[str, ...]:
        tied = self.form == "hamilton-wu" or (self.method == "mcse" and self.restrictions)
        if tied or not isinstance(self.measurement, Exact):
            return ()
        errors, blocks = self.measurement.concentrated, self.measurement.noisy_blocks
        if self.hidden or blocks:  # the P drift is then no regression on the factors
            return self.solvable(() if self.hidden and blocks else errors)
        return self.solvable(regression.CONCENTRATED, macro.CONCENTRATED, errors)

    def condense(self, y: Observations) -> Observations:
        return self.inference.condense(self, y)

    def infer(self, params: DiscreteParams, y: Observations) -> Inferred:
        return self.inference.infer(self, params, y)

    def objective(
        self, params: DiscreteParams, y: Observations, concentrate: bool, relax: bool
    ) -> Objective:
        concentrate = concentrate and bool(self.concentrated)
        if self.form == "jsz":  # its Q dynamics are functions of the other parameters
            params = self.complete(params)
        objective = self.inference.objective(self, params, y, concentrate, relax)
        penalty = objective.penalty + self.ridge_penalty(objective.params)
        if self.fed_back:
            portfolios = self.exact_loadings(params)
            penalty += hidden_feedback.penalty(params, self.hidden, self.standard, portfolios)
        return Objective(objective.terms, penalty, rotations.priced(objective.params))

    def chi_square(self, params: DiscreteParams, y: Observations) -> tuple[Array, int]:
        return ReducedForm(self, y).chi_square(params)
