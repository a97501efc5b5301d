"""The tools that only some models have, and the one way to refuse them.

A capability is a protocol. A model has it if it has the methods, unless its `unsupported_reasons`
say why this specification cannot use them. A test holds `MODELS_WITH` to what it finds on each
model.
"""

from collections.abc import Sequence
from typing import ClassVar, Literal, NamedTuple, Protocol, TypeVar, runtime_checkable

import numpy as np
from jax import Array
from jaxtyping import Bool, Complex, Float

from atsmjax.errors import UnsupportedError
from atsmjax.filters.state_space import StateSpace
from atsmjax.models.contract.affine import Loadings, Moments
from atsmjax.models.contract.model import Measure, Model, Months, State, States
from atsmjax.models.contract.observations import Observations
from atsmjax.models.contract.params import Params
from atsmjax.models.contract.search_plan import Objective
from atsmjax.numerics.module import Floats
from atsmjax.numerics.path_noise import PathNoise
from atsmjax.numerics.regression import Regression

C = TypeVar("C")


class Indicator(NamedTuple):
    """How to present the series that a family is fitted for, such as a shadow rate."""

    title: str
    unit: Literal["percent", "probability"]  # the first for rates
    caption: str


@runtime_checkable
class Indicators(Protocol):
    indicator: ClassVar[Indicator]

    def indicators(self, params: Params, states: States) -> dict[str, Float[Array, "*dates"]]: ...


@runtime_checkable
class LowerBound(Protocol):
    def above_bound(self, params: Params, states: States) -> Bool[Array, "*dates"]: ...


@runtime_checkable
class PricesOfRisk(Protocol):
    def prices_of_risk(self, params: Params, states: States) -> dict[str, Array]:
        """The Sharpe ratio of each shock over one period, by the shock's name."""


@runtime_checkable
class RiskNeutral(Protocol):
    def risk_neutral_yields(self, params: Params, states: States, maturities: Months) -> Array:
        """The yields if the prices of risk were zero."""


class RealRates(NamedTuple):
    """By date and maturity. The last four are free of any premium for liquidity."""

    indexed: Array  # the yields of indexed bonds as they trade
    real: Array  # what those would be, were the bonds as liquid as nominal ones
    neutral: Array  # and what they would then be with no prices of risk
    inflation: Array  # expected on average over the life of the bond
    short: Array  # the one-period real rate, likewise


@runtime_checkable
class RealCurve(Protocol):
    @property
    def shortest_real(self) -> float:
        """The maturity below which no data inform the parts of a breakeven."""

    def real_loadings(self, params: Params, maturities: Months) -> Loadings:
        """Of the yields of indexed bonds as they trade."""

    def real_rates(self, params: Params, states: States, maturities: Months) -> RealRates: ...

    def price_growth(self, params: Params) -> Loadings:
        """The rise in the log price level over a period, on the state at its end."""


@runtime_checkable
class PricingMeasure(Protocol):
    """Its yields rule out arbitrage under its Q dynamics, which can then price other things."""

    def simulate_states(
        self, params: Params, key: Array, first: State, periods: int, measure: Measure
    ) -> Array: ...


class Transform(Protocol):
    @property
    def factors(self) -> Loadings:
        """The volatility factors, which are never negative. A Gaussian model has none."""

    def __call__(
        self, u: Complex[Array, "rows points states"], years: Floats, longest: float
    ) -> tuple[Complex[Array, "rows points"], Complex[Array, "rows points states"]]:
        """A and B, where exp(A + B' x) is today's price of exp(u' state) after each row's years.

        `longest` is at least the largest of those, and is a constant of the program.
        """


@runtime_checkable
class DiscountedTransform(Protocol):
    """The model is affine under Q, so that options have closed forms or Fourier integrals."""

    def transform(self, params: Params) -> Transform: ...


@runtime_checkable
class UnspannedVolatility(Protocol):
    @property
    def unpriced(self) -> bool:
        """Whether nothing observed shows its law under Q, which is then set to that under P."""


class Process(Protocol):
    """One step of many paths, which are in columns.

    Its *outcome* is the next state, the interest that accrues, and any rise in the log price level.
    """

    def starts(self, state: State) -> tuple[Float[Array, "points states"], Float[Array, " points"]]:
        """Where a path may start, and with what probability, if this state is expected."""

    def draw(self, noise: PathNoise, step: Array | int) -> Array: ...

    def step(self, states: Float[Array, "states paths"], drawn: Array) -> Array: ...

    def logpdf(self, states: Array, outcome: Array) -> Float[Array, " paths"]:
        """Less a constant that is the same under P and Q."""


