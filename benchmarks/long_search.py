"""A search many times as long as the default one, to judge it by.

A second seed would share the blind spots of the model's starts. So every other search here has its
starts scrambled, each parameter array by a random factor of its own, and is given the heated moves
and crossings that only multimodal families normally get.
"""

import itertools
from typing import Any
from unittest import mock

import numpy as np

import atsmjax as atsm
from atsmjax.estimation.estimate import Mode, Request
from atsmjax.estimation.methods import estimate_by
from atsmjax.models.contract import Chart, Observations
from atsmjax.numerics.compiling import compiled

_SPREAD, _JITTER = 0.7, 0.2  # of the logarithm of each array's factor, and of each entry's


def _criterion(model: Any, params: Any, y: Any) -> Any:
    found = model.objective(params, y, concentrate=False, relax=True)
    return found.terms.sum() - found.penalty


def criterion(mode: Mode, y: Observations) -> float:
    """What the estimator maximises: the log-likelihood less any prior, or −χ²/2."""
    return float(compiled(_criterion)(mode.model, mode.params, y))


def _scrambled(starts: Any) -> Any:
    def scramble(model: Any, params: Any, rng: np.random.Generator) -> Any:
        chart = Chart.of(params, model.constraints(params))
        arrays = np.unique([label.split("[")[0] for label in params.labels()], return_inverse=True)
        factors = rng.normal(0, _SPREAD, len(arrays[0]))[arrays[1][chart.entry]]
        factors = np.exp(factors + rng.normal(0, _JITTER, chart.size))
        # A feedback matrix is scrambled around the identity, and anything else around zero.
        centre = {
            name: np.eye(value.shape[-1]) * np.ones(value.shape)
            for name, value in params.to_dict().items()
            if name.removeprefix("chain_").startswith("phi")
            and value.ndim > 1
            and value.shape[-1] == value.shape[-2]
        }
        centre = chart.values(params.unflat(0 * params.flat()).replace(**centre))
        values = centre + factors * (chart.values(params) - centre)
        return chart.at(np.clip(values, chart.lower + 1e-3 * chart.scale, chart.upper))

    return lambda model, y, rng: [scramble(model, p, rng) for p in starts(model, y, rng)]


def long_search(fit: atsm.Fit, model: Any, times: int) -> float:
    """By how much searches with `times` the fit's evaluations in all beat its criterion.

    `model` is as it was before the fit, which may have narrowed it to its best specification.
    """
    y, kind = fit._core.y, type(model)
    best, spent = -np.inf, 0
    for seed in itertools.count(1000):
        changes = {"starts": _scrambled(kind.starts), "multimodal": True} if seed % 2 else {}
        with mock.patch.multiple(kind, **changes or {"multimodal": kind.multimodal}):
            try:
                found = estimate_by(fit.method, model, y, Request(seed=seed))
            except atsm.ModelError:  # no scrambled start was feasible
                continue
        if not found.modes[0].model.excluded(found.modes[0].params):
            best = np.fmax(best, criterion(found.modes[0], y))
        if (spent := spent + found.evaluations) >= times * fit._core.estimate.evaluations:
            break
    return float(best - criterion(fit._core.mode, y))
