"""The state at each date of a panel, which may be later or denser than the one fitted.

A model steps one period at a time, and a filter has to be fed at that pace. Denser data are
therefore split into interleaved sequences, each one period apart (the 10th of every month, the
11th, and so on), and each is filtered by itself after the `history` that leads up to it. A day's
state uses that day's yields and those one, two, three … periods earlier.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from atsmjax.data.calendar import thinned
from atsmjax.data.frequency import interleave, leading_up_to, period_bounds, period_ends
from atsmjax.data.panel import YieldPanel, followed_by, take
from atsmjax.models.contract import Model, Observations, Params, padded
from atsmjax.models.contract.capabilities import unsupported
from atsmjax.models.defaults.inferred import infer
from atsmjax.numerics.compiling import compiled


def _expected(model: Model, params: Params, y: Observations, smoothed: bool) -> Array:
    return infer(model, params, y).mean(smoothed)


def _distribution(
    model: Model, params: Params, y: Observations, smoothed: bool
) -> tuple[Array, Array]:
    return infer(model, params, y).distribution(smoothed)


def extended(history: YieldPanel, panel: YieldPanel, rows: np.ndarray | None = None) -> YieldPanel:
    """The steps that lead up to the panel, then its own: these rows, or the ends of its periods."""
    earlier, frequency = take(history, history.days < panel.days[0]), history.frequency
    both = followed_by(earlier, panel)

    def after(steps: np.ndarray, later: np.ndarray) -> np.ndarray:
        kept = leading_up_to(both.days[steps], panel.days[later[0]], frequency)
        return np.append(steps[:kept], len(earlier.days) + later)

    ends = np.flatnonzero(period_ends(panel.days, panel.frequency, frequency))
    steps = after(np.arange(len(earlier.days)), ends)
    return thinned(both, steps if rows is None else after(steps, rows))


def history_after(history: YieldPanel, panel: YieldPanel) -> YieldPanel:
    """The history for a further update. A period's first days never displace the one before."""
    steps = extended(history, panel)
    opened = period_bounds(steps.days[-1:], history.frequency)[0]
    before = history.days[history.days <= opened]
    displaced = len(before) and len(steps.days) > 1 and steps.days[-2] < before[-1]
    return take(history, history.days <= opened) if displaced else steps


def _by_date(
    compute: Callable,
    model: Model,
    params: Params,
    panel: YieldPanel,
    history: YieldPanel,
    smoothed: bool,
) -> Any:
    def on(dates: YieldPanel, rows: slice | np.ndarray) -> Any:
        y = model.observe(dates) if smoothed else padded(model, model.observe(dates))
        by_date = compiled(compute, "smoothed")(model, params, y, smoothed)
        return jax.tree.map(lambda array: np.asarray(array)[rows], by_date)

    if panel is history:
        return on(panel, slice(len(panel.days)))
    sequences = interleave(panel.days, panel.frequency, history.frequency)
    joined = [extended(history, panel, rows) for rows in sequences]
    longest, parts = max(len(one.days) for one in joined), []
    for rows, one in zip(sequences, joined, strict=True):
        size = len(one.days)
        if not smoothed:  # a filter ignores what follows, so padding lets one program serve all
            one = take(one, np.minimum(np.arange(longest), size - 1))
        parts.append(on(one, np.arange(size - len(rows), size)))
    first = np.unique(np.concatenate(sequences), return_index=True)[1]
    return jax.tree.map(lambda *arrays: np.concatenate(arrays)[first], *parts)


def expected(
    model: Model, params: Params, panel: YieldPanel, history: YieldPanel, smoothed: bool
) -> np.ndarray:
    """The expected state at each of the panel's dates."""
    return _by_date(_expected, model, params, panel, history, smoothed)


def distribution(
    model: Model, params: Params, panel: YieldPanel, history: YieldPanel, smoothed: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Points for the state at each of the panel's dates, and their probabilities."""
    return _by_date(_distribution, model, params, panel, history, smoothed)


def loglik_terms(model: Model, params: Params, y: Observations) -> np.ndarray:
    """The log-density of each date after the first."""
    terms = compiled(type(model).loglik_terms)(model, params, padded(model, y))
    return np.asarray(terms)[: len(y) - 1]


def paths(model: Model, params: Params, y: Observations, key: Array, draws: int) -> Array:
    """(draws, dates, states), given the yields of every date."""
    if (sample := infer(model, params, y).paths) is None:
        raise unsupported(model.name, "paths of the state", "Use `volatility_bands`.")
    return sample(key, draws)
