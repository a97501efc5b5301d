"""The nine canonical diffusions, estimated as in Aït-Sahalia and Kimmel (2010)."""

from typing import Any, Literal, Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.random import Generator

from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import DataError, ModelError, notice
from atsmjax.models.bases.diffusion import DiffusionModel
from atsmjax.models.contract import Constraint, Objective, Observations, Params, choose
from atsmjax.models.contract.capabilities import NO_FREE_VAR, FreeVar
from atsmjax.models.contract.params import carried
from atsmjax.models.families.canonical import params as forms
from atsmjax.models.families.canonical.params import CanonicalParams
from atsmjax.models.parts.diffusion import densities, starts
from atsmjax.models.parts.diffusion.standard import DYNAMICS, RISKS, SearchParams, Specification
from atsmjax.models.parts.observed.exact import Exact
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.jordan import eigenvalues

_SHAPES = ("level", "slope", "curvature")
_DENSITIES = {
    "exact": "exact",
    "expansion": "expansion of order 2",
    "expansion1": "expansion of order 1",
    "qml": "normal, with the exact mean and covariance",
    "euler": "Euler",
    "kalman": "normal, with the exact mean and covariance",
}
_MOST_REPLACED = 0.02  # the share of dates on which the expansion may give way, without a warning
_ZERO = 1e-12  # a yield below this is lost in the rounding of the others
_SLOWEST, _GIVE = 0.01, 0.001  # a year: the least mean reversion if stationary, and its leeway
_MOST_PHASE = 1.0  # the fastest P root times the interval, likewise


