"""A fit in words and tables."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from atsmjax.data.maturities import list_maturities, maturity_label

if TYPE_CHECKING:
    from atsmjax.results.fit import Fit

_WIDTH = 88


@dataclass(frozen=True, repr=False)
class Summary:
    """Facts, then tables of formatted text, then remarks. `print` shows it."""

    title: str
    facts: dict[str, str]
    tables: dict[str, pd.DataFrame]
    remarks: tuple[str, ...]

    def __repr__(self) -> str:
        pad = max(map(len, self.facts)) + 2
        lines = [self.title, "=" * len(self.title)]
        lines += [key.ljust(pad) + value for key, value in self.facts.items()]
        for heading, table in self.tables.items():
            lines += ["", heading, "-" * len(heading), *_columns(table)]
        if self.remarks:
            lines += ["", "Remarks", "-------"]
            lines += [textwrap.fill(f"* {r}", _WIDTH, subsequent_indent="  ") for r in self.remarks]
        return "\n".join(lines)


def _columns(table: pd.DataFrame) -> list[str]:
    """The table's rows, with words aligned left and numbers right."""
    columns = [[str(table.index.name or ""), *map(str, table.index)]]
    columns += [[str(name), *table[name]] for name in table]
    for i, column in enumerate(columns):
        words = i == 0 or all(not cell or cell[0].isalpha() for cell in column[1:])
        width = max(map(len, column))
        columns[i] = [cell.ljust(width) if words else cell.rjust(width) for cell in column]
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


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
    return [*found, *fit._estimate.remarks, *fit.model.remarks(fit.params, fit._y)]


def summarise(fit: Fit, stderr: str) -> Summary:
    dates, table, modes = fit.panel.dates, fit.estimates(stderr), fit.modes
    facts = {
        "Sample": f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}, "
        f"{fit.n_obs} {fit.panel.frequency} dates",
        "Maturities": f"{list_maturities(fit.maturities)} months",
        **fit.model.settings(),
        "Method": fit.method + (", converged" if fit.converged else ", NOT a verified maximum"),
        "Log-likelihood": f"{fit.loglik:.3f}",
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


def as_json(fit: Fit, stderr: str) -> dict[str, Any]:
    """Plain values. A standard error is null where `at_bound` or `unidentified` says why."""

    def plain(params: Any) -> dict[str, Any]:
        arrays = {name: np.asarray(value) for name, value in params.to_dict().items()}
        return {k: np.where(np.isfinite(v), v, None).tolist() for k, v in arrays.items() if v.size}  # type: ignore[call-overload]

    return {
        "model": fit.model.name,
        "method": fit.method,
        "settings": fit.model.settings(),
        "start": f"{fit.panel.dates[0]:%Y-%m-%d}",
        "end": f"{fit.panel.dates[-1]:%Y-%m-%d}",
        "n_obs": fit.n_obs,
        "maturities": [maturity_label(months) for months in fit.maturities],
        "loglik": fit.loglik,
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
