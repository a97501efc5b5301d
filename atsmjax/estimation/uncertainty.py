"""Standard errors, from the curvature H and the scores S of the unconcentrated likelihood.

The covariances are H⁻¹ S'S H⁻¹ (sandwich), H⁻¹ (Hessian) and (S'S)⁻¹ (outer product). "hac" is the
sandwich with the scores' autocovariances added to S'S. They are measured in the search form, which
is well conditioned, and carried to the reported parameters by the delta method. Coordinates on a
bound are held there.

H comes from central differences of exact gradients, a thousandth of a standard deviation along
each principal axis, which a first rough pass finds. A family therefore needs first derivatives
only, and the program is far quicker to compile than a differentiated gradient.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from atsmjax.errors import ModelError
from atsmjax.estimation import batch, closed_form, two_steps
from atsmjax.models.contract import Chart, Model, Objective, Observations, Params, padded, plan
from atsmjax.models.contract.capabilities import FirstStep, Regressions, as_capability
from atsmjax.numerics import kernels, placement
from atsmjax.numerics.autocorrelation import long_run_factor, usual_lags
from atsmjax.numerics.module import Floats
from atsmjax.numerics.singular import right_singular
from atsmjax.numerics.small_linalg import namespace
from atsmjax.numerics.threads import one_blas_thread

KINDS = ("sandwich", "hessian", "opg", "hac")
_FIRST_STEP = 1e-7  # of the rough pass, in the chart's units
_STEP, _LONGEST_STEP = 1e-3, 1e-4  # in standard deviations; in the chart's units
_NORMALISED = 128  # probes in one call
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


def _objective(model: Model, params: Params, y: Observations) -> Objective:
    return plan(model).objective(params, y, concentrate=False, relax=True)


def probe(shared: tuple[Model, Chart, Observations], z: Array) -> tuple[Array, ...]:
    """The gradient of the objective, the log-likelihood by date, and the flat parameters."""
    model, chart, y = shared

    def value(z: Array) -> tuple[Array, tuple]:
        objective = _objective(model, model.complete(chart.decode(z)), y)
        return objective.loglik(y) - objective.penalty, (objective.terms, objective.params.flat())

    gradient, rest = jax.grad(value, has_aux=True)(z)
    return gradient, *rest


def working_form(model: Model, params: Params, fixed: Collection[int]) -> tuple[Model, Chart]:
    """The model and the chart whose coordinates are the free parameters."""
    if not (plan(model).restricted or fixed):
        model = plan(model).search_form()
        params = plan(model).normalise(params)
    return model, Chart.of(params, model.constraints(params), fixed)


def _principal_steps(rough: Floats, moving: Floats) -> tuple[Any, Any]:
    """Steps along the principal axes, in rows, and their lengths.

    Row i of `rough` is the change in the gradient over a first step along row i of `moving`.
    """
    xp = namespace(rough)
    curvature = xp.nan_to_num(-rough @ moving.T) / _FIRST_STEP
    curvatures, axes = xp.linalg.eigh((curvature + curvature.T) / 2)
    lengths = _STEP / xp.sqrt(xp.maximum(xp.abs(curvatures), (_STEP / _LONGEST_STEP) ** 2))
    return lengths[:, None] * (axes.T @ moving), lengths


class _Whitened(NamedTuple):
    """Along directions in which H is the identity. Those that the data cannot see are zeros."""

    slopes: Any  # (flat parameters, directions)
    scores: Any  # (directions, dates)
    seen: Any  # for each direction
    unseen: Any  # for each flat parameter: whether it moves along a blind direction


def _whitened(steps: Any, lengths: Any, gradients: Any, terms: Any, ends: Any) -> _Whitened:
    """From the gradients, terms and reported parameters at plus the steps, and then minus them."""
    xp, n = namespace(gradients), len(steps)
    information = xp.nan_to_num((gradients[n:] - gradients[:n]) @ steps.T / 2)
    information = (information + information.T) / 2
    scores, slopes = xp.nan_to_num(terms[:n] - terms[n:]) / 2, (ends[:n] - ends[n:]).T / 2

    # Flat directions are those of the scores: at a ridge that curves, H is only nearly singular.
    singular, directions = right_singular((scores / lengths[:, None]).T)
    directions = directions / lengths
    bends = (directions @ information * directions).sum(1)
    flat = ((singular**2 < _FLAT) & (bends < 1e3 * _FLAT))[:, None]
    basis = ~flat * directions / xp.sqrt(xp.abs(bends) + _FLAT)[:, None]
    curvatures, axes = xp.linalg.eigh(basis @ information @ basis.T)
    seen, basis = curvatures > 1e-7, axes.T @ basis
    blind = xp.vstack([flat * directions, ~seen[:, None] * basis])
    basis *= (seen / xp.sqrt(xp.where(seen, curvatures, 1.0)))[:, None]
    sizes, unseen = (xp.linalg.norm(slopes @ part.T, axis=1) for part in (basis, blind))
    return _Whitened(slopes @ basis.T, basis @ scores, seen, unseen > 1e-3 * sizes)


def _normalised(shared: tuple[Model, Params], flat: Any) -> Any:
    return plan(shared[0]).normalise(shared[1].unflat(flat)).flat()


@one_blas_thread()
def measure(
    model: Model, params: Params, y: Observations, fixed: Collection[int], often: bool = False
) -> Uncertainty:
    """A model that is measured `often` takes fewer calls, and compiles the probes' normalising."""
    if as_capability(model, Regressions):
        factors = closed_form.covariance_factors(model, y)
        varies = np.linalg.norm(factors["hessian"], axis=1) > 0
        return Uncertainty(factors, _notes(model, params, fixed, varies, np.zeros_like(varies)))
    in_steps = as_capability(model, FirstStep)
    model = in_steps.second_step() if in_steps else model
    working, chart = working_form(model, params, fixed)
    centre, shared = chart.encode(chart.template), (working, chart, padded(working, y))

    def probed(steps: np.ndarray) -> tuple[np.ndarray, ...]:
        return batch.run_in_chunks(
            probe, shared, centre + steps, 16, plan(model).expensive, not often
        )

    given = np.isin(chart.entry, in_steps.first_step() if in_steps else ())
    moving = np.eye(chart.size)[~chart.bound_at(centre) & ~given]
    rough = probed(_FIRST_STEP * np.vstack([moving, 0 * centre]))[0]
    steps, lengths = _principal_steps(rough[:-1] - rough[-1], moving)
    gradients, terms, ends = probed(np.vstack([steps, -steps]))
    if working is not model and often and plan(model).traced_normalise:
        alone = batch.Shape(placement.on_cores(long=False), _NORMALISED, 1)
        ends = batch.run_shaped(_normalised, (model, chart.template), ends, alone, hot=False)
    elif working is not model:
        ends = np.array([_normalised((model, chart.template), end) for end in ends])
    whitened = _whitened(steps, lengths, gradients, terms[:, : len(y) - 1], ends)

    hessian, scores = whitened.slopes[:, whitened.seen], whitened.scores[whitened.seen]
    axes, singular, _ = np.linalg.svd(scores, full_matrices=False)
    factors = {"hessian": hessian, "sandwich": hessian @ axes * singular}
    factors["hac"] = hessian @ long_run_factor(scores, usual_lags(scores.shape[1]))
    if len(singular) == len(scores) and (singular > 1e-4).all():
        factors["opg"] = hessian @ axes / singular
    if in_steps:
        factors = two_steps.with_first_errors(in_steps, factors, chart, y, probed)
    varies = np.linalg.norm(factors["hessian"], axis=1) > 0
    return Uncertainty(factors, _notes(model, params, fixed, varies, whitened.unseen))


