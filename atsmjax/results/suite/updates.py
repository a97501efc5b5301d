"""Adding dates to a suite. Its earlier rows stay as they are, unless a revision is asked for."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from atsmjax.data.coverage import filled
from atsmjax.data.extras import Extras
from atsmjax.data.frames import by_maturity
from atsmjax.data.frequency import calendar_periods
from atsmjax.data.panel import YieldPanel, followed_by, take, variables_of, with_series
from atsmjax.data.read import read_yields
from atsmjax.data.steps import Days
from atsmjax.data.surveys import with_anchors, with_belief_of
from atsmjax.data.variables import Target
from atsmjax.data.window import iso
from atsmjax.errors import DataError, notice, quietly
from atsmjax.models.parts.observed.noisy import Noisy
from atsmjax.numerics.module import changed
from atsmjax.results import updating
from atsmjax.results.checks import impossible_values
from atsmjax.results.checks.each_date import Limits
from atsmjax.results.core import Core, Update
from atsmjax.results.suite.members import Member, side_by_side
from atsmjax.results.suite.pool import Pool

_CHECK_THEM = "Check the new yields and their units. Replace any slip with revise=True / --revise."


def _completed(fit: Core, panel: YieldPanel) -> YieldPanel:
    """A missing yield that the model needs moves as those beside it have since the last date."""
    needed = ~np.isnan(fit.sample.yields).any(0)
    rows = np.flatnonzero(np.isnan(panel.yields[:, needed]).any(1))
    if isinstance(fit.model.measurement, Noisy) or not len(rows):
        return panel
    yields, months, known = panel.yields.copy(), np.array(panel.maturities), fit.history.dates
    for row in rows:
        last = np.searchsorted(known.days, panel.days[row]) - 1
        if row and (last < 0 or panel.days[row - 1] >= known.days[last]):
            before = yields[row - 1]
        else:
            before = known.yields[last] if last >= 0 else filled(yields, panel.maturities)[row]
        seen = np.isfinite(moves := yields[row] - before)
        carried = before + (np.interp(months, months[seen], moves[seen]) if seen.any() else 0)
        yields[row] = np.where(needed & np.isnan(yields[row]), carried, yields[row])
    return changed(panel, yields=yields)


def as_member_sees(fit: Core, panel: YieldPanel) -> YieldPanel:
    """At its own maturities and with its own series."""
    shared = [months in panel.maturities for months in fit.maturities]
    yields = np.full((len(panel.days), len(shared)), np.nan)
    yields[:, shared] = panel.yields[:, np.isin(panel.maturities, fit.maturities)]
    panel = changed(panel, yields=yields, maturities=fit.maturities)
    return _completed(fit, with_series(panel, fit.sample.variables))


def _lead(pool: Pool) -> Core:
    """A member that observes all that any does, beside the yields."""
    return max(
        (one.fit for one in pool.members.values()), key=lambda fit: len(fit.sample.variables)
    )


def _read(pool: Pool, source: Any, anchors: Extras, revise: bool) -> YieldPanel:
    read, lead = partial(read_yields, source, maturities=pool.needed), _lead(pool)
    new = read() if isinstance(source, YieldPanel) else updating.read_new(read, pool.panel)
    new = updating.check_new_yields(new, lead)
    calendar = updating.calendar_of(lead, new, revise)
    new = with_anchors(new, anchors, calendar, variables_of(pool.sample, Target))
    return with_series(with_belief_of(new, pool.panel), pool.sample.variables)


def _without_repeats(pool: Pool, new: YieldPanel) -> YieldPanel:
    """A past month that the suite has is not added again under another of its days."""
    if new.frequency != pool.sample.frequency or len(new.days) == 1:
        return new
    ours, theirs = (calendar_periods(one.days, new.frequency) for one in (pool.panel, new))
    past = np.isin(theirs, ours) & (new.days < pool.panel.days[-1])
    return take(new, ~past | np.isin(new.days, pool.panel.days))


def _merged(old: YieldPanel, new: YieldPanel) -> YieldPanel:
    """The new values take the place of the old, and the frequency is the denser."""
    both = followed_by(take(old, ~np.isin(old.days, new.days)), new)
    densest = max(old, new, key=lambda panel: panel.periods_per_year)
    return changed(take(both, np.argsort(both.days)), frequency=densest.frequency)


def _tables(pool: Pool, fits: dict[str, Core], days: Days, fresh: np.ndarray) -> np.ndarray:
    """(tables, members, dates, maturities). Those that left before the fresh dates stay out."""
    months, kept = pool.recipe.maturities, np.isin(pool.panel.days, days[~fresh])
    tables = np.full((3, len(fits), len(days), len(months)), np.nan)
    before = fresh.argmax() - 1

    def fill(i: int, name: str) -> None:
        old = pool.members[name]
        tables[:, i, ~fresh] = np.array(old[2:])[:, kept]
        if (
            before < 0
            or days[before] <= pool.sample.days[-1]
            or np.isfinite(tables[0, i, before, 0])
        ):
            with quietly():
                tables[:, i, fresh] = Member.of(fits[name].on(days[fresh]), old.errors, months)[2:]

    side_by_side(partial(fill, *one) for one in reversed(list(enumerate(fits))))  # slowest first
    return tables


def _judge(
    pool: Pool, panel: YieldPanel, tables: np.ndarray, fresh: np.ndarray
) -> tuple[dict[str, str], str]:
    """Blank each member's tables from the date on which it fails, unless all fail on that date.

    It gives the reason of each that left, and that of the first date on which all failed.
    """
    limits, names = Limits(pool.sample.select(panel.maturities), panel), list(pool.members)
    left, doubt = dict[str, str](), ""
    for row in np.flatnonzero(fresh & ~np.isin(panel.days, pool.sample.days)).tolist():
        present, date = np.ones(len(names), bool), iso(panel.days[row])
        if row and panel.days[row - 1] > pool.sample.days[-1]:
            present = np.isfinite(tables[0, :, row - 1, 0])
        faults = limits.faults(row, *tables[:, :, row])
        staying = present & [not fault for fault in faults]
        if not staying.any():
            staying, fault = present & np.isfinite(tables[:, :, row]).all((0, 2)), max(faults)
            if not staying.any():
                raise DataError(f"No model of the suite can be used on {date}. {_CHECK_THEM}")
            doubt = doubt or f"Every model fails on {date}. In one of them {fault}."
        for i in np.flatnonzero(present & ~staying):
            left[names[i]] = f"It has no weight from {date} on, when {faults[i]}."
        tables[:, ~staying, row] = np.nan
    return left, doubt


def _premium(pool: Pool) -> pd.DataFrame:
    return by_maturity(100 * pool.premium, pool.panel.dates, pool.recipe.maturities)


def _extended(pool: Pool, new: YieldPanel, first_revised: int | None) -> Pool:
    """With the dates that it lacks, and with the values given from any revised day on."""
    revised = new.days >= (np.inf if first_revised is None else first_revised)
    taken, fits = revised | ~np.isin(new.days, pool.panel.days), {}
    if not taken.any():
        notice("The suite already has all these dates, so nothing changes.")
        return pool
    for name, one in pool.members.items():
        own = as_member_sees(one.fit, take(new, taken))
        history = one.fit.history.revised(own) if revised.any() else one.fit.history.added(own)
        fits[name] = updating.apply_to(one.fit, new, history)
    panel = _merged(pool.panel, take(new, taken).select(pool.recipe.maturities))
    fresh = np.isin(panel.days, new.days[taken])
    fresh |= revised.any() & (panel.days >= new.days[taken][0])
    tables = _tables(pool, fits, panel.days, fresh)
    left, doubt = _judge(pool, panel, tables, fresh)
    members = {
        name: Member(fits[name], old.errors, *tables[:, i])
        for i, (name, old) in enumerate(pool.members.items())
    }
    out = {name for name, one in members.items() if np.isnan(one.yields[-1, 0])}
    reasons = (left | pool.left_out) if first_revised is None else (pool.left_out | left)
    left_out = {name: why for name, why in reasons.items() if name in out or name not in members}
    later = replace(pool, panel=panel, members=members, left_out=left_out, known_faults=pool.faults)
    if slip := impossible_values.worst(_lead(later).on(panel.days[fresh])):
        doubt = slip.finding
    updating.tell_gaps(_lead(pool).history, _lead(later).history)
    return replace(later, doubt=doubt and f"{doubt} {_CHECK_THEM}")


def updated(pool: Pool, source: Any, anchors: Extras, revise: bool = False) -> Pool:
    new = _read(pool, source, anchors, revise)
    differences = updating.Differences.of(pool.panel, new.select(pool.recipe.maturities))
    if not revise:
        differences.tell_kept()
        later = _extended(pool, _without_repeats(pool, new), None)
        if differences.other_data and later is not pool:
            doubt = f"{differences} They may be of another market. {_CHECK_THEM}"
            return replace(later, doubt=doubt)
        return later
    lacking = new.days[~np.isin(new.days, pool.panel.days)]
    altered = np.concatenate([differences.days, differences.series, lacking])
    later = _extended(pool, new, int(altered.min()) if len(altered) else None)
    updating.tell_moved(_premium(pool), _premium(later))
    return later


def with_every_day(pool: Pool, dense: YieldPanel, anchors: Extras) -> Pool:
    """For a suite just estimated on these dates' month ends. The last month may be unfinished."""
    last = pool.sample.days[-1]
    if not _lead(pool).history.pace.closes(np.array([last]))[0]:
        members = {}
        for name, one in pool.members.items():
            update = Update(one.fit.sample, one.fit.history.before(last))
            fit = replace(one.fit, panel=take(one.fit.panel, slice(-1)), update=update)
            members[name] = Member(fit, one.errors, *(table[:-1] for table in one[2:]))
        pool = replace(
            pool, panel=take(pool.panel, slice(-1)), members=members, known_faults=pool.faults
        )
    return updated(pool, dense, anchors)
