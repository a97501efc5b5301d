"""A_H(N) of Creal and Wu (2014). With H = 0 it has other normalisations and other estimators."""

from collections.abc import Iterable
from typing import Any, Literal, Self

import jax
import numpy as np
from jax import Array
from numpy.random import Generator

from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import ModelError
from atsmjax.models.bases.assembled import NEARLY_GAUSSIAN, lower_bound_notes
from atsmjax.models.bases.discrete import DiscreteModel
from atsmjax.models.bases.reduced_form import ReducedForm
from atsmjax.models.contract import Constraint, Loadings, Objective, Observations, choose, padded
from atsmjax.models.contract.capabilities import Forms, Overidentified
from atsmjax.models.defaults.inferred import Inferred
from atsmjax.models.families.spanned import density, starts
from atsmjax.models.families.spanned.inference import ByInversion, ByKalman
from atsmjax.models.parts.dynamics import gamma, macro, regression
from atsmjax.models.parts.forms import chain_form, ridge, rotations
from atsmjax.models.parts.forms.chain_form import Basis, aliased, gaussian_roots
from atsmjax.models.parts.forms.rotations import JSZParams, observed, to_triangular
from atsmjax.models.parts.observed import error_laws
from atsmjax.models.parts.observed.exact import Exact
from atsmjax.models.parts.observed.noisy import Noisy
from atsmjax.models.parts.observed.series import Series
from atsmjax.models.parts.observed.surveys import Surveys
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.models.parts.pricing import recursion
from atsmjax.models.parts.scales import speed
from atsmjax.models.parts.starts.gaussian import Starter
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.jordan import largest_root
from atsmjax.numerics.small_linalg import traced

MOST_FACTORS = 6
FORMS = ("creal-wu", "jsz", "dai-singleton", "hamilton-wu")
_USUAL_ERRORS = {"jsz": "scalar", "hamilton-wu": "diagonal"}
_SHORT_NAMES = {"jsz": "jsz", "hamilton-wu": "hw"}


