"""A0(N), reported in a choice of normalisations and estimated by a choice of methods."""

from collections.abc import Iterable
from typing import Any, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import ModelError
from atsmjax.models.contract.constraints import Constraint, free
from atsmjax.models.contract.model import Model, Objective
from atsmjax.models.contract.options import choose
from atsmjax.models.contract.outlook import Loadings
from atsmjax.models.families.spanned.model import Spanned
from atsmjax.models.parts.dynamics import regression
from atsmjax.models.parts.forms import rotations
from atsmjax.models.parts.forms.chain_form import gaussian_roots
from atsmjax.models.parts.inference.reduced import ReducedForm
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.models.parts.scales import speed
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.jordan import jordan_pattern

FORMS = ("creal-wu", "jsz", "dai-singleton", "hamilton-wu")
Form = Literal["creal-wu", "jsz", "dai-singleton", "hamilton-wu"]
_PARAMS: dict[str, Any] = {"creal-wu": DiscreteParams, "jsz": rotations.JSZParams}
_USUAL_ERRORS = {"jsz": "scalar", "hamilton-wu": "diagonal"}


class Gaussian(Spanned):
    """The Gaussian model A0(N). `jsz` and `hw` are short names for two of its forms.

    Args:
        form: the normalisation of the parameters. It does not change the fit.
        exact: as for `Spanned`, or a matrix with one row of portfolio weights for each factor.
        errors: by default "scalar" in the JSZ form, "diagonal" in Hamilton and Wu's, else "full".
        restrictions: as for `Spanned`. They may name the prices of risk: "lambda1[0,2] = 0".
        hidden: the number of further factors that forecast yields but do not price them.
        n_factors, maturities, roots, shrinkage, lags: as for `Spanned`.
    """

    form: str = eqx.field(static=True)
    hidden: int = eqx.field(static=True)
    method: str = eqx.field(static=True)
    weights: Any  # the user's portfolios, or an empty array

    def __init__(
        self,
        n_factors: int = 3,
        *,
        form: Form = "creal-wu",
        maturities: Maturities | None = None,
        exact: Any = "pc",
        errors: Literal["full", "diagonal", "scalar", "var1"] | None = None,
        roots: Literal["any", "real", "repeated"] = "any",
        restrictions: str | Iterable[str] = (),
        shrinkage: float = 0.0,
        lags: int = 1,
        hidden: int = 0,
    ) -> None:
        self.form, self.method = choose("form", form, FORMS), "ml"
        if hidden not in range(3):
            raise ModelError(f"hidden is a number of factors, 0, 1 or 2, not {hidden!r}.")
        self.hidden, matrix = int(hidden), np.ndim(np.array(exact, object)) == 2
        self.weights = np.array(exact, float) if matrix else np.zeros((0, 0))
        super().__init__(
            n_factors,
            0,
            maturities=maturities,
            exact="pc" if matrix else exact,
            errors=errors or _USUAL_ERRORS.get(form, "full"),  # type: ignore[arg-type]
            roots=roots,
            restrictions=restrictions,
            shrinkage=shrinkage,
            lags=lags,
        )

    @classmethod
    def of(cls, model: Spanned) -> Self:
        """`model`, which has no volatility factor, as an instance of this class."""
        values = vars(Gaussian()) | vars(model)
        return cls._from_dict({k: v for k, v in values.items() if k in cls.__dataclass_fields__})

    @property
    def name(self) -> str:
        return {"jsz": "jsz", "hamilton-wu": "hw"}.get(self.form, super().name)

    @property
    def methods(self) -> tuple[str, ...]:
        usual = "mcse" if self.method == "mcse" else "ml"
        return ("kalman",) if self.hidden else tuple(dict.fromkeys([usual, "ml", "mcse", "kalman"]))

    def for_method(self, method: str) -> Model:
        from atsmjax.models.families.spanned.filtered import Filtered

        Model.for_method(self, method)
        return Filtered.instead_of(self) if method == "kalman" else self._with(method=method)

    def in_form(self, form: str) -> Self:
        return self._with(form=choose("form", form, FORMS))

    def settings(self) -> dict[str, str]:
        stated = {"Form": f"{self.form}, {self.n_factors} factors"} | super().settings()
        return stated | ({"Priced exactly": "the portfolios given"} if self.weights.size else {})

    @property
    def _by_components(self) -> bool:
        return not (self.exact or self.weights.size)

    def _portfolios(self, y: np.ndarray, maturities: tuple[float, ...]) -> np.ndarray:
        if not self.weights.size:
            return super()._portfolios(y, maturities)
        shape = self.n_factors, len(maturities)
        usable = self.weights.shape == shape and np.isfinite(self.weights).all()
        if not usable or np.linalg.matrix_rank(self.weights) < self.n_factors:
            raise ModelError(
                f"`exact` must be {shape[0]} independent rows of weights on the {shape[1]} fitted "
                f"maturities, in ascending order. It has shape {self.weights.shape}."
            )
        used, identity = self.weights.any(0), np.eye(len(maturities))
        basis = np.linalg.qr(self.weights[:, used].T, mode="complete").Q.T
        return np.concatenate([basis @ identity[used], identity[~used]])

    def resolve(self, panel: YieldPanel) -> Self:
        model = super().resolve(panel)
        if self.method == "mcse" and (obstacle := model._no_reduced_form()):
            raise ModelError(f"Minimum chi-square cannot be used with {obstacle}. Use method='ml'.")
        return model

    # The parameters.

    def template(self) -> Any:
        plain = super().template()
        if self.form == "creal-wu":
            return plain
        if self.form == "jsz":
            return rotations.JSZParams.like(plain)
        return rotations.GaussianParams.like(plain).replace(sigma0_g=np.eye(self.n_factors))

    def constraints(self, params: Any) -> dict[str, Constraint]:
        declared, n, shock = super().constraints(params), self.n_factors, self.shock_size
        tau = speed(self.periods_per_year)
        if self.form == "jsz":
            del declared["delta0"], declared["phi_g_q"]
            declared["k_inf"] = free(True, tau * shock)
            declared["jordan_q"] = Constraint(jordan_pattern(np.asarray(params.jordan_q)), tau)
        elif self.form != "creal-wu":
            del declared["sigma0_g"]
            declared["delta_g"] = free(np.ones(n), shock)
            declared["phi_g_q"] = Constraint(rotations.triangular_pattern(params.phi_g_q), tau)
            declared["phi_gm"] = Constraint(declared["phi_gm"].pattern, 0.1)
            intercept = Constraint(declared.pop("mu_g").pattern, 0.1)
            declared["mu_g" if self.form == "dai-singleton" else "mu_g_q"] = intercept
        return declared

    def _exact_loadings(self, params: DiscreteParams) -> Loadings:
        """Of the exact portfolios, per period, on the latent factors."""
        return self.portfolio_loadings(params, self.weights if self.weights.size else None)

    def complete(self, params: Any) -> Any:
        if self.form == "jsz":
            latent = rotations.jsz_latent(params)
            params = params.replace(
                **rotations.observed(latent, params.sigma0_g, self._exact_loadings)
            )
        params = super().complete(params)
        return params if self.form == "creal-wu" else params.with_prices_of_risk()

    def search_form(self) -> Self:
        return super().search_form()._with(form="creal-wu")

    def normalise(self, params: Any) -> Any:
        params = _PARAMS.get(self.form, rotations.GaussianParams).like(params)
        if self.form == "creal-wu":
            return super().normalise(params)
        roots = gaussian_roots(params, speed(self.periods_per_year))
        if self.form == "jsz":
            flat = compiled(_flat_exact_loadings)(self, params.flat())
            params = rotations.to_jsz(params, roots, jax.device_get(flat))
        else:
            params = rotations.to_triangular(
                params, roots, "P" if self.form == "hamilton-wu" else "Q"
            )
        return params.with_prices_of_risk()

    def describe(self, params: Any) -> str:
        text = super().describe(params)
        if self.form == "jsz" and np.abs(np.linalg.eigvals(params.phi_g_q)).max() < 1:
            mean = np.linalg.solve(np.eye(self.n_factors) - params.phi_g_q, params.mu_g_q)
            rate = self.periods_per_year * (params.delta0 + params.delta_g @ mean)
            text += f"; long-run Q rate {rate:.3%}"
        return text

    # The density.

    @property
    def concentrated(self) -> tuple[str, ...]:
        if self.form == "hamilton-wu" or (self.method == "mcse" and self.restrictions):
            return ()
        return super().concentrated

    def objective(self, params: Any, y: Any, *, concentrate: bool, relax: bool) -> Objective:
        concentrate = concentrate and bool(self.concentrated)
        if self.form == "jsz":
            params = self.complete(params)
        if self.method == "mcse":
            found = ReducedForm(self, y).objective(params, self.concentrated * concentrate, True)
            if parsed := self._restrictions():
                found = found._replace(
                    penalty=found.penalty + regression.ridge_penalty(params, parsed)
                )
        else:
            found = super().objective(params, y, concentrate=concentrate, relax=relax)
        plain = self.form == "creal-wu"
        return found if plain else found._replace(params=found.params.with_prices_of_risk())

    def loglik_terms(self, params: Any, y: Any) -> Array:
        return Spanned.loglik_terms(self._with(method="ml"), params, y)

    def _no_reduced_form(self) -> str:
        obstacles = {
            "missing yields": self.ragged,
            "VAR(1) errors": self.errors == "var1",
            "unspanned macro factors": bool(self.macro),
            "shrinkage": bool(self.shrinkage),
        }
        return " or ".join(name for name, found in obstacles.items() if found)

    def chi_square(self, params: Any, y: Any) -> tuple[Array, int] | None:
        if self._no_reduced_form():
            return None
        reduced = ReducedForm(self, jnp.asarray(y))
        return reduced.chi_square(params), reduced.size


def _flat_exact_loadings(model: Gaussian, flat: Array) -> Loadings:
    return model._exact_loadings(model.template().unflat(flat))
