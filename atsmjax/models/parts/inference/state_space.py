"""From a Gaussian VAR and any blocks to what a filter takes, and from its output to `Inferred`."""

from collections.abc import Sequence
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from atsmjax.errors import UnsupportedError
from atsmjax.filters import extended, kalman
from atsmjax.models.contract import Loadings, Model, Moments
from atsmjax.models.defaults.expectations import (
    Expectations,
    Prediction,
)
from atsmjax.models.defaults.inferred import Inferred, Points
from atsmjax.models.parts.observed.measurement import Observed
from atsmjax.numerics.module import Floats

FILTER_ALL = "Use method='kalman', whose extended filter takes any block."


def predictions(expectations: Expectations) -> list[Prediction]:
    """Of the blocks that have errors."""
    blocks = cast(Observed, expectations.model.measurement).noisy_blocks
    return [block.predict(expectations) for block in blocks]


def stacked(every: Sequence[Prediction]) -> Loadings | None:
    """One below the other, if all are affine."""
    if not all(isinstance(one, Loadings) for one in every):
        return None
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *every)


def require_affine(model: Model, every: Sequence[Prediction], latent: str, remedy: str) -> None:
    """For inference that takes no others. `latent` names the state that makes it so."""
    if not all(isinstance(one, Loadings) for one in every):
        raise UnsupportedError(
            f"{model.name} cannot take a block that is not affine in the state together with "
            f"{latent}, whose law would then not be normal. {remedy}"
        )


def affine_blocks(expectations: Expectations, latent: str, remedy: str) -> Loadings:
    require_affine(expectations.model, every := predictions(expectations), latent, remedy)
    return cast(Loadings, stacked(every))


def linearised(measure: extended.Measure, others: Sequence[Prediction]) -> extended.Measure:
    """`measure`, and then these by differentiation. A date's input, if any, is the last state."""

    def both(x: Array, given: Array | None) -> tuple[Array, Array]:
        def predicted(x: Array) -> tuple[Array, Array]:
            state = x if given is None else jnp.append(x, given)
            return (values := jnp.concatenate([predict(state) for predict in others])), values

        (means, slopes), (more, values) = measure(x, given), jax.jacfwd(predicted, has_aux=True)(x)
        return jnp.append(means, values), jnp.hstack([slopes, more.T])

    return both if others else measure


def state_space(
    moments: Moments,
    loadings: Loadings,
    variances: Float[Array, " errors"],
    first: tuple[Float[Array, " states"], Float[Array, "states states"]],
) -> kalman.LinearSystem:
    """`first` is the mean and the precision of the first state."""
    mu, phi, cov, _ = moments
    return kalman.LinearSystem(mu, phi, cov, *loadings, variances, *first)


def from_filter(
    system: kalman.LinearSystem, filtered: kalman.Gaussians, terms: Array, focus: Array | None
) -> Inferred:
    """There are enough points for the quantiles of `focus @ state`, and else just sigma points."""

    def distribution(smoothed: bool) -> Points:
        law = kalman.smooth_filtered(system, filtered)[0] if smoothed else filtered
        return law.points() if focus is None else law.points_along(focus)

    def paths(key: Array, draws: int) -> Array:
        return kalman.sample_filtered(key, system, filtered, draws)

    return Inferred(distribution, paths, filtered.mean, terms, filtered.cov)


def beside(*parts: Floats) -> Array:
    """Columns side by side, each repeated over any leading axes that it lacks."""
    rows = jnp.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return jnp.concatenate([jnp.broadcast_to(b, (*rows, b.shape[-1])) for b in parts], -1)
