"""Black's (1995) short rate: the larger of a bound and the rate of a Gaussian model.

The Gaussian model behind it supplies the parameters, their normalisations and the starts. If the
bound is given by date it is the last state, and is expected to stay where it is.
"""

from typing import Any, ClassVar, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.data.maturities import Maturities, list_maturities, parse_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import DataError, ModelError, notice
from atsmjax.filters import extended, kalman
from atsmjax.models.contract.constraints import Constraint, free
from atsmjax.models.contract.model import COMMON_FOOTING, Indicator, Objective
from atsmjax.models.contract.options import choose
from atsmjax.models.families.shadow import options
from atsmjax.models.families.shadow.dynamics import ShadowDynamics
from atsmjax.models.families.spanned.filtered import Filtered
from atsmjax.models.families.spanned.gaussian import Gaussian
from atsmjax.models.parts.measurement import noisy
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.models.parts.pricing import shadow
from atsmjax.numerics.compiling import compiled

_PASSES = {"extended": 1, "iterated": 3}
_NEGATIVE = -1e-3  # a yield below this rules out a bound of zero
_SLOW = 1_000_000  # dates times horizons
_ROUNDED = 0.25  # the width of the short rate's kink in the filter, in one-period shocks
_STARTS = 4  # of each kind


class ShadowParams(DiscreteParams):
    """Those of the Gaussian shadow rate, and the bound, all in decimals per period."""

    bound: Float[Array, ""]  # 0 if it is given by date


