"""A Gaussian model of both curves and the price level, estimated by the Kalman filter."""

from typing import ClassVar, Literal, Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag
from jaxtyping import Float
from numpy.random import Generator

from atsmjax.data.maturities import Maturities, list_maturities
from atsmjax.data.panel import YieldPanel, values_of
from atsmjax.data.real import real_maturities
from atsmjax.data.variables import RealYield
from atsmjax.errors import DataError, ModelError, notice
from atsmjax.models.bases.assembled import Assembled
from atsmjax.models.contract import (
    Constraint,
    Loadings,
    Measure,
    Model,
    Moments,
    Months,
    Observations,
    P,
    States,
    counted,
    free,
)
from atsmjax.models.contract.capabilities import RealRates
from atsmjax.models.defaults.inferred import Inferred
from atsmjax.models.families.inflation import starts
from atsmjax.models.families.inflation.params import InflationParams
from atsmjax.models.parts.dynamics import macro
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.models.parts.forms.chain_form import aliased
from atsmjax.models.parts.inference.kalman import Kalman
from atsmjax.models.parts.observed.noisy import Noisy
from atsmjax.models.parts.observed.real import (
    ROUNDING,
    Liquidity,
    PriceIndex,
    RealYields,
    inflation_blocks,
)
from atsmjax.models.parts.observed.series import Series
from atsmjax.models.parts.observed.surveys import Surveys
from atsmjax.models.parts.pricing.indexed import IndexedExpectations
from atsmjax.models.parts.pricing.on_portfolios import Priced, chain_constraints, chain_template
from atsmjax.models.parts.scales import speed
from atsmjax.numerics.jordan import describe_roots
from atsmjax.numerics.regression import whiten

_REAL = (60.0, 84.0, 120.0)  # shorter real yields bear the indexation lag, the seasons and floors
_FEWEST = 24  # dates with real yields, and with inflation


class _Filter(Kalman):
    def first_state(
        self, model: Model[P], params: P, moments: Moments, rates: Loadings
    ) -> tuple[Float[Array, " states"], Float[Array, "states states"]]:
        """The factors and inflation start from an all but flat law, and liquidity from its own."""
        p, flat = cast(InflationParams, params), model.periods_per_year**2
        settled = jnp.diag((1 - p.phi_l**2) / p.sigma_l**2)
        own = jnp.eye(count := len(Series.of(model.measurement).names))
        precision = block_diag(flat * jnp.eye(len(p.mu_g)) / len(rates.slope), settled, flat, own)
        return jnp.hstack([0 * p.mu_g, p.mean_l, 0.0, np.zeros(count)]), precision


