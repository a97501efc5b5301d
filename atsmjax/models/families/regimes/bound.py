"""Falling stars with a lower-bound regime, after S. H. Kim (2024).

The factors are the short rate r, and Nelson–Siegel's slope and curvature s. Under P,

    r' = r + g's + ω_1 v           in the normal regime,
    r' = b + ρ (r − b) + ω_2 v     at the bound,
    s' = Φ s + Σ u                 in both.

Under Q the short rate has a unit root, and each regime has its own drift. Prices are exact.
The odds of changing regime are Q's own: tied to P's, they are set by the shape of the curve.
"""

import itertools
from typing import ClassVar, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.random import Generator

from atsmjax.data.coverage import default_maturities, filled, require_span
from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import ModelError
from atsmjax.models.contract import Constraint, Months, Observations, Params, States, free
from atsmjax.models.contract.capabilities import Indicator
from atsmjax.models.families.regimes.switching import SwitchingModel
from atsmjax.models.families.regimes.system import System, probabilities
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.models.parts.pricing.on_portfolios import Priced
from atsmjax.numerics import small_linalg
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.jordan import largest_root
from atsmjax.numerics.module import Floats

_REACH = 0.005  # an estimated bound is within this of the lowest short yield
# What makes the second regime a bound, where the likelihood would rather use it to fit the curve:
_SLOWEST = 12 * np.log(2)  # the least annual speed of its pull: a half-life of one month
_NOISIEST = 0.25  # the most volatility of the short rate, in percentage points over a year
_JUMP = 50  # a Q drift, in typical shocks, that no lasting regime could have
_NEAR_ZERO = 0.01
_LEAVING = (0.3, 1.0, 1.0, 3.0, 3.0, 3.0)  # of the moves: the Q odds of leaving the bound
_DECAYS, _NOISES = (0.3, 0.6, 0.9, 1.5), (0.04, 0.07, 0.1, 0.13, 0.16, 0.19)  # of the starts


class BoundStarParams(Params):
    """Where there is an axis of regimes, the normal one is first."""

    decay: Float[Array, ""]
    mu_g_q: Float[Array, "2 3"]
    odds_q: Float[Array, "2 2"]
    bound: Float[Array, ""]
    rho: Float[Array, ""]
    rate_slope: Float[Array, " 2"]  # g
    sigma_rate: Float[Array, ""]  # ω_1
    sigma_bound: Float[Array, ""]  # ω_2
    phi_g: Float[Array, "2 2"]
    sigma0_g: Float[Array, "2 2"]
    odds: Float[Array, "2 2"]  # of moving from the row to the column, against staying
    sigma_eta: Float[Array, "E E"]


