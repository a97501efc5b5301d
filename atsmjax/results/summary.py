"""A fit in words and tables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from atsmjax.data.maturities import list_maturities, maturity_label
from atsmjax.data.panel import YieldPanel
from atsmjax.data.window import iso
from atsmjax.models.contract.model import COMMON_FOOTING
from atsmjax.results.checks import failures
from atsmjax.results.remarks import remarks
from atsmjax.results.text import Summary

if TYPE_CHECKING:
    from atsmjax.results.fit import Fit


def span(panel: YieldPanel) -> str:
    days = panel.days
    return f"{iso(days[0])} to {iso(days[-1])}, {len(days)} {panel.frequency} dates"


def summarise(fit: Fit, stderr: str) -> Summary:
    table, modes, footing = fit.estimates(stderr), fit.modes, fit.model.footing(fit.method)
    passed = sum(check.passed for check in fit._checks)
    facts = {
        "Checks": f"all {passed} passed"
        if fit.reliable
        else f"{len(fit._checks) - passed} of {len(fit._checks)} FAILED",
        "Sample": span(fit._sample),
        **({"Applied to": span(fit.panel)} if fit._update else {}),
        "Maturities": f"{list_maturities(fit.maturities)} months",
        **fit.model.settings(),
        "Method": fit.method + (", converged" if fit.converged else ", NOT a verified maximum"),
        "Log-likelihood": f"{fit.loglik:.3f}"
        + (f" (Monte Carlo error {fit.loglik_error:.2g})" if fit.loglik_error else "")
        + ("" if footing == COMMON_FOOTING else f", of {footing}"),
        "AIC, BIC": f"{fit.aic:.2f}, {fit.bic:.2f} ({fit.n_params} parameters)",
        "Meaning": modes["meaning"].iloc[fit._rank],
    }
    estimates = table.assign(
        estimate=table["estimate"].map("{:.6g}".format),
        stderr=[f"{value:.3g}" if value > 0 else "" for value in table["stderr"]],
    )
    errors = fit.pricing_errors()
    sizes = pd.DataFrame({"mean": errors.mean(), "RMSE": np.sqrt((errors**2).mean())})
    tables = {
        f"Parameters, with {stderr} standard errors": estimates,
        "Pricing errors in basis points, by maturity in months": pd.DataFrame(
            (sizes.round(2) + 0.0).map("{:.2f}".format).T
        ),
    }
    if fit._estimate.starts:
        tables[f"Modes, from {fit._estimate.starts} starts"] = modes.assign(
            loglik=modes["loglik"].map("{:.3f}".format), reached=modes["reached"].map(str)
        ).drop(columns="converged")
    title = f"{fit.model.name} term structure model"
    return Summary(title, facts, tables, tuple(remarks(fit, stderr)), tuple(failures(fit._checks)))


def verdict(fit: Fit) -> dict[str, Any]:
    """`reliable` and the checks as plain values. A figure that is not finite is null."""
    rows = fit.checks().reset_index().replace([np.inf, -np.inf], np.nan)
    rows = rows.astype(object).where(rows.notna(), None)
    return {"reliable": fit.reliable, "checks": rows.to_dict("records")}


def _dates(panel: YieldPanel) -> dict[str, Any]:
    days = panel.days
    return {
        "start": iso(days[0]),
        "end": iso(days[-1]),
        "frequency": panel.frequency,
        "n_obs": len(days),
    }


def as_json(fit: Fit, stderr: str) -> dict[str, Any]:
    """Plain values. A standard error is null where `at_bound` or `unidentified` says why."""

    def plain(params: Any) -> dict[str, Any]:
        arrays = {name: np.asarray(value) for name, value in params.to_dict().items()}
        return {k: np.where(np.isfinite(v), v, None).tolist() for k, v in arrays.items() if v.size}  # type: ignore[call-overload]

    return {
        "model": fit.model.name,
        "method": fit.method,
        "settings": fit.model.settings(),
        **_dates(fit._sample),
        **({"applied_to": _dates(fit.panel)} if fit._update else {}),
        "maturities": [maturity_label(months) for months in fit.maturities],
        "loglik": fit.loglik,
        "loglik_error": fit.loglik_error,
        "converged": fit.converged,
        **verdict(fit),
        "n_params": fit.n_params,
        "aic": fit.aic,
        "bic": fit.bic,
        "params": plain(fit.params),
        "stderr": plain(fit._stderr(stderr)),
        "at_bound": fit.at_bound,
        "unidentified": fit.unidentified,
        "modes": fit.modes.to_dict("records"),
        "remarks": remarks(fit, stderr),
    }
