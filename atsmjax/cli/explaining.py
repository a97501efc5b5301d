"""The `events` and `revisions` commands."""

import json
import re
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from atsmjax.cli import folder, output
from atsmjax.cli.output import AsObject, option
from atsmjax.cli.saved import load_judged, records
from atsmjax.cli.workbook import BASIS_POINTS, Sheet, write_tables
from atsmjax.errors import InputError
from atsmjax.results import provenance
from atsmjax.results.fit import Fit
from atsmjax.results.moves.events import Events, Window
from atsmjax.results.storage.files import write_atomically
from atsmjax.results.suite.premium import Premium
from atsmjax.verbs.revisions import revisions as split_revisions

_SAVED = "A saved fit or suite, or the folder that --out wrote."
_PARTS = "The yield's change is the sum of expectations, premium and unexplained."
_BOTH_UNITS = (
    "old and new are in percent, and the others in basis points. Maturities are in months."
)

Folder = Annotated[Path | None, option("Output", "Write the tables here.", metavar="DIR")]


def _rows(table: pd.DataFrame) -> list[dict]:
    table = table.reset_index()
    dates = table.select_dtypes("datetime")
    return records(table.assign(**{name: dates[name].dt.strftime("%Y-%m-%d") for name in dates}))


def _window(text: str) -> Window:
    if not (parts := re.fullmatch(r"\s*(\d{1,9})\s*(?:,\s*(\d{1,9})\s*)?", text)):
        raise InputError(
            "--window is a number of trading days, such as 3, or those before and after the day "
            f"itself, such as 0,1. It is {text!r}."
        )
    return int(parts[1]) if parts[2] is None else (int(parts[1]), int(parts[2]))


def _member(result: Fit | Premium, name: str) -> Fit:
    if not isinstance(result, Premium):
        raise InputError("--model chooses a member of a suite, and this is one fit. Leave it out.")
    if name not in result.fits:
        raise InputError(f"The suite has no member {name!r}. It has {', '.join(result.fits)}.")
    return result.fits[name]


def _write_events(study: Events, out: Path, result: Fit | Premium, record: dict) -> None:
    from atsmjax.results.render import page

    bands = f"{_PARTS} The bands are {100 * study.level:g}%."
    sheets = {
        "events": Sheet(
            study.changes, f"The change over each event's window. {bands}", BASIS_POINTS
        ),
        "cumulative": Sheet(study.cumulative, f"Over all the events so far. {bands}", BASIS_POINTS),
        "windows": Sheet(study.windows, "The two dates between which each change is taken.", ""),
    }
    summary = study.summary()
    with folder.replacing(out, folder.EVENTS):
        made = [*result.provenance, record]
        write_tables(out, folder.EVENTS, summary.title, sheets, summary.remarks, made)
        write_atomically(out / "events.png", page.png(study.plot))


def events(
    saved: Annotated[Path, typer.Argument(metavar="FIT", help=_SAVED, show_default=False)],
    dates: Annotated[
        list[str],
        typer.Argument(metavar="DATES...", help="A file with a column of dates, or the dates."),
    ],
    window: Annotated[
        str, typer.Option(metavar="N", help="Trading days around each, or BEFORE,AFTER as in 0,1.")
    ] = "1",
    level: Annotated[float, typer.Option(help="The probability within the bands.")] = 0.9,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="Use one member of a suite, such as acm.")
    ] = None,
    out: Folder = None,
    as_object: AsObject = False,
) -> None:
    """Split the moves in yields around announcements into expectations, premium and the rest."""
    days, source = _window(window), dates[0] if len(dates) == 1 else dates
    folder.prepare(out, folder.EVENTS)
    result = load_judged(saved)
    study = (result if model is None else _member(result, model)).events(source, days, level=level)
    facts = {
        "level": study.level,
        "reliable": result.reliable,
        "total": _rows(study.total.assign(unexplained_share=study.unexplained)),
        "windows": _rows(study.windows),
        "events": _rows(study.changes),
        "remarks": study.summary().remarks,
    }
    print(json.dumps(facts, allow_nan=False) if as_object else study)
    if out is not None:
        given = {"dates": Path(dates[0]) if Path(dates[0]).exists() else dates}
        given |= {"window": days, "level": level, "member": model}  # type: ignore[dict-item]
        _write_events(study, out, result, provenance.of_call("events", given))
    output.finish(result)


def revisions(
    old: Annotated[Path, typer.Argument(help=f"The earlier vintage. {_SAVED}")],
    new: Annotated[Path, typer.Argument(help="The later one.")],
    out: Folder = None,
    as_object: AsObject = False,
) -> None:
    """Split the revision of a term premium into new data, new parameters and new weights."""
    folder.prepare(out, folder.REVISIONS)
    both = load_judged(old), load_judged(new)
    split = split_revisions(*both)
    tables = {"headline": _rows(split.headline), "by_date": _rows(split.by_date)}
    verdict = {"reliable": all(one.reliable for one in both)}
    print(json.dumps(tables | verdict, allow_nan=False) if as_object else split)
    if out is not None:
        sheets = {
            "headline_revision": Sheet(
                split.headline, "From one last date to the other.", _BOTH_UNITS
            ),
            "revisions": Sheet(split.by_date, "On the dates that the two share.", _BOTH_UNITS),
        }
        with folder.replacing(out, folder.REVISIONS):
            made = [record for one in both for record in one.provenance]
            write_tables(out, folder.REVISIONS, split.summary().title, sheets, (), made)
    output.finish(*both)
