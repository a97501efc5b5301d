"""The commands that start from saved fits: `forecast`, `update` and `compare`."""

import json
import re
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer

from atsmjax.cli import folder, output, premium, series_flags
from atsmjax.cli.output import (
    AsObject,
    Cpi,
    Folder,
    Liquidity,
    LongRun,
    Macro,
    Real,
    Stderr,
    Surveys,
    Volatilities,
    option,
)
from atsmjax.cli.reading import with_panel
from atsmjax.cli.tables import tidy_csv
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import InputError, notice
from atsmjax.results.checks import reliability
from atsmjax.results.fit import Fit, core_of
from atsmjax.results.posterior import Posterior
from atsmjax.results.suite.pool import Heading
from atsmjax.results.suite.premium import Premium, announce, pool_of
from atsmjax.results.tables.forecast import doubt_of
from atsmjax.results.updating import read_new
from atsmjax.verbs import loading
from atsmjax.verbs.compare import compare as compare_fits

_SAVED = "A saved fit, or the folder that --out wrote."
Saved = Annotated[Path, typer.Argument(metavar="FIT", help=_SAVED, show_default=False)]


def _load(path: Path) -> Fit | Premium:
    if path.is_dir():
        held = [path / kind.names[0] for kind in (folder.FIT, folder.SUITE)]
        if all(one.exists() for one in held):
            raise InputError(f"{path} holds both {held[0].name} and {held[1].name}. Name one.")
        path = held[held[1].exists()]
    if not isinstance(loaded := loading.load(path), Fit | Premium):
        raise InputError(f"{path} is a posterior. Name a saved fit, or open it with `atsm.load`.")
    return loaded


def load_fit(path: Path, warn: bool = True) -> Fit:
    """With `warn`, any failed check is reported on standard error."""
    if not isinstance(loaded := _load(path), Fit):
        raise InputError(
            f"{path} is a suite of models. Name a saved fit, such as one of its `fits`."
        )
    if warn:
        reliability.warn(core_of(loaded), 1)
    return loaded


def load_judged(path: Path) -> Fit | Premium:
    """Any failed check is reported on standard error."""
    if isinstance(loaded := _load(path), Fit):
        reliability.warn(core_of(loaded), 1)
        return loaded
    return announce(pool_of(loaded), loaded.left_out)


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _conditions(texts: list[str] | None) -> dict[str, dict[str, float]] | None:
    conditions: dict[str, dict[str, float]] = {}
    for text in texts or ():
        if not (parts := re.fullmatch(r"\s*(.+?)\s+in\s+(\S+?)\s*=\s*(-?\d*\.?\d+)\s*", text)):
            raise InputError(
                f'--given takes a series, a time and a value, as in "3m in 1y = 2", not {text!r}.'
            )
        if parts[2] in (path := conditions.setdefault(parts[1], {})):
            raise InputError(f"{parts[1]} in {parts[2]} is given twice. Keep one.")
        path[parts[2]] = float(parts[3])
    return conditions or None


def _panel(result: Fit | Premium) -> YieldPanel:
    return result.panel if isinstance(result, Fit) else pool_of(result).panel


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
    given: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help='A value on the way, as in "3m in 1y = 2". Repeatable.'),
    ] = None,
    curve: Annotated[str, typer.Option(metavar="NAME", help="nominal or real.")] = "nominal",
    above: Annotated[
        float | None, typer.Option(help="Add the probability of a yield above this, in percent.")
    ] = None,
    below: Annotated[float | None, typer.Option(help="Likewise below. Both give between.")] = None,
    scenarios: Annotated[
        bool, typer.Option("--scenarios", help="Print every scenario, in place of the bands.")
    ] = False,
    as_object: AsObject = False,
) -> None:
    """Print forecasts and their bands as CSV, from the last date of a saved fit or suite."""
    if scenarios and as_object:
        raise InputError("Scenarios are printed as CSV only. Leave out --json or --scenarios.")
    if scenarios and (above, below) != (None, None):
        raise InputError("A probability goes with the bands. Leave out --scenarios.")
    fit = load_judged(saved)
    options: dict[str, Any] = {"level": level, "draws": draws, "seed": seed}
    if isinstance(fit, Fit):
        options |= {"given": _conditions(given), "curve": curve}
    elif given or curve != "nominal":
        raise InputError(
            "--given and --curve are for one fit, and this is a suite. Leave them out."
        )
    predicted, chances = fit.forecast(horizon, maturities, **options), {}
    if (above, below) != (None, None):
        each = (predicted.probability(m, above=above, below=below) for m in predicted.mean.columns)
        chances["probability"] = np.column_stack(list(each))
    reliable = fit.reliable and not doubt_of(predicted.p_value)
    if as_object:
        facts = {
            "model": fit.model.name if isinstance(fit, Fit) else "suite",
            "origin": f"{_panel(fit).dates[-1]:%Y-%m-%d}",
            "dates": predicted.mean.index.strftime("%Y-%m-%d").tolist(),
            "maturities": predicted.mean.columns.tolist(),
            "level": predicted.level,
            "reliable": reliable,
            **({"p_value": predicted.p_value} if given else {}),
        }
        names = "mean", "lower", "upper"
        tables = {name: getattr(predicted, name).to_numpy().tolist() for name in names}
        tables |= {name: values.tolist() for name, values in chances.items()}
        print(json.dumps(facts | tables, allow_nan=False))
    else:
        if given and reliable:
            notice(f"Values this far from the forecast have a chance of {predicted.p_value:.2g}.")
        bands = predicted.to_frame().assign(**{k: v.ravel() for k, v in chances.items()})
        sys.stdout.write(tidy_csv(predicted.scenarios() if scenarios else bands))
    if not reliable:
        raise typer.Exit(3)


