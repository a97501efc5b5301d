"""How uncertain the average expected short rate is on each date, and with it the term premium.

This is the delta method: the rate is differentiated along each independent error in the parameters,
and in the state where the yields do not reveal it. It needs no refit.
"""

from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist
from typing import cast

import numpy as np

from atsmjax.analysis import curves, states
from atsmjax.data.frames import by_maturity
from atsmjax.estimation.uncertainty import measure
from atsmjax.models.contract import Months, Params
from atsmjax.models.contract.capabilities import Resampled
from atsmjax.models.parts.observed.measurement import Observed
from atsmjax.models.parts.observed.surveys import Surveys
from atsmjax.numerics import padding
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.module import changed
from atsmjax.results import arguments, real_curve
from atsmjax.results.core import Core
from atsmjax.results.tables import rates
from atsmjax.results.tables.rates import Bands

_STEP = 1e-4  # standard deviations


def errors(fit: Core) -> np.ndarray:
    """(flat parameters, errors): a factor of their covariance, allowing for serial correlation."""
    if isinstance(fit.model, Resampled):
        factor = _without_assumptions(fit, fit.model)
    else:
        factor = np.hstack([fit.uncertainty.factors["hac"], _from_belief(fit)])
    axes, sizes, _ = np.linalg.svd(factor / _sizes(factor), full_matrices=False)
    return (_sizes(factor) * axes * sizes)[:, sizes > 1e-6]


def errors_alone(fit: Core) -> np.ndarray:
    """For a fit's own band. In a suite, other members' distance from it shows a bias in surveys."""
    return np.hstack([errors(fit), *_from_bias(fit)])


def _without_assumptions(fit: Core, model: Resampled) -> np.ndarray:
    """The errors of estimates that assume no known mean, and their distance from the fit's."""
    looser, params = model.without_assumptions(fit.params, fit.y)
    factor = measure(looser, params, fit.y, fit.fixed).factors["hac"]
    return np.column_stack([factor, params.flat() - fit.params.flat()])


def _from_belief(fit: Core) -> np.ndarray:
    """How the estimates would move were the long-run belief one standard deviation higher.

    A belief does not vary about its mean as data do, so the scores show none of its error.
    """
    targets = Surveys.of(fit.model.measurement).targets
    return _from_shift(fit, np.array([one.sd / 100 for one in targets]))


def _from_bias(fit: Core) -> list[np.ndarray]:
    """Likewise were all forecasts of rates too high by their error, or all those of inflation.

    Forecasters make one error for years, and the estimates absorb its mean over the sample, so the
    scores show none of that either.
    """
    targets = Surveys.of(measurement := fit.model.measurement).targets
    if all(one.sd for one in targets):
        return []
    variances = np.asarray(cast(Observed, measurement).block_variances(fit.params)[Surveys.name])
    kinds = np.array([-1 if one.sd else one.of_inflation for one in targets])
    return [_from_shift(fit, np.sqrt(variances) * (kinds == kind)) for kind in (0, 1)]


def _from_shift(fit: Core, sizes: np.ndarray) -> np.ndarray:
    """The change in the estimates, as a column, if each target were so much higher on all dates."""
    root, flat = fit.uncertainty.factors["hessian"], fit.params.flat()
    if not sizes.any():
        return root[:, :0]
    shifted = ({Surveys.name: fit.y.blocks[Surveys.name] + sign * sizes} for sign in (1, -1))
    moved = [changed(fit.y, blocks=fit.y.blocks | surveys) for surveys in shifted]

    def gain(flat: np.ndarray) -> float:
        up, down = (states.loglik_terms(fit.model, fit.params.unflat(flat), y).sum() for y in moved)
        return (up - down) / 2

    slopes = [(gain(flat + step) - gain(flat - step)) / (2 * _STEP) for step in _STEP * root.T]
    return (root @ slopes)[:, None]


def _sizes(factor: np.ndarray) -> np.ndarray:
    return np.maximum(np.linalg.norm(factor, axis=1, keepdims=True), 1e-300)


def _at_model_step(fit: Core) -> Core:
    if not fit.update:
        return fit
    steps = states.extended(fit.history, fit.panel)
    return replace(fit, panel=steps, update=fit.update._replace(history=steps))


def variance(
    fit: Core,
    factor: np.ndarray,
    months: Months,
    latent: bool = True,
    compute: Callable = curves.average_short_rate,
) -> np.ndarray:
    """(dates, maturities), in squared decimals. It leaves out the state's part unless `latent`.

    A date between two of the model's steps takes the variance of the earlier.
    """
    model, params, panel, history = (stepped := _at_model_step(fit)).filtering
    program = compiled(compute, "maturities", hot=curves.slow(model))

    def expected(params: Params, x: np.ndarray) -> np.ndarray:
        return padding.by_date(lambda x: program(model, params, x, months), x)

    centre = expected(params, x := stepped.states)
    total = np.zeros(centre.shape)
    for error in factor.T:
        moved = params.unflat(params.flat() + _STEP * error)
        shifted = expected(moved, states.expected(model, moved, panel, history, smoothed=False))
        total += ((shifted - centre) / _STEP) ** 2
    if latent:
        points, weights = stepped.distribution(smoothed=False)
        gaps = np.sqrt(weights[..., None]) * (points - x[:, None])
        for error in np.asarray(np.linalg.qr(gaps, mode="r")).swapaxes(0, 1) if gaps.any() else ():
            total += ((expected(params, x + _STEP * error) - centre) / _STEP) ** 2
    return total[(np.searchsorted(panel.days, fit.panel.days, side="right") - 1).clip(0)]


def half_width(variance: np.ndarray, level: float) -> np.ndarray:
    """Of a normal band, in percentage points."""
    return 100 * NormalDist().inv_cdf(arguments.tails(level)[1]) * np.sqrt(variance)


def premium_bands(fit: Core, months: Months, level: float) -> Bands:
    premium = rates.term_premium(fit, months).to_numpy()
    half = half_width(variance(fit, errors_alone(fit), months), level)
    return Bands(*(by_maturity(premium + sign * half, fit.panel.dates, months) for sign in (-1, 1)))


def part_bands(fit: Core, name: str, months: Months, level: float) -> Bands:
    """The same for a part of the real curve, such as expected inflation."""
    centre, compute = real_curve.table(fit, name, months), real_curve.part(fit, name)
    half = half_width(variance(fit, errors_alone(fit), months, compute=compute), level)
    return Bands(centre - half, centre + half)
