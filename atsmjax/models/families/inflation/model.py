"""A Gaussian model of both curves and the price level, estimated by the Kalman filter."""

from typing import ClassVar, Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag
from numpy.random import Generator

from atsmjax.data import indexed
from atsmjax.data.maturities import Maturities, list_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.data.targets import INFLATION, of_inflation
from atsmjax.errors import DataError, ModelError, notice
from atsmjax.filters.kalman import LinearSystem
from atsmjax.models.bases.assembled import Assembled
from atsmjax.models.contract import (
    Constraint,
    Loadings,
    Measure,
    Months,
    Observations,
    States,
    ascending,
    counted,
    free,
)
from atsmjax.models.contract.capabilities import RealRates
from atsmjax.models.defaults.inferred import Inferred
from atsmjax.models.families.inflation import starts
from atsmjax.models.families.inflation.params import InflationParams
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.models.parts.forms.chain_form import aliased
from atsmjax.models.parts.inference import filtering
from atsmjax.models.parts.observed.noisy import Noisy
from atsmjax.models.parts.observed.real import Indexed, column
from atsmjax.models.parts.pricing.by_regime import Law
from atsmjax.models.parts.pricing.on_portfolios import Priced, chain_constraints, chain_template
from atsmjax.models.parts.scales import speed
from atsmjax.numerics.jordan import describe_roots
from atsmjax.numerics.module import changed
from atsmjax.numerics.regression import whiten

