"""Applying a fit's estimates to another panel. The dates that it has keep their values."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from atsmjax.analysis.evidence import root_mean_square
from atsmjax.data.calendar import Calendar
from atsmjax.data.checks import check_dates
from atsmjax.data.extras import Extras
from atsmjax.data.history import History
from atsmjax.data.panel import YieldPanel, take, with_series
from atsmjax.data.read import read_yields
from atsmjax.data.reader.body import count
from atsmjax.data.steps import Days
from atsmjax.data.surveys import with_belief_of
from atsmjax.data.window import iso
from atsmjax.errors import DataError, DataWarning, ModelError, notice, quietly
from atsmjax.models.contract.capabilities import Regressions, as_capability
from atsmjax.models.parts.observed.attaching import attach, strangers, unread
from atsmjax.models.parts.observed.block import blocks_of
from atsmjax.numerics.module import changed
from atsmjax.results.checks import reliability
from atsmjax.results.core import Core, Update
from atsmjax.results.tables import evaluation, rates

_SAME = 1e-10  # yields that differ by less are the same, as after a trip through a file
_OTHER_DATA = 0.0025  # no revision moves the yields by this much, in root mean square


def read_new(read: Callable[..., YieldPanel], current: YieldPanel) -> YieldPanel:
    """Results that are daily take every day of a daily file."""
    if current.frequency == "daily":
        with suppress(DataError):
            return read(frequency="daily")
    return read()


def check_new_yields(panel: YieldPanel, fit: Core) -> YieldPanel:
    """New yields, if the fit's estimates can be applied to them."""
    sample, history = fit.sample, fit.history
    if len(panel.days) == 1 and panel.frequency != "daily":  # one date has no spacing of its own
        day, steps = panel.days[0], history.steps.days
        whole = day in sample.days or (
            history.pace.is_whole_step(steps[-1], day) and fit.panel.frequency == sample.frequency
        )
        panel = changed(panel, frequency=sample.frequency if whole else "daily")
    if panel.periods_per_year < sample.periods_per_year:
        raise DataError(
            f"The model is {sample.frequency}, and the new dates are only {panel.frequency}. "
            f"Use {sample.frequency} or denser dates, or fit the new panel."
        )
    if np.isinf(panel.yields).any():
        raise DataError("Some new yields are infinite. Correct them, or leave the cells empty.")
    check_dates(panel.days, panel.frequency, gaps=True)
    return panel


def calendar_of(fit: Core, panel: YieldPanel, revise: bool = False) -> Calendar:
    return Calendar(fit.sample, fit.history.before(panel.days[0]) if revise else fit.history)


class Differences(NamedTuple):
    """Between the values that are known and those now given for the same dates."""

    days: Days  # on which a yield differs
    sizes: np.ndarray  # of each of those differences; NaN where only one is missing
    other_data: bool  # they are too large and too many for a revision
    series: Days  # on which another series differs, or is missing from only one
    restated: Days  # those on which it has two different values

    @classmethod
    def of(cls, known: YieldPanel, panel: YieldPanel) -> Self:
        days, ours, theirs = np.intersect1d(known.days, panel.days, return_indices=True)
        old, new = take(known, ours), with_series(take(panel, theirs), known.variables)
        differ = ~np.isclose(old.yields, new.yields, 0, _SAME, equal_nan=True)
        gaps, series, restated = new.yields - old.yields, days[:0], days[:0]
        if old.variables:
            series = days[~np.isclose(old.series, new.series, 0, _SAME, equal_nan=True).all(1)]
            restated = days[(np.abs(old.series - new.series) > _SAME).any(1)]
        other = root_mean_square(gaps.reshape(-1, 1))[0] > _OTHER_DATA and differ.any(1).sum() > 1
        return cls(days[differ.any(1)], np.abs(gaps[differ]), bool(other), series, restated)

    def __str__(self) -> str:
        what, days = ("yields", self.days) if len(self.days) else ("other series", self.restated)
        most = np.fmax.reduce(self.sizes, initial=0)
        return (
            f"The {what} given differ from those already used on {count(len(days), 'date')}, the "
            f"first {iso(days[0])}" + f", by up to {1e4 * most:,.1f} bp" * bool(most) + "."
        )

    def tell_kept(self) -> None:
        if len(self.days) or len(self.restated):
            notice(f"{self} The old ones are kept. To replace them, use revise=True / --revise.")


def tell_moved(old: pd.DataFrame, new: pd.DataFrame) -> None:
    """The two are term premia in percent."""
    moves = (100 * (new - old)).dropna(how="all").abs()
    if not (moved := (moves > 1e-6).any(axis=1)).any():
        notice("The revision moves no earlier estimate.")
        return
    date, months = moves.stack().idxmax()
    notice(
        f"The revision moves the term premium on {count(int(moved.sum()), 'earlier date')}, from "
        f"{moved.idxmax():%Y-%m-%d} on. The most is {moves.max(axis=None):.3g} bp, at {months:g} "
        f"months on {date:%Y-%m-%d}. `revisions` gives every one."
    )


