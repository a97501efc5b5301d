"""A fit's dynamics in the terms of economics: how long shocks last, and where rates settle."""

import jax
import numpy as np
from jax import Array

from atsmjax.models.contract import Model, Params
from atsmjax.models.defaults.expectations import AffineExpectations, expectations_of
from atsmjax.numerics.compiling import compiled
from atsmjax.results.core import Core

_FAR = 30  # years
_SHOWN = 4  # half-lives
_UNIT_ROOT = 1 - 1e-9


def _dynamics(model: Model, params: Params, state: Array) -> tuple:
    """The short rate expected far ahead; and the moments and its loadings, where they exist."""
    expected = expectations_of(model, params)
    far = expected.short_rates(state[None], _FAR * expected.per_year + 1)[0, -1]
    moments = expected.moments() if hasattr(expected, "moments") else None
    return (
        far,
        moments,
        expected.loadings(expected.short) if isinstance(expected, AffineExpectations) else None,
    )


def _half_life(root: float, per_year: int) -> str:
    if root >= _UNIT_ROOT:
        return "no end"
    years = np.log(0.5) / np.log(root) / per_year
    return f"{years:,.1f} years" if years >= 2 else f"{12 * years:.1f} months"


def facts(fit: Core) -> dict[str, str]:
    far, moments, short = jax.device_get(compiled(_dynamics)(fit.model, fit.params, fit.states[-1]))
    stated = {"Long-run short rate": f"{far:.2%}, as expected for {_FAR} years after the last date"}
    if moments is None:
        return stated
    roots = np.linalg.eigvals(moments.phi)
    sizes = np.sort(np.abs(roots[(roots.imag >= 0) & (np.abs(roots) > 1e-6)]))[::-1]
    if short is not None and (sizes < _UNIT_ROOT).all():
        mean = np.linalg.solve(np.eye(len(roots)) - moments.phi, moments.mu)
        stated = {"Long-run short rate": f"{short.at(mean)[0]:.2%}, the mean to which it reverts"}
    lives = ", ".join(_half_life(size, fit.model.periods_per_year) for size in sizes[:_SHOWN])
    return stated | {"Half-lives of shocks": lives + ", and shorter" * (len(sizes) > _SHOWN)}
