"""The observable-state diffusions of Collin-Dufresne, Goldstein and Jones (2004)."""

from typing import Any, ClassVar, Literal, Self, cast

import numpy as np
from jax import Array, lax
from numpy.random import Generator

from atsmjax.data.maturities import Maturities
from atsmjax.errors import DataError, ModelError
from atsmjax.filters import importance, moving_grid
from atsmjax.models.bases.diffusion import DiffusionModel
from atsmjax.models.contract import (
    Constraint,
    Loadings,
    Months,
    Objective,
    Observations,
    Params,
    States,
    choose,
    counted,
)
from atsmjax.models.contract.params import carried
from atsmjax.models.defaults.inferred import Inferred, Points
from atsmjax.models.families.observable import latent, starts
from atsmjax.models.families.observable.params import ObservableParams, Restrictions, rotated
from atsmjax.models.parts.diffusion import starts as spanned_starts
from atsmjax.models.parts.diffusion.standard import RISKS, SearchParams, Specification
from atsmjax.models.parts.observed.exact import Exact
from atsmjax.models.parts.observed.volatilities import Volatilities
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.module import changed

_MOST_NODES, _GRID_ERROR = 256, 0.05
_FEWEST_DRAWS, _NOISY = 100, 0.5


class Observable(DiffusionModel[ObservableParams]):
    """An affine diffusion with one volatility factor, in the states r, μ, θ and V.

    If the exact portfolios reveal V, the method is "qml". Otherwise V is integrated out of that
    quasi-likelihood, by "quadrature" or by efficient importance sampling, "eis".

    Args:
        n_factors: 2 or 3 or, if `unspanned`, 3 or 4. V is one of them.
        unspanned: impose the restrictions under which no yield depends on V.
        maturities: those to fit. By default all of the panel's, or about eight if it has over 12.
        exact: the maturities priced without error, or "pc" for principal components, or
            "pc-changes" for those of the yields' changes, as in the paper.
        n_exact: their number. By default one for each factor that yields depend on. The
            three-factor spanned model may have 2, which leaves V latent.
        errors: the remaining pricing errors have a "diagonal", "full" or "scalar" covariance.
        risk: the price of risk is "extended", "essential" or "complete" affine.
        nodes: of the quadrature. A fit adds more if it needs them.
        draws: the paths of the importance sampler.
    """

    n_vol: ClassVar = 1

    unspanned: bool = False
    risk: str = "extended"
    nodes: int = 32
    draws: int = 500

    def __init__(
        self,
        n_factors: int = 3,
        unspanned: bool = False,
        *,
        maturities: Maturities | None = None,
        exact: Maturities = "pc",
        n_exact: int | None = None,
        errors: Literal["diagonal", "full", "scalar"] = "diagonal",
        risk: Literal["extended", "essential", "complete"] = "extended",
        nodes: int = 32,
        draws: int = 500,
    ) -> None:
        self.unspanned = bool(unspanned)
        if n_factors not in ((3, 4) if unspanned else (2, 3)):
            raise ModelError(
                f"There is no model CGJ1({n_factors}){'USV' * self.unspanned}. Choose CGJ1(2), "
                "CGJ1(3), CGJ1(3)USV or CGJ1(4)USV."
            )
        self.n_factors, measurement = int(n_factors), Exact.of(0, maturities, exact, errors)
        most = self.n_factors - self.unspanned
        allowed = (2, 3) if (n_factors, self.unspanned) == (3, False) else (most,)
        if n_exact is None:
            n_exact = len(measurement.exact) if len(measurement.exact) in allowed else most
        if n_exact not in allowed:
            raise ModelError(
                f"{self.name} takes n_exact={' or '.join(map(str, allowed))}. Change or omit it."
            )
        self.nodes = counted("nodes", nodes, 8, _MOST_NODES)
        self.draws = counted("draws", draws, _FEWEST_DRAWS, 10**5 - 1)
        self.risk = choose("risk", risk, RISKS[:3])
        super().__init__(measurement.replace(n_spanned=int(n_exact)))

    @property
    def name(self) -> str:
        return f"CGJ1({self.n_factors}){'USV' * self.unspanned}"

    @property
    def state_names(self) -> tuple[str, ...]:
        return (*("r", "mu", "theta")[: self.n_factors - 1], "V")

    @property
    def _latent(self) -> bool:
        return self.measurement.n_spanned < self.n_factors

    @property
    def expensive(self) -> bool:
        return self._latent

    @property
    def estimators(self) -> tuple[str, ...]:
        if self.filtered:
            return ("kalman",)
        return ("quadrature", "eis") if self._latent else ("qml", "kalman")

    def conflicts(self) -> dict[str, str]:
        reason = (
            "Yields show an unspanned V only through the sizes of their shocks, which a linear "
            "filter ignores. Use CGJ1(3)."
        )
        omit = "That takes the place of `n_exact`, so leave it out."
        return super().conflicts() | {"noise": reason if self.unspanned else omit * self._latent}

    @property
    def _spec(self) -> Specification:
        return Specification(self.n_factors, 1, self.risk, positive=False)

    @property
    def _restrictions(self) -> Restrictions:
        return Restrictions(self.n_factors - 1, self.unspanned, self.risk, self._options)

    @property
    def _options(self) -> bool:
        return bool(Volatilities.of(self.measurement).quotes)

    @property
    def unpriced(self) -> bool:
        return self.unspanned and self.risk != "complete" and not self._options

    @property
    def _unseen(self) -> str:
        return "shape_q, kappa_v_q, gamma_v_q" * self.unpriced

    @property
    def has_density(self) -> bool:
        """The normal step of a latent V is far from its true law when V is near its bound."""
        return not (self._latent or self.quasi)

    def settings(self) -> dict[str, str]:
        sampled = (
            f"{self.draws} importance samples" if self.method == "eis" else f"{self.nodes} nodes"
        )
        stated = {
            "Price of risk": self.risk,
            "Transition density": "normal, with the exact mean and covariance",
            "V": f"integrated out, with {sampled}" if self._latent else "read from the yields",
            "Not identified by bonds": self._unseen,
        }
        return super().settings() | {key: value for key, value in stated.items() if value}

    def check_sample(self, y: Observations) -> None:
        super().check_sample(y)
        if y.yields.shape[1] <= self.n_factors - self.unspanned:
            raise DataError(
                f"{self.name} needs more than {y.yields.shape[1]} maturities to identify its "
                "risk-neutral dynamics. Add maturities, or use fewer factors."
            )

    def own_search_form(self) -> Self:
        return self if self.unspanned else super().own_search_form()

    def own_rough_form(self) -> Self:
        if self._latent and not self.unspanned:
            return self.replace(
                measurement=self.measurement.replace(n_spanned=self.n_factors), method=""
            )
        return self.replace(method="") if self.method else super().own_rough_form()

    def refined(self, params: ObservableParams, y: Observations) -> Self:
        finer = self.replace(nodes=2 * self.nodes)
        if self.methods[0] != "quadrature" or finer.nodes > _MOST_NODES:
            return self
        return finer if self._grid_error(params, y) > _GRID_ERROR else self

    def own_template(self) -> ObservableParams:
        return ObservableParams.blank(self.n_factors - 1, self.measurement.n_errors)

    def constraints(self, params: ObservableParams) -> dict[str, Constraint]:
        return (
            self._spec if self.searching else self._restrictions
        ).constraints() | self.measurement.constraints()

    @property
    def concentrated(self) -> tuple[str, ...]:
        tilted = not self.unspanned or self.measurement.noisy_blocks  # the errors then depend on V
        return () if self._latent and tilted else super().concentrated

    def complete(self, params: ObservableParams) -> ObservableParams:
        if isinstance(params, SearchParams):
            return cast(Any, self._spec.complete(params))
        return self._restrictions.complete(params)

    def check(self, params: ObservableParams) -> None:
        self._restrictions.check(params)

    def normalise(self, params: ObservableParams) -> Params:
        params = params.unflat(params.flat())  # on the host, unless it is being traced
        if self.unspanned:
            return params
        if self.searching:
            return carried(self._spec.searchable(params.standard(), params.sigma_eta), params)
        if isinstance(params, SearchParams):
            params = carried(rotated(params.standard(), params.prices, params.sigma_eta), params)
        return params

    def describe(self, params: ObservableParams) -> str:
        roots = np.linalg.eigvals(params.drift_q[:, 1:-1]).real
        if self.unspanned:
            shape = "level" if params.c > roots.max() - 1e-6 else "slope"
            return f"unspanned volatility of the {shape}; " + self.q_roots(params.drift_q[:, 1:-1])
        shape = ("level", "slope", "curvature")[(roots > -params.kappa_v_q).sum()]
        return f"V is the {shape} factor; " + self.q_roots(params.standard().b_q)

    def notes(self, params: ObservableParams, y: Observations) -> list[str]:
        remarks = super().notes(params, y)
        if self._unseen:
            remarks.append(
                f"No bond price depends on the risk-neutral drift of V, so {self._unseen} are not "
                "identified. They are set to their values under P, unless a fit has `volatilities`."
            )
        if self.method == "eis":
            error, tail, tail_error = self.diagnosis(params, y)
            remarks.append(
                f"The simulated log-likelihood has a Monte Carlo error of {error:.2g}. The tail "
                f"index of the weights is {tail:.2f} (standard error {tail_error:.2f}); from 0.5 "
                "up they have no variance."
            )
        return remarks if self._latent else remarks + self.floor_notes(params, y, ("V",))

    def diagnosis(self, params: ObservableParams, y: Observations) -> importance.Diagnosis:
        return importance.diagnose(
            np.asarray(compiled(Observable.sampled)(self, params, y).log_weights)
        )

    def cautions(self, params: ObservableParams, y: Observations) -> list[str]:
        if self.method == "eis":
            error, tail, tail_error = self.diagnosis(params, y)
            if error > _NOISY or tail > 0.5 + 1.645 * tail_error:
                return [
                    f"The importance weights are too uneven to trust (tail index {tail:.2f}). Use "
                    "method='quadrature', or more draws."
                ]
        elif (
            self._latent
            and 2 * self.nodes > _MOST_NODES
            and self._grid_error(params, y) > _GRID_ERROR
        ):
            return [
                f"{self.nodes} nodes do not resolve V. Use less frequent dates, or method='eis'."
            ]
        return []

    def _filtered(
        self, params: ObservableParams, y: Observations, concentrate: bool = False
    ) -> tuple[latent.Latent, moving_grid.GridLaw]:
        system = latent.build(
            self, params, y, self.unspanned, concentrate and bool(self.concentrated)
        )
        return system, moving_grid.run_filter(system.chain, self.nodes)

    @property
    def paddable(self) -> bool:
        return self.method != "eis"

    def objective(
        self, params: ObservableParams, y: Observations, concentrate: bool, relax: bool
    ) -> Objective:
        if not self._latent:
            return self.inverted_objective(params, y, concentrate, relax, "irreducible")
        system, filtered = self._filtered(params, y, concentrate)
        terms = filtered.terms
        if (
            self.method == "eis"
        ):  # the sampler gives one total, which the filter divides among dates
            total = importance.sample(system.chain, filtered, self.draws).loglik
            terms = lax.stop_gradient(terms - terms.mean()) + total / len(terms)
        return Objective(system.known + terms, 0 * terms[0], system.params)

    def own_starts(self, y: Observations, rng: Generator) -> list[Params]:
        if self.unspanned:
            return list(starts.unspanned(self, y, rng))
        guess = starts.speeds(starts.model_free_states(self.sample(y)))
        candidates = spanned_starts.one_round(self._spec, self.sample(y), rng, guess)
        return [self._spec.searchable(start, self.error_start()) for start in candidates]

    def starts_from(self, params: ObservableParams, y: Observations) -> list[Params]:
        """A mode with every factor revealed gains a small error on its last exact portfolio."""
        if self.filtered or len(params.sigma_eta) == self.measurement.n_errors:
            return list(super().starts_from(params, y))
        sigma_eta = np.pad(params.sigma_eta, (1, 0))
        sigma_eta[0, 0] = np.abs(np.diag(params.sigma_eta))[: self.measurement.n_own - 1].max()
        return [changed(params, sigma_eta=sigma_eta)]

    def loadings(self, params: ObservableParams, maturities: Months) -> Loadings:
        intercept, slope = super().loadings(params, maturities)
        if not self.unspanned:
            return Loadings(intercept, slope)
        return Loadings(intercept + slope[:, -1] * params.psi, slope.at[:, -1].set(0.0))

    def prices_of_risk(self, params: ObservableParams, states: States) -> dict[str, Array]:
        """If bonds cannot price V's shock, W1, the others are those to r, μ and θ in turn."""
        if not self._unseen:
            return super().prices_of_risk(params, states)
        prices = self._sharpe_ratios(params, states, params.frame().basis[:-1])
        return {f"W{i + 1}": row for i, row in enumerate([np.nan * prices[0], *prices])}

    def infer(self, params: ObservableParams, y: Observations) -> Inferred:
        if not self._latent:
            return super().infer(params, y)
        system, law = self._filtered(params, y)

        def distribution(smoothed: bool) -> Points:
            weights = moving_grid.smooth(system.chain, law) if smoothed else law.weights
            return law.nodes[..., None], weights

        def paths(key: Array, draws: int) -> Array:
            return moving_grid.sample_paths(key, system.chain, law, draws)[..., None]

        return Inferred(distribution, paths).mapped(lambda x: params.frame().own(system.states(x)))

    def sampled(self, params: ObservableParams, y: Observations) -> importance.Sampled:
        """Importance samples of paths of (V − ψ) / σ_V², weighted by the yields' density."""
        system, filtered = self._filtered(params, y)
        paths, log_weights = importance.sample(system.chain, filtered, self.draws)
        return importance.Sampled(paths, log_weights + system.known.sum())

    def _grid_error(self, params: ObservableParams, y: Observations) -> float:
        terms = compiled(Observable.loglik_terms)
        return abs(
            float(
                (
                    terms(self, params, y) - terms(self.replace(nodes=2 * self.nodes), params, y)
                ).sum()
            )
        )
