"""The Gaussian model with Markov regimes (Bansal and Zhou, 2002; Dai, Singleton and Yang, 2007)."""

from typing import ClassVar, Literal, Self

import jax.numpy as jnp
import numpy as np
from numpy.random import Generator

from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import ModelError, UnsupportedError
from atsmjax.models.contract import Constraint, Months, Observations, Params, States, choose, free
from atsmjax.models.contract.capabilities import Indicator
from atsmjax.models.contract.params import without_arrays
from atsmjax.models.families.regimes import em, starts
from atsmjax.models.families.regimes.switching import RegimeParams, SwitchingModel
from atsmjax.models.families.regimes.system import System, probabilities
from atsmjax.models.parts.dynamics import macro
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.models.parts.forms.chain_form import aliased
from atsmjax.models.parts.observed.series import Series
from atsmjax.models.parts.pricing.on_portfolios import Priced, chain_constraints, chain_template
from atsmjax.numerics.jordan import describe_roots
from atsmjax.numerics.module import Floats

_MOST_REGIMES = 4
_NO_EM = (
    "regimes cannot take macro factors together with the method 'em', whose regressions would "
    "ignore them. Use method='ml'."
)
_ABRUPT = 30.0  # a slope of the log-odds, per standard deviation, that amounts to a threshold