class _Spanned(DiscreteModel[DiscreteParams]):
    inference: ByInversion | ByKalman
    basis: Basis
    form: str = "creal-wu"

    def __init__(
        self, exact: Exact, n_vol: int, roots: str, phi_h: str, lags: int, **held: Any
    ) -> None:
        n_factors = exact.n_spanned
        if n_factors not in range(1, MOST_FACTORS + 1) or n_vol not in range(int(n_factors) + 1):
            raise ModelError(
                f"There is no model A{n_vol}({n_factors}). A_H(N) has N factors, from 1 to "
                f"{MOST_FACTORS}, of which H, from 0 to N, drive volatility."
            )
        self.n_factors, self.n_vol = int(n_factors), int(n_vol)
        self.basis, self.inference = Basis.of(self.n_gaussian, roots, phi_h), ByInversion()
        super().__init__(exact.replace(n_spanned=self.n_factors), lags, **held)

    @property
    def name(self) -> str:
        return _SHORT_NAMES.get(self.form, f"A{self.n_vol}({self.n_factors})")

    @property
    def estimators(self) -> tuple[str, ...]:
        return self.inference.estimators(self)

    def for_method(self, method: str) -> Self:
        model = super().for_method(method)
        return model.with_noisy_yields() if method == "kalman" else model

    def with_noisy_yields(self) -> Self:
        if not isinstance(exact := self.measurement, Exact):
            return self
        if exact.errors == "var1" or self.shrinkage:
            raise ModelError("The Kalman filter takes scalar or diagonal errors, and no shrinkage.")
        shared = ("maturities", "errors", "n_spanned", "exact", "given")
        noisy = Noisy(
            **{name: getattr(exact, name) for name in shared}, blocks=(Series(), Surveys())
        )
        return self.replace(measurement=noisy, inference=ByKalman(), method="")

    def in_form(self, form: str) -> Self:
        return self.replace(form=choose("form", form, FORMS))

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
            "unspanned macro factors": bool(Series.of(measurement).names),
            "shrinkage": bool(self.shrinkage),
        }
        return " or ".join(name for name, applies in conflicts.items() if applies)

    def settings(self) -> dict[str, str]:
        stated = {} if self.n_vol else {"Form": f"{self.form}, {self.n_factors} factors"}
        stated |= {"Priced exactly": "nothing"} | super().settings()
        return stated | self.basis.settings(self.n_vol)

    def resolve(self, panel: YieldPanel) -> Self:
        measurement = self.measurement
        if not measurement.resolved:
            measurement = self.inference.with_defaults(measurement, panel)
        model = DiscreteModel.resolve(self.replace(measurement=measurement), panel)
        if self.method == "mcse" and (obstacle := model.no_reduced_form()):
            raise ModelError(f"Minimum chi-square cannot be used with {obstacle}. Use method='ml'.")
        return model

    # The parameters.

    def template(self) -> DiscreteParams:
        blank = self.blank(rotations.PARAMS[self.form])
        if self.form in rotations.CENTRED:
            return blank.replace(sigma0_g=np.eye(self.n_factors))
        return blank.replace(delta_h=0.0 if self.basis.chain else 1.0)

    def constraints(self, params: DiscreteParams) -> dict[str, Constraint]:
        per_year = self.periods_per_year
        declared = self.basis.constraints(params, per_year)
        declared |= self.regression_constraints(params, self.basis.typical_h(per_year))
        return rotations.constraints(self.form, declared, params, per_year)

    def _factor_loadings(self, params: DiscreteParams) -> Loadings:
        """Of the portfolios that are the factors of the JSZ form."""
        if (measurement := self.measurement).given.size:
            return recursion.yield_loadings(params, measurement.periods()).mixed(measurement.given)
        return self.exact_loadings(params)

    def complete(self, params: DiscreteParams) -> DiscreteParams:
        if isinstance(params, JSZParams):
            latent = rotations.jsz_latent(params)
            params = params.replace(**observed(latent, params.sigma0_g, self._factor_loadings))
        return rotations.priced(super().complete(params))

    def search_form(self) -> Self:
        return self.replace(basis=self.basis.replace(chain=True), restrictions=(), form="creal-wu")

    @property
    def traced_normalise(self) -> bool:
        return not (self.form in rotations.CENTRED or self.hidden or self.basis.roots == "repeated")

    def normalise(self, params: DiscreteParams) -> DiscreteParams:
        p, per_year = rotations.PARAMS[self.form].like(params), self.periods_per_year
        if isinstance(p, JSZParams):
            if traced(p.phi_g_q):
                loadings = self._factor_loadings(p)
            else:
                loadings = jax.device_get(compiled(_Spanned._flat_loadings)(self, p.flat()))
            p = rotations.to_jsz(p, gaussian_roots(p, speed(per_year)), loadings)
        elif self.form in rotations.CENTRED:
            p = to_triangular(p, gaussian_roots(p, speed(per_year)), rotations.CENTRED[self.form])
        else:
            p = self.basis.normalise(p, per_year)
        if self.hidden:  # each raises the expected short rate, and the most persistent is first
            signs = np.where(p.delta_g @ p.phi_gm < 0, -1.0, 1.0)
            order = np.argsort(-np.diag(p.phi_m), kind="stable")
            p = p.replace(phi_gm=(p.phi_gm * signs)[:, order], phi_m=p.phi_m[order][:, order])
        return rotations.priced(p)

    def _flat_loadings(self, flat: Array) -> Loadings:
        return self._factor_loadings(self.template().unflat(flat))

    ridge, along_ridge = ridge.ridge, ridge.along_ridge

    def describe(self, params: DiscreteParams) -> str:
        text = chain_form.describe(params, self.periods_per_year)
        if self.form == "jsz" and largest_root(params.phi_g_q) < 1:
            mean = np.linalg.solve(np.eye(self.n_factors) - params.phi_g_q, params.mu_g_q)
            rate = self.periods_per_year * (params.delta0 + params.delta_g @ mean)
            text += f"; long-run Q rate {rate:.3%}"
        return text

    def diverging_limit(self, params: DiscreteParams) -> str | None:
        return NEARLY_GAUSSIAN if (np.minimum(params.nu, params.nu_q) > gamma.FLAT).any() else None

    def excluded(self, params: DiscreteParams) -> str | None:
        per_year = self.periods_per_year
        return aliased(params.phi_g_q, per_year) or error_laws.permanent(params, per_year)

    def notes(self, params: DiscreteParams, y: Observations) -> list[str]:
        if not self.n_vol:
            return super().notes(params, y)
        h = np.asarray(compiled(_Spanned.states)(self, params, padded(self, y)))[:, : self.n_vol]
        lowest = np.linalg.solve(params.sigma_h, (h - params.mu_h).T).min(1)
        return super().notes(params, y) + lower_bound_notes(
            self.state_names, lowest < density.FLOOR
        )

    def starts(self, y: Observations, rng: Generator) -> list[DiscreteParams]:
        return self.inference.starts(self, self.basis, y, rng)

    def moves(
        self, params: DiscreteParams, y: Observations, rng: Generator
    ) -> list[DiscreteParams]:
        if not self.n_vol:
            return []
        starter = Starter(self.measurement, y, self.basis.roots, self.template())
        return starts.moves(starter, self.basis.phi_h, params, rng)

    def starts_from(self, params: DiscreteParams, y: Observations) -> list[DiscreteParams]:
        return self.inference.starts_from(self, self.basis, params, y)

    # The density.

    @property
    def concentrated(self) -> tuple[str, ...]:
        tied = self.form == "hamilton-wu" or (self.method == "mcse" and self.restrictions)
        if tied or not isinstance(self.measurement, Exact):
            return ()
        return regression.CONCENTRATED + macro.CONCENTRATED + self.measurement.concentrated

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
        return Objective(objective.terms, penalty, rotations.priced(objective.params))

    def chi_square(self, params: DiscreteParams, y: Observations) -> tuple[Array, int]:
        return ReducedForm(self, y).chi_square(params)


