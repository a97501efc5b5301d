"""The Gaussian model with Markov regimes (Bansal and Zhou, 2002; Dai, Singleton and Yang, 2007)."""

from typing import Any, ClassVar, Literal, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import ModelError
from atsmjax.models.contract.constraints import Constraint, free
from atsmjax.models.contract.iterated import IteratedModel
from atsmjax.models.contract.model import Indicator
from atsmjax.models.contract.options import choose
from atsmjax.models.contract.params import Params
from atsmjax.models.families.regimes import em, starts
from atsmjax.models.parts.portfolio import PortfolioModel, Priced
from atsmjax.models.parts.switching import SwitchingModel, System, probabilities
from atsmjax.numerics.jordan import describe_roots

_MOST_REGIMES = 4
_ABRUPT = 30.0  # a slope of the log-odds, per standard deviation, that amounts to a threshold


class RegimeParams(Params):
    """The first axis is the regime entered, but for odds: from the row to the column.

    The Q drift is that of latent factors in chain form, of which the first is the short rate. The
    P drift and the shocks are those of the exact portfolios.
    """

    mu_g_q: Float[Array, "K N"]
    phi_g_q: Float[Array, "K N N"]
    odds_q: Float[Array, "K K"]
    mu_g: Float[Array, "K N"]
    phi_g: Float[Array, "K N N"]
    sigma0_g: Float[Array, "K N N"]
    odds: Float[Array, "K K"]  # against staying, at the portfolios' sample mean
    odds_slope: Float[Array, "K K N"]  # of the log-odds, per sample standard deviation
    sigma_eta: Float[Array, "E E"]


