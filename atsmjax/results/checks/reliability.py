"""Whether a fit can be trusted. The checks are the same for every family and method.

A maximum of the likelihood can still be nonsense. So besides asking whether the estimator did its
job, they set what the fit implies beside the data. The limits are wide: they catch results that
are wrong, and say nothing on whether one sound model is better than another.
"""

import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from atsmjax.analysis import evidence, states
from atsmjax.analysis.evidence import root_mean_square
from atsmjax.data.window import iso
from atsmjax.errors import ConvergenceWarning, InputError, ReliabilityWarning, notice, quietly
from atsmjax.estimation import stopping
from atsmjax.estimation.estimate import Request
from atsmjax.estimation.methods import estimate_by
from atsmjax.models.contract import plan
from atsmjax.models.contract.capabilities import RealCurve, as_capability
from atsmjax.results.checks import impossible_values, inflation_checks, sample_range
from atsmjax.results.core import Core

_OTHER_MODES = 4  # that are tried when a fit fails
_FAR = 1.5  # times the longest maturity fitted
_SAME_LOGLIK, _SIMULATION_ERRORS = 0.01, 5
_TIMES_COMPONENTS = 6  # a pricing error may be this many times what principal components leave,
_ROOM = 0.0025  # and this much more
_EXTRAPOLATED = 0.01  # and this much more again, for the shortest bills and outside those fitted
_EXPLODED = 0.25  # or this much, beyond ten years where nothing was fitted and nothing is shown
_BILLS = 3  # months
_MOST_SPREAD, _LEAST_SPREAD = (
    2.5,
    0.01,
)  # of expected short rates: beside that of yields, and at all
_PERSISTENCE = (
    "The sample is probably too short, or too trending, to show where rates settle. Use a longer "
    "one or fewer factors; surveys or `shrinkage` also anchor expectations."
)


class Check(NamedTuple):
    name: str
    passed: bool
    figure: float
    limit: float
    finding: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.finding} {self.remedy}".strip()


def _within(name: str, figure: float, limit: float, finding: str, remedy: str) -> Check:
    passed = bool(figure <= limit)  # NaN fails
    return Check(name, passed, float(figure), float(limit), finding, "" if passed else remedy)


