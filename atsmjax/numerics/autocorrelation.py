"""Serial correlation: variances that allow for it, and noise that has it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.numerics import recursion


def usual_lags(dates: int) -> int:
    """The rule of Lazarus, Lewis, Stock and Watson (2018), which suits persistent series."""
    return min(round(1.3 * np.sqrt(dates)), dates - 1)


def long_run_factor(terms: np.ndarray, lags: int) -> np.ndarray:
    """F, such that F F' estimates the covariance of the sums of the rows of `terms`.

    Dates are on the last axis. F holds moving sums, which gives the weights of Newey and West.
    """
    window, others = lags + 1, [(0, 0)] * (terms.ndim - 1)
    sums = np.cumsum(np.pad(terms, [*others, (window, lags)]), axis=-1)
    return (sums[..., window:] - sums[..., :-window]) / np.sqrt(window)


class Memory(NamedTuple):
    """The first autocorrelation of some errors along each of their principal axes."""

    axes: Any  # in columns
    roots: Any

    @classmethod
    def of(cls, errors: np.ndarray) -> "Memory":
        """Host: dates are in rows, and a missing cell counts as zero."""
        errors = np.nan_to_num(errors)
        sizes, axes = np.linalg.eigh(errors.T @ errors)
        along = errors @ axes
        # The last term silences the axes along which there is only rounding.
        return cls(axes, (along[1:] * along[:-1]).sum(0) / (sizes + 1e-9 * sizes.max() + 1e-24))

    def given_to(self, noise: Array) -> Array:
        """Independent draws, made into an AR(1) of the same size along each axis."""
        along = noise @ self.axes
        shocks = jnp.sqrt(1 - self.roots**2) * jnp.roll(along, -1, 0)
        steps = recursion.Affine(jnp.diag(self.roots)[None], shocks)
        return recursion.states(steps, along[0]) @ self.axes.T
