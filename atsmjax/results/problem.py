"""A likelihood as a pure function of one unconstrained vector, for optax and other JAX code."""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from atsmjax.analysis import curves, states
from atsmjax.analysis.options import by_date, valuation
from atsmjax.analysis.options.valuation import Pricer
from atsmjax.data.discount import read_curve
from atsmjax.data.instruments.flows import Instruments
from atsmjax.data.instruments.table import read_instruments
from atsmjax.data.maturities import Maturities, parse_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import ConvergenceWarning, DataError, ModelError, UnsupportedError
from atsmjax.estimation import search
from atsmjax.estimation.climb import objective_value
from atsmjax.estimation.descent import UNIT
from atsmjax.estimation.estimate import Estimate, Mode, Request
from atsmjax.estimation.mcem import latent
from atsmjax.estimation.regions import Setting
from atsmjax.filters import continuous, particle
from atsmjax.models.contract import (
    Chart,
    Loadings,
    Model,
    Objective,
    Observations,
    Params,
    plan,
    reporting_of,
)
from atsmjax.models.contract.capabilities import (
    DiscountedTransform,
    PricingMeasure,
    as_capability,
    require,
)
from atsmjax.models.defaults.expectations import AffineExpectations, expectations_of
from atsmjax.models.defaults.swaptions import Quotes
from atsmjax.numerics import envelope, kernels
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.module import Module
from atsmjax.numerics.small_linalg import traced
from atsmjax.numerics.threads import one_blas_thread
from atsmjax.results import arguments
from atsmjax.results.arguments import whole_number
from atsmjax.results.checks import reliability
from atsmjax.results.core import Core
from atsmjax.results.fit import Fit

_AT_MAXIMUM = 0.01  # of log-likelihood, below a verified maximum
_AFTER_ANY_DATE = 100_000  # days since 1970
_EMPTY_ROUNDS = 3  # of starts with none in this region, after which they are drawn near `start`


