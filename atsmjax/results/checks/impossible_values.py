"""Single values that cannot be right. Each series is judged on its own, and the worst is named.

A slip in a yield, a price index or a macro series bends the estimates and the states toward itself,
so those are judged by the data around them. Surveys, options and users' blocks are judged by what
the model expects.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from jax import Array

from atsmjax.analysis.evidence import root_mean_square
from atsmjax.data import spikes
from atsmjax.data.frequency import calendar_periods
from atsmjax.data.panel import YieldPanel, followed_by, take, values_of, variables_of, with_series
from atsmjax.data.variables import (
    Illiquidity,
    IndexMonth,
    Macro,
    PublishedInflation,
    RealYield,
    Target,
    Variable,
)
from atsmjax.data.window import iso
from atsmjax.models.contract import Model, Params
from atsmjax.models.defaults.expectations import expectations_of
from atsmjax.models.parts.observed.block import BaseBlock
from atsmjax.models.parts.observed.measurement import at_each
from atsmjax.models.parts.observed.own import OwnBlock, own_blocks
from atsmjax.models.parts.observed.surveys import Surveys
from atsmjax.models.parts.observed.volatilities import Volatilities
from atsmjax.numerics import padding
from atsmjax.numerics.compiling import compiled
from atsmjax.results.core import Core

_LEAST_MISS, _DEVIATIONS = 0.025, 10  # by which a forecast may miss what the model expects
# A series of so many forecasts may miss by this, by this share of its level, or by so many times
# what the others do.
_FEWEST, _LEAST_RMSE, _OF_LEVEL, _TIMES_OTHERS = 8, 0.01, 0.2, 3
_TO_DEVIATION = 1.4826  # times the median absolute error, for normal errors
_TIMES_SPREAD = 1.5  # that of a block's column, by which the model may miss it
_TIMES_SMALLER = 25
_OF_QUOTES = 0.75  # the share of an option's volatility by which a model may miss it
_NORMAL = "Check that the quotes are normal volatilities. If so, use a model such as U1(4)."
_UNITS = "Check its unit: `state` gives rates in percent. Or give the block an intercept."
_CORRECT = "Correct it, or leave its cell empty, and run again."
_REBASED = (
    "Correct that value or, if the base year changed, rescale one part. If prices did jump, leave "
    "that month's cell empty."
)


class Found(NamedTuple):
    figure: float
    limit: float
    finding: str
    remedy: str


def _as_rate(what: str, day: int, value: float, suspect: spikes.Suspect, source: str) -> Found:
    finding = (
        f"{what} is {100 * value:.4g}% on {iso(day)}, where {source} {100 * suspect.usual:.3g}%."
    )
    return Found(100 * suspect.size, 100 * suspect.limit, finding, _CORRECT)


def _curves(panel: YieldPanel, first: int) -> Iterator[Found]:
    real = variables_of(panel, RealYield)
    curves = [("yield", panel.maturities, panel.yields)]
    if real:
        curves += [("real yield", tuple(x.maturity for x in real), with_series(panel, real).series)]
    for kind, months, yields in curves:
        if found := spikes.in_curve(yields, months, first, real=kind != "yield"):
            what, value = f"The {months[found.column]:g}-month {kind}", yields[found[:2]]
            yield _as_rate(what, panel.days[found.row], value, found, "those around it suggest")


def _levels(panel: YieldPanel, first: int) -> Iterator[Found]:
    for one in panel.variables:
        if isinstance(one, Illiquidity) or (isinstance(one, Macro) and not one.lag):
            rows, values = _observed(panel, one)
            if found := spikes.in_series(values[:, None], int((rows < first).sum())):
                finding = (
                    f"The series {one.name} is {values[found.row]:.4g} on "
                    f"{iso(panel.days[rows[found.row]])}, beside values near {found.usual:.3g}."
                )
                remedy = "Check that value and its unit. If it is right, use a smoother series."
                yield Found(found.size, found.limit, finding, remedy)


def _observed(panel: YieldPanel, variable: Variable) -> tuple[np.ndarray, np.ndarray]:
    """The rows on which a series has a value that is new, and those values."""
    values = values_of(panel, variable)
    rows = np.flatnonzero(np.isfinite(values) & (np.diff(values, prepend=np.nan) != 0))
    return rows, values[rows]


def _price_index(panel: YieldPanel, first: int, per_year: int) -> Iterator[Found]:
    if PublishedInflation() not in panel.variables:
        return
    rows, rates = _observed(panel, PublishedInflation())
    seasons = np.nan_to_num(values_of(panel, IndexMonth())[rows]).astype(int)
    changes = rates / min(per_year, 12)
    if found := spikes.in_inflation(changes, seasons, int((rows < first).sum())):
        now = calendar_periods(panel.days[rows[[found.row]]], "monthly")[0]
        month = now - (now + 1 - seasons[found.row]) % 12 * bool(seasons[found.row])
        finding = (
            f"The price index moves by {np.expm1(changes[found.row]):+.1%} in "
            f"{np.datetime64(int(month), 'M')}, where its trend and season suggest "
            f"{found.usual:+.1%}."
        )
        yield Found(100 * found.size, 100 * found.limit, finding, _REBASED)


def _expected(model: Model, params: Params, block: BaseBlock, x: Array) -> Array:
    return at_each(block.predict(expectations_of(model, params)), x)


def _misses(fit: Core, block: BaseBlock) -> tuple[np.ndarray, np.ndarray]:
    """By date and column: the values, and by how much the model expects less."""
    said, program = (
        block.read(fit.panel),
        partial(compiled(_expected), fit.model, fit.params, block),
    )
    return said, said - padding.by_date(program, fit.states)


def _whole_series(
    targets: tuple[Target, ...], said: np.ndarray, misses: np.ndarray
) -> Iterator[Found]:
    """One series that the model misses far more than the others, as if it were of another rate."""
    judged = (np.isfinite(misses).sum(0) >= _FEWEST) & [not one.sd for one in targets]
    sizes, levels = root_mean_square(misses), root_mean_square(said)
    for i in np.flatnonzero(judged) if judged.sum() > 1 else ():
        others = np.median(sizes[judged & (np.arange(len(sizes)) != i)])
        if sizes[i] > (limit := max(_LEAST_RMSE, _OF_LEVEL * levels[i], _TIMES_OTHERS * others)):
            finding = (
                f"The model misses the {targets[i].name}, by {100 * sizes[i]:.2f} points in root "
                f"mean square, and the other forecasts by {100 * others:.2f}."
            )
            remedy = "Check that series' heading and unit, or leave it out."
            yield Found(100 * sizes[i], 100 * limit, finding, remedy)


def _surveys(fit: Core) -> Iterator[Found]:
    targets: tuple[Target, ...] = (surveys := Surveys.of(fit.model.measurement)).targets
    if all(one.sd for one in targets):
        return
    said, misses = _misses(fit, surveys)
    usual = _misses(fit.original, surveys)[1] if fit.update else misses
    if not fit.update:
        yield from _whole_series(targets, said, misses)
    kinds = [(one.rate, one.term, one.sd) for one in targets]
    for kind in dict.fromkeys(kind for kind in kinds if not kind[2]):
        own = np.array([other == kind for other in kinds])
        if not np.isfinite(usual[:, own]).any():
            continue
        limit = max(_LEAST_MISS, _DEVIATIONS * _TO_DEVIATION * np.nanmedian(np.abs(usual[:, own])))
        sizes = np.nan_to_num(np.abs(misses)) * own
        row, column = map(int, np.unravel_index(sizes.argmax(), sizes.shape))
        if sizes[row, column] > limit:
            value, what = said[row, column], f"The {targets[column].name},"
            suspect = spikes.Suspect(row, column, sizes.max(), limit, value - misses[row, column])
            yield _as_rate(what, fit.panel.days[row], value, suspect, "the model expects")


def _options(fit: Core, panel: YieldPanel) -> Iterator[Found]:
    """A latent factor would absorb a slip, so each quote is also set beside the one before."""
    if not (block := Volatilities.of(fit.model.measurement)).quotes:
        return
    values, misses = _misses(fit.original, block)
    sizes, limits = 1e4 * root_mean_square(misses), 1e4 * _OF_QUOTES * root_mean_square(values)
    for one, size, limit in zip(block.variables, sizes, limits, strict=True):
        if size > limit:
            finding = (
                f"The model misses the {one.label} option's volatility by {size:.0f} bp in root "
                f"mean square, where the quotes themselves have {limit / _OF_QUOTES:.0f}."
            )
            yield Found(size, limit, finding, _NORMAL)
        rows, quotes = _observed(panel, one)
        steps = np.exp(np.abs(np.diff(np.log(np.maximum(quotes, 1e-9)))))
        if steps.max(initial=0) > one.most_step and (later := steps.argmax() + 1):
            finding = (
                f"The {one.label} option's volatility is {1e4 * quotes[later]:.4g} bp on "
                f"{iso(panel.days[rows[later]])}, after {1e4 * quotes[later - 1]:.4g}."
            )
            yield Found(steps.max(), one.most_step, finding, _CORRECT)


def _naive(model: Model, params: Params, block: OwnBlock, x: Array) -> Array:
    return at_each(block.predict(expectations_of(model, params), naive=True), x)


def _too_small(fit: Core, block: OwnBlock) -> Iterator[Found]:
    """A model can bend its expectations to fit rates in decimals, so they are set beside yields."""
    program = partial(compiled(_naive), fit.model, fit.params, block)
    said, naive = block.read(fit.panel), padding.by_date(program, fit.states)
    ratios = root_mean_square(naive + 0 * said) / np.maximum(root_mean_square(said), 1e-300)
    for i in np.flatnonzero(ratios > _TIMES_SMALLER):
        finding = (
            f"The column {block.columns[i]} of the block {block.name} is {ratios[i]:.3g} times "
            "smaller than its prediction would be if no rate were expected to change."
        )
        yield Found(ratios[i], _TIMES_SMALLER, finding, _UNITS)


def of_blocks(fit: Core) -> Iterator[Found]:
    """A column that is predicted worse than by a constant, or a value far from its prediction."""
    for block in own_blocks(fit.model.measurement):
        yield from _too_small(fit, block)
        said, misses = _misses(fit, block)
        values, usual = _misses(fit.original, block) if fit.update else (said, misses)
        for i, name in enumerate(f"{column} of the block {block.name}" for column in block.columns):
            size, level = (root_mean_square(one)[i] for one in (usual, values))
            if size > (limit := max(_TIMES_SPREAD * block.sizes[i], level / 2)):
                finding = (
                    f"The model misses the column {name} by {size:.3g} in root mean square, where "
                    f"the values themselves have {level:.3g}."
                )
                yield Found(size, limit, finding, _UNITS)
            typical = _DEVIATIONS * _TO_DEVIATION * np.nanmedian(np.abs(usual[:, i]))
            sizes, limit = (
                np.nan_to_num(np.abs(misses[:, i])),
                max(typical, _TIMES_OTHERS * block.sizes[i]),
            )
            if sizes[row := sizes.argmax()] > limit:
                finding = (
                    f"The column {name} is {said[row, i]:.4g} on {iso(fit.panel.days[row])}, where "
                    f"the model expects {said[row, i] - misses[row, i]:.3g}."
                )
                yield Found(sizes[row], limit, finding, _CORRECT)


def worst(fit: Core) -> Found | None:
    """An update's new dates are judged beside the earlier ones."""
    panel, first = fit.panel, 0
    if fit.update:
        first = int((earlier := (known := fit.history.dates).days < panel.days[0]).sum())
        panel = followed_by(take(known, earlier), panel)
    found = [
        *_curves(panel, first),
        *_levels(panel, first),
        *_price_index(panel, first, fit.model.periods_per_year),
        *_surveys(fit),
        *_options(fit, panel),
        *of_blocks(fit),
    ]
    return max(found, key=lambda one: one.figure / one.limit, default=None)