@runtime_checkable
class Stepwise(Protocol):
    """Its paths are made from normal draws, so they can be antithetic, and have a density."""

    @property
    def exact_prices(self) -> bool:
        """Whether its yields are exactly those that its Q paths imply."""

    def process(self, params: Params, measure: Measure) -> Process: ...


@runtime_checkable
class FreeVar(Protocol):
    def moments(self, params: Params, measure: Measure = "P") -> Moments:
        """Of the states that follow the VAR, which are the first."""

    def with_dynamics(self, params: Params, mu: np.ndarray, phi: np.ndarray) -> Params:
        """Host: the parameters that have this VAR under P, and the same bond prices."""


@runtime_checkable
class Forms(Protocol):
    def in_form(self, form: str) -> Model:
        """Host: the same model, reported in another normalisation."""


@runtime_checkable
class Overidentified(Protocol):
    def chi_square(self, params: Params, y: Observations) -> tuple[Array, int]:
        """The Wald distance from an unrestricted reduced form, and the size of that."""


@runtime_checkable
class Ridge(Protocol):
    def ridge(self, params: Params) -> tuple[str, ...]:
        """Host: the arrays along which the likelihood near `params` is a curved ridge, if any."""

    def along_ridge(self, straight: Params, centre: Params) -> tuple[Params, Array]:
        """Parameters from coordinates that straighten it around `centre`, and the log-Jacobian."""


@runtime_checkable
class DelicatePrices(Protocol):
    """Large terms cancel in its bond prices, so that a shift of their parameters spoils them."""

    shiftable: ClassVar[tuple[str, ...]]  # arrays or labels that may be shifted to remove a bias


@runtime_checkable
class UnevenDates(Protocol):
    def simulate_over(self, params: Params, key: Array, first: State, y: Observations) -> Array:
        """A path of the state under P, on the dates of `y` after its first."""


@runtime_checkable
class EMStep(Protocol):
    def em_step(self, params: Params, y: Observations) -> Params:
        """On the search form: the parameters after one E step and one full or partial M step.

        It may neglect a small part of the likelihood, since a direct climb verifies the maximum.
        """


BY_EM = ("em", "ecme")  # the methods that take EM's steps


@runtime_checkable
class ParticleLikelihood(Protocol):
    """Each term of the likelihood has a part that is known, and one that particles integrate."""

    n_latent: int
    latent_law: tuple[str, ...]  # the arrays of the latent state's own dynamics
    concentrated_given_paths: tuple[str, ...]  # the arrays that `path_objective` can solve for

    def state_space(
        self, params: Params, y: Observations, concentrate: bool
    ) -> tuple[StateSpace, Objective]:
        """What to filter, and the objective less the filter's terms."""

    def path_objective(
        self, params: Params, y: Observations, paths: Array, concentrate: bool
    ) -> Objective:
        """A term for each of the (paths, dates, latent): its joint log-density with the yields."""


@runtime_checkable
class Regressions(Protocol):
    """The estimator is a function of regressions, whose standard errors carry over."""

    def regressions(self, y: Observations) -> list[tuple[Array, Array]]:
        """Regressors and outcomes, with dates in rows. Each pair ends at the last date."""

    def from_regressions(self, fitted: Sequence[Regression], dates: int) -> Params: ...


@runtime_checkable
class FirstStep(Protocol):
    """Its objective sets some entries by regressions, and a search finds the rest given those.

    None of its parameters may have a bound.
    """

    def first_step(self) -> np.ndarray:
        """Those flat entries, in the order of the rows below."""

    def first_step_errors(self, params: Params, y: Observations) -> dict[str, np.ndarray]:
        """Host: by kind of standard error, F with F F' their covariance."""

    def second_step(self) -> Model:
        """The model whose objective takes them as they are given."""


