"""A fit in words and tables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from atsmjax.data.maturities import list_maturities, maturity_label
from atsmjax.data.panel import YieldPanel
from atsmjax.data.window import iso
from atsmjax.models.contract import COMMON_FOOTING
from atsmjax.results.inference import chi_square_remark
from atsmjax.results.text import Summary

if TYPE_CHECKING:
    from atsmjax.results.fit import Fit


def span(panel: YieldPanel) -> str:
    days = panel.days
    return f"{iso(days[0])} to {iso(days[-1])}, {len(days)} {panel.frequency} dates"


def remarks(fit: Fit) -> list[str]:
    found = [] if fit.converged else [f"Not a verified maximum: {fit._mode.message}."]
    if fit.unidentified:
        found.append(f"The data do not identify {', '.join(fit.unidentified)}.")
    if fit.at_bound:
        found.append(
            f"At a bound, and held there for the standard errors: {', '.join(fit.at_bound)}."
        )
    lost = fit._estimate.starts - sum(mode.reached for mode in fit._estimate.modes)
    if lost > 0:
        found.append(
            f"{lost} of {fit._estimate.starts} starts reached none of the modes listed. They were "
            "stopped below the best, in regions that showed no maximum."
        )
    found += fit._estimate.doubts
    if fit.method == "mcse":
        found.append(chi_square_remark(fit.overidentification()))
    found += fit._update.remarks if fit._update else ()
    found += fit.model.cautions(fit.params, fit._y)
    return [*found, *fit._estimate.remarks, *fit.model.remarks(fit.params, fit._y)]


def summarise(fit: Fit, stderr: str) -> Summary:
    table, modes, footing = fit.estimates(stderr), fit.modes, fit.model.footing(fit.method)
    facts = {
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
    return Summary(f"{fit.model.name} term structure model", facts, tables, tuple(remarks(fit)))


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
        "n_params": fit.n_params,
        "aic": fit.aic,
        "bic": fit.bic,
        "params": plain(fit.params),
        "stderr": plain(fit._stderr(stderr)),
        "at_bound": fit.at_bound,
        "unidentified": fit.unidentified,
        "modes": fit.modes.to_dict("records"),
        "remarks": remarks(fit),
    }
