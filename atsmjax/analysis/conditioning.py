"""Paths of the future on which some yields or series take given values, in annualised decimals.

In a Gaussian model each simulated path is corrected by its own misses, times their exact regression
coefficients. The corrected paths have the conditional law (Durbin and Koopman, 2002).

In any other model the paths are simulated from one condition's date to the next, and the twentieth
that come nearest go on. A regression among those then removes what they still miss (Beaumont,
Zhang and Balding, 2002).

A given yield is one that the market shows, so each path draws its pricing errors too.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.analysis import forecasts
from atsmjax.errors import ModelError
from atsmjax.models.contract import Model, Moments, Months, Params, States
from atsmjax.models.defaults.expectations import expectations_of
from atsmjax.models.parts.observed.series import Series
from atsmjax.numerics.compiling import compiled

_ROUNDS, _LEAST_KEPT, _LEAST_DISTINCT = 20, 2000, 100
_FURTHEST = 3.0  # standard deviations of the paths kept, by which they may miss on average
_DEPENDENT = 1e-9  # an eigenvalue of the conditions' correlations
_LEAST_VARIANCE = 1e-18  # of a pricing error, so that their covariance has a Cholesky factor


class Conditions(NamedTuple):
    """In the order of their steps."""

    steps: np.ndarray  # 0 is the first period ahead
    columns: np.ndarray  # of the yields, and then of the model's other series as it observes them
    values: np.ndarray
    error_cov: np.ndarray  # of the pricing errors in these values

    def misses(self, paths: np.ndarray) -> np.ndarray:
        return self.values - paths[..., self.steps, self.columns]

    def errors(self, normals: np.ndarray) -> np.ndarray:
        """The errors of the first conditions, from as many standard normal draws."""
        cov = self.error_cov[: (n := normals.shape[-1]), :n]
        return normals @ np.linalg.cholesky(cov + _LEAST_VARIANCE * np.eye(n)).T


class Conditional(NamedTuple):
    mean: np.ndarray  # (periods, columns)
    paths: np.ndarray  # (draws, periods, columns)
    distance: float  # Mahalanobis's, squared, of the given values from the model's own forecast


class _Partial(NamedTuple):
    """Paths that come near to the conditions so far."""

    states: np.ndarray
    normals: np.ndarray  # behind their pricing errors
    ancestors: np.ndarray  # which of the paths kept at the first condition each continues
    distance: float


def _shown(model: Model, params: Params, x: States, maturities: Months) -> Array:
    rows = jnp.reshape(x, (-1, x.shape[-1]))
    shown = model.yields(params, rows, maturities)
    if (series := Series.of(model.measurement)).names:
        shown = jnp.hstack([shown, series.predict(expectations_of(model, params)).at(rows)])
    return shown.reshape(*x.shape[:-1], -1)


def _onward(model: Model, params: Params, key: Array, firsts: States, periods: int) -> Array:
    paths = jax.vmap(lambda key, x: model.simulate_states(params, key, x, periods))
    return paths(jax.random.split(key, len(firsts)), firsts)


def _precision(cov: np.ndarray) -> np.ndarray:
    sizes = np.sqrt(np.outer(*[np.diag(cov)] * 2))
    if not sizes.all() or np.linalg.eigvalsh(cov / sizes)[0] < _DEPENDENT:
        raise ModelError(
            "In this model some of the given values follow from the others. Give fewer."
        )
    return np.linalg.inv(cov / sizes) / sizes


class Simulation(NamedTuple):
    """From `points` for today's state, which have the probabilities `weights`."""

    model: Model
    params: Params
    points: np.ndarray
    weights: np.ndarray
    maturities: Months
    periods: int
    rng: np.random.Generator

    def _today(self, count: int) -> np.ndarray:
        return self.rng.choice(self.points, count, p=self.weights / self.weights.sum())

    def _after(self, firsts: np.ndarray, periods: int) -> np.ndarray:
        key = jax.random.key(self.rng.integers(2**31))
        simulate = compiled(_onward, "periods", hot=True)
        return np.asarray(simulate(self.model, self.params, key, firsts, periods))

    def _shown(self, x: np.ndarray) -> np.ndarray:
        show = compiled(_shown, "maturities", hot=True)
        return np.asarray(show(self.model, self.params, x, self.maturities))

    def given(self, conditions: Conditions, draws: int) -> Conditional:
        linear = compiled(forecasts.linear, "maturities")(self.model, self.params, self.maturities)
        if linear and not np.any(linear[1].cov_slope):
            found = self._gaussian(conditions, jax.device_get(linear[1]), draws)
        else:
            found = self._nearest(conditions, max(draws, _LEAST_KEPT))
            found = found._replace(paths=self.rng.permutation(found.paths)[:draws])
        for part in (found.mean, found.paths):  # these alone are shown with their errors
            part[..., conditions.steps, conditions.columns] = conditions.values
        return found

    def _gaussian(self, given: Conditions, law: Moments, draws: int) -> Conditional:
        ends = self._shown(np.vstack([0 * law.mu, np.eye(len(law.mu))]))
        slope, mean = ends[1:] - ends[0], self.weights @ self.points
        cov = (self.weights * (self.points - mean).T) @ (self.points - mean)
        means, covs = [], []
        for _ in range(self.periods):
            means.append(mean := law.mu + law.phi @ mean)
            covs.append(cov := law.phi @ cov @ law.phi.T + law.cov)
        joint = np.zeros((len(given.steps), self.periods, len(mean)))  # of each with each state
        for own, step, column in zip(joint, given.steps, given.columns, strict=True):
            loading = slope[:, column]
            for earlier in range(step, -1, -1):
                own[earlier], loading = covs[earlier] @ loading, loading @ law.phi
            for later in range(step + 1, self.periods):
                own[later] = law.phi @ own[later - 1]
        joint = joint @ slope
        precision = _precision(joint[:, given.steps, given.columns] + given.error_cov)
        gain = np.tensordot(precision, joint, 1)
        paths = self._after(self._today(draws), self.periods)
        centre, paths = (ends[0] + x @ slope for x in (np.array(means), paths))
        errors = given.errors(self.rng.standard_normal((draws, len(given.steps))))
        surprise = given.misses(centre)
        return Conditional(
            centre + np.tensordot(surprise, gain, 1),
            paths + np.tensordot(given.misses(paths) - errors, gain, 1),
            float(surprise @ precision @ surprise),
        )

    def _advanced(self, so_far: _Partial, given: Conditions, step: int) -> _Partial:
        """The nearest continuations up to `step`."""
        paths, normals, ancestors, distance = so_far
        count, now, gap = len(paths), given.steps == step, step + 2 - paths.shape[1]
        kept: list[np.ndarray] = []
        precision = None
        for _ in range(_ROUNDS):
            later = self._after(paths[:, -1], gap)
            drawn = np.hstack([normals, self.rng.standard_normal((count, now.sum()))])
            misses = given.values[now] - self._shown(later[:, -1])[:, given.columns[now]]
            misses -= given.errors(drawn)[:, normals.shape[1] :]
            if precision is None:
                precision = _precision(np.atleast_2d(np.cov(misses.T)))
                distance += float(misses.mean(0) @ precision @ misses.mean(0))
            new = (misses @ precision * misses).sum(1), later, drawn, np.arange(count)
            both = list(map(np.concatenate, zip(kept, new, strict=True))) if kept else new
            best = np.argsort(both[0])[:count]
            kept = [part[best] for part in both]
        _, later, drawn, parents = kept
        ancestors = ancestors[parents] if normals.size else np.arange(count)
        return _Partial(np.hstack([paths[parents], later]), drawn, ancestors, distance)

    def _nearest(self, given: Conditions, count: int) -> Conditional:
        so_far = _Partial(self._today(count)[:, None], np.zeros((count, 0)), np.arange(count), 0.0)
        for step in np.unique(given.steps).tolist():
            so_far = self._advanced(so_far, given, step)
        paths, normals, ancestors, distance = so_far
        if left := self.periods + 1 - paths.shape[1]:
            paths = np.hstack([paths, self._after(paths[:, -1], left)])
        misses = given.misses(shown := self._shown(paths[:, 1:])) - given.errors(normals)
        usual, sizes = misses.mean(0), misses.std(0)
        if not (np.abs(usual) < _FURTHEST * sizes).all():
            raise ModelError(
                f"Under {self.model.name} this scenario is too unlikely to simulate, or is "
                "impossible. Choose a milder one."
            )
        if len(np.unique(ancestors)) < _LEAST_DISTINCT:
            raise ModelError(
                f"Under {self.model.name} too few simulated paths meet all these conditions. Give "
                "fewer, raise `draws`, or use a Gaussian model, which takes any."
            )
        gain = np.linalg.lstsq((usual - misses) / sizes, shown.reshape(count, -1))[0]
        shown = shown + (misses / sizes @ gain).reshape(shown.shape)
        return Conditional(shown.mean(0), shown, distance)
