"""The state at each date of a panel, which may be later or denser than the one fitted.

A filter runs along the model's own steps, such as month ends. Any other date is reached from the
step before it, by the fraction of a period that has passed, and has no effect on later dates.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import jax
import numpy as np
from jax import Array

from atsmjax.data.history import History, Stretch
from atsmjax.data.panel import YieldPanel, followed_by, take
from atsmjax.data.steps import Days
from atsmjax.data.variables import Target
from atsmjax.filters.kalman import Gaussians
from atsmjax.models.contract import Model, Observations, Params, padded
from atsmjax.models.contract.capabilities import unsupported
from atsmjax.models.defaults.inferred import infer
from atsmjax.models.parts.inference import part_step
from atsmjax.models.parts.observed.exact import Exact
from atsmjax.models.parts.observed.noisy import Noisy
from atsmjax.numerics import padding
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.module import changed

_MANY = 500  # dates, from which optimised code repays its compilation

Points = tuple[np.ndarray, np.ndarray]  # (dates, points, states), and their probabilities


def _expected(model: Model, params: Params, y: Observations, smoothed: bool) -> Array:
    return infer(model, params, y).mean(smoothed)


def _distribution(
    model: Model, params: Params, y: Observations, smoothed: bool
) -> tuple[Array, Array]:
    return infer(model, params, y).distribution(smoothed)


def _moments(model: Model, params: Params, y: Observations, smoothed: bool) -> Gaussians:
    inferred = infer(model, params, y)
    return Gaussians(inferred.mean(), cast(Array, inferred.covariance))


def _filter(compute: Callable, model: Model, params: Params, y: Observations, later: bool) -> Any:
    by_date = compiled(compute, "smoothed")(model, params, y if later else padded(model, y), later)
    return jax.tree.map(lambda array: np.array(array)[: len(y)], by_date)


def _mean(law: Points) -> np.ndarray:
    return np.einsum("dp,dps->ds", law[1], law[0])


def _rows(tree: Any, rows: np.ndarray) -> Any:
    return jax.tree.map(lambda array: np.asarray(array)[rows], tree)


@dataclass(frozen=True, eq=False)
class Route:
    """How a model reaches some dates of one stretch."""

    model: Model
    stretch: Stretch
    rows: np.ndarray  # of the stretch's dates

    @cached_property
    def steps(self) -> YieldPanel:
        """A period with no date is missing, if the model takes that. If not, it is interpolated."""
        steps, skipped = self.stretch.steps, self.stretch.skipped
        if self.model.measurement.takes_gaps:
            return take(steps, ~skipped)
        if not (skipped.any() and isinstance(self.model.measurement, Noisy)):
            return steps
        steps = changed(steps, yields=np.where(skipped[:, None], np.nan, steps.yields))
        seen = [not isinstance(one, Target) for one in steps.variables]  # a belief stays
        blank = np.outer(skipped, seen)
        return changed(steps, series=np.where(blank, np.nan, steps.series)) if seen else steps

    @cached_property
    def base(self) -> np.ndarray:
        """For each date, the number of `steps` before it."""
        base = self.stretch.base[self.rows]
        if not self.model.measurement.takes_gaps:
            return base
        return np.append(0, np.cumsum(~self.stretch.skipped))[base]

    @cached_property
    def fraction(self) -> np.ndarray:
        return self.stretch.fraction[self.rows]

    @cached_property
    def between(self) -> np.ndarray:
        """Which of its dates are not among the steps."""
        own = self.steps.days[self.base] == self.stretch.dates.days[self.rows]
        own &= ~self.stretch.skipped[self.stretch.base[self.rows]]
        return np.flatnonzero(~own | (self.fraction < 1))

    def observe(self, steps: YieldPanel, uneven: bool) -> Observations:
        y = self.model.observe(steps)
        if not (uneven and self.model.measurement.takes_gaps):
            return y
        return changed(
            y, inputs={"days": np.maximum(np.diff(steps.days, prepend=steps.days[0]), 1.0)}
        )

    @cached_property
    def y(self) -> Observations:
        return self.observe(self.steps, bool(self.stretch.skipped.any()))

    def _dates(self, which: np.ndarray) -> YieldPanel:
        return take(self.stretch.dates, self.rows[which])

    @cached_property
    def _part_steps(self) -> tuple[np.ndarray, Observations, Observations, np.ndarray]:
        rows = self.between[padding.rows(len(self.between))]
        base, now = self.base[rows] - 1, self.model.observe(self._dates(rows))
        return base, self.y.rows(base), now, self.fraction[rows]

    def advanced(self, params: Params, law: Gaussians, spread: bool) -> Any:
        """For a Gaussian filter: the mean on the dates `between`, or with `spread` the points."""
        base, earlier, now, fraction = self._part_steps
        program = compiled(part_step.advance, hot=len(base) > _MANY)
        new = program(self.model, params, _rows(law, base), earlier, now, fraction)
        if spread:
            values = compiled(part_step.points)(self.model, params, new, now)
        else:
            values = np.column_stack([new.mean, *now.inputs.values()])
        return _rows(values, np.arange(len(self.between)))

    @cached_property
    def _own(self) -> Observations:
        return self.model.observe(self._dates(np.maximum(np.arange(-1, len(self.rows)), 0)))

    def alone(self, params: Params) -> np.ndarray:
        """The states on its dates, as far as each date's own values reveal them."""
        return _filter(_expected, self.model, params, self._own, False)[1:]

    def one_by_one(self, params: Params, smoothed: bool) -> Points:
        """For any filter: each date `between` takes the place of the step that ends its period."""
        laws, count = [], len(self.steps.days)
        for row in self.between:
            base, both = self.base[row], followed_by(self.steps, self._dates(np.array([row])))
            rows = np.where(np.arange(count) == base, count, np.arange(count))
            y = self.observe(take(both, rows), uneven=True)
            laws.append(_rows(_filter(_distribution, self.model, params, y, smoothed), base))
        return jax.tree.map(lambda *parts: np.stack(parts), *laws)


