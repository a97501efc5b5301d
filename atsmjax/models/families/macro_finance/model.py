"""MF1 and MF12 of Hamilton and Wu (2012). The state is (latent factors, macro factors, lags)."""

import abc
from typing import Any, ClassVar, Literal, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import DataError, ModelError
from atsmjax.models.contract.capabilities import unsupported
from atsmjax.models.contract.constraints import Constraint
from atsmjax.models.contract.model import Model, Objective
from atsmjax.models.contract.options import choose
from atsmjax.models.parts.discrete import DiscreteModel
from atsmjax.models.parts.forms.rotations import GaussianParams
from atsmjax.models.parts.inference.reduced import ReducedForm
from atsmjax.models.parts.measurement import error_laws
from atsmjax.numerics.condense import Pairs, condense
from atsmjax.numerics.jordan import describe_roots

Errors = Literal["full", "diagonal", "scalar"]


class MacroFinance(DiscreteModel):
    """What the two models share. `n_factors` counts the latent factors, which yields reveal."""

    rugged: ClassVar = True

    identified: bool = eqx.field(static=True)
    method: str = eqx.field(static=True)

    def __init__(
        self,
        n_factors: int,
        maturities: Maturities | None,
        exact: Maturities,
        errors: Errors,
        lags: int,
        identified: bool,
    ) -> None:
        self.identified, self.method = bool(identified), "mcse"
        choose("errors", errors, ("full", "diagonal", "scalar"))
        super().__init__(n_factors, 0, maturities, exact, errors, (), 0.0, lags)

    @property
    @abc.abstractmethod
    def autonomous(self) -> bool:
        """Whether the macro and the latent factors evolve independently."""

    @property
    def n_exact(self) -> int:
        return self.n_factors

    @property
    def unspanned_names(self) -> tuple[str, ...]:
        return ()

    @property
    def state_names(self) -> tuple[str, ...]:
        return super().state_names + self.series_names

    @property
    def n_states(self) -> int:
        return self.n_factors + len(self.series_names)

    @property
    def methods(self) -> tuple[str, ...]:
        return ("mcse", "ml") if self.method == "mcse" else ("ml", "mcse")

    def for_method(self, method: str) -> Model:
        return super().for_method(method)._with(method=method)

    def settings(self) -> dict[str, str]:
        stated = super().settings()
        stated["Macro factors"] = stated["Macro factors"].replace("unspanned", "spanned")
        return stated | ({} if self.identified else {"Normalisation": "original, unidentified"})

    def resolve(self, panel: YieldPanel) -> Self:
        model = super().resolve(panel)
        if not model.macro:
            raise ModelError(f"{self.name} needs macro factors. Pass macro=, or --macro FILE.")
        if model.ragged and self.frequency is None:
            raise DataError(
                f"{self.name} needs a panel with no missing yield. Leave out the incomplete "
                "maturities, or shorten the sample."
            )
        return model

    def template(self) -> GaussianParams:
        blank = GaussianParams.zeros(0, self.n_states, self.n_errors)
        return blank.replace(sigma0_g=np.diag(np.arange(self.n_states) < self.n_factors) * 1.0)

    def error_constraints(self) -> dict[str, Constraint]:
        return error_laws.constraints(self.errors, self.n_errors, self.shock_size / 10)

    def describe(self, params: Any) -> str:
        roots = np.linalg.eigvals(params.phi_g_q)
        largest = roots[np.abs(roots) >= np.sort(np.abs(roots))[-6:][0]]
        return f"{'largest ' * (len(largest) < len(roots))}Q roots {describe_roots(largest)}"

    def with_dynamics(self, params: Any, mu: np.ndarray, phi: np.ndarray) -> Any:
        if self.autonomous:
            raise unsupported(self.name, "bias correction", "Its P and Q dynamics are tied.")
        return params.replace(mu_g=mu, phi_g=phi).with_prices_of_risk()

    def condense(self, y: Any) -> Pairs:
        return condense(y)

    def objective(self, params: Any, y: Any, *, concentrate: bool, relax: bool) -> Objective:
        reduced, mcse = ReducedForm(self, y, self.autonomous), self.method == "mcse"
        found = reduced.objective(self.complete(params), self.concentrated * concentrate, mcse)
        return found._replace(params=found.params.with_prices_of_risk())

    def loglik_terms(self, params: Any, y: Any) -> Array:
        return DiscreteModel.loglik_terms(self._with(method="ml"), params, y)

    def chi_square(self, params: Any, y: Any) -> tuple[Array, int]:
        reduced = ReducedForm(self, jnp.asarray(y), self.autonomous)
        return reduced.chi_square(params), reduced.size

    def states(self, params: Any, y: Any) -> Array:
        n, width = self.n_factors, len(self.portfolios)
        intercept, slope = self.portfolio_loadings(params, self.portfolios[:n])
        exact = jnp.nan_to_num(y[:, :width]) @ self.portfolios[:n].T / self.periods_per_year
        gaps = exact - intercept - y[:, width:] @ slope[:, n:].T
        return jnp.hstack([jnp.linalg.solve(slope[:, :n], gaps.T).T, y[:, width:]])

    def prices_of_risk(self, params: Any, states: Any) -> dict[str, Array]:
        count = self.n_factors + len(self.macro)
        gaps = (params.lambda0 + states @ params.lambda1.T)[:, :count]
        prices = jnp.linalg.solve(params.sigma0_g[:count, :count], gaps.T)
        return dict(zip(self.state_names, prices, strict=False))
