"""The base of the families that use the discrete-time process of Creal and Wu (2014).

The state is (h, g), then any macro factors with their lags, or any hidden factors. Hidden factors
(Duffee, 2011) are unspanned factors that are never observed. Each is a stationary AR(1) with unit
shocks. Yields do not feed back into them: if they may, the likelihood climbs toward a "hidden"
factor that is merely a lagged yield.
"""

from collections.abc import Iterable
from dataclasses import KW_ONLY
from typing import Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.data.maturities import list_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import ModelError
from atsmjax.models.bases.assembled import Assembled, Dynamics
from atsmjax.models.contract import (
    Constraint,
    Loadings,
    Measure,
    Months,
    Observations,
    Params,
    States,
    choose,
    counted,
    free,
)
from atsmjax.models.contract.capabilities import NO_FREE_VAR, FreeVar
from atsmjax.models.parts.dynamics import gamma, macro, regression
from atsmjax.models.parts.dynamics.gamma import Gamma
from atsmjax.models.parts.dynamics.macro import WithMacro
from atsmjax.models.parts.dynamics.restrictions import Restrictions, parse
from atsmjax.models.parts.observed.exact import ERROR_KINDS, Exact
from atsmjax.models.parts.observed.series import Series
from atsmjax.models.parts.params import D
from atsmjax.models.parts.pricing import recursion
from atsmjax.numerics.compiling import compiled


