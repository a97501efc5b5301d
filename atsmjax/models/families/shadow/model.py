"""Black's (1995) short rate: the larger of a bound and the rate of a Gaussian model.

The parameters, their normalisations and the starts are those of the Gaussian model. If the bound is
given by date it is the last state, and is expected to stay where it is.
"""

from typing import Any, ClassVar, Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.random import Generator

from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import ModelError, notice
from atsmjax.models.bases.discrete import DiscreteModel
from atsmjax.models.contract import (
    Constraint,
    Measure,
    Observations,
    States,
    ascending,
    choose,
    counted,
    free,
)
from atsmjax.models.contract.capabilities import DiscountedTransform, Indicator, Process
from atsmjax.models.defaults.inferred import Inferred
from atsmjax.models.families.shadow import options
from atsmjax.models.families.shadow.floored import Floored
from atsmjax.models.parts.dynamics import macro
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.models.parts.forms import chain_form
from atsmjax.models.parts.forms.chain_form import Basis, aliased
from atsmjax.models.parts.inference.kalman import PASSES, ExtendedKalman
from atsmjax.models.parts.observed.noisy import Noisy
from atsmjax.models.parts.pricing.shadow import ShadowExpectations, ShadowParams, horizon_weights
from atsmjax.models.parts.starts.gaussian import for_filter
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.module import changed

_NEGATIVE = -1e-3  # a yield below this rules out a bound of zero
_SLOW = 1_000_000  # dates times horizons
_STARTS = 4  # of each kind


