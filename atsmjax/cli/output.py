"""Progress on standard error, results on standard output, and the files of `--out`."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from atsmjax.cli.folder import FIT, replacing
from atsmjax.cli.series_flags import FLAGS, INDEXED
from atsmjax.cli.tables import safe_csv
from atsmjax.cli.workbook import PARAMETERS, Sheet, notes_of, write_tables
from atsmjax.models.contract.capabilities import Indicators, RealCurve, as_capability
from atsmjax.results import real_curve
from atsmjax.results.fit import Fit, core_of
from atsmjax.results.reports.summary import as_json
from atsmjax.results.suite.premium import Premium


def option(panel: str, text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


def _anchor(name: str) -> Any:
    _, metavar, text = (FLAGS | INDEXED)[name]
    return option("Model", text, metavar=metavar)


Stderr = Annotated[
    Literal["sandwich", "hessian", "opg", "hac"], option("Output", "The kind of standard error.")
]
Macro = Annotated[str | None, option("Model", "Macro factors by date.", metavar="FILE")]
Surveys = Annotated[list[str] | None, _anchor("surveys")]
LongRun = Annotated[str | None, _anchor("long_run")]
SurveyErrors = Annotated[str | None, _anchor("survey_errors")]
Real = Annotated[str | None, _anchor("real")]
Cpi = Annotated[str | None, _anchor("cpi")]
Liquidity = Annotated[str | None, _anchor("liquidity")]
Volatilities = Annotated[str | None, _anchor("volatilities")]
Folder = Annotated[
    Path | None, option("Output", "Write the fit, its tables and a report here.", metavar="DIR")
]
AsObject = Annotated[bool, option("Output", "Print one JSON object.", "--json")]


@contextmanager
def progress_bar(title: str, unit: str) -> Iterator[Callable[..., None]]:
    """A bar of finished work. It shows only on a terminal, and leaves nothing behind."""
    from rich import console, progress

    stderr = console.Console(stderr=True)
    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(
        *columns, console=stderr, transient=True, disable=not stderr.is_terminal
    ) as bar:
        stderr.show_cursor()  # Ctrl-C would leave it hidden
        task = bar.add_task(f"{title}: compiling", total=None)

        def update(finished: int, total: int, best: float | None = None) -> None:
            text = f"{title}: {finished} of {total} {unit}"
            text += f", best {best:.3f}" if best and math.isfinite(best) else ""
            bar.update(task, completed=finished, total=total, description=text)

        yield update


def finish(*fits: Fit | Premium) -> None:
    """End with status 3 if any of these fits fails a check."""
    if not all(fit.reliable for fit in fits):
        raise typer.Exit(3)


def deliver(fit: Fit, stderr: str, *, as_object: bool, folder: Path | None) -> None:
    try:
        print(
            json.dumps(as_json(core_of(fit), stderr), allow_nan=False)
            if as_object
            else fit.summary(stderr)
        )
    finally:  # the estimates are kept even if they cannot be printed
        if folder is not None:
            with replacing(folder, FIT):
                _write(fit, stderr, folder)


def _write(fit: Fit, stderr: str, folder: Path) -> None:
    fit.save(folder / FIT.names[0])
    sheets = {
        "fitted": Sheet(fit.fitted(), "The model's yields."),
        "term_premium": Sheet(fit.term_premium(), "The term premium."),
        "volatility": Sheet(fit.volatility(), "The standard deviation of next period's yield."),
    }
    if own := as_capability(fit.model, Indicators):
        table, unit = fit.indicators(smoothed=True), f"{own.indicator.unit.capitalize()}."
        note = f"{own.indicator.title}, given every date."
        sheets["indicators"] = Sheet(table, note, unit, safe_csv(table, float_format="%.6f"))
    for name, part in real_curve.WRITTEN.items() if as_capability(fit.model, RealCurve) else ():
        sheets[name] = Sheet(real_curve.table(core_of(fit), part), f"The {name.replace('_', ' ')}.")
    further = {
        "estimates": Sheet(fit.estimates(stderr), f"With {stderr} standard errors.", PARAMETERS),
        "checks": Sheet(fit.checks(), "Whether the fit can be trusted.", ""),
    }
    summary = fit.summary(stderr)
    write_tables(folder, FIT, summary.title, sheets, notes_of(summary), fit.provenance, further)
    fit.report(folder / "report.html", stderr)
