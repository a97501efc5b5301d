"""The commands that start from saved fits: `forecast`, `update` and `compare`."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from atsmjax.cli import output
from atsmjax.cli.output import AsObject, Folder, Macro, Stderr, Surveys
from atsmjax.cli.reading import tidy_csv, with_panel
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import InputError
from atsmjax.results import checks
from atsmjax.results.fit import Fit, core_of
from atsmjax.verbs import judging, loading

_SAVED = "A saved fit, or the folder that --out wrote."
Saved = Annotated[Path, typer.Argument(metavar="FIT", help=_SAVED, show_default=False)]


def load_fit(path: Path, warn: bool = True) -> Fit:
    """With `warn`, any failed check is reported on standard error."""
    found = loading.load(path / output.SAVED_FIT if path.is_dir() else path)
    if not isinstance(found, Fit):
        raise InputError(f"{path} is a posterior. Name a saved fit, or open it with `atsm.load`.")
    if warn:
        checks.warn(core_of(found), 1)
    return found


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def forecast(
    saved: Saved,
    horizon: Annotated[
        str, typer.Option(metavar="N", help="Periods ahead, or a time such as 2y.")
    ] = "12",
    maturities: Annotated[
        str | None, typer.Option(metavar="LIST", help="Any maturities; by default those fitted.")
    ] = None,
    level: Annotated[float, typer.Option(help="The probability within the bands.")] = 0.9,
    draws: Annotated[int, typer.Option(help="The number of scenarios.")] = 10_000,
    seed: Annotated[int, typer.Option(help="Seed of the scenarios.")] = 0,
    scenarios: Annotated[
        bool, typer.Option("--scenarios", help="Print every scenario, in place of the bands.")
    ] = False,
    as_object: AsObject = False,
) -> None:
    """Print forecasts and their bands as CSV, from the last date of a saved fit."""
    if scenarios and as_object:
        raise InputError("Scenarios are printed as CSV only. Leave out --json or --scenarios.")
    fit = load_fit(saved)
    found = fit.forecast(horizon, maturities, level=level, draws=draws, seed=seed)
    if not as_object:
        sys.stdout.write(tidy_csv(found.scenarios() if scenarios else found.to_frame()))
        output.finish(fit)
        return
    facts = {
        "model": fit.model.name,
        "origin": f"{fit.panel.dates[-1]:%Y-%m-%d}",
        "dates": found.mean.index.strftime("%Y-%m-%d").tolist(),
        "maturities": found.mean.columns.tolist(),
        "level": found.level,
        "reliable": fit.reliable,
    }
    tables = {name: getattr(found, name).to_numpy().tolist() for name in ("mean", "lower", "upper")}
    print(json.dumps(facts | tables, allow_nan=False))
    output.finish(fit)


@with_panel
def update(
    saved: Saved,
    read: Callable[..., YieldPanel],
    macro: Macro = None,
    surveys: Surveys = None,
    stderr: Stderr = "sandwich",
    out: Folder = None,
    as_object: AsObject = False,
) -> None:
    """Apply a saved fit to newer yields, or with --frequency daily to daily ones, with no refit."""
    fit = load_fit(saved, warn=False)
    output.prepare_folder(out)
    updated = fit.update(read(maturities=fit.maturities), macro=macro, surveys=surveys)
    output.deliver(updated, stderr, as_object=as_object, folder=out)
    output.finish(updated)


def compare(
    saved: Annotated[list[Path], typer.Argument(metavar="FIT...", help=_SAVED, show_default=False)],
    nested: Annotated[
        bool, typer.Option("--nested", help="Take each smaller model to be nested in each larger.")
    ] = False,
    as_object: AsObject = False,
) -> None:
    """Compare saved fits to the same yields: AIC, BIC, and likelihood-ratio or Vuong tests."""
    fits = {str(path): load_fit(path) for path in saved}
    distinct = len({fit.model.name for fit in fits.values()}) == len(fits)
    found = judging.compare(list(fits.values()) if distinct else fits, nested=nested)
    tables = {"criteria": records(found.criteria.reset_index()), "tests": records(found.tests)}
    verdict = {"reliable": all(fit.reliable for fit in fits.values())}
    print(json.dumps(tables | verdict, allow_nan=False) if as_object else found)
    output.finish(*fits.values())