@with_panel
def update(
    saved: Saved,
    read: Callable[..., YieldPanel],
    macro: Macro = None,
    surveys: Surveys = None,
    long_run: LongRun = None,
    real: Real = None,
    cpi: Cpi = None,
    liquidity: Liquidity = None,
    volatilities: Volatilities = None,
    stderr: Stderr = "sandwich",
    revise: Annotated[
        bool,
        option("Reading", "Let these values replace old ones, and say what moved.", "--revise"),
    ] = False,
    out: Folder = None,
    as_object: AsObject = False,
    title: premium.Title = None,
    maturity: premium.Maturity = None,
    market: premium.Market = None,
    source: premium.Source = None,
) -> None:
    """Apply a saved fit or suite to newer yields, or with --frequency daily to daily ones."""
    fit, given = _load(saved), series_flags.parsed(surveys=surveys, long_run=long_run)
    others: dict[str, Any] = {"macro": macro, "real": real, "cpi": cpi, "liquidity": liquidity}
    others["volatilities"] = volatilities
    folder.prepare(out, folder.SUITE if isinstance(fit, Premium) else folder.FIT)
    heading = Heading(title, maturity, market, source)

    def new_yields(maturities: Sequence[float]) -> YieldPanel:
        own = partial(read, maturities=maturities)
        return own() if own.keywords["frequency"] else read_new(own, _panel(fit))

    if isinstance(fit, Premium):
        for name in (name for name, source in others.items() if source is not None):
            raise InputError(
                f"A suite takes no macro factors, real curve or options. Leave out --{name}."
            )
        fit = premium.with_heading(fit, heading)
        applied = fit.update(new_yields(pool_of(fit).needed), **given, revise=revise)
        premium.deliver(applied, as_object=as_object, folder=out)
        return
    for name in (name for name, text in heading._asdict().items() if text is not None):
        raise InputError(f"--{name} is for a suite's briefing, and this is one fit. Leave it out.")
    updated = fit.update(new_yields(fit.maturities), **others, **given, revise=revise or None)
    output.deliver(updated, stderr, as_object=as_object, folder=out)
    output.finish(updated)


def _posterior(path: Path) -> Posterior | None:
    """A folder that also has a fit stands for that."""
    if path.is_dir() and not (path / folder.FIT.names[0]).exists():
        path /= folder.POSTERIOR.names[0]
    loaded = loading.load(path) if path.is_file() else None
    return loaded if isinstance(loaded, Posterior) else None


def compare(
    saved: Annotated[list[Path], typer.Argument(metavar="FIT...", help=_SAVED, show_default=False)],
    nested: Annotated[
        bool, typer.Option("--nested", help="Take each smaller model to be nested in each larger.")
    ] = False,
    latex: Annotated[
        bool, typer.Option("--latex", help="Print the estimates side by side, for a paper.")
    ] = False,
    as_object: AsObject = False,
) -> None:
    """Compare saved fits to the same yields by AIC, BIC and tests, or posteriors by evidence."""
    if latex and as_object:
        raise InputError("Choose one of --latex and --json.")
    results: dict[str, Any] = {str(path): _posterior(path) or load_fit(path) for path in saved}
    posteriors = [one for one in results.values() if isinstance(one, Posterior)]
    fits = [one.fit if isinstance(one, Posterior) else one for one in results.values()]
    distinct = len({fit.model.name for fit in fits}) == len(fits)
    comparison: Any = compare_fits(list(results.values()) if distinct else results, nested=nested)
    further = "sensitivity" if posteriors else "differences"
    tables = {
        "criteria": records(comparison.criteria.reset_index()),
        further: records(getattr(comparison, further).reset_index()),
        "tests": records(comparison.tests),
    }
    sound = all(one.converged for one in posteriors) and not (posteriors and comparison.turns)
    verdict = {"reliable": sound and all(fit.reliable for fit in fits)}
    if as_object:
        print(json.dumps(tables | verdict, allow_nan=False))
    else:
        print(comparison.to_latex() if latex else comparison)
    output.finish(*fits)
    if not sound:
        raise typer.Exit(3)