class Regimes(SwitchingModel[RegimeParams]):
    """A0(N) whose drifts and covariance switch between regimes, the calmest being the first.

    Args:
        n_factors: the number of factors.
        n_regimes: from 2 to 4.
        loadings: the Q feedback is "common" to the regimes, and prices are exact; or it is
            "switching", and they are approximate.
        transitions: "constant", and the same under P and Q; or "state-dependent" under P, with
            log-odds that are linear in the factors.
        maturities: those to fit. By default all of the panel's, or about eight if it has over 12.
        exact: the maturities that are priced without error, one for each factor, or "pc" for as
            many principal components.
        errors: the remaining pricing errors have a "scalar", "diagonal" or "full" covariance.
    """

    name: ClassVar = "regimes"
    estimators: ClassVar = ("ml", "em")
    indicator: ClassVar = Indicator(
        "Regime probabilities",
        "probability",
        "The probability of each regime given the whole sample, from the calmest up.",
    )

    standard: np.ndarray  # each exact portfolio's sample mean, then its standard deviation
    n_regimes: int = 2
    feedback: str = "common"  # the option `loadings`
    transitions: str = "constant"

    def __init__(
        self,
        n_factors: int = 3,
        n_regimes: int = 2,
        *,
        loadings: Literal["common", "switching"] = "common",
        transitions: Literal["constant", "state-dependent"] = "constant",
        maturities: Maturities | None = None,
        exact: Maturities = "pc",
        errors: Literal["scalar", "diagonal", "full"] = "scalar",
    ) -> None:
        if n_regimes not in range(2, _MOST_REGIMES + 1):
            raise ModelError(
                f"n_regimes is from 2 to {_MOST_REGIMES}, not {n_regimes!r}. For one, fit jsz."
            )
        self.n_regimes, self.standard = int(n_regimes), np.zeros((2, 0))
        self.feedback = choose("loadings", loadings, ("common", "switching"))
        self.transitions = choose("transitions", transitions, ("constant", "state-dependent"))
        super().__init__(n_factors, maturities, exact, errors)
        self.measurement = self.measurement.with_blocks(Series())

    @property
    def regime_names(self) -> tuple[str, ...]:
        return tuple(f"regime{i + 1}" for i in range(self.n_regimes))

    @property
    def _tilted(self) -> bool:
        return self.transitions != "constant"

    @property
    def expensive(self) -> bool:
        return self._tilted

    @property
    def exact_prices(self) -> bool:
        return self.feedback == "common"

    def conflicts(self) -> dict[str, str]:
        reason = (
            "With transitions='state-dependent' its expectations have no closed form, and a "
            "likelihood cannot rest on simulated ones. Use constant transitions."
        )
        return super().conflicts() | {"surveys": reason * self._tilted}

    def for_method(self, method: str) -> Self:
        if method == "em" and Series.of(self.measurement).names:
            raise UnsupportedError(_NO_EM)
        return super().for_method(method)

    def settings(self) -> dict[str, str]:
        prices = "exact" if self.feedback == "common" else "approximate"
        return {
            "Regimes": f"{self.n_regimes}, with {self.transitions} transitions",
            "Loadings": f"{self.feedback}, so prices are {prices}",
        } | super().settings()

    def resolve(self, panel: YieldPanel) -> Self:
        model = super().resolve(panel)
        if self.measurement.resolved:
            return model
        x = model.measurement.factors(model.observe(panel))
        return model.replace(standard=np.array([x.mean(0), x.std(0)]))

    # The parameters.

    def own_template(self) -> RegimeParams:
        measurement, n = self.measurement, self.n_factors
        blank = RegimeParams.shaped(
            K=self.n_regimes, N=n, E=measurement.n_errors, tilts=n * self._tilted
        )
        blank = macro.with_arrays_for(blank, n, len(Series.of(measurement).names))
        return blank.replace(phi_g_q=chain_template(measurement), odds_q=1.0, odds=1.0)

    def constraints(self, params: RegimeParams) -> dict[str, Constraint]:
        k, n, shock = self.n_regimes, self.n_factors, self.measurement.shock_size
        each, moves = np.ones((k, 1, 1), int), 1 - np.eye(k)
        drift, feedback = chain_constraints(self.measurement).values()
        odds = free(moves, 0.6 / self.periods_per_year, lower=0.0)
        tied = Constraint(each * feedback.pattern, feedback.scale)
        tilt = {"odds_q": odds, "odds_slope": free(moves[..., None] * np.ones(n), 0.2)}
        return {
            "mu_g_q": free(each[:, 0] * drift.pattern, drift.scale),
            "phi_g_q": tied if self.feedback == "common" else free(tied.pattern, tied.scale),
            "mu_g": free(True, shock),
            "phi_g": free(True, 0.1),
            "sigma0_g": free(each * np.tri(n), shock, cholesky=True),
            "odds": odds,
            **macro.constraints(params, shock),
            **self.measurement.constraints(),
        } | (tilt if self._tilted else {})

    def complete(self, params: RegimeParams) -> RegimeParams:
        return params if self._tilted else params.replace(odds_q=params.odds)

    def normalise(self, params: RegimeParams) -> Params:
        order = np.argsort(np.linalg.slogdet(params.sigma0_g)[1], kind="stable")
        fields = {
            name: np.asarray(value)[order][:, order] if name.startswith("odds") else value[order]
            for name, value in without_arrays(params).to_dict().items()
            if name != "sigma_eta"
        }
        return super().normalise(params.replace(**fields))

    def describe(self, params: RegimeParams) -> str:
        with np.errstate(divide="ignore"):
            years = 1 / (1 - np.diag(probabilities(params.odds))) / self.periods_per_year
        sizes = np.exp(np.linalg.slogdet(params.sigma0_g)[1] / self.n_factors)
        feedback = params.phi_g_q[: 1 if self.feedback == "common" else None]
        return (
            f"regimes last {', '.join(f'{y:.1f}' for y in years)} years, with shocks in the ratio "
            f"{' : '.join(f'{s:.2g}' for s in sizes / sizes.min())}; Q roots "
            + " and ".join(describe_roots(np.linalg.eigvals(phi)) for phi in feedback)
        )

    def diverging_limit(self, params: RegimeParams) -> str | None:
        if np.abs(params.odds_slope).max(initial=0) > _ABRUPT:
            return "the factors predict every change of regime, so use constant transitions"
        return None

    def excluded(self, params: RegimeParams) -> str | None:
        return aliased(params.phi_g_q, self.periods_per_year)

    def own_starts(self, y: Observations, rng: Generator) -> list[RegimeParams]:
        return starts.one_round(self, y, rng)

    def own_moves(
        self, params: RegimeParams, y: Observations, rng: Generator
    ) -> list[RegimeParams]:
        return starts.relabelled(self, params, y, rng)

    def em_step(self, params: RegimeParams, y: Observations) -> Params:
        return em.step(self, params, y)

    # The dynamics.

    def priced(self, params: RegimeParams, maturities: Months = ()) -> Priced:
        law = Var(params.mu_g_q, params.phi_g_q, params.sigma0_g)
        return Priced(self.measurement, law, probabilities(params.odds_q), maturities)

    def _physical(self, params: RegimeParams, priced: Priced) -> System:
        drift = jnp.concatenate([params.mu_g[..., None], params.phi_g], axis=2)[None]
        if not self._tilted:
            return System(drift, params.sigma0_g, params.odds).with_macro(params, "P")
        slope = params.odds_slope / self.standard[1]
        tilt = jnp.concatenate([-(slope @ self.standard[0])[..., None], slope], axis=2)
        return System(drift, params.sigma0_g, params.odds, tilt).with_macro(params, "P")

    def indicators(self, params: RegimeParams, states: States) -> dict[str, Floats]:
        return {name: states[..., i - self.trailing] for i, name in enumerate(self.regime_names)}
