"""A fit in words and tables."""

from typing import Any

import numpy as np
import pandas as pd

from atsmjax.data.maturities import list_maturities, maturity_label
from atsmjax.data.panel import YieldPanel
from atsmjax.data.real import real_maturities
from atsmjax.data.window import iso
from atsmjax.models.contract import Params, reporting_of
from atsmjax.models.contract.observations import OF_THE_YIELDS
from atsmjax.results import real_curve
from atsmjax.results.checks import reliability
from atsmjax.results.checks.reliability import failures
from atsmjax.results.core import Core
from atsmjax.results.render.text import Summary
from atsmjax.results.reports.remarks import remarks
from atsmjax.results.tables import estimates, rates

ERRORS = "Pricing errors in basis points, by maturity in months"
REAL_ERRORS = "The same for the real yields"


def span(panel: YieldPanel) -> str:
    days = panel.days
    return f"{iso(days[0])} to {iso(days[-1])}, {len(days)} {panel.frequency} dates"


def _sizes(errors: pd.DataFrame) -> pd.DataFrame:
    sizes = pd.DataFrame({"mean": errors.mean(), "RMSE": np.sqrt((errors**2).mean())})
    return pd.DataFrame((sizes.round(2) + 0.0).map("{:.2f}".format).T)


def summarise(fit: Core, stderr: str) -> Summary:
    table, modes, likelihood_of = (
        estimates.table(fit, stderr),
        estimates.modes(fit),
        reporting_of(fit.model).likelihood_of,
    )
    passed = sum(check.passed for check in reliability.of(fit))
    facts = {
        "Checks": f"all {passed} passed"
        if reliability.passed(fit)
        else f"{len(reliability.of(fit)) - passed} of {len(reliability.of(fit))} FAILED",
        "Sample": span(fit.sample),
        **({"Applied to": span(fit.panel)} if fit.update else {}),
        "Maturities": f"{list_maturities(fit.maturities)} months",
        **reporting_of(fit.model).settings(),
        **{
            heading: "; ".join(f"{1e4 * size:.0f} bp for {name}" for name, size in sizes.items())
            for heading, sizes in fit.model.measurement.block_errors(fit.params).items()
        },
        "Method": fit.method
        + (", converged" if fit.mode.converged else ", NOT a verified maximum"),
        "Device": fit.estimate.device or "",
        "Log-likelihood": f"{fit.mode.loglik:.3f}"
        + (f" (Monte Carlo error {fit.mode.loglik_error:.2g})" if fit.mode.loglik_error else "")
        + ("" if likelihood_of == OF_THE_YIELDS else f", of {likelihood_of}"),
        "AIC, BIC": f"{fit.aic:.2f}, {fit.bic:.2f} ({fit.n_params} parameters)",
        "Meaning": modes["meaning"].iloc[fit.rank],
    }
    text = table.assign(
        estimate=table["estimate"].map("{:.6g}".format),
        stderr=[f"{value:.3g}" if value > 0 else "" for value in table["stderr"]],
    )
    shown = {
        f"Parameters, with {stderr} standard errors": text,
        ERRORS: _sizes(rates.pricing_errors(fit)),
    }
    if real_maturities(fit.sample):
        shown[REAL_ERRORS] = _sizes(real_curve.pricing_errors(fit))
    if fit.estimate.starts:
        shown[f"Modes, from {fit.estimate.starts} starts"] = modes.assign(
            loglik=modes["loglik"].map("{:.3f}".format), reached=modes["reached"].map(str)
        ).drop(columns="converged")
    facts = {name: value for name, value in facts.items() if value}
    title = f"{fit.model.name} term structure model"
    return Summary(
        title, facts, shown, tuple(remarks(fit, stderr)), tuple(failures(reliability.of(fit)))
    )


def verdict(fit: Core) -> dict[str, Any]:
    """`reliable` and the checks as plain values. A figure that is not finite is null."""
    rows = reliability.table(fit).reset_index().replace([np.inf, -np.inf], np.nan)
    rows = rows.astype(object).where(rows.notna(), None)
    return {"reliable": reliability.passed(fit), "checks": rows.to_dict("records")}


def _dates(panel: YieldPanel) -> dict[str, Any]:
    days = panel.days
    return {
        "start": iso(days[0]),
        "end": iso(days[-1]),
        "frequency": panel.frequency,
        "n_obs": len(days),
    }


def as_json(fit: Core, stderr: str) -> dict[str, Any]:
    """Plain values. A standard error is null where `at_bound` or `unidentified` says why."""

    def plain(params: Params) -> dict[str, Any]:
        arrays = {name: np.asarray(value) for name, value in params.to_dict().items()}
        return {k: np.where(np.isfinite(v), v, None).tolist() for k, v in arrays.items() if v.size}  # type: ignore[call-overload]

    return {
        "model": fit.model.name,
        "method": fit.method,
        "device": fit.estimate.device,
        "settings": reporting_of(fit.model).settings(),
        **_dates(fit.sample),
        **({"applied_to": _dates(fit.panel)} if fit.update else {}),
        "maturities": [maturity_label(months) for months in fit.maturities],
        "loglik": fit.mode.loglik,
        "loglik_error": fit.mode.loglik_error,
        "converged": fit.mode.converged,
        **verdict(fit),
        "n_params": fit.n_params,
        "aic": fit.aic,
        "bic": fit.bic,
        "params": plain(fit.params),
        "stderr": plain(estimates.standard_errors(fit, stderr)),
        "at_bound": estimates.noted(fit, "at bound"),
        "unidentified": estimates.noted(fit, "unidentified"),
        "modes": estimates.modes(fit).to_dict("records"),
        "remarks": remarks(fit, stderr),
    }