class DiscreteModel(Assembled[D]):
    _: KW_ONLY
    n_vol: int = 0
    hidden: int = 0
    restrictions: tuple[str, ...] = ()
    shrinkage: float = 0.0

    def __init__(
        self,
        exact: Exact,
        lags: int,
        restrictions: str | Iterable[str] = (),
        shrinkage: float = 0.0,
    ) -> None:
        choose("errors", exact.errors, (*ERROR_KINDS, "var1"))
        self.measurement = exact.counted(self.name).with_blocks(
            Series(counted("lags", lags, 1, 24))
        )
        self.restrictions = tuple([restrictions] if isinstance(restrictions, str) else restrictions)
        self.shrinkage = float(shrinkage)
        if not 0 <= self.shrinkage < np.inf:
            raise ModelError("shrinkage is a number of dummy dates: 0 or more.")
        if not self.n_gaussian and (self.restrictions or self.shrinkage):
            raise ModelError("Restrictions and shrinkage need at least one Gaussian factor.")

    @property
    def n_gaussian(self) -> int:
        return self.n_factors - self.n_vol

    @property
    def state_names(self) -> tuple[str, ...]:
        sizes = {"h": self.n_vol, "g": self.n_gaussian, "hidden": self.hidden}
        own = (f"{kind}{i + 1}" for kind, size in sizes.items() for i in range(size))
        return (*own, *Series.of(self.measurement).columns)

    def settings(self) -> dict[str, str]:
        macro = Series.of(self.measurement)
        stated = super().settings() | {
            "Macro factors": macro.names
            and f"{', '.join(macro.names)}: standardised, unspanned, VAR({macro.lags})",
            "Restrictions": "; ".join(self.restrictions),
            "Shrinkage to Q": f"{self.shrinkage:g} dummy dates" if self.shrinkage else "",
        }
        return {key: value for key, value in stated.items() if value}

    def resolve(self, panel: YieldPanel) -> Self:
        measurement = self.measurement.resolve(self.name, panel)
        if isinstance(measurement, Exact):
            if not self.measurement.resolved:
                measurement = measurement.with_blocks(Series.of(measurement).standardised(panel))
            if Series.of(measurement).names and not self.n_gaussian:
                raise ModelError(f"Macro factors forecast Gaussian ones, and {self.name} has none.")
            if len(short := [m for m in measurement.exact if m <= 12 / measurement.per_year]) > 1:
                raise ModelError(
                    f"In a {panel.frequency} model the maturities {list_maturities(short)} months "
                    "have the same yield, the one-period rate. Price at most one of them exactly."
                )
        model = self.replace(measurement=measurement)
        model.parsed()
        return model

    @property
    def restricted(self) -> bool:
        return bool(self.restrictions)

    @property
    def paddable(self) -> bool:
        return super().paddable and not self.shrinkage

    def parsed(self) -> Restrictions | None:
        return parse(self.restrictions, self.template()) if self.restrictions else None

    def blank(self, kind: type[D]) -> D:
        measurement, macro = self.measurement, Series.of(self.measurement)
        unspanned = (
            self.hidden + len(macro.names),
            self.hidden + len(macro.columns),
            measurement.n_spanned,
        )
        zeros = kind.zeros(self.n_vol, self.n_gaussian, measurement.n_errors, unspanned)
        unit = np.eye(len(zeros.mu_m)) * bool(self.hidden)
        return zeros.replace(delta_g=1.0, sigma_h=np.eye(self.n_vol), sigma_m=unit)

    def check(self, params: D) -> None:
        params.check_admissible()

    def regression_constraints(self, params: D, h_size: float) -> dict[str, Constraint]:
        """The P drift of g, and the errors. `h_size` is a typical h; 0 leaves out `phi_gh`."""
        loose = np.ones(params.flat().size, bool)
        if parsed := self.parsed():
            loose[parsed.dependent] = False
        mask, shock = params.unflat(loose), self.measurement.shock_size
        hidden = {"phi_m": free(np.eye(self.hidden), lower=0.0, upper=0.999)}
        return {
            "mu_g": free(mask.mu_g, shock),
            "phi_g": free(mask.phi_g, 0.1),
            "phi_gm": free(mask.phi_gm, shock / 10),
            "phi_gh": free(mask.phi_gh & bool(h_size), shock / (h_size or 1)),
            **(hidden if self.hidden else macro.constraints(params, shock)),
            **self.measurement.constraints(),
        }

    def complete(self, params: D) -> D:
        parsed = self.parsed()
        return regression.impose(params, parsed) if parsed else params

    def ridge_penalty(self, params: D) -> Array:
        parsed = self.parsed()
        return regression.ridge_penalty(params, parsed) if parsed else jnp.zeros(())

    def loadings(self, params: D, maturities: Months) -> Loadings:
        return recursion.annualised(params, maturities, self.periods_per_year)

    def portfolio_loadings(self, params: D) -> Loadings:
        """Of every portfolio, per period, on (h, g)."""
        measurement = self.measurement
        return recursion.yield_loadings(params, measurement.periods()).mixed(measurement.portfolios)

    def exact_loadings(self, params: D) -> Loadings:
        n, (intercept, slope) = self.measurement.n_spanned, self.portfolio_loadings(params)
        return Loadings(intercept[:n], slope[:n])

    def dynamics(self, params: D, measure: Measure) -> Dynamics:
        if params.mu_m.size:
            return WithMacro(params, measure, self.exact_loadings(params))
        return Gamma(params, measure)

    def inverted(self, params: D, y: Observations, concentrate: bool) -> tuple[Array, Array, D]:
        """The spanned and macro factors in rows; the density of all else; and the parameters."""
        measurement, (intercept, slope) = (
            cast(Exact, self.measurement),
            self.portfolio_loadings(params),
        )
        spanned = Loadings(intercept, slope[:, -measurement.n_spanned :])
        factors, terms, params = measurement.invert(params, y, spanned, concentrate)
        if (series := y.block(Series.name)).size:
            added, params = macro.density(params, measurement.factors(y), series, y, concentrate)
            terms += added
        return jnp.concatenate([factors, series.T]), terms, params

    def unsupported_reasons(self) -> dict[type, str]:
        held = [name for name in ("restrictions", "shrinkage", "hidden") if getattr(self, name)]
        return {FreeVar: NO_FREE_VAR if self.n_vol else self.measurement.no_free_var(held)}

    def with_dynamics(self, params: D, mu: np.ndarray, phi: np.ndarray) -> Params:
        exact = jax.device_get(compiled(type(self).exact_loadings)(self, params))
        return self.normalise(macro.with_dynamics(params, exact, mu, phi))

    def prices_of_risk(self, params: D, states: States) -> dict[str, Array]:
        """Those of volatility's own shocks are left out if bonds do not depend on it."""
        prices = gamma.prices_of_risk(params, states)
        names = ("g{}", "h{}_gamma", "h{}_poisson")[
            : 3 if self.measurement.n_spanned > self.n_gaussian else 1
        ]
        pairs = zip(names, prices, strict=False)
        return {name.format(i + 1): row for name, rows in pairs for i, row in enumerate(rows)}
