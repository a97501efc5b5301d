"""Both curves by regressions, as in Abrahams, Adrian, Crump, Moench and Yu (2016).

The factors X are components of the nominal yields, components of what those and any measure of
liquidity leave of the real yields, and that measure. With inflation added to the indexed bonds'
returns, the excess returns on both kinds of bond obey

    R' = α + B (X' − Φ_Q X) + e',        α = −B μ_Q − ½ diag(B Σ B').

So a regression on X and X' gives Φ_Q by generalised least squares across bonds, and a second one
gives α, B and then μ_Q. Last, inflation π_0 + π_1' X' is chosen to fit the real yields.
"""

from collections.abc import Sequence
from typing import ClassVar, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag
from jaxtyping import Float

from atsmjax.data.coverage import Incomplete, longest_run, require_observed
from atsmjax.data.maturities import list_maturities
from atsmjax.data.panel import YieldPanel, values_of, with_series
from atsmjax.data.real import real_maturities
from atsmjax.data.variables import RealYield
from atsmjax.data.window import iso
from atsmjax.errors import DataError, ModelError, notice
from atsmjax.models.contract import (
    Constraint,
    Loadings,
    Model,
    Months,
    Objective,
    Observations,
    States,
    free,
)
from atsmjax.models.contract.capabilities import RealRates
from atsmjax.models.families.acm.base import (
    LONGEST,
    ACMParams,
    ByRegressions,
    Pairs,
    components,
    factor_sources,
)
from atsmjax.models.families.acm.curve import filling_weights
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.models.parts.observed.measurement import Observed
from atsmjax.models.parts.observed.real import (
    Liquidity,
    PriceIndex,
    RealYields,
    inflation_blocks,
)
from atsmjax.models.parts.pricing.indexed import Economy
from atsmjax.numerics import loops, small_linalg
from atsmjax.numerics.module import changed
from atsmjax.numerics.regression import Regression, least_squares

# The errors of returns from smooth curves are all but dependent, so this is added to each variance.
_FLOOR = 1e-8
_STEPS = 12  # of Gauss and Newton. Real yields are linear in π but for convexity, so few are needed
_ENOUGH = 4  # real yields, short of which those beyond ten years help to interpolate


class RealACMParams(ACMParams):
    pi0: Float[Array, ""]
    pi1: Float[Array, " G"]
    sigma_real: Float[Array, ""]  # the error in the excess returns on indexed bonds


def _second_moments(on_constant: Regression) -> Array:
    """Of (1, X), from the regression of X on a constant."""
    mean = jnp.append(1.0, on_constant.coef)
    return jnp.outer(mean, mean) + block_diag(0.0, on_constant.cov)


