"""Applying a fit's estimates to another panel."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from atsmjax.analysis import states
from atsmjax.data.checks import check_dates
from atsmjax.data.panel import with_series
from atsmjax.data.read import read_yields
from atsmjax.data.series import attach
from atsmjax.errors import DataError, DataWarning
from atsmjax.numerics.module import changed
from atsmjax.results import checks, evaluation
from atsmjax.results.core import Core, Update


def update(fit: Core, source: Any, macro: Any, surveys: Any) -> Core:
    panel, sample = read_yields(source, maturities=fit.maturities), fit.sample
    if len(panel.days) == 1 and panel.frequency != "daily":  # one date has no spacing of its own
        panel = changed(panel, frequency=sample.frequency)
    if panel.periods_per_year < sample.periods_per_year:
        raise DataError(
            f"The model is {sample.frequency}, and the new dates are only {panel.frequency}. "
            f"Use {sample.frequency} or denser dates, or fit the new panel."
        )
    panel = attach(panel, macro, surveys, max(fit.model.measurement.macro_lags, 1), sample)
    panel = with_series(panel, sample.series_names)
    check_dates(panel.days, panel.frequency, fit.model.measurement.takes_gaps)
    if np.isinf(panel.yields).any():
        raise DataError("Some new yields are infinite. Correct them, or leave the cells empty.")
    history = states.remembered(fit.history, fit.panel)
    updated = replace(fit, panel=panel, update=Update(sample, history))
    remarks = _outside_the_model(updated)
    for remark in remarks:
        warnings.warn(remark, DataWarning, stacklevel=3)
    updated = replace(updated, update=Update(sample, history, remarks))
    if fit.method != "given":  # a remark has already explained any table that is not finite
        checks.warn(updated, 3, said=lambda check: bool(remarks) and check.name == "finite tables")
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
