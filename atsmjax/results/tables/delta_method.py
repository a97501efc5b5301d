"""How uncertain the average expected short rate is on each date, and with it the term premium.

This is the delta method: the rate is differentiated along each independent error in the parameters,
and in the state where the yields do not reveal it. It needs no refit.
"""

from collections.abc import Callable, Iterator
from statistics import NormalDist
from typing import cast

import numpy as np

from atsmjax.analysis import curves, forecasts, states
from atsmjax.analysis.states import Filtering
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

Value = Callable[[Params, np.ndarray], np.ndarray]  # from the states by date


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


def _at(fit: Core, compute: Callable, months: Months) -> Value:
    model = fit.filtering.model
    program = compiled(compute, "maturities", hot=curves.slow(model))
    return lambda params, x: padding.by_date(lambda x: program(model, params, x, months), x)


def _filtering(fit: Core) -> Filtering:
    """Where each day needs a filter of its own, it takes the errors of the step before."""
    return fit.filtering.at_steps() if fit.filtering.costly else fit.filtering


def _effects(fit: Core, factor: np.ndarray, value: Value) -> Iterator[np.ndarray]:
    filtering, params = _filtering(fit), fit.params
    centre = value(params, filtering.expected())
    for error in factor.T:
        moved = params.unflat(params.flat() + _STEP * error)
        yield (value(moved, filtering.expected(params=moved)) - centre) / _STEP


def parameter_effects(
    fit: Core, factor: np.ndarray, months: Months, compute: Callable = curves.average_short_rate
) -> Iterator[np.ndarray]:
    """(dates, maturities), in decimals: what each independent error in the parameters adds."""
    return _effects(fit, factor, _at(fit, compute, months))


def forecast_effects(
    fit: Core, factor: np.ndarray, months: Months, periods: int
) -> Iterator[np.ndarray]:
    """(periods, maturities): likewise to the yields that are expected after the last date."""
    program = compiled(forecasts.expected, "maturities", "periods")

    def value(params: Params, x: np.ndarray) -> np.ndarray:
        return np.asarray(program(fit.model, params, x[-1:], months, periods))[0]

    return _effects(fit, factor, value)


def state_variance(
    fit: Core, months: Months, compute: Callable = curves.average_short_rate
) -> np.ndarray:
    """(dates, maturities): the part that comes of not knowing the state."""
    points, weights = _filtering(fit).distribution()
    x, value = np.einsum("dp,dps->ds", weights, points), _at(fit, compute, months)
    centre, gaps = value(fit.params, x), np.sqrt(weights[..., None]) * (points - x[:, None])
    total = np.zeros(centre.shape)
    for error in np.asarray(np.linalg.qr(gaps, mode="r")).swapaxes(0, 1) if gaps.any() else ():
        up, down = (value(fit.params, x + sign * _STEP * error) for sign in (1, -1))
        total += ((up - down) / (2 * _STEP)) ** 2  # the sign of each error is arbitrary
    return total


def variance(
    fit: Core,
    factor: np.ndarray,
    months: Months,
    latent: bool = True,
    compute: Callable = curves.average_short_rate,
) -> np.ndarray:
    """(dates, maturities), in squared decimals. It leaves out the state's part unless `latent`."""
    total = np.zeros((len(fit.panel.days), len(months)))
    for effect in parameter_effects(fit, factor, months, compute):
        total += effect**2
    return total + state_variance(fit, months, compute) if latent else total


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