class Shadow(ShadowDynamics):
    """A shadow-rate model. Every observation has an error, and any may be missing.

    Args:
        bound: in annualised percent. It may be negative, "estimate", or values by date, each in
            force until the next. By default it is 0, or estimated if a yield is below −0.1%.
        approximation: of forward rates, "wu-xia" or "ichiue-ueno".
        forwards: True observes the forward rates between neighbouring maturities in place of
            yields. A list of maturities observes the one-period rates that start at each.
        filter: the "extended" Kalman filter, or the "iterated" one.
        errors: one variance for all ("scalar"), or one for each ("diagonal").
        initial: as for `DNS`.
        n_factors, maturities, roots: as for `Gaussian`.
    """

    indicator: ClassVar = Indicator(
        "Shadow rate",
        "percent",
        "The short rate is the larger of the shadow rate and the bound. Below the bound the "
        "shadow rate is read from longer yields, and depends much on the specification.",
    )

    forwards: bool | tuple[float, ...] = eqx.field(static=True)
    filter: str = eqx.field(static=True)
    initial: str = eqx.field(static=True)
    bound: float = eqx.field(static=True)  # in annualised decimals, if it is fixed
    schedule: Any  # the days, then the values, of a bound given by date

    def __init__(
        self,
        n_factors: int = 3,
        *,
        maturities: Maturities | None = None,
        bound: Any = None,
        approximation: Literal["wu-xia", "ichiue-ueno"] = "wu-xia",
        forwards: bool | Maturities = False,
        filter: Literal["extended", "iterated"] = "extended",
        errors: Literal["scalar", "diagonal"] = "scalar",
        roots: Literal["any", "real", "repeated"] = "any",
        initial: Literal["diffuse", "stationary"] = "diffuse",
    ) -> None:
        choose("errors", errors, ("scalar", "diagonal"))
        self.gaussian = Filtered.instead_of(
            Gaussian(n_factors, maturities=maturities, errors=errors, roots=roots)
        )
        self.bound_kind, self.bound, self.schedule = options.read_bound(bound)
        self.approximation = choose("approximation", approximation, ("wu-xia", "ichiue-ueno"))
        self.forwards = (
            forwards if isinstance(forwards, bool) else tuple(sorted(parse_maturities(forwards)))
        )
        self.filter = choose("filter", filter, tuple(_PASSES))
        self.initial = choose("initial", initial, noisy.INITIAL)

    @property
    def name(self) -> str:
        return "shadow"

    @property
    def _ends(self) -> tuple[float, ...]:
        """The maturity at which each observed rate ends."""
        if isinstance(self.forwards, bool):
            return self.maturities or ()
        return options.forward_ends(self.forwards, self.periods_per_year)

    @property
    def _mixing(self) -> np.ndarray:
        """The observed rates, as weights on the yields."""
        if self.forwards:
            return options.forward_weights(self.maturities or (), self._ends)
        return np.eye(len(self._ends))

    @property
    def _horizon_weights(self) -> np.ndarray:
        """The observed rates, as weights on the one-period forward rates."""
        weights = self._mixing @ shadow.averaging(self.maturities or (), self.periods_per_year)
        return np.where(np.abs(weights) > 1e-9, weights, 0.0)

    @property
    def _observed(self) -> str:
        if isinstance(self.forwards, bool):
            return "the forward rates between maturities" if self.forwards else "the yields"
        return f"the one-period forward rates {list_maturities(self.forwards)} months ahead"

    def settings(self) -> dict[str, str]:
        bounds = {"fixed": f"fixed at {100 * self.bound:g}%", "dated": "given by date"}
        stated = {
            "Lower bound": bounds.get(self.bound_kind, self.bound_kind),
            "Approximation": self.approximation,
            "Observed": self._observed,
            "Filter": f"{self.filter}, from a {self.initial} first state",
        } | self.gaussian.settings()
        return {key: value for key, value in stated.items() if key != "Priced exactly"}

    def footing(self, method: str) -> str:
        if self.initial == "stationary":
            return f"{self._observed}, {noisy.STATIONARY_FOOTING}"
        return f"{self._observed}, given the first date" if self.forwards else COMMON_FOOTING

    def resolve(self, panel: YieldPanel) -> Self:
        if self.frequency is not None:
            self.check_frequency(panel)
            return self
        if isinstance(self.forwards, bool):
            maturities = self.maturities or noisy.usable_maturities(panel)
        else:
            maturities = options.forward_maturities(self.forwards, panel.select(self.maturities))
        model = self._with(gaussian=self.gaussian._with(maturities=maturities).resolve(panel))
        if len(model._ends) <= self.gaussian.n_factors:
            raise DataError(
                f"{self.gaussian.n_factors} factors need more than {len(model._ends)} forward "
                "rates. Add some, or use fewer factors."
            )
        if self.bound_kind == "dated":
            options.check_covers(self.schedule, panel)
        if self.bound_kind != "default":
            return model
        if (lowest := np.nanmin(model.observations(panel))) >= _NEGATIVE:
            return model._with(bound_kind="fixed")
        notice(f"Yields fall to {lowest:.2%}, so the lower bound is estimated. `bound` sets it.")
        return model._with(bound_kind="estimated")

    def observations(self, panel: YieldPanel) -> Any:
        """The yields, then any bound given by date."""
        y = super().observations(panel)
        if self.bound_kind != "dated":
            return y
        bound = options.in_force(self.schedule, panel)
        xp = np if isinstance(y, np.ndarray) and isinstance(bound, np.ndarray) else jnp
        return xp.column_stack([y, bound])

    def _rates(self, y: Any) -> Array:
        """The observed rates, each missing if a yield behind it is."""
        yields = y[:, : self._mixing.shape[1]]
        if not self.forwards:
            return yields
        missing = jnp.isnan(yields)
        rates = jnp.where(missing, 0.0, yields) @ self._mixing.T
        return jnp.where(missing @ (self._mixing.T != 0), jnp.nan, rates)

    def check_sample(self, y: np.ndarray) -> None:
        rates = np.asarray(self._rates(y))
        noisy.check_observed(rates, self._ends)
        noisy.check_dates(self.name, rates, self.gaussian.n_factors)
        if (work := len(y) * self._horizon_weights.any(0).sum()) > _SLOW:
            notice(
                f"Each likelihood prices {work:,} forward rates, so this fit will be slow. Fit "
                "monthly yields, then apply the estimates to denser ones with `update`."
            )

    # The parameters.

    def _own(self, gaussian: Any, bound: Any, errors: np.ndarray) -> ShadowParams:
        own = {"bound": np.asarray(bound, float), "sigma_eta": np.diag(errors)}
        return ShadowParams._from_dict(DiscreteParams.like(gaussian).to_dict() | own)

    def template(self) -> ShadowParams:
        bound = self.bound / self.periods_per_year
        return self._own(self.gaussian.template(), bound, np.zeros(len(self._ends)))

    def constraints(self, params: Any) -> dict[str, Constraint]:
        declared, count = self.gaussian.constraints(params), len(self._ends)
        errors = declared["sigma_eta"]
        return declared | {
            "sigma_eta": Constraint(errors.pattern[:count, :count], errors.scale, errors.lower),
            "bound": free(self.bound_kind == "estimated", self.gaussian.shock_size),
        }

    def check(self, params: Any) -> None:
        self.gaussian.check(params)
        if self.bound_kind != "estimated" and params.bound != self.template().bound:
            raise ModelError("The model sets the bound. Change it with the option `bound`.")

    def search_form(self) -> Self:
        return self._with(gaussian=self.gaussian.search_form())

    def normalise(self, params: Any) -> ShadowParams:
        bound = params.bound if self.bound_kind == "estimated" else self.template().bound
        return self._own(self.gaussian.normalise(params), bound, np.diag(params.sigma_eta))

    def describe(self, params: Any) -> str:
        bound = f"; bound {self.periods_per_year * params.bound:.3%}"
        return self.gaussian.describe(params) + bound * (self.bound_kind == "estimated")

    def excluded(self, params: Any) -> str | None:
        return self.gaussian.excluded(params)

    def remarks(self, params: Any, y: np.ndarray) -> list[str]:
        remarks = self.gaussian.remarks(params, y)
        states = compiled(Shadow.states)(self, params, y)
        if compiled(Shadow.above_bound)(self, params, states).all():
            remarks.append("The shadow rate is above the bound on every date.")
        bound = np.asarray(self._split(params, states)[1])[..., None]
        if count := (np.asarray(self._rates(y)) < bound + 2 * _NEGATIVE).any(1).sum():
            remarks.append(
                f"On {count} dates a rate is over 20 basis points below the bound, where the model "
                "cannot follow it. Consider a lower bound, or one given by date."
            )
        return remarks

    def starts(self, y: np.ndarray, rng: np.random.Generator) -> list[ShadowParams]:
        """The Gaussian model's, and more at typical Q roots, since the bound distorts its own."""
        y, starts = y[:, : len(self.maturities or ())], []
        n, roots = self.gaussian.n_factors, []
        for i in range(_STARTS):
            speeds = np.r_[0.03, np.geomspace(0.5, 0.5 * n, n - 1)] * rng.lognormal(0, 0.3, n)
            if self.gaussian.roots == "repeated":  # each neighbouring pair in turn
                pair = slice(i % (n - 1), i % (n - 1) + 2)
                speeds[pair] = np.sqrt(speeds[pair].prod())
            roots.append(np.exp(-speeds / self.periods_per_year))
        for p in self.gaussian.starts(y, rng, roots, _STARTS):
            if self.initial == "stationary":
                mean = np.asarray(compiled(Filtered.states)(self.gaussian, p, y)).mean(0)
                mu, phi = noisy.stable(p.mu_g, p.phi_g, mean)
                p = p.replace(mu_g=mu, phi_g=phi)
            bound = self.bound
            if self.bound_kind == "estimated":
                bound = np.nanmin(y) + rng.uniform(-1e-3, 1e-3)
            errors = np.full(len(self._ends), max(p.sigma_eta[0, 0], self.gaussian.shock_size / 3))
            starts.append(self._own(p, bound / self.periods_per_year, errors))
        return starts

    # The density.

    def _filter(self, params: Any, y: Any) -> tuple[kalman.LinearSystem, Array, kalman.Gaussians]:
        p, per_year, rates = params, self.periods_per_year, self._rates(y)
        weights = self._horizon_weights
        law, used = self._forward_law(p, weights.shape[1]), weights.any(0)
        # At a sharp kink the filter's gain would jump, and the likelihood with it.
        sizes = jnp.sqrt(law.variance.at[0].set(_ROUNDED**2 * law.variance[1]))[used]
        intercept, slope, weights = law.intercept[used], law.slope[:, used], weights[:, used]
        noise, cov = (per_year * jnp.diag(p.sigma_eta)) ** 2, p.sigma0_g @ p.sigma0_g.T
        unbounded: tuple[Any, Any] = weights @ intercept, weights @ slope.T
        system = kalman.LinearSystem(p.mu_g, p.phi_g, cov, *unbounded, noise, p.mu_g, cov)
        system = noisy.with_first_state(system, self.initial)

        def measure(x: Array, bound: Array) -> tuple[Array, Array]:
            mean, chance, _ = shadow.above(intercept + (slope * x[:, None]).sum(0) - bound, sizes)
            both = jnp.concatenate([mean[None], chance * slope]) @ weights.T
            return bound + both[0], both[1:]

        point = system.first_mean
        if self.initial == "diffuse":  # where the first date's rates would put it with no bound
            seen = system.design.T * ~jnp.isnan(rates[0]) / noise
            gaps = jnp.nan_to_num(rates[0]) - system.intercept - system.design @ point
            point += jnp.linalg.solve(system.first_precision + seen @ system.design, seen @ gaps)
        bounds = y[:, -1] if self.bound_kind == "dated" else jnp.full(len(y), per_year * p.bound)
        return system, *extended.run_filter(
            system, measure, rates, bounds, point, _PASSES[self.filter]
        )

    def objective(self, params: Any, y: Any, *, concentrate: bool, relax: bool) -> Objective:
        terms = noisy.later_terms(self._filter(params, y)[1], self.initial)
        return Objective(terms, jnp.zeros(()), params)

    def _with_bound(self, x: Array, y: Any) -> Array:
        """Factors, with dates on their next to last axis, and any bound given by date."""
        if self.bound_kind != "dated":
            return x
        return jnp.concatenate([x, jnp.broadcast_to(y[:, -1:], (*x.shape[:-1], 1))], axis=-1)

    def states(self, params: Any, y: Any) -> Array:
        return self._with_bound(self._filter(params, y)[2].mean, y)

    def state_distribution(self, params: Any, y: Any, smoothed: bool) -> tuple[Array, Array]:
        system, _, found = self._filter(params, y)
        found = kalman.smooth_filtered(system, found)[0] if smoothed else found
        points, weights = found.points_along(params.delta_g)
        return self._with_bound(points.swapaxes(0, 1), y).swapaxes(0, 1), weights

    def sample_states(self, params: Any, y: Any, key: Array, draws: int) -> Array:
        system, _, found = self._filter(params, y)
        return self._with_bound(kalman.sample_filtered(key, system, found, draws), y)

    def simulate_yields(self, params: Any, key: Array, states: Any) -> Array:
        errors = jax.random.normal(key, (len(states), len(self._ends))) @ params.sigma_eta.T
        fitted = self.yields(params, states, self.maturities or ())
        yields = fitted + self.periods_per_year * errors @ np.linalg.pinv(self._mixing).T
        return self._with_bound(yields, states)