@runtime_checkable
class Resampled(Protocol):
    """The regressions are no density for the yields, so a bootstrap draws their residuals."""

    unsimulated: tuple[str, ...]  # parameters that simulated yields do not follow
    self_consistent: bool  # whether simulated yields have the factors that they were made from

    def without_assumptions(self, params: Params, y: Observations) -> tuple[Model, Params]:
        """Host: the model and its estimates without any assumption that bands should not make."""

    def priced_as(self, params: Params, other: Params) -> Params:
        """Host: `params` with the short rate and the Q drift of `other`."""

    def resampled(self, params: Params, key: Array, y: Observations) -> tuple[Array, Params]:
        """The states of one bootstrap sample, and the estimates from it."""


_GAUSSIAN = ("A0(N)", "jsz", "hw")
_MACRO = ("mf1", "mf12")
_DIFFUSIONS = ("DS0(N)", "DSM(N)", "CGJ1(N)", "CGJ1(N)USV")
_DISCRETE = (*_GAUSSIAN, "AH(N)", "UH(N)", *_MACRO)
_TRENDS = ("stars", "stars-zlb")
_DENSITIES = (*_DISCRETE, *_DIFFUSIONS, "dns", "afns", "shadow", "regimes", *_TRENDS, "inflation")

MODELS_WITH = {
    "real curve": ("acm", "inflation"),
    "bias correction": (*_GAUSSIAN, "acm", "mf1", "DS0(N)", "dns", "afns", "shadow"),
    "average over restrictions": (*_GAUSSIAN, "acm", "mf1", "DS0(N)", "afns", "shadow"),
    "posterior": _DENSITIES,
    "optimisation problem": _DENSITIES,
    "Monte Carlo study": (*_DENSITIES, "acm"),
    "particle likelihood": ("UH(N)",),
    "other forms": _GAUSSIAN,
    "overidentification test": (*_GAUSSIAN, *_MACRO),
    "autoregressive form": (*_GAUSSIAN, "AH(N)", "acm", "mf1", *_DIFFUSIONS[:3], "dns", "afns"),
    "prices of risk": (*_DISCRETE, "acm", *_DIFFUSIONS, "afns", "shadow", "inflation"),
    "risk-neutral yields": ("acm", *_DIFFUSIONS, "inflation"),
    "paths of the state": (*(name for name in _DENSITIES if name != "UH(N)"), "acm"),
    "indicators": ("shadow", "regimes", *_TRENDS),
    "lower bound": ("shadow", "stars-zlb"),
    "pricing measure": (*(name for name in _DENSITIES if name != "dns"), "acm"),
    "volatility risk premium": ("AH(N)", "UH(N)", *_DIFFUSIONS[1:]),
}
NO_FREE_VAR = (
    "That is for factors which follow an unrestricted Gaussian VAR. `bootstrap().estimates()` "
    "measures the bias of any model."
)
_REFUSALS: dict[type, tuple[str, str]] = {
    FreeVar: ("bias correction", NO_FREE_VAR),
    ParticleLikelihood: ("particle likelihood", "Use sampler='nuts'."),
    Forms: ("other forms", ""),
    Overidentified: ("overidentification test", "That needs a Gaussian model with exact yields."),
    PricesOfRisk: ("prices of risk", ""),
    RiskNeutral: ("risk-neutral yields", "Its premium is by expectations only."),
    Indicators: ("indicators", "Its states are `factors`."),
    RealCurve: ("real curve", "That needs a fit that was given `real` or `cpi`."),
    PricingMeasure: ("pricing measure", ""),
    LowerBound: ("lower bound", ""),
}


def unsupported(name: str, tool: str, reason: str = "") -> UnsupportedError:
    """`reason` is in whole sentences, and includes any remedy short of another model."""
    opening = f"This {name} model has no {tool}. {reason}".strip()
    return UnsupportedError(f"{opening} Models that offer this: {', '.join(MODELS_WITH[tool])}.")


def unsupported_reason(model: Model, capability: type) -> str:
    return (
        model.unsupported_reasons().get(capability, "")
        if hasattr(model, "unsupported_reasons")
        else ""
    )


def as_capability(model: Model, capability: type[C]) -> C | None:
    """The model as one that has this capability, if it has."""
    return (
        model
        if isinstance(model, capability) and not unsupported_reason(model, capability)
        else None
    )


def require(model: Model, capability: type[C]) -> C:
    if (capable := as_capability(model, capability)) is None:
        tool, reason = _REFUSALS[capability]
        raise unsupported(model.name, tool, unsupported_reason(model, capability) or reason)
    return capable