class Regimes(SwitchingModel, IteratedModel):
    """A0(N) whose drifts and covariance switch between regimes, the calmest being the first.

    Args:
        n_regimes: from 2 to 4.
        loadings: the Q feedback is "common" to the regimes, and prices are exact; or it is
            "switching", and they are approximate.
        transitions: "constant", and the same under P and Q; or "state-dependent" under P, with
            log-odds that are linear in the portfolios.
        errors: the other portfolios' errors have a "scalar", "diagonal" or "full" covariance.
        n_factors, maturities, exact: as for `Spanned`.
    """

    indicator: ClassVar = Indicator(
        "Regime probabilities",
        "probability",
        "The probability of each regime given the whole sample, from the calmest up.",
    )

    n_regimes: int = eqx.field(static=True)
    loadings: str = eqx.field(static=True)
    transitions: str = eqx.field(static=True)
    standard: Any  # each exact portfolio's sample mean, then its standard deviation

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
        self.loadings = choose("loadings", loadings, ("common", "switching"))
        self.transitions = choose("transitions", transitions, ("constant", "state-dependent"))
        PortfolioModel.__init__(self, n_factors, maturities, exact, errors)

    @property
    def name(self) -> str:
        return "regimes"

    @property
    def regime_names(self) -> tuple[str, ...]:
        return tuple(f"regime{i + 1}" for i in range(self.n_regimes))

    @property
    def methods(self) -> tuple[str, ...]:
        return "ml", "em"

    @property
    def _tilted(self) -> bool:
        return self.transitions != "constant"

    @property
    def costly(self) -> bool:
        return self._tilted

    def settings(self) -> dict[str, str]:
        prices = "exact" if self.loadings == "common" else "approximate"
        return {
            "Regimes": f"{self.n_regimes}, with {self.transitions} transitions",
            "Loadings": f"{self.loadings}, so prices are {prices}",
        } | super().settings()

    def resolve(self, panel: YieldPanel) -> Self:
        model = super().resolve(panel)
        if self.frequency is not None:
            return model
        x = model._factors(np.asarray(model.observations(panel)))
        return model._with(standard=np.array([x.mean(0), x.std(0)]))

    # The parameters.

    def template(self) -> RegimeParams:
        k, n, errors = self.n_regimes, self.n_factors, self.gaussian.n_errors
        return RegimeParams.build(
            mu_g_q=np.zeros((k, n)),
            phi_g_q=np.tile(self._chain_template(), (k, 1, 1)),
            odds_q=np.ones((k, k)),
            mu_g=np.zeros((k, n)),
            phi_g=np.zeros((k, n, n)),
            sigma0_g=np.zeros((k, n, n)),
            odds=np.ones((k, k)),
            odds_slope=np.zeros((k, k, n * self._tilted)),
            sigma_eta=np.zeros((errors, errors)),
        )

    def constraints(self, params: Any) -> dict[str, Constraint]:
        k, n, shock = self.n_regimes, self.n_factors, self.gaussian.shock_size
        each, moves = np.ones((k, 1, 1), int), 1 - np.eye(k)
        drift, feedback = self._chain_constraints()
        odds = free(moves, 0.6 / self.periods_per_year, lower=0.0)
        tied = Constraint(each * feedback.pattern, feedback.scale)
        tilt = {"odds_q": odds, "odds_slope": free(moves[..., None] * np.ones(n), 0.2)}
        return {
            "mu_g_q": free(each[:, 0] * drift.pattern, drift.scale),
            "phi_g_q": tied if self.loadings == "common" else free(tied.pattern, tied.scale),
            "mu_g": free(np.ones((k, n)), shock),
            "phi_g": free(np.ones((k, n, n)), 0.1),
            "sigma0_g": free(each * np.tri(n), shock, cholesky=True),
            "odds": odds,
            **self._error_constraints(),
        } | (tilt if self._tilted else {})

    def complete(self, params: Any) -> RegimeParams:
        return params if self._tilted else params.replace(odds_q=params.odds)

    def normalise(self, params: Any) -> RegimeParams:
        order = np.argsort(np.linalg.slogdet(params.sigma0_g)[1], kind="stable")
        fields = {
            name: np.asarray(value)[order][:, order] if name.startswith("odds") else value[order]
            for name, value in params.to_dict().items()
            if name != "sigma_eta"
        }
        return super().normalise(params.replace(**fields))

    def describe(self, params: Any) -> str:
        with np.errstate(divide="ignore"):
            years = 1 / (1 - np.diag(probabilities(params.odds))) / self.periods_per_year
        sizes = np.exp(np.linalg.slogdet(params.sigma0_g)[1] / self.n_factors)
        feedback = params.phi_g_q[: 1 if self.loadings == "common" else None]
        return (
            f"regimes last {', '.join(f'{y:.1f}' for y in years)} years, with shocks in the ratio "
            f"{' : '.join(f'{s:.2g}' for s in sizes / sizes.min())}; Q roots "
            + " and ".join(describe_roots(np.linalg.eigvals(phi)) for phi in feedback)
        )

    def drifting(self, params: Any) -> str | None:
        if np.abs(params.odds_slope).max(initial=0) > _ABRUPT:
            return "the portfolios predict every change of regime, so use constant transitions"
        return None

    def starts(self, y: np.ndarray, rng: np.random.Generator) -> list[RegimeParams]:
        return starts.one_round(self, y, rng)

    def moves(self, params: Any, y: np.ndarray, rng: np.random.Generator) -> list[RegimeParams]:
        return starts.relabelled(self, params, y, rng)

    def em_step(self, params: Any, y: Any) -> Params:
        return em.step(self, params, y)

    # The dynamics.

    def _price(self, params: Any, periods: int) -> Priced:
        p = params
        moves = probabilities(p.odds_q)
        return self._price_portfolio_shocks(p.mu_g_q, p.phi_g_q, p.sigma0_g, moves, periods)

    def _physical(self, params: Any, priced: Priced) -> System:
        drift = jnp.concatenate([params.mu_g[..., None], params.phi_g], axis=2)[None]
        if not self._tilted:
            return System(drift, params.sigma0_g, params.odds)
        slope = params.odds_slope / self.standard[1]
        tilt = jnp.concatenate([-(slope @ self.standard[0])[..., None], slope], axis=2)
        return System(drift, params.sigma0_g, params.odds, tilt)

    def indicators(self, params: Any, states: Any) -> dict[str, Array]:
        weights = self._split(states)[1]
        return {name: weights[..., i] for i, name in enumerate(self.regime_names)}
