"""What the dynamic and the arbitrage-free Nelson–Siegel models share.

    f_t = mu + phi f_(t−1) + sigma N(0, I),       y_t = intercept + Λ(decay) f_t + errors,

where f is the level, the slope and the curvature, in annualised decimals.
"""

from numbers import Real
from typing import Any, ClassVar, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from scipy.special import ndtri

from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import DataError, ModelError
from atsmjax.filters import kalman
from atsmjax.models.contract.capabilities import unsupported
from atsmjax.models.contract.constraints import Constraint, free
from atsmjax.models.contract.model import COMMON_FOOTING, Measure, Objective
from atsmjax.models.contract.options import ascending, choose
from atsmjax.models.contract.outlook import AffineModel, Moments
from atsmjax.models.contract.params import Params
from atsmjax.models.families.nelson_siegel.modes import closest_triples
from atsmjax.models.parts.measurement import noisy
from atsmjax.models.parts.measurement.portfolios import filled
from atsmjax.models.parts.pricing import nelson_siegel
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.small import positive_columns

LEAST_ERROR = 1e-5  # maxima often lie here, and below it rounding would blur the likelihood
_WIDER = 4.0  # the likelihood may put the hump this far outside the maturities
_SPREAD, _DECAY_SPREAD = 12, 0.5  # starts at random decays, and the deviation of their logarithms
_DECAY_MOVES = 0.75, 1.3, 1.6


class NelsonSiegelParams(Params):
    """Rates are annualised decimals, the VAR takes one period, and the decay is per month."""

    feedback: ClassVar = ("phi",)

    decay: Float[Array, ""]
    mu: Float[Array, " 3"]
    phi: Float[Array, "3 3"]
    sigma: Float[Array, "3 3"]  # the Cholesky factor of the shocks' covariance
    sigma_eta: Float[Array, " maturities"]  # the errors' standard deviations


def checked_decay(decay: Any) -> float:
    if isinstance(decay, bool) or not isinstance(decay, Real) or not 0 < float(decay) <= 5:
        raise ModelError(
            f"decay is a positive rate per month, such as Diebold and Li's 0.0609, not {decay!r}."
        )
    return float(decay)


