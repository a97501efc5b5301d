"""What the dynamic and the arbitrage-free Nelson–Siegel models share.

    f_t = mu + phi f_(t−1) + sigma N(0, I),       y_t = intercept + Λ(decay) f_t + errors,

where f is the level, the slope and the curvature, in annualised decimals.
"""

from typing import ClassVar, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.random import Generator
from scipy.special import ndtri

from atsmjax.data.coverage import filled
from atsmjax.data.maturities import Maturities
from atsmjax.errors import DataError, ModelError
from atsmjax.models.bases.assembled import Assembled
from atsmjax.models.contract import Constraint, Measure, Months, Observations, Params, choose, free
from atsmjax.models.contract.capabilities import FreeVar
from atsmjax.models.defaults.inferred import Inferred
from atsmjax.models.families.nelson_siegel.modes import closest_triples
from atsmjax.models.parts.dynamics import macro
from atsmjax.models.parts.dynamics.var import Var, regressed, stable
from atsmjax.models.parts.inference.kalman import Kalman
from atsmjax.models.parts.observed.noisy import Noisy
from atsmjax.models.parts.observed.series import Series
from atsmjax.models.parts.pricing import nelson_siegel
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.jordan import largest_root
from atsmjax.numerics.module import Floats

_FLOOR = 1e-5  # of the errors; maxima often lie here, and below it rounding blurs the likelihood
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
    sigma_eta: Float[Array, " E"]  # the errors' standard deviations