class Problem(Module):
    """The likelihood of one model on one panel, as a function of a vector `z`. See `problem`.

    Every `z` is a point of the model. Near `start`, a step of length 1 in any direction is about
    ten standard errors. Rates are annualised decimals. A problem is a pytree, and all but `fit` and
    `regions` work under `jax.jit`; the functions of `z` and of parameters also under `jax.grad`,
    `jax.hessian` and `jax.vmap`.

    Attributes:
        model: the model, with every default resolved.
        observations: the data, as the model's own methods take them.
    """

    model: Model
    _working: Model | None  # whose parameters the chart gives, unless they are the model's
    _chart: Chart
    _centre: np.ndarray
    _metric: np.ndarray
    observations: Observations
    _condensed: Observations
    _panels: tuple[YieldPanel, YieldPanel | None]  # the one fitted, and its other maturities
    _variants: tuple[Model, ...]
    _concentrate: bool = eqx.field(static=True)
    _fixed: tuple[tuple[int, float], ...] = eqx.field(static=True)

    @property
    def start(self) -> Array:
        """The `z` of the fit, or else of the best starting value after a short climb."""
        return jnp.zeros(len(self._centre))

    def _objective(self, z: Array) -> Objective:
        if z.shape != self._centre.shape:
            raise ModelError(
                f"z must be a vector of {len(self._centre)} numbers, like `problem.start`, and "
                f"has shape {z.shape}. Use jax.vmap for several."
            )
        model = self._working or self.model
        params = model.complete(self._chart.decode(self._centre + self._metric @ z))
        with envelope.moving():
            return plan(model).objective(params, self._condensed, self._concentrate, True)

    def _loglik(self, z: Array) -> Array:
        objective = self._objective(z)
        value = objective.terms.sum() - objective.penalty
        return jnp.where(jnp.isnan(value), -jnp.inf, value)

    def _params(self, z: Array) -> Params:
        params = self._objective(z).params
        return params if self._working is None else plan(self.model).normalise(params)

    def loglik(self, z: ArrayLike) -> Array:
        """What `fit` maximises: the log-likelihood, less any penalty that the model has.

        Where a volatility factor would be negative, a penalty steers away. Where bond prices
        explode, the value is −inf.

        Args:
            z: a vector like `start`.
        """
        return _pure(Problem._loglik, self, jnp.asarray(z, float))

    def params(self, z: ArrayLike) -> Params:
        """Every parameter, as in `fit.params`, including those that regressions give from `z`.

        Args:
            z: a vector like `start`.
        """
        return _pure(Problem._params, self, jnp.asarray(z, float))

    # What follows from parameters. Entries that the others imply are computed again first.

    def _months(self, maturities: Maturities | None) -> tuple[float, ...]:
        return self.model.measurement.months if maturities is None else parse_maturities(maturities)

    def states(self, params: Params) -> Array:
        """(dates, states): the expected state at each date, given the yields up to it.

        Args:
            params: the parameters, such as `fit.params`.
        """
        return _pure(_states, self, params)

    def loadings(self, params: Params, maturities: Maturities | None = None) -> Loadings:
        """The `intercept` and `slope` with which yields are `intercept + slope @ state`.

        Args:
            params: the parameters, such as `fit.params`.
            maturities: in months or as "10y". Any will do, and the default is those fitted.
        """
        expected = expectations_of(self.model, self.model.complete(params))
        if not isinstance(expected, AffineExpectations):
            raise UnsupportedError(
                f"{self.model.name} has no constant loadings. Differentiate `yields` at a state."
            )
        return expected.loadings(self._months(maturities))

    def yields(
        self, params: Params, states: ArrayLike, maturities: Maturities | None = None
    ) -> Array:
        """At one state, or at each row of states; by default at the fitted maturities.

        Args:
            params: the parameters, such as `fit.params`.
            states: one state, or one in each row.
            maturities: in months or as "10y". Any will do, and the default is those fitted.
        """
        x, months = jnp.asarray(states, float), self._months(maturities)
        return self.model.yields(self.model.complete(params), x, months)

    def term_premium(self, params: Params, maturities: Maturities | None = None) -> Array:
        """(dates, maturities): as `Fit.term_premium`, but in decimals.

        Args:
            params: the parameters, such as `fit.params`.
            maturities: in months or as "10y". Any will do, and the default is those fitted.
        """
        return _pure(_premium, self, params, options=(self._months(maturities),))

    def _instruments(self, source: Any) -> tuple[Instruments, int]:
        """With the day on which they are priced."""
        if not traced(days := self._panels[0].days):
            return read_instruments(source, day := int(np.asarray(days)[-1])), day
        try:
            return read_instruments(source, _AFTER_ANY_DATE), _AFTER_ANY_DATE
        except DataError as error:
            remedy = "A problem that is an argument of `jit` has no dates, so give times."
            raise DataError(f"{error} {remedy}") from None

    def price(
        self, params: Params, instruments: Any, state: ArrayLike | None = None, *, curve: Any = None
    ) -> Array:
        """The price of each instrument, as from `Fit.price`.

        Where options are simulated the draws are fixed, and only first derivatives are right.

        Args:
            params: the parameters, such as `fit.params`.
            instruments: a table, as for `Fit.price`. Dates in it count from the sample's last.
            state: the one at which to price. By default that of the last date.
            curve: the one to match, as for `Fit.price`. By default it is the model's own at that
                state, so that prices move with the parameters and the state as yields do.
        """
        (table, day), complete = self._instruments(instruments), self.model.complete(params)
        x = self.states(params)[-1] if state is None else jnp.asarray(state, float)
        if (flows := table.flows).expiry.any():
            require(self.model, PricingMeasure)
        if curve is None or (isinstance(curve, str) and curve == "model"):
            logs = valuation.model_discounts(self.model, complete, x, tuple(flows.years.tolist()))
        else:
            logs = jnp.asarray(read_curve(curve, day).log_discount(flows.years))
        values = valuation.amounts(flows, jnp.exp(logs)) * jnp.exp(logs)
        with kernels.using(kernels.current()):
            chances = Pricer(self.model, complete, valuation.traceable).chances(flows, x, values)
        return table.notional * valuation.by_instrument(flows, values * chances.mean(0))

    def implied_volatility(self, params: Params, expiry: Maturities, tenor: Maturities) -> Array:
        """(dates, pairs): as `Fit.implied_volatility`, but in decimals, for an affine model.

        Args:
            params: the parameters, such as `fit.params`.
            expiry: of the options, in months or as "1y".
            tenor: of their swaps. There is a column for each expiry with each tenor in turn.
        """
        require(self.model, PricingMeasure)
        if as_capability(self.model, DiscountedTransform) is None:
            raise UnsupportedError(f"{self.model.name} simulates its options. Use `price`.")
        quotes = tuple(product(parse_maturities(expiry), parse_maturities(tenor)))
        return _pure(_implied, self, params, options=(quotes,))

    def particle_loglik(self, params: Params, key: Array, particles: int = 1024) -> Array:
        """The particle filter's estimate of the log-likelihood, for a model with latent volatility.

        With one latent factor it is continuous in the parameters for a fixed key. With two it
        jumps, but its gradient still estimates the true one. Second derivatives do not.

        Args:
            params: the parameters, such as `fit.params`.
            key: a JAX random key.
            particles: the number of particles.
        """
        latent(self.model)
        count = arguments.count("particles", particles, 2, len(self.model.state_names))
        return _pure(_particle_loglik, self, params, key, options=(count,))

    # On the host.

    def _setting(self, model: Model) -> Setting:
        return Setting(
            model, jax.device_get(self.observations), self._concentrate, dict(self._fixed)
        )

    @one_blas_thread()
    def starts(self, n: int, seed: int = 0) -> Array:
        """(n, size of z): the random starting values of `fit` that lie in this region.

        Args:
            n: how many to give.
            seed: of the random draws. The same seed gives the same answer.
        """
        if traced(n, seed, self._centre):
            raise ModelError("Starts are made on the host. Make them outside `jit`, and pass them.")
        n = arguments.count("n", n, 1, self._chart.size)
        rng = np.random.default_rng(whole_number("seed", seed, 0))
        setting, chart, empty = self._setting(self.model), self._chart, 0
        vectors: list[np.ndarray] = []
        with jax.core.eval_context():
            while len(vectors) < n and empty < _EMPTY_ROUNDS:
                runs = setting.one_round(rng)
                own = [r for r, ok in zip(runs, setting.within(chart, runs), strict=True) if ok]
                # On a bound the gradient is zero, so that no optimiser would leave it.
                points = [chart.encode(run.params) for run in own]
                vectors += [
                    z + 0.01 * chart.bound_at(z) * rng.uniform(1, 2, len(z)) for z in points
                ]
                empty = 0 if own else empty + 1
        moves = np.reshape(vectors[:n], (-1, chart.size)) - self._centre
        nearby = rng.standard_normal((n - len(moves), chart.size)) / UNIT
        return jnp.asarray(np.vstack([np.linalg.solve(self._metric, moves.T).T, nearby]))

    @one_blas_thread()
    def regions(self, seed: int = 0) -> list["Problem"]:
        """A problem for each region that the model's starts reach, the most promising first.

        One `z` cannot change a discrete choice, such as which factor of `U1(4)` has the volatility.

        Args:
            seed: of the random draws. The same seed gives the same answer.
        """
        settings = [self._setting(model) for model in self._variants]
        return [make() for make in by_region(settings, self._panels, seed)]

    @one_blas_thread()
    def fit(self, z: ArrayLike) -> Fit:
        """The `Fit` at `z`, with all its tables and checks.

        If `z` is within 0.01 of a maximum, the fit is at that maximum, and has `converged`. If
        not, it is at `z`, as from `evaluate`, and a warning says so. No better mode is sought.

        Args:
            z: a vector like `start`.
        """
        if not np.isfinite(value := float(self.loglik(z))):
            raise ModelError("The likelihood at this z is not finite. Take smaller steps.")
        (panel, unfitted), (model, y, _, fixed) = self._panels, self._setting(self.model)
        params = plan(model).normalise(jax.device_get(self.params(z)))
        estimate = search.maximise(model, y, Request(init=params, fixed=fixed))
        best = estimate.modes[0]
        gain = float(compiled(objective_value)(best.model, best.params, y)) - value
        if best.converged and gain < _AT_MAXIMUM:
            core = Core(panel, plan(model).methods[0], estimate, tuple(fixed), unfitted=unfitted)
            reliability.warn(core, 3)
            return Fit(core)
        if not np.isfinite(loglik := float(states.loglik_terms(model, params, y).sum())):
            raise ModelError("At this z a volatility factor is negative. Go on optimising.")
        message = f"this is not a verified maximum, and a climb from it gains {gain:.3g}"
        remedy = "Go on optimising, or pass `init=fit.params` to `atsm.fit`."
        warnings.warn(f"{model.name}: {message}. {remedy}", ConvergenceWarning, stacklevel=3)
        estimate = Estimate((Mode(model, params, loglik, 0, False, message),), 0, 0)
        return Fit(Core(panel, "given", estimate, tuple(fixed), unfitted=unfitted))

    def __repr__(self) -> str:
        return f"<Problem of {self.model.name}: {len(self._centre)} coordinates>"