class Shadow(DiscreteModel[ShadowParams]):
    """A shadow-rate model. Every observation has an error, and any may be missing.

    Args:
        n_factors: the number of factors.
        maturities: those to fit. By default all of the panel's, or about eight if it has over 12.
        bound: in annualised percent. It may be negative, "estimate", or values by date, each in
            force until the next. By default it is 0, or estimated if a yield is below −0.1%.
        approximation: of forward rates, "wu-xia" or "ichiue-ueno".
        forwards: True observes the forward rates between neighbouring maturities in place of
            yields. A list of maturities observes the one-period rates that start at each.
        filter: the "extended" Kalman filter, or the "iterated" one.
        errors: one variance for all ("scalar"), or one for each ("diagonal").
        roots: the eigenvalues of the Gaussian factors' dynamics under Q may be complex ("any"), are
            "real", or are real with one "repeated".
        initial: the first state is "diffuse", so that the likelihood is given the first date; or it
            is "stationary", and the likelihood covers that date too.
    """

    name: ClassVar = "shadow"
    estimators: ClassVar = ("ml",)
    expensive: ClassVar = True
    indicator: ClassVar = Indicator(
        "Shadow rate",
        "percent",
        "The short rate is the larger of the shadow rate and the bound. Below the bound the "
        "shadow rate is read from longer yields, and depends much on the specification.",
    )

    measurement: Noisy
    inference: ExtendedKalman
    basis: Basis
    schedule: np.ndarray  # the days, then the values, of a bound given by date
    approximation: str = "wu-xia"
    bound_kind: str = "default"  # until it is resolved to "fixed", "estimated" or "dated"
    bound: float = 0.0  # in annualised decimals, if it is fixed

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
        self.n_factors = counted("n_factors", n_factors, 1, 6)
        self.basis, self.share = Basis.of(self.n_factors, roots), None
        self.bound_kind, self.bound, self.schedule = options.read_bound(bound)
        self.approximation = choose("approximation", approximation, ("wu-xia", "ichiue-ueno"))
        self.inference = ExtendedKalman(choose("filter", filter, tuple(PASSES)))
        rates = forwards if isinstance(forwards, bool) else ascending(forwards)
        self.measurement = Noisy.of(self.n_factors, maturities, errors, initial).replace(
            forwards=rates
        )

    @property
    def state_names(self) -> tuple[str, ...]:
        return super().state_names + ("bound",) * (self.bound_kind == "dated")

    @property
    def trailing(self) -> int:
        return int(self.bound_kind == "dated")

    def settings(self) -> dict[str, str]:
        bounds = {"fixed": f"fixed at {100 * self.bound:g}%", "dated": "given by date"}
        return {
            "Lower bound": bounds.get(self.bound_kind, self.bound_kind),
            "Approximation": self.approximation,
            "Observed": self.measurement.observed,
            "Filter": f"{self.inference.filter}, from a {self.measurement.initial} first state",
            "Form": f"creal-wu, {self.n_factors} factors",
            **super().settings(),
            **self.basis.settings(0),
        }

    def resolve(self, panel: YieldPanel) -> Self:
        model = super().resolve(panel)
        if self.bound_kind == "dated" and not self.measurement.resolved:
            options.check_covers(self.schedule, panel)
        if self.bound_kind != "default":
            return model
        if (lowest := np.nanmin(model.observe(panel).yields)) >= _NEGATIVE:
            return model.replace(bound_kind="fixed")
        notice(f"Yields fall to {lowest:.2%}, so the lower bound is estimated. `bound` sets it.")
        return model.replace(bound_kind="estimated")

    def observe(self, panel: YieldPanel) -> Observations:
        y, dated = super().observe(panel), self.bound_kind == "dated"
        return changed(y, inputs={"bound": options.in_force(self.schedule, panel)}) if dated else y

    def check_sample(self, y: Observations) -> None:
        (measurement := self.measurement).require_each(y)
        super().check_sample(y)
        weights = horizon_weights(measurement.mixing, measurement.months, measurement.per_year)
        if (work := len(y) * weights.any(0).sum()) > _SLOW:
            notice(
                f"Each likelihood prices {work:,} forward rates, so this fit will be slow. Fit "
                "monthly yields, then apply the estimates to denser ones with `update`."
            )

    # The parameters.

    def own_template(self) -> ShadowParams:
        """`phi_eta` is unused. It has a row for each yield, as it has in saved files."""
        unused = np.zeros((len(self.measurement.months),) * 2)
        blank = changed(self.blank(ShadowParams), phi_eta=unused)
        return blank.replace(bound=self.bound / self.periods_per_year)

    def constraints(self, params: ShadowParams) -> dict[str, Constraint]:
        return {
            "bound": free(self.bound_kind == "estimated", self.measurement.shock_size),
            **self.basis.constraints(params, self.periods_per_year),
            **self.regression_constraints(params, 0.0),
        }

    def check(self, params: ShadowParams) -> None:
        super().check(params)
        if self.bound_kind != "estimated" and params.bound != self.template().bound:
            raise ModelError("The model sets the bound. Change it with the option `bound`.")

    def own_search_form(self) -> Self:
        return self.replace(basis=self.basis.replace(chain=True))

    def normalise(self, params: ShadowParams) -> ShadowParams:
        p = self.basis.normalise(ShadowParams.like(params), self.periods_per_year)
        return p if self.bound_kind == "estimated" else p.replace(bound=self.template().bound)

    def describe(self, params: ShadowParams) -> str:
        per_year = self.periods_per_year
        bound = f"; bound {per_year * params.bound:.3%}" * (self.bound_kind == "estimated")
        return chain_form.describe(params, per_year) + bound

    def excluded(self, params: ShadowParams) -> str | None:
        return aliased(params.phi_g_q, self.periods_per_year)

    def notes(self, params: ShadowParams, y: Observations) -> list[str]:
        notes, states = super().notes(params, y), compiled(Shadow.states)(self, params, y.padded())
        if np.asarray(compiled(Shadow.above_bound)(self, params, states))[: len(y)].all():
            notes.append("The shadow rate is above the bound on every date.")
        bound = np.asarray(self.expectations(params).split(states)[1])[..., None]
        if count := (np.asarray(self.measurement.rates(y)) < bound + 2 * _NEGATIVE).any(1).sum():
            notes.append(
                f"On {count} dates a rate is over 20 basis points below the bound, where the model "
                "cannot follow it. Consider a lower bound, or one given by date."
            )
        return notes

    def own_starts(self, y: Observations, rng: Generator) -> list[ShadowParams]:
        """The Gaussian model's, and more at typical Q roots, since the bound distorts its own."""
        n, measurement, roots, starts = self.n_factors, self.measurement, [], []
        for i in range(_STARTS):
            speeds = np.r_[0.03, np.geomspace(0.5, 0.5 * n, n - 1)] * rng.lognormal(0, 0.3, n)
            if self.basis.roots == "repeated":  # each neighbouring pair in turn
                pair = slice(i % (n - 1), i % (n - 1) + 2)
                speeds[pair] = np.sqrt(speeds[pair].prod())
            roots.append(np.exp(-speeds / measurement.per_year))
        for p, sizes in list(for_filter(self, self.basis.roots, y, rng, _STARTS, roots)):
            if self.bound_kind == "estimated":
                p = p.replace(
                    bound=(np.nanmin(y.yields) + rng.uniform(-1e-3, 1e-3)) / measurement.per_year
                )
            errors = np.eye(measurement.n_own) * max(sizes[0], measurement.shock_size / 3)
            starts.append(p.replace(sigma_eta=measurement.with_block_errors(errors)))
        return starts

    # The parts.

    def expectations(self, params: ShadowParams) -> ShadowExpectations:
        """Macro factors are further Gaussian ones, on which the shadow rate does not load."""
        if count := len(params.mu_m):
            p, q = (self.dynamics(params, measure) for measure in ("P", "Q"))
            drifts = {"mu_g": p.mu, "phi_g": p.phi, "mu_g_q": q.mu, "phi_g_q": q.phi}
            delta = jnp.pad(params.delta_g, (0, count))
            params = changed(params, delta_g=delta, sigma0_g=p.impact, **drifts)
        return ShadowExpectations(self, params, convex=self.approximation == "wu-xia")

    def dynamics(self, params: ShadowParams, measure: Measure) -> Var:
        """Macro factors load on the portfolios of the yields that there would be with no bound."""
        law = Var(params.drift(measure).mu_g, params.drift(measure).phi_g, params.sigma0_g)
        if not len(params.mu_m):
            return law
        effect = params.phi_gm * (measure == "P")
        return macro.widened(law, params, self.exact_loadings(params), effect)

    def unsupported_reasons(self) -> dict[type, str]:
        return super().unsupported_reasons() | {DiscountedTransform: "Its bound is not affine."}

    @property
    def exact_prices(self) -> bool:
        return False

    def process(self, params: ShadowParams, measure: Measure) -> Process:
        return Floored.of(self.dynamics(params, measure), params, self.periods_per_year)

    def infer(self, params: ShadowParams, y: Observations) -> Inferred:
        return self.inference.infer(self, params, y)

    def simulate_observations(
        self, params: ShadowParams, key: Array, states: States
    ) -> Observations:
        y = super().simulate_observations(params, key, states)
        return changed(y, inputs={"bound": states[:, -1]}) if self.bound_kind == "dated" else y

    def prices_of_risk(self, params: ShadowParams, states: States) -> dict[str, Array]:
        return super().prices_of_risk(params, states[:, : states.shape[1] - self.trailing])

    def indicators(self, params: ShadowParams, states: States) -> dict[str, Array]:
        x, bound = self.expectations(params).split(states)
        shadow = self.periods_per_year * (params.delta0 + x[..., : self.n_factors] @ params.delta_g)
        return {"shadow rate": shadow, "lower bound": jnp.broadcast_to(bound, shadow.shape)}

    def above_bound(self, params: ShadowParams, states: States) -> Array:
        shadow, bound = self.indicators(params, states).values()
        return shadow > bound