class Inflation(Assembled[InflationParams]):
    """Nominal and real yields under one pricing kernel, after D'Amico, Kim and Wei (2018).

    A fit gives it `real` yields, the price index `cpi`, or both, and takes `surveys` of interest
    rates and inflation. Every observation has an error, and any may be missing.

    Args:
        n_factors: those that drive the nominal short rate and expected inflation.
        maturities: the nominal ones to fit. By default all, or about eight if there are over 12.
        real_maturities: the real ones. By default those nearest to 5, 7 and 10 years.
        liquidity: add a factor that moves the yields of indexed bonds alone.
        publication_lag: the months from that which the index measures to that of its release.
        seasonal: remove from inflation what is usual for its calendar month.
        errors: the yields of each curve share one error variance ("scalar"), or each has its own
            ("diagonal").
    """

    name: ClassVar = "inflation"
    expensive: ClassVar = True
    fixed_factors: ClassVar = True

    measurement: Noisy
    inference: Kalman
    liquidity: bool = True
    seasonal: bool = True

    def __init__(
        self,
        n_factors: int = 3,
        *,
        maturities: Maturities | None = None,
        real_maturities: Maturities | None = None,
        liquidity: bool = True,
        publication_lag: int = 1,
        seasonal: bool = True,
        errors: Literal["scalar", "diagonal"] = "scalar",
    ) -> None:
        self.n_factors = counted("In inflation, n_factors", n_factors, 1, 5)
        self.liquidity, self.seasonal = bool(liquidity), bool(seasonal)
        nominal = Noisy.of(self.n_factors, maturities, errors, "diffuse").replace(joint_draws=True)
        self.measurement = nominal.with_blocks(*inflation_blocks(real_maturities, publication_lag))
        self.inference = _Filter()

    @property
    def state_names(self) -> tuple[str, ...]:
        own = (f"pc{i + 1}" for i in range(self.n_factors))
        return (*own, *["liquidity"] * self.liquidity, "inflation", *self._macro)

    @property
    def _macro(self) -> tuple[str, ...]:
        return Series.of(self.measurement).names

    @property
    def _real_months(self) -> Months:
        return RealYields.of(self.measurement).months

    @property
    def _surveyed(self) -> bool:
        return any(target.of_inflation for target in Surveys.of(self.measurement).targets)

    @property
    def _anchored(self) -> bool:
        """Whether anything but bond prices tells the level of inflation."""
        return PriceIndex.of(self.measurement).observed or self._surveyed

    def settings(self) -> dict[str, str]:
        own, months = PriceIndex.of(self.measurement), self._real_months
        seasons = "less its seasons" if own.seasons.any() else "as it stands"
        return {
            "Real maturities": f"{list_maturities(months)} months" if months else "none",
            "Factors": f"{self.n_factors} principal components" + " and liquidity" * self.liquidity,
            "Price index": f"{seasons}, published with a {own.lag}-month lag"
            if own.observed
            else "none",
            **super().settings(),
        }

    def resolve(self, panel: YieldPanel) -> Self:
        if self.measurement.resolved:
            return super().resolve(panel)
        real, offered = RealYields.of(self.measurement), real_maturities(panel)
        prices = PriceIndex.of(self.measurement).resolve(panel)
        if Liquidity().resolve(panel).observed:
            raise ModelError(
                "inflation estimates its own liquidity factor, so `liquidity` is true or false. A "
                "series of liquidity is for acm."
            )
        if not (offered or prices.observed):
            raise DataError(
                "inflation needs the yields of indexed bonds as `real` (--real), the price index "
                "as `cpi` (--cpi), or both."
            )
        real.require_among(offered)
        real = RealYields(real.months or _default_real(panel, offered))
        prices = prices.with_seasons(panel) if prices.observed and self.seasonal else prices
        return self.replace(
            measurement=self.measurement.with_blocks(real, prices).resolve(self.name, panel),
            liquidity=self.liquidity and bool(real.months),
        )

    def check_sample(self, y: Observations) -> None:
        self.measurement.require_each(y)
        super().check_sample(y)
        names = [f"the {months:g}-month real yield" for months in self._real_months]
        present = ~np.isnan(np.hstack([y.block(RealYields.name), y.block(PriceIndex.name)]))
        for name, count in zip([*names, "inflation"], present.sum(0), strict=False):
            if count < _FEWEST:
                raise DataError(
                    f"inflation needs at least {_FEWEST} dates with {name}, and has {count}. Use a "
                    "longer sample, or leave that series out."
                )

    # The parameters.

    def own_template(self) -> InflationParams:
        measurement = self.measurement
        blank = InflationParams.shaped(
            N=self.n_factors,
            L=int(self.liquidity),
            R=len(self._real_months),
            E=measurement.n_errors,
        )
        return macro.with_arrays_for(blank, self.n_factors, len(self._macro)).replace(
            chain_phi_q=chain_template(measurement), sigma_pi=measurement.shock_size
        )

    def constraints(self, params: InflationParams) -> dict[str, Constraint]:
        measurement, shock = self.measurement, self.measurement.shock_size
        rate, tau, prices = (
            0.01 / measurement.per_year,
            speed(measurement.per_year),
            PriceIndex.of(measurement).observed,
        )
        chain = chain_constraints(measurement)
        return {
            "chain_mu_q": chain["mu_g_q"],
            "chain_phi_q": chain["phi_g_q"],
            "mu_g": free(True, shock),
            "phi_g": free(True, 0.1),
            "sigma0_g": free(np.tri(self.n_factors), shock, cholesky=True),
            "pi0": free(True, rate),
            "pi1": free(True, 0.5),
            "gamma": free(prices, 2.0),
            "sigma_pi": free(prices, rate, lower=ROUNDING / measurement.per_year),
            "mean_l": free(self._anchored, rate),
            "phi_l": free(lower=0.0, upper=np.exp(-0.01 / measurement.per_year)),
            "mu_l_q": free(True, tau * rate),
            "phi_l_q": free(lower=0.0, upper=np.exp(0.2 / measurement.per_year)),
            "sigma_l": free(True, shock, lower=shock / 100),
            **macro.constraints(params, shock),
            **measurement.constraints(),
        }

    def complete(self, params: InflationParams) -> InflationParams:
        law = Var(params.chain_mu_q[None], params.chain_phi_q[None], params.sigma0_g[None])
        priced = Priced(self.measurement, law, jnp.ones((1, 1)), ())
        drift, short = (
            priced.drift(priced.law)[0, 0],
            priced.loadings((12 / self.periods_per_year,)),
        )
        return params.replace(
            delta0=short.intercept[0, 0],
            delta_g=short.slope[0, 0],
            mu_g_q=drift[:, 0],
            phi_g_q=drift[:, 1:],
        )

    def describe(self, params: InflationParams) -> str:
        roots = f"Q roots {describe_roots(np.linalg.eigvals(params.chain_phi_q))}"
        return roots + "".join(f"; of liquidity {root:.4f}" for root in params.phi_l_q)

    def excluded(self, params: InflationParams) -> str | None:
        return aliased(params.chain_phi_q, self.periods_per_year)

    def notes(self, params: InflationParams, y: Observations) -> list[str]:
        notes = super().notes(params, y)
        if not self._surveyed:
            notes.append(
                "No survey of inflation anchors this fit, so the split of a breakeven into its "
                "parts is imprecise. Look at the band of expected inflation."
            )
        for months in self._real_months[: self.liquidity and self._anchored]:
            notes.append(f"Below {months:g} months the liquidity premium is an extrapolation.")
        if self.liquidity and not self._anchored:
            notes.append(
                "Bond prices alone cannot tell the level of liquidity from that of inflation, so "
                "the liquidity spread is taken to be zero on average. Pass `cpi` to estimate it."
            )
        return notes

    def own_starts(self, y: Observations, rng: Generator) -> list[InflationParams]:
        return starts.one_round(self, y, rng)

    # The parts.

    def loadings(self, params: InflationParams, maturities: Months) -> Loadings:
        return params.economy(self.periods_per_year).nominal(maturities)

    def dynamics(self, params: InflationParams, measure: Measure) -> Var:
        economy = params.economy(self.periods_per_year)
        return economy.p if measure == "P" else economy.q

    def expectations(self, params: InflationParams) -> IndexedExpectations:
        return IndexedExpectations(
            self, params, params.economy(self.periods_per_year), params.spread
        )

    def infer(self, params: InflationParams, y: Observations) -> Inferred:
        return self.inference.infer(self, params, y)

    @property
    def shortest_real(self) -> float:
        return 0.0 if self._anchored else self._real_months[0]

    def real_loadings(self, params: InflationParams, maturities: Months) -> Loadings:
        return self.expectations(params).real_loadings(maturities)

    def price_growth(self, params: InflationParams) -> Loadings:
        return params.economy(self.periods_per_year).price_growth

    def real_rates(self, params: InflationParams, states: States, maturities: Months) -> RealRates:
        economy = params.economy(self.periods_per_year)
        return economy.rates(states, maturities, params.spread)

    def risk_neutral_yields(
        self, params: InflationParams, states: States, maturities: Months
    ) -> Array:
        return params.economy(self.periods_per_year).nominal(maturities, neutral=True).at(states)

    def prices_of_risk(self, params: InflationParams, states: States) -> dict[str, Array]:
        """The price level's own shock has none."""
        p, q = params.economy(self.periods_per_year)[:2]
        gaps = p.mu - q.mu + states @ (p.phi - q.phi).T
        priced = self.state_names[: self.n_factors + self.liquidity]
        return dict(zip(priced, whiten(p.impact, gaps.T), strict=False))


def _default_real(panel: YieldPanel, offered: Months) -> Months:
    """Of those that have enough dates, the nearest to each of the usual ones."""
    counts = {m: np.isfinite(values_of(panel, RealYield(m))).sum() for m in offered}
    usable = [m for m in offered if counts[m] >= min(_FEWEST, max(counts.values()))]
    chosen = {min(usable, key=lambda m: abs(np.log(m / usual))) for usual in _REAL if usable}
    if len(chosen) < len(offered):
        notice(
            f"Using the real yields at {list_maturities(sorted(chosen))} months. To choose others, "
            "pass real_maturities=, or --option real_maturities=60,120."
        )
    return tuple(sorted(chosen))