@partial(jax.jit, static_argnums=0, static_argnames="options")
def _jitted(compute: Callable, problem: Problem, *arguments: Any, options: tuple) -> Any:
    return compute(problem, *arguments, *options)


def _pure(compute: Callable, problem: Problem, *arguments: Any, options: tuple = ()) -> Any:
    with kernels.using(kernels.current()):  # so that `jit` tells the two kinds of code apart
        return _jitted(compute, problem, *arguments, options=options)


def _states(problem: Problem, params: Params) -> Array:
    return problem.model.states(problem.model.complete(params), problem.observations)


def _premium(problem: Problem, params: Params, months: tuple[float, ...]) -> Array:
    model, compute = problem.model, curves.PREMIA[reporting_of(problem.model).premium]
    return compute(model, model.complete(params), _states(problem, params), months)


def _implied(problem: Problem, params: Params, quotes: Quotes) -> Array:
    model = problem.model
    return by_date.implied(model, model.complete(params), _states(problem, params), quotes)


def _particle_loglik(problem: Problem, params: Params, key: Array, particles: int) -> Array:
    model = latent(problem.model)
    space, known = model.state_space(
        problem.model.complete(params), problem.observations, concentrate=False
    )
    if model.n_latent == 1:
        terms = continuous.loglik_terms(key, space, len(known.terms), particles)
    else:
        terms = particle.run_filter(key, space, len(known.terms), particles).loglik_terms
    return (known.terms + terms).sum()


def around(setting: Setting, params: Params, panels: tuple, variants: tuple) -> Problem:
    """The problem whose `start` is at these parameters, which are in the climber's form."""
    climber, (model, y, _, fixed) = setting.climber, setting
    working = None if climber.model is model else climber.model
    (chart, centre, metric), held = setting.around(params), tuple(fixed.items())
    data: Any = y, plan(climber.model).condense(y), panels, variants, climber.concentrate, held
    return Problem(model, working, chart, centre, metric, *data)


def by_region(settings: list[Setting], panels: tuple, seed: int) -> list[Callable[[], Problem]]:
    """What makes the problem of each region, best first."""
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    variants = tuple(setting.model for setting in settings)
    leaders = [(run, setting) for setting in settings for run in setting.leaders(rng)]
    if not leaders:
        raise search.nowhere_finite(variants[0])
    leaders.sort(
        key=lambda pair: (bool(plan(pair[1].model).excluded(pair[0].params)), -pair[0].value)
    )
    return [partial(around, setting, run.params, panels, variants) for run, setting in leaders]