def tell_gaps(old: History, new: History) -> None:
    if len(gaps := np.setdiff1d(new.gaps, old.gaps)):
        notice(
            f"The dates skip {count(len(gaps), f'{new.pace.frequency} period')}, the first ending "
            f"{iso(gaps[0])}. The estimates carry on through the gap, without its news. If you "
            "have its yields, add them with revise=True / --revise."
        )


def apply_to(fit: Core, panel: YieldPanel, history: History) -> Core:
    """To the panel's dates, which are in the history."""
    panel = history.on(panel.days, panel.frequency)
    return replace(fit, panel=panel, update=Update(fit.sample, history))


def _used(fit: Core, extras: Extras) -> Extras:
    """Without what the fit was not estimated from."""
    observed = tuple(block for block in blocks_of(fit.model.measurement) if block.variables)
    for name in (unused := unread(extras, observed)):
        if name in ("real", "cpi", "liquidity"):
            raise DataError(
                f"This fit was estimated without `{name}`. Leave it out, or refit with it."
            )
        notice(f"This fit was estimated without `{name}`, so that is left out. Refit to use it.")
    for block in strangers(extras, fit.model.measurement) * ("blocks" not in unused):
        notice(f"This fit was estimated without the block {block.name}, so that is left out.")
    return extras._replace(**dict.fromkeys(unused))


def _with_extras(fit: Core, panel: YieldPanel, extras: Extras, revise: bool) -> YieldPanel:
    panel, sample = attach(fit.model, panel, extras, calendar_of(fit, panel, revise)), fit.sample
    complete = as_capability(fit.model, Regressions) is not None  # they take no missing value
    if extras.given and complete:
        dense = panel.frequency != sample.frequency  # then most dates have no news
        needed = [not (dense and variable.is_news) for variable in panel.variables]
        early = (panel.days < sample.days[0]) & np.isnan(panel.series[:, needed]).any(1)
        if early.any() and (first := np.flatnonzero(early)[-1] + 1) < len(early):
            notice(f"The dates before {iso(panel.days[first])} lack some series, and are left out.")
            panel = take(panel, slice(first, None))
    return with_series(with_belief_of(panel, fit.history.dates), sample.variables)


def _revised(fit: Core, panel: YieldPanel, replaces_all: bool) -> Core:
    old = fit.history
    history = old.before(panel.days[0]).added(panel) if replaces_all else old.revised(panel)
    updated = apply_to(fit, panel, history)
    shared = np.intersect1d(old.dates.days, history.dates.days)
    if len(shared := shared[shared >= panel.days[0]]):
        with suppress(ModelError):  # the checks will say that prices explode
            tell_moved(*(rates.term_premium(one.on(shared)) for one in (fit, updated)))
    return updated


def update(fit: Core, source: Any, extras: Extras, revise: bool | None = None) -> Core:
    """By default it revises only if the panel can have no other purpose."""
    read = partial(read_yields, source, maturities=fit.maturities)
    yields = read() if isinstance(source, YieldPanel) else read_new(read, fit.panel)
    yields, extras, known = check_new_yields(yields, fit), _used(fit, extras), fit.history.dates
    panel = _with_extras(fit, yields, extras, bool(revise))
    differences = Differences.of(known, panel)
    other_data = differences.other_data
    differs = len(differences.days) or len(differences.series)
    if revise is None and differs and (other_data or panel.days[-1] <= known.days[-1]):
        with quietly():
            panel = _with_extras(fit, yields, extras, revise := True)
    if revise:
        updated = _revised(fit, panel, other_data)
    else:
        differences.tell_kept()
        updated = apply_to(fit, panel, fit.history.added(panel))
    tell_gaps(fit.history, updated.history)
    if (last := updated.history.dates.days[-1]) > max(panel.days[-1], fit.sample.days[-1]):
        notice(
            f"The tables end with the dates given, on {iso(panel.days[-1])}. Those up to "
            f"{iso(last)} are kept for the next update."
        )
    if remarks := _outside_the_model(updated):
        updated = replace(updated, update=Update(fit.sample, updated.history, remarks))
        warnings.warn(remarks[0], DataWarning, stacklevel=3)
    if fit.method != "given":  # a remark has already explained any table that is not finite
        reliability.warn(
            updated, 3, said=lambda check: bool(remarks) and check.name == "finite tables"
        )
    return updated


def _outside_the_model(fit: Core) -> tuple[str, ...]:
    terms = evaluation.loglik_by_date(fit)
    if not len(dates := terms.index[~np.isfinite(terms)]):
        return ()
    return (
        f"Under these estimates the new yields are impossible in {len(dates)} "
        f"{fit.sample.frequency} periods, the first ending {dates[0]:%Y-%m-%d}, as when they "
        "imply a negative volatility factor. Volatility and forecasts there are unreliable or "
        "missing: refit.",
    )
