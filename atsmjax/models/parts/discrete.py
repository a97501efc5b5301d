"""The base of the discrete-time families: some portfolios are exact and reveal the factors."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.data.maturities import Maturities, list_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.data.series import lagged_names, macro_names
from atsmjax.errors import DataError, ModelError
from atsmjax.models.contract.capabilities import unsupported
from atsmjax.models.contract.constraints import Constraint, free
from atsmjax.models.contract.model import Measure
from atsmjax.models.contract.options import choose
from atsmjax.models.contract.outlook import Loadings, Moments
from atsmjax.models.parts.dynamics import gamma, macro, regression
from atsmjax.models.parts.dynamics.restrictions import Restrictions, parse
from atsmjax.models.parts.measurement import error_laws
from atsmjax.models.parts.measurement.exact import ExactModel
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.models.parts.pricing import recursion
from atsmjax.models.parts.scales import shock_size
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.small import inverse_and_log_det

_MOST_LAGS = 24


class CrossSection(NamedTuple):
    """What inverting the exact portfolios gives."""

    factors: Float[Array, "factors dates"]  # the spanned ones, then any macro factors
    terms: Float[Array, " dates"]  # the density of the errors and macro factors, and the Jacobian
    params: DiscreteParams


class DiscreteModel(ExactModel):
    """The state is (h, g), and its last `n_exact` entries are the ones that yields load on."""

    n_vol: int = eqx.field(static=True)
    restrictions: tuple[str, ...] = eqx.field(static=True)
    shrinkage: float = eqx.field(static=True)
    lags: int = eqx.field(static=True)
    macro: tuple[str, ...] = eqx.field(static=True)
    macro_scale: Any  # each macro series' sample mean, then its standard deviation

    def __init__(
        self,
        n_factors: int,
        n_vol: int,
        maturities: Maturities | None,
        exact: Maturities,
        errors: str,
        restrictions: str | Iterable[str],
        shrinkage: float,
        lags: int,
    ) -> None:
        if lags not in range(1, _MOST_LAGS + 1):
            raise ModelError(f"lags must be a whole number from 1 to {_MOST_LAGS}, not {lags!r}.")
        self.lags, self.macro, self.macro_scale = int(lags), (), np.zeros((2, 0))
        super().__init__(
            n_factors, maturities, exact, choose("errors", errors, error_laws.ERROR_KINDS)
        )
        self.n_vol = int(n_vol)
        self.restrictions = tuple([restrictions] if isinstance(restrictions, str) else restrictions)
        self.shrinkage = float(shrinkage)
        if not 0 <= self.shrinkage < np.inf:
            raise ModelError("shrinkage is a number of dummy dates: 0 or more.")
        if not self.n_gaussian and (self.restrictions or self.shrinkage):
            raise ModelError("Restrictions and shrinkage need at least one Gaussian factor.")
        self._check_exact()

    @property
    def n_gaussian(self) -> int:
        return self.n_factors - self.n_vol

    @property
    def state_names(self) -> tuple[str, ...]:
        sizes = {"h": self.n_vol, "g": self.n_gaussian}
        own = (f"{kind}{i + 1}" for kind, size in sizes.items() for i in range(size))
        return (*own, *self.unspanned_names)

    @property
    def macro_lags(self) -> int:
        return self.lags

    @property
    def series_names(self) -> tuple[str, ...]:
        return lagged_names(self.macro, self.lags)

    @property
    def unspanned_names(self) -> tuple[str, ...]:
        return self.series_names

    def _standardised(self, series: Any) -> Any:
        if not self.macro:
            return series
        mean, size = self.macro_scale[:, np.arange(series.shape[-1]) % len(self.macro)]
        return (series - mean) / size

    @property
    def shock_size(self) -> float:
        return shock_size(self.periods_per_year)

    def settings(self) -> dict[str, str]:
        stated = super().settings() | {
            "Parameter unit": f"decimals per {self.frequency} period",
            "Macro factors": self.macro
            and f"{', '.join(self.macro)}: standardised, unspanned, VAR({self.lags})",
            "Restrictions": "; ".join(self.restrictions),
            "Shrinkage to Q": f"{self.shrinkage:g} dummy dates" if self.shrinkage else "",
        }
        return {key: value for key, value in stated.items() if value}

    def resolve(self, panel: YieldPanel) -> Self:
        model = super().resolve(panel)
        if self.frequency is None:
            model = model._with_macro(panel)
        short = [m for m in self.exact if m <= 12 / model.periods_per_year]
        if len(short) > 1:
            raise ModelError(
                f"In a {panel.frequency} model the maturities {list_maturities(short)} months have "
                "the same yield, the one-period rate. Price at most one of them exactly."
            )
        if model.ragged and self.errors == "var1":
            raise DataError(
                "VAR(1) errors need a panel with no missing yield. Leave out the incomplete "
                "maturities, or choose other errors."
            )
        model._restrictions()
        return model

    def _with_macro(self, panel: YieldPanel) -> Self:
        if not (names := macro_names(panel)):
            return self
        if not self.n_gaussian:
            raise ModelError(f"Macro factors forecast Gaussian ones, and {self.name} has none.")
        values = np.asarray(panel._with_series(names).series)
        mean, size = values.mean(0), values.std(0)
        constant = size <= 1e-12 * np.abs(mean)
        if constant.any() or np.linalg.matrix_rank((values - mean) / size, rtol=1e-8) < len(names):
            raise DataError(
                f"Of the macro series {', '.join(names)}, one is constant or a combination of the "
                "others. Leave it out."
            )
        return self._with(macro=names, macro_scale=np.array([mean, size]))

    @property
    def restricted(self) -> bool:
        return bool(self.restrictions)

    def template(self) -> DiscreteParams:
        size = len(self.unspanned_names)
        unspanned = size // self.lags, size, self.n_exact
        blank = DiscreteParams.zeros(self.n_vol, self.n_gaussian, self.n_errors, unspanned)
        return blank.replace(delta_g=1.0, sigma_h=np.eye(self.n_vol))

    def check(self, params: DiscreteParams) -> None:
        params.check_admissible()

    def _restrictions(self) -> Restrictions | None:
        if not self.restrictions:
            return None
        return parse(self.restrictions, self.template())

    def regression_constraints(
        self, params: DiscreteParams, h_size: float
    ) -> dict[str, Constraint]:
        """The P drift of g, and the errors. `h_size` is a typical h; 0 leaves out `phi_gh`."""
        loose = np.ones(params.flat().size, bool)
        if parsed := self._restrictions():
            loose[parsed.dependent] = False
        mask, shock = params.unflat(loose), self.shock_size
        return {
            "mu_g": free(mask.mu_g, shock),
            "phi_g": free(mask.phi_g, 0.1),
            "phi_gm": free(mask.phi_gm, shock / 10),
            **macro.constraints(params, shock),
            **({"phi_gh": free(mask.phi_gh, shock / h_size)} if h_size else {}),
            **error_laws.constraints(self.errors, len(params.sigma_eta), shock / 10),
        }

    def complete(self, params: DiscreteParams) -> DiscreteParams:
        parsed = self._restrictions()
        return regression.impose(params, parsed) if parsed else params

    @property
    def concentrated(self) -> tuple[str, ...]:
        return regression.CONCENTRATED + self.concentrated_in_cross_section

    @property
    def concentrated_in_cross_section(self) -> tuple[str, ...]:
        return macro.CONCENTRATED + (() if self.ragged else ("sigma_eta", "phi_eta"))

    def loadings(self, params: DiscreteParams, maturities: tuple[float, ...]) -> Loadings:
        per_year = self.periods_per_year
        intercept, slope = recursion.yield_loadings(params, np.array(maturities) * per_year / 12)
        unspanned = ((0, 0), (0, params.phi_gm.shape[1]))
        return Loadings(per_year * intercept, per_year * jnp.pad(slope, unspanned))

    def portfolio_loadings(self, params: DiscreteParams, weights: Any = None) -> Loadings:
        """Per period, on (h, g). By default they are those of the exact portfolios."""
        weights = self.portfolios[: self.n_exact] if weights is None else weights
        periods = np.array(self.maturities) * self.periods_per_year / 12
        return Loadings(*(weights @ part for part in recursion.yield_loadings(params, periods)))

    def cross_section(
        self, params: DiscreteParams, y: Any, concentrate: bool, stride: int = 1
    ) -> CrossSection:
        """The rows of `y` are consecutive dates or, with a `stride` of 2, separate pairs."""
        n, per_year = self.n_exact, self.periods_per_year
        yields, series = jnp.split(y, [len(self.portfolios)], axis=1)
        intercept, slope = self.portfolio_loadings(params, self.portfolios)
        observed = self.portfolios @ jnp.where(jnp.isnan(yields), 0.0, yields).T / per_year
        gaps, slope = observed - intercept[:, None], slope[:, -n:]
        inverse, log_det = inverse_and_log_det(slope[:n])
        factors = inverse @ gaps[:n]
        errors = gaps[n:] - slope[n:] @ factors
        old, new = errors[:, :-1:stride], errors[:, 1::stride]
        present = self.seen(y)
        if concentrate and present is None:
            params = error_laws.estimate(self.errors, params, old, new)
        terms = error_laws.logpdf(self.errors, params, old, new, present)
        count = len(observed) if present is None else n + present.sum(0)
        terms -= log_det + np.log(per_year) * count
        if self.macro:
            pairs = [(rows[:-1:stride], rows[1::stride]) for rows in (observed[:n].T, series)]
            added, params = macro.density(params, pairs[0], pairs[1], concentrate)
            terms += added
        return CrossSection(jnp.concatenate([factors, series.T]), terms, params)

    def moments(self, params: DiscreteParams, measure: Measure = "P") -> Moments:
        own = gamma.moments(params, measure)
        if not params.mu_m.size:
            return own
        return macro.extend(own, params, self.portfolio_loadings(params), measure)

    def with_dynamics(self, params: Any, mu: np.ndarray, phi: np.ndarray) -> Any:
        if self.n_vol:
            return super().with_dynamics(params, mu, phi)
        if self.restrictions or self.shrinkage:
            raise unsupported(
                self.name, "bias correction", "Fit without `restrictions` and `shrinkage`."
            )
        exact = jax.device_get(compiled(DiscreteModel.portfolio_loadings)(self, params))
        return self.normalise(macro.with_dynamics(params, exact, mu, phi))

    def simulate_states(
        self, params: DiscreteParams, key: Array, first: Any, periods: int, measure: Measure = "P"
    ) -> Array:
        path = gamma.simulate(
            params, key, first[: len(params.nu) + len(params.mu_g)], periods, measure
        )
        if not params.mu_m.size:
            return path
        exact, key = self.portfolio_loadings(params), jax.random.fold_in(key, 2)
        return macro.simulate(params, exact, key, jnp.asarray(first), path, measure)

    def simulate_yields(self, params: DiscreteParams, key: Array, states: Any) -> Array:
        errors = self.periods_per_year * error_laws.simulate(params, key, len(states))
        fitted = self.yields(params, states, self.maturities or ())
        series = states[:, states.shape[1] - len(self.series_names) :]
        return jnp.hstack([fitted + errors @ self.portfolios[self.n_exact :], series])