class Canonical(DiffusionModel[CanonicalParams]):
    """The affine diffusion A_M(N) in the canonical form of Dai and Singleton (2000).

    Its methods are the transition densities: "exact" where one is known, "expansion" (of order 2),
    "expansion1", "qml" and "euler". The first that applies is the default.

    Args:
        n_factors: N, from 1 to 3.
        n_vol: M, the number of factors that drive volatility, from 0 to N.
        maturities: those to fit. By default all of the panel's, or about eight if it has over 12.
        exact: the N maturities priced without error, or "pc" for N principal components.
        errors: the remaining pricing errors have a "full", "diagonal" or "scalar" covariance.
        risk: the price of risk is "extended", "essential" or "complete" affine, or "none". By
            default it is extended, or none if there are only N maturities.
        dynamics: "full"; "reducible", with β = 0; or "independent", in which each volatility factor
            is also independent of all others under P, so that the density is known.
        shift: whether δ0 is free. Without it the short rate is a sum of square-root processes.
        stationary: require every factor to revert to a mean under P.
    """

    n_vol: int = 0
    risk: str | None = None
    links: str = "full"  # the option `dynamics`
    shift: bool = True
    stationary: bool = False

    def __init__(
        self,
        n_factors: int = 3,
        n_vol: int = 1,
        *,
        maturities: Maturities | None = None,
        exact: Maturities = "pc",
        errors: Literal["full", "diagonal", "scalar"] = "full",
        risk: Literal["extended", "essential", "complete", "none"] | None = None,
        dynamics: Literal["full", "reducible", "independent"] = "full",
        shift: bool = True,
        stationary: bool = False,
    ) -> None:
        if n_factors not in (1, 2, 3) or n_vol not in range(int(n_factors) + 1):
            raise ModelError(
                f"There is no model DS{n_vol}({n_factors}). DSM(N) has N factors, from 1 to 3, of "
                "which M, from 0 to N, drive volatility."
            )
        self.n_factors = int(n_factors)
        self.n_vol, self.shift, self.stationary = int(n_vol), bool(shift), bool(stationary)
        self.risk = None if risk is None else choose("risk", risk, RISKS)
        self.links = choose("dynamics", dynamics, DYNAMICS)
        if not shift and n_vol < n_factors:
            raise ModelError("shift=False is for models with no Gaussian factor, such as DS2(2).")
        super().__init__(Exact.of(self.n_factors, maturities, exact, errors))

    @property
    def name(self) -> str:
        return f"DS{self.n_vol}({self.n_factors})"

    @property
    def state_names(self) -> tuple[str, ...]:
        return tuple(f"X{i + 1}" for i in range(self.n_factors))

    @property
    def _spec(self) -> Specification:
        risk = self.risk or RISKS[0]
        return Specification(self.n_factors, self.n_vol, risk, self.links, True, self.shift)

    @property
    def _structure(self) -> densities.Structure:
        if self.links == "full" and 0 < self.n_vol < self.n_factors:
            return "irreducible"
        return "reducible" if self._spec.feedback("P").sum() > self.n_factors else "diagonal"

    @property
    def estimators(self) -> tuple[str, ...]:
        if self.filtered:
            return ("kalman",)
        known = not self.n_vol or self.n_factors == 1 or self.links == "independent"
        return tuple(_DENSITIES)[0 if known else 1 :]

    def for_method(self, method: str) -> Self:
        if method == "exact" and method not in self.methods:
            raise ModelError(
                f"The density of {self.name} is known only with dynamics='independent'. Add that, "
                "or use method='expansion'."
            )
        return super().for_method(method)

    @property
    def expensive(self) -> bool:
        return self.n_factors > 1 and self.methods[0].startswith("expansion")

    def own_rough_form(self) -> Self:
        return self.for_method("qml") if self.expensive else super().own_rough_form()

    def settings(self) -> dict[str, str]:
        density = _DENSITIES[self.methods[0]]
        if density.startswith("expansion"):
            density += ", irreducible" if self._structure == "irreducible" else ", reducible"
        stated = {"Price of risk": self._spec.risk, "Transition density": density}
        if self.links != "full":
            stated["Dynamics"] = self.links
        if self.stationary:
            stated["Stationarity"] = "imposed under P"
        return super().settings() | stated | ({} if self.shift else {"delta0": "zero"})

    def resolve(self, panel: YieldPanel) -> Self:
        model = super().resolve(panel)
        if self.risk is None and not model.measurement.n_own:
            notice(
                f"With no more maturities than factors, {self.name} cannot identify prices of "
                "risk, so they are zero. Add maturities to estimate them."
            )
        return model.replace(risk=self.risk or ("extended" if model.measurement.n_own else "none"))

    def check_sample(self, y: Observations) -> None:
        super().check_sample(y)
        if not self.shift and (lowest := np.nanmin(y.yields)) < _ZERO:
            raise DataError(
                f"A yield of {100 * lowest:.3g}% is impossible if the short rate is a square-root "
                "process, which stays clear of zero. Fit vasicek, or "
                f"{self.name} with its free shift delta0, or shorten the sample."
            )

    def own_template(self) -> CanonicalParams:
        n, m, errors = self.n_factors, self.n_vol, self.measurement.n_errors
        return CanonicalParams.shaped(N=n, M=m, G=n - m, E=errors).replace(alpha=1.0)

    def constraints(self, params: CanonicalParams) -> dict[str, Constraint]:
        own = self._spec.constraints() if self.searching else forms.constraints(self._spec, params)
        return own | self.measurement.constraints()

    def complete(self, params: CanonicalParams) -> CanonicalParams:
        if isinstance(params, SearchParams):
            return cast(Any, self._spec.complete(params))
        return forms.complete(self._spec, params)

    def check(self, params: CanonicalParams) -> None:
        forms.check(self._spec, params)
        if self.stationary and np.linalg.eigvals(params.b).real.max() >= 0:
            raise ModelError("With stationary=True, every root of b needs a negative real part.")

    def normalise(self, params: CanonicalParams) -> Params:
        params = params.unflat(params.flat())  # on the host, unless it is being traced
        if self.searching:
            return carried(self._spec.searchable(params.standard(), params.sigma_eta), params)
        return carried(forms.canonical(self._spec, params.standard(), params.sigma_eta), params)

    def describe(self, params: CanonicalParams) -> str:
        m = self.n_vol
        vol = np.sort(np.linalg.eigvals(params.b_q[:m, :m]).real)[::-1]
        others = np.linalg.eigvals(params.b_q[m:, m:]).real
        shapes = ", ".join(_SHAPES[i + (others > root).sum()] for i, root in enumerate(vol))
        return (f"volatility from {shapes}; " if m else "") + self.q_roots(params.b_q)

    def notes(self, params: CanonicalParams, y: Observations) -> list[str]:
        remarks = super().notes(params, y)
        remarks += self.floor_notes(params, y, self.state_names[: self.n_vol])
        if self.stationary and np.linalg.eigvals(params.b).real.max() > -_SLOWEST:
            remarks.append(
                f"Stationarity binds: the slowest P root is held near -{_SLOWEST} a year. Standard "
                "errors treat that as known, and the long-run mean is poorly determined."
            )
        if not params.alpha.all():
            remarks.append(
                "A factor's variance has no constant part: its alpha is 0 and its largest beta is "
                "1. In the paper's normalisation that beta would be infinite."
            )
        return remarks

    def cautions(self, params: CanonicalParams, y: Observations) -> list[str]:
        if not self.methods[0].startswith("expansion"):
            return []
        remedy = "exact" if "exact" in self.methods else "qml"
        opening, doubts = "The expansion is unreliable here:", []
        phase = np.abs(np.linalg.eigvals(params.b)).max() * np.mean(self.interval(y).years)
        if phase > _MOST_PHASE:
            doubts.append(
                f"{opening} the fastest P root times the interval is {phase:.1f}, and its error "
                f"grows with that. Use more frequent dates, or method={remedy!r}."
            )
        replaced = (
            np.asarray(compiled(Canonical._trust)(self, params, y.padded()))[: len(y) - 1] < 0.5
            if self.n_vol
            else np.zeros(1)
        )
        if replaced.mean() > _MOST_REPLACED:
            doubts.append(
                f"{opening} on {replaced.sum()} of {replaced.size} dates a volatility factor is "
                "too near zero or too fast for it, and a simpler density stands in. Use more "
                f"frequent dates, or compare with method={remedy!r}."
            )
        return doubts

    def _trust(self, params: CanonicalParams, y: Observations) -> Array:
        x, dynamics = self.states(params, y).T, params.standard().under("P")
        return densities.trust(dynamics, x[:, :-1], x[:, 1:], self.interval(y), self._structure)

    def objective(
        self, params: CanonicalParams, y: Observations, concentrate: bool, relax: bool
    ) -> Objective:
        objective = self.inverted_objective(params, y, concentrate, relax, self._structure)
        if not self.stationary:
            return objective
        excess = jnp.maximum(eigenvalues(jnp.asarray(params.standard().b)).real + _SLOWEST, 0.0)
        return objective._replace(penalty=objective.penalty + ((excess / _GIVE) ** 2).sum() / 2)

    def unsupported_reasons(self) -> dict[type, str]:
        tied = self.n_vol or self.risk not in ("extended", "essential") or self.uneven
        held = self.measurement.no_free_var(["stationary"] * self.stationary)
        return {FreeVar: NO_FREE_VAR if tied else held}

    def with_dynamics(self, params: CanonicalParams, mu: np.ndarray, phi: np.ndarray) -> Params:
        """The drift is the logarithm of the step from (1, x) to its mean a period later."""
        from scipy.linalg import logm

        step = np.vstack([np.eye(1, 1 + len(mu)), np.column_stack([mu, phi])])
        drift = self.periods_per_year * logm(step)[1:]
        if np.abs(drift.imag).max() > 1e-8:
            raise ModelError(
                "The corrected VAR has a negative root, which no diffusion has. Fit jsz."
            )
        return self.normalise(params.replace(a=drift[:, 0].real, b=drift[:, 1:].real))

    def own_starts(self, y: Observations, rng: Generator) -> list[SearchParams]:
        candidates = starts.one_round(self._spec, self.sample(y), rng)
        return [self._spec.searchable(start, self.error_start()) for start in candidates]