def _mixed(route: Route, law: Points, new: Points, revealed: np.ndarray) -> Points:
    """The latent states go the date's fraction of the way from their law at the step before."""
    share = route.fraction[route.between, None]
    points, weights = _rows(law, route.base[route.between] - 1)
    points = np.where(revealed, new[0][:, :1], points)
    if weights.shape[1] == 1:
        return points + share[..., None] * (new[0] - points), weights
    return np.hstack([new[0], points]), np.hstack([share * new[1], (1 - share) * weights])


def _corrected(route: Route, added: np.ndarray) -> np.ndarray:
    """What later dates add to the state on each date `between`, from the steps on either side."""
    base, share = route.base[route.between], route.fraction[route.between, None]
    return (1 - share) * added[base - 1] + share * added[base]


@dataclass(frozen=True, eq=False)
class Filtering:
    """The states on some dates, at any parameters near `params`."""

    model: Model
    params: Params
    routes: tuple[Route, ...]
    _known: dict[bytes, np.ndarray] = field(default_factory=dict, init=False)  # by the parameters

    @classmethod
    def of(cls, model: Model, params: Params, history: History, days: Days) -> Self:
        routes = []
        for stretch, own in history.shares(days):
            assert stretch is not None
            rows = np.searchsorted(stretch.dates.days, days[own])
            if model.measurement.takes_gaps and stretch.skipped.any():
                # The dates before its first gap keep the even steps that they had.
                gap = stretch.steps.days[stretch.skipped.argmax() - 1]
                routes.append(Route(model, stretch.before(gap + 1), rows[days[own] <= gap]))
                rows = rows[days[own] > gap]
            routes.append(Route(model, stretch, rows))
        return cls(model, params, tuple(route for route in routes if len(route.rows)))

    @cached_property
    def revealed(self) -> np.ndarray:
        """Which states a date's own values reveal: those that the order of dates leaves alone."""
        y = self.routes[-1].y
        x, backward = (
            _filter(_expected, self.model, self.params, one, False)
            for one in (y, y.rows(np.arange(len(y))[::-1]))
        )
        gaps, sizes = np.nan_to_num(np.abs(x - backward[::-1])), np.nan_to_num(np.abs(x))
        return gaps.max(0) <= 1e-9 * sizes.max(0)

    @property
    def _gaussian(self) -> bool:
        return part_step.gaussian_filter(self.model) is not None

    @property
    def costly(self) -> bool:
        """Whether each date between two steps needs a run of the filter of its own."""
        between = any(len(route.between) for route in self.routes)
        return between and not self._gaussian and not self.revealed.all()

    def at_steps(self) -> Self:
        """With each date that is part of the way through a period moved back to the step before."""

        def moved(route: Route) -> Route:
            days = route.steps.days[route.base - 1]
            earlier = np.searchsorted(route.stretch.dates.days, days, side="right") - 1
            return replace(route, rows=np.where(route.fraction < 1, earlier, route.rows))

        return replace(self, routes=tuple(map(moved, self.routes)))

    def _points(self, route: Route, params: Params, smoothed: bool) -> Points:
        law = _filter(_distribution, self.model, params, route.y, smoothed)
        points, weights = _rows(law, route.base)
        if not len(route.between):
            return points, weights
        if self._gaussian:
            known = _filter(_moments, self.model, params, route.y, False)
            new = route.advanced(params, known, spread=True)
            if smoothed:
                new = new[0] + _corrected(route, _mean(law) - known.mean)[:, None], new[1]
        elif self.revealed.all():
            new = route.alone(params)[route.between, None], weights[route.between]
        else:
            new, measurement = route.one_by_one(params, smoothed), self.model.measurement
            if isinstance(measurement, Exact) and not measurement.takes_gaps:
                new = _mixed(route, law, new, self.revealed)
        if new[1].shape[1] > weights.shape[1]:
            points, weights = np.hstack([points, points]), np.hstack([weights, 0 * weights])
        points[route.between], weights[route.between] = new
        return points, weights

    def _means(self, route: Route, params: Params, smoothed: bool) -> np.ndarray:
        if not len(route.between):
            return _filter(_expected, self.model, params, route.y, smoothed)[route.base]
        if smoothed or self.costly:
            return _mean(self._points(route, params, smoothed))
        if not self._gaussian:
            return route.alone(params)
        law = _filter(_moments, self.model, params, route.y, False)
        means = law.mean[route.base]
        means[route.between] = route.advanced(params, law, spread=False)
        return means

    def expected(self, smoothed: bool = False, params: Params | None = None) -> np.ndarray:
        """The expected state at each date. Every band asks for it at the same few parameters."""
        params = self.params if params is None else params
        if (key := bytes([smoothed]) + np.asarray(params.flat()).tobytes()) not in self._known:
            means = [self._means(route, params, smoothed) for route in self.routes]
            self._known[key] = np.concatenate(means)
        return self._known[key]

    def distribution(self, smoothed: bool = False) -> Points:
        """Points for the state at each date, and their probabilities."""
        laws = [self._points(route, self.params, smoothed) for route in self.routes]
        most = max(weights.shape[1] for _, weights in laws)
        wide = [
            (np.tile(x, (1, most // w.shape[1], 1)), np.pad(w, ((0, 0), (0, most - w.shape[1]))))
            for x, w in laws
        ]
        return jax.tree.map(lambda *parts: np.concatenate(parts), *wide)


def expected(model: Model, params: Params, panel: YieldPanel) -> np.ndarray:
    """The expected state at each date of a panel that is at the model's own step."""
    return _filter(_expected, model, params, model.observe(panel), False)


def loglik_terms(model: Model, params: Params, y: Observations) -> np.ndarray:
    """The log-density of each date after the first."""
    terms = compiled(type(model).loglik_terms)(model, params, padded(model, y))
    return np.asarray(terms)[: len(y) - 1]


def paths(model: Model, params: Params, y: Observations, key: Array, draws: int) -> Array:
    """(draws, dates, states), given the yields of every date."""
    if (sample := infer(model, params, y).paths) is None:
        raise unsupported(model.name, "paths of the state", "Use `volatility_bands`.")
    return sample(key, draws)