class Spanned(_Spanned):
    """The discrete-time affine model A_H(N), in which yields reveal every factor.

    Args:
        n_factors: N, from 1 to 6.
        n_vol: H, the number of factors that drive volatility, from 0 to N.
        maturities: those to fit. By default all of the panel's, or about eight if it has over 12.
        exact: the N maturities priced without error, or "pc" for N principal components.
        errors: the remaining pricing errors have a "full", "diagonal" or "scalar" covariance, or
            follow a "var1".
        phi_h: whether the volatility factors feed each other ("full") or not ("diagonal").
        roots: the Gaussian Q roots may be complex ("any"), are "real", or are real with one
            "repeated".
        restrictions: linear equations in the P dynamics, such as "phi_g[0,1] = 0". One that ends in
            "+- 0.01" is a ridge penalty with that standard deviation.
        shrinkage: pull the Gaussian P dynamics toward Q with the weight of this many dates.
        lags: of the unspanned macro factors, if a fit is given any.
    """

    def __init__(
        self,
        n_factors: int = 3,
        n_vol: int = 1,
        *,
        maturities: Maturities | None = None,
        exact: Maturities = "pc",
        errors: Literal["full", "diagonal", "scalar", "var1"] = "full",
        phi_h: Literal["full", "diagonal"] = "full",
        roots: Literal["any", "real", "repeated"] = "any",
        restrictions: str | Iterable[str] = (),
        shrinkage: float = 0.0,
        lags: int = 1,
    ) -> None:
        measurement = Exact.of(n_factors, maturities, exact, errors)
        super().__init__(
            measurement, n_vol, roots, phi_h, lags, restrictions=restrictions, shrinkage=shrinkage
        )


class Gaussian(_Spanned):
    """The Gaussian model A0(N). `jsz` and `hw` are short names for two of its forms.

    Args:
        n_factors: the number of factors.
        form: the normalisation of the parameters, which does not change the fit: "creal-wu", "jsz",
            "dai-singleton" or "hamilton-wu".
        maturities: those to fit. By default all of the panel's, or about eight if it has over 12.
        exact: the maturities that are priced without error, one for each factor, or "pc" for as
            many principal components. It may also be a matrix with one row of weights on the yields
            for each factor.
        errors: by default "scalar" in the JSZ form, "diagonal" in Hamilton and Wu's, else "full".
        roots: the eigenvalues of the Gaussian factors' dynamics under Q may be complex ("any"), are
            "real", or are real with one "repeated".
        restrictions: linear equations in the dynamics under P, such as "phi_g[0,1] = 0". One that
            ends in "+- 0.01" is a penalty with that standard deviation. They may name the prices of
            risk: "lambda1[0,2] = 0".
        shrinkage: pull the dynamics under P toward those under Q, with the weight of this many
            dates.
        lags: how many past values of any macro factors enter the dynamics.
        hidden: the number of further factors that forecast yields but do not price them.
    """

    def __init__(
        self,
        n_factors: int = 3,
        *,
        form: Literal["creal-wu", "jsz", "dai-singleton", "hamilton-wu"] = "creal-wu",
        maturities: Maturities | None = None,
        exact: Any = "pc",
        errors: Literal["full", "diagonal", "scalar", "var1"] | None = None,
        roots: Literal["any", "real", "repeated"] = "any",
        restrictions: str | Iterable[str] = (),
        shrinkage: float = 0.0,
        lags: int = 1,
        hidden: int = 0,
    ) -> None:
        if hidden not in range(3):
            raise ModelError(f"hidden is a number of factors, 0, 1 or 2, not {hidden!r}.")
        self.form, self.hidden = choose("form", form, FORMS), int(hidden)
        kind, matrix = (
            errors or _USUAL_ERRORS.get(form, "full"),
            np.ndim(np.array(exact, object)) == 2,
        )
        measurement = Exact.of(n_factors, maturities, "pc" if matrix else exact, kind)
        measurement = measurement.replace(given=np.array(exact, float)) if matrix else measurement
        super().__init__(
            measurement, 0, roots, "full", lags, restrictions=restrictions, shrinkage=shrinkage
        )
