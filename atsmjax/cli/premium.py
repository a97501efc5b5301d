"""The `premium` command."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import pandas as pd

from atsmjax.cli import output, series_flags
from atsmjax.cli.folder import SUITE, prepare, replacing
from atsmjax.cli.model_flags import Device, Seed
from atsmjax.cli.output import AsObject, LongRun, SurveyErrors, Surveys, option
from atsmjax.cli.reading import with_panel
from atsmjax.cli.workbook import BASIS_POINTS, Sheet, notes_of, write_tables
from atsmjax.data.maturities import locate, parse_maturity
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import DataError, notice
from atsmjax.results.suite.latest_date import as_json, headline
from atsmjax.results.suite.pool import Heading
from atsmjax.results.suite.premium import Premium, pool_of
from atsmjax.verbs import suite

Title = Annotated[str | None, option("Briefing", "Its heading.", metavar="TEXT")]
Maturity = Annotated[str | None, option("Briefing", "The one to lead with, as 5y.", metavar="M")]
Market = Annotated[str | None, option("Briefing", "Whose bonds these are.", metavar="TEXT")]
Source = Annotated[
    str | None, option("Briefing", "Of the data. By default the files' names.", metavar="TEXT")
]


def with_heading(estimate: Premium, heading: Heading) -> Premium:
    pool = pool_of(estimate)
    headline(pool, heading.maturity)  # a maturity that it lacks is refused before it is kept
    return Premium(replace(pool, heading=pool.heading.overruled_by(heading)))


def deliver(estimate: Premium, *, as_object: bool, folder: Path | None) -> None:
    try:
        print(json.dumps(as_json(pool_of(estimate)), allow_nan=False) if as_object else estimate)
    finally:  # the estimates are kept even if they cannot be printed
        if folder is not None:
            with replacing(folder, SUITE):
                _write(estimate, folder)
    output.finish(estimate)


def _write(estimate: Premium, folder: Path) -> None:
    estimate.save(folder / SUITE.names[0])
    members = pd.concat(estimate.members, names=["model"]).dropna()
    sheets = {
        "term_premium": Sheet(estimate.estimate, "The weighted average of the members' premia."),
        "lower": Sheet(estimate.lower, "The lower end of the premium's 90% band."),
        "upper": Sheet(estimate.upper, "The upper end of the premium's 90% band."),
        "expected_short_rate": Sheet(
            estimate.expected_short_rate,
            "The short rate expected on average over each bond's life.",
        ),
        "members": Sheet(members, "Each member's own premium."),
        "weights": Sheet(estimate.weights.to_frame(), "On the last date.", "They sum to 1."),
    }
    further = {
        "changes": Sheet(
            estimate.changes(), "What moved yields up to the last date.", BASIS_POINTS
        ),
        "checks": Sheet(estimate.checks(), "Whether the suite can be trusted.", ""),
    }
    heading, notes = pool_of(estimate).heading, notes_of(estimate.summary())
    title = ": ".join(filter(None, [heading.title or "Term premium", heading.market]))
    write_tables(folder, SUITE, title, sheets, notes, estimate.provenance, further)
    estimate.briefing(folder / "briefing.html")


@with_panel
def premium(
    panel: YieldPanel,
    maturities: tuple[float, ...] | None,
    surveys: Surveys = None,
    long_run: LongRun = None,
    survey_errors: SurveyErrors = None,
    seed: Seed = 0,
    device: Device = None,
    out: Annotated[
        Path | None, option("Output", "Write the tables and a briefing here.", metavar="DIR")
    ] = None,
    as_object: AsObject = False,
    title: Title = None,
    maturity: Maturity = None,
    market: Market = None,
    source: Source = None,
) -> None:
    """Estimate the term premium with a suite of models, and give it a band."""
    given = series_flags.parsed(surveys=surveys, long_run=long_run, survey_errors=survey_errors)
    prepare(out, SUITE)
    if maturity is not None:  # before the work, as far as it can be told
        locate([parse_maturity(maturity)], maturities or panel.maturities)
    with output.progress_bar("premium", "models") as progress:
        estimate = suite.premium(
            panel, maturities=maturities, seed=seed, progress=progress, device=device, **given
        )
    try:
        estimate = with_heading(estimate, Heading(title, maturity, market, source))
    except DataError as error:  # the estimates are worth more than the briefing's choice
        notice(f"{error} The briefing leads with the usual one.")
        estimate = with_heading(estimate, Heading(title, None, market, source))
    deliver(estimate, as_object=as_object, folder=out)