def _number(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"


def _worst(values: np.ndarray) -> tuple[int, ...]:
    """Where the largest value is. NaN is left to the check that tables are finite."""
    return np.unravel_index(np.argmax(np.where(np.isnan(values), -1, values)), values.shape)  # type: ignore[return-value]


# Whether the estimator did its job.


def _estimator(fit: Core) -> Iterator[Check]:
    mode, estimate, model = fit.mode, fit.estimate, fit.model
    if fit.method != "given":
        finding = "The estimator finished normally."
        if not mode.converged:
            finding = f"Not a verified maximum: {mode.message}."
        remedy = "Try fewer factors, a longer sample, or a higher `effort`."
        yield _within("converged", not mode.converged, 0, finding, remedy)
    if estimate.unseen is not None:
        reached = estimate.modes[0].reached
        finding = (
            f"{reached} start{'s' * (reached != 1)} reached the best mode, and the chance that one "
            f"more start would find a new mode near it is about {estimate.unseen:.1%}."
        )
        limit = stopping.limit(model, reached)
        if not limit:
            finding += f" A model with so many modes must reach its best {stopping.FINDS} times."
        if estimate.unseen > limit:
            finding = f"The search did not settle, so a better mode may exist: {finding}"
        remedy = "Raise `effort`, or fit a model with fewer parameters."
        yield _within("search settled", estimate.unseen, limit, finding, remedy)
    if fit.method != "given" and (reason := plan(model).excluded(fit.params)):
        finding = f"The estimates lie where the search does not normally go: {reason}."
        remedy = "Use fewer factors, other maturities, or simpler `errors`."
        yield _within("admissible", 1, 0, finding, remedy)
    again = float(states.loglik_terms(model, fit.params, fit.y).sum())
    gap = abs(again - mode.loglik)
    finding = f"The reported parameters give the log-likelihood to within {gap:.2g}."
    remedy = (
        "Rounding has spoiled them, as it does near a unit, repeated or explosive Q root. Use "
        "fewer factors, or another form."
    )
    if mode.loglik_error:
        remedy = "The particle filter is less accurate than its stated error. Raise `particles`."
    if not np.isfinite(gap):
        finding = "Under the reported parameters the yields of some date are impossible."
        remedy = "They probably need a negative volatility factor. Fit a Gaussian model."
    limit = _SAME_LOGLIK + _SIMULATION_ERRORS * mode.loglik_error
    yield _within("likelihood reproduced", gap, limit, finding, remedy)


# Whether the results can be believed.


def _finite(fit: Core) -> Check:
    implied, own = fit.implied, np.isin(fit.observed.maturities, fit.maturities)
    tables = {
        "factors": fit.states,
        "fitted yields": implied.yields[:, own],
        "term premia": implied.premium,
        "volatility": implied.volatility,
    }
    broken = {name: ~np.isfinite(table).all(1) for name, table in tables.items()}
    rows, finding = np.any(list(broken.values()), 0), "Every table is finite."
    if rows.any():
        finding = (
            f"The {', '.join(name for name in broken if broken[name].any())} cannot be computed on "
            f"{rows.sum()} of {len(rows)} dates, the first {iso(fit.panel.days[rows.argmax()])}."
        )
    remedy = "A volatility factor is negative there, or prices explode. Refit, with fewer factors."
    return _within("finite tables", rows.sum(), 0, finding, remedy)


def pricing_limits(usual: np.ndarray, months: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """From what principal components leave at each maturity. Some may be `outside` those fitted."""
    # The components may happen to fit one maturity exactly, and a model need not.
    typical = np.maximum(usual, np.sqrt(np.mean(usual[~outside] ** 2)))
    return _TIMES_COMPONENTS * typical + _ROOM + _EXTRAPOLATED * (outside | (months < _BILLS))


def _errors(fit: Core, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By maturity: the RMSE, that of `count` components, and the limit that this sets.

    An update's new dates are judged by the components of the old and the new together.
    """
    panel, months = fit.observed, np.array(fit.observed.maturities)
    y = np.vstack([fit.sample.yields, panel.yields]) if fit.update else panel.yields
    left = evidence.component_errors(y, panel.maturities, count)
    usual = np.maximum(root_mean_square(left), root_mean_square(left[-len(panel.days) :]))
    outside = (months < fit.maturities[0]) | (months > fit.maturities[-1])
    limits = pricing_limits(usual, months, outside)
    priced = np.where(np.isnan(fit.implied.yields), np.inf, fit.implied.yields)
    return root_mean_square(panel.yields - priced), usual, limits


def _pricing(fit: Core, count: int) -> Check:
    (errors, usual, limits), months = _errors(fit, count), np.array(fit.observed.maturities)
    limits += (_EXPLODED - _EXTRAPOLATED) * (months > max(fit.maturities[-1], evidence.TEN_YEARS))
    (i,) = _worst(errors / limits)
    fitted = months[i] in fit.maturities
    miss = f"an RMSE of {_number(1e4 * errors[i])} bp" if errors[i] < np.inf else "no finite value"
    return _within(
        "pricing errors",
        1e4 * errors[i],
        1e4 * limits[i],
        f"The {months[i]:g}-month yield{'' if fitted else ', which was not fitted,'} has {miss}, "
        f"where {count} principal "
        f"component{'s leave' if count > 1 else ' leaves'} {_number(1e4 * usual[i])} bp.",
        "Check that yield for mistakes, and try another number of factors or another model."
        if fitted
        else "Add it to `maturities`, or leave it out of the panel and do not use the model there.",
    )


def _plausible(fit: Core) -> Iterator[Check]:
    implied, data = fit.implied, fit.plausible
    span = f"Yields range from {100 * data.lowest:.2f}% to {100 * data.highest:.2f}%"

    def place(table: np.ndarray, at: tuple[int, ...], what: str) -> str:
        value, date = _number(100 * table[at]), iso(fit.panel.days[at[0]])
        return f"{span}, and the {fit.maturities[at[1]]:g}-month {what} is {value}% on {date}."

    sizes, limits = np.abs(implied.premium), data.premium(fit.maturities)
    finding = place(implied.premium, at := _worst(sizes / limits), "term premium")
    yield _within("term premia", 100 * sizes[at], 100 * limits[at[1]], finding, _PERSISTENCE)
    at = _worst(sizes := data.beyond(implied.expected))
    finding = f"{span}, and so do average expected short rates."
    if sizes[at] != 0:
        finding = place(implied.expected, at, "average expected short rate")
    yield _within("expected rates", 100 * sizes[at], 100 * data.margin, finding, _PERSISTENCE)


def _stable(fit: Core) -> Check:
    """Explosive dynamics magnify the differences between dates, the more the further ahead."""
    y = fit.panel.yields
    size = root_mean_square(y - np.nanmean(y, 0)).max()
    spread = fit.implied.spread
    (at,) = _worst(spread)
    limit = max(_MOST_SPREAD, _LEAST_SPREAD / size)
    ahead = 12 * at / fit.model.periods_per_year
    rate = f"expected {ahead:.3g} month{'s' * bool(ahead != 1)} ahead " if at else ""
    finding = (
        f"The short rate {rate}varies {_number(spread[at] / size)} times as much as any yield."
    )
    remedy = f"The dynamics are explosive. {_PERSISTENCE}"
    return _within("stable dynamics", spread[at] / size, limit, finding, remedy)


def _of_inflation(fit: Core) -> list[Check]:
    rows = inflation_checks.run(fit) if as_capability(fit.model, RealCurve) else ()
    return [_within(*row) for row in rows]


def _of_values(fit: Core) -> list[Check]:
    """Listed only if it fails."""
    found = impossible_values.worst(fit)
    return [_within("possible values", *found)] if found else []


def _of_sample(fit: Core) -> list[Check]:
    pricing, plausible = _pricing(fit, fit.implied.n_factors), list(_plausible(fit))
    if not pricing.passed:  # that is then the likelier cause
        plausible = [c if c.passed else c._replace(remedy=pricing.remedy) for c in plausible]
    model = _finite(fit), pricing, *plausible, _stable(fit), *_of_inflation(fit)
    return [*_estimator(fit), *_of_values(fit), *model]


def _simpler(fit: Core) -> str:
    """The first simpler model that passes, where the family has some that are quick to fit."""
    for words, model in plan(fit.model).simpler().items():
        with suppress(InputError), quietly():
            estimate = estimate_by(fit.method, model.resolve(fit.panel), fit.y, Request())
            if all(c.passed for c in _of_sample(replace(fit, estimate=estimate, rank=0))):
                return f"Simplify the model: every check passes with {words}."
    return ""


def _sound_mode(fit: Core) -> str:
    """Set the first of the next few modes that passes beside this one, which does not."""
    months = int(np.abs(np.subtract(fit.maturities, evidence.TEN_YEARS)).argmin())
    for rank in range(len(fit.estimate.modes))[fit.rank + 1 :][:_OTHER_MODES]:
        other = replace(fit, rank=rank)
        with suppress(InputError), quietly():
            if all(check.passed for check in _of_sample(other)):
                here, there = (100 * one.implied.premium[-1, months] for one in (fit, other))
                return (
                    f"Mode {rank} passes every check, with a log-likelihood of "
                    f"{other.mode.loglik:.1f} against {fit.mode.loglik:.1f} here, and a last "
                    f"{fit.maturities[months]:g}-month premium of {_number(there)}% against "
                    f"{_number(here)}%. To use it, take at_mode({rank}) / --mode {rank}."
                )
    return ""


def _run(fit: Core) -> tuple[Check, ...]:
    """An updated fit must pass on the sample that it was estimated from, and on the new dates."""
    if fit.update is None:
        verdicts = _of_sample(fit)
        # No other model or mode mends a slip in the data.
        estimated = fit.method != "given" and fit.estimate.correction is None
        estimated &= all(check.name != "possible values" for check in verdicts)
        if estimated and not all(c.passed for c in verdicts) and (remedy := _simpler(fit)):
            verdicts = [c if c.passed else c._replace(remedy=remedy) for c in verdicts]
        if estimated and not all(c.passed for c in verdicts) and (other := _sound_mode(fit)):
            verdicts = [
                c if c.passed else c._replace(remedy=f"{other} {c.remedy}") for c in verdicts
            ]
        return tuple(verdicts)
    original = fit.original
    pricing = _pricing(fit, original.implied.n_factors)
    failed = {
        c.name: c._replace(
            finding=f"On the new dates: {c.finding}",
            remedy="Check the new yields and their units. If they are right, refit with them.",
        )
        for c in (_finite(fit), pricing, *_plausible(fit), *_of_inflation(fit))
        if not c.passed
    }
    verdicts = [failed.get(c.name, c) if c.passed else c for c in of(original)]
    slips = [c for c in _of_values(fit) if all(c.name != other.name for other in verdicts)]
    return *verdicts, *slips


_FOUND: WeakKeyDictionary[Core, tuple[Check, ...]] = WeakKeyDictionary()


def of(fit: Core) -> tuple[Check, ...]:
    if fit not in _FOUND:
        _FOUND[fit] = _run(fit)
    return _FOUND[fit]


def passed(fit: Core) -> bool:
    return all(check.passed for check in of(fit))


def table(fit: Core) -> pd.DataFrame:
    return pd.DataFrame(of(fit)).set_index("name").rename_axis("check")


def failures(checks: Collection[Check]) -> list[str]:
    """The failed checks in words. A remedy that several share is given once, with the last."""
    failed = [check for check in checks if not check.passed]
    return [
        check.finding if any(check.remedy in c.remedy for c in failed[i + 1 :]) else str(check)
        for i, check in enumerate(failed)
    ]


def warn(fit: Core, stacklevel: int, said: Callable[[Check], bool] = lambda check: False) -> None:
    """Warn of the failed checks, but for those of which the user has been told."""
    failed = [check for check in of(fit) if not (check.passed or said(check))]
    if any(check.name == "converged" for check in failed):
        message = f"{fit.model.name} did not converge: {fit.mode.message}."
        if others := failures([check for check in failed if check.name != "converged"]):
            message = " ".join([message, *others])
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel + 1)
    elif failed:
        message = " ".join([f"Do not trust this fit of {fit.model.name}.", *failures(failed)])
        warnings.warn(message, ReliabilityWarning, stacklevel=stacklevel + 1)


def warn_if_extrapolated(
    fit: Core, months: tuple[float, ...], values: np.ndarray, premium: bool
) -> None:
    """A table beyond the longest fitted maturity is checked when it is asked for."""
    data, original, longest = fit.plausible, fit.original, fit.maturities[-1]
    excess = np.abs(values) - data.premium(months) if premium else data.beyond(values) - data.margin
    at = _worst(excess := np.where(np.array(months) > longest, excess, 0.0))
    reason = ""
    if excess[at] > 0:
        reason = f"at {months[at[1]]:g} months it reaches {_number(100 * values[at])}%"
    elif (known := np.array(original.observed.maturities))[-1] > longest:
        errors, _, limits = _errors(original, original.implied.n_factors)
        for i in np.flatnonzero((errors > limits) & (known > longest) & (known <= max(months))):
            reason = f"the {known[i]:g}-month yield has an RMSE of {_number(1e4 * errors[i])} bp"
    if reason:
        warnings.warn(
            f"Do not trust this table beyond {longest:g} months, the longest maturity fitted: "
            f"{reason}. Add longer yields to `maturities`, or ask for shorter ones.",
            ReliabilityWarning,
            stacklevel=5,
        )
    elif max(months) > _FAR * longest:
        rates = np.where(np.array(months) > longest, np.nan if premium else values, np.nan)
        outside = sample_range.departure(rates, fit.panel.days, months, data, "rate")
        notice(
            f"This table reaches {max(months):g} months, but no yield beyond {longest:g} was "
            f"fitted, so that part is an extrapolation. {outside}".strip()
        )


def warn_if_band_is_wild(
    fit: Core, months: tuple[float, ...], ends: np.ndarray, premium: bool
) -> None:
    """`ends` is (quantiles, dates, maturities). A band may go twice as far as an estimate."""
    data = fit.plausible
    excess = np.abs(ends) / data.premium(months) if premium else data.beyond(ends) / data.margin
    at = _worst(excess := np.where(np.isnan(ends), np.inf, excess))
    if excess[at] > 2:
        warnings.warn(
            f"Do not trust this band: at {months[at[2]]:g} months it reaches "
            f"{_number(100 * ends[at])}%, since many draws have explosive dynamics. {_PERSISTENCE}",
            ReliabilityWarning,
            stacklevel=4,
        )
