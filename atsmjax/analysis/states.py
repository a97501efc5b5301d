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

from atsmjax.data.frequency import interleave, leading_up_to, period_bounds, period_ends
from atsmjax.data.panel import YieldPanel
from atsmjax.models.contract.model import Model
from atsmjax.models.contract.params import Params
from atsmjax.numerics.compiling import compiled


def _expected(model: Model, params: Params, y: Any, smoothed: bool) -> Array:
    if not smoothed:
        return model.states(params, y)
    points, weights = model.state_distribution(params, y, True)
    return (weights[..., None] * points).sum(1)


def _distribution(model: Model, params: Params, y: Any, smoothed: bool) -> tuple[Array, Array]:
    return model.state_distribution(params, y, smoothed)


def _joined(history: YieldPanel, later: YieldPanel) -> YieldPanel:
    kept = leading_up_to(history.days, later.days[0], history.frequency)
    return history._take(slice(kept))._followed_by(later)


def extended(history: YieldPanel, panel: YieldPanel) -> YieldPanel:
    """The panel at the time step of `history`, after the part of that which leads up to it."""
    ends = period_ends(panel.days, panel.frequency, history.frequency)
    return _joined(history._take(history.days < panel.days[0]), panel._take(ends))


def remembered(history: YieldPanel, panel: YieldPanel) -> YieldPanel:
    """The history for a further update. A period's first days never displace the one before."""
    steps = extended(history, panel)
    opened = period_bounds(steps.days[-1:], history.frequency)[0]
    before = history.days[history.days <= opened]
    displaced = len(before) and len(steps.days) > 1 and steps.days[-2] < before[-1]
    return history._take(history.days <= opened) if displaced else steps


def _by_date(
    compute: Callable[..., Any],
    model: Model,
    params: Params,
    panel: YieldPanel,
    history: YieldPanel,
    smoothed: bool,
) -> Any:
    if panel is history:
        y = model.observations(panel)
        return jax.tree.map(np.asarray, compiled(compute, "smoothed")(model, params, y, smoothed))
    known = extended(history, panel)
    sequences = interleave(panel.days, panel.frequency, history.frequency)
    joined = [_joined(known, panel._take(rows)) for rows in sequences]
    longest, parts = max(len(one.days) for one in joined), []
    for rows, one in zip(sequences, joined, strict=True):
        size = len(one.days)
        if not smoothed:  # a filter ignores what follows, so padding lets one program serve all
            one = one._take(np.minimum(np.arange(longest), size - 1))
        found = compiled(compute, "smoothed")(model, params, model.observations(one), smoothed)
        own = np.arange(size - len(rows), size)
        parts.append(jax.tree.map(lambda array, own=own: np.asarray(array)[own], found))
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