def sandwich(
    model: Model, chart: Chart, y: Observations, flat: Array, reported: Callable[[Array], Array]
) -> tuple[Array, Array, Array]:
    """Traced, as `measure` is on the host: `reported(flat)`, and its sandwich standard errors.

    Those that the data do not identify are NaN. Last comes a factor of the covariance.
    """
    n, centre = chart.size, chart.encode(chart.template.unflat(flat))
    moving, small = jnp.diag(1.0 * ~chart.bound_at(centre)), plan(model).condense(y)

    def one_pass(state: tuple, number: Array) -> tuple[tuple, tuple]:
        """The rough one, then plus the steps, then minus. Each call of a density is compiled."""
        points = centre + jnp.vstack([jnp.where(number == 2, -1, 1) * state[0], 0 * centre])
        one = partial(probe, (model, chart, small))
        with kernels.side_by_side(kernels.lanes() * len(points)):
            in_turn = small is y and not kernels.lanes()
            whitened = lax.map(one, points) if in_turn else jax.vmap(one)(points)
        rough = whitened[0][:n] - whitened[0][n]
        state = lax.cond(number == 0, lambda: _principal_steps(rough, moving), lambda: state)
        return state, tuple(part[:n] for part in whitened)

    (steps, lengths), passes = lax.scan(one_pass, (_FIRST_STEP * moving, 0 * centre), jnp.arange(3))
    gradients, terms, ends = (jnp.concatenate(part[1:]) for part in passes)
    if small is not y:  # the scores need every date
        terms = jax.vmap(lambda end: _objective(model, chart.template.unflat(end), y).terms)(ends)
    ends = jax.vmap(reported)(jnp.vstack([ends, flat]))
    whitened = _whitened(steps, lengths, gradients, terms, ends[:-1])
    products = whitened.scores @ whitened.scores.T
    variances, (sizes, axes) = (
        (whitened.slopes @ products * whitened.slopes).sum(1),
        jnp.linalg.eigh(products),
    )
    factor = whitened.slopes @ axes * jnp.sqrt(sizes.clip(0))
    return ends[-1], jnp.where(whitened.unseen, jnp.nan, jnp.sqrt(variances)), factor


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
