"""Applying a fit's estimates to another panel."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from atsmjax.analysis import states
from atsmjax.data.calendar import Calendar
from atsmjax.data.checks import check_dates
from atsmjax.data.extras import Extras
from atsmjax.data.panel import YieldPanel, take, with_series
from atsmjax.data.read import read_yields
from atsmjax.data.surveys import with_belief_of
from atsmjax.data.window import iso
from atsmjax.errors import DataError, DataWarning, notice
from atsmjax.models.contract.capabilities import Regressions, as_capability
from atsmjax.models.parts.observed.attaching import attach, unread
from atsmjax.models.parts.observed.block import blocks_of
from atsmjax.numerics.module import changed
from atsmjax.results.checks import reliability
from atsmjax.results.core import Core, Update
from atsmjax.results.tables import evaluation


def check_new_yields(panel: YieldPanel, sample: YieldPanel) -> YieldPanel:
    """New yields, if estimates from `sample` can be applied to them."""
    if len(panel.days) == 1 and panel.frequency != "daily":  # one date has no spacing of its own
        panel = changed(panel, frequency=sample.frequency)
    if panel.periods_per_year < sample.periods_per_year:
        raise DataError(
            f"The model is {sample.frequency}, and the new dates are only {panel.frequency}. "
            f"Use {sample.frequency} or denser dates, or fit the new panel."
        )
    if np.isinf(panel.yields).any():
        raise DataError("Some new yields are infinite. Correct them, or leave the cells empty.")
    return panel


def calendar_of(fit: Core) -> Calendar:
    """For the dates that follow the fit's."""
    return Calendar(fit.sample, states.history_after(fit.history, fit.panel).days)


def apply_to(fit: Core, panel: YieldPanel) -> Core:
    """To a checked panel that has the fit's series. It does not warn."""
    panel = with_series(panel.select(fit.maturities), fit.sample.variables)
    check_dates(panel.days, panel.frequency, fit.model.measurement.takes_gaps)
    update = Update(fit.sample, states.history_after(fit.history, fit.panel))
    remarks = _outside_the_model(replace(fit, panel=panel, update=update))
    return replace(fit, panel=panel, update=update._replace(remarks=remarks))


def _used(fit: Core, extras: Extras) -> Extras:
    """Without what the fit was not estimated from."""
    observed = tuple(block for block in blocks_of(fit.model.measurement) if block.variables)
    for name in (unused := unread(extras, observed)):
        if name in ("real", "cpi", "liquidity"):
            raise DataError(
                f"This fit was estimated without `{name}`. Leave it out, or refit with it."
            )
        notice(f"This fit was estimated without `{name}`, so that is left out. Refit to use it.")
    return extras._replace(**dict.fromkeys(unused))


def update(fit: Core, source: Any, extras: Extras) -> Core:
    panel = check_new_yields(read_yields(source, maturities=fit.maturities), sample := fit.sample)
    panel = attach(fit.model, panel, extras := _used(fit, extras), calendar_of(fit))
    complete = as_capability(fit.model, Regressions) is not None  # they take no missing value
    if extras.given and complete:
        dense = panel.frequency != sample.frequency  # then most dates have no news
        needed = [not (dense and variable.is_news) for variable in panel.variables]
        early = (panel.days < sample.days[0]) & np.isnan(panel.series[:, needed]).any(1)
        if early.any() and (first := np.flatnonzero(early)[-1] + 1) < len(early):
            notice(f"The dates before {iso(panel.days[first])} lack some series, and are left out.")
            panel = take(panel, slice(first, None))
    updated = apply_to(fit, with_belief_of(panel, fit.panel))
    for remark in (remarks := updated.update.remarks if updated.update else ()):
        warnings.warn(remark, DataWarning, stacklevel=3)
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