_REAL = (60.0, 84.0, 120.0)  # shorter real yields bear the indexation lag, the seasons and floors
_ROUNDING = 1e-5  # the error given to published inflation, since the filter needs one
_FEWEST = 24  # dates with real yields, and with inflation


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

    measurement: Noisy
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
        self.measurement = Noisy.of(self.n_factors, maturities, errors, "diffuse").replace(
            indexed=Indexed.of(publication_lag, ascending(real_maturities))
        )

    @property
    def state_names(self) -> tuple[str, ...]:
        own = (f"pc{i + 1}" for i in range(self.n_factors))
        return (*own, *["liquidity"] * self.liquidity, "inflation")

    @property
    def _anchored(self) -> bool:
        """Whether anything but bond prices tells the level of inflation."""
        return self.measurement.indexed.prices or of_inflation(self.measurement.surveys)

    def settings(self) -> dict[str, str]:
        own = self.measurement.indexed
        seasons = "less its seasons" if own.seasons.any() else "as it stands"
        return {
            "Real maturities": f"{list_maturities(own.months)} months" if own.months else "none",
            "Factors": f"{self.n_factors} principal components" + " and liquidity" * self.liquidity,
            "Price index": f"{seasons}, published with a {own.lag}-month lag"
            if own.prices
            else "none",
            **super().settings(),
        }

    def resolve(self, panel: YieldPanel) -> Self:
        if self.measurement.resolved:
            return super().resolve(panel)
        own = self.measurement.indexed
        offered, prices = indexed.real_maturities(panel), indexed.INFLATION in panel.series_names
        if indexed.LIQUIDITY in panel.series_names:
            raise ModelError(
                "inflation estimates its own liquidity factor, so `liquidity` is true or false. A "
                "series of liquidity is for acm."
            )
        if not (offered or prices):
            raise DataError(
                "inflation needs the yields of indexed bonds as `real` (--real), the price index "
                "as `cpi` (--cpi), or both."
            )
        own.require_among(offered)
        own = own.replace(months=own.months or _default_real(panel, offered), prices=prices)
        own = own.with_seasons(panel) if prices and self.seasonal else own
        return self.replace(
            measurement=self.measurement.replace(indexed=own).resolve(self.name, panel),
            liquidity=self.liquidity and bool(own.months),
        )

    def check_sample(self, y: Observations) -> None:
        self.measurement.require_each(y)
        super().check_sample(y)
        names = [f"the {months:g}-month real yield" for months in self.measurement.indexed.months]
        present = ~np.isnan(self._others(y))
        for name, count in zip([*names, "inflation"], present.sum(0), strict=False):
            if count < _FEWEST:
                raise DataError(
                    f"inflation needs at least {_FEWEST} dates with {name}, and has {count}. Use a "
                    "longer sample, or leave that series out."
                )

    # The parameters.

    def template(self) -> InflationParams:
        blocks = self.measurement
        blank = InflationParams.shaped(
            N=self.n_factors, L=int(self.liquidity), R=len(blocks.indexed.months), E=blocks.n_errors
        )
        return blank.replace(chain_phi_q=chain_template(blocks), sigma_pi=blocks.shock_size)

    def constraints(self, params: InflationParams) -> dict[str, Constraint]:
        blocks, shock = self.measurement, self.measurement.shock_size
        rate, tau, prices = 0.01 / blocks.per_year, speed(blocks.per_year), blocks.indexed.prices
        groups = 1 + np.arange(len(params.sigma_real)) * (blocks.errors == "diagonal")
        chain = chain_constraints(blocks)
        return {
            "chain_mu_q": chain["mu_g_q"],
            "chain_phi_q": chain["phi_g_q"],
            "mu_g": free(True, shock),
            "phi_g": free(True, 0.1),
            "sigma0_g": free(np.tri(self.n_factors), shock, cholesky=True),
            "pi0": free(True, rate),
            "pi1": free(True, 0.5),
            "gamma": free(prices, 2.0),
            "sigma_pi": free(prices, rate, lower=_ROUNDING / blocks.per_year),
            "mean_l": free(self._anchored, rate),
            "phi_l": free(lower=0.0, upper=np.exp(-0.01 / blocks.per_year)),
            "mu_l_q": free(True, tau * rate),
            "phi_l_q": free(lower=0.0, upper=np.exp(0.2 / blocks.per_year)),
            "sigma_l": free(True, shock, lower=shock / 100),
            "sigma_real": Constraint(groups, shock / 3, blocks.least_error / blocks.per_year),
            **blocks.constraints(),
        }

    def complete(self, params: InflationParams) -> InflationParams:
        law = Law(params.chain_mu_q[None], params.chain_phi_q[None], params.sigma0_g[None])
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
        if not of_inflation(self.measurement.surveys):
            notes.append(
                "No survey of inflation anchors this fit, so the split of a breakeven into its "
                "parts is imprecise. Look at the band of expected inflation."
            )
        for months in self.measurement.indexed.months[: self.liquidity and self._anchored]:
            notes.append(f"Below {months:g} months the liquidity premium is an extrapolation.")
        if self.liquidity and not self._anchored:
            notes.append(
                "Bond prices alone cannot tell the level of liquidity from that of inflation, so "
                "the liquidity spread is taken to be zero on average. Pass `cpi` to estimate it."
            )
        return notes

    def starts(self, y: Observations, rng: Generator) -> list[InflationParams]:
        return starts.one_round(self, y, rng)

    # The parts.

    def loadings(self, params: InflationParams, maturities: Months) -> Loadings:
        return params.economy(self.periods_per_year).nominal(maturities)

    def dynamics(self, params: InflationParams, measure: Measure) -> Var:
        economy = params.economy(self.periods_per_year)
        return economy.p if measure == "P" else economy.q

    def _others(self, y: Observations) -> Array:
        return jnp.column_stack([part for part in (y.indexed, y.inflation) if part is not None])

    def _system(self, params: InflationParams) -> LinearSystem:
        """Its rows are the nominal yields, the surveys, the real yields and inflation."""
        blocks, per_year, own = self.measurement, self.periods_per_year, self.measurement.indexed
        economy, count = params.economy(per_year), blocks.n_own
        asked, weights = blocks.design[:2] if blocks.surveys else ((), None)
        yields = tuple(months for months in asked if months != INFLATION)
        nominal = jnp.column_stack(economy.nominal(blocks.months + yields))
        rows, noise = [nominal[:count]], [blocks.variances(params)]
        if weights is not None:
            prices = [per_year * economy.next_inflation] * (INFLATION in asked)
            path = economy.ahead(jnp.vstack([*prices, nominal[count:]]), weights.shape[1])
            rows.append(jnp.tensordot(weights, path, 2))
        if own.months:
            rows.append(jnp.column_stack(economy.real(own.months, params.spread)))
            noise.append((per_year * params.sigma_real) ** 2)
        if own.prices:
            rows.append(per_year * economy.inflation)
            noise.append(jnp.full(1, _ROUNDING**2))
        # The factors and inflation start from an all but flat law, and liquidity from its own.
        flat, (mu, phi, cov, _) = per_year**2, economy.p.moments()
        settled = jnp.diag((1 - params.phi_l**2) / params.sigma_l**2)
        precision = block_diag(flat * jnp.eye(self.n_factors) / count, settled, flat)
        first, table = jnp.hstack([0 * params.mu_g, params.mean_l, 0.0]), jnp.vstack(rows)
        seen = table[:, 0], table[:, 1:], jnp.hstack(noise)
        return LinearSystem(mu, phi, cov, *seen, first, precision)

    def infer(self, params: InflationParams, y: Observations) -> Inferred:
        rows = jnp.hstack([y.yields, y.surveys, self._others(y)])
        return filtering.of_system(self._system(params), rows)

    def simulate_observations(
        self, params: InflationParams, key: Array, states: States
    ) -> Observations:
        blocks, own = self.measurement, self.measurement.indexed
        sizes = np.cumsum([blocks.n_own, len(blocks.surveys), len(own.months)])
        drawn = filtering.observations(self._system(params), key, states)
        yields, surveys, real, prices = jnp.split(drawn, sizes, axis=1)
        return changed(
            Observations(yields),
            surveys=surveys,
            indexed=real if own.months else None,
            inflation=prices[:, 0] if own.prices else None,
        )

    @property
    def shortest_real(self) -> float:
        return 0.0 if self._anchored else self.measurement.indexed.months[0]

    def real_loadings(self, params: InflationParams, maturities: Months) -> Loadings:
        return params.economy(self.periods_per_year).real(maturities, params.spread)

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
        return dict(zip(self.state_names[:-1], whiten(p.impact, gaps.T), strict=False))


def _default_real(panel: YieldPanel, offered: Months) -> Months:
    """Of those that have enough dates, the nearest to each of the usual ones."""
    counts = {m: np.isfinite(column(panel, indexed.real_name(m))).sum() for m in offered}
    usable = [m for m in offered if counts[m] >= min(_FEWEST, max(counts.values()))]
    chosen = {min(usable, key=lambda m: abs(np.log(m / usual))) for usual in _REAL if usable}
    if len(chosen) < len(offered):
        notice(
            f"Using the real yields at {list_maturities(sorted(chosen))} months. To choose others, "
            "pass real_maturities=, or --option real_maturities=60,120."
        )
    return tuple(sorted(chosen))
