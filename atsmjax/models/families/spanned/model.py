"""The A_H(N) model of Creal and Wu (2014)."""

from collections.abc import Iterable
from typing import Any, Literal, Self

import equinox as eqx
import numpy as np
from jax import Array

from atsmjax.data.maturities import Maturities
from atsmjax.errors import ModelError
from atsmjax.models.contract.constraints import Constraint, free
from atsmjax.models.contract.model import Model, Objective
from atsmjax.models.contract.options import choose
from atsmjax.models.families.spanned import density, starts
from atsmjax.models.parts.discrete import DiscreteModel
from atsmjax.models.parts.dynamics import gamma
from atsmjax.models.parts.forms import chain_form
from atsmjax.models.parts.forms.ridge import UnitRootRidge
from atsmjax.models.parts.measurement import error_laws
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.models.parts.scales import speed
from atsmjax.models.parts.starts.roots import aliased
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.condense import condense, unpack
from atsmjax.numerics.jordan import describe_roots, jordan_pattern

MOST_FACTORS = 6
_NEARLY_GAUSSIAN = 100  # a gamma shape at which h varies by a tenth of its mean
_SHAPES = ("level", "slope", "curvature", "4th factor", "5th factor", "6th factor")


class Spanned(DiscreteModel, UnitRootRidge):
    """The discrete-time affine model A_H(N), in which yields reveal every factor.

    Args:
        n_factors: N, from 1 to 6.
        n_vol: H, the number of factors that drive volatility, from 0 to N.
        maturities: those to fit. By default all of the panel's, or about eight if it has over 12.
        exact: the N maturities priced without error, or "pc" for N principal components.
        errors: the other portfolios' errors have a "full", "diagonal" or "scalar" covariance, or
            follow a "var1".
        phi_h: whether the volatility factors feed each other ("full") or not ("diagonal").
        roots: the Gaussian Q roots may be complex ("any"), are "real", or are real with one
            "repeated".
        restrictions: linear equations in the P dynamics, such as "phi_g[0,1] = 0". One that ends
            in "+- 0.01" is a ridge penalty with that standard deviation.
        shrinkage: pull the Gaussian P dynamics toward Q with the weight of this many dates.
        lags: of the unspanned macro factors, if a fit is given any.
    """

    phi_h: str = eqx.field(static=True)
    roots: str = eqx.field(static=True)
    _chain: bool = eqx.field(static=True, repr=False)  # parameters are in the chain form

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
        if n_factors not in range(1, MOST_FACTORS + 1) or n_vol not in range(int(n_factors) + 1):
            raise ModelError(
                f"There is no model A{n_vol}({n_factors}). A_H(N) has N factors, from 1 to "
                f"{MOST_FACTORS}, of which H, from 0 to N, drive volatility."
            )
        self.phi_h = choose("phi_h", phi_h, ("full", "diagonal"))
        self.roots = choose("roots", roots, ("any", "real", "repeated"))
        self._chain = False
        super().__init__(n_factors, n_vol, maturities, exact, errors, restrictions, shrinkage, lags)
        if roots == "repeated" and self.n_gaussian < 2:
            raise ModelError("A repeated root needs two Gaussian factors. Use roots='any'.")

    @property
    def name(self) -> str:
        return f"A{self.n_vol}({self.n_factors})"

    @property
    def n_exact(self) -> int:
        return self.n_factors

    @property
    def methods(self) -> tuple[str, ...]:
        return ("ml",) if self.n_vol else ("ml", "mcse", "kalman")

    def for_method(self, method: str) -> Model:
        checked = super().for_method(method)
        return checked if method == "ml" else self._as_gaussian().for_method(method)

    def in_form(self, form: str) -> Model:
        return super().in_form(form) if self.n_vol else self._as_gaussian().in_form(form)

    def _as_gaussian(self) -> Model:
        from atsmjax.models.families.spanned.gaussian import Gaussian

        return Gaussian.of(self)

    def settings(self) -> dict[str, str]:
        stated = super().settings()
        if self.n_vol > 1:
            stated["Volatility feedback"] = self.phi_h
        if self.roots != "any":
            stated["Gaussian Q roots"] = self.roots
        return stated

    def template(self) -> DiscreteParams:
        return super().template().replace(delta_h=0.0 if self._chain else 1.0)

    def constraints(self, params: DiscreteParams) -> dict[str, Constraint]:
        n_vol, n_gaussian, shock = self.n_vol, self.n_gaussian, self.shock_size
        tau, ones, lower = speed(self.periods_per_year), np.ones(n_vol), np.tri(n_gaussian)
        feeds = np.eye(n_vol) + (self.phi_h == "full")
        unit = shock / 30  # a typical Σ_h in the Jordan form
        per_h = unit if self._chain else 1.0
        declared = {
            "nu_q": free(ones, lower=1.0),
            "nu": free(ones, lower=1.0),
            "phi_h_q": free(feeds, tau, lower=0.0),
            "phi_h": free(feeds, tau, lower=0.0),
            "sigma_gh": free(np.ones((n_gaussian, n_vol)), per_h),
            "sigma0_g": free(lower, shock, cholesky=True),
            "sigma_g": free(ones[:, None, None] * lower, np.sqrt(unit * per_h), cholesky=True),
            **self.regression_constraints(params, 30 * shock / per_h),
        }
        if not self._chain:
            return declared | {
                "delta0": free(True, 10 * shock),
                "sigma_h": free(np.eye(n_vol), unit, lower=0.0),
                "phi_g_q": Constraint(jordan_pattern(np.asarray(params.phi_g_q)), tau),
            }
        if not n_gaussian:
            return declared | {"delta0": free(True, 10 * shock), "delta_h": free(ones, unit)}
        last = np.arange(n_gaussian) == n_gaussian - 1
        return declared | {
            "mu_g_q": free(last, tau * shock),
            "phi_gh_q": free(np.outer(last, ones), tau * unit),
            "phi_g_q": Constraint(chain_form.chain_pattern(n_gaussian, self.roots), tau),
        }

    def search_form(self) -> Self:
        return self._with(_chain=True, restrictions=())

    def normalise(self, params: DiscreteParams) -> DiscreteParams:
        tau = speed(self.periods_per_year)
        return (
            chain_form.to_chain(params, self.roots, tau)
            if self._chain
            else chain_form.to_jordan(params, tau)
        )

    def describe(self, params: DiscreteParams) -> str:
        vol = np.sort(np.linalg.eigvals(params.phi_h_q).real)[::-1]
        gaussian = chain_form.gaussian_roots(params, speed(self.periods_per_year))
        ranks = [i + int((gaussian.real > root).sum()) for i, root in enumerate(vol)]
        shapes = [
            f"{_SHAPES[rank]} ({'+' if sign > 0 else '-'})"
            for rank, sign in zip(ranks, params.delta_h, strict=True)
        ]
        text = describe_roots(np.r_[vol, gaussian])
        return (f"volatility from {', '.join(shapes)}; " if shapes else "") + f"Q roots {text}"

    def drifting(self, params: DiscreteParams) -> str | None:
        if (np.minimum(params.nu, params.nu_q) > _NEARLY_GAUSSIAN).any():
            return "a volatility factor tends to a Gaussian one, so fewer would fit as well"
        return None

    def excluded(self, params: DiscreteParams) -> str | None:
        per_year = self.periods_per_year
        return aliased(params.phi_g_q, per_year) or error_laws.permanent(params, per_year)

    def remarks(self, params: DiscreteParams, y: np.ndarray) -> list[str]:
        remarks = super().remarks(params, y)
        if self.n_vol:
            h = np.asarray(compiled(Spanned.states)(self, params, y))[:, : self.n_vol]
            lowest = np.linalg.solve(params.sigma_h, (h - params.mu_h).T).min(1)
            remarks += [
                f"The volatility factor h{i + 1} is pressed against zero on at least one date. "
                "The estimates depend on that bound, and standard errors treat it as binding."
                for i in np.flatnonzero(lowest < density.FLOOR)
            ]
        return remarks

    def condense(self, y: Any) -> Any:
        return (
            y if self.n_vol or self.ragged or self.restrictions or self.shrinkage else condense(y)
        )

    def objective(
        self, params: DiscreteParams, y: Any, *, concentrate: bool, relax: bool
    ) -> Objective:
        rows, stride, weight = unpack(y)
        factors, terms, params = self.cross_section(params, rows, concentrate, stride)
        result = density.transition(
            params,
            factors,
            stride,
            concentrate=concentrate,
            relax=relax,
            restrictions=self._restrictions(),
            shrinkage=self.shrinkage,
        )
        return result._replace(terms=weight * (result.terms + terms))

    def starts(self, y: np.ndarray, rng: np.random.Generator) -> list[DiscreteParams]:
        return starts.one_round(self, y, rng)

    def moves(self, params: Any, y: np.ndarray, rng: np.random.Generator) -> list[DiscreteParams]:
        return starts.moves(self, params, y, rng) if self.n_vol else []

    def starts_from(self, params: DiscreteParams, y: np.ndarray) -> list[DiscreteParams]:
        """Without volatility factors, the Q roots are all that regressions cannot supply."""
        if self.n_vol:
            return [params]
        roots = np.linalg.eigvals(params.phi_g_q)
        return [starts.gaussian(self, y, roots), params]

    def states(self, params: DiscreteParams, y: Any) -> Array:
        return self.cross_section(params, y, concentrate=False).factors.T

    def prices_of_risk(self, params: DiscreteParams, states: Any) -> dict[str, Array]:
        gaussian, shape, poisson = gamma.prices_of_risk(params, states)
        groups = {"g{}": gaussian, "h{}_gamma": shape, "h{}_poisson": poisson}
        return {
            name.format(i + 1): row for name, rows in groups.items() for i, row in enumerate(rows)
        }