class NelsonSiegel(Assembled[NelsonSiegelParams]):
    fixed_factors: ClassVar = True

    measurement: Noisy
    inference: Kalman = eqx.field(kw_only=True)
    n_factors: int = 3
    independent: bool = False
    decay: float | None = None

    def __init__(
        self,
        *,
        maturities: Maturities | None = None,
        dynamics: Literal["full", "independent"] = "full",
        errors: Literal["diagonal", "scalar"] = "diagonal",
        decay: float | None = None,
        initial: Literal["diffuse", "stationary"] = "diffuse",
    ) -> None:
        measurement = Noisy.of(3, maturities, errors, initial)
        self.measurement = measurement.replace(annual=True, as_vector=True, least_error=_FLOOR)
        self.inference = Kalman()
        self.independent = choose("dynamics", dynamics, ("full", "independent")) == "independent"
        self.decay = None if decay is None else nelson_siegel.checked_decay(decay)

    @property
    def state_names(self) -> tuple[str, ...]:
        return ("level", "slope", "curvature", *Series.of(self.measurement).names)

    @property
    def _months(self) -> np.ndarray:
        return np.array(self.measurement.months)

    @property
    def _linked(self) -> np.ndarray:
        """Which factors may move each other."""
        return np.eye(3) if self.independent else np.ones((3, 3))

    def settings(self) -> dict[str, str]:
        return {
            "Dynamics": "independent" if self.independent else "full",
            **super().settings(),
            "Decay": "estimated" if self.decay is None else f"fixed at {self.decay:g}",
            "First state": self.measurement.initial,
            "Parameter unit": f"annualised decimals, {self.frequency} steps, decay per month",
        }

    def check_sample(self, y: Observations) -> None:
        self.measurement.require_each(y)
        super().check_sample(y)
        whole = filled(y.yields, self.measurement.months)
        if (rank := np.linalg.matrix_rank(whole - whole.mean(0), tol=1e-10)) < 3:
            raise DataError(
                f"The yields move as {rank} series, so the likelihood of three factors has no "
                "maximum. Check for repeated or interpolated columns."
            )

    # The parameters.

    def own_template(self) -> NelsonSiegelParams:
        blank = NelsonSiegelParams.shaped(E=self.measurement.n_errors)
        return macro.with_arrays_for(blank, 3, len(self.state_names) - 3).replace(
            decay=self.decay or 0.0
        )

    @property
    def decay_bounds(self) -> tuple[float, float]:
        low, high = nelson_siegel.decay_range(self._months[0], self._months[-1])
        return low / _WIDER, high * _WIDER

    def constraints(self, params: NelsonSiegelParams) -> dict[str, Constraint]:
        shock, (lower, upper) = 0.01 / self.periods_per_year**0.5, self.decay_bounds
        return {
            "decay": free(self.decay is None, 0.05, lower=lower, upper=upper),
            "mu": free(True, shock),
            "phi": free(self._linked, 0.1),
            "sigma": free(np.tril(self._linked), shock, cholesky=True),
            **macro.constraints(params, shock),
            **self.measurement.constraints(),
        }

    def check(self, params: NelsonSiegelParams) -> None:
        p = params
        if not np.isfinite(p.flat()).all():
            raise ModelError("Every parameter must be a finite number.")
        if not p.decay > 0 or not (p.sigma_eta > 0).all():
            raise ModelError("decay and every entry of sigma_eta must be positive.")
        if np.triu(p.sigma, 1).any() or not np.diag(p.sigma).all():
            raise ModelError("sigma must be lower triangular, with no zero on its diagonal.")
        if (p.phi * (1 - self._linked)).any() or (p.sigma * (1 - self._linked)).any():
            raise ModelError("With independent factors, phi and sigma must be diagonal.")
        if self.measurement.initial == "stationary" and largest_root(p.phi) >= 1:
            raise ModelError("phi has a root of 1 or more, so it needs initial='diffuse'.")

    def describe(self, params: NelsonSiegelParams) -> str:
        exact = ", ".join(
            f"{m:g}" for m in self._months[params.sigma_eta[: len(self._months)] < 1.01 * _FLOOR]
        )
        text = f"curvature peaks at {nelson_siegel.PEAK / params.decay:.1f} months"
        return text + (f"; errors at their floor for {exact} months" if exact else "")

    def unsupported_reasons(self) -> dict[type, str]:
        return {FreeVar: self.measurement.no_free_var(["dynamics"] * self.independent)}

    def with_dynamics(self, params: NelsonSiegelParams, mu: np.ndarray, phi: np.ndarray) -> Params:
        return params.replace(mu=mu, phi=phi)

    def own_starts(self, y: Observations, rng: Generator) -> list[Params]:
        """Regressions at the decays and error sizes that screen best, and at decays of any size."""
        seen, whole = ~np.isnan(y.yields), filled(y.yields, self.measurement.months)
        grid = np.geomspace(*nelson_siegel.decay_range(self._months[0], self._months[-1]), 20)
        grid = grid if self.decay is None else np.array([self.decay])
        designs = np.asarray(_designs(grid, self._months))
        best = grid[np.argmin([np.linalg.lstsq(design.T, whole.T)[1].sum() for design in designs])]
        chosen, diagonal = [(best, np.ones(whole.shape[1]))], self.measurement.errors == "diagonal"
        if diagonal:
            intercepts = [self._intercept(self._regressed(whole, d, chosen[0][1])) for d in grid]
            triples = closest_triples(whole, seen, designs, np.array(intercepts), rng)
            chosen += [(grid[i], sizes) for i, sizes in triples]
        screened = [sizes for _, sizes in chosen]
        spread = ndtri((np.arange(_SPREAD) + rng.random(_SPREAD)) / _SPREAD)
        for i, decay in enumerate(best * np.exp(_DECAY_SPREAD * rng.permutation(spread))):
            sizes = screened[i // 2 % len(screened)]
            if diagonal and i % 2:
                sizes = np.where(rng.permutation(len(sizes)) <= i % 3, 0.1, 1.0)
            chosen.append((self.decay or np.clip(decay, grid[0], grid[-1]), sizes))
        return [self._start(whole, decay, sizes) for decay, sizes in chosen]

    def own_moves(
        self, params: NelsonSiegelParams, y: Observations, rng: Generator
    ) -> list[Params]:
        """A mode's errors at other decays, and its smallest errors at neighbouring maturities."""
        whole, own = filled(y.yields, self.measurement.months), float(params.decay)
        sizes = self._sizes(params)
        decays = np.clip(own * np.array(_DECAY_MOVES), *self.decay_bounds)
        chosen = [(decay, sizes) for decay in decays if self.decay is None]
        for i in np.argsort(sizes)[:3] if self.measurement.errors == "diagonal" else ():
            for j in {max(i - 1, 0), min(i + 1, len(sizes) - 1)} - {i}:
                swapped = sizes.copy()
                swapped[[i, j]] = max(sizes[j], np.median(sizes)), sizes[i]
                chosen.append((own, swapped))
        return [self._with_shocks(whole, params.replace(decay=d), sizes) for d, sizes in chosen]

    def _sizes(self, params: NelsonSiegelParams) -> np.ndarray:
        """The yields' errors, with none so small that a regression would see that yield alone."""
        own = params.sigma_eta[: len(self._months)]
        return np.maximum(own, np.median(own) / 10)

    def _with_shocks(
        self, y: np.ndarray, params: NelsonSiegelParams, sizes: np.ndarray
    ) -> NelsonSiegelParams:
        """A start that keeps the decay and the shocks of `params`."""
        start = self._regressed(y - self._intercept(params), float(params.decay), sizes)
        return start.replace(sigma=params.sigma)

    def _design(self, decay: Floats | float) -> np.ndarray:
        return np.asarray(_designs(np.array([decay], float), self._months))[0]

    def _intercept(self, params: NelsonSiegelParams) -> np.ndarray:
        return np.asarray(compiled(_flat_intercept)(self, params.flat()))

    def _start(self, y: np.ndarray, decay: float, sizes: np.ndarray) -> NelsonSiegelParams:
        """The intercept of `afns` depends on the shocks, so a first regression has to find it."""
        first = self._regressed(y, decay, sizes)
        intercept = self._intercept(first)
        return self._regressed(y - intercept, decay, sizes) if intercept.any() else first

    def _regressed(self, y: np.ndarray, decay: float, sizes: np.ndarray) -> NelsonSiegelParams:
        """By weighted least squares, with errors in proportion to `sizes`."""
        design = self._design(decay)
        x = np.linalg.lstsq((design / sizes).T, (y / sizes).T)[0].T
        mu, phi, cov = regressed(x, self._linked)
        if self.measurement.initial == "stationary":
            mu, phi = stable(mu, phi, x.mean(0))
        errors = (
            np.sqrt(np.mean(((y - x @ design) / sizes) ** 2) * len(sizes) / (len(sizes) - 3))
            * sizes
        )
        return self.template().replace(
            decay=decay,
            mu=mu,
            phi=phi,
            sigma=np.linalg.cholesky(cov + 1e-10 * np.trace(cov) * np.eye(3)),
            sigma_eta=self.measurement.with_block_errors(np.maximum(errors, 2 * _FLOOR)),
        )

    def infer(self, params: NelsonSiegelParams, y: Observations) -> Inferred:
        return self.inference.infer(self, params, y)

    def dynamics(self, params: NelsonSiegelParams, measure: Measure) -> Var:
        """Under Q, next period's curve is expected to be today's forward curve."""
        law = Var(params.mu, params.phi, params.sigma)
        if measure == "Q":
            kept = jnp.exp(-(x := params.decay * 12 / self.periods_per_year))
            phi = jnp.array([[1, 0, 0], [0, kept, x * kept], [0, 0, kept]])
            law = Var(jnp.zeros(3), phi, params.sigma)
        if (effect := vars(params).get("phi_gm")) is None:
            return law
        return macro.widened(law, params, macro.first_of(3, 3), effect * (measure == "P"))

    def slopes(self, params: NelsonSiegelParams, maturities: Months) -> Array:
        """Of yields on the state. Those on any macro factors are zero."""
        own = nelson_siegel.loadings(params.decay, np.array(maturities)).T
        return jnp.pad(own, ((0, 0), (0, len(self.state_names) - 3)))


def _flat_intercept(model: NelsonSiegel, flat: Array) -> Array:
    return model.loadings(model.template().unflat(flat), model.measurement.months).intercept


_designs = jax.jit(jax.vmap(nelson_siegel.loadings, (0, None)))
