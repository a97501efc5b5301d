"""The observable-state diffusions of Collin-Dufresne, Goldstein and Jones (2004)."""

from typing import Any, Literal, Self

import equinox as eqx
import jax
import numpy as np
from jax import Array, lax

from atsmjax.data.maturities import Maturities
from atsmjax.errors import DataError, ModelError
from atsmjax.filters import importance, moving_grid
from atsmjax.models.contract.constraints import Constraint
from atsmjax.models.contract.model import Objective
from atsmjax.models.contract.options import choose
from atsmjax.models.contract.outlook import Loadings
from atsmjax.models.contract.params import Params
from atsmjax.models.families.observable import latent, starts
from atsmjax.models.families.observable.params import ObservableParams, Restrictions, rotated
from atsmjax.models.parts.diffusion import starts as spanned_starts
from atsmjax.models.parts.diffusion.model import DiffusionModel, Frame
from atsmjax.models.parts.diffusion.standard import RISKS, SearchParams, Specification, Standard
from atsmjax.numerics.compiling import compiled

_MOST_NODES, _GRID_ERROR = 256, 0.05
_FEWEST_DRAWS, _NOISY = 100, 0.5


class Observable(DiffusionModel):
    """An affine diffusion with one volatility factor, in the states r, μ, θ and V.

    If the exact portfolios reveal V, the method is "qml". Otherwise V is integrated out of that
    quasi-likelihood, by "quadrature" or by efficient importance sampling, "eis".

    Args:
        n_factors: 2 or 3 or, if `unspanned`, 3 or 4. V is one of them.
        unspanned: impose the restrictions under which no yield depends on V.
        maturities: those to fit. By default all of the panel's, or about eight if it has over 12.
        exact: the maturities priced without error, or "pc" for principal components.
        n_exact: their number. By default one for each factor that yields depend on. The
            three-factor spanned model may have 2, which leaves V latent.
        errors: the other portfolios' errors have a "diagonal", "full" or "scalar" covariance.
        risk: the price of risk is "extended", "essential" or "complete" affine.
        nodes: of the quadrature. A fit adds more if it needs them.
        draws: the paths of the importance sampler.
    """

    unspanned: bool = eqx.field(static=True)
    _n_exact: int = eqx.field(static=True)
    risk: str = eqx.field(static=True)
    nodes: int = eqx.field(static=True)
    draws: int = eqx.field(static=True)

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
        super().__init__(n_factors, maturities, exact, errors)
        allowed = (
            (2, 3)
            if (n_factors, self.unspanned) == (3, False)
            else (self.n_factors - self.unspanned,)
        )
        if n_exact is None:
            n_exact = len(self.exact) if len(self.exact) in allowed else allowed[-1]
        if n_exact not in allowed:
            raise ModelError(
                f"{self.name} takes n_exact={' or '.join(map(str, allowed))}. Change or omit it."
            )
        if nodes not in range(8, _MOST_NODES + 1) or draws not in range(_FEWEST_DRAWS, 10**5):
            raise ModelError(
                f"nodes is a whole number from 8 to {_MOST_NODES}, and draws from {_FEWEST_DRAWS} "
                "to 99,999."
            )
        self._n_exact, self.nodes, self.draws = int(n_exact), int(nodes), int(draws)
        self.risk = choose("risk", risk, RISKS[:3])
        self._check_exact()

    @property
    def name(self) -> str:
        return f"CGJ1({self.n_factors}){'USV' * self.unspanned}"

    @property
    def state_names(self) -> tuple[str, ...]:
        return (*("r", "mu", "theta")[: self.n_factors - 1], "V")

    @property
    def n_exact(self) -> int:
        return self._n_exact

    @property
    def _latent(self) -> bool:
        return self._n_exact < self.n_factors

    @property
    def costly(self) -> bool:
        return self._latent

    @property
    def _densities(self) -> tuple[str, ...]:
        return ("quadrature", "eis") if self._latent else ("qml",)

    @property
    def _spec(self) -> Specification:
        return Specification(self.n_factors, 1, self.risk, positive=False)

    @property
    def _restrictions(self) -> Restrictions:
        return Restrictions(self.n_factors - 1, self.unspanned, self.risk)

    @property
    def _unseen(self) -> str:
        return "shape_q, kappa_v_q, gamma_v_q" * (self.unspanned and self.risk != "complete")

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

    def check_sample(self, y: np.ndarray) -> None:
        super().check_sample(y)
        if len(self.portfolios) <= self.n_factors - self.unspanned:
            raise DataError(
                f"{self.name} needs more than {len(self.portfolios)} maturities to identify its "
                "risk-neutral dynamics. Add maturities, or use fewer factors."
            )

    def search_form(self) -> Self:
        return self if self.unspanned else super().search_form()

    def rough_form(self) -> Self:
        if self._latent and not self.unspanned:
            return self._with(_n_exact=self.n_factors, method=None)
        return self._with(method=None) if self.method else self

    def refined(self, params: Any, y: np.ndarray) -> Self:
        finer = self._with(nodes=2 * self.nodes)
        if self.methods[0] != "quadrature" or finer.nodes > _MOST_NODES:
            return self
        return finer if _grid_error(self, params, y) > _GRID_ERROR else self

    def template(self) -> ObservableParams:
        return ObservableParams.blank(self.n_factors - 1, self.n_errors)

    def constraints(self, params: Any) -> dict[str, Constraint]:
        return (
            self._spec if self._searching else self._restrictions
        ).constraints() | self.error_constraints()

    @property
    def concentrated(self) -> tuple[str, ...]:
        return () if self._latent and not self.unspanned else super().concentrated

    def complete(self, params: Any) -> Params:
        return (self._spec if isinstance(params, SearchParams) else self._restrictions).complete(
            params
        )

    def check(self, params: Any) -> None:
        self._restrictions.check(params)

    def standard(self, params: Any) -> Standard:
        return params.standard()

    def frame(self, params: Any) -> Frame:
        return params.frame()

    def normalise(self, params: Any) -> Params:
        params = jax.device_get(params)
        if self.unspanned:
            return params
        if self._searching:
            return self._spec.searchable(params.standard(), params.sigma_eta)
        if isinstance(params, SearchParams):
            params = rotated(params.standard(), params.prices, params.sigma_eta)
        return params

    def describe(self, params: Any) -> str:
        roots = np.linalg.eigvals(params.drift_q[:, 1:-1]).real
        if self.unspanned:
            shape = "level" if params.c > roots.max() - 1e-6 else "slope"
            return f"unspanned volatility of the {shape}; " + self.q_roots(params.drift_q[:, 1:-1])
        shape = ("level", "slope", "curvature")[(roots > -params.kappa_v_q).sum()]
        return f"V is the {shape} factor; " + self.q_roots(params.standard().b_q)

    def remarks(self, params: Any, y: np.ndarray) -> list[str]:
        remarks = super().remarks(params, y)
        if self._unseen:
            remarks.append(
                f"No bond price depends on the risk-neutral drift of V, so {self._unseen} are not "
                "identified. They are set to their values under P; options would be needed."
            )
        if self.method == "eis":
            error, tail, tail_error = self.diagnosis(params, y)
            remarks.append(
                f"The simulated log-likelihood has a Monte Carlo error of {error:.2g}. The tail "
                f"index of the weights is {tail:.2f} (standard error {tail_error:.2f}); from 0.5 "
                "up they have no variance."
            )
        return remarks if self._latent else remarks + self.pressed(params, y, ("V",))

    def diagnosis(self, params: Any, y: Any) -> importance.Diagnosis:
        return importance.diagnose(np.asarray(compiled(sampled)(self, params, y).log_weights))

    def cautions(self, params: Any, y: np.ndarray) -> list[str]:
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
            and _grid_error(self, params, y) > _GRID_ERROR
        ):
            return [
                f"{self.nodes} nodes do not resolve V. Use less frequent dates, or method='eis'."
            ]
        return []

    def _filtered(
        self, params: Any, y: Any, concentrate: bool = False
    ) -> tuple[latent.Latent, moving_grid.GridLaw]:
        found = latent.build(self, params, y, self.unspanned, concentrate)
        return found, moving_grid.run_filter(found.chain, self.nodes)

    def objective(self, params: Any, y: Any, *, concentrate: bool, relax: bool) -> Objective:
        if not self._latent:
            return self.inverted_objective(params, y, concentrate, relax, "irreducible")
        found, filtered = self._filtered(params, y, concentrate)
        terms = filtered.terms
        if (
            self.method == "eis"
        ):  # the sampler gives one total, which the filter divides among dates
            total = importance.sample(found.chain, filtered, self.draws).loglik
            terms = lax.stop_gradient(terms - terms.mean()) + total / len(terms)
        return Objective(found.known + terms, 0 * terms[0], found.params)

    def starts(self, y: np.ndarray, rng: np.random.Generator) -> list[Params]:
        if self.unspanned:
            return list(starts.unspanned(self, y, rng))
        guess = starts.speeds(starts.model_free_states(self.sample(y)))
        found = spanned_starts.one_round(self._spec, self.sample(y), rng, guess)
        return [self._spec.searchable(start, self.error_start()) for start in found]

    def starts_from(self, params: Any, y: np.ndarray) -> list[Params]:
        """A mode with every factor revealed gains a small error on its last exact portfolio."""
        if len(params.sigma_eta) == self.n_errors:
            return [params]
        sigma_eta = np.pad(params.sigma_eta, (1, 0))
        sigma_eta[0, 0] = np.abs(np.diag(params.sigma_eta)).max()
        return [type(params)(**params.to_dict() | {"sigma_eta": sigma_eta})]

    def loadings(self, params: Any, maturities: tuple[float, ...]) -> Loadings:
        intercept, slope = super().loadings(params, maturities)
        if not self.unspanned:
            return Loadings(intercept, slope)
        return Loadings(intercept + slope[:, -1] * params.psi, slope.at[:, -1].set(0.0))

    def prices_of_risk(self, params: Any, states: Any) -> dict[str, Array]:
        """If bonds cannot price V's shock, W1, the others are those to r, μ and θ in turn."""
        if not self._unseen:
            return super().prices_of_risk(params, states)
        prices = self._sharpe_ratios(params, states, self.frame(params).basis[:-1])
        return {f"W{i + 1}": row for i, row in enumerate([np.nan * prices[0], *prices])}

    def states(self, params: Any, y: Any) -> Array:
        if not self._latent:
            return super().states(params, y)
        points, weights = self.state_distribution(params, y, False)
        return (weights[..., None] * points).sum(1)

    def state_distribution(self, params: Any, y: Any, smoothed: bool) -> tuple[Array, Array]:
        if not self._latent:
            return super().state_distribution(params, y, smoothed)
        found, filtered = self._filtered(params, y)
        weights = moving_grid.smooth(found.chain, filtered) if smoothed else filtered.weights
        return self._own(params, found.states(filtered.nodes.T)).swapaxes(0, 1), weights

    def sample_states(self, params: Any, y: Any, key: Array, draws: int) -> Array:
        if not self._latent:
            return super().sample_states(params, y, key, draws)
        found, filtered = self._filtered(params, y)
        return self._own(
            params, found.states(moving_grid.sample_paths(key, found.chain, filtered, draws))
        )


def sampled(model: Observable, params: Any, y: Any) -> importance.Sampled:
    """The importance sampler's paths of (V − ψ) / σ_V², weighted by the density of the yields."""
    found, filtered = model._filtered(params, y)
    paths, log_weights = importance.sample(found.chain, filtered, model.draws)
    return importance.Sampled(paths, log_weights + found.known.sum())


def _grid_error(model: Observable, params: Any, y: Any) -> float:
    terms = compiled(Observable.loglik_terms)
    return abs(
        float(
            (terms(model, params, y) - terms(model._with(nodes=2 * model.nodes), params, y)).sum()
        )
    )