class NelsonSiegel(noisy.KalmanModel, AffineModel):
    maturities: tuple[float, ...] | None = eqx.field(static=True)
    frequency: str | None = eqx.field(static=True)
    dynamics: str = eqx.field(static=True)
    errors: str = eqx.field(static=True)
    decay: float | None = eqx.field(static=True)
    initial: str = eqx.field(static=True)

    def __init__(
        self,
        *,
        maturities: Maturities | None = None,
        dynamics: Literal["full", "independent"] = "full",
        errors: Literal["diagonal", "scalar"] = "diagonal",
        decay: float | None = None,
        initial: Literal["diffuse", "stationary"] = "diffuse",
    ) -> None:
        self.maturities = ascending(maturities)
        self.dynamics = choose("dynamics", dynamics, ("full", "independent"))
        self.errors = choose("errors", errors, ("diagonal", "scalar"))
        self.initial = choose("initial", initial, noisy.INITIAL)
        self.decay, self.frequency = None if decay is None else checked_decay(decay), None

    @property
    def state_names(self) -> tuple[str, ...]:
        return "level", "slope", "curvature"

    @property
    def _months(self) -> np.ndarray:
        return np.array(self.maturities or ())

    @property
    def _linked(self) -> np.ndarray:
        """Which factors may move each other."""
        return np.eye(3) if self.dynamics == "independent" else np.ones((3, 3))

    def settings(self) -> dict[str, str]:
        return {
            "Dynamics": self.dynamics,
            "Errors": self.errors,
            "Decay": "estimated" if self.decay is None else f"fixed at {self.decay:g}",
            "First state": self.initial,
            "Parameter unit": f"annualised decimals, {self.frequency} steps, decay per month",
        }

    def resolve(self, panel: YieldPanel) -> Self:
        self.check_frequency(panel)
        maturities = self.maturities or noisy.usable_maturities(panel)
        if len(maturities) < 4:
            raise DataError(
                f"{self.name} needs more maturities than its 3 factors, and has "
                f"{len(maturities)}. Add maturities."
            )
        return self._with(maturities=maturities, frequency=panel.frequency)

    def check_sample(self, y: np.ndarray) -> None:
        noisy.check_observed(y, self.maturities or ())
        noisy.check_dates(self.name, y, 3)
        y = filled(y, self.maturities or ())
        if (rank := np.linalg.matrix_rank(y - y.mean(0), tol=1e-10)) < 3:
            raise DataError(
                f"The yields move as {rank} series, so the likelihood of three factors has no "
                "maximum. Check for repeated or interpolated columns."
            )

    def footing(self, method: str) -> str:
        diffuse = self.initial == "diffuse"
        return COMMON_FOOTING if diffuse else f"the yields, {noisy.STATIONARY_FOOTING}"

    # The parameters.

    def template(self) -> NelsonSiegelParams:
        decay, square = np.array(self.decay or 0.0), np.zeros((3, 3))
        return NelsonSiegelParams(decay, np.zeros(3), square, square, 0.0 * self._months)  # type: ignore[arg-type]

    @property
    def decay_bounds(self) -> tuple[float, float]:
        low, high = nelson_siegel.decay_range(self._months[0], self._months[-1])
        return low / _WIDER, high * _WIDER

    def constraints(self, params: Any) -> dict[str, Constraint]:
        shock, (lower, upper) = 0.01 / self.periods_per_year**0.5, self.decay_bounds
        groups = 1 + np.arange(len(self._months)) * (self.errors == "diagonal")
        return {
            "decay": free(self.decay is None, 0.05, lower=lower, upper=upper),
            "mu": free(np.ones(3), shock),
            "phi": free(self._linked, 0.1),
            "sigma": free(np.tril(self._linked), shock, cholesky=True),
            "sigma_eta": Constraint(groups, 1e-3, lower=LEAST_ERROR),
        }

    def check(self, params: Any) -> None:
        p = params
        if not np.isfinite(p.flat()).all():
            raise ModelError("Every parameter must be a finite number.")
        if not p.decay > 0 or not (p.sigma_eta > 0).all():
            raise ModelError("decay and every entry of sigma_eta must be positive.")
        if np.triu(p.sigma, 1).any() or not np.diag(p.sigma).all():
            raise ModelError("sigma must be lower triangular, with no zero on its diagonal.")
        if (p.phi * (1 - self._linked)).any() or (p.sigma * (1 - self._linked)).any():
            raise ModelError("With independent factors, phi and sigma must be diagonal.")
        if self.initial == "stationary" and np.abs(np.linalg.eigvals(p.phi)).max() >= 1:
            raise ModelError("phi has a root of 1 or more, so it needs initial='diffuse'.")

    def normalise(self, params: Any) -> Params:
        return params.replace(sigma=positive_columns(params.sigma))

    def describe(self, params: Any) -> str:
        exact = ", ".join(f"{m:g}" for m in self._months[params.sigma_eta < 1.01 * LEAST_ERROR])
        text = f"curvature peaks at {nelson_siegel.PEAK / params.decay:.1f} months"
        return text + (f"; errors at their floor for {exact} months" if exact else "")

    def with_dynamics(self, params: Any, mu: np.ndarray, phi: np.ndarray) -> Params:
        if self.dynamics == "independent" or self.initial == "stationary":
            raise unsupported(
                self.name, "bias correction", "Fit with dynamics='full' and initial='diffuse'."
            )
        return params.replace(mu=mu, phi=phi)

    def starts(self, y: np.ndarray, rng: np.random.Generator) -> list[Params]:
        """Regressions at the decays and error sizes that screen best, and at decays of any size."""
        seen, y = ~np.isnan(y), filled(y, self.maturities or ())
        grid = np.geomspace(*nelson_siegel.decay_range(self._months[0], self._months[-1]), 20)
        grid = grid if self.decay is None else np.array([self.decay])
        designs = np.asarray(_designs(grid, self._months))
        best = grid[np.argmin([np.linalg.lstsq(design.T, y.T)[1].sum() for design in designs])]
        chosen, diagonal = [(best, np.ones(y.shape[1]))], self.errors == "diagonal"
        if diagonal:
            intercepts = [self._intercept(self._regressed(y, d, chosen[0][1])) for d in grid]
            triples = closest_triples(y, seen, designs, np.array(intercepts), rng)
            chosen += [(grid[i], sizes) for i, sizes in triples]
        screened = [sizes for _, sizes in chosen]
        spread = ndtri((np.arange(_SPREAD) + rng.random(_SPREAD)) / _SPREAD)
        for i, decay in enumerate(best * np.exp(_DECAY_SPREAD * rng.permutation(spread))):
            sizes = screened[i // 2 % len(screened)]
            if diagonal and i % 2:
                sizes = np.where(rng.permutation(len(sizes)) <= i % 3, 0.1, 1.0)
            chosen.append((self.decay or np.clip(decay, grid[0], grid[-1]), sizes))
        return [self._start(y, decay, sizes) for decay, sizes in chosen]

    def moves(self, params: Any, y: np.ndarray, rng: np.random.Generator) -> list[Params]:
        """A mode's errors at other decays, and its smallest errors at neighbouring maturities."""
        y, own = filled(y, self.maturities or ()), float(params.decay)
        sizes = np.maximum(params.sigma_eta, np.median(params.sigma_eta) / 10)
        decays = np.clip(own * np.array(_DECAY_MOVES), *self.decay_bounds)
        chosen = [(decay, sizes) for decay in decays if self.decay is None]
        for i in np.argsort(sizes)[:3] if self.errors == "diagonal" else ():
            for j in {max(i - 1, 0), min(i + 1, len(sizes) - 1)} - {i}:
                swapped = sizes.copy()
                swapped[[i, j]] = max(sizes[j], np.median(sizes)), sizes[i]
                chosen.append((own, swapped))
        return [self._with_shocks(y, params.replace(decay=d), sizes) for d, sizes in chosen]

    def _with_shocks(self, y: np.ndarray, params: Any, sizes: np.ndarray) -> Params:
        """A start that keeps the decay and the shocks of `params`."""
        found = self._regressed(y - self._intercept(params), params.decay, sizes)
        return found.replace(sigma=params.sigma)

    def _design(self, decay: Any) -> np.ndarray:
        return np.asarray(_designs(np.array([decay], float), self._months))[0]

    def _intercept(self, params: Params) -> np.ndarray:
        return np.asarray(compiled(_flat_intercept)(self, params.flat()))

    def _start(self, y: np.ndarray, decay: float, sizes: np.ndarray) -> Params:
        """The intercept of `afns` depends on the shocks, so a first regression has to find it."""
        first = self._regressed(y, decay, sizes)
        intercept = self._intercept(first)
        return self._regressed(y - intercept, decay, sizes) if intercept.any() else first

    def _regressed(self, y: np.ndarray, decay: float, sizes: np.ndarray) -> Params:
        """By weighted least squares, with errors in proportion to `sizes`."""
        design = self._design(decay)
        x = np.linalg.lstsq((design / sizes).T, (y / sizes).T)[0].T
        lagged, drift = np.column_stack([np.ones(len(x) - 1), x[:-1]]), np.zeros((3, 4))
        for i, linked in enumerate(self._linked):
            used = np.r_[1, linked] > 0
            drift[i, used] = np.linalg.lstsq(lagged[:, used], x[1:, i])[0]
        mu, phi = drift[:, 0], drift[:, 1:]
        if self.initial == "stationary":
            mu, phi = noisy.stable(mu, phi, x.mean(0))
        cov = np.cov((x[1:] - lagged @ drift.T).T) * self._linked
        errors = (
            np.sqrt(np.mean(((y - x @ design) / sizes) ** 2) * len(sizes) / (len(sizes) - 3))
            * sizes
        )
        return self.template().replace(
            decay=decay,
            mu=mu,
            phi=phi,
            sigma=np.linalg.cholesky(cov + 1e-10 * np.trace(cov) * np.eye(3)),
            sigma_eta=np.maximum(errors, 2 * LEAST_ERROR),
        )

    # The density, and what it implies.

    def moments(self, params: Any, measure: Measure = "P") -> Moments:
        """Under Q, next period's curve is expected to be today's forward curve."""
        mu, phi = params.mu, params.phi
        if choose("The measure", measure, ("P", "Q")) == "Q":
            x = params.decay * 12 / self.periods_per_year
            kept = jnp.exp(-x)
            mu, phi = jnp.zeros(3), jnp.array([[1, 0, 0], [0, kept, x * kept], [0, 0, kept]])
        return Moments(mu, phi, params.sigma @ params.sigma.T, jnp.zeros((3, 3, 3)))

    def state_space(self, params: Any) -> kalman.LinearSystem:
        mu, phi, cov, _ = self.moments(params)
        intercept, slope = self.loadings(params, self.maturities or ())
        system = kalman.LinearSystem(mu, phi, cov, intercept, slope, params.sigma_eta**2, mu, cov)
        return noisy.with_first_state(system, self.initial)

    def objective(self, params: Any, y: Any, *, concentrate: bool, relax: bool) -> Objective:
        terms = kalman.run_filter(self.state_space(params), y)[0]
        return Objective(noisy.later_terms(terms, self.initial), jnp.zeros(()), params)

    def simulate_states(
        self, params: Any, key: Array, first: Any, periods: int, measure: Measure = "P"
    ) -> Array:
        mu, phi, _, _ = self.moments(params, measure)
        return noisy.simulate_var(key, mu, phi, params.sigma, first, periods)

    def simulate_yields(self, params: Any, key: Array, states: Any) -> Array:
        fitted = self.yields(params, states, self.maturities or ())
        return fitted + params.sigma_eta * jax.random.normal(key, fitted.shape)


def _flat_intercept(model: NelsonSiegel, flat: Array) -> Array:
    return model.loadings(model.template().unflat(flat), model.maturities or ()).intercept


_designs = jax.jit(jax.vmap(nelson_siegel.loadings, (0, None)))