class BoundStars(SwitchingModel[BoundStarParams]):
    """The model `stars-zlb`.

    Args:
        bound: in percent. By default it is estimated.
        exact: three maturities; by default the shortest, and those nearest two and ten years.
        maturities, errors: as for `Stars`.
    """

    name: ClassVar = "stars-zlb"
    fixed_factors: ClassVar = True
    regime_names: ClassVar = ("normal", "at_bound")
    indicator: ClassVar = Indicator(
        "The trend in the short rate",
        "percent",
        "The trend is where the short rate would settle if the normal regime lasted for ever. "
        "The probability of the bound is among the factors below.",
    )

    lowest: np.ndarray  # the lowest value of the shortest exact yield, annualised
    bound: float | None = None

    def __init__(
        self,
        *,
        bound: float | Literal["estimate"] = "estimate",
        maturities: Maturities | None = None,
        exact: Maturities | None = None,
        errors: Literal["scalar", "diagonal", "full"] = "scalar",
    ) -> None:
        if bound != "estimate" and not (isinstance(bound, int | float) and np.isfinite(bound)):
            raise ModelError(f"bound is a rate in percent or 'estimate', not {bound!r}.")
        self.bound, self.lowest = None if isinstance(bound, str) else bound / 100, np.zeros(())
        super().__init__(3, maturities, "pc" if exact is None else exact, errors)

    def conflicts(self) -> dict[str, str]:
        reason = (
            "Its trend is the sum of all that slope and curvature will add to the short rate, "
            "which holds only if nothing else forecasts them. Use `regimes` or `shadow`."
        )
        return super().conflicts() | dict.fromkeys(("macro", "gaps"), reason)

    def settings(self) -> dict[str, str]:
        bound = "estimated" if self.bound is None else f"{self.bound:.2%}"
        return {"Lower bound": bound} | super().settings()

    def resolve(self, panel: YieldPanel) -> Self:
        if (measurement := self.measurement).resolved:
            return super().resolve(panel)
        if not measurement.exact:
            months = measurement.maturities or default_maturities(panel, (), 4)
            require_span(chosen := panel.select(months), keeps="all")
            left, exact = np.array(months)[~np.isnan(chosen.yields).any(0)].tolist(), []
            for target in (0, 120, 24)[: len(left)]:
                exact.append(left.pop(int(np.abs(np.subtract(left, target)).argmin())))
            measurement = measurement.replace(
                maturities=months, exact=tuple(sorted(exact)) * (len(exact) == 3)
            )
        model = SwitchingModel.resolve(self.replace(measurement=measurement), panel)
        short = model.measurement.factors(model.observe(panel))[:, 0]
        return model.replace(lowest=np.asarray(short.min() * model.periods_per_year))

    # The parameters.

    def own_template(self) -> BoundStarParams:
        blank = BoundStarParams.shaped(E=self.measurement.n_errors)
        return blank.replace(
            odds_q=1.0, odds=1.0, bound=(self.bound or 0.0) / self.periods_per_year
        )

    def constraints(self, params: BoundStarParams) -> dict[str, Constraint]:
        shock, per_year = self.measurement.shock_size, self.periods_per_year
        lower, upper = (float(self.lowest) + np.array([-_REACH, _REACH])) / per_year
        return {
            "decay": free(True, 0.6 / per_year, lower=0.0),
            "mu_g_q": free(True, shock / 3),
            "bound": free(self.bound is None, _REACH / per_year, lower=lower, upper=upper),
            "rho": free(True, lower=0.0, upper=np.exp(-_SLOWEST / per_year)),
            "rate_slope": free(True, 0.6 / per_year),
            "sigma_rate": free(True, shock, lower=0.0),
            "sigma_bound": free(True, shock / 10, lower=0.0, upper=_NOISIEST * shock),
            "phi_g": free(True, 0.1),
            "sigma0_g": free(np.tri(2), shock, cholesky=True),
            **dict.fromkeys(("odds", "odds_q"), free(1 - np.eye(2), 0.6 / per_year, lower=0.0)),
            **self.measurement.constraints(),
        }

    def describe(self, params: BoundStarParams) -> str:
        with np.errstate(divide="ignore"):
            years = (1 + 1 / params.odds[1, 0]) / self.periods_per_year
        return (
            f"a bound of {self.periods_per_year * params.bound:.2%}, at which a stay lasts "
            f"{years:.1f} years; decay {self.periods_per_year * params.decay:.3f} a year"
        )

    def excluded(self, params: BoundStarParams) -> str | None:
        """The likelihood can rise for ever as a regime's Q drift grows and its Q odds vanish."""
        if np.abs(params.mu_g_q).max() > _JUMP * self.measurement.shock_size:
            return "a regime is so fleeting under Q that its drift acts as a huge, rare jump"
        return None

    def notes(self, params: BoundStarParams, y: Observations) -> list[str]:
        remarks = super().notes(params, y)
        if self.lowest > _NEAR_ZERO:
            remarks.append(
                f"The short yield never falls below {self.lowest:.2%}, so the second regime is "
                "one of low rates rather than of a lower bound. `stars` may suit these dates."
            )
        if (root := largest_root(params.phi_g)) >= 1:
            remarks.append(f"Slope and curvature have a root of {root:.4f}, so there is no trend.")
        return remarks

    def own_starts(self, y: Observations, rng: Generator) -> list[BoundStarParams]:
        """Regressions with no bound, for a few decays and volatilities at the bound."""
        per_year, candidates = self.periods_per_year, []
        y = Observations(filled(y.yields, self.measurement.months))
        for decay, noise in itertools.product(_DECAYS, _NOISES):
            p = self.template().replace(decay=decay * np.exp(0.2 * rng.normal()) / per_year)
            drift, f, errors = map(np.asarray, compiled(_centred)(self, p, y))
            coef = np.linalg.lstsq(f[:-1, 1:], np.column_stack([np.diff(f[:, 0]), f[1:, 1:]]))[0]
            shocks = f[1:, 1:] - f[:-1, 1:] @ coef[:, 1:]
            p = p.replace(
                bound=p.bound if self.bound is not None else self.lowest / per_year,
                mu_g_q=drift + np.outer([0, 0.1], rng.normal(size=3)) * self.measurement.shock_size,
                rho=np.exp(-1.2 * _SLOWEST / per_year),
                rate_slope=coef[:, 0],
                sigma_rate=np.diff(f[:, 0]).std(),
                sigma_bound=noise * self.measurement.shock_size * rng.uniform(0.7, 1.3),
                phi_g=coef[:, 1:].T,
                sigma0_g=np.linalg.cholesky(np.cov(shocks.T)),
                odds=np.where(np.eye(2), 1.0, np.array([[0.1], [0.3]]) / per_year),
                sigma_eta=errors.std() * np.eye(len(errors)),
            )
            candidates.append(p.replace(odds_q=p.odds))
        return candidates

    def own_moves(
        self, params: BoundStarParams, y: Observations, rng: Generator
    ) -> list[BoundStarParams]:
        """Under Q the bound may be left within months, and then needs a far stronger drift."""
        candidates, gap = [], params.mu_g_q[1] - params.mu_g_q[0]
        for leaving in _LEAVING:
            odds = np.array([[1.0, rng.uniform(0.3, 1.5) / self.periods_per_year], [leaving, 1.0]])
            size = (1 + leaving) * self.measurement.shock_size * rng.uniform(0.3, 2.0)
            wider = gap + size * rng.normal() * np.array([0.0, -1.0, 1.0])
            mean = _staying(params.odds_q) @ params.mu_g_q
            drift = mean + np.outer(np.array([0, 1]) - _staying(odds)[1], wider)
            candidates.append(params.replace(mu_g_q=drift, odds_q=odds))
        return candidates

    # The dynamics.

    def _factor(self, p: BoundStarParams) -> Array:
        rest = jnp.pad(p.sigma0_g, ((1, 0), (1, 0)))
        return rest + jnp.stack([p.sigma_rate, p.sigma_bound])[:, None, None] * np.diag([1.0, 0, 0])

    def priced(self, params: BoundStarParams, maturities: Months = ()) -> Priced:
        root, moves = jnp.exp(-params.decay), probabilities(params.odds_q)
        link = params.decay * root
        phi = jnp.array([[1, root - 1, link], [0, root, link], [0, 0, root]])
        law = Var(params.mu_g_q, jnp.stack([phi, phi]), self._factor(params))
        return Priced(self.measurement, law, moves, maturities, observed=False)

    def _physical(self, params: BoundStarParams, priced: Priced) -> System:
        p, rest = params, jnp.pad(params.phi_g, ((0, 0), (1, 0)))
        rows = jnp.append(1.0, p.rate_slope), p.rho * np.eye(3)[0]
        phi = jnp.stack([jnp.vstack([row, rest]) for row in rows])
        law = Var((1 - p.rho) * p.bound * np.eye(2, 3, k=-1), phi, priced.law.impact)
        return System(priced.drift(law), priced.exact.slope @ law.impact, p.odds)

    def _filtered(self, params: BoundStarParams, y: Observations) -> Array:
        """The filter starts from even odds, but the first yields show whether the bound binds.

        They are weighed as if the date before had had the same ones.
        """
        first = super()._filtered(params, y.rows(np.array([0, 0])))[1]
        return super()._filtered(params, y).at[0].set(first)

    def indicators(self, params: BoundStarParams, states: States) -> dict[str, Array]:
        (x, weights), exact = jnp.split(states, [3], axis=-1), self.priced(params).exact
        f = (x - weights @ exact.intercept) @ small_linalg.inverse(exact.slope[0]).T
        carried = small_linalg.solve(np.eye(2) - params.phi_g.T, params.rate_slope)
        short = self.periods_per_year * f[..., 0]
        return {"trend": short + self.periods_per_year * f[..., 1:] @ carried, "short rate": short}

    def above_bound(self, params: BoundStarParams, states: States) -> Floats:
        return states[..., self.n_factors] > 0.5


def _staying(odds: Floats) -> np.ndarray:
    """The share of the time spent in each regime."""
    entering = np.array([odds[1, 0], odds[0, 1]]) + 1e-6
    return (rates := entering / (1 + entering)) / rates.sum()


def _centred(
    model: BoundStars, params: BoundStarParams, y: Observations
) -> tuple[Array, Array, Array]:
    """The Q drift that centres slope, curvature and the errors, and those series at it."""

    def series(drift: Array) -> tuple[Array, Array]:
        priced = model.priced(params.replace(mu_g_q=jnp.stack([drift, drift])))
        diffs = model.measurement.factors(y) - priced.exact.intercept[0]
        return diffs @ small_linalg.inverse(priced.exact.slope[0]).T, priced.errors(y)[0, :, 1:]

    def means(drift: Array) -> Array:
        f, errors = series(drift)
        return jnp.concatenate([f[:, 1:].mean(0), errors.mean(1)])

    zero = jnp.zeros(3)
    drift = -jnp.linalg.lstsq(jax.jacfwd(means)(zero), means(zero))[0]
    return drift, *series(drift)
