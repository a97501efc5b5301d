"""MF1 and MF12 of Hamilton and Wu (2012). The state is (latent factors, macro factors, lags)."""

from typing import ClassVar, Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.data.panel import YieldPanel
from atsmjax.errors import DataError, ModelError
from atsmjax.models.bases import stages
from atsmjax.models.bases.discrete import DiscreteModel
from atsmjax.models.bases.reduced_form import ReducedForm
from atsmjax.models.bases.stages import Stage
from atsmjax.models.contract import Objective, Observations, Params, States, choose
from atsmjax.models.contract.capabilities import FreeVar, Overidentified
from atsmjax.models.defaults.inferred import Inferred
from atsmjax.models.parts.forms.rotations import GaussianParams
from atsmjax.models.parts.inference.kalman import Kalman
from atsmjax.models.parts.observed.exact import ERROR_KINDS, Exact
from atsmjax.models.parts.observed.measurement import Observed
from atsmjax.models.parts.observed.series import Series
from atsmjax.numerics import small_linalg
from atsmjax.numerics.jordan import describe_roots

Errors = Literal["full", "diagonal", "scalar"]


class MacroFinance(DiscreteModel[GaussianParams]):
    """What the two models share. `n_factors` counts the latent factors, which yields reveal."""

    multimodal: ClassVar = True
    unspanned_macro: ClassVar = False
    autonomous: ClassVar[bool]  # whether the macro and the latent factors evolve independently

    measurement: Observed
    identified: bool = True

    def __init__(self, exact: Exact, lags: int, identified: bool) -> None:
        choose("errors", exact.errors, ERROR_KINDS)
        self.n_factors, self.identified = exact.n_spanned, bool(identified)
        super().__init__(exact, lags)

    @property
    def n_macro(self) -> int:
        return len(Series.of(self.measurement).names)

    @property
    def estimators(self) -> tuple[str, ...]:
        return ("kalman",) if self.filtered else ("mcse", "ml", "kalman")

    @property
    def inference(self) -> Kalman | None:
        return Kalman() if self.filtered else None

    def stage(self, y: Observations) -> Stage | None:
        exact = self.with_exact_yields().replace(method="ml")
        return stages.without_blocks(self, y) or stages.with_exact_yields(self, exact, y)

    @property
    def concentrated(self) -> tuple[str, ...]:
        if self.filtered:
            return ()
        tied = self.autonomous or self.measurement.noisy_blocks
        return ("mu_g", "phi_g") * (not tied) + ("sigma_eta",)

    def settings(self) -> dict[str, str]:
        stated = super().settings()
        return stated | ({} if self.identified else {"Normalisation": "original, unidentified"})

    def resolve(self, panel: YieldPanel) -> Self:
        model = super().resolve(panel)
        if not model.n_macro:
            raise ModelError(f"{self.name} needs macro factors. Pass macro=, or --macro FILE.")
        if getattr(model.measurement, "ragged", False) and not self.measurement.resolved:
            raise DataError(
                f"{self.name} needs a panel with no missing yield. Leave out the incomplete "
                "maturities, or shorten the sample."
            )
        return model

    def own_template(self) -> GaussianParams:
        blank = GaussianParams.zeros(0, size := len(self.state_names), self.measurement.n_errors)
        return blank.replace(sigma0_g=np.diag(np.arange(size) < self.n_factors) * 1.0)

    def describe(self, params: GaussianParams) -> str:
        roots = np.linalg.eigvals(params.phi_g_q)
        largest = roots[np.abs(roots) >= np.sort(np.abs(roots))[-6:][0]]
        return f"{'largest ' * (len(largest) < len(roots))}Q roots {describe_roots(largest)}"

    def unsupported_reasons(self) -> dict[type, str]:
        tied = "Its P and Q dynamics are tied." * self.autonomous
        added = "That cannot be used with the Kalman filter, surveys or blocks." * self._added
        return {FreeVar: tied or self.measurement.no_free_var([]), Overidentified: added}

    @property
    def _added(self) -> bool:
        """Whether anything but the three regressions of the reduced form is observed."""
        return bool(self.measurement.noisy_blocks)

    def with_dynamics(self, params: GaussianParams, mu: np.ndarray, phi: np.ndarray) -> Params:
        return params.replace(mu_g=mu, phi_g=phi).with_prices_of_risk()

    def condense(self, y: Observations) -> Observations:
        return y if self._added else y.condensed()

    @property
    def paddable(self) -> bool:
        return self.filtered or self.method == "ml"

    def objective(
        self, params: GaussianParams, y: Observations, concentrate: bool, relax: bool
    ) -> Objective:
        if not isinstance(measurement := self.measurement, Exact):
            return super().objective(self.complete(params), y, concentrate, relax)
        reduced, mcse = ReducedForm(self, y, self.autonomous), self.method != "ml"
        objective = reduced.objective(self.complete(params), self.concentrated * concentrate, mcse)
        if self._added:
            x = self.states(objective.params, y)
            objective = measurement.with_block_terms(objective, self, y, x, concentrate)
        return objective._replace(params=objective.params.with_prices_of_risk())

    def chi_square(self, params: GaussianParams, y: Observations) -> tuple[Array, int]:
        return ReducedForm(self, y, self.autonomous).chi_square(params)

    def infer(self, params: GaussianParams, y: Observations) -> Inferred:
        if not isinstance(self.measurement, Exact):
            return Kalman().infer(self, params, y)
        n, (intercept, slope) = self.n_factors, self.exact_loadings(params)
        net = self.measurement.factors(y) - intercept - y.block(Series.name) @ slope[:, n:].T
        return Inferred.known(
            jnp.hstack([small_linalg.solve(slope[:, :n], net.T).T, y.block(Series.name)])
        )

    def prices_of_risk(self, params: GaussianParams, states: States) -> dict[str, Array]:
        count = self.n_factors + self.n_macro
        diffs = (params.lambda0 + states @ params.lambda1.T)[:, :count]
        prices = small_linalg.solve(params.sigma0_g[:count, :count], diffs.T)
        return dict(zip(self.state_names, prices, strict=False))