class RealACM(ByRegressions[RealACMParams]):
    """What `ACM` resolves to on a panel that has real yields."""

    estimators: ClassVar = ("regression",)
    pricing: ClassVar = (*ByRegressions.pricing, "pi0", "pi1")

    real_filler: Float[np.ndarray, "periods real"]  # the real yields at each period of `_grid`

    def __init__(self, measurement: Observed | None = None, **options: object) -> None:
        super().__init__(measurement or Observed(blocks=inflation_blocks(None, 1)), **options)
        self.real_filler = np.zeros((0, 0))

    @property
    def _nominal_factors(self) -> int:
        return self.n_factors - self.real_factors

    @property
    def _real_months(self) -> Months:
        return RealYields.of(self.measurement).months

    @property
    def _has_liquidity(self) -> bool:
        return Liquidity.of(self.measurement).observed

    @property
    def state_names(self) -> tuple[str, ...]:
        sizes = {"pc": self._nominal_factors, "real pc": self.real_factors}
        own = (f"{kind}{i + 1}" for kind, size in sizes.items() for i in range(size))
        return (*own, *["liquidity"] * self._has_liquidity)

    @property
    def likelihood_of(self) -> str:
        nominal, real = map(list_maturities, (self.returns, self.real_returns))
        return f"{len(self.state_names)} factors and the returns at {nominal}, and real at {real}"

    def settings(self) -> dict[str, str]:
        lag = PriceIndex.of(self.measurement).lag
        factors = f"{self._nominal_factors} nominal and {self.real_factors} real components"
        return (
            {"Real maturities": f"{list_maturities(self._real_months)} months"}
            | super().settings()
            | {
                "Factors": factors + " and liquidity" * self._has_liquidity + ", standardised",
                "Real excess returns": f"{list_maturities(self.real_returns)} months",
                "Price index": f"as it stands, published with a {lag}-month lag",
            }
        )

    @property
    def _grid(self) -> np.ndarray:
        """Every whole number of periods that the real yields span, up to the longest bond."""
        months = self._real_months
        ends = months[0], min(months[-1], max((LONGEST, *self.real_returns)))
        first, last = self.measurement.periods(ends)
        return np.arange(int(np.ceil(first - 1e-6)), int(last + 1e-6) + 1)

    def resolve(self, panel: YieldPanel) -> Self:
        if self.measurement.resolved:
            require_observed(panel, self.observe(panel).yields, self.measurement.months, True)
            needed = (
                *RealYields.of(self.measurement).variables,
                *Liquidity.of(self.measurement).variables,
            )
            for row, which in np.argwhere(np.isnan(with_series(panel, needed).series))[:1]:
                raise DataError(
                    f"acm needs the {needed[which].name} on every date, and {iso(panel.days[row])} "
                    "has none. Leave that date out, or fit the model 'inflation', which takes gaps."
                )
            return super().resolve(panel)
        if self.method or self._nominal_factors < 1:
            raise ModelError(
                "With real yields acm has only the method 'regression', and needs n_factors above "
                "real_factors, which it includes."
            )
        measurement = self.measurement.with_blocks(*self._chosen(panel))
        nominal = RealACM._on_nominal(
            self.replace(measurement=measurement), panel, self._nominal_factors
        )
        return RealACM._on_real(nominal, panel)

    def _chosen(self, panel: YieldPanel) -> tuple[RealYields, PriceIndex, Liquidity]:
        """The blocks to use. It raises `Incomplete` to leave out dates that lack any."""
        own, offered = RealYields.of(self.measurement), real_maturities(panel)
        prices, liquidity = (
            PriceIndex.of(self.measurement).resolve(panel),
            Liquidity().resolve(panel),
        )
        if not offered or not prices.observed:
            raise DataError(
                "For real yields acm needs both `real` and `cpi` (--real, --cpi). The model "
                "'inflation' can do with either."
            )
        own.require_among(offered)
        missing = {m: np.isnan(values_of(panel, RealYield(m))) for m in own.months or offered}
        lacking = (np.any if own.months else np.all)(list(missing.values()), 0)
        lacking |= np.isnan(with_series(panel, prices.variables + liquidity.variables).series).any(
            1
        )
        if lacking.any():
            rows = longest_run(lacking[:, None], [np.ones(1, bool)])
            others = ", inflation and liquidity" if liquidity.observed else " and inflation"
            reason = f"acm needs every date to have real yields{others}"
            raise Incomplete(reason, rows if rows.stop - rows.start > 1 else None)
        if not (months := own.months):
            whole = tuple(m for m in offered if not missing[m].any())
            within = tuple(m for m in whole if m <= max((LONGEST, *self.real_returns)))
            months = within if len(within) >= _ENOUGH else whole
            if months != offered:
                notice(
                    f"acm uses the real yields at {list_maturities(months)} months. The others "
                    "have missing values, or are not needed. A shorter sample may bring in more."
                )
        if len(months) < (fewest := max(self.real_factors + 1, 2)):
            raise DataError(
                f"acm needs {fewest} real maturities with no missing value, and has {len(months)}. "
                "Shorten the sample, lower real_factors, or fit the model 'inflation'."
            )
        return RealYields(months), prices, liquidity

    def _on_real(self, panel: YieldPanel) -> Self:
        """With the real and liquidity factors added to the nominal ones."""
        y, grid = self.observe(panel), 12 * self._grid / self.periods_per_year
        returns = self.real_returns or tuple(m for m in grid[1:].tolist() if m % 12 == 0)
        whole = (np.abs(np.array(returns)[:, None] - grid[1:]) < 1e-4).any(1)
        if len(returns) <= self.real_factors or not whole.all():
            raise ModelError(
                f"acm needs the returns of at least {self.real_factors + 1} indexed bonds, of "
                "whole periods, longer than the shortest real yield and no longer than the longest;"
                f" it has {list_maturities(returns) or 'none'}. Set `real_returns`, or lower "
                "real_factors."
            )
        filler = filling_weights(np.array(self._real_months), grid)
        table = np.column_stack(factor_sources(y))
        centred, count = table - table.mean(0), y.yields.shape[1]
        if self._has_liquidity and not np.ptp(y.blocks[Liquidity.name]):
            raise DataError("The liquidity series is constant. Leave it out.")
        pick = np.eye(table.shape[1])
        nominal, real = self.weights @ pick[:count], filler @ pick[count : count + filler.shape[1]]
        liquidity = pick[count + filler.shape[1] :] / table[:, -1].std(ddof=1)
        others = np.vstack([nominal, liquidity])
        left = real - np.linalg.lstsq(centred @ others.T, centred @ real.T)[0].T @ others
        own = left[:0]
        if self.real_factors:
            own = components(centred @ left.T, self.real_factors, "real yields") @ left
        weights = np.vstack([nominal, own, liquidity])
        return self.replace(
            weights=weights,
            centre=weights @ table.mean(0),
            real_filler=filler,
            real_returns=returns,
        )

    def simpler(self) -> dict[str, Model]:
        blank = self.replace(measurement=self.measurement.replace(frequency=None))
        return {
            f"n_factors={self._nominal_factors + n} and real_factors={n}": blank.replace(
                n_factors=self._nominal_factors + n, real_factors=n
            )
            for n in range(self.real_factors - 1, -1, -1)
        }

    def own_template(self) -> RealACMParams:
        return RealACMParams.zeros(0, len(self.state_names), 0)

    def constraints(self, params: RealACMParams) -> dict[str, Constraint]:
        rates = dict.fromkeys(("pi0", "pi1", "sigma_real"), free(True, self.measurement.shock_size))
        return super().constraints(params) | rates

    def notes(self, params: RealACMParams, y: Observations) -> list[str]:
        note = (
            "Inflation is read off the real yields, with no survey, so the split of a breakeven "
            "into its parts is imprecise. Look at the band of expected inflation."
        )
        if not self._has_liquidity:
            note += " With no `liquidity` series, any premium for it is counted in the other parts."
        return [note, *super().notes(params, y)]

    # The regressions.

    @property
    def _real_needed(self) -> np.ndarray:
        """In periods: the indexed bonds when bought, and the same bonds when sold."""
        periods = np.rint(self.measurement.periods(self.real_returns)).astype(int)
        return np.r_[periods, periods - 1]

    def _real_yields_needed(self, y: Observations) -> Array:
        rows = self.real_filler[self._real_needed - self._grid[0]]
        return cast(Array, y.blocks[RealYields.name]) @ rows.T / self.periods_per_year

    def _real_gains(self, needed: Array) -> Array:
        bought, sold = jnp.split(needed * self._real_needed, 2, axis=1)
        return bought[:-1] - sold[1:]

    def _outcomes(self, y: Observations) -> tuple[Array, Array]:
        (returns, levels), real = super()._outcomes(y), self._real_yields_needed(y)
        carry = y.blocks[PriceIndex.name][1:, 0] / self.periods_per_year - levels[:-1, 0]
        returns = jnp.hstack([returns, self._real_gains(real) + carry[:, None]])
        return returns, jnp.hstack([levels, real[:, : len(self.real_returns)]])

    def _pairs(self, x: Array, returns: Array, levels: Array) -> Pairs:
        """The last two give the moments of the factors."""
        means = [(jnp.ones((len(rows), 1)), rows) for rows in (x[:-1], x)]
        return super()._pairs(x, returns, levels) + means

    def from_regressions(self, fitted: Sequence[Regression], dates: int) -> RealACMParams:
        (var, returns, levels, earlier, every), n = fitted, len(self.state_names)
        mu, count = var.coef[:, 0] * self.intercept, len(self.returns)
        held = var.coef[:, 0] - mu  # an intercept that is set to zero joins the shocks
        cov = (var.cov + jnp.outer(held, held)) * (dates - 1) / (dates - 2)
        lagged, beta = returns.coef[:, 1 : n + 1], returns.coef[:, n + 1 :]
        weighted = small_linalg.solve(returns.cov + _FLOOR * np.eye(len(beta)), beta).T
        phi_q = -small_linalg.solve(weighted @ beta, weighted @ lagged)
        # The second regression is on (1, X' − Φ_Q X), and follows from the moments of (1, X, X').
        stacked = jnp.vstack([np.eye(n + 1), var.coef])
        moments = stacked @ _second_moments(earlier) @ stacked.T + block_diag(
            jnp.zeros((n + 1, n + 1)), var.cov
        )
        change = block_diag(1.0, jnp.hstack([-phi_q, np.eye(n)]))
        second = small_linalg.solve(
            change @ moments @ change.T, change @ moments @ returns.coef.T
        ).T
        alpha, beta = second[:, 0], second[:, 1:]
        drift = -alpha - ((beta @ cov) * beta).sum(1) / 2
        params = self.template().replace(
            delta0=levels.coef[0, 0],
            delta_g=levels.coef[0, 1:],
            mu_g_q=least_squares(beta, drift[:, None]).coef[0],
            phi_g_q=phi_q,
            mu_g=mu,
            phi_g=var.coef[:, 1:],
            sigma0_g=small_linalg.cholesky(cov),
            sigma_return=jnp.sqrt(jnp.diag(returns.cov)[:count].mean()),
            sigma_real=jnp.sqrt(jnp.diag(returns.cov)[count:].mean()),
            sigma_yield=jnp.sqrt(jnp.diag(levels.cov)[: 1 + count].mean()),
        )
        real = self.periods_per_year * levels.coef[1 + count :]
        return self._with_inflation(params, real, _second_moments(every)).with_prices_of_risk()

    def _with_inflation(self, params: RealACMParams, real: Array, moments: Array) -> RealACMParams:
        """Least squares on the real yields, whose regressions on (1, X) are the rows of `real`."""
        economy, root = self._economy(params), small_linalg.cholesky(moments)

        def errors(pi: Array) -> tuple[Array, Array]:
            model = jnp.column_stack(economy._replace(inflation=pi).real(self.real_returns))
            return (gaps := ((real - model) @ root).reshape(-1, 1))[:, 0], gaps

        def step(pi: Array, _: None) -> tuple[Array, None]:
            slopes, gaps = jax.jacfwd(errors, has_aux=True)(pi)
            return pi - least_squares(slopes, gaps).coef[0], None

        pi = loops.scan(step, jnp.zeros(len(root)), length=_STEPS, unroll=loops.HEAVY)[0]
        return params.replace(pi0=pi[0], pi1=pi[1:])

    def objective(
        self, params: RealACMParams, y: Observations, concentrate: bool, relax: bool
    ) -> Objective:
        """A date whose inflation is not yet published counts as having that of the model."""
        terms, penalty, p = super().objective(params, y, concentrate, relax)
        x, per_year, economy = self._factors(y), self.periods_per_year, self._economy(p)
        fitted = economy.real(tuple(12 * self._real_needed / per_year)).at(x) / per_year
        surprise = jnp.nan_to_num(y.blocks[PriceIndex.name][:, 0] / per_year - p.pi0 - x @ p.pi1)
        short = self._yields_needed(y)[:, 0] - p.delta0 - x @ p.delta_g
        errors = self._real_gains(self._real_yields_needed(y) - fitted)
        errors += (surprise[1:] - short[:-1])[:, None]
        terms += jax.scipy.stats.norm.logpdf(errors, scale=p.sigma_real).sum(1)
        return Objective(terms, penalty, p)

    # What the model implies.

    def _economy(self, params: RealACMParams) -> Economy:
        p = params
        laws = Var(p.mu_g, p.phi_g, p.sigma0_g), Var(p.mu_g_q, p.phi_g_q, p.sigma0_g)
        rates = jnp.append(p.delta0, p.delta_g), jnp.append(p.pi0, p.pi1)
        return Economy(*laws, *rates, self.periods_per_year)

    @property
    def shortest_real(self) -> float:
        return self._real_months[0]

    def real_loadings(self, params: RealACMParams, maturities: Months) -> Loadings:
        return self._economy(params).real(maturities)

    def price_growth(self, params: RealACMParams) -> Loadings:
        return self._economy(params).price_growth

    def real_rates(self, params: RealACMParams, states: States, maturities: Months) -> RealRates:
        """The liquidity premium is what the measure takes off the breakeven by not being zero."""
        economy = self._economy(params)
        if not self._has_liquidity:
            return economy.rates(states, maturities)
        away = (states + self.centre) * np.eye(len(self.state_names))[-1]
        liquid = economy.rates(states - away, maturities)
        return liquid._replace(
            indexed=economy.real(maturities).at(states),
            real=liquid.real + away @ economy.nominal(maturities).slope.T,
            neutral=liquid.neutral + away @ economy.nominal(maturities, neutral=True).slope.T,
            short=liquid.short + away @ economy.average(economy.short, maturities).slope.T,
        )

    def simulate_observations(
        self, params: RealACMParams, key: Array, states: States
    ) -> Observations:
        """Only the nominal yields have errors."""
        blocks = {
            RealYields.name: self._economy(params).real(self._real_months).at(states),
            PriceIndex.name: self.periods_per_year * (params.pi0 + states @ params.pi1[:, None]),
        }
        if self._has_liquidity:
            blocks[Liquidity.name] = (states + self.centre)[:, -1:] / self.weights[-1, -1]
        return changed(super().simulate_observations(params, key, states), blocks=blocks)
