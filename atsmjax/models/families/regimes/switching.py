"""The likelihood of any model whose exact portfolios switch between Gaussian VARs."""

import abc
from functools import partial
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import DataError
from atsmjax.filters import hamilton
from atsmjax.models.bases.assembled import Assembled
from atsmjax.models.contract import (
    Loadings,
    Measure,
    Months,
    Objective,
    Observations,
    P,
    Params,
    choose,
    counted,
)
from atsmjax.models.contract.capabilities import DiscountedTransform, Process
from atsmjax.models.defaults.inferred import Inferred
from atsmjax.models.families.regimes.paths import RegimeProcess
from atsmjax.models.families.regimes.system import Switching, System
from atsmjax.models.parts.inference.state_space import beside
from atsmjax.models.parts.observed.exact import ERROR_KINDS, Exact
from atsmjax.models.parts.observed.series import Series
from atsmjax.models.parts.pricing.on_portfolios import Priced
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.padding import masked
from atsmjax.numerics.regression import LOG_2PI
from atsmjax.numerics.small_linalg import inverse_and_log_det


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
    odds_slope: Float[Array, "K K tilts"]  # of the log-odds, per sample standard deviation
    sigma_eta: Float[Array, "E E"]


class SwitchingModel(Assembled[P]):
    multimodal: ClassVar = True

    measurement: Exact

    def __init__(
        self, count: int, maturities: Maturities | None, exact: Maturities, errors: str
    ) -> None:
        self.n_factors = counted("n_factors", count, 1, 6)
        measurement = Exact.of(
            self.n_factors, maturities, exact, choose("errors", errors, ERROR_KINDS)
        )
        self.measurement = measurement.counted(self.name)

    @property
    @abc.abstractmethod
    def regime_names(self) -> tuple[str, ...]: ...

    @abc.abstractmethod
    def priced(self, params: P, maturities: Months = ()) -> Priced: ...

    @abc.abstractmethod
    def _physical(self, params: P, priced: Priced) -> System: ...

    @property
    def state_names(self) -> tuple[str, ...]:
        return (*self.measurement.names, *Series.of(self.measurement).names, *self.regime_names)

    @property
    def trailing(self) -> int:
        return len(self.regime_names)

    def conflicts(self) -> dict[str, str]:
        reason = (
            "The yields would then not reveal the factors, whose law would be a mixture over every "
            "path of the regimes so far, and would grow without limit."
        )
        return {"noise": f"{reason} Use `stars` or `shadow`.", "gaps": f"{reason} Fill the gaps."}

    def known(self, y: Observations) -> Float[Array, "dates known"]:
        """The states that the data reveal."""
        return jnp.hstack([self.measurement.factors(y), y.block(Series.name)])

    def resolve(self, panel: YieldPanel) -> Self:
        (model := super().resolve(panel)).measurement.require_errors(self.name)
        return model

    @property
    def fewest_dates(self) -> int:
        """In a regime. With very few, its covariance can collapse and the likelihood explode."""
        return 4 * (self.n_factors + 1)

    def check_sample(self, y: Observations) -> None:
        super().check_sample(y)
        if len(y) < (need := 2 * self.fewest_dates * len(self.regime_names)):
            raise DataError(
                f"{self.name} needs at least {need} dates to tell its regimes apart, and the "
                f"panel has {len(y)}. Use a longer sample, or fewer regimes or factors."
            )

    def loadings(self, params: P, maturities: Months) -> Loadings:
        """By regime."""
        per_period = self.priced(params, maturities).loadings(maturities)
        intercept, slope = (self.periods_per_year * part for part in per_period)
        macro = len(Series.of(self.measurement).names)
        return Loadings(intercept, jnp.pad(slope, ((0, 0), (0, 0), (0, macro))))

    def dynamics(self, params: P, measure: Measure) -> System:  # type: ignore[override]
        priced = self.priced(params)
        if measure == "P":
            return self._physical(params, priced)
        shocks = priced.exact.slope @ priced.law.impact
        return System(priced.drift(priced.law), shocks, priced.moves).with_macro(params, "Q")

    def expectations(self, params: P) -> Switching:
        return Switching(self, params)

    def unsupported_reasons(self) -> dict[type, str]:
        return {DiscountedTransform: "Its regimes are not affine."}

    def process(self, params: P, measure: Measure) -> Process:
        intercept, slope = self.loadings(params, (12 / self.periods_per_year,))
        short = jnp.hstack([intercept, slope[:, 0]]) / self.periods_per_year
        return RegimeProcess(self.dynamics(params, measure), short)

    def chain(self, params: P, y: Observations) -> hamilton.Chain:
        priced, x, size = self.priced(params), self.known(y), len(self.regime_names)
        system = self._physical(params, priced)
        inverse, log_det = jax.vmap(inverse_and_log_det)(system.factor)
        shocks = (inverse * (x[1:, None, None] - system.means(x[:-1]))[..., None, :]).sum(-1)
        density = priced.error_terms(params, y)[:, None] - log_det
        density -= 0.5 * (shocks**2 + LOG_2PI).sum(-1)
        if self.measurement.noisy_blocks:  # given the regime, the state is known
            expectations = self.expectations(params)

            def terms(regime: Array) -> Array:
                return self.measurement.block_terms(expectations, y, beside(x, regime))

            density += jax.vmap(terms, out_axes=1)(jnp.eye(size))[1:, None]
        return hamilton.Chain(jnp.full(size, 1 / size), system.transition(x[:-1]), density)

    def objective(self, params: P, y: Observations, concentrate: bool, relax: bool) -> Objective:
        params = self.complete(params)
        terms, filtered = hamilton.run_filter(self.chain(params, y))
        short = jnp.maximum(self.fewest_dates - masked(filtered.T, y.mask).sum(1), 0.0)
        return Objective(terms, relax * (short**3).sum(), params)

    def notes(self, params: P, y: Observations) -> list[str]:
        dates = np.asarray(compiled(SwitchingModel.states)(self, params, y)).sum(0)
        return [
            f"The regime {name!r} holds only {count:.0f} dates, and a penalty keeps it from "
            "shrinking further. The data do not support it."
            for name, count in zip(self.regime_names, dates[-self.trailing :], strict=True)
            if count < self.fewest_dates
        ]

    def _filtered(self, params: P, y: Observations) -> Array:
        return hamilton.run_filter(self.chain(params, y))[1]

    def infer(self, params: P, y: Observations) -> Inferred:
        def paths(key: Array, draws: int) -> Array:
            regimes = hamilton.sample_paths(key, self.chain(params, y), draws)
            return jax.nn.one_hot(regimes, len(self.regime_names))

        inferred = Inferred.known(
            self._filtered(params, y), lambda: hamilton.smooth(self.chain(params, y))
        )
        return inferred._replace(paths=paths).mapped(partial(beside, self.known(y)))
