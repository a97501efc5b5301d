"""Standard errors, from the curvature H and the scores S of the unconcentrated likelihood.

The covariances are H⁻¹ S'S H⁻¹ (sandwich), H⁻¹ (Hessian) and (S'S)⁻¹ (outer product). "hac" is the
sandwich with the scores' autocovariances added to S'S. They are measured in the search form, which
is well conditioned, and carried to the reported parameters by the delta method. Coordinates on a
bound are held there.

H comes from central differences of exact gradients, a thousandth of a standard deviation along
each principal axis, which a first rough pass finds. A family therefore needs first derivatives
only, and the program is far quicker to compile than a differentiated gradient.
"""

from collections.abc import Collection
from dataclasses import dataclass

import jax
import numpy as np
from jax import Array

from atsmjax.errors import ModelError
from atsmjax.estimation import batch, closed_form
from atsmjax.models.contract import Chart, Model, Observations, Params, plan
from atsmjax.models.contract.capabilities import Regressions, offered
from atsmjax.numerics.serial import long_run_factor, usual_lags
from atsmjax.numerics.threads import one_blas_thread

KINDS = ("sandwich", "hessian", "opg", "hac")
_STEP, _LONGEST_STEP = 1e-3, 1e-4  # in standard deviations; in the chart's units
_FLAT = 1e-6  # information, in the chart's units, below which a direction is not identified


@dataclass(frozen=True)
class Uncertainty:
    """Everything is indexed by the flat entries of the reported parameters."""

    factors: dict[str, np.ndarray]  # by kind: `factor @ factor.T` is the covariance
    notes: tuple[str, ...]  # "", "at bound", "unidentified", "fixed", "implied" or "normalised"

    def factor(self, kind: str) -> np.ndarray:
        if kind not in KINDS:
            raise ModelError(f"stderr must be one of {', '.join(KINDS)}, not {kind!r}.")
        if kind not in self.factors:
            raise ModelError(
                "There are no outer-product errors here: the estimator has no scores, or there are "
                "fewer dates than parameters. Use the sandwich or Hessian standard errors."
            )
        undefined = np.isin(self.notes, ("at bound", "unidentified"))
        return np.where(undefined[:, None], np.nan, self.factors[kind])


def probe(shared: tuple[Model, Chart, Observations], z: Array) -> tuple[Array, ...]:
    """The gradient of the objective, the log-likelihood by date, and the flat parameters."""
    model, chart, y = shared

    def value(z: Array) -> tuple[Array, tuple]:
        found = plan(model).objective(
            model.complete(chart.decode(z)), y, concentrate=False, relax=True
        )
        return found.terms.sum() - found.penalty, (found.terms, found.params.flat())

    gradient, rest = jax.grad(value, has_aux=True)(z)
    return gradient, *rest


def working_form(model: Model, params: Params, fixed: Collection[int]) -> tuple[Model, Chart]:
    """The model and the chart whose coordinates are the free parameters."""
    if not (plan(model).restricted or fixed):
        model = plan(model).search_form()
        params = plan(model).normalise(params)
    return model, Chart.of(params, model.constraints(params), fixed)


@one_blas_thread()
def measure(
    model: Model, params: Params, y: Observations, fixed: Collection[int], directly: bool = False
) -> Uncertainty:
    """`directly` is for repeated use: it keeps the reported normalisation, singular or not."""
    if offered(model, Regressions):
        factors = closed_form.covariance_factors(model, y)
        varies = np.linalg.norm(factors["hessian"], axis=1) > 0
        return Uncertainty(factors, _notes(model, params, fixed, varies, np.zeros_like(varies)))
    own = model, Chart.of(params, model.constraints(params), fixed)
    working, chart = own if directly else working_form(model, params, fixed)
    centre = chart.encode(chart.template)

    def differences(steps: np.ndarray) -> tuple[np.ndarray, ...]:
        """The information and the scores along the rows of `steps`, and the points probed."""
        points = np.vstack([centre + steps, centre - steps])
        found = batch.run_in_chunks(
            probe, (working, chart, y), points, 16, directly or plan(model).costly
        )
        gradients, terms, ends = (part.reshape(2, len(steps), -1) for part in found)
        curvature = np.nan_to_num((gradients[1] - gradients[0]) @ steps.T / 2)
        return (curvature + curvature.T) / 2, np.nan_to_num(terms[0] - terms[1]) / 2, ends

    def reported(flat: np.ndarray) -> np.ndarray:
        return (
            flat if working is model else plan(model).normalise(chart.template.unflat(flat)).flat()
        )

    steps = 1e-7 * np.eye(chart.size)[~np.isin(chart.entry, chart.on_bound(chart.template))]
    curvatures, axes = np.linalg.eigh(differences(steps)[0] / 1e-14)
    lengths = _STEP / np.sqrt(np.maximum(np.abs(curvatures), (_STEP / _LONGEST_STEP) ** 2))
    steps = lengths[:, None] * (axes.T @ steps / 1e-7)
    information, scores, ends = differences(steps)
    slopes = np.array([reported(a) - reported(b) for a, b in zip(*ends, strict=True)]).T / 2

    # Flat directions are those of the scores: at a ridge that curves, H is only nearly singular.
    _, singular, directions = np.linalg.svd((scores / lengths[:, None]).T)
    singular = np.pad(singular, (0, len(steps) - len(singular)))
    directions = directions / lengths
    bends = np.einsum("ki,ij,kj->k", directions, information, directions)
    flat = (singular**2 < _FLAT) & (bends < 1e3 * _FLAT)
    basis = directions[~flat] / np.sqrt(np.abs(bends[~flat]) + _FLAT)[:, None]
    curvatures, axes = np.linalg.eigh(basis @ information @ basis.T)
    curved = curvatures > 1e-7
    blind = np.concatenate([directions[flat], axes[:, ~curved].T @ basis])
    basis = (axes[:, curved] / np.sqrt(curvatures[curved])).T @ basis  # in which H is the identity

    hessian = slopes @ basis.T
    axes, singular, _ = np.linalg.svd(basis @ scores, full_matrices=False)
    factors = {"hessian": hessian, "sandwich": hessian @ axes * singular}
    factors["hac"] = hessian @ long_run_factor(basis @ scores, usual_lags(scores.shape[1]))
    if len(singular) == len(basis) and (singular > 1e-4).all():
        factors["opg"] = hessian @ axes / singular
    sizes = np.linalg.norm(hessian, axis=1)
    unseen = np.linalg.norm(slopes @ blind.T, axis=1) > 1e-3 * sizes
    return Uncertainty(factors, _notes(model, params, fixed, sizes > 0, unseen))


def _notes(
    model: Model, params: Params, fixed: Collection[int], varies: np.ndarray, unseen: np.ndarray
) -> tuple[str, ...]:
    declared = model.constraints(params)
    whole, chart = Chart.of(params, declared), Chart.of(params, declared, fixed)
    notes = np.where(varies, "implied", "normalised").astype(object)
    notes[whole.sign != 0] = "normalised"  # unless it is the first of the entries that are tied
    notes[chart.entry] = ""
    notes[unseen] = "unidentified"
    notes[chart.on_bound(params)] = "at bound"
    notes[(whole.sign != 0) & (chart.sign == 0)] = "fixed"
    return tuple(notes)
